"""Ties the array's clock to GNSS time, so that a scan can be placed between two fixes."""

import math
from collections import deque

from drivers.array.interface import Frame

_WINDOW_S = 20.0  # long enough to see one prompt arrival; 50 ppm of drift over it is 1 ms


class _LeastDelay:
    """The least of (arrival - sent) lately. Delays only add, so the least is nearest the clocks' offset."""

    def __init__(self) -> None:
        self._rising: deque[tuple[float, float]] = deque(maxlen=4096)

    def add(self, sent_s: float, arrival_s: float) -> None:
        rising, delay_s = self._rising, arrival_s - sent_s
        while rising and rising[-1][1] >= delay_s:
            rising.pop()
        if len(rising) != rising.maxlen:
            rising.append((arrival_s, delay_s))
        while len(rising) > 1 and rising[0][0] < arrival_s - _WINDOW_S:
            rising.popleft()

    @property
    def offset_s(self) -> float:
        return self._rising[0][1] if self._rising else 0.0


class ScanClock:
    """Each scan's time on the fixes' scale. Every `arrival_s` is the host's `time.time()` on receipt.

    An array wired to the receiver's pulse stamps its own scans, and arrival times play no part. Otherwise
    both clocks are compared with the host's, and scans come out early by the receiver's least delay in
    sending a fix, unless that is given as `fix_delay_s`. With no fixes either, the time is the host's.
    """

    def __init__(self, fix_delay_s: float = 0.0) -> None:
        self._fix_delay_s = fix_delay_s
        self._array, self._gnss = _LeastDelay(), _LeastDelay()
        self._last_clock_s = -math.inf

    def note_fix(self, time_s: float, arrival_s: float) -> None:
        if math.isfinite(time_s):
            self._gnss.add(time_s, arrival_s - self._fix_delay_s)

    def time_s(self, frame: Frame, arrival_s: float) -> float:
        if frame.clock_s < self._last_clock_s:  # the array has been off
            self._array = _LeastDelay()
        self._last_clock_s = frame.clock_s
        self._array.add(frame.clock_s, arrival_s)
        if math.isfinite(frame.utc_s):
            return frame.utc_s
        return frame.clock_s + self._array.offset_s - self._gnss.offset_s
