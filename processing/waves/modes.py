"""Each spread's channels as orthonormal polynomials across the lane: their mean, their tilt, and so on.

Flat layers show only in the means, and gentle dips only in the first few degrees. So the fit models
those alone, and loses nothing.
"""

import numpy as np

from processing.compiled import kernel


class Modes:
    """In order of degree. The first are the means, one for each spread even where none of it is live."""

    def __init__(self, spread_of: np.ndarray, across_m: np.ndarray, trust: np.ndarray) -> None:
        """`trust` weighs each channel, and is 0 for one that is not live."""
        counts = np.maximum(np.bincount(spread_of, trust > 0), 1)
        self.degree, self.spread_of = np.array(np.nonzero(np.arange(counts.max())[:, None] < counts))
        self.mix = _polynomials(spread_of, across_m.astype(float), trust, self.spread_of)  # [mode, channel]
        self.channels = np.bincount(spread_of, trust**2)  # [spread], how many count
        self.live = self.mix.any(axis=1)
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
        """[..., mode, frequency] from [..., channel, frequency]."""
        return (self.mix[:count] @ spectra.view(np.float32)).view(np.complex64)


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


@kernel
def _dot(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
