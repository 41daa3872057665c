"""The air wave and the ground wave: measured, then taken out so that shallow reflections show."""

import numpy as np

from processing.arrays import Bools1, Complex2, Complex3, Ints1, Singles2
from processing.compiled import kernel, parabola_peak
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.traces.band import Band
from processing.traces.stations import Station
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
        late_ns = (band.time_ns - offset_m[:near, None] / LIGHT_M_PER_NS + 2) % band.window_ns - 2
        fade = np.exp(-2 * np.maximum(late_ns, 0) * band.centre_ghz(wavelet) / FADE_PERIODS)
        faded = band.from_analytic(band.analytic(self._table[:, :near]) * fade).astype(np.complex64)
        self._probe = faded.conj()
        self._energy = np.vecdot(faded, self._table[:, :near]).real.copy()

    def subtract(self, stack: np.ndarray, live: np.ndarray) -> tuple[float, complex]:
        """Take both waves out of `stack` in place, and divide it by their size against the table's.

        Gives the ground wave's permittivity, and that size; 0 where there is nothing to match.
        """
        trial, scale = _subtract(self._table, self._probe, self._energy, self._spread_of, live, stack)
        return PERMITTIVITY.item(0) * TRIAL_RATIO**trial, scale


class SurfaceWaves:
    """The same for a raised array, whose direct waves are the air wave and the surface's echo."""

    def __init__(self, geometry: Geometry, band: Band, wavelet: np.ndarray, shielding: float) -> None:
        self._field, self._wavelet = LayeredField(geometry, band.frequency_ghz), wavelet

    def subtract(self, stack: np.ndarray, station: Station) -> tuple[float, complex]:
        assert station.surface is not None
        waves = (self._field.half_space(*station.surface) * self._wavelet)[self._field.spread_of]
        stack -= waves * station.live[:, None]
        return station.surface.permittivity, 1.0


@kernel
def _subtract(
    table: Complex3,
    probe: Complex3,
    table_energy: Singles2,
    spread_of: Ints1,
    live: Bools1,
    stack: Complex2,
) -> tuple[float, complex]:
    """Gives the best trial, between whole numbers, and its scale."""
    trials, near, frequencies = probe.shape
    sums, counts = np.zeros((near, frequencies), np.complex64), np.zeros(near)
    for c in range(len(stack)):
        if spread_of[c] < near and live[c]:
            spread = spread_of[c]
            counts[spread] += 1
            for f in range(frequencies):
                sums[spread, f] += stack[c, f]
    scales, explained, best = np.zeros(trials, np.complex64), np.zeros(trials), 0
    for trial in range(trials):
        real = imag = np.float32(0)
        energy = 1e-30
        for spread in range(near):
            energy += table_energy[trial, spread] * counts[spread]
            for f in range(frequencies):
                overlap = probe[trial, spread, f] * sums[spread, f]
                real, imag = real + overlap.real, imag + overlap.imag
        scales[trial] = complex(real / energy, imag / energy)
        explained[trial] = (float(real) * real + float(imag) * imag) / energy
        best = trial if explained[trial] > explained[best] else best
    best = min(max(best, 1), trials - 2)
    shift = parabola_peak(explained[best - 1], explained[best], explained[best + 1])
    other = best + (1 if shift > 0 else -1)
    if explained[best] > 0:
        inverse = 1 / complex(scales[best])
        own, theirs = np.complex64(1 - abs(shift)), np.complex64(abs(shift) * scales[other] * inverse)
        for c in range(len(stack)):
            spread, gain = spread_of[c], np.complex64(inverse)
            for f in range(frequencies):
                left = stack[c, f] * gain - own * table[best, spread, f] - theirs * table[other, spread, f]
                stack[c, f] = left if live[c] else np.complex64(0)
    return best + shift, complex(scales[best])
