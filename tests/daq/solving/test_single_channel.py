"""`process` on one channel, as a user runs it."""

import struct

import numpy as np
import pytest

from tests.daq.driving import here, rows, summary
from tests.daq.storage.formats.makers import dzt
from tests.processing.single_channel.rig import LAU_SOUND, LAU_VOID, METAL, Rig, road

HORN = Rig()
ON_GROUND = Rig(height_m=0.01, offset_m=0.1, centre_ghz=1.5, noise=0.001, window_ns=14)


def write(path, radar, traces, **header):
    """As a GSSI file, which gives neither height nor separation."""
    data = np.rint(np.array(traces) * 2e4 / np.abs(radar.shot(None, noise=0)).max() / 4)
    dzt(
        path,
        data,
        windows_ns=(radar.samples * radar.dt_ns,) * 3,
        name=b"1GHz",
        **{"scans_per_m": 16.0, **header},
    )
    content = bytearray(path.read_bytes())
    for channel in range(data.shape[1]):
        struct.pack_into("<H", content, 1024 * channel + 4, radar.samples)
    path.write_bytes(content)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("single")
    drive = [scan.traces for scan in HORN.scans([LAU_SOUND] * 16 + [LAU_VOID] * 8)]
    write(folder / "drive.DZT", HORN, drive)
    write(folder / "air.DZT", HORN, [HORN.shot(None, noise=1) for _ in range(16)])
    # The vehicle stands, and is then rocked.
    heights_m = [0.85] * 16 + [0.8, 0.83, 0.88, 0.9, 0.87, 0.81]
    write(folder / "plate.DZT", HORN, [HORN.shot(METAL, height_m, 1) for height_m in heights_m])
    ground = road([150, 250], [5.5, 9, 14])
    write(
        folder / "timed.DZT", ON_GROUND, [ON_GROUND.shot(ground, noise=1) for _ in range(24)], scans_per_m=0.0
    )
    write(folder / "two.DZT", HORN, [np.vstack([trace, trace]) for trace in drive])
    (folder / "cores.csv").write_text("Chainage_m;Layer;Depth_mm\n1,0;1;150\n1,0;2;400\n")
    return folder


@pytest.fixture
def process(files, tmp_path, monkeypatch, capsys):
    def call(*arguments, code=0):
        here("process", *arguments, "--out", tmp_path / "out", "--overwrite", code=code)
        return capsys.readouterr()

    monkeypatch.chdir(files)
    return call


def test_a_horn_drive_with_its_shots_in_files_of_their_own(process, tmp_path):
    said = process("drive.DZT", "--plate", "plate.DZT", "--air", "air.DZT", "--separation-m", 0.335)
    assert "Void of air from 1 to 1.4375 m" in said.out
    (void,) = summary(tmp_path / "out")["voids"]
    assert void["depth_mm"] == pytest.approx(127, abs=3)
    table = rows(tmp_path / "out")
    assert [float(row["depth_mm"]) for row in table[:2]] == pytest.approx([127, 254], abs=4)
    assert sum("void" in row["flags"] for row in table) == 8
    assert all("assumed_height" in row["flags"] and "from_amplitude" in row["flags"] for row in table)


def test_traces_triggered_by_time_do_not_pass_for_metres(process, tmp_path):
    assert "no distance" in process("timed.DZT", "--permittivity", "5.5/9").err
    table = rows(tmp_path / "out")
    assert all("no_distance" in row["flags"] and "assumed_permittivity" in row["flags"] for row in table)
    assert [row["permittivity"] for row in table[:2]] == ["5.500", "9.000"]
    assert summary(tmp_path / "out")["distance_known"] is False


def test_a_spacing_gives_distances_and_cores_give_depths(process, tmp_path):
    process("timed.DZT", "--spacing-m", 0.1, "--cores", "cores.csv", "--from", 0.5, "--to", 1.5)
    table = rows(tmp_path / "out")
    assert (table[0]["chainage_m"], table[-1]["chainage_m"]) == ("0.5000", "1.5000")
    assert [float(row["depth_mm"]) for row in table[-2:]] == pytest.approx([150, 400], abs=2)
    assert not any("no_distance" in row["flags"] for row in table)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["two.DZT"], "two.DZT#1"),
        (["drive.DZT", "--plate", "timed.DZT"], "record the plate shot as the survey"),
        (["drive.DZT", "--plate", "none.DZT"], "does not exist"),
        (["drive.DZT", "--plate", "air.DZT"], "no echo"),
        (["drive.DZT", "--plate", "plate.DZT", "--method", "ray"], "on a horn use"),
        (["drive.DZT", "--height-m", 0.8], "--plate"),
        (["drive.DZT", "--height-m", 876], "metres"),
        (["drive.DZT", "--height-m", "nan"], "metres"),
        (["drive.DZT", "--spacing-m", -1], "give 0.0001 to 100 metres"),
        (["timed.DZT", "--permittivity", "5,5"], "as in 6.5"),
        (["timed.DZT", "--permittivity", 6, "--cores", "cores.csv"], "one of them"),
        (["timed.DZT", "--method", "network"], "plate shot"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(process, tmp_path, arguments, words):
    (line,) = process(*arguments, code=2).err.splitlines()
    assert words in line and not (tmp_path / "out").exists()


def test_the_reference_drive(process, shared, tmp_path):
    process(shared / "reference" / "horn.npz")
    truth = np.loadtxt(shared / "reference" / "horn.truth.csv", delimiter=",", skiprows=1)
    depth_mm, sd_mm, permittivity = np.array(
        [
            [row[name] for name in ("depth_mm", "depth_sd_mm", "permittivity")]
            for row in rows(tmp_path / "out")
        ],
        float,
    ).T
    error_mm = np.abs(depth_mm - truth[:, 2])
    assert error_mm.mean() < 4 and np.abs(permittivity / truth[:, 4] - 1).mean() < 0.03
    assert np.median(sd_mm) < 4 and np.mean(error_mm < 2 * sd_mm) > 0.85


def test_a_real_slab_has_one_level_bottom_under_its_bars(process, shared, tmp_path):
    assert "header" in process(shared / "real" / "dzt" / "fhwa_concrete_specimen.DZT").err
    table, facts = rows(tmp_path / "out"), summary(tmp_path / "out")
    assert facts["rows"] == facts["scans_with_layers"] > 300
    assert np.std([float(row["depth_mm"]) for row in table]) < 10
