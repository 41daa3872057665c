"""Each spread's channels as orthonormal polynomials across the lane: their mean, their tilt, and so on.

Flat layers show only in the means, and gentle dips only in the first few degrees. So the fit models
those alone, and loses nothing.
"""

import numpy as np

from processing.arrays import Doubles1, Ints1, Singles2
from processing.compiled import dot, kernel
from processing.simd import floats, fours, multiply_add
from processing.traces.stations import Spectra, pick


class Modes:
    """In order of degree. The first are the means, one for each spread even where none of it is live."""

    def __init__(self, spread_of: np.ndarray, across_m: np.ndarray, trust: np.ndarray) -> None:
        """`trust` weighs each channel, and is 0 for one that is not live."""
        counts = np.maximum(np.bincount(spread_of, trust > 0), 1)
        self.degree, self.spread_of = np.array(np.nonzero(np.arange(counts.max())[:, None] < counts))
        self.mix = _polynomials(spread_of, across_m.astype(float), trust, self.spread_of)  # [mode, channel]
        self._transposed = self.mix.T.copy()
        self.channels = np.bincount(spread_of, trust**2)  # [spread], how many count
        self.live: np.ndarray = np.abs(self.mix).max(axis=1) > 0
        self.judged = self.up_to(1)  # a fit is judged by these; the rest hold little but clutter

    @classmethod
    def of_each(cls, spread_of: np.ndarray) -> "Modes":
        """Every channel by itself."""
        modes = cls(np.arange(len(spread_of)), np.zeros(len(spread_of)), np.ones(len(spread_of)))
        modes.spread_of = spread_of
        return modes

    def up_to(self, degree: int) -> int:
        return int(np.searchsorted(self.degree, degree, side="right"))

    def of(self, spectra: np.ndarray, count: int | None = None) -> np.ndarray:
        """The first modes [..., mode, frequency], from complex64 [..., channel, frequency]."""
        sets = spectra[None] if spectra.ndim == 2 else spectra
        found = mixed(self.mix[:count], Spectra.of(sets), 0, len(sets))
        return found[0] if spectra.ndim == 2 else found

    def adjoint(self, spectra: np.ndarray) -> np.ndarray:
        """[set, channel, frequency] from [set, mode, frequency]."""
        return mixed(self._transposed, Spectra.of(spectra), 0, len(spectra))


@kernel
def mixed(mix: Singles2, sets: Spectra, first: int, count: int) -> np.ndarray:
    """mix @ each of so many sets, where most of `mix` is zero."""
    frequencies = sets.whole.shape[2]
    used = np.empty(mix.shape, np.int64)
    counts = np.zeros(len(mix), np.int64)
    for row in range(len(mix)):
        for c in range(mix.shape[1]):
            used[row, counts[row]] = c
            counts[row] += mix[row, c] != 0
    spectra = np.empty((mix.shape[1], frequencies), np.complex64)
    result = np.empty((count, len(mix), frequencies), np.complex64)
    given, found, end = fours(spectra), fours(result), frequencies - 4
    for n in range(count):
        pick(sets, first + n, spectra)
        for row in range(len(mix)):
            for start in range(0, frequencies, 16):
                f, g = np.uint64(min(start, end)), np.uint64(min(start + 4, end))
                h, k = np.uint64(min(start + 8, end)), np.uint64(min(start + 12, end))
                p = q = r = s = floats(0)
                for i in range(counts[row]):
                    own = np.uint64(used[row, i])
                    share = floats(mix[row, own])
                    p, q = multiply_add(p, share, given[own, f]), multiply_add(q, share, given[own, g])
                    r, s = multiply_add(r, share, given[own, h]), multiply_add(s, share, given[own, k])
                found[n, row, f], found[n, row, g], found[n, row, h], found[n, row, k] = p, q, r, s
    return result


@kernel
def _polynomials(spread_of: Ints1, across_m: Doubles1, trust: Doubles1, of_mode: Ints1) -> np.ndarray:
    """Each is its spread's last one times `across_m`, less its share of all before it (Stieltjes)."""
    channels = len(trust)
    unit, mix = np.zeros((len(of_mode), channels)), np.empty((len(of_mode), channels), np.float32)
    for mode in range(len(of_mode)):
        row, spread = unit[mode], of_mode[mode]
        before = [other for other in range(mode) if of_mode[other] == spread]
        for c in range(channels):
            row[c] = unit[before[-1], c] * across_m[c] if before else trust[c] * (spread_of[c] == spread)
        # Channels that share a midpoint differ in no polynomial, so any contrast between them will do.
        for spare in range(-1, channels):
            if spare >= 0:
                for c in range(channels):
                    row[c] = c == spare and spread_of[c] == spread and trust[c] > 0
            for other in before:
                share = dot(row, unit[other])
                for c in range(channels):
                    row[c] -= share * unit[other, c]
            if dot(row, row) > 1e-10 or not before:
                break
        size = 1 / np.sqrt(dot(row, row) + 1e-300)
        for c in range(channels):
            row[c] *= size
            mix[mode, c] = row[c] * trust[c]
    return mix
