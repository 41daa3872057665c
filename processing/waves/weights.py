"""How much each sample counts: one over the deviation of noise, clutter and model error together.

Clutter grows with offset, and the model is worst in the direct waves, so the weights are over spread and
time. The transform to time is unitary, which leaves noise white. Clutter is measured for each spread but
not for each time: it follows the signal, and weights that do so pull every reflection towards zero.
"""

import numpy as np
from scipy import special

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.band import WAVELET_PERIODS, Band
from processing.waves import criteria
from processing.waves.modes import Modes

# Neighbouring scans see the same stones, so a stack keeps this much more clutter than its high degrees show.
CLUTTER_CORRELATION = 2.0


class Timing:
    """What the weights need of one place that stays the same from station to station."""

    def __init__(self, band: Band, offset_m: np.ndarray, zero_ns: float, centre_ghz: float) -> None:
        count = len(band.frequency_ghz)
        time_ns = np.arange(count) * band.window_ns / count
        self.to_time = (band.delay(-time_ns).T / np.sqrt(count)).astype(np.complex64)  # [frequency, time]
        # From the air wave, in periods. The window is a circle, which is cut before the wavelet starts.
        lead = 2 * WAVELET_PERIODS
        periods = ((time_ns - zero_ns) * centre_ghz + lead) % (band.window_ns * centre_ghz) - lead
        air = offset_m[:, None] / LIGHT_M_PER_NS * centre_ghz
        reflected = special.expit(4 * (periods - criteria.DIRECT_INDEX * air - 0.5))
        arrived = special.expit(4 * (periods - air + WAVELET_PERIODS))
        early, direct, late = 1 / np.array(
            [criteria.EARLY_ERROR, criteria.DIRECT_ERROR, criteria.REFLECTION_ERROR]
        )
        self.model_error = 1 / (
            early + (direct - early) * arrived + (late - direct) * reflected
        )  # [spread, time]

    def of(self, spectra: np.ndarray) -> np.ndarray:
        """[..., time] from [..., frequency]."""
        return (spectra.reshape(-1, spectra.shape[-1]) @ self.to_time).reshape(spectra.shape)


def weights(
    timing: Timing, modes: Modes, stack: np.ndarray, clutter: np.ndarray, noise: float, stack_share: float
) -> tuple[np.ndarray, float]:
    """The weights [spread, time], and one scan's clutter over its signal, in energy.

    `stack` is [mode, time] and `clutter` [mix, mode, time]. `noise` is one scan's variance.
    """
    members = (np.arange(len(modes.channels))[:, None] == modes.spread_of) * modes.live
    members = members / np.maximum(members.sum(axis=1, keepdims=True), 1)
    signal, scattered = members @ np.abs(stack) ** 2, members @ (np.abs(clutter) ** 2).mean(axis=0)
    trusted = (criteria.REFLECTION_ERROR / timing.model_error) ** 2
    level = (signal * trusted).mean(axis=1)
    scattered = CLUTTER_CORRELATION * np.maximum(((scattered - noise) * trusted).mean(axis=1), 0)
    # All channels of a spread share the antennas' error, and part of the ground's.
    error = criteria.REFLECTION_ERROR**2 * level * np.sqrt(modes.channels) + scattered * stack_share
    variance = noise * stack_share + error[:, None] / trusted
    weight = (modes.channels > 0)[:, None] / np.sqrt(variance + 1e-30)
    shares = modes.channels * level * (weight**2).max(axis=1)
    return weight.astype(np.float32), float(shares @ (scattered / (level + 1e-30)) / (shares.sum() + 1e-30))
