"""The scans of one station, kept as spectra."""

import math
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools1, Words2
from processing.compiled import kernel
from processing.survey.scan import Scan, Stamp
from processing.traces.band import Band
from processing.traces.transform import CountTransform

MAX_SCANS = 64  # a standing vehicle fills no memory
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
        self._spectra = np.empty((MAX_SCANS, len(channels), len(band.frequency_ghz)), np.complex64)
        self._of_counts = CountTransform(band, channels) if CountTransform.suits(band, channels) else None
        self._first_cell = 0
        self._clipped = np.zeros(len(channels), bool)
        self._stamps: list[Stamp] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def belongs(self, scan: Scan) -> bool:
        count = len(self._stamps)
        return not count or (count < MAX_SCANS and self._cell(scan.stamp) == self._first_cell)

    def add(self, scan: Scan) -> None:
        spectra = self._spectra[len(self._stamps)]
        counted = scan.scale is not None and scan.stored.dtype == np.int16
        if counted and self._of_counts:
            # The layout and types of the demodulator and the bus cost no conversion.
            by_sample, scale = np.ascontiguousarray(scan.stored.T), np.array(scan.scale, np.float32)
            by_sample.setflags(write=False)  # of our own view: one compiled version, whoever owns the samples
            self._of_counts(by_sample, scale, spectra)
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                traces = np.ascontiguousarray(self._band.window(scan.traces_of(self._channels)), np.float32)
            # Counts come from a receiver, which says when it clips.
            _screen(traces.view(np.int32), self._clipped.copy() if counted else self._clipped)
            spectra[:] = self._band.spectra(traces)
        if scan.clipped is not None:
            self._clipped |= np.asarray(scan.clipped, bool)[self._channels]
        if not self._stamps:
            self._first_cell = self._cell(scan.stamp)
        self._stamps.append(scan.stamp)

    def take(self) -> Block:
        """It is then empty. The spectra are good until the next scan is added."""
        stamps, clipped = self._stamps, self._clipped
        self._stamps, self._clipped = [], np.zeros(len(clipped), bool)
        return Block(stamps, self._spectra[: len(stamps)], clipped)

    def _cell(self, stamp: Stamp) -> int:
        return math.floor((stamp.chainage_m + EDGE_M) / self._station_m)


@kernel
def _screen(bits: Words2, clipped: Bools1) -> None:
    """Silence a trace that holds a non-number, and mark channels with flat tops, as files show clipping.

    The samples come as their bits. Magnitudes order like those, and integers vectorise whatever they hold.
    """
    channels, samples = bits.shape
    for c in range(channels):
        peak = flat = np.int32(0)
        for i in range(samples):
            peak = max(peak, np.int32(bits[c, i] & 0x7FFFFFFF))
        for i in range(samples - 1):
            flat += np.int32((bits[c, i] == bits[c, i + 1]) & (bits[c, i] & 0x7FFFFFFF == peak))
        if peak >= 0x5A000000:  # 1e16 and up, infinity or NaN
            for i in range(samples):
                bits[c, i] = 0
        elif 3 <= flat < samples // 2:
            clipped[c] = True
