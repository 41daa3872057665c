"""Scans gathered into stations: half a metre of road that is solved together."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from processing.compiled import kernel
from processing.survey.scan import Scan, Stamp
from processing.traces.band import Band

MAX_SCANS = 64  # a standing vehicle fills no memory
EDGE_M = 0.004  # keeps scans at round chainages clear of a station's edge
DEAD_AMPLITUDE = 0.2  # of the other channels at the same offset
BREAK_SHARE, BREAK_RATIO = 0.004, 8.0  # a change between two scans: of their energy, and of the usual change


@dataclass(frozen=True, eq=False)
class Station:
    """Levelled spectra of neighbouring scans. Channels that are not live hold zeros."""

    chainage_m: np.ndarray  # [scan]
    spectra: np.ndarray  # [scan, channel, frequency]
    stack: np.ndarray  # [channel, frequency], as at the station's centre
    noise: np.ndarray  # [channel], variance of one scan at one frequency
    stack_share: float  # how much of that variance is left in the stack
    dead: np.ndarray  # [channel]
    clipped: np.ndarray  # [channel]

    @functools.cached_property
    def live(self) -> np.ndarray:
        return ~(self.dead | self.clipped)

    @functools.cached_property
    def centre_m(self) -> float:
        return float(self.chainage_m[0] + self.chainage_m[-1]) / 2

    def select(self, channels: np.ndarray) -> "Station":
        """`channels` in rising order. Neighbours cost no copy."""
        first, last = int(channels[0]), int(channels[-1])
        own = slice(first, last + 1) if last - first + 1 == len(channels) else channels
        return Station(
            self.chainage_m,
            self.spectra[:, own],
            self.stack[own],
            self.noise[own],
            self.stack_share,
            self.dead[own],
            self.clipped[own],
        )


class ScanBuffer:
    """Holds the scans of one station. Stations lie on a fixed grid of chainage, so a gap or a
    replay of part of a drive does not move those that follow."""

    def __init__(self, band: Band, channels: np.ndarray, station_m: float) -> None:
        self._band, self._channels, self._station_m = band, channels, station_m
        self._traces = np.empty((MAX_SCANS, len(channels), band.samples), np.float32)
        self._clipped = np.zeros(len(channels), bool)
        self._stamps: list[Stamp] = []

    def __len__(self) -> int:
        return len(self._stamps)

    def belongs(self, scan: Scan) -> bool:
        if not self._stamps:
            return True
        return len(self) < MAX_SCANS and self._cell(scan.stamp) == self._cell(self._stamps[0])

    def add(self, scan: Scan) -> None:
        # The demodulator's own layout and type cost no copy here; a file's do.
        by_sample = np.ascontiguousarray(self._band.window(scan.traces).T, np.float32).view()
        by_sample.flags.writeable = False
        _pick(by_sample, self._channels, self._traces[len(self)])
        if scan.clipped is not None:
            self._clipped |= np.asarray(scan.clipped, bool)[self._channels]
        self._stamps.append(scan.stamp)

    def take(self) -> tuple[list[Stamp], np.ndarray, np.ndarray]:
        """The stamps, the spectra [scan, channel, frequency] and which channels clipped; then it is empty."""
        stamps, traces, clipped = self._stamps, self._traces[: len(self)], self._clipped
        self._stamps, self._clipped = [], np.zeros_like(clipped)
        _screen(traces, clipped)
        return stamps, self._band.spectra(traces), clipped

    def _cell(self, stamp: Stamp) -> int:
        return math.floor((stamp.chainage_m + EDGE_M) / self._station_m)


@kernel
def _pick(by_sample: np.ndarray, channels: np.ndarray, traces: np.ndarray) -> None:
    for first in range(0, len(by_sample), 16):  # in blocks, so that both arrays stay in cache
        block = by_sample[first : first + 16]
        for c in range(len(channels)):
            channel, trace = np.uint32(channels[c]), traces[c, first:]
            for i in range(len(block)):
                trace[i] = block[i, channel]


@kernel
def _screen(traces: np.ndarray, clipped: np.ndarray) -> None:
    """Silence a trace that holds a non-number, and mark channels with flat tops, as files show clipping."""
    for scan in range(traces.shape[0]):
        for channel in range(traces.shape[1]):
            trace = traces[scan, channel]
            # Magnitudes order like their bits, and whole numbers vectorise whatever they hold.
            bits, peak, flat = trace.view(np.int32), np.int32(0), np.int32(0)
            for i in range(len(bits)):
                peak = max(peak, np.int32(bits[i] & 0x7FFFFFFF))
            for i in range(len(bits) - 1):
                flat += np.int32((bits[i] == bits[i + 1]) & (bits[i] & 0x7FFFFFFF == peak))
            if peak >= 0x5A000000:  # 1e16 and up, infinity or NaN
                trace[:] = 0
            elif 3 <= flat < len(bits) // 2:
                clipped[channel] = True


@kernel
def _level(spectra: np.ndarray, correction: np.ndarray, energy: np.ndarray, change: np.ndarray) -> None:
    """Level in place, and measure each trace's energy and that of its change from the scan before."""
    for scan in range(spectra.shape[0]):
        before = spectra[max(scan - 1, 0)]
        for c in range(spectra.shape[1]):
            for f in range(spectra.shape[2]):
                spectra[scan, c, f] *= correction[c, f]
            now, then = spectra[scan, c].view(np.float32), before[c].view(np.float32)
            total = moved = np.float32(0)
            for i in range(len(now)):
                total += now[i] * now[i]
                moved += (now[i] - then[i]) * (now[i] - then[i])
            energy[scan, c], change[scan, c] = total, moved


@kernel
def _faint(energy: np.ndarray, spread_of: np.ndarray, dead: np.ndarray) -> None:
    """Mark channels far weaker, in any row of `energy`, than at least half of their spread."""
    for c in range(energy.shape[1]):
        for row in range(energy.shape[0]):
            mates = louder = 0
            for other in range(energy.shape[1]):
                mate = spread_of[other] == spread_of[c]
                mates += mate
                louder += mate & (energy[row, other] * DEAD_AMPLITUDE**2 > energy[row, c])
            if 2 * louder >= mates or energy[row, c] == 0:
                dead[c] = True


@functools.lru_cache(maxsize=256)
def _stacking(position_mm: tuple[int, ...]) -> np.ndarray:
    """Two rows of weights on scans: the value at the centre, and a unit contrast that holds only noise.

    A plain mean would dull a sloping reflector, so the first is a parabola's where there are enough scans.
    """
    count, position = len(position_mm), np.array(position_mm, float)
    position = (position - position[-1] / 2) / max(np.abs(position).max(), 1)
    degree = 2 if len(set(position_mm)) >= 5 else 0
    centre = np.linalg.pinv(position[:, None] ** np.arange(degree + 1))[0]
    contrast = np.array([(-1) ** i * math.comb(count - 1, i) for i in range(count)], float)
    return np.array([centre, contrast / np.linalg.norm(contrast)], np.float32)


class Leveller:
    """Turns a buffer's spectra into stations, split where the road changes between two scans."""

    def __init__(self, band: Band, spread_of: np.ndarray, correction: np.ndarray) -> None:
        self._spread_of, self._correction = spread_of, np.ascontiguousarray(correction, np.complex64)
        # Noise is read from the last third of the window, where little else is left.
        count = len(band.frequency_ghz)
        taper = np.hanning(count + 2)[1:-1]
        late_ns = band.window_ns * np.linspace(0.62, 0.95, count // 3)
        self._late = (band.delay(-late_ns) * taper / np.linalg.norm(taper)).T.astype(np.complex64)
        self._late /= np.sqrt(len(late_ns), dtype=np.float32)

    def stations(self, chainage_m: np.ndarray, spectra: np.ndarray, clipped: np.ndarray) -> list[Station]:
        energy, change = np.empty((2, *spectra.shape[:2]), np.float32)
        _level(spectra, self._correction, energy, change)
        change = change.sum(axis=1)
        usual = np.sort(change)[len(change) // 2]
        breaks = np.flatnonzero(change > np.maximum(BREAK_RATIO * usual, BREAK_SHARE * energy.sum(axis=1)))
        edges = [0, *breaks.tolist(), len(spectra)]
        return [
            self._station(chainage_m[a:b], spectra[a:b], energy[a:b], clipped)
            for a, b in itertools.pairwise(edges)
        ]

    def _station(
        self, chainage_m: np.ndarray, spectra: np.ndarray, energy: np.ndarray, clipped: np.ndarray
    ) -> Station:
        weights = _stacking(tuple(np.rint((chainage_m - chainage_m[0]) * 1e3).astype(int).tolist()))
        mixed = weights @ spectra.view(np.float32).reshape(len(spectra), -1)
        stack, contrast = mixed.view(np.complex64).reshape(2, *spectra.shape[1:])
        dead = np.zeros_like(clipped)
        _faint(energy, self._spread_of, dead)
        _faint(power(stack)[None], self._spread_of, dead)
        noise = power(contrast @ self._late)
        # One channel's estimate is rough, so it stands alone only where it is clearly the noisier.
        quiet = noise[~dead]
        typical = 3 * float(np.sort(quiet)[len(quiet) // 2]) if len(quiet) else 0.0
        noise[noise <= typical] = quiet[quiet <= typical].mean() if len(quiet) else 0
        if (out := dead | clipped).any():
            spectra[:, out] = stack[out] = 0
        return Station(
            chainage_m, spectra, stack, noise, float(weights[0] @ weights[0]), dead, clipped & ~dead
        )


def power(spectra: np.ndarray) -> np.ndarray:
    """Sum of squared moduli along the last axis."""
    return np.vecdot(spectra, spectra).real
