"""Receivers towed in line each look at another spot of the road. Sorting brings them to a common midpoint."""

from collections import deque

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.scan import Scan

MOST_SCANS = 256  # held either side of a scan, so that a standing vehicle fills no memory
MISS_SHARE = 0.25  # of the midpoints' span: a channel further than this from its spot leaves a scan unsorted


class Midpoints:
    """Gives each scan the traces that were taken with their midpoints where its along = 0 was."""

    def __init__(self, geometry: Geometry) -> None:
        self._ahead_m = (geometry.tx_m[:, 1] + geometry.rx_m[:, 1]) / 2
        self._miss_m = MISS_SHARE * float(np.ptp(np.append(self._ahead_m, 0)))
        self._scans: deque[Scan] = deque(maxlen=2 * MOST_SCANS)
        self._travelled_m: deque[float] = deque(maxlen=2 * MOST_SCANS)
        self._waiting = 0

    def push(self, scan: Scan) -> list[tuple[Scan, bool]]:
        """The scans that this one completes, and whether each could be sorted."""
        travelled_m = 0.0
        if self._scans:  # the array moves forward, whichever way the chainage runs
            travelled_m = self._travelled_m[-1] + abs(
                scan.stamp.chainage_m - self._scans[-1].stamp.chainage_m
            )
        clipped = np.zeros(len(self._ahead_m), bool) if scan.clipped is None else np.array(scan.clipped, bool)
        self._scans.append(Scan(scan.stamp, np.array(scan.traces, np.float32), clipped))
        self._travelled_m.append(travelled_m)
        self._waiting += 1
        done = []
        while self._waiting > MOST_SCANS or (
            self._waiting and travelled_m >= self._travelled_m[-self._waiting] - self._ahead_m.min()
        ):
            done.append(self._next())
        return done

    def finish(self) -> list[tuple[Scan, bool]]:
        return [self._next() for _ in range(self._waiting)]

    def _next(self) -> tuple[Scan, bool]:
        travelled_m, own = np.array(self._travelled_m), len(self._scans) - self._waiting
        self._waiting -= 1
        miss_m = np.abs(travelled_m - (travelled_m[own] - self._ahead_m)[:, None])  # [channel, scan]
        sources = [self._scans[n] for n in miss_m.argmin(axis=1).tolist()]
        traces = np.array([source.stored[c] for c, source in enumerate(sources)])
        clipped = np.array(
            [source.clipped is not None and source.clipped[c] for c, source in enumerate(sources)]
        )
        return Scan(self._scans[own].stamp, traces, clipped), bool(
            miss_m.min(axis=1).max() <= self._miss_m + 1e-9
        )
