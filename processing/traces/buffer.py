"""The scans of one station, kept as spectra."""

import math
from typing import NamedTuple

import numpy as np

from processing.compiled import kernel
from processing.survey.scan import Scan, Stamp
from processing.traces.band import Band

MAX_SCANS = 64  # a standing vehicle fills no memory
BATCH = 4  # scans transformed in one call; more would not fit in cache
EDGE_M = 0.004  # keeps scans at round chainages clear of a station's edge


class Block(NamedTuple):
    """The scans of one stretch of the grid, not yet levelled."""

    stamps: list[Stamp]
    spectra: np.ndarray  # [scan, channel, frequency]
    clipped: np.ndarray  # [channel], in any of the scans


class ScanBuffer:
    """Stations lie on a fixed grid of chainage, so a gap or a replay of part of a drive does not move those
    that follow."""

    def __init__(self, band: Band, channels: np.ndarray, station_m: float) -> None:
        self._band, self._channels, self._station_m = band, channels, station_m
        self._traces = np.empty((BATCH, band.samples, len(channels)), np.float32)
        self._spectra = np.empty((MAX_SCANS, len(channels), len(band.frequency_ghz)), np.complex64)
        self._unscaled = np.ones(channels.max() + 1, np.float32)
        # Neighbouring channels are copied together: each run's first, where that goes, and its length.
        starts = np.flatnonzero(np.diff(channels, prepend=-2) != 1)
        self._runs = np.array([channels[starts], starts, np.diff(starts, append=len(channels))], np.uint64)
        self._clipped = np.zeros(len(channels), bool)
        self._stamps: list[Stamp] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def belongs(self, scan: Scan) -> bool:
        stamps = self._stamps
        return not stamps or (len(stamps) < MAX_SCANS and self._cell(scan.stamp) == self._cell(stamps[0]))

    def add(self, scan: Scan) -> None:
        # The layout and types of the demodulator and the bus cost no conversion; a file's do.
        counted = scan.scale is not None and scan.stored.dtype == np.int16
        stored = self._band.window(scan.stored if counted else scan.traces).T
        by_sample = np.ascontiguousarray(stored, np.int16 if counted else np.float32)
        by_sample.setflags(write=False)  # of our own view: one compiled version, whoever owns the samples
        scale = np.array(scan.scale, np.float32) if counted else self._unscaled
        traces = self._traces[len(self._stamps) % BATCH]
        _pick(by_sample, scale, self._runs, traces)
        if not counted:  # counts come from a receiver, which says when it clips
            _screen(traces.view(np.int32), self._clipped)
        if scan.clipped is not None:
            self._clipped |= np.asarray(scan.clipped, bool)[self._channels]
        self._stamps.append(scan.stamp)
        if len(self._stamps) % BATCH == 0:
            self._transform(BATCH)

    def take(self) -> Block:
        """It is then empty."""
        if rest := len(self._stamps) % BATCH:
            self._transform(rest)
        stamps, clipped = self._stamps, self._clipped
        self._stamps, self._clipped = [], np.zeros(len(clipped), bool)
        return Block(stamps, self._spectra[: len(stamps)].copy(), clipped)

    def _transform(self, last: int) -> None:
        end = len(self._stamps)
        self._band.spectra(self._traces[:last].transpose(0, 2, 1), out=self._spectra[end - last : end])

    def _cell(self, stamp: Stamp) -> int:
        return math.floor((stamp.chainage_m + EDGE_M) / self._station_m)


@kernel
def _pick(by_sample: np.ndarray, scale: np.ndarray, runs: np.ndarray, traces: np.ndarray) -> None:
    """A scale that is no number silences its channel."""
    for c in range(len(scale)):
        scale[c] = scale[c] if abs(scale[c]) < 1e11 else 0
    for first in range(0, len(traces), 32):  # in blocks, so that the samples stay in cache
        for run in range(runs.shape[1]):
            source, target, count = runs[0, run], runs[1, run], runs[2, run]
            for i in range(np.uint64(first), np.uint64(min(first + 32, len(traces)))):
                for c in range(count):
                    traces[i, target + c] = scale[source + c] * np.float32(by_sample[i, source + c])


@kernel
def _screen(bits: np.ndarray, clipped: np.ndarray) -> None:
    """Silence a trace that holds a non-number, and mark channels with flat tops, as files show clipping.

    The samples come as their bits. Magnitudes order like those, and integers vectorise whatever they hold.
    """
    samples, channels = bits.shape
    peak, flat = np.empty(channels, np.int32), np.empty(channels, np.int32)
    for c in range(channels):
        peak[c] = flat[c] = 0
    for i in range(samples):
        for c in range(channels):
            peak[c] = max(peak[c], np.int32(bits[i, c] & 0x7FFFFFFF))
    for i in range(samples - 1):
        for c in range(channels):
            flat[c] += np.int32((bits[i, c] == bits[i + 1, c]) & (bits[i, c] & 0x7FFFFFFF == peak[c]))
    for c in range(channels):
        if peak[c] >= 0x5A000000:  # 1e16 and up, infinity or NaN
            for i in range(samples):
                bits[i, c] = 0
        elif 3 <= flat[c] < samples // 2:
            clipped[c] = True
