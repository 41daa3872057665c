"""Raw samples of any periodic code to traces, by the Fourier transform. Our own code has a quicker way."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from processing.errors import ProcessingError

_WATER_LEVEL = 0.1  # of the code's mean power: a frequency that it barely sends is not amplified further


class Correlator:
    """Call it with one scan [sample, channel] of any real type to get float32 traces [channel, sample].

    The correlation is divided by the code's own power spectrum, so an echo keeps its amplitude and has no
    side lobes. An M-sequence's spectrum is flat, and for it this is the plain circular correlation.
    """

    def __init__(self, chips: Sequence[float], samples: int, keep_samples: int) -> None:
        """`samples` is a whole number for each chip."""
        code = np.zeros(samples)
        code[:: samples // len(chips)] = chips
        spectrum = fft.rfft(code)
        power = np.abs(spectrum) ** 2
        self._filter = (spectrum.conj() / np.maximum(power, _WATER_LEVEL * power.mean())).astype(np.complex64)
        self._filter[0] = 0  # a converter's offset
        self._samples, self._keep_samples = samples, keep_samples

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if samples.ndim != 2 or len(samples) != self._samples:
            raise ProcessingError(
                f"a scan has shape {samples.shape}; this code needs ({self._samples}, channels)"
            )
        spectra = fft.rfft(samples.T.astype(np.float32))
        return fft.irfft(spectra * self._filter, self._samples)[:, : self._keep_samples]
