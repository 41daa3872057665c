from pathlib import Path

import numpy as np
import pytest
import segyio

from daq import open_survey
from daq.errors import UserError
from tests.daq.driving import here
from tests.daq.storage.formats.makers import SCANS, segy, traces_of, values

FIELD = segyio.TraceField
TX_M, RX_M = [[-0.15, 0.1], [-0.15, 0.1], [0.15, 0.1]], [[-0.225, -0.1], [0.075, -0.1], [0.5251, -0.1]]


def gathers(path, start_m=1200.0, dt_ns=0.0977, **more):
    arrays = {"traces": values(3) / 8, "dt_ns": dt_ns, "tx_m": TX_M, "rx_m": RX_M, "antenna_height_m": 0.012}
    np.savez(
        path,
        **arrays,
        chainage_m=start_m - 0.0617 * np.arange(SCANS),
        skid_mm=5,
        skid_permittivity=2.3,
        **more,
    )
    return path


def test_segyio_reads_what_we_write(tmp_path):
    here("convert", gathers(tmp_path / "a.npz"), tmp_path / "a.sgy")
    with segyio.open(tmp_path / "a.sgy", ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], values(3).reshape(3 * SCANS, -1) / 8)
        assert segyio.tools.dt(file) == 98 and b"PICOSECONDS" in file.text[0]
        head = file.header[5]
    assert (head[FIELD.FieldRecord], head[FIELD.TraceNumber], head[FIELD.offset]) == (2, 3, 425)
    ends = [head[name] for name in (FIELD.SourceX, FIELD.SourceY, FIELD.GroupX, FIELD.GroupY)]
    assert np.divide(ends, -head[FIELD.SourceGroupScalar]) == pytest.approx(
        [1200.0383, -0.15, 1199.8383, -0.5251], abs=1e-9
    )


def test_segyio_reads_every_real_file_that_we_convert(shared, tmp_path):
    paths = [path for path in shared.glob("real/*/*") if path.suffix in (".DZT", ".DT1", ".rd3", ".iprb")]
    assert len(paths) >= 9
    for path in paths:
        here("convert", path, tmp_path / "a.sgy", "--overwrite")
        survey = open_survey(path)
        with segyio.open(tmp_path / "a.sgy") as file:
            assert np.array_equal(file.trace.raw[:], traces_of(survey)[:, 0])
            assert segyio.tools.dt(file) == round(1000 * survey.dt_ns)
        assert open_survey(tmp_path / "a.sgy").dt_ns == survey.dt_ns


@pytest.mark.parametrize(
    ("start_m", "dt_ns", "within_m", "said"),
    [(1200, 0.0977, 1e-9, "97.7 ps"), (-900e3, 0.0003, 5.1e-4, "to 1 mm"), (0, 40, 1e-9, "40000 ps")],
)
def test_there_and_back_keeps_the_survey_and_says_what_it_cannot(
    tmp_path, capsys, start_m, dt_ns, within_m, said
):
    latitude = np.r_[np.nan, -27.5 + 1e-6 * np.arange(SCANS - 1)]
    more = {"latitude": latitude, "longitude": latitude + 180, "time_s": 1.8e9 + np.arange(SCANS) / 4}
    first = open_survey(gathers(tmp_path / "a.npz", start_m, dt_ns, air=values(3)[0], **more))
    here("convert", tmp_path / "a.npz", tmp_path / "b.sgy")
    warned = capsys.readouterr().err
    assert "the air shot, times finer than a second" in warned and said in warned
    here("convert", tmp_path / "b.sgy", tmp_path / "c.SEGY")
    assert (tmp_path / "b.sgy").read_bytes() == (tmp_path / "c.SEGY").read_bytes()
    here("convert", tmp_path / "c.SEGY", tmp_path / "d.npz")
    last = open_survey(tmp_path / "d.npz")
    assert last.dt_ns == dt_ns and np.array_equal(traces_of(last), traces_of(first))
    for name, value in vars(first.geometry).items():
        assert getattr(last.geometry, name) == pytest.approx(value, abs=within_m)
    for one, other in zip(first.scans(), last.scans(), strict=True):
        assert other.stamp.chainage_m == pytest.approx(one.stamp.chainage_m, abs=within_m)
        assert other.stamp.longitude == pytest.approx(one.stamp.longitude, abs=1e-7, nan_ok=True)
        assert other.stamp.time_s == one.stamp.time_s // 1


def test_a_recorded_drive_goes_there_and_back(tmp_path):
    drive = open_survey(Path(__file__).parents[2] / "samples/drive-1")
    here("convert", drive.path, tmp_path / "a.sgy")
    copy = open_survey(tmp_path / "a.sgy")
    assert np.array_equal(traces_of(copy), traces_of(drive))
    assert copy.geometry.rx_m == pytest.approx(drive.geometry.rx_m)
    assert copy.chainage_range_m == pytest.approx(drive.chainage_range_m)


def test_the_first_version_still_opens_and_a_later_one_is_refused(tmp_path):
    sample = Path(__file__).parents[2] / "samples/segy-1.sgy"
    survey = open_survey(sample)
    assert (survey.dt_ns, survey.geometry.skid_mm, survey.chainage_range_m) == (0.0977, 5, (1199.9383, 1200))
    later = sample.read_bytes().replace("VERSION = 1".encode("cp037"), "VERSION = 2".encode("cp037"))
    (tmp_path / "a.sgy").write_bytes(later)
    with pytest.raises(UserError, match="later version"):
        open_survey(tmp_path / "a.sgy")


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 8])
def test_we_read_what_segyio_writes(tmp_path, endian, code):
    data = values() / (16 if code in (1, 5) else 1)
    survey = open_survey(segy(tmp_path / "a.seg", data, endian, code, interval_ps=46))
    assert np.array_equal(traces_of(survey), data)
    assert survey.dt_ns == 0.046 and "whole picoseconds" in survey.warnings()[0]
    assert survey.chainage_range_m == (0, 0.22) and not survey.separation_known


def test_another_programs_coordinates(tmp_path):
    def northwards(scan, channel):
        tx = {"SourceX": 500_000_000, "SourceY": 7_000_000 + 100 * scan, "FieldRecord": scan + 1}
        return tx | {"GroupX": tx["SourceX"] + 300 * channel, "GroupY": tx["SourceY"] - 200}

    array = open_survey(segy(tmp_path / "a.sgy", values(3), place=northwards))
    assert np.array_equal(traces_of(array), values(3)) and array.chainage_range_m == pytest.approx((0, 1.1))
    assert array.geometry.rx_m - array.geometry.tx_m == pytest.approx(
        np.array([[0, -2], [3, -2], [6, -2]]) / 10
    )

    def in_arc(scan, _):
        return {"SourceX": 36_000_000, "SourceY": 180_000_000 + 10 * scan, "CoordinateUnits": 2}

    placed = open_survey(segy(tmp_path / "b.sgy", values(), place=in_arc))
    stamp = list(placed.scans())[10].stamp
    assert (stamp.latitude, stamp.longitude) == pytest.approx((50 + 0.1 / 3600, 10), abs=1e-9)
    assert stamp.chainage_m == pytest.approx(3.09, abs=0.01)
    assert not open_survey(segy(tmp_path / "c.sgy", values(), place=lambda *_: {})).distance_known

    warr = open_survey(segy(tmp_path / "d.sgy", values(), place=lambda scan, _: {"GroupX": 500 + 100 * scan}))
    assert warr.scan_count == 1 and warr.geometry.offset_m == pytest.approx(0.5 + 0.1 * np.arange(SCANS))
