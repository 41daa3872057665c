"""Distance with no encoder, and free-running scans gathered into steps of it. No clock plays a part."""

import itertools
import math

import numpy as np
import pytest

from daq.vehicle.live.scanner import Taken
from daq.vehicle.live.stepper import Stepper
from daq.vehicle.position.distance import GnssDistances, WheelDistances
from drivers import Fix, Frame, encoder_step
from drivers.wheel import WheelCount
from processing.earth import offset
from simulators import Route, Vehicle

START_S = 1_800_000_000.0


def vehicle(kmh, *speeds, **route):
    changes = [{"at_s": at_s, "kmh": final} for at_s, final in speeds]
    return Vehicle(Route(speed_kmh=kmh, speeds=changes, **route), paced=False, depart_s=START_S)


def fix_of(motion, at_s, error_m=(0, 0), back_s=0):
    place = motion.place(motion.motion(START_S + at_s)[0])
    return Fix(START_S + at_s - back_s, *offset(*place[:2], 0, *error_m))


def errors_m(motion, seconds, rate_hz=10, tunnel_s=(0, 0), error=lambda _: (0, 0)):
    distances, times_s = GnssDistances(), np.arange(seconds * rate_hz + 1) / rate_hz
    for at_s in times_s:
        fix = Fix(START_S + at_s) if tunnel_s[0] < at_s < tunnel_s[1] else fix_of(motion, at_s, error(at_s))
        distances.add(fix, START_S + at_s + 0.05)
    return np.array([distances.at(START_S + t) - motion.motion(START_S + t)[0] for t in times_s]), distances


@pytest.mark.parametrize("rate_hz", [1, 10])
def test_a_wandering_receiver_adds_nothing_up_through_a_long_stop_and_a_reverse(rate_hz):
    motion, random = (
        vehicle(80, (20, 80), (30, 0), (330, 0), (333, -5), (340, -5), (360, 80)),
        np.random.default_rng(0),
    )

    def error(at_s):  # a metre of slow wander, and noise
        return np.sin(at_s / np.array([17, 23])) + random.normal(0, 0.05, 2)

    assert np.abs(errors_m(motion, 380, rate_hz, error=error)[0]).max() < 2.0  # of 1230 m


def test_a_stray_fix_is_not_followed():
    errors, _ = errors_m(vehicle(80), 20, error=lambda at_s: (-12, 14) if at_s in (5, 9, 9.1) else (0, 0))
    assert np.abs(errors).max() < 0.05


@pytest.mark.parametrize(
    ("speeds", "inside_m"),
    [([], 1), ([(10, 80), (23, 50)], 1), ([(10, 80), (14, 0), (18, 0), (23, 80)], 10)],
    ids=["steady", "slowing", "stopping"],
)
def test_a_curved_tunnel_is_bridged_and_named(speeds, inside_m):
    errors, distances = errors_m(motion := vehicle(80, *speeds), 30, tunnel_s=(10, 23))
    tunnel_m = motion.motion(START_S + 23)[0] - motion.motion(START_S + 10)[0]
    assert np.abs(errors).max() < inside_m and abs(errors[-1]) < 0.005 * tunnel_m
    assert ["no position for 13.0 s" in remark.text for remark in distances.remarks] == [True]


def test_a_step_in_the_receivers_time_is_no_step_in_distance():
    motion, distances = vehicle(72), GnssDistances()
    for at_s in np.arange(100) / 10:
        distances.add(fix_of(motion, at_s, back_s=3 * (at_s > 5)), START_S + at_s + 0.05)
    assert distances.at(START_S + 9) == pytest.approx(180, abs=0.01)


def test_reversing_into_place_before_the_start_does_not_turn_the_survey_round():
    motion, distances = vehicle(0, (2, -8), (8, -8), (10, 0), (12, 10)), GnssDistances()
    for at_s in np.arange(201) / 10:
        distances.add(fix_of(motion, at_s), START_S + at_s)
        if at_s == 10:
            distances.set_off()
    assert distances.at(START_S + 20) - distances.at(START_S + 10) == pytest.approx(25, abs=0.01)


def test_a_wheel_is_followed_over_its_wrap_lost_reports_late_arrivals_and_a_restart():
    distances, random = WheelDistances(-1000), np.random.default_rng(0)
    for at_s in np.arange(500) / 50:
        if not (2 < at_s < 4 or 6 < at_s < 7):
            since_s, first = (at_s + 100, -(2**31) + 5000) if at_s <= 6 else (at_s - 6.9, 70_000)
            count = encoder_step(0, first - round(10_000 * at_s))
            distances.add(WheelCount(since_s, count), 50 + at_s + (random.uniform(0, 0.2) if at_s % 1 else 0))
    assert [distances.at(50 + at_s) for at_s in (3, 9)] == pytest.approx([30, 90], abs=0.01)
    assert "restarted" in distances.remarks[0].text


class Drive:
    """A radar at 100 scans a second, each of whose samples is the distance at which it was taken, in mm."""

    def __init__(self, motion, folder, spacing_m=0.25, max_wait_s=60, ages_s=None):
        self.motion, self.out, self.ages_s = motion, [], ages_s
        self.stepper = Stepper(
            GnssDistances(), spacing_m, 1000, max_wait_s, folder, self.out.append, self.out.append
        )
        self.number = self.first = self.tick = 0
        self.cause = ""

    def go(self, seconds, fixed=True, scanning=True, lost=False, every=1):
        for _ in range(round(100 * seconds)):
            at_s, self.tick = self.tick / 100, self.tick + 1
            if self.tick % 10 == 1:
                fix = fix_of(self.motion, at_s) if fixed else Fix(START_S + at_s)
                self.stepper.distances.add(fix, START_S + at_s)
            if not scanning:
                self.first = self.number
            elif self.tick % every == 0:
                self.number += 1
                self.cause = "it overflowed" if lost else self.take(at_s)
            self.stepper.release()
        return self

    def take(self, at_s):
        times_s = START_S + at_s - (np.zeros(2) if self.ages_s is None else self.ages_s)
        samples = np.array([[round(1e3 * self.motion.motion(t)[0]) for t in times_s]] * 64, np.int32)
        frame = Frame(
            self.number - 1 - self.first, 0, at_s, samples, np.zeros(2, bool), math.nan, self.ages_s
        )
        self.stepper.add(Taken(self.number - 1, frame, START_S + at_s, self.cause, ""))
        return ""

    def steps(self):
        self.stepper.flush()
        steps = [item for item in self.out if isinstance(item, Taken)]
        assert all(step.frame.samples.dtype == np.int32 for step in steps)
        return steps

    def warnings(self):
        return [item for item in self.out if isinstance(item, str)]


def misplaced_mm(steps):
    return max(np.abs(step.frame.samples - step.frame.encoder).max() for step in steps[1:])


def test_each_step_is_made_once_through_a_stop_a_roll_back_and_a_tunnel(tmp_path, monkeypatch):
    monkeypatch.setattr("daq.vehicle.live.waiting.MEMORY_BYTES", 20_000)  # the tunnel's scans go to disk
    drive = (
        Drive(vehicle(54, (2, 54), (6, 0), (8, 0), (9, -4), (10, 0), (15, 54)), tmp_path)
        .go(16)
        .go(4, fixed=False)
    )
    drive.stepper.after_held(lambda: drive.out.append("mark"))
    assert drive.stepper.waiting_s == pytest.approx(4, abs=0.11)
    steps = drive.go(3).steps()
    assert [step.number for step in steps] == list(range(drive.stepper.steps))
    assert misplaced_mm(steps) < 20 and max(abs(s.frame.encoder - 250 * s.number) for s in steps) <= 125
    assert drive.out[drive.out.index("mark") - 1].frame.encoder / 1e3 == pytest.approx(171.4, abs=0.6)
    assert (drive.stepper.scans, drive.stepper.lost, len(drive.warnings())) == (2300, 0, 2)


def test_lost_scans_are_counted_whether_or_not_they_cost_a_step(tmp_path):
    drive = Drive(vehicle(18), tmp_path).go(1).go(0.02, lost=True).go(0.98).go(0.5, lost=True).go(1)
    steps = drive.steps()
    assert (drive.stepper.lost, drive.stepper.steps - len(steps)) == (52, 9)
    assert [warning.split()[0] for warning in drive.warnings()] == ["2", "50"]
    assert [(b.number, b.cause) for a, b in itertools.pairwise(steps) if b.number > a.number + 1] == [
        (50, "it overflowed")
    ]


def test_steps_that_the_radar_is_too_slow_for_are_lost_by_name(tmp_path):
    drive = Drive(vehicle(180), tmp_path).go(1)
    assert {(step.number % 2, step.cause) for step in drive.steps()[1:]} == {
        (0, "too fast for the scan spacing")
    }


def test_a_pause_loses_nothing_and_chainage_goes_on_through_it(tmp_path):
    steps = Drive(vehicle(36), tmp_path).go(1).go(2, scanning=False).go(1).steps()
    assert [step.number for step in steps] == list(range(82)) and misplaced_mm(steps) < 5


def test_no_scan_waits_for_ever_and_those_before_the_first_fix_are_counted(tmp_path):
    drive = Drive(vehicle(36), tmp_path, max_wait_s=3).go(2, fixed=False).go(2).go(8, fixed=False)
    assert drive.stepper.waiting_s <= 3 and drive.stepper.unplaced == 200
    steps = drive.go(3).steps()
    assert len(steps) == drive.stepper.steps == 521 and steps[-1].frame.encoder == pytest.approx(
        129_900, abs=100
    )
    assert "no distance yet" in drive.warnings()[0] and "by the last speed" in drive.warnings()[1]


def test_channels_swept_in_turn_are_brought_to_one_place(tmp_path):
    steps = (
        Drive(vehicle(7.2), tmp_path, 0.5, ages_s=np.array([0.15, 0.0]))
        .go(1, scanning=False)
        .go(5, every=20)
        .steps()
    )
    start_mm = steps[1].frame.samples[0, 0] - steps[1].frame.encoder
    assert len(steps) == 20 and start_mm == pytest.approx(2080, abs=2)
    assert max(np.abs(s.frame.samples - s.frame.encoder - start_mm).max() for s in steps[1:]) <= 2  # of 300
