"""The scans of one station, kept as spectra."""

import math

import numpy as np

from processing.compiled import kernel
from processing.survey.scan import Scan, Stamp
from processing.traces.band import Band

MAX_SCANS = 64  # a standing vehicle fills no memory
EDGE_M = 0.004  # keeps scans at round chainages clear of a station's edge


class ScanBuffer:
    """Stations lie on a fixed grid of chainage, so a gap or a replay of part of a drive does not move those
    that follow. Each scan is transformed as it comes: a station's traces would not fit in cache."""

    def __init__(self, band: Band, channels: np.ndarray, station_m: float) -> None:
        self._band, self._channels, self._station_m = band, channels, station_m
        self._traces = np.empty((band.samples, len(channels)), np.float32)
        self._unscaled = np.ones(len(channels), np.float32)
        # Channels that come as whole groups of neighbours are copied a group at a time.
        self._group = next(n for n in (8, 4, 2, 1) if _in_groups(channels, n))
        self._groups = channels[:: self._group] // self._group
        self._spectra = np.empty((MAX_SCANS, len(channels), len(band.frequency_ghz)), np.complex64)
        self._clipped = np.zeros(len(channels), bool)
        self._stamps: list[Stamp] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def belongs(self, scan: Scan) -> bool:
        stamps = self._stamps
        return not stamps or (len(stamps) < MAX_SCANS and self._cell(scan.stamp) == self._cell(stamps[0]))

    def add(self, scan: Scan) -> None:
        # The layout and types of the demodulator and the bus cost no conversion; a file's do.
        kind = np.int16 if scan.stored.dtype == np.int16 else np.float32
        by_sample = np.ascontiguousarray(self._band.window(scan.stored).T, kind)
        group = np.dtype((np.void, self._group * by_sample.itemsize))
        groups = by_sample[:, : (self._groups[-1] + 1) * self._group].view(group)
        scale = self._unscaled if scan.scale is None else scan.scale[self._channels].astype(np.float32)
        _scale(groups.take(self._groups, axis=1).view(kind), scale, self._traces)
        _screen(self._traces.view(np.int32), self._clipped)
        self._band.spectra(self._traces.T, out=self._spectra[len(self._stamps)])
        if scan.clipped is not None:
            self._clipped |= np.asarray(scan.clipped, bool)[self._channels]
        self._stamps.append(scan.stamp)

    def take(self) -> tuple[list[Stamp], np.ndarray, np.ndarray]:
        """The stamps, the spectra [scan, channel, frequency] and which channels clipped; then it is empty."""
        stamps, clipped = self._stamps, self._clipped
        self._stamps, self._clipped = [], np.zeros(len(clipped), bool)
        return stamps, self._spectra[: len(stamps)].copy(), clipped

    def _cell(self, stamp: Stamp) -> int:
        return math.floor((stamp.chainage_m + EDGE_M) / self._station_m)


def _in_groups(channels: np.ndarray, size: int) -> bool:
    return np.array_equal(channels, (channels[::size, None] // size * size + np.arange(size)).ravel())


@kernel
def _scale(stored: np.ndarray, scale: np.ndarray, traces: np.ndarray) -> None:
    for i in range(len(traces)):
        for c in range(len(scale)):
            traces[i, c] = scale[c] * np.float32(stored[i, c])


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
