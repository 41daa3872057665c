"""The array's position at any moment, from the fixes either side of it."""

import bisect
import dataclasses
import math
from typing import NamedTuple

from drivers import Fix
from processing.earth import course, offset, wrap_deg

_KEPT = 2000
_BASELINE_M = 1.5  # heading is taken over this much road, where there is as much, to ride out noise
_LEAST_BASELINE_M = 0.1


class Place(NamedTuple):
    latitude: float
    longitude: float
    heading_deg: float | None


class Track:
    """The GNSS antenna is `ahead_m` and `right_m` from the array's centre."""

    def __init__(self, ahead_m: float = 0.0, right_m: float = 0.0, max_gap_s: float = 1.2) -> None:
        self._ahead_m, self._right_m, self._max_gap_s = ahead_m, right_m, max_gap_s
        self._fixes: list[Fix] = []
        self._heading: tuple[Fix, float | None] | None = None
        self._timeless = False

    def add(self, fix: Fix) -> None:
        self._timeless = math.isnan(fix.time_s)
        if self._timeless or (self._fixes and fix.time_s == self._fixes[-1].time_s):
            return
        if self._fixes and fix.time_s < self._fixes[-1].time_s:
            self._fixes.clear()
        self._fixes.append(fix)
        if len(self._fixes) > 2 * _KEPT:
            del self._fixes[:_KEPT]

    def shift(self, step_s: float) -> None:
        """The receiver's time has stepped by this. If it is not known, the fixes so far are of no use."""
        kept = self._fixes if math.isfinite(step_s) else []
        self._fixes = [dataclasses.replace(fix, time_s=fix.time_s + step_s) for fix in kept]

    def settled(self, time_s: float) -> bool:
        """Whether no fix still to come could change the place at this time."""
        return self._timeless or (bool(self._fixes) and self._fixes[-1].time_s > time_s)

    def place(self, time_s: float) -> Place | None:
        """None unless there is a fix on both sides: nothing is extrapolated or carried over a gap."""
        index = bisect.bisect_right(self._fixes, time_s, key=lambda fix: fix.time_s)
        if not 0 < index < len(self._fixes) or not self._joined(index):
            return None
        before, after = self._fixes[index - 1], self._fixes[index]
        share = (time_s - before.time_s) / (after.time_s - before.time_s)
        latitude = before.latitude + share * (after.latitude - before.latitude)
        longitude = wrap_deg(before.longitude + share * wrap_deg(after.longitude - before.longitude))
        if self._heading is None or self._heading[0] is not after:
            self._heading = after, self._heading_deg(index)
        heading_deg = self._heading[1]
        if heading_deg is None:
            return None if self._ahead_m or self._right_m else Place(latitude, longitude, None)
        return Place(*offset(latitude, longitude, heading_deg, -self._ahead_m, -self._right_m), heading_deg)

    def _joined(self, index: int) -> bool:
        before, after = self._fixes[index - 1], self._fixes[index]
        return before.valid and after.valid and after.time_s - before.time_s <= self._max_gap_s

    def _heading_deg(self, index: int) -> float | None:
        end = self._fixes[index]
        distance_m = bearing_deg = 0.0
        while distance_m < _BASELINE_M and index > 0 and self._joined(index):
            index -= 1
            start = self._fixes[index]
            distance_m, bearing_deg = course((start.latitude, start.longitude), (end.latitude, end.longitude))
        return bearing_deg if distance_m >= _LEAST_BASELINE_M else None
