"""Ties the array's clock to GNSS time, so that a scan can be placed between two fixes."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from drivers.array.interface import Frame

_WINDOW_S = 20.0  # long enough to see one prompt arrival; 50 ppm of drift over it is 1 ms
_FIX_DELAY_S = 0.25  # amid the 0 to 0.75 s by which a receiver may be later than `fix_delay_s` says


class LeastDelay:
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

    def __bool__(self) -> bool:
        return bool(self._rising)

    def shift(self, step_s: float) -> None:
        """The sender's clock has stepped by this."""
        self._rising = deque(
            ((at_s, delay_s - step_s) for at_s, delay_s in self._rising), self._rising.maxlen
        )

    @property
    def offset_s(self) -> float:
        return self._rising[0][1] if self._rising else 0.0


def clock_error_pct(sent_s: Sequence[float], arrival_s: Sequence[float]) -> float:
    """How fast a device's clock runs against the host's, by the promptest arrivals near each end."""
    pairs, third = list(zip(sent_s, arrival_s, strict=True)), -(-len(sent_s) // 3)
    first, last = (min(part, key=lambda pair: pair[1] - pair[0]) for part in (pairs[:third], pairs[-third:]))
    return 100 * ((last[0] - first[0]) / (last[1] - first[1]) - 1) if last[1] > first[1] else math.nan


class ScanClock:
    """Each scan's time on the fixes' scale. Every `arrival_s` is the host's `time.time()` on receipt.

    An array wired to the receiver's pulse stamps its own scans, and arrival times play no part. Otherwise
    both clocks are compared with the host's, and scans come out early by the receiver's least delay in
    sending a fix, unless that is given as `fix_delay_s`. With no fixes either, the time is the host's.

    A receiver steps its time by whole seconds when it learns the leap seconds, some minutes after a cold
    start. Times follow the step at once, though a wired array takes it up only at a later pulse.
    """

    def __init__(self, fix_delay_s: float = 0.0) -> None:
        self._fix_delay_s = fix_delay_s
        self._array, self._gnss = LeastDelay(), LeastDelay()
        self._last_clock_s = -math.inf
        self._last_fix_s, self._timeless = math.nan, False
        self._intervals_s: deque[float] = deque(maxlen=9)  # between fixes
        self._utc_less_clock_s = math.nan  # of the array
        self._ahead_s = 0  # whole seconds by which the fixes' time is ahead of the array's UTC

    def note_fix(self, time_s: float, arrival_s: float) -> float:
        """Returns the step in the receiver's time since its last fix, to be added to every earlier time.

        That is 0 as a rule, and NaN if the time may have stepped while fixes were missing.
        `arrival_s` may be NaN, and then only a step back is noticed.
        """
        if not math.isfinite(time_s):
            self._timeless = True
            return 0.0
        arrival_s -= self._fix_delay_s
        late_s = arrival_s - time_s - self._gnss.offset_s if self._gnss else math.nan
        moved_s = time_s - self._last_fix_s
        step_s = self._step_s(moved_s, late_s)
        if math.isnan(step_s):
            self._gnss = LeastDelay()
            self._ahead_s -= round(late_s)
        elif step_s:
            self._gnss.shift(step_s)
            self._ahead_s += round(step_s)
        elif moved_s > 0:
            self._intervals_s.append(moved_s)
        self._last_fix_s, self._timeless = time_s, False
        if math.isfinite(arrival_s):
            self._gnss.add(time_s, arrival_s)
        return step_s

    def _step_s(self, moved_s: float, late_s: float) -> float:
        """A step shows twice: in the fix's own time, and in how late it seems to arrive.

        The first alone is fixes that went missing, and the second alone is a host that was held up.
        """
        usual_s = statistics.median(self._intervals_s) if self._intervals_s else 0.0
        if math.isnan(moved_s) or (0 < moved_s < usual_s + 0.5 and not self._timeless):
            return 0.0
        by_time_s = round(moved_s - usual_s)
        if math.isnan(late_s):
            return by_time_s if moved_s < 0 else 0.0
        by_arrival_s = -round(late_s)
        return by_arrival_s if by_arrival_s in (0, by_time_s) else math.nan

    def time_s(self, frame: Frame, arrival_s: float) -> float:
        if frame.clock_s < self._last_clock_s:  # the array has been off, and takes its UTC afresh
            self._array, self._utc_less_clock_s, self._ahead_s = LeastDelay(), math.nan, 0
        self._last_clock_s = frame.clock_s
        self._array.add(frame.clock_s, arrival_s)
        by_host_s = frame.clock_s + self._array.offset_s - self._gnss.offset_s
        if not math.isfinite(frame.utc_s):
            return by_host_s
        before_s, self._utc_less_clock_s = self._utc_less_clock_s, frame.utc_s - frame.clock_s
        if math.isfinite(before_s):
            self._ahead_s -= round(self._utc_less_clock_s - before_s)
        if self._ahead_s and self._gnss:  # until the two agree again, the host's clock tells the second
            self._ahead_s = round(by_host_s + _FIX_DELAY_S - frame.utc_s)
        return frame.utc_s + self._ahead_s
