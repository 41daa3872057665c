"""A stretch with no layer and a layer with a wet bottom, from the chain to the pages."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from daq.bus.messages import Results
from daq.console.live.board import Board, Seen
from daq.storage.recording.drive import Drive
from daq.storage.results import folder
from daq.storage.results.remarks import read_remarks, whole_stretches
from daq.storage.results.tables import Tables
from processing import Flag, Reason, ScanResult, Stamp
from processing.survey.results import LAYER, REMARK, SUBGRADE, blank
from tests.daq.console.pages import Picture, point, settled, viewing
from tests.daq.driving import here, rows, summary, underlane, vehicle_file, write_yaml
from tests.daq.recordings import record

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """30 m, with every channel dead from 8 to 22 m and five scans lost at 15 m."""
    home = tmp_path_factory.mktemp("dead")
    dead = {"kind": "dead_channel", "at_m": 8, "length_m": 14, "channels": list(range(32))}
    write_yaml(home / "faults.yaml", faults=[dead, {"kind": "drop", "at_m": 15, "length_m": 0.3}])
    vehicle = vehicle_file(home, simulation={"faults": "faults.yaml"}, processing={"leg_scans": 192})
    done = underlane("run", "--config", vehicle, "--seconds", 2, "--out", home / "drive")
    return home / "drive", done.stderr


def test_every_scan_has_a_layer_or_a_reason(run, tmp_path):
    drive, warnings = run
    facts, empty = summary(drive), [one for one in whole_stretches(read_remarks(drive)) if one.no_layer]
    layered = {row["chainage_m"] for row in rows(drive) if row["depth_mm"]}
    assert len(layered) + sum(facts["no_layer"].values()) == facts["scans_solved"] * facts["places"]
    assert sum(one.scans for one in empty) == sum(facts["no_layer"].values())
    ends_m = [at_m for one in empty if one.scans > 20 for at_m in one.span_m]
    assert ends_m == pytest.approx([8, 15, 15.3, 22], abs=1)
    assert re.search(r"Warning: 4\d % of the drive has no layer: .*remarks.csv", warnings)

    here("process", drive, "--out", tmp_path / "again")
    here("batch", drive, "--workers", 1, "--stretch-m", 12, "--out", tmp_path / "batch")
    assert summary(tmp_path / "batch" / "drive")["batch"]["stretches"] > 1
    for other in (tmp_path / "again", tmp_path / "batch" / "drive"):
        assert (other / folder.REMARKS).read_bytes() == (drive / folder.REMARKS).read_bytes()
        assert summary(other)["no_layer"] == facts["no_layer"]


def test_a_report_of_only_the_dead_stretch_says_why_there_is_none(run, tmp_path, capsys):
    here("report", run[0], "--from", 10, "--to", 14, "--out", tmp_path / "report.html", code=2)
    there = next(one for one in read_remarks(run[0]) if one.from_m < 12 < one.to_m)
    assert there.explanation.lower() in capsys.readouterr().err


def made_up(at_m, number):
    """Uniform ground at first, then a base with a wet bottom from 40 to 60 m. The left has no channels."""
    layers, remarks = (
        blank(LAYER, (0 if at_m < 20 else 2,)),
        [(-0.75, Reason.TOO_FEW_CHANNELS, np.nan, np.nan)],
    )
    if at_m < 20:
        remarks.append((0.75, Reason.NO_REFLECTION, 400, 9))
    else:
        columns = ["lateral_m", "layer", "depth_mm", "thickness_mm", "permittivity", "moisture_pct"]
        layers[columns] = [(0.75, 1, 130, 130, 5, 2.6), (0.75, 2, 330, 200, 9, 10)]
    if 40 <= at_m < 60:
        columns = ["permittivity_top", "permittivity_bottom", "moisture_bottom_pct", "flags"]
        layers[columns][1] = 6, 12.5, 15.5, Flag.GRADIENT
    if at_m >= 80:
        remarks.append((0.75, Reason.FAINT_REFLECTION, 400, 9))
    return ScanResult(Stamp(number, at_m), layers, blank(SUBGRADE, (0,)), (), np.array(remarks, REMARK))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    tables = Tables(out)
    tables.write([made_up(n / 4, n) for n in range(400) if not 280 <= n < 300])
    tables.close()
    gap = {"scans": 20, "cause": "unplugged", "from_m": 69.75, "to_m": 75}
    folder.write_summary(out, {"ended": "finished", "gaps": [gap], "scans_lost": 20})
    return out


def test_the_report_and_the_export(results, page, tmp_path):
    here("report", results, "--out", tmp_path / "report.html")
    page.set_content((tmp_path / "report.html").read_text())
    text = " ".join(page.inner_text("body").split())
    assert "Chainage 0 to 100 m" in text and "10.0 % moisture, and 15.5 % at its bottom" in text
    assert "40.0 60.0 B 0.75 m right 6.0 to 12.5 10.0 15.5" in text
    assert f"0.0 19.9 19.9 m 400 0.75 m right {Reason.NO_REFLECTION.explanation}" in text
    assert f"0.75 m left {Reason.TOO_FEW_CHANNELS.explanation}" in text and "20 lost: unplugged" in text
    assert Reason.FAINT_REFLECTION.explanation in text.partition("Where a layer may be missing")[2]
    assert "Not scanned" not in text

    here("export", results, "--format", "csv", "--interval", 10, "--out", tmp_path)
    with (tmp_path / "intervals_10m.csv").open(newline="", encoding="utf-8-sig") as file:
        graded = [row for row in csv.DictReader(file) if row["moisture_bottom_mean_pct"]]
    assert [(float(row["from_m"]), row["layer"]) for row in graded] == [(40, "B"), (50, "B")]
    assert [float(cell) for cell in list(graded[0].values())[-4:]] == [100, 6, 12.5, 15.5]


def test_the_viewer(results, page):
    with viewing(results) as url:
        page.goto(url)
        settled(page)
        page.select_option("#place", label="0.75 m right")
        settled(page)
        page.mouse.click(*point(page, "depth", 50, 50))
        expect(page.locator("#section")).to_have_attribute("aria-label", re.compile("bottom 15.5 %"))
        assert "0.75 m left: Too few channels" in page.get_attribute("#section", "aria-label")
        depth = Picture(page, "depth")
        assert depth.at(45, 150)[0] > depth.at(30, 150)[0] == depth.at(30, 310)[0] > depth.at(45, 310)[0]
        assert depth.at(10, 250)[3] and depth.at(72, 250)[3] and not depth.at(30, 400)[3]
        page.mouse.click(*point(page, "depth", 10, 50))
        expect(page.locator("#flags")).to_have_text(Reason.NO_REFLECTION.explanation)


def test_the_bus_and_the_live_console(tmp_path):
    header = Results.of(made_up(90, 0), 0).header()
    board = Board(replay=False)
    board.take(Drive(record(tmp_path, 4)).setup)
    board.take(Results.from_parts(header, b""))
    left, right = board.news(Seen(), 0)["results"][0]["remarks"]
    assert (left["reason"], left["no_layer"], left["depth_mm"]) == ("too_few_channels", True, None)
    assert (right["reason"], right["no_layer"], right["depth_mm"]) == ("faint_reflection", False, 400)
