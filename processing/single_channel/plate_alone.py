"""A plate shot with no air shot, parted into the plate's echo and all that the horn and its mount return."""

import numpy as np
from scipy import optimize, signal

from processing.errors import ProcessingError
from processing.single_channel import pulses
from processing.single_channel.pulses import CLEAR_PERIODS, ramp

ECHO_PERIODS = 2.5  # after its peak, of an echo that must be cut out of clutter
NEAR_PERIODS = 7.0  # clutter this near the echo stands for what lies under it
MOST_CLUTTER = 0.3  # of the plate's echo; a road's is hardly stronger
MAX_MODES = 4
LEAST_SHARE = 0.25  # of what is left, that a mode must explain: a mount's separate echoes are no mode
SHORTEST_PERIODS = 2.0  # in which a mode fades to 1/e; anything briefer is a pulse

_NOT_CLEAR = (
    "the plate shot has no echo clear of the direct wave, the horn's ringing and its mount's echoes; "
    "give an air shot too, with --air"
)


class PlateAlone:
    def __init__(self, trace: np.ndarray, step: float, direct: float) -> None:
        """`trace` is analytic. Times are in periods: its `step`, and the `direct` wave's."""
        self._trace, self._time = trace, step * np.arange(len(trace))
        self._since = self._time - direct - 1.5 * CLEAR_PERIODS  # since the direct wave has passed
        self._clear = (self._since > 0) & (self._time < self._time[-1] - 1)

    def echo(self, likelihood: np.ndarray) -> tuple[np.ndarray, int]:
        """The envelope less the ringing, and the likely peak that stands highest above its surroundings."""
        envelope = np.abs(self._trace - _ringing(self._trace, self._since, self._clear))
        peaks = pulses.peaks(envelope)
        peaks = peaks[(self._since[peaks] > 0) & (envelope[peaks] > 0.03 * envelope.max())]
        if not len(peaks):
            raise ProcessingError(_NOT_CLEAR)
        return envelope, int(
            peaks[(signal.peak_prominences(envelope, peaks)[0] * likelihood[peaks]).argmax()]
        )

    def coupling(self, echo: float, noise_power: float) -> tuple[np.ndarray, float]:
        """The coupling, and the clutter that the echo may hide, as a share of it.

        The coupling is the shot before the echo. Amid clutter it is also the shot after the echo, and the
        ringing under it.
        """
        trace, after = self._trace, self._time - echo
        gate, near = ramp(-CLEAR_PERIODS - after, 0.5), np.abs(after) < NEAR_PERIODS
        before, peak = np.abs(trace[self._clear & near & (gate == 1)]), np.interp(0, after, np.abs(trace))
        if not len(before) or np.mean(before**2) < max(3 * noise_power, (0.01 * peak) ** 2):
            return trace * gate, 0.0
        gate += ramp(after - ECHO_PERIODS, 0.5)
        seen = self._clear & (gate == 1)
        modes = _ringing(trace, self._since, seen)
        rest = np.abs(trace - modes)
        share = float(np.sqrt(np.mean(rest[seen & near] ** 2)) / np.interp(0, after, rest))
        if share > MOST_CLUTTER:
            raise ProcessingError(_NOT_CLEAR)
        return modes + (trace - modes) * gate, share


def _ringing(trace: np.ndarray, periods: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The few damped modes that fit a trace where it is `seen`, at all its times from 0 `periods` on."""

    def shapes(modes: np.ndarray, at: np.ndarray) -> np.ndarray:
        """[time, mode]. A mode is its cycles a period, and its nepers a period."""
        return np.exp(np.outer(at, modes.reshape(-1, 2) @ [2j * np.pi, -1]))

    def sizes(modes: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(shapes(modes, periods[seen]), known, rcond=1e-3)[0]

    def left(modes: np.ndarray) -> np.ndarray:
        return (known - shapes(modes, periods[seen]) @ sizes(modes)).view(float)

    if seen.sum() < 8 * MAX_MODES:
        return np.zeros(len(trace), complex)
    scale = np.abs(trace[seen]).max() + 1e-300
    known = trace[seen].astype(complex) / scale
    grid = np.stack(np.meshgrid(np.arange(0.2, 2.6, 0.01), [0.03, 0.1, 0.3]), axis=-1).reshape(-1, 2)
    trials = shapes(grid, periods[seen])
    trials /= np.linalg.norm(trials, axis=0)
    modes, rest = np.empty(0), known.view(float)
    while len(modes) < 2 * MAX_MODES:
        start = np.append(modes, grid[np.abs(rest.view(complex).conj() @ trials).argmax()])
        bounds = np.tile([[0.1, 0], [2.8, 1 / SHORTEST_PERIODS]], len(start) // 2)
        more = optimize.least_squares(left, start, bounds=bounds, x_scale=0.01, max_nfev=30)
        if more.fun @ more.fun > (1 - LEAST_SHARE) * (rest @ rest):
            break
        modes, rest = more.x, more.fun
    if not len(modes):
        return np.zeros(len(trace), complex)
    return scale * shapes(modes, np.maximum(periods, 0)) @ sizes(modes) * (periods >= 0)
