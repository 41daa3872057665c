"""Traces in 6 bits a sample: block floating point on each trace's cosine transform.

The transform gathers a pulse's energy into the radar's band, and leaves only a little noise above it. Each
block of coefficients is stored in as many bits as its greatest needs, and each trace has the finest step at
which it fits. Every frequency is kept. The transform is orthonormal, so the error is that of rounding.
docs/files.md has the layout.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from daq.storage.recording.sizes import compact_trace_bytes
from processing.compiled import kernel

BLOCK = 16  # coefficients that share a width
COARSE = 8  # the step above the chain's band, over the step within it
_MARGIN = 1.1  # on the top of that band
_MOST = 2**14 - 1  # of a count, so that its width with the sign is 15 at most
_WIDTH = np.array([count.bit_length() + (count > 0) for count in range(_MOST + 1)], np.uint8)


def pack(traces: np.ndarray, dt_ns: float, high_ghz: float) -> np.ndarray:
    """The bytes of traces [channel, sample]. Up to `high_ghz` they are kept most exactly."""
    (channels, samples), row_bytes = traces.shape, compact_trace_bytes(traces.shape[1]) - 4
    coefficients, rows = _room(channels, samples)
    coefficients[:, :samples] = fft.dct(traces.astype(np.float32, copy=False), norm="ortho")
    fine_blocks = math.ceil(min(2 * dt_ns * _MARGIN * high_ghz, 1) * samples / BLOCK)
    steps = np.zeros(channels, "<f4")
    _pack(coefficients, fine_blocks, 8 * row_bytes, _WIDTH, steps, rows.view("<u8"))
    head = np.array([fine_blocks], "<u4").view(np.uint8)
    return np.concatenate([head, steps.view(np.uint8), rows[:, :row_bytes].ravel()])


def unpack(stored: np.ndarray | memoryview, channels: int, samples: int) -> np.ndarray:
    """float32 [channel, sample]."""
    data, row_bytes = np.frombuffer(stored, np.uint8), compact_trace_bytes(samples) - 4
    coefficients, rows = _room(channels, samples)
    fine_blocks, steps = int(data[:4].view("<u4")[0]), data[4 : 4 + 4 * channels].copy().view("<f4")
    rows[:, :row_bytes] = data[4 + 4 * channels :].reshape(channels, row_bytes)
    _unpack(steps, rows.view("<u8"), fine_blocks, coefficients)
    return fft.idct(coefficients[:, :samples], norm="ortho", overwrite_x=True)


def _room(channels: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Zeros for whole blocks of coefficients, and for the bits of each trace with a word to spare."""
    coefficients = np.zeros((channels, -(-samples // BLOCK) * BLOCK), np.float32)
    return coefficients, np.zeros((channels, compact_trace_bytes(samples) // 8 * 8 + 16), np.uint8)


@kernel
def _put(words: np.ndarray, at: int, bits: int) -> None:
    """Up to 64 bits, from bit `at` on."""
    word, shift = np.uint64(at >> 6), np.uint64(at & 63)
    words[word] |= np.uint64(bits) << shift
    words[word + np.uint64(1)] |= np.uint64(bits) >> np.uint64(1) >> (np.uint64(63) - shift)


@kernel
def _get(words: np.ndarray, at: int) -> Any:
    """The 64 bits from bit `at` on. No stored bytes can make it read outside `words`."""
    word, shift = np.uint64(min(at >> 6, len(words) - 2)), np.uint64(at & 63)
    high = words[word + np.uint64(1)] << np.uint64(1) << (np.uint64(63) - shift)
    return np.int64(words[word] >> shift | high)


@kernel
def _width(peak: float, per_step: float, width_of: np.ndarray) -> Any:
    return np.int64(width_of[np.uint64(min(int(peak * per_step + 0.5), _MOST))])


@kernel
def _finest_step(peaks: np.ndarray, room_bits: int, width_of: np.ndarray) -> float:
    """Bisect between a step that is as fine as the widths allow, and one that rounds everything to 0."""
    fine, fits = peaks.max() / _MOST, 4 * peaks.max()
    for _ in range(8):
        middle, bits = math.sqrt(fine * fits), 0
        for peak in peaks:
            bits += 4 + BLOCK * _width(peak, 1 / middle, width_of)
        fine, fits = (fine, middle) if bits <= room_bits else (middle, fits)
    return fits


@kernel
def _pack(
    coefficients: np.ndarray,
    fine_blocks: int,
    room_bits: int,
    width_of: np.ndarray,
    steps: np.ndarray,
    words: np.ndarray,
) -> None:
    # Magnitudes order like their bits, and integers vectorise whatever they hold.
    blocks = coefficients.reshape(len(words), -1, BLOCK)
    as_bits, peak_bits = blocks.view(np.int32), np.empty(blocks.shape[1], np.int32)
    peaks, counts = peak_bits.view(np.float32), np.empty(BLOCK, np.int32)
    for c in range(len(words)):
        for block in range(len(peaks)):
            most = np.int32(0)
            for i in range(BLOCK):
                most = max(most, np.int32(as_bits[c, block, i] & 0x7FFFFFFF))
            peak_bits[block] = most
        if not 0x10000000 < peak_bits.max() < 0x70000000:  # silent, or it holds a non-number
            continue
        for block in range(fine_blocks, len(peaks)):
            peaks[block] /= COARSE
        step, row, at = _finest_step(peaks, room_bits, width_of), words[c], 0
        steps[c] = step
        for block in range(len(peaks)):
            width = _width(peaks[block], 1 / step, width_of)
            scale = np.float32(1 / (step if block < fine_blocks else step * COARSE))
            zero, top = np.int32(1 << width >> 1), np.int32((1 << width) - 1)
            for i in range(BLOCK):
                count: Any = np.int32(np.int32(np.rint(blocks[c, block, i] * scale)) + zero)
                counts[i] = max(min(count, top), 0)
            _put(row, at, width)
            at += 4
            for first in range(0, BLOCK, 4):
                four = 0
                for i in range(4):
                    four |= counts[first + i] << i * width
                _put(row, at, four)
                at += 4 * width


@kernel
def _unpack(steps: np.ndarray, words: np.ndarray, fine_blocks: int, coefficients: np.ndarray) -> None:
    blocks = coefficients.reshape(len(words), -1, BLOCK)
    for c in range(len(words)):
        row, at = words[c], 0
        for block in range(blocks.shape[1]):
            width = _get(row, at) & 15
            zero, top, at = 1 << width >> 1, (1 << width) - 1, at + 4
            step = np.float32(steps[c] if block < fine_blocks else steps[c] * COARSE)
            for first in range(0, BLOCK, 4):
                four, at = _get(row, at), at + 4 * width
                for i in range(4):
                    blocks[c, block, first + i] = np.float32((four >> i * width & top) - zero) * step
