"""What passes straight from a shielded transmitter to its nearest receivers.

That depends on the shields' own shape, which no small model holds, and can be the strongest signal
there. So it is fitted as any short pulse at the air wave's time, one per spread, and projected out.
"""

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.band import Band

SPREADS = 3  # further out there is too little to matter
HALF_LENGTH_PERIODS = 1.2


def pulses(band: Band, separation_m: np.ndarray, zero_ns: float, centre_ghz: float) -> np.ndarray:
    """[spread, frequency, n]: for each near spread, orthonormal spectra that span its crosstalk."""
    basis = band.short_wavelets(zero_ns, HALF_LENGTH_PERIODS / centre_ghz)
    delays = band.delay(np.hypot(*separation_m[:SPREADS].T) / LIGHT_M_PER_NS)
    return (delays[:, :, None] * basis).astype(np.complex64)


class Crosstalk:
    """The pulses on one station's weighted channels."""

    def __init__(self, pulses: np.ndarray, spread_of: np.ndarray, weight: np.ndarray) -> None:
        self._pulses, self._conjugates = pulses, pulses.conj()
        members = (np.arange(len(pulses))[:, None] == spread_of) * weight
        self._members = members / (np.linalg.norm(members, axis=1, keepdims=True) + np.float32(1e-30))

    def shares(self, spectra: np.ndarray) -> np.ndarray:
        """[n, pulse]: how much of each pulse is in each of `spectra` [n, channel, frequency]."""
        return self._of_sums(self._sums(spectra))

    def shares_of_products(self, spectra: np.ndarray, wavelets: np.ndarray) -> np.ndarray:
        """The same for `spectra` [channel, frequency] times each of `wavelets` [frequency, n]."""
        return self._of_sums(self._sums(spectra) * wavelets.T[:, None])

    def remove(self, spectra: np.ndarray) -> np.ndarray:
        """Project the pulses out of `spectra` in place, and give the shares that they had."""
        shares = self.shares(spectra)
        by_spread = shares.reshape(len(spectra), len(self._pulses), -1).transpose(1, 0, 2)
        sums = np.ascontiguousarray((by_spread @ self._pulses.transpose(0, 2, 1)).transpose(1, 0, 2))
        spectra -= (self._members.T @ sums.view(np.float32)).view(np.complex64)
        return shares

    def _sums(self, spectra: np.ndarray) -> np.ndarray:
        return (self._members @ spectra.view(np.float32)).view(np.complex64)

    def _of_sums(self, sums: np.ndarray) -> np.ndarray:
        return (sums.transpose(1, 0, 2) @ self._conjugates).transpose(1, 0, 2).reshape(len(sums), -1)
