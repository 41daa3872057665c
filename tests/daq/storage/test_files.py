import contextlib
import random
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel

from daq import UserError, open_survey
from daq.configuration.user_tables import read_table
from daq.storage.calibration_file import CoreRow
from daq.storage.gather_file import write_gathers

SAMPLES = Path(__file__).parents[1] / "samples"
CORES = "chainage_m,lateral_m,layer,depth_mm\n1200.5,-0.75,1,200\n1200.5,-0.75,2,350.5\n"


def cores_from(tmp_path, content):
    path = tmp_path / "cores.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return [tuple(row.model_dump().values()) for row in read_table(path, CoreRow)]


@pytest.mark.parametrize(
    "content",
    [
        CORES,
        CORES.encode("utf-16"),
        f"# Керны\n{CORES}# more to come, next week\n".encode("cp1251"),
        CORES.replace("\n", "\r"),
        CORES.replace(",", "\t"),
        CORES.replace(",", ";").replace(".", ","),
        CORES.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
        CORES.replace("1200.5", '"1,200.5"').replace("-", "\u2212"),
        "sep=,\nCores at Müller's bridge,,,\n\n".encode("cp1252") + CORES.encode() + b",,,\n",
        CORES.replace("chainage_m", " Chainage (m)").replace("depth_mm", "DEPTH [mm]"),
        'note,depth_mm,layer,lateral_m,chainage_m\n"a, b",200,1.0,-.75,1200.5\n,350.5,2,-.75,1.2005E3\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert cores_from(tmp_path, content) == [(1200.5, -0.75, 1, 200), (1200.5, -0.75, 2, 350.5)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CORES.replace("depth_mm", "depth_cm"), "no column depth_mm"),
        (CORES.replace("350.5", "deep"), "line 3: depth_mm 'deep' is not a number"),
        (CORES.replace("350.5", ""), "line 3: depth_mm is missing"),
        (CORES.replace("350.5", "0.35"), "it must be 5 to 3000"),
        (CORES.replace("350.5", "350,5"), "more cells than the header"),
        ("chainage_m;lateral_m;layer;depth_mm\n1,200;0;1;200", "could mean 1.200 or 1200"),
        ("chainage_m,lateral_m,layer,depth_mm\n", "no rows"),
        (CORES.replace("\n1200.5", "\n#N/A", 1), "line 2: chainage_m '#N/A' is not a number"),
        (b"PK\3\4", "workbook"),
    ],
)
def test_bad_tables_are_refused_with_the_cause(tmp_path, content, words):
    with pytest.raises(UserError, match=words):
        cores_from(tmp_path, content)


def gather_file(path, **changes):
    arrays = {
        "traces": np.arange(3 * 2 * 8, dtype=">i2").reshape(3, 2, 8),
        "dt_ns": 0.1,
        "tx_m": [[0, 0.1], [0, 0.1]],
        "rx_m": [[0.1, -0.1], [0.3, -0.1]],
        "chainage_m": [5, 5.5, 6],
        "antenna_height_m": 0.01,
        "air": np.ones((2, 8)),
    } | changes
    np.savez_compressed(path, **{name: values for name, values in arrays.items() if values is not None})
    return path


@pytest.mark.parametrize("order", "CF")
def test_a_gather_file_reads_and_writes_back_unchanged(tmp_path, order):
    traces = np.arange(48.0).reshape(3, 2, 8)
    survey = open_survey(gather_file(tmp_path / "in.npz", traces=np.asarray(traces, order=order)))
    assert write_gathers(tmp_path / "out.npz", survey, survey.scans()).scans == 3
    with np.load(tmp_path / "in.npz") as original, np.load(tmp_path / "out.npz") as copy:
        assert all(np.array_equal(original[name], copy[name]) for name in original)


def test_gather_file_of_version_1():
    survey = open_survey(SAMPLES / "gathers-1.npz")
    scans = list(survey.scans())
    assert (len(scans), survey.samples, survey.dt_ns, scans[2].stamp.latitude) == (6, 16, 0.1, -27.5)
    assert scans[2].traces[1, 3] == pytest.approx(200 + 16 + 3, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"dt_ns": None}, "has no dt_ns"),
        ({"dt_ns": 1e-10}, "dt_ns is 1e-10"),
        ({"traces": np.zeros((3, 8))}, r"\[scan, channel, sample\]"),
        ({"traces": np.zeros((0, 2, 8))}, r"\[scan, channel, sample\]"),
        ({"tx_m": np.zeros((3, 2))}, "tx_m is float64 of shape"),
        ({"chainage_m": [1, np.nan, 2]}, "missing value"),
        ({"air": np.array([{}])}, "pickle"),
        ({"antenna_height_m": -1}, "0 to 5"),
        ({"version": 2}, "later version"),
    ],
)
def test_bad_gather_files_are_refused_with_the_cause(tmp_path, changes, words):
    with pytest.raises(UserError, match=words):
        open_survey(gather_file(tmp_path / "bad.npz", **changes))


def test_a_damaged_gather_file_is_refused_or_read_right(tmp_path):
    whole, chance, read = gather_file(tmp_path / "whole.npz").read_bytes(), random.Random(2), 0
    for _ in range(300):
        damaged, at = bytearray(whole), chance.randrange(len(whole))
        damaged[at] ^= 1 << chance.randrange(8)
        (tmp_path / "damaged.npz").write_bytes(damaged[: chance.choice([at, None, None])])
        with contextlib.suppress(UserError):
            traces = [scan.traces for scan in open_survey(tmp_path / "damaged.npz").scans()]
            assert np.array_equal(np.ravel(traces), np.arange(48))
            read += 1
    assert 0 < read < 200


def test_a_per_cent_sign_is_taken_only_in_a_per_cent_column(tmp_path):
    class Sample(BaseModel):
        moisture_pct: float
        permittivity: float

    path = tmp_path / "samples.csv"
    path.write_text("moisture_pct;permittivity\n2,9 %;5\n3,125%;6\n")
    assert [row.moisture_pct for row in read_table(path, Sample)] == [2.9, 3.125]
    path.write_text("moisture_pct;permittivity\n2,9;5%\n")
    with pytest.raises(UserError, match="not a number"):
        read_table(path, Sample)
