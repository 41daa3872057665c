"""Kirchhoff migration before stack (Schneider 1978): each voxel sums every trace near it, at the time from
that trace's transmitter to the voxel and on to its receiver.

Within a block the layers do not change along the road, so one time serves a whole row of voxels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from processing.compiled import kernel
from processing.imaging.grid import Grid
from processing.imaging.legs import flat_echo, leg_times_ns
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground

PER_PERIOD = 6  # samples at the highest frequency; the nearest is taken
PER_WAVELENGTH = 32  # distances in the tables


class Images(NamedTuple):
    changes: np.ndarray  # [depth, column, cell], complex
    steady: np.ndarray  # [2, depth, column]
    rise_m: np.ndarray  # [depth], how far above a thin reflector its envelope has half its height


class Migration:
    def __init__(
        self,
        geometry: Geometry,
        grid: Grid,
        frequency_ghz: np.ndarray,
        places_m: Sequence[float],
        across_m: float = math.inf,
    ) -> None:
        """A voxel takes traces from no farther across than `across_m`. Frequencies are evenly spaced."""
        self._geometry, self._grid = geometry, grid
        self.dt_ns = 1 / (PER_PERIOD * float(frequency_ghz[-1]))
        time_ns = np.arange(0, 1 / (frequency_ghz[1] - frequency_ghz[0]), self.dt_ns)
        self._to_time = np.exp(2j * np.pi * np.outer(time_ns, frequency_ghz)).astype(np.complex64)
        unit_m = grid.wavelength_m / PER_WAVELENGTH
        self.aside_m = np.arange(0, grid.radius_m[-1] + geometry.offset_m.max() / 2 + 2 * unit_m, unit_m)
        self.shares = np.array([np.interp(grid.lateral_m, places_m, row) for row in np.eye(len(places_m))]).T

        # Towards grazing a leg says little of depth, and the direct waves arrive: the cosine's fourth power.
        down_m = grid.depth_m + geometry.antenna_height_m + grid.wavelength_m / 4
        obliquity = (1 + (self.aside_m[:, None] / down_m) ** 2) ** -2
        edge = np.clip(2 * self.aside_m[:, None] / grid.radius_m - 1, 0, 1)
        taper = np.cos(np.pi / 2 * edge) ** 2 * (edge < 1)
        # A shielded antenna's echo of a flat reflector fades about as fast, from the nearest offset outwards.
        self._nearest = round(float(geometry.offset_m.min()) / 2 / unit_m)
        pattern = obliquity / obliquity[self._nearest]
        self.weights = np.array([obliquity, taper, pattern], np.float32)  # [3, aside, depth]

        # Each pairing of a channel, a column and a scan that lies so many cells away.
        lag_m = np.arange(-grid.halo, grid.halo + 1) * abs(grid.step_m)
        tx, rx, middle = (
            np.hypot(at_m[:, 0, None, None] - grid.lateral_m[:, None], at_m[:, 1, None, None] + lag_m)
            for at_m in (geometry.tx_m, geometry.rx_m, (geometry.tx_m + geometry.rx_m) / 2)
        )
        beside = np.abs(geometry.midpoint_m[:, None] - grid.lateral_m) <= across_m
        near = (middle < grid.radius_m[-1]) & beside[..., None]
        channel, column, lag = np.nonzero(near)
        rows = [
            np.rint(m / unit_m) for m in (tx[near], rx[near], middle[near], geometry.offset_m[channel] / 2)
        ]
        shallowest = np.searchsorted(grid.radius_m, middle[near])
        self.pairs = np.column_stack([channel, column, lag, *rows, shallowest]).astype(np.uint32)

    def tables(self, grounds: Sequence[Ground]) -> np.ndarray:
        """[column, aside, depth]: one leg's time in samples, under layers blended between the places."""
        own = np.array(
            [leg_times_ns(one, self._geometry, self._grid.depth_m, self.aside_m) for one in grounds]
        )
        return np.tensordot(self.shares.astype(np.float32), (own / self.dt_ns).astype(np.float32), 1)

    def traces(self, spectra: np.ndarray, samples: int) -> np.ndarray:
        """Complex traces [sample, ...] from spectra [..., frequency]. The last sample is silent."""
        found = self._to_time[:samples] @ spectra.reshape(-1, spectra.shape[-1]).T.astype(np.complex64)
        found[-1] = 0
        return found.reshape(-1, *spectra.shape[:-1])

    def __call__(
        self,
        changes: np.ndarray,
        steady: np.ndarray,
        pulse: np.ndarray,
        live: np.ndarray,
        grounds: Sequence[Ground],
    ) -> Images:
        """Spectra `changes` [channel, halo + cell + halo, frequency] and `steady` [2, channel, frequency]
        hold echoes of `pulse` [frequency], which peaks at time zero. Each voxel is divided by what a flat
        reflector there would give. So such a one images as its reflection coefficient, with its sign.
        """
        grid, legs = self._grid, self.tables(grounds)
        samples = int(2 * legs[:, -1].max()) + 2
        size = (len(grid.lateral_m), len(grid.depth_m))
        image = np.zeros((*size, changes.shape[1] - 2 * grid.halo), np.complex64)
        rows = np.zeros((*size, 3), np.complex64)
        used = self.pairs if live.all() else self.pairs[live[self.pairs[:, 0]]]
        steadies = np.ascontiguousarray(self.traces(steady, samples).transpose(2, 0, 1))
        traces = self.traces(changes, samples).view(np.float32), steadies, self.traces(pulse, samples)
        sum_traces(used, legs, self.weights, *traces, image.view(np.float32), rows)
        nearest_m = float(self._geometry.offset_m.min()) / 2 + grid.wavelength_m / 8
        sizes = [flat_echo(one, self._geometry, grid.depth_m, nearest_m) for one in grounds]
        flat = rows[..., 2] * (self.shares @ sizes).astype(np.float32)
        # Damped where a column has few traces, as at the array's edge.
        power = np.abs(flat) ** 2
        gain = flat.conj() / np.maximum(power, 0.2 * np.median(power, axis=0) + 1e-30)
        gain[power == 0] = np.nan
        per_ns = np.gradient(2 * self.dt_ns * legs[len(legs) // 2, self._nearest], grid.depth_m)
        rise_m = np.minimum(self._rise_ns(pulse) / np.maximum(per_ns, 1e-6), grid.wavelength_m)
        return Images(
            (image * gain[..., None]).transpose(1, 0, 2), (rows[..., :2] * gain[..., None]).T, rise_m
        )

    def _rise_ns(self, pulse: np.ndarray) -> float:
        """From half the envelope's height to its peak."""
        envelope = np.abs(self._to_time[: len(self._to_time) // 4] @ pulse)
        falling = np.minimum.accumulate(envelope)
        return float(np.interp(-envelope[0] / 2, -falling, np.arange(len(falling)))) * self.dt_ns


@kernel
def sum_traces(
    pairs: np.ndarray,
    legs: np.ndarray,
    weights: np.ndarray,
    traces: np.ndarray,
    steady: np.ndarray,
    pulse: np.ndarray,
    image: np.ndarray,
    rows: np.ndarray,
) -> None:
    """`traces` [sample, channel, cell] and `image` [column, depth, cell] hold complex numbers as real pairs.
    `rows` [column, depth, 3] gets the two of `steady` [channel, sample, 2], then a flat echo's `pulse`."""
    last, half = np.float32(len(traces) - 1), np.float32(0.5)
    obliquity, taper, pattern = weights[0], weights[1], weights[2]
    depths = np.uint32(legs.shape[2])
    weight, at, late = np.empty(depths, np.float32), np.empty(depths, np.uint32), np.empty(depths, np.uint32)
    for p in range(len(pairs)):
        channel, column, first = pairs[p, 0], pairs[p, 1], np.uint64(2) * np.uint64(pairs[p, 2])
        tx, rx, middle, mirror = pairs[p, 3], pairs[p, 4], pairs[p, 5], pairs[p, 6]
        for z in range(depths):
            time = legs[column, tx, z] + legs[column, rx, z] + half
            at[z] = np.int32(min(time, last))
            late[z] = np.int32(min(max(time - legs[column, mirror, z] - legs[column, mirror, z], half), last))
            weight[z] = taper[middle, z] * obliquity[tx, z] * obliquity[rx, z]
        for z in range(pairs[p, 7], depths):
            sample, share = at[z], weight[z]
            rows[column, z, 0] += share * steady[channel, sample, 0]
            rows[column, z, 1] += share * steady[channel, sample, 1]
            rows[column, z, 2] += share * pattern[mirror, z] * pulse[late[z]]
            for i in range(np.uint64(image.shape[2])):
                image[column, z, i] += share * traces[sample, channel, first + i]
