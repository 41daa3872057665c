"""The lowest frequencies of many real traces at once.

The band is a few dozen of an FFT's frequencies. For so few, a matrix product is quicker than the FFT, once
the symmetries of the sine and cosine about a half and a quarter of the trace have cut it to a quarter.
"""

import numpy as np
from scipy import fft

from processing.compiled import kernel

MOST_BINS = 128  # the product's cost grows with their number, and the FFT's does not


class LowBins:
    """Call it with float32 traces [scan, sample, channel] for at least the first `bins` of their rfft,
    [scan, channel, bin]."""

    def __init__(self, samples: int, bins: int) -> None:
        self._matrices = None
        if samples % 2 == 0 and bins <= MOST_BINS:
            sample = np.arange(samples // 4 + 1)[:, None]
            # A sample that is its own mirror image would count twice.
            share = np.where((sample == 0) | (4 * sample == samples), 0.5, 1)
            even, odd = (
                share * np.exp(-2j * np.pi * sample * np.arange(first, bins + first, 2) / samples)
                for first in (0, 1)
            )
            self._matrices = np.array([even.real, even.imag, odd.real, odd.imag], np.float32)

    def __call__(self, traces: np.ndarray) -> np.ndarray:
        if self._matrices is None:
            return np.ascontiguousarray(fft.rfft(traces.transpose(0, 2, 1)))
        scans, _, channels = traces.shape
        folded = np.empty((4, self._matrices.shape[1], scans, channels), np.float32)
        _fold(traces, folded)
        parts = folded.reshape(4, -1, scans * channels).transpose(0, 2, 1) @ self._matrices
        pairs = np.empty(parts.size, np.float32)
        _interleave(parts.reshape(4, -1), pairs)
        return pairs.view(np.complex64).reshape(scans, channels, -1)


@kernel
def _fold(traces: np.ndarray, folded: np.ndarray) -> None:
    """The parts of the traces that the cosines and sines of the even bins see, then those of the odd bins."""
    half = traces.shape[1] // 2
    for scan in range(len(traces)):
        for n in range(folded.shape[1]):
            for c in range(traces.shape[2]):
                first, second = traces[scan, n, c], traces[scan, half - n, c]
                third, fourth = traces[scan, half + n, c], traces[scan, -n, c]
                folded[0, n, scan, c] = (first + fourth) + (third + second)
                folded[1, n, scan, c] = (first - fourth) + (third - second)
                folded[2, n, scan, c] = (first + fourth) - (third + second)
                folded[3, n, scan, c] = (first - fourth) - (third - second)


@kernel
def _interleave(parts: np.ndarray, out: np.ndarray) -> None:
    for i in range(parts.shape[1]):
        for part in range(4):
            out[4 * i + part] = parts[part, i]
