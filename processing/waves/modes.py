"""Each spread's channels as orthonormal polynomials across the lane: their mean, their tilt, and so on.

Flat layers show only in the means, and gentle dips only in the first few degrees. So the fit models
those alone, and loses nothing.
"""

import numpy as np

from processing.compiled import inner, kernel
from processing.simd import floats, fours, multiply_add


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
        if spectra.ndim == 2:
            return _mixed(self.mix[:count], spectra[None])[0]
        return _mixed(self.mix[:count], spectra)

    def adjoint(self, spectra: np.ndarray) -> np.ndarray:
        """[set, channel, frequency] from [set, mode, frequency]."""
        return _mixed(self._transposed, spectra)


@kernel
def _mixed(mix: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """mix @ spectra, where most of `mix` is zero."""
    frequencies, used = spectra.shape[2], np.empty(mix.shape[1], np.uint64)
    mixed = np.empty((len(spectra), len(mix), frequencies), np.complex64)
    given, found = fours(spectra), fours(mixed)
    for row in range(len(mix)):
        count = 0
        for c in range(mix.shape[1]):
            used[count] = c
            count += mix[row, c] != 0
        for n in range(len(spectra)):
            for first in range(0, frequencies, 8):
                f, g = np.uint64(min(first, frequencies - 4)), np.uint64(min(first + 4, frequencies - 4))
                one = other = floats(0)
                for i in range(count):
                    one = multiply_add(one, mix[row, used[i]], given[n, used[i], f])
                    other = multiply_add(other, mix[row, used[i]], given[n, used[i], g])
                found[n, row, f], found[n, row, g] = one, other
    return mixed


@kernel
def _polynomials(
    spread_of: np.ndarray, across_m: np.ndarray, trust: np.ndarray, of_mode: np.ndarray
) -> np.ndarray:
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
                share = _dot(row, unit[other])
                for c in range(channels):
                    row[c] -= share * unit[other, c]
            if _dot(row, row) > 1e-10 or not before:
                break
        size = 1 / np.sqrt(_dot(row, row) + 1e-300)
        for c in range(channels):
            row[c] *= size
            mix[mode, c] = row[c] * trust[c]
    return mix


@inner
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
