"""Each spread's channels as orthonormal polynomials across the lane: their mean, their tilt, and so on.

Flat layers show only in the means, and gentle dips only in the first few degrees. So the fit models
those alone, and loses nothing.
"""

import numpy as np


class Modes:
    """In order of degree. The first are the means, one for each spread even where none of it is live."""

    def __init__(self, spread_of: np.ndarray, across_m: np.ndarray, trust: np.ndarray) -> None:
        """`trust` weighs each channel, and is 0 for one that is not live."""
        rows = []
        for spread in range(spread_of.max() + 1):
            own = np.flatnonzero((spread_of == spread) & (trust > 0))
            mix = np.zeros((max(len(own), 1), len(trust)))
            if len(own):
                powers = np.polynomial.legendre.legvander(across_m[own], len(own) - 1)
                mix[:, own] = np.linalg.qr(powers * trust[own, None])[0].T * trust[own]
            rows += [(degree, spread, row) for degree, row in enumerate(mix)]
        degrees, spreads, mixes = zip(*sorted(rows, key=lambda row: row[:2]), strict=True)
        self.mix = np.array(mixes, np.float32)  # [mode, channel]
        self.spread_of, self._degree = np.array(spreads), np.array(degrees)
        self.channels = np.bincount(spread_of, trust**2)  # [spread], how many count
        self.live = self.mix.any(axis=1)
        self.judged = self.up_to(1)  # a fit is judged by these; the rest hold little but clutter

    @classmethod
    def of_each(cls, spread_of: np.ndarray) -> "Modes":
        """Every channel by itself."""
        modes = cls(np.arange(len(spread_of)), np.zeros(len(spread_of)), np.ones(len(spread_of)))
        modes.mix, modes.spread_of = np.abs(modes.mix), spread_of
        return modes

    def up_to(self, degree: int) -> int:
        return int(np.searchsorted(self._degree, degree, side="right"))

    def of(self, spectra: np.ndarray, count: int | None = None) -> np.ndarray:
        """[..., mode, frequency] from [..., channel, frequency]."""
        return (self.mix[:count] @ spectra.view(np.float32)).view(np.complex64)
