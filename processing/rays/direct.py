"""The air wave and the ground wave: measured, then taken out so that shallow reflections show."""

import numpy as np

from processing.rays.slant import parabola_peak
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import Band
from processing.waves.field import LayeredField

PERMITTIVITY = np.geomspace(2.5, 32, 64)
TRIAL_RATIO = float(PERMITTIVITY[1] / PERMITTIVITY[0])
NEAR_RATIO = 2.0  # beyond this many times the nearest offset, the first reflection swamps the ground wave
FADE_PERIODS = 0.8  # what comes this long after the air wave counts 1/e as much: it may be a reflection


class DirectWaves:
    """A table of what a uniform ground would give, which holds the ground wave's moveout and shape."""

    def __init__(self, geometry: Geometry, band: Band, wavelet: np.ndarray, shielding: float) -> None:
        """`wavelet` peaks at time zero."""
        field = LayeredField(geometry, band.frequency_ghz)
        self._spread_of = field.spread_of
        table = [field.half_space(geometry.gap_mm, trial, shielding) for trial in PERMITTIVITY]
        self._table = (np.array(table) * wavelet).astype(np.complex64)  # [trial, spread, frequency]

        offset_m = np.hypot(*field.separation_m.T)
        near = max(int(np.count_nonzero(offset_m <= NEAR_RATIO * offset_m[0])), 2)
        self._members = (np.arange(near)[:, None] == field.spread_of).astype(np.float32)
        late_ns = (band.time_ns - offset_m[:near, None] / LIGHT_M_PER_NS + 2) % band.window_ns - 2
        fade = np.exp(-2 * np.maximum(late_ns, 0) * band.centre_ghz(wavelet) / FADE_PERIODS)
        faded = band.from_analytic(band.analytic(self._table[:, :near]) * fade).astype(np.complex64)
        self._probe = faded.reshape(len(PERMITTIVITY), -1).conj()
        self._energy = np.vecdot(faded, self._table[:, :near]).real

    def subtract(self, stack: np.ndarray, live: np.ndarray) -> tuple[float, complex]:
        """Take both waves out of `stack` in place, and divide it by their size against the table's.

        Gives the ground wave's permittivity, and that size; 0 where there is nothing to match.
        """
        by_spread = (self._members @ stack.view(np.float32)).view(np.complex64)
        energy = self._energy @ (self._members @ live) + 1e-30
        overlap = self._probe @ by_spread.ravel()
        explained = np.abs(overlap) ** 2 / energy
        best = min(max(int(explained.argmax()), 1), len(PERMITTIVITY) - 2)
        shift = parabola_peak(*explained[best - 1 : best + 2].tolist())
        other = best + (1 if shift > 0 else -1)
        scale, theirs = (complex(overlap[i]) / float(energy[i]) for i in (best, other))
        if scale:
            waves = (1 - abs(shift)) * self._table[best] + abs(shift) * theirs / scale * self._table[other]
            stack *= 1 / scale
            stack -= waves[self._spread_of]
            stack[~live] = 0
        return float(PERMITTIVITY[best]) * TRIAL_RATIO**shift, scale
