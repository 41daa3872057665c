"""Scans gathered into stations: half a metre of road that is solved together."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from processing.compiled import kernel, squared
from processing.simd import fours, times
from processing.traces.band import Band

DEAD_AMPLITUDE = 0.2  # of the other channels at the same offset
NOISY_RATIO = 3.0  # a channel's noise over the median channel's
BREAK_SHARE, BREAK_RATIO = 0.004, 8.0  # a change between two scans: of their energy, and of the usual change


class Surface(NamedTuple):
    """The road under a raised array, as its echo alone shows it."""

    gap_mm: float
    permittivity: float


@dataclass(slots=True, eq=False)
class Station:
    """Levelled spectra of neighbouring scans. Channels that are not live hold zeros."""

    chainage_m: np.ndarray  # [scan]
    spectra: np.ndarray  # [scan, channel, frequency]
    stack: np.ndarray  # [channel, frequency], as at the station's centre
    noise: np.ndarray  # [channel], variance of one scan at one frequency
    stack_share: float  # how much of that variance is left in the stack
    clutter: np.ndarray  # [2, channel, frequency], two mixes of scans in which a smooth road cancels
    dead: np.ndarray  # [channel]
    live: np.ndarray  # [channel], neither dead nor clipped
    surface: Surface | None = None  # under a raised array
    air: np.ndarray | None = None  # [channel, frequency], the levelled air shot of an array that rings

    @property
    def clipped(self) -> np.ndarray:
        return ~(self.dead | self.live)

    @property
    def centre_m(self) -> float:
        return (self.chainage_m.item(0) + self.chainage_m.item(-1)) / 2

    def filtered(self, filters: np.ndarray) -> "Station":
        """Times complex64 filters[channel, frequency], which are too near 1 to change the noise."""
        spectra, clutter = _filtered(self.spectra, filters), _filtered(self.clutter, filters)
        stack, rest = _filtered(self.stack[None], filters)[0], (self.dead, self.live, self.surface, self.air)
        return Station(self.chainage_m, spectra, stack, self.noise, self.stack_share, clutter, *rest)

    def scaled(self, scale: float) -> "Station":
        surface = self.surface and Surface(self.surface.gap_mm * scale, self.surface.permittivity)
        return replace(self, chainage_m=self.chainage_m * scale, surface=surface)

    def without(self, echo: np.ndarray) -> "Station":
        """Less an echo [channel, frequency] that all its scans have."""
        echo = echo * self.live[:, None]
        return replace(self, spectra=self.spectra - echo, stack=self.stack - echo)

    def select(self, channels: np.ndarray) -> "Station":
        return Station(
            self.chainage_m,
            self.spectra.take(channels, axis=1),
            self.stack.take(channels, axis=0),
            self.noise[channels],
            self.stack_share,
            self.clutter.take(channels, axis=1),
            self.dead[channels],
            self.live[channels],
            self.surface,
            None if self.air is None else self.air.take(channels, axis=0),
        )


@kernel
def _filtered(spectra: np.ndarray, filters: np.ndarray) -> np.ndarray:
    filtered, count = np.empty(spectra.shape, np.complex64), filters.size
    given, factors = fours(spectra.reshape(-1, count)), fours(filters.reshape(count))
    found = fours(filtered.reshape(-1, count))
    for n in range(len(spectra)):
        for first in range(0, count, 4):
            i = np.uint64(min(first, count - 4))
            found[n, i] = times(given[n, i], factors[i])
    return filtered


@functools.lru_cache(maxsize=256)
def _stacking(position_mm: tuple[int, ...]) -> tuple[np.ndarray, float]:
    """Rows of weights on scans: their mean, then the unit polynomials of degree 2, 3 and 4, and a unit
    contrast that holds only noise. Then the first of those polynomials at the station's centre.

    With too few places along the road there are no polynomials.
    """
    count, position = len(position_mm), np.array(position_mm, float)
    position = (position - position[-1] / 2) / max(np.abs(position).max(), 1)
    weights, at_centre = np.zeros((5, count)), 0.0
    weights[0] = 1 / count
    if len(set(position_mm)) >= 5:
        polynomials, triangle = np.linalg.qr(position[:, None] ** np.arange(5))
        weights[1:4], at_centre = polynomials.T[2:], np.linalg.inv(triangle)[0, 2]
    contrast = np.array([(-1) ** i * math.comb(count - 1, i) for i in range(count)], float)
    weights[4] = contrast / np.linalg.norm(contrast)
    return weights.astype(np.float32), float(at_centre)


class Leveller:
    """Turns a buffer's spectra into stations, split where the road changes between two scans."""

    def __init__(self, band: Band, spread_of: np.ndarray, correction: np.ndarray) -> None:
        self._correction = np.ascontiguousarray(correction, np.complex64)
        self._mates = np.full((len(spread_of), np.bincount(spread_of).max() + 1), -1)  # -1 ends a row
        for row, spread in zip(self._mates, spread_of, strict=True):
            own = np.flatnonzero(spread_of == spread)
            row[: len(own)] = own
        # Noise is read from the last third of the window, where little else is left.
        count = len(band.frequency_ghz)
        taper = np.hanning(count + 2)[1:-1]
        late_ns = band.window_ns * np.linspace(0.62, 0.95, count // 3)
        self._late = (band.delay(-late_ns) * taper / np.linalg.norm(taper)).T.astype(np.complex64)
        self._late /= np.sqrt(len(late_ns), dtype=np.float32)

    def stations(self, chainage_m: np.ndarray, spectra: np.ndarray, clipped: np.ndarray) -> list[Station]:
        energy, change = np.empty(spectra.shape[:2], np.float32), np.empty((2, len(spectra)))
        _level(spectra, self._correction, energy, change)
        moved, whole = change.tolist()
        least = BREAK_RATIO * sorted(moved)[len(moved) // 2]
        breaks = [n for n in range(len(moved)) if moved[n] > max(least, BREAK_SHARE * whole[n])]
        return [
            self._station(chainage_m[a:b], spectra[a:b], energy[a:b], clipped)
            for a, b in itertools.pairwise([0, *breaks, len(spectra)])
        ]

    def _station(
        self, chainage_m: np.ndarray, spectra: np.ndarray, energy: np.ndarray, clipped: np.ndarray
    ) -> Station:
        along_m = chainage_m.tolist()
        weights, at_centre = _stacking(tuple([round((at_m - along_m[0]) * 1e3) for at_m in along_m]))
        mixed = weights @ spectra.view(np.float32).reshape(len(spectra), -1)
        curved, cubic, quartic = np.vecdot(mixed[1:4], mixed[1:4]).tolist()
        # A plain mean would dull a sloping reflector, and a parabola's centre lets twice the clutter through.
        # So the parabola counts by as much as it stands above the higher degrees: Wiener's factor.
        bend = at_centre * max(1 - (cubic + quartic) / (curved + 1e-30), 0)
        mixes = mixed.view(np.complex64).reshape(5, *spectra.shape[1:])
        stack, contrast, stack_share = mixes[0] + bend * mixes[1], mixes[4], 1 / len(spectra) + bend**2
        dead, noise = np.zeros(len(clipped), bool), power(contrast @ self._late).copy()
        _find_dead(energy, self._mates, dead)
        _find_dead(power(stack)[None].copy(), self._mates, dead)
        _pool_noise(noise, dead)
        live = ~(dead | clipped)
        if not all(live.tolist()):
            spectra[:, ~live] = stack[~live] = mixes[:, ~live] = 0
        return Station(chainage_m, spectra, stack, noise, stack_share, mixes[2:4], dead, live)


@kernel
def _level(spectra: np.ndarray, correction: np.ndarray, energy: np.ndarray, change: np.ndarray) -> None:
    """Level in place, and measure each trace's energy. `change` gets two rows, a column for each scan:
    the energy of its change from the scan before, and its own."""
    for scan in range(spectra.shape[0]):
        before, change[0, scan], change[1, scan] = max(scan - 1, 0), 0, 0
        for c in range(spectra.shape[1]):
            for f in range(spectra.shape[2]):
                spectra[scan, c, f] *= correction[c, f]
            total = moved = np.float32(0)
            for f in range(spectra.shape[2]):
                total += squared(spectra[scan, c, f])
                moved += squared(spectra[scan, c, f] - spectra[before, c, f])
            energy[scan, c] = total
            change[0, scan] += moved
            change[1, scan] += total


@kernel
def _find_dead(energy: np.ndarray, mates: np.ndarray, dead: np.ndarray) -> None:
    """Mark channels far weaker, in any row of `energy`, than at least half of their spread."""
    for c in range(len(dead)):
        count = 0
        while mates[c, count] >= 0:
            count += 1
        for row in range(len(energy)):
            louder, loud = 0, energy[row, c] * np.float32(DEAD_AMPLITUDE**-2)
            for n in range(count):
                louder += energy[row, np.uint32(mates[c, n])] > loud
            if 2 * louder >= count or energy[row, c] == 0:
                dead[c] = True


@kernel
def _pool_noise(noise: np.ndarray, dead: np.ndarray) -> None:
    """One channel's estimate is rough, so it stands alone only where it is clearly the noisier."""
    live, median = 0, np.float32(0)
    for c in range(len(dead)):
        live += not dead[c]
    for c in range(len(dead)):
        if not dead[c] and noise[c] > median:
            quieter = 0
            for other in range(len(dead)):
                quieter += (noise[other] < noise[c]) & (not dead[other])
            median = noise[c] if quieter <= live // 2 else median
    total, count = 0.0, 0
    for c in range(len(dead)):
        if not dead[c] and noise[c] <= NOISY_RATIO * median:
            total, count = total + noise[c], count + 1
    for c in range(len(dead)):
        if noise[c] <= NOISY_RATIO * median:
            noise[c] = total / max(count, 1)


def power(spectra: np.ndarray) -> np.ndarray:
    """Sum of squared moduli along the last axis."""
    return np.vecdot(spectra, spectra).real
