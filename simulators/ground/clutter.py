"""Echoes of stones and of rough interfaces: points fixed in the road, each of which scatters once.

In the Born approximation a volume V whose permittivity is off by d gives -i k0^3 d V G_tx G_rx, in the
unit of the layered field. Each G is a ray here, so none of this shares the waveform fit's model. A random
point stands for all the stones around it, with their variance. A rough interface is a sheet of points, each
as strong as its relief times the step in permittivity. The surface is too near for rays: its relief
changes the gap under each antenna.
"""

import functools
import math

import numpy as np
import scipy.fft

from processing.compiled import kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import REFERENCE_GHZ, Ground
from processing.waves.field import LOSS_PER_S_PER_M
from processing.waves.hankel import air_wavenumber
from simulators.ground.electronics import antennas_of
from simulators.ground.mean import scattering_s_per_m
from simulators.ground.objects import Body
from simulators.ground.road import Material, Road

TILE_M = 0.06  # the road's points are made in strips of this length
_REACH_M, _BESIDE_M = 0.36, 0.3  # how far ahead of, behind and beside the antennas points are heard
_OBJECT_REACH_M = 0.9
_STONES_PER_M2 = 500  # points in each material
_SUBGRADE_MM = 150.0  # the depth of it that has points
_GRID_M = TILE_M / 2  # of a sheet
_RELIEF_M, _RELIEF_WAVES = 0.1, 200  # the relief's correlation falls to 1/e over this
_NEAREST_M = 0.02  # an antenna is no point to what lies closer than this
_FOOTPRINT_M = 0.03  # deviation of the patch of surface that an antenna on the ground averages
_SAMPLE_NS = 0.06

# A point: where it is, its row in the table of parts, how far down that part, and a draw of deviation 1.
_ALONG, _ACROSS, _PART, _SHARE, _DRAW = range(5)
# A part, which is a material's stones or the sheet on top of it: the sums of thickness times index, of
# thickness over index, and of loss, down to its top; the same within it; and its points' strength.
_ABOVE, _WITHIN, _STRENGTH = 0, 3, 6


class Clutter:
    def __init__(self, road: Road, geometry: Geometry, period_ns: float, frequency_ghz: np.ndarray) -> None:
        """The frequencies are 1, 2, 3 and so on over the period."""
        self._road, self._geometry = road, geometry
        self._materials = (*road.layers, road.subgrade)
        antenna_m, self._tx, self._rx = antennas_of(geometry)
        self._antenna_m = antenna_m.astype(np.float32)
        (left_m, self._behind_m), (right_m, self._ahead_m) = antenna_m.min(axis=0), antenna_m.max(axis=0)
        self._across_m = _GRID_M * np.arange(
            (left_m - _BESIDE_M) // _GRID_M, (right_m + _BESIDE_M) // _GRID_M + 2
        )
        self._tiles = round(road.length_m / TILE_M)
        self._tile_m = road.length_m / self._tiles
        self._tile = functools.lru_cache(256)(self._points)
        self._waves = functools.cache(self._relief_waves)
        self._samples = scipy.fft.next_fast_len(round(period_ns / _SAMPLE_NS), real=True)
        self._sample_m = LIGHT_M_PER_NS * period_ns / self._samples

        # A stone of size d is a blur of variance d^2 / 12, seen at twice the wavenumber in its material.
        stony = [one.stone_mm**2 * one.permittivity for one in self._materials if one.stone_mm]
        k0, blur_m2 = air_wavenumber(frequency_ghz), np.array([[np.mean(stony or 0) / 12e6], [0]])
        born = -1j * k0**3 * (1 + road.antennas.shielding) ** 2 / (4 * np.pi) ** 2
        between = np.sinc(frequency_ghz * period_ns / self._samples) ** 2  # what sharing two samples takes
        self._shape = (born / between * np.exp(-2 * k0**2 * blur_m2)).astype(np.complex64)[:, None]

        self._k0, bars = k0, [alike for mesh in road.meshes for alike in mesh.bars()]
        self._bodies = [*(Body([pipe]) for pipe in road.pipes), *(Body([void]) for void in road.voids)]
        self._bodies += map(Body, bars)

    def spectra(self, chainage_m: float) -> np.ndarray:
        """[channel, frequency], with the array's centre here. The layers are those under that centre."""
        first_m, last_m = chainage_m + self._behind_m - _REACH_M, chainage_m + self._ahead_m + _REACH_M
        tiles = range(math.floor(first_m / self._tile_m), math.ceil(last_m / self._tile_m))
        own = [self._tile(tile % self._tiles) for tile in tiles]
        points = np.concatenate(own, axis=1)
        start_m = np.array(tiles) * self._tile_m - chainage_m
        points[_ALONG] += start_m.astype(np.float32).repeat([tile.shape[1] for tile in own])
        # Points fade out towards the end of the reach.
        beyond_m = np.maximum(points[_ALONG] - float(self._ahead_m), float(self._behind_m) - points[_ALONG])
        points[_DRAW] *= (3 * (1 - beyond_m / _REACH_M)).clip(0, 1)

        parts = self._parts(*self._road.materials_at(chainage_m, 0.0, self._geometry.gap_mm))
        return (self._echoes(points, parts) * self._shape).sum(axis=0)

    def objects(self, chainage_m: float) -> np.ndarray:
        """[channel, frequency] of the pipes, voids and meshes."""
        geometry = self._geometry
        found = np.zeros((geometry.channels, len(self._k0)), np.complex64)
        behind_m, ahead_m = chainage_m + self._behind_m, chainage_m + self._ahead_m
        for body in self._bodies:
            at_m = body.between(behind_m - _OBJECT_REACH_M, ahead_m + _OBJECT_REACH_M, self._road.length_m)
            if not at_m.size:
                continue
            truth, present = self._road.materials_at(chainage_m, body.shape.lateral_m, geometry.gap_mm)
            medium = int(np.searchsorted(truth.depth_mm, body.shape.points_mm))
            thickness_mm = np.append(truth.thickness_mm, _SUBGRADE_MM)
            part = self._parts(truth, present)[[self._row(present[medium])]]
            permittivity = float(truth.permittivity[medium])
            part[0, _STRENGTH] = body.each * 4 / (1 + math.sqrt(permittivity)) ** 2

            points = np.zeros((5, at_m.shape[1]), np.float32)
            points[[_ALONG, _ACROSS]] = at_m[0] - chainage_m, at_m[1]
            points[_SHARE] = (body.shape.points_mm - thickness_mm[:medium].sum()) / thickness_mm[medium]
            beyond_m = np.maximum(at_m[0] - ahead_m, behind_m - at_m[0])
            points[_DRAW] = (2 * (1 - beyond_m / _OBJECT_REACH_M)).clip(0, 1)
            contrast = body.shape.contrast(self._k0, permittivity, 90.0 * (geometry.polarisation == "across"))
            found += self._echoes(points, part)[0] * self._shape[1] * contrast
        return found

    def _echoes(self, points: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """[stones or sheets, channel, frequency], yet to be shaped."""
        traces = np.zeros((2, self._geometry.channels, self._samples), np.float32)
        antenna_m = self._geometry.to_dipoles(self._antenna_m)  # the kernel's dipoles lie along
        if self._geometry.polarisation == "across":
            points[[_ALONG, _ACROSS]] = points[[_ACROSS, _ALONG]]
        _scatter(points, parts, antenna_m, self._tx, self._rx, np.float32(self._sample_m), traces)
        return scipy.fft.rfft(traces)[..., 1 : len(self._k0) + 1]

    def _row(self, material: Material) -> int:
        return 2 * next(n for n, one in enumerate(self._materials) if one is material)

    def surface_mm(self, chainage_m: float) -> np.ndarray:
        """[channel]: how far the surface lies below its mean, under the two antennas."""
        per_m, phase, _ = self._waves(-1)
        footprint_m2 = _FOOTPRINT_M**2 + (self._geometry.antenna_height_m / 2) ** 2
        size = np.sqrt(2 / _RELIEF_WAVES) * np.exp(-(per_m**2).sum(axis=0) * footprint_m2 / 2)
        relief = np.cos((self._antenna_m + np.array([0, chainage_m])) @ per_m + phase) @ size
        return self._road.surface_roughness_mm * (relief[self._tx] + relief[self._rx]) / 2

    def _parts(self, truth: Ground, present: list[Material]) -> np.ndarray:
        """[2 * material + (0 for its stones, 1 for its top), 7]. An absent layer has no strength."""
        geometry, parts = self._geometry, np.zeros((2 * len(self._materials), 7), np.float32)
        parts[:, _ABOVE : _ABOVE + 2] = 1
        skid_m, skid_index = geometry.skid_mm / 1e3, math.sqrt(geometry.skid_permittivity)
        gap_m, upper = max(truth.gap_mm, 1.0) / 1e3, 1.0
        above = np.array([gap_m + skid_m * skid_index, gap_m + skid_m / skid_index, 0])
        thickness_m = np.append(truth.thickness_mm, _SUBGRADE_MM) / 1e3
        k0 = float(air_wavenumber(np.array(REFERENCE_GHZ)))
        rough_mm = self._road.roughness_mm(present)
        for j, (material, permittivity) in enumerate(zip(present, truth.permittivity.tolist(), strict=True)):
            index = math.sqrt(permittivity)
            conductivity = truth.conductivity_s_per_m[j] + scattering_s_per_m(material, permittivity)
            tangent = material.loss_tangent + LOSS_PER_S_PER_M * conductivity / (REFERENCE_GHZ * permittivity)
            within = thickness_m[j] * np.array([index, 1 / index, k0 * index * tangent / 2])
            # Each G is also passed through the surface, by Fresnel's 2 / (1 + index).
            volume_m3 = math.sqrt((material.stone_mm / 1e3) ** 3 * thickness_m[j] / _STONES_PER_M2)
            stones = material.stone_contrast_pct / 100 * permittivity * volume_m3 * 4 / (1 + index) ** 2
            sheet = (upper - permittivity) * rough_mm[j] / 1e3 * _GRID_M * self._tile_m / 2
            sheet *= bool(j) * 4 / (1 + (index + math.sqrt(upper)) / 2) ** 2
            row = self._row(material)
            parts[row], parts[row + 1] = (*above, *within, stones), (*above, 0, 0, 0, sheet)
            above, upper = above + within, permittivity
        return parts

    def _points(self, tile: int) -> np.ndarray:
        """[5, point], along from the tile's start."""
        road, (left_m, right_m), found = self._road, self._across_m[[0, -1]], []
        along_m = (np.arange(2) + 0.5) * self._tile_m / 2
        grid_m = [axis.ravel() for axis in np.meshgrid(along_m, self._across_m, indexing="ij")]
        for number, material in enumerate(self._materials):
            if material.stone_mm:
                random = np.random.default_rng([road.seed, road.stone_seed, 0, number, tile])
                count = round(_STONES_PER_M2 * self._tile_m * (right_m - left_m))
                low, high = [0, left_m, 2 * number, 0], [self._tile_m, right_m, 2 * number, 1]
                found.append([*random.uniform(low, high, (count, 4)).T, random.normal(size=count)])
            if any(above.roughness_mm for above in road.layers[:number]):  # any of those may lie on it
                relief = self._relief(number, tile * self._tile_m + along_m).ravel()
                found.append([*grid_m, np.full(len(relief), 2 * number + 1), 0 * relief, relief])
        return np.concatenate([np.zeros((5, 0)), *found], axis=1, dtype=np.float32)

    def _relief(self, material: int, along_m: np.ndarray) -> np.ndarray:
        """[along, across] of a material's top, positive downwards, with deviation 1."""
        per_m, _, across = self._waves(material)
        return (np.exp(1j * np.outer(along_m, per_m[1])) @ across).real

    def _relief_waves(self, material: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Plane waves with a Gaussian spectrum: wavenumbers [across or along, wave], phases, and their
        values [wave, across] on the grid. Material -1 stands for the surface."""
        road = self._road
        random = np.random.default_rng([road.seed, road.stone_seed, 1, material + 1])
        per_m = random.normal(0, math.sqrt(2) / _RELIEF_M, (2, _RELIEF_WAVES))
        turn = 2 * np.pi / road.length_m  # whole cycles, so that the road joins up
        per_m[1] = turn * np.round(per_m[1] / turn)
        phase = random.uniform(0, 2 * np.pi, _RELIEF_WAVES)
        across = np.exp(1j * (np.outer(per_m[0], self._across_m) + phase[:, None]))
        return per_m, phase, math.sqrt(2 / _RELIEF_WAVES) * across


@kernel
def _scatter(
    points: np.ndarray,
    parts: np.ndarray,
    antenna_m: np.ndarray,
    tx: np.ndarray,
    rx: np.ndarray,
    sample_m: np.float32,
    traces: np.ndarray,
) -> None:
    """Add each point's echo to traces[stones or sheets, channel, sample], shared between two samples."""
    one, count = np.float32(1), points.shape[1]
    sums, strength = np.empty((3, count), np.float32), np.empty(count, np.float32)
    kind = np.empty(count, np.uint32)
    for p in range(count):
        part = int(points[_PART, p])
        for n in range(3):
            sums[n, p] = parts[part, _ABOVE + n] + points[_SHARE, p] * parts[part, _WITHIN + n]
        strength[p], kind[p] = parts[part, _STRENGTH] * points[_DRAW, p], part % 2

    # One leg, from each antenna. Its time is Dix's hyperbola, and its spreading Newman's (1973).
    late, size = np.empty((len(antenna_m), count), np.float32), np.empty((len(antenna_m), count), np.float32)
    for a in range(len(antenna_m)):
        for p in range(count):
            across_m, along_m = points[_ACROSS, p] - antenna_m[a, 0], points[_ALONG, p] - antenna_m[a, 1]
            path_m, spread_m, loss = sums[0, p], sums[1, p], sums[2, p]
            depth_m2 = path_m * spread_m
            distance_m2 = depth_m2 + across_m * across_m + along_m * along_m
            secant = np.sqrt(distance_m2 / depth_m2)
            pattern = (one - along_m * along_m / distance_m2) / secant  # a dipole's, fading towards grazing
            loss *= secant
            fading = one + loss * (one + loss * (np.float32(1 / 2) + loss * np.float32(1 / 6)))  # exp(loss)
            spread_m = np.sqrt(spread_m * spread_m * secant * secant + np.float32(_NEAREST_M**2))
            late[a, p], size[a, p] = path_m * secant / sample_m, pattern / (fading * spread_m)

    last = np.float32(traces.shape[2] - 2)
    for channel in range(len(tx)):
        t, r = tx[channel], rx[channel]
        for p in range(count):
            at = late[t, p] + late[r, p]
            if at < last:
                sample, echo = np.uint32(at), strength[p] * size[t, p] * size[r, p]
                later = echo * (at - np.float32(sample))
                traces[kind[p], channel, sample] += echo - later
                traces[kind[p], channel, sample + np.uint32(1)] += later
