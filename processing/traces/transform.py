"""The band's spectra of one scan, straight from a receiver's counts.

The band is a few dozen of an FFT's frequencies. For so few, a matrix product is quicker than the FFT, once
the symmetries of the sine and cosine about a half and a quarter of the trace have cut it to a quarter.
It gives what `Band.spectra` does.
"""

import numpy as np

from processing.arrays import Complex2, Counts2, Ints1, Singles1, Singles2, Singles3
from processing.compiled import inner, kernel
from processing.simd import WIDTH, as_floats, eight, floats, multiply_add
from processing.traces.band import WOW_BINS, Band

MOST_BINS = 128  # the product's cost grows with their number, and the FFT's does not


class CountTransform:
    """Eight neighbouring channels are taken at a time."""

    @staticmethod
    def suits(band: Band, channels: np.ndarray) -> bool:
        return band.samples % 2 == 0 and band.bins.stop <= MOST_BINS and channels.max() + 1 >= WIDTH

    def __init__(self, band: Band, channels: np.ndarray) -> None:
        """`channels` in rising order."""
        firsts: list[int] = []
        for channel in channels.tolist():
            if not firsts or channel >= firsts[-1] + WIDTH:
                firsts.append(min(channel, int(channels[-1]) + 1 - WIDTH))
        firsts += firsts[-1:] * (len(firsts) % 2)
        target = np.full(channels[-1] + 1, -1)
        target[channels] = np.arange(len(channels))

        bins, sample = np.r_[1 : 1 + WOW_BINS, band.bins], np.arange(band.samples // 4 + 1)[:, None]
        most = max(np.bincount(bins % 2))
        waves, slot = np.zeros((2, 2, len(sample), most + -most % 4), np.float32), np.empty(len(bins), int)
        # A sample that is its own mirror image would count twice.
        share = np.where((sample == 0) | (4 * sample == band.samples), 0.5, 1)
        for parity in (0, 1):
            own = bins % 2 == parity
            turns = share * np.exp(-2j * np.pi * sample * bins[own] / band.samples)
            waves[parity, ..., : own.sum()] = turns.real, turns.imag
            slot[own] = 2 * parity * waves.shape[3] + np.arange(own.sum())
        slots = (slot[:, None] + [0, waves.shape[3]]).ravel()  # of each bin's two parts among the products
        self._tables = np.array(firsts), target, waves.reshape(4, len(sample), -1), slots, band.leak
        self._window = band.first_sample, band.samples

    def __call__(self, by_sample: np.ndarray, scale: np.ndarray, spectra: np.ndarray) -> None:
        """Fill spectra[channel, frequency] from int16 by_sample[sample, channel] of the whole scan.
        A scale that is no number silences its channel."""
        _transform(by_sample, scale, *self._window, *self._tables, spectra)


@kernel
def _transform(
    by_sample: Counts2,
    scale: Singles1,
    start: int,
    samples: int,
    firsts: Ints1,
    target: Ints1,
    waves: Singles3,
    slots: Ints1,
    leak: Singles2,
    spectra: Complex2,
) -> None:
    (_, count, bins), half, found = waves.shape, samples // 2, spectra.view(np.float32)
    folded = as_floats(np.empty((4, count, len(firsts) * WIDTH), np.float32))
    for n in range(count):  # what the cosines and sines of the even bins see, then those of the odd bins
        for block in range(len(firsts)):
            c = firsts[block]
            first, second = eight(by_sample, start + n, c), eight(by_sample, start + half - n, c)
            third = eight(by_sample, start + half + n, c)
            fourth = eight(by_sample, start + (samples - n if n else 0), c)
            folded[0, n, block] = (first + fourth) + (third + second)
            folded[1, n, block] = (first - fourth) + (third - second)
            folded[2, n, block] = (first + fourth) - (third + second)
            folded[3, n, block] = (first - fourth) - (third - second)
    parts = as_floats(np.empty((4 * bins, 2 * WIDTH), np.float32))
    kept = np.empty((found.shape[1], WIDTH), np.float32)
    dewowed = as_floats(kept)
    for block in range(0, len(firsts), 2):
        for part in range(4):
            for b in range(0, bins, 4):
                _multiply(folded, part, block, waves, b, parts)
        for side in range(2):
            for i in range(len(kept)):
                value = parts[slots[2 * WOW_BINS + i], side]
                for j in range(2 * WOW_BINS):
                    value -= parts[slots[j], side] * leak[j, i]
                dewowed[i, 0] = value
            for k in range(WIDTH):
                c = firsts[block + side] + k
                row, size = target[c], scale[c] if abs(scale[c]) < 1e11 else np.float32(0)
                for i in range(len(kept) if row >= 0 else 0):
                    found[row, i] = size * kept[i, k]


@inner
def _multiply(
    folded: np.ndarray, part: int, block: int, waves: np.ndarray, first: int, parts: np.ndarray
) -> None:
    """Two blocks of channels by four bins."""
    a = b = c = d = p = q = r = s = floats(0)
    for n in range(waves.shape[1]):
        one, other, wave = folded[part, n, block], folded[part, n, block + 1], waves[part, n, first]
        a, p, wave = multiply_add(a, wave, one), multiply_add(p, wave, other), waves[part, n, first + 1]
        b, q, wave = multiply_add(b, wave, one), multiply_add(q, wave, other), waves[part, n, first + 2]
        c, r, wave = multiply_add(c, wave, one), multiply_add(r, wave, other), waves[part, n, first + 3]
        d, s = multiply_add(d, wave, one), multiply_add(s, wave, other)
    row = part * waves.shape[2] + first
    parts[row, 0], parts[row + 1, 0], parts[row + 2, 0], parts[row + 3, 0] = a, b, c, d
    parts[row, 1], parts[row + 1, 1], parts[row + 2, 1], parts[row + 3, 1] = p, q, r, s
