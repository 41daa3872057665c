import math
import time

import numpy as np
import pytest

from daq.configuration.vehicle import load_vehicle
from daq.vehicle.live.locator import Locator
from daq.vehicle.live.scanner import Taken
from daq.vehicle.position.track import Place, Track
from daq.vehicle.position.wheel import Drift, Odometer
from drivers import Fix, Frame, encoder_step
from processing.earth import course, offset
from simulators import Route, Vehicle


def test_lengths_of_a_degree_on_wgs84():
    assert course((45, 10), (45.001, 10)) == pytest.approx((111.132, 0), abs=0.001)
    assert course((45, 10), (45, 10.001)) == pytest.approx((78.847, 90), abs=0.001)
    assert course((0, 179.9995), (0, -179.9995)) == pytest.approx((111.319, 90), abs=0.001)
    assert offset(45, 10, 90, 78.847, 111.132) == pytest.approx((44.999, 10.001), abs=1e-7)


def eastward(track, times_s, start=10.0):
    for time_s in times_s:
        track.add(Fix(time_s, 45.0, (start + 0.001 * time_s + 180) % 360 - 180))
    return track


def test_a_scan_is_placed_by_its_time_less_the_lever_arm():
    track = eastward(Track(ahead_m=7.8847, right_m=1.11132), [0, 1])
    assert track.place(0.25) == pytest.approx((45.00001, 10.00015, 90), abs=1e-7)
    assert track.settled(0.9) and not track.settled(1.1)


@pytest.mark.parametrize(("depart_s", "scans", "most_m"), [(1.0, 0, 0), (1.05, 13, 0.375), (1.077, 6, 0.266)])
def test_a_simulated_start_between_fixes_misplaces_only_the_scans_before_the_next(depart_s, scans, most_m):
    """Its speed jumps, as no real vehicle's does. So paced and unpaced drives differ, with no fault."""
    vehicle, track = Vehicle(Route(speed_kmh=54), paced=False, depart_s=depart_s), Track()
    for time_s in np.arange(40) / 10:
        track.add(Fix(time_s, *vehicle.place(vehicle.motion(time_s)[0])[:2]))
    errors_m = [
        course(vehicle.place(at_m)[:2], track.place(depart_s + at_m / 15)[:2])[0]
        for at_m in 0.06 * np.arange(500)
    ]
    assert np.flatnonzero(np.array(errors_m) > 0.005).tolist() == list(range(scans))
    assert max(errors_m) == pytest.approx(most_m, abs=0.002)


def test_across_the_date_line():
    assert eastward(Track(), [0, 1], start=179.9995).place(0.75).longitude == pytest.approx(-179.99975)


def test_no_position_is_made_up():
    track = eastward(Track(), [0, 1, 5, 6])
    track.add(Fix(6.5))
    eastward(track, [7, 8])
    assert [track.place(time_s) is not None for time_s in (-0.1, 0.5, 3, 5.5, 6.2, 6.8, 7.5, 8.1)] == [
        False, True, False, True, False, False, True, False,
    ]  # fmt: skip
    track.add(Fix(math.nan))
    assert track.settled(100)


def test_a_lever_arm_needs_a_heading():
    for track, expected in ((Track(), Place(45, 10, None)), (Track(ahead_m=2), None)):
        track.add(Fix(0, 45, 10))
        track.add(Fix(1, 45, 10))
        assert track.place(0.5) == expected


def test_the_odometer_follows_wrap_reversing_and_a_reset():
    odometer, start = Odometer(-1000), -(2**31) + 1500
    counts = [0, -1000, -2000, -500, -3000]
    assert [odometer.advance(encoder_step(0, start + count)) for count in counts] == [0, 1, 2, 0.5, 3]
    odometer.bridge(10)
    assert [odometer.advance(77), odometer.advance(-923)] == [13, 14]


def test_drift_is_measured_over_its_window_and_not_across_a_tunnel():
    drift = Drift(window_m=50)
    for true_m in range(400):
        wheel_m = true_m - 0.04 * max(true_m - 300, 0)
        across_m = 500 * (true_m > 150)  # the tunnel bends
        drift.add(wheel_m, None if 100 < true_m < 200 else Place(*offset(45, 10, 30, true_m, across_m), 30))
        if true_m == 300:
            assert drift.recent_pct == pytest.approx(0, abs=0.05)
    assert drift.recent_pct == pytest.approx(-4, abs=0.05)
    assert drift.overall_pct == pytest.approx(-4 / 3, abs=0.1)


def test_the_speed_shows_while_scans_come_late_from_the_arrays_queue():
    vehicle = load_vehicle("simulated").changed("the test", gnss={"link": "none"})
    locator, first_s = Locator(vehicle, 2000, lambda event: None, lambda scan: None), time.time() - 10
    for number in range(40):  # 60 mm every 3 ms; all but the first arrive ten seconds after they were taken
        frame = Frame(number, 120 * number, 0.003 * number, None, None, first_s + 0.003 * number)
        taken = Taken(number, frame, time.time() if number else first_s, "", "")
        locator.add_scan(taken, {"channels": 1, "samples": 1}, None)
    assert len(list(locator.release())) == 40
    assert locator.speed_kmh == pytest.approx(72, rel=0.01)


def test_a_scan_has_its_chainage_before_its_fix_unless_the_array_restarted():
    vehicle = load_vehicle("simulated").changed(
        "the test", gnss={"link": "serial", "port": "none", "ahead_m": 0, "right_m": 0}
    )
    early, now_s = [], time.time() + 1000
    locator = Locator(vehicle, 2000, lambda event: None, early.append)

    def fix(at_s):  # at 6 m/s
        locator.add_fix(Fix(1.7e9 + at_s, *offset(45, 10, 0, 6 * at_s, 0), quality=4), now_s + at_s)

    fix(-0.1)
    for number, (at_s, encoder) in enumerate([(0, 0), (0.01, 120), (0.51, 0), (0.52, 120)]):
        frame = Frame(number, encoder, at_s, None, None, 1.7e9 + at_s)
        taken = Taken(number, frame, now_s + at_s, "", "scanning" * (number == 2))
        locator.add_scan(taken, {"channels": 1, "samples": 1}, None)
    assert not list(locator.release()) and [scan.chainage_m for scan in early] == [0, 0.06]
    fix(0.6)
    placed = [scan for scan, _ in locator.release()]
    for scans in (early, placed):
        where = [(scan.sequence, scan.number, scan.chainage_m) for scan in scans]
        assert where == [(0, 0, 0), (1, 1, 0.06), (2, 51, 3.06), (3, 52, 3.12)]
    assert all(scan.latitude for scan in placed) and not any(scan.latitude for scan in early)


def drive_through_a_step(step_s, rate_hz, array_follows_s, silent_s=(0, 0), held_up_s=(0, 0)):
    """40 s at 100 km/h, with the step at 10.35 s. Returns each scan's error in m, or NaN, and the warnings.

    The array takes up the step `array_follows_s` later; None is an array with no pulse.
    """
    random, events, start_s, speed = np.random.default_rng(0), [], time.time() + 1000, 100 / 3.6
    vehicle = load_vehicle("simulated").changed(
        "the test", gnss={"link": "serial", "port": "none", "ahead_m": 0, "right_m": 0, "fix_delay_s": 0.05}
    )
    arrivals = []
    for at_s in np.arange(0, 42, 1 / rate_hz):
        if not silent_s[0] <= at_s < silent_s[1]:
            fix = Fix(1.7e9 + at_s + step_s * (at_s > 10.35), *offset(45, 10, 0, speed * at_s, 0), quality=4)
            arrivals.append((at_s + 0.05 + random.exponential(0.002), at_s, fix))
    for number, at_s in enumerate(np.arange(2, 40, 0.018)):
        utc_s = math.nan
        if array_follows_s is not None:
            utc_s = 1.7e9 + at_s + step_s * (at_s > 10.35 + array_follows_s)
        frame = Frame(number, 1000 * number, 500 + at_s, None, None, utc_s)
        arrivals.append((at_s + random.uniform(0, 0.004), at_s, frame))
    locator, errors_m = Locator(vehicle, 2000, events.append, lambda scan: None), []
    for arrival_s, _, item in sorted(arrivals, key=lambda arrival: arrival[0]):
        arrival_s = start_s + (held_up_s[1] if held_up_s[0] < arrival_s < held_up_s[1] else arrival_s)
        if isinstance(item, Fix):
            locator.add_fix(item, arrival_s)
        else:
            locator.add_scan(Taken(item.number, item, arrival_s, "", ""), {"channels": 1, "samples": 1}, None)
        for scan, _ in locator.release():
            true = offset(45, 10, 0, speed * (2 + 0.018 * scan.number), 0)
            errors_m.append(course(true, (scan.latitude, scan.longitude))[0] if scan.latitude else math.nan)
    assert len(errors_m) == 2112
    return np.array(errors_m), [event.text for event in events]


@pytest.mark.parametrize("array_follows_s", [None, 0.65, -0.3, 1000])
@pytest.mark.parametrize(("step_s", "rate_hz"), [(-1, 10), (-2, 10), (-18, 5), (1, 10), (-1, 1), (3, 1)])
def test_a_step_in_the_receivers_time_costs_no_position(step_s, rate_hz, array_follows_s):
    errors_m, warnings = drive_through_a_step(step_s, rate_hz, array_follows_s)
    assert errors_m.max() < 0.2
    assert len(warnings) == 1 and f"{'back' if step_s < 0 else 'forward'} by {abs(step_s)} s" in warnings[0]


@pytest.mark.parametrize("array_follows_s", [None, 0.65])
@pytest.mark.parametrize(("step_s", "silent_s"), [(-1, (9, 14)), (-3, (10, 11.5)), (2, (10, 10.8))])
def test_a_step_while_fixes_are_missing_misplaces_no_scan(step_s, silent_s, array_follows_s):
    errors_m, warnings = drive_through_a_step(step_s, 10, array_follows_s, silent_s)
    assert np.nanmax(errors_m) < 0.2
    assert 0.018 * np.isnan(errors_m).sum() < silent_s[1] - silent_s[0] + 0.3
    assert len(warnings) == 1 and "may have stepped" in warnings[0]


@pytest.mark.parametrize("array_follows_s", [None, 0])
def test_missing_fixes_and_a_host_that_is_held_up_are_no_step(array_follows_s):
    errors_m, warnings = drive_through_a_step(0, 10, array_follows_s, (5.05, 6.05), (20, 22))
    assert errors_m.max() < 0.2 and not warnings
