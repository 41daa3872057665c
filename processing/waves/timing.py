"""From spectra to weighted traces: a unitary transform, which leaves noise white.

Frequencies count from the band's middle, and times from 0 both ways. The transform is then one product with
cosines and one with sines, a quarter of the plain one's cost. So a trace holds the times 0, 1, 2 and on to
half the window, then 0, -1, -2 and so on. Each half is padded to whole `simd.Floats`. The padding and the
repeats have no weight.
"""

import numpy as np
from scipy import special

from processing import simd
from processing.arrays import Complex2, Complex3, Singles2, Singles3
from processing.compiled import inner, kernel
from processing.simd import as_floats, floats, four_times, fours, multiply_add, times
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.band import WAVELET_PERIODS, Band
from processing.waves import criteria


class Timing:
    """What one place needs of time, which stays the same from station to station."""

    def __init__(self, band: Band, offset_m: np.ndarray, zero_ns: float, centre_ghz: float) -> None:
        self.count = count = len(band.frequency_ghz)  # of frequencies, and of times that have a weight
        half = np.arange(simd.padded(count // 2 + 1))
        sample, used = np.append(half, -half), np.append(2 * half <= count, (half > 0) & (2 * half < count))
        turns = np.exp(2j * np.pi * np.outer(np.arange(count) - (count - 1) / 2, sample) / count) / count**0.5
        self._to_frequency = np.ascontiguousarray((turns * used).conj().T, np.complex64)
        upper = turns[: count // 2 - 1 : -1, : len(half)].repeat(2, axis=1)
        upper[-1] /= 1 + count % 2  # the middle frequency is its own mirror image
        self.table = simd.aligned(np.array([upper.real, upper.imag]))
        self.unweighted = used[None].astype(np.float32)

        # From the air wave, in periods. The window is a circle, which is cut before the wavelet starts.
        lead, time_ns = 2 * WAVELET_PERIODS, sample * band.window_ns / count
        periods = ((time_ns - zero_ns) * centre_ghz + lead) % (band.window_ns * centre_ghz) - lead
        air = offset_m[:, None] / LIGHT_M_PER_NS * centre_ghz
        reflected = special.expit(4 * (periods - criteria.DIRECT_INDEX * air - 0.5))
        arrived = special.expit(4 * (periods - air + WAVELET_PERIODS))
        errors = criteria.EARLY_ERROR, criteria.DIRECT_ERROR, criteria.REFLECTION_ERROR
        early, direct, late = criteria.REFLECTION_ERROR / np.array(errors)
        # [spread, time]: the model's error in the reflections, over its error then.
        self.trust = used * (early + (direct - early) * arrived + (late - direct) * reflected)

    def traces(
        self, spectra: np.ndarray, weight: np.ndarray, filters: np.ndarray | None = None
    ) -> np.ndarray:
        if filters is None:
            return weighed(spectra, weight, self.table)
        return filtered(spectra, filters, weight, self.table)

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """The way back, with no weights."""
        return traces @ self._to_frequency


@kernel
def filtered(spectra: Complex3, filters: Complex2, weight: Singles2, table: Singles3) -> np.ndarray:
    """[set, mode, time] from spectra[set, mode, frequency], times filters[set, frequency] and then
    weight[mode, time]. Each may have one row for all. `weight` may have too many."""
    out = np.empty((max(len(spectra), len(filters)), spectra.shape[1], weight.shape[1]), np.complex64)
    transform(spectra, filters, weight, table, out)
    return out


@kernel
def weighed(spectra: Complex3, weight: Singles2, table: Singles3) -> np.ndarray:
    """The same with no filter."""
    return filtered(spectra, np.full((1, spectra.shape[2]), np.complex64(1)), weight, table)


@kernel
def transform(spectra: Complex3, filters: Complex2, weight: Singles2, table: Singles3, out: Complex3) -> None:
    """Four traces at a time. Each takes its cosines from the sums of mirrored frequencies, and its sines from
    i times their differences."""
    modes, last, pairs = out.shape[1], filters.shape[1] - 1, table.shape[1]
    count, doubled = len(out) * modes, np.empty((modes, 2 * out.shape[2]), np.float32)
    for mode in range(modes):
        for t in range(out.shape[2]):
            doubled[mode, 2 * t] = doubled[mode, 2 * t + 1] = weight[min(mode, len(weight) - 1), t]
    waves, weights, traces = as_floats(table), as_floats(doubled), as_floats(out.reshape(count, out.shape[2]))
    half, sums = waves.shape[2], np.zeros((8, pairs + 4), np.complex64)  # four even rows, then four odd
    given, factors, folded = fours(spectra), fours(filters), fours(sums)
    parts, n, mode = as_floats(np.empty((8, 4 * half), np.complex64)), 0, 0
    for first in range(0, count, 4):
        rows, own_mode = min(4, count - first), mode
        for row in range(rows):
            i, j = min(n, len(spectra) - 1), min(n, len(filters) - 1)
            for f in range(0, pairs, 4):
                own, mirror = np.uint64(f), np.uint64(last - 3 - f)
                low = times(given[i, mode, own], factors[j, own])
                high = simd.backwards(times(given[i, mode, mirror], factors[j, mirror]))
                folded[row, own], folded[4 + row, own] = high + low, simd.times_i(high - low)
            n, mode = (n, mode + 1) if mode + 1 < modes else (n + 1, 0)
        for wave in range(2):
            _multiply(sums, 4 * wave, waves, wave, parts)
        for row in range(rows):
            for t in range(half):
                even, odd = parts[row, t], parts[4 + row, t]
                traces[first + row, t] = (even + odd) * weights[own_mode, t]
                traces[first + row, half + t] = (even - odd) * weights[own_mode, half + t]
            own_mode = own_mode + 1 if own_mode + 1 < modes else 0


@inner
def _multiply(sums: np.ndarray, row: int, waves: np.ndarray, wave: int, parts: np.ndarray) -> None:
    """Four rows of sums[row, frequency] by waves[wave, frequency, time], into the same rows of `parts`."""
    for t in range(0, waves.shape[2], 2):
        u = min(t + 1, waves.shape[2] - 1)
        a = b = c = d = p = q = r = s = floats(0)
        for f in range(waves.shape[1]):
            one, other, own = waves[wave, f, t], waves[wave, f, u], four_times(sums, row, f)
            a, p, own = multiply_add(a, own, one), multiply_add(p, own, other), four_times(sums, row + 1, f)
            b, q, own = multiply_add(b, own, one), multiply_add(q, own, other), four_times(sums, row + 2, f)
            c, r, own = multiply_add(c, own, one), multiply_add(r, own, other), four_times(sums, row + 3, f)
            d, s = multiply_add(d, own, one), multiply_add(s, own, other)
        parts[row, t], parts[row + 1, t], parts[row + 2, t], parts[row + 3, t] = a, b, c, d
        parts[row, u], parts[row + 1, u], parts[row + 2, u], parts[row + 3, u] = p, q, r, s
