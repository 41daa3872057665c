import time

import numpy as np
import pytest
from pydantic import ValidationError

from drivers import ArraySettings, DeviceGone, DeviceRefused, DeviceTimeout, Trigger, encoder_step
from simulators import FaultScript, Route, Vehicle
from tests.simulators.rig import CONFIG, COUNTS, SPACING_M, drive, rig, script, shipped

SCANS = 160  # every shipped fault starts at 6 m, which is scan 100


@pytest.fixture(scope="module")
def clean():
    with rig() as open_array:
        return drive(open_array, SCANS)[0]


@pytest.mark.parametrize("link", ["usb", "tcp"])
@pytest.mark.parametrize(
    ("name", "lost", "sign"),
    [
        ("drop", 5, None),
        ("cut", 1, "bad_frames"),
        ("corrupt", 2, "bad_frames"),
        ("repeat", 0, "repeated_frames"),
        ("garbage", 0, "skipped_bytes"),
        ("overflow", 10, "overflowed_scans"),
        ("unplug", 20, DeviceGone),
        ("stall", 10, DeviceTimeout),
    ],
)
def test_a_link_fault_loses_its_own_scans_and_changes_no_other(clean, link, name, lost, sign):
    silence_s = 1.0 if name == "stall" else 10.0
    with rig(link, script=shipped(FaultScript, "faults", name), silence_s=silence_s) as open_array:
        frames, array, errors = drive(open_array, SCANS)
        assert array.stop().triggered == SCANS
    assert [frame.number for frame in frames] == [*range(100), *range(100 + lost, SCANS)]
    for frame in frames:
        assert frame.encoder == clean[frame.number].encoder
        assert np.array_equal(frame.samples, clean[frame.number].samples)
    assert [type(error) for error in errors] == [sign] * isinstance(sign, type)
    if isinstance(sign, str):
        assert getattr(array.counts, sign)


@pytest.mark.parametrize(
    ("name", "scans", "channels"),
    [("dead-channel", 50, [5]), ("clipping", 50, [9, 10]), ("interference", 20, list(range(12)))],
)
def test_a_signal_fault_touches_its_own_scans_and_channels(clean, name, scans, channels):
    with rig(script=shipped(FaultScript, "faults", name)) as open_array:
        frames = drive(open_array, SCANS)[0]
    for frame, good in zip(frames, clean, strict=True):
        touched = channels if 100 <= frame.number < 100 + scans else []
        assert list(np.flatnonzero((frame.samples != good.samples).any(axis=0))) == touched
        assert list(np.flatnonzero(frame.clipped)) == (touched if name == "clipping" else [])
    spoilt, good = frames[105].samples.astype(float), clean[105].samples
    if name == "dead-channel":
        assert spoilt[:, 5].std() < 0.01 * good[:, 5].std()
    if name == "interference":
        assert np.abs(np.fft.rfft((spoilt - good)[:, 0])).argmax() / 102.2 == pytest.approx(0.95, abs=0.01)


def test_after_a_power_cut_all_counts_restart_and_only_time_locates_the_gap():
    with rig(script=shipped(FaultScript, "faults", "power-cut")) as open_array:
        before, array, _ = drive(open_array, SCANS)
        assert len(before) == 100 and not array.resume()
        after = drive(open_array, 5)[0]
    assert (after[0].number, after[0].encoder) == (0, before[0].encoder)
    assert after[0].clock_s < before[-1].clock_s
    assert (after[0].utc_s - before[0].utc_s) * 100 / 3.6 == pytest.approx(7.2, abs=1e-3)


def test_a_slipping_wheel_spreads_the_scans_while_the_encoder_notices_nothing():
    with rig(script=script({"kind": "wheel_slip", "at_m": 1.2, "length_m": 1.5, "slip": 0.2})) as open_array:
        frames = drive(open_array, 60)[0]
    steps_m = np.diff([frame.utc_s for frame in frames]) * 100 / 3.6
    assert steps_m == pytest.approx([0.06] * 20 + [0.075] * 20 + [0.06] * 19, abs=1e-4)
    assert encoder_step(frames[0].encoder, frames[-1].encoder) == 59 * COUNTS


def test_paced_the_vehicle_moves_on_while_the_cable_is_out():
    vehicle = Vehicle(Route(speed_kmh=100))
    with rig(vehicle=vehicle, script=script({"kind": "unplug", "at_m": 0.6, "length_m": 3})) as open_array:
        frames, _, errors = drive(open_array, 70)
    assert [frame.number for frame in frames] == [*range(10), *range(60, 70)] and len(errors) == 1
    assert vehicle.motion(vehicle.now_s())[0] >= 69 * SPACING_M - 1e-3


def test_paced_a_slow_host_overflows_the_queue():
    vehicle = Vehicle(Route(speed_kmh=100))
    with rig(vehicle=vehicle, queue_mb=0.25) as open_array:
        array = open_array()
        array.configure(ArraySettings())
        array.start(Trigger(COUNTS, scans=60))
        while vehicle.motion(vehicle.now_s())[0] < 4:
            time.sleep(0.01)
        stopped = array.stop()
    assert stopped.triggered == len(stopped.frames) + array.counts.overflowed_scans == 60
    assert array.counts.overflowed_scans > 0


def test_triggers_that_come_too_fast_are_missed_and_counted():
    with rig(vehicle=Vehicle(Route(speed_kmh=100), paced=False)) as open_array:
        frames, array, _ = drive(open_array, 20, counts=5)
    assert [frame.number for frame in frames] == list(range(0, 20, 2))
    assert array.counts.missed_triggers == 10


def test_every_shipped_script_loads_and_does_something():
    for path in (CONFIG / "faults").iterdir():
        assert shipped(FaultScript, "faults", path.stem) != FaultScript()


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ([{"kind": "drop", "at_m": 1, "slip": 0.5}], "means nothing"),
        ([{"kind": "Dead channel", "at_m": 1}], "needs channels"),
        ([{"kind": "wheel-slip", "at_m": 1, "length_m": 5}] * 2, "overlap"),
    ],
)
def test_a_script_that_cannot_be_meant_is_refused(faults, cause):
    with pytest.raises(ValidationError, match=cause):
        script(*faults)


def test_a_channel_the_array_lacks_is_refused():
    with (
        pytest.raises(DeviceRefused, match="channel 12; use 0 to 11"),
        rig(script=script(dead_channels=[12])),
    ):
        pass
