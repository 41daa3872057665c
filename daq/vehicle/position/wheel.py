"""Chainage from the wheel encoder, and its check against GNSS."""

from collections import deque

from daq.vehicle.position.track import Place
from drivers import encoder_step
from processing.earth import course

_CHORD_M = 5.0  # long against the noise of a fix, short against a bend
_LONGEST_CHORD_M = 30.0


class Odometer:
    """Distance from the first scan. Counts are summed with their sign, so reversing is taken off again."""

    def __init__(self, counts_per_m: float) -> None:
        """`counts_per_m` is negative for an encoder that counts down."""
        self._counts_per_m = counts_per_m
        self._counts = 0
        self._last: int | None = None

    def advance(self, encoder: int) -> float:
        if self._last is not None:
            self._counts += encoder_step(self._last, encoder)
        self._last = encoder
        return self._counts / self._counts_per_m

    def bridge(self, distance_m: float) -> None:
        """The counter was reset, and its next reading comes this far on."""
        self._counts += round(distance_m * self._counts_per_m)
        self._last = None


class Drift:
    """How much further the wheel says we have gone than GNSS does, in per cent. Slip makes it negative."""

    def __init__(self, window_m: float) -> None:
        self.recent_pct: float | None = None  # over the last window
        self._window_m = window_m
        self._chords: deque[tuple[float, float]] = deque()
        self._from: tuple[float, Place] | None = None
        self._wheel_m = self._gnss_m = 0.0

    @property
    def overall_pct(self) -> float | None:
        return 100 * (self._wheel_m / self._gnss_m - 1) if self._gnss_m >= 4 * _CHORD_M else None

    def add(self, distance_m: float, place: Place | None) -> None:
        if place is None:
            return
        wheel_m = distance_m - self._from[0] if self._from else -1.0
        if 0 <= wheel_m < _CHORD_M:
            return
        if self._from and _CHORD_M <= wheel_m <= _LONGEST_CHORD_M:
            gnss_m = course(self._from[1][:2], place[:2])[0]
            self._wheel_m += wheel_m
            self._gnss_m += gnss_m
            self._chords.append((wheel_m, gnss_m))
            wheel_m, gnss_m = map(sum, zip(*self._chords, strict=True))
            if wheel_m >= self._window_m:
                self.recent_pct = 100 * (wheel_m / max(gnss_m, wheel_m / 10) - 1)
                self._chords.popleft()
        self._from = distance_m, place
