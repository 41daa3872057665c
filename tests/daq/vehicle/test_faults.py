"""Every scripted fault, in one drive, against the same drive with none."""

import numpy as np
import pytest

from tests.daq.driving import depths, here, rows, same_layers, summary, underlane, vehicle_file, write_yaml

pytestmark = pytest.mark.slow

# Kind: where it starts, its length, other keys, and the cause given for the gap if it makes one.
FAULTS = {
    "drop": (6, 0.6, {}, "frames never arrived"),
    "cut": (15, 0.3, {}, "damaged frames"),
    "corrupt": (24, 0.3, {}, "damaged frames"),
    "repeat": (33, 0.6, {}, None),
    "garbage": (36, 0.6, {"bytes": 100_000}, None),
    "overflow": (42, 1.2, {}, "the array's queue overflowed"),
    "unplug": (51, 1.8, {}, "the array was disconnected"),
    "stall": (60, 1.2, {}, "the array was silent"),
    "dead_channel": (69, 3, {"channels": [5]}, None),
    "clipping": (78, 1.2, {"channels": [2]}, None),
    "interference": (87, 1.2, {}, None),
    "power_cut": (96, 3, {}, "the array lost power"),
    "serial_garbage": (102, 3, {"bytes": 20_000}, None),
    "lost_fix": (108, 6, {}, None),
    "serial_unplug": (120, 24, {}, None),
}
HARMLESS = ("repeat", "garbage", "serial_garbage", "lost_fix", "serial_unplug")
AWAY_M = 1.5


def drive_with(folder, faults, seconds, **sections):
    write_yaml(folder / "faults.yaml", faults=faults)
    vehicle = vehicle_file(folder, **sections)
    options = ["--faults", folder / "faults.yaml", "--seconds", seconds, "--out", folder / "drive"]
    return underlane("run", "--config", vehicle, *options).stderr


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faulty")
    faults = [
        {"kind": kind, "at_m": at, "length_m": long, **keys} for kind, (at, long, keys, _) in FAULTS.items()
    ]
    drive_with(folder, faults, 10, array={"silence_s": 1}, processing={"method": "wave"})
    return folder / "drive"


@pytest.fixture(scope="module")
def clean(clean_drive, tmp_path_factory):
    out = tmp_path_factory.mktemp("wave")
    here("process", clean_drive, "--method", "wave", "--out", out)
    return depths(out)


def test_the_run_goes_on_and_every_scan_is_accounted_for(faulty):
    figures = summary(faulty)
    assert figures["ended"] == "finished" and figures["scans_expected"] >= 2500
    assert figures["scans_expected"] == figures["scans_recorded"] + figures["scans_lost"]
    assert figures["scans_solved"] == figures["scans_recorded"]
    assert len(figures["gaps"]) == sum(cause is not None for *_, cause in FAULTS.values())
    assert figures["repeated_frames"] == 10


@pytest.mark.parametrize("kind", FAULTS)
def test_the_gap_is_where_the_fault_was_and_the_road_beside_it_is_unharmed(faulty, clean, kind):
    at_m, length_m, _, cause = FAULTS[kind]
    gaps = [gap for gap in summary(faulty)["gaps"] if at_m - 1 < gap["from_m"] < at_m + length_m]
    if cause:
        expected = {
            "from_m": at_m - 0.06,
            "to_m": at_m + length_m,
            "scans": round(length_m / 0.06),
            "cause": cause,
        }
        if kind == "power_cut" and gaps[0]["scans"] == 51:  # the first scan fell just inside the cut
            expected |= {"to_m": at_m + length_m + 0.06, "scans": 51}
        assert gaps == [pytest.approx(expected, abs=0.001)]
    else:
        assert gaps == []

    def beside(chainage_m):
        inside = kind not in HARMLESS and at_m - AWAY_M < chainage_m < at_m + length_m + AWAY_M
        return at_m - 3 < chainage_m < at_m + length_m + 3 and not inside

    found = depths(faulty)
    errors_mm = [abs(found[key] - depth_mm) for key, depth_mm in clean.items() if beside(key[0])]
    assert len(errors_mm) > 80 and max(errors_mm) <= 1


@pytest.mark.parametrize(
    ("kind", "flag"), [("dead_channel", "dead_channel"), ("clipping", "clipped_channel")]
)
def test_a_bad_channel_is_flagged_only_where_it_was_bad(faulty, kind, flag):
    at_m, length_m, *_ = FAULTS[kind]
    flagged_m = [float(row["chainage_m"]) for row in rows(faulty) if flag in row["flags"]]
    assert at_m - AWAY_M < min(flagged_m) < at_m + 1 and max(flagged_m) < at_m + length_m + AWAY_M


def test_without_a_fix_the_position_is_empty(faulty):
    placed = {float(row["chainage_m"]): bool(row["latitude"] and row["longitude"]) for row in rows(faulty)}
    assert not any(known for at_m, known in placed.items() if 108 < at_m < 114 or 120 < at_m < 144)
    assert all(known for at_m, known in placed.items() if at_m < 106 or at_m > 146)


def test_a_faulty_drive_replays_exactly(faulty, tmp_path):
    underlane("replay", faulty, "--out", tmp_path)
    assert same_layers(faulty, tmp_path)
    assert summary(tmp_path)["gaps"] == summary(faulty)["gaps"]


def test_a_slipping_wheel_is_warned_of(tmp_path, clean_drive):
    slip = {"kind": "wheel_slip", "at_m": 21, "length_m": 30, "slip": 0.1}
    last = {"kind": "drop", "at_m": 62.7, "length_m": 5}
    said = drive_with(tmp_path, [slip, last], 4, encoder={"drift_window_m": 15})
    figures = summary(tmp_path / "drive")
    assert "differs from GNSS" in said and -6 < figures["wheel_drift_pct"] < -4
    assert figures["scans_expected"] == 1000 == figures["scans_recorded"] + figures["scans_lost"]
    assert figures["gaps"] == [{"from_m": 59.64, "to_m": 59.94, "scans": 5, "cause": "frames never arrived"}]
    found = depths(tmp_path / "drive")
    assert max(abs(found[key] - mm) for key, mm in depths(clean_drive).items() if key[0] < 21 - AWAY_M) <= 1


def test_a_time_step_moves_no_scan_and_rejected_sentences_are_warned_of(tmp_path, clean_drive):
    step = {"kind": "time_step", "at_m": 20, "back_s": 2}
    said = drive_with(tmp_path, [step, {"kind": "serial_corrupt", "at_m": 50, "length_m": 1000}], 4)
    assert "stepped its time back by 2 s" in said and "differs from GNSS" not in said
    assert "GGA sentences have a wrong checksum" in said
    true, found = (
        {row["chainage_m"]: float(row["latitude"]) for row in rows(drive) if float(row["chainage_m"]) < 48}
        for drive in (clean_drive, tmp_path / "drive")
    )
    assert found == pytest.approx(true, abs=1e-7)


def test_rejected_sentences_are_an_alarm(tmp_path):
    """Paced, so that it lasts long enough to be in a report of health."""
    corrupt = {"kind": "serial_corrupt", "at_m": 10, "length_m": 1000}
    drive_with(tmp_path, [corrupt], 4, simulation={"paced": True})
    assert "alarm on: GNSS sentences are being rejected" in (tmp_path / "drive/run.log").read_text()


def test_too_fast_for_the_scan_spacing(tmp_path):
    said = drive_with(tmp_path, [], 1, array={"stacks": 150})
    figures = summary(tmp_path / "drive")
    assert "too fast for the scan spacing" in said
    assert (figures["scans_recorded"], figures["scans_lost"]) == (125, 125)
    assert np.unique([gap["cause"] for gap in figures["gaps"]]).tolist() == ["too fast for the scan spacing"]
