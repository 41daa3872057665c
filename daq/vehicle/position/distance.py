"""Distance along the road at any moment, for a radar with no encoder: from GNSS, or a separate wheel."""

import bisect
import cmath
import dataclasses
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from drivers import Fix, Frame, ScanClock, encoder_step
from drivers.clock import LeastDelay
from drivers.wheel import WheelCount
from processing.earth import course

LOOK_AHEAD_S = 1.0  # of fixes after a gap, which give the speed and heading at its end
_SPEED_OVER_S = 0.5
_CHORD_M = 5.0  # long against the noise of a fix, short against a bend
_SHORT_GAP_M = 20.0  # is taken as straight
_FASTEST_REVERSE_M_PER_S = 6.0
_STRAY_M, _HARDEST_M_PER_S2 = 3.0, 10.0  # a fix further off than noise and braking explain is not used


class Remark(NamedTuple):
    time_s: float  # from when it holds
    text: str


class Distances:
    """Distances at rising times, joined by straight lines. Reversing is taken off again."""

    def __init__(self) -> None:
        self._time_s: list[float] = []
        self._distance_m: list[float] = []
        self.heard_s = -math.inf  # the time of the last report, with a distance or without
        self.remarks: deque[Remark] = deque(maxlen=1000)

    def time_of(self, frame: Frame, arrival_s: float, host_s: float) -> float:
        """A scan's time on the scale of these distances, or NaN while the two cannot be compared."""
        raise NotImplementedError

    def set_off(self) -> None:
        """The survey begins, so the next movement is forward."""

    @property
    def known_s(self) -> float:
        """No report still to come changes a distance up to this time."""
        return self._time_s[-1] if self._time_s else -math.inf

    def at(self, time_s: float) -> float:
        """NaN before the first report and after the last."""
        if not (self._time_s and self._time_s[0] <= time_s <= self._time_s[-1]):
            return math.nan
        after = bisect.bisect_left(self._time_s, time_s)
        if self._time_s[after] == time_s:
            return self._distance_m[after]
        (t0, t1), (d0, d1) = self._time_s[after - 1 : after + 1], self._distance_m[after - 1 : after + 1]
        return d0 + (d1 - d0) * (time_s - t0) / (t1 - t0)

    def reckon(self, until_s: float) -> None:
        """No report has come in time, so go on at the last speed."""
        if not self._time_s or (over_s := until_s - self.known_s) <= 0:
            return
        ahead_m = self._speed_m_per_s() * over_s
        if over_s > LOOK_AHEAD_S:
            text = (
                f"No distance came for {over_s:.0f} s. The next {ahead_m:.1f} m are by the last speed alone."
            )
            self.remarks.append(Remark(self.known_s, text))
        self._add(until_s, self._distance_m[-1] + ahead_m)

    def forget(self, before_s: float) -> None:
        if (old := bisect.bisect_left(self._time_s, min(before_s, self.known_s)) - 2) > 1000:
            del self._time_s[: old - 100], self._distance_m[: old - 100]

    def _add(self, time_s: float, distance_m: float) -> None:
        if time_s > self.known_s:
            self._time_s.append(time_s)
            self._distance_m.append(distance_m)

    def _speed_m_per_s(self) -> float:
        since_s = max(self.known_s - _SPEED_OVER_S, self._time_s[0])
        return (self._distance_m[-1] - self.at(since_s)) / ((self.known_s - since_s) or math.inf)


class WheelDistances(Distances):
    """Its times are the host's. Counts are totals, so reports that are lost cost no distance."""

    def __init__(self, counts_per_m: float) -> None:
        super().__init__()
        self._counts_per_m, self._delay = counts_per_m, LeastDelay()
        self._last: WheelCount | None = None
        self._total_m = 0.0

    def time_of(self, frame: Frame, arrival_s: float, host_s: float) -> float:
        return host_s

    def add(self, report: WheelCount, arrival_s: float) -> None:
        last, self._last = self._last, report
        # Its clock has gone back, or shows less time than has passed since it was last heard.
        restarted = last is not None and report.clock_s < max(last.clock_s, arrival_s - self.heard_s - 1)
        if restarted:
            self._delay = LeastDelay()
        self._delay.add(report.clock_s, arrival_s)
        time_s = self.heard_s = report.clock_s + self._delay.offset_s
        if restarted:
            ahead_m = self._speed_m_per_s() * max(time_s - self.known_s, 0)
            text = f"The wheel's counter restarted. The next {ahead_m:.1f} m are by the last speed alone."
            self.remarks.append(Remark(self.known_s, text))
            self._total_m = self._distance_m[-1] + ahead_m
        elif last:
            self._total_m += encoder_step(last.count, report.count) / self._counts_per_m
        self._add(time_s, self._total_m)


class _Point(NamedTuple):
    fix: Fix
    distance_m: float


def _step_m(start: Fix, end: Fix) -> complex:
    """North + i east."""
    length_m, bearing_deg = course((start.latitude, start.longitude), (end.latitude, end.longitude))
    return cmath.rect(length_m, math.radians(bearing_deg))


class GnssDistances(Distances):
    """The sum of chords of a few metres. Within a chord only movement along the last one counts, so the
    wander of a standing receiver adds nothing up.

    Its times are the receiver's, less any steps that those have taken.
    """

    def __init__(self, fix_delay_s: float = 0.0, max_gap_s: float = 1.2) -> None:
        super().__init__()
        self._clock, self._max_gap_s = ScanClock(fix_delay_s), max_gap_s
        self._stepped_s = self._lead_s = 0.0
        self._corner: _Point | None = None  # where the last chord ended
        self._forward: complex | None = None  # of unit length
        self._last: _Point | None = None
        self._velocity: complex | None = None
        self._speed = 0.0  # along the road, at the last fix
        self._after_gap: list[Fix] = []

    def time_of(self, frame: Frame, arrival_s: float, host_s: float) -> float:
        time_s = self._clock.time_s(frame, arrival_s) - self._stepped_s
        return time_s if math.isfinite(frame.utc_s) or math.isfinite(self.heard_s) else math.nan

    def set_off(self) -> None:
        self._corner, self._forward = self._last, None

    def add(self, fix: Fix, arrival_s: float) -> None:
        """`arrival_s` is NaN where it means nothing, as in an unpaced simulation."""
        step_s = self._clock.note_fix(fix.time_s, arrival_s)
        if math.isnan(fix.time_s):
            return
        lead_s, self._lead_s = self._lead_s, fix.time_s - arrival_s
        self._stepped_s += round(self._lead_s - lead_s) if math.isnan(step_s) else step_s
        fix = dataclasses.replace(fix, time_s=fix.time_s - self._stepped_s)
        if fix.time_s <= self.heard_s:
            return
        self.heard_s = fix.time_s
        if self._after_gap and fix.time_s - self._after_gap[-1].time_s > self._max_gap_s:
            self._bridge()
        if not fix.valid:
            return
        if self._last is None:
            self._corner = _Point(fix, 0.0)
            self._follow(fix)
        elif self._after_gap or fix.time_s - self._last.fix.time_s > self._max_gap_s:
            self._after_gap.append(fix)
            if fix.time_s - self._after_gap[0].time_s >= LOOK_AHEAD_S - 1e-3:
                self._bridge()
        elif not self._strays(fix):
            self._follow(fix)

    def reckon(self, until_s: float) -> None:
        if self._after_gap:
            self._bridge()
        super().reckon(until_s)

    def _strays(self, fix: Fix) -> bool:
        if self._last is None or self._velocity is None:
            return False
        over_s = fix.time_s - self._last.fix.time_s
        off_m = abs(_step_m(self._last.fix, fix) - self._velocity * over_s)
        return off_m > _STRAY_M + _HARDEST_M_PER_S2 * over_s**2 / 2

    def _follow(self, fix: Fix) -> None:
        assert self._corner
        corner, chord = self._corner, _step_m(self._corner.fix, fix)
        along_m = abs(chord) if self._forward is None else (chord / self._forward).real
        if abs(chord) >= _CHORD_M:
            quick = abs(chord) > _FASTEST_REVERSE_M_PER_S * (fix.time_s - corner.fix.time_s)
            along_m = abs(chord) if quick else math.copysign(abs(chord), along_m)
            self._corner, self._forward = _Point(fix, corner.distance_m + along_m), chord / along_m
        if self._last and fix.time_s > self._last.fix.time_s:
            self._velocity = _step_m(self._last.fix, fix) / (fix.time_s - self._last.fix.time_s)
        self._last = _Point(fix, corner.distance_m + along_m)
        self._add(fix.time_s, self._last.distance_m)
        self._speed = self._speed_m_per_s()

    def _bridge(self) -> None:
        """Through a tunnel: the smoothest path and the smoothest motion that agree with both its ends."""
        assert self._last
        fixes, self._after_gap = self._after_gap, []
        entry, first = self._last, fixes[0]
        chord, over_s = _step_m(entry.fix, first), first.time_s - entry.fix.time_s
        if abs(chord) > _SHORT_GAP_M:
            onward = _step_m(first, fixes[-1])
            leaving = onward if abs(onward) >= _CHORD_M else None
            length_m = abs(chord) * _path_over_chord(chord, self._forward, leaving)
            exit_speed = abs(onward) / (fixes[-1].time_s - first.time_s) if fixes[1:] else length_m / over_s
            # A cubic in time. It never runs backward while neither end is over three times the mean speed
            # (Fritsch and Carlson, 1980).
            start, end = np.clip(np.array([self._speed, exit_speed]) * over_s / length_m, 0, 3)
            for u in np.linspace(0, 1, min(math.ceil(10 * over_s), 2000) + 1)[1:-1].tolist():
                share = u * u * (3 - 2 * u) + u * (1 - u) * (start * (1 - u) - end * u)
                self._add(entry.fix.time_s + u * over_s, float(entry.distance_m + share * length_m))
            self._corner = _Point(first, entry.distance_m + length_m)
            self._forward = (leaving or chord) / abs(leaving or chord)
            text = (
                f"GNSS gave no position for {over_s:.1f} s. Chainage over the next {length_m:.1f} m "
                "is estimated from the place, heading and speed at each end."
            )
            self.remarks.append(Remark(entry.fix.time_s, text))
        for fix in fixes:
            self._follow(fix)


def _path_over_chord(chord: complex, entering: complex | None, leaving: complex | None) -> float:
    """For a cubic whose ends lie at angles a and b to its chord, 1 + (2a^2 - ab + 2b^2) / 30, from
    the integral of half its slope squared. With one end unknown it is an arc, where b = -a."""
    known = [cmath.phase(way / chord) for way in (entering, leaving) if way] or [0.0]
    a, b = known if len(known) == 2 else (known[0], -known[0])
    return 1 + (2 * a * a - a * b + 2 * b * b) / 30
