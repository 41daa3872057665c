"""Scans gathered into stations: half a metre of road that is solved together."""

import functools
import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools1, Complex2, Complex3, Ints1, Ints2, Singles1, Singles2
from processing.compiled import dot, kernel, squared
from processing.simd import floats, fours, multiply_add, times, totals
from processing.traces.band import Band

DEAD_AMPLITUDE = 0.2  # of the other channels at the same offset
NOISY_RATIO = 3.0  # a channel's noise over the median channel's
BREAK_SHARE, BREAK_RATIO = 0.004, 8.0  # a change between two scans: of their energy, and of the usual change

# A station's sets: the stack, as at its centre; two mixes of scans in which a smooth road cancels; each scan.
STACK, CLUTTER, SCANS = 0, 1, 3
LEAST_POSITIONS = 5  # along the road, for a station's scans to tell clutter from a smooth road
_NO_FILTERS = np.empty((0, 0), np.complex64)


class Surface(NamedTuple):
    """The road under a raised array, as its echo alone shows it."""

    gap_mm: float
    permittivity: float


class Spectra(NamedTuple):
    """Sets of spectra. They are large, so channels are picked out and filtered only as each set is used."""

    whole: Complex3  # [set, any channel, frequency]
    channels: Ints1  # those that are meant
    filters: Complex2  # [channel, frequency], or no rows for none

    @classmethod
    def of(cls, whole: np.ndarray) -> "Spectra":
        return cls(whole, np.arange(whole.shape[1]), _NO_FILTERS)


@kernel
def pick(sets: Spectra, n: int, spectra: Complex2) -> None:
    """Fill spectra[channel, frequency] with one set."""
    given, factors, found, end = fours(sets.whole), fours(sets.filters), fours(spectra), spectra.shape[1] - 4
    for c in range(len(spectra)):
        own = sets.channels[c]
        for first in range(0, spectra.shape[1], 4):
            f = np.uint64(min(first, end))
            found[c, f] = times(given[n, own, f], factors[c, f]) if len(sets.filters) else given[n, own, f]


@dataclass(eq=False)
class Station:
    """Levelled spectra of neighbouring scans. Channels that are not live hold zeros."""

    chainage_m: np.ndarray  # [scan]
    sets: Spectra  # STACK, CLUTTER and SCANS
    noise: np.ndarray  # [channel], variance of one scan at one frequency
    stack_share: float  # how much of that variance is left in the stack
    dead: np.ndarray  # [channel]
    live: np.ndarray  # [channel], neither dead nor clipped
    surface: Surface | None = None  # under a raised array
    air: np.ndarray | None = None  # [channel, frequency], the levelled air shot of an array that rings

    @functools.cached_property
    def stack(self) -> np.ndarray:
        """[channel, frequency]."""
        stack = np.empty((len(self.live), self.sets.whole.shape[2]), np.complex64)
        pick(self.sets, STACK, stack)
        return stack

    @property
    def spectra(self) -> np.ndarray:
        """[scan, channel, frequency]."""
        return self._picked()[SCANS:]

    @property
    def clipped(self) -> np.ndarray:
        return ~(self.dead | self.live)

    @property
    def is_short(self) -> bool:
        """Too short to measure clutter."""
        return len(self.chainage_m) < LEAST_POSITIONS

    @property
    def centre_m(self) -> float:
        return (self.chainage_m.item(0) + self.chainage_m.item(-1)) / 2

    def filtered(self, filters: np.ndarray) -> "Station":
        """Times complex64 filters[channel, frequency], which are too near 1 to change the noise."""
        whole, channels, before = self.sets
        sets = Spectra(whole, channels, filters * before if len(before) else filters)
        rest = self.dead, self.live, self.surface, self.air
        return Station(self.chainage_m, sets, self.noise, self.stack_share, *rest)

    def scaled(self, scale: float) -> "Station":
        surface = self.surface and Surface(self.surface.gap_mm * scale, self.surface.permittivity)
        return replace(self, chainage_m=self.chainage_m * scale, surface=surface)

    def without(self, echo: np.ndarray) -> "Station":
        """Less an echo [channel, frequency] that all its scans have."""
        sets, echo = self._picked(), echo * self.live[:, None]
        sets[STACK] -= echo
        sets[SCANS:] -= echo
        return replace(self, sets=Spectra.of(sets))

    def select(self, channels: np.ndarray) -> "Station":
        whole, own, filters = self.sets
        return Station(
            self.chainage_m,
            Spectra(whole, own[channels], filters[channels] if len(filters) else filters),
            self.noise[channels],
            self.stack_share,
            self.dead[channels],
            self.live[channels],
            self.surface,
            None if self.air is None else self.air.take(channels, axis=0),
        )

    def _picked(self) -> np.ndarray:
        whole, channels, filters = self.sets
        return whole.take(channels, axis=1) * filters if len(filters) else whole.take(channels, axis=1)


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
    if len(set(position_mm)) >= LEAST_POSITIONS:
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
        sets, energy, change = _level(spectra, self._correction)
        moved, whole = change.tolist()
        least = BREAK_RATIO * sorted(moved)[len(moved) // 2]
        breaks = [n for n in range(len(moved)) if moved[n] > max(least, BREAK_SHARE * whole[n])]
        if not breaks:
            return [self._station(chainage_m, sets, energy, clipped)]
        return [
            self._station(chainage_m[a:b], sets[a : SCANS + b].copy(), energy[a:b], clipped)
            for a, b in itertools.pairwise([0, *breaks, len(spectra)])
        ]

    def _station(
        self, chainage_m: np.ndarray, sets: np.ndarray, energy: np.ndarray, clipped: np.ndarray
    ) -> Station:
        """Of `sets`, only the scans are filled in yet."""
        along_m = chainage_m.tolist()
        stacking = _stacking(tuple([round((at_m - along_m[0]) * 1e3) for at_m in along_m]))
        contrast, bend = _stack(sets, *stacking)
        noise, dead, live = _judge_channels(sets, contrast @ self._late, energy, self._mates, clipped)
        return Station(chainage_m, Spectra.of(sets), noise, 1 / len(energy) + bend**2, dead, live)


@kernel
def _level(spectra: Complex3, correction: Complex2) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A station's sets with the scans filled in, and each trace's energy. Then two rows with a column for
    each scan: the energy of its change from the scan before, and its own."""
    scans, channels, frequencies = spectra.shape
    sets = np.empty((SCANS + scans, channels, frequencies), np.complex64)
    energy, change = np.empty((scans, channels), np.float32), np.zeros((2, scans))
    given, factors, found, whole = fours(spectra), fours(correction), fours(sets), frequencies // 4 * 4
    for scan in range(scans):
        own, before = SCANS + scan, SCANS + max(scan - 1, 0)
        for c in range(channels):
            total = moved = floats(0)
            for f in range(np.uint64(0), np.uint64(whole), np.uint64(4)):
                value = found[own, c, f] = times(given[scan, c, f], factors[c, f])
                step = value - found[before, c, f]
                total, moved = multiply_add(total, value, value), multiply_add(moved, step, step)
            energy[scan, c], jump, _, _ = totals(total, moved, total, moved)
            for last in range(whole, frequencies):
                sets[own, c, last] = spectra[scan, c, last] * correction[c, last]
                energy[scan, c] += squared(sets[own, c, last])
                jump += squared(sets[own, c, last] - sets[before, c, last])
            change[0, scan] += jump
            change[1, scan] += energy[scan, c]
    return sets, energy, change


@kernel
def _stack(sets: Complex3, weights: Singles2, at_centre: float) -> tuple[np.ndarray, float]:
    """Fill in the stack and the clutter, by `_stacking`. Gives the contrast, and the parabola's share.

    A plain mean would dull a sloping reflector, and a parabola's centre lets twice the clutter through. So
    the parabola counts by as much as it stands above the higher degrees: Wiener's factor.
    """
    count, spare = sets[0].size, np.empty((3, *sets.shape[1:]), np.complex64)
    own, mixes = fours(sets.reshape(len(sets), count)), fours(spare.reshape(3, count))
    curved = higher = floats(0)
    for first in range(0, count, 4):
        i = np.uint64(min(first, count - 4))
        mean = second = third = fourth = contrast = floats(0)
        for scan in range(weights.shape[1]):
            value = own[SCANS + scan, i]
            mean = multiply_add(mean, weights[0, scan], value)
            second = multiply_add(second, weights[1, scan], value)
            third = multiply_add(third, weights[2, scan], value)
            fourth = multiply_add(fourth, weights[3, scan], value)
            contrast = multiply_add(contrast, weights[4, scan], value)
        mixes[0, i], mixes[1, i], mixes[2, i] = mean, second, contrast
        own[CLUTTER, i], own[CLUTTER + 1, i] = third, fourth
        curved, higher = curved + second * second, higher + third * third + fourth * fourth
    energies = totals(curved, higher, curved, higher)
    bend = at_centre * max(1 - energies[1] / (energies[0] + 1e-30), 0)
    for first in range(0, count, 4):
        i = np.uint64(min(first, count - 4))
        own[STACK, i] = multiply_add(mixes[0, i], bend, mixes[1, i])
    return spare[2], bend


@kernel
def _judge_channels(
    sets: Complex3, late: Complex2, energy: Singles2, mates: Ints2, clipped: Bools1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each channel's noise, from its `late` samples, and whether it is dead or live. Silences the rest."""
    channels = len(clipped)
    noise, stacked = np.zeros(channels, np.float32), np.zeros((1, channels), np.float32)
    for c in range(channels):
        samples, stack = late[c].view(np.float32), sets[STACK, c].view(np.float32)
        noise[c], stacked[0, c] = dot(samples, samples), dot(stack, stack)
    dead, live = np.zeros(channels, np.bool_), np.empty(channels, np.bool_)
    _find_dead(energy, mates, dead)
    _find_dead(stacked, mates, dead)
    _pool_noise(noise, dead)
    for c in range(channels):
        live[c] = not (dead[c] or clipped[c])
        for n in range(0 if live[c] else len(sets)):
            for f in range(sets.shape[2]):
                sets[n, c, f] = 0
    return noise, dead, live


@kernel
def _find_dead(energy: Singles2, mates: Ints2, dead: Bools1) -> None:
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
def _pool_noise(noise: Singles1, dead: Bools1) -> None:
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
