"""The wavelets that the fit may choose from, and when they should peak.

On the ground an antenna sends a longer pulse than in the air, but it cannot send it sooner.
"""

import numpy as np

from processing.traces.band import Band
from processing.traces.levelling import Levelling

BEFORE_PERIODS, AFTER_PERIODS = 1.2, 1.5  # of time zero
# On the ground, the peak of six antenna designs came 0 to 0.25 periods later than in the air.
LATER_PERIODS, LATER_SD_PERIODS = 0.1, 0.12
AIR_WAVE_SD_PERIODS = 0.3  # where time zero is read from the air wave, for want of an air shot

# Shields ring against each other in the air, and on the road some of that is left: the air shot through a
# filter with these lags, which is solved for beside the wavelet.
RINGING_PERIODS = np.arange(-1, 6) * 0.45


class Wavelets:
    def __init__(self, band: Band, levelling: Levelling, centre_ghz: float) -> None:
        middle_ns = levelling.zero_ns + (AFTER_PERIODS - BEFORE_PERIODS) / 2 / centre_ghz
        short = band.short_wavelets(middle_ns, (AFTER_PERIODS + BEFORE_PERIODS) / 2 / centre_ghz)
        # Bare antennas ring on the ground as they did in the air. A shielded array rings far less.
        tail = levelling.wavelet - short @ (short.conj().T @ levelling.wavelet)
        if not levelling.shielding and np.linalg.norm(tail) > 1e-3 * np.linalg.norm(levelling.wavelet):
            short = np.column_stack([short, tail / np.linalg.norm(tail)])
        self.basis = np.ascontiguousarray(short.T, np.complex64)  # [n, frequency]
        self.ringing_lags = band.delay(RINGING_PERIODS / centre_ghz).astype(np.complex64)
        periods = np.linspace(-1.5, 1.5, 25)
        self._pulse = band.delay(-(levelling.zero_ns + periods / centre_ghz)) * band.frequency_ghz
        self._sds = (periods - LATER_PERIODS) / (
            LATER_SD_PERIODS if levelling.in_air else AIR_WAVE_SD_PERIODS
        )

    def lateness(self, wavelet: np.ndarray) -> float:
        """Of the radiated pulse's peak, in deviations from what is expected."""
        weight = np.abs(self._pulse @ wavelet) ** 2
        weight = (weight / (weight.max() + 1e-300)) ** 4
        return float(weight @ self._sds / (weight.sum() + 1e-300))
