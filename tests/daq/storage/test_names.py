"""Names of files and roads in any script or code page."""

import json
import os

import numpy as np
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager, image
from matplotlib.figure import Figure

from daq.console.desk.viewer import Nothing, Viewer
from daq.console.server import json_of
from daq.storage import figures
from tests.daq.driving import here
from tests.daq.office.deliverables.folders import write
from tests.daq.storage.formats.makers import SAMPLES, dzt, values

pytestmark = pytest.mark.filterwarnings("error:Glyph")


def font_of_one_letter(path, letter):
    """It is a filled square."""
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    for corner in ((0, 1000), (1000, 1000), (1000, 0)):
        pen.lineTo(corner)
    pen.closePath()
    font = FontBuilder(1000)
    font.setupGlyphOrder([".notdef", "square"])
    font.setupCharacterMap({ord(letter): "square"})
    font.setupGlyf({".notdef": TTGlyphPen(None).glyph(), "square": pen.glyph()})
    font.setupHorizontalMetrics({".notdef": (1000, 0), "square": (1000, 0)})
    font.setupHorizontalHeader(ascent=1000, descent=0)
    font.setupNameTable({"familyName": "One Letter", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


def test_a_picture_uses_an_installed_font_or_says_once_that_there_is_none(tmp_path, monkeypatch, capsys):
    fonts = [font_of_one_letter(tmp_path / "a.ttf", "道")]
    monkeypatch.setattr(figures, "_font_files", lambda: fonts)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    figure = Figure((2, 2), dpi=72)
    figure.text(0.25, 0.25, "道", size=72, weight="bold")
    figures.save_figure(figure, tmp_path / "a.png")
    assert (image.imread(tmp_path / "a.png")[..., 0] < 0.5).mean() == pytest.approx(0.25, abs=0.01)
    assert not capsys.readouterr().err
    texts = [figure.text(0, 0, name) for name in ("道路 é", "路")]
    figures.save_figure(figure, tmp_path / "a.png")
    assert texts[0].get_text() == "道<U+8DEF> é" and capsys.readouterr().err.count("\n") == 1


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a file's name is always Unicode")
def test_names_in_a_code_page(tmp_path):
    name = os.fsdecode("Straße".encode("cp1252"))
    late = np.arange(SAMPLES) - np.array([[8], [22]])
    pulses = ([[9000], [3000]] * (1 - late**2 / 2) * np.exp(-(late**2) / 4)).sum(axis=0).astype(int)
    line = dzt(tmp_path / os.fsdecode("道路.DZT".encode("shift_jis")), pulses + values(most=9))
    here("process", line, "--permittivity", 6, "--out", tmp_path / "out")
    assert (tmp_path / "out/profile.png").exists()
    assert json.loads(json_of(Viewer(tmp_path / "out").about(Nothing())))["source"].endswith(".DZT")
    drive = write(tmp_path / name, span_m=(0, 20))
    (tmp_path / f"{name}.csv").write_text("chainage_m,d0_um\n5,300\n90,400\n")
    here("report", drive, "--overlay", tmp_path / f"{name}.csv")
    assert "Straße.csv" in (drive / "report.html").read_text("utf-8")
    here("export", drive)
    assert "Straße" in (drive / "export/intervals_10m.kml").read_text("utf-8")
