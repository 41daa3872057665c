"""From spectra to weighted traces: a unitary transform, which leaves noise white.

Frequencies count from the band's middle, and times from 0 both ways. The transform is then one product with
cosines and one with sines, a quarter of the plain one's cost. So a trace holds the times 0, 1, 2 and on to
half the window, then 0, -1, -2 and so on. Each half is padded to whole `simd.Floats`. The padding and the
repeats have no weight.
"""

import numpy as np
from scipy import special

from processing import simd
from processing.compiled import kernel
from processing.simd import as_floats, floats, four_times, multiply_add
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
        self._table = np.ascontiguousarray(np.array([upper.real, upper.imag]), np.float32)
        self.unweighted, self._unfiltered = used[None].astype(np.float32), np.ones((1, count), np.complex64)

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
        self,
        spectra: np.ndarray,
        weight: np.ndarray,
        filters: np.ndarray | None = None,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """[set, mode, time] from complex64 spectra[set, mode, frequency], times filters[set, frequency]
        and then float32 weight[mode, time]. Each may have one row for all, and `weight` more than are used."""
        filters = self._unfiltered if filters is None else filters
        if out is None:
            out = np.empty((max(len(spectra), len(filters)), spectra.shape[1], weight.shape[1]), np.complex64)
        _transform(spectra, filters, weight, self._table, out)
        return out

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """The way back, with no weights."""
        return traces @ self._to_frequency


@kernel
def _transform(
    spectra: np.ndarray, filters: np.ndarray, weight: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Four traces at a time. Each takes its cosines from the sums of mirrored frequencies, and its sines from
    i times their differences."""
    modes, last, pairs = out.shape[1], filters.shape[1] - 1, table.shape[1]
    count, doubled = len(out) * modes, np.empty((modes, 2 * out.shape[2]), np.float32)
    for mode in range(modes):
        for t in range(out.shape[2]):
            doubled[mode, 2 * t] = doubled[mode, 2 * t + 1] = weight[min(mode, len(weight) - 1), t]
    waves, weights, traces = as_floats(table), as_floats(doubled), as_floats(out.reshape(count, out.shape[2]))
    even, odd, half = np.zeros((4, pairs), np.complex64), np.zeros((4, pairs), np.complex64), waves.shape[2]
    for first in range(0, count, 4):
        rows = min(4, count - first)
        for row in range(rows):
            n, mode = divmod(np.uint32(first + row), np.uint32(modes))
            i, j = np.uint64(min(n, len(spectra) - 1)), np.uint64(min(n, len(filters) - 1))
            for f in range(pairs):
                mirror = np.uint64(last - f)
                low, high = spectra[i, mode, f] * filters[j, f], spectra[i, mode, mirror] * filters[j, mirror]
                even[row, f], odd[row, f] = high + low, complex(low.imag - high.imag, high.real - low.real)
        for t in range(half):
            a = b = c = d = p = q = r = s = floats(0)
            for f in range(pairs):
                cosine, sine = waves[0, f, t], waves[1, f, t]
                a, p = (
                    multiply_add(a, four_times(even, 0, f), cosine),
                    multiply_add(p, four_times(odd, 0, f), sine),
                )
                b, q = (
                    multiply_add(b, four_times(even, 1, f), cosine),
                    multiply_add(q, four_times(odd, 1, f), sine),
                )
                c, r = (
                    multiply_add(c, four_times(even, 2, f), cosine),
                    multiply_add(r, four_times(odd, 2, f), sine),
                )
                d, s = (
                    multiply_add(d, four_times(even, 3, f), cosine),
                    multiply_add(s, four_times(odd, 3, f), sine),
                )
            later, earlier, mode = (a + p, b + q, c + r, d + s), (a - p, b - q, c - r, d - s), first % modes
            for row in range(rows):
                traces[first + row, t] = later[row] * weights[mode, t]
                traces[first + row, half + t] = earlier[row] * weights[mode, half + t]
                mode = mode + 1 if mode + 1 < modes else 0
