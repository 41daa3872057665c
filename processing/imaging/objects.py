"""Objects: what stands out in the volume from the stones around it, at its own depth."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, get_args

import numpy as np
from scipy import ndimage

from processing import earth
from processing.imaging.blocks import neighbours
from processing.imaging.grid import Grid
from processing.imaging.long_objects import LongObjects, is_part_of
from processing.imaging.slabs import Slab
from processing.imaging.track import filled
from processing.peaks import parabola_peak
from processing.survey.buried import Buried, Confidence, Kind

# Over the rms of the clutter. Were that Rayleigh, 4.5 would do for 100 km; but stones and rough interfaces
# from a finite-difference solver reach 5.7.
LEAST_RATIO, PART_RATIO = 8.0, 4.0
LEAST_ECHO = 0.03  # as a reflection coefficient; on a road with no stones anything would stand out
ENDS_RATIO = 2.5  # over the road just before and after it: a layer's slow change has no ends
STEP_RATIO = 1.5  # of the echo: the road before an object and after it differ by less
METAL_ECHO = 0.25
SIDE_LOBE = 0.4  # of an echo's strength, the most that the migration spreads around it
MOST_IN_VIEW = 60  # candidates examined in the five blocks around one


class _Seen(NamedTuple):
    number: int
    slab: Slab
    echo: np.ndarray  # [depth, column, cell], complex, smoothed in plan; 0 where there was no scan
    by_depth: np.ndarray  # the median of its envelope
    by_column: np.ndarray  # and that over the first


class _Patch(NamedTuple):
    peak: tuple[int, ...]
    plan: np.ndarray  # [column, cell], true within its half-height
    around: np.ndarray  # and within a wavelength of all that belongs to it
    found: Buried


class Detector:
    def __init__(self, grid: Grid, calibrated: bool) -> None:
        """Images are `calibrated` where they hold reflection coefficients, whose size and sign then count."""
        self._grid, self._calibrated = grid, calibrated
        self._wavelength = grid.wavelength_m / np.array(grid.voxel_m)  # in voxels
        self._compact: list[Buried] = []
        self._long = LongObjects(grid, calibrated)

    def search(self, slabs: Iterable[Slab]) -> Iterator[Slab]:
        """Each slab again, once it has been searched."""
        for own, near in neighbours(map(self._seen, slabs), 2):
            # The clutter is the product of a share by depth and one by column: the edges have fewer traces.
            by_depth = np.median([one.by_depth for one in near], axis=0)
            by_column = np.median([one.by_column for one in near], axis=0).clip(0.8)
            clutter = (by_depth[:, None] * by_column / math.sqrt(math.log(2)) + 1e-12)[..., None]
            least = np.maximum(LEAST_RATIO * clutter, LEAST_ECHO * self._calibrated)
            if (np.abs(own.echo) >= least).any():
                self._compact += self._objects(own, near, clutter, least)
            self._long.add(
                own.slab, np.dstack([one.echo for one in near if abs(one.number - own.number) < 2])
            )
            yield own.slab

    def finish(self) -> list[Buried]:
        """All that was found, by rising chainage."""
        long, wavelength_m = self._long.finish(), self._grid.wavelength_m
        others = [
            one for one in self._compact if not any(is_part_of(one, each, wavelength_m) for each in long)
        ]
        return sorted(long + others, key=lambda one: one.chainage_m)

    def _seen(self, slab: Slab) -> _Seen:
        blur = (0, *(np.array([0.35, 0.2]) * self._wavelength[1:]))
        echo = ndimage.gaussian_filter(np.nan_to_num(slab.changes), blur, mode="nearest", truncate=2.5)
        echo[np.isnan(slab.changes)] = 0
        sample = np.abs(echo[..., slab.scanned][..., ::2])
        by_depth = np.median(sample[:, sample.any(axis=(0, 2)) | ~sample.any()], axis=(1, 2))
        by_column = np.median(sample[::3] / (by_depth[::3, None, None] + 1e-12), axis=(0, 2))
        return _Seen(slab.number, slab, echo, by_depth, by_column)

    def _objects(self, own: _Seen, near: list[_Seen], clutter: np.ndarray, least: np.ndarray) -> list[Buried]:
        """Those whose strongest voxel lies in the own block."""
        size, first = self._grid.block, near[0].number
        echo = np.zeros((*own.echo.shape[:2], (near[-1].number - first + 1) * size), np.complex64)
        whole, position = np.full_like(echo, np.nan), np.full((echo.shape[2], 3), np.nan)
        for one in near:
            cells = slice((one.number - first) * size, (one.number - first + 1) * size)
            echo[..., cells], position[cells] = one.echo, one.slab.position
            whole[..., cells] = one.slab.changes + one.slab.steady
        envelope, patches = np.abs(echo), list[_Patch]()
        left, down = envelope * (envelope >= least), math.ceil(self._wavelength[0] / 2)
        for _ in range(MOST_IN_VIEW):
            if not left.any():
                break
            peak = tuple(int(at) for at in np.unravel_index(left.argmax(), left.shape))
            patch = self._patch(peak, echo, envelope, clutter, own.slab)
            left[max(peak[0] - down, 0) : peak[0] + down + 1, patch.around] = 0
            if not self._is_layer(patch, envelope, own.slab) and not self._is_step(patch, whole):
                patches.append(patch)
        patches = [one for one in patches if not any(self._is_side_lobe(one, other) for other in patches)]
        patches = [one for one in patches if not any(_lies_under(one, other) for other in patches)]
        position = filled(position, self._grid.step_m)
        mine = [patch.found for patch in patches if patch.peak[2] // size == own.number - first]
        return [self._placed(one, first * size, position) for one in mine]

    def _patch(
        self, peak: tuple[int, ...], echo: np.ndarray, envelope: np.ndarray, clutter: np.ndarray, slab: Slab
    ) -> _Patch:
        """Its chainage is yet the distance from the first cell in view."""
        grid, reach = self._grid, math.ceil(self._wavelength[0] / 4)
        depths = slice(max(peak[0] - reach, 0), peak[0] + reach + 1)
        strength, ratio = envelope[depths].max(axis=0), (envelope[depths] / clutter[depths]).max(axis=0)
        labels = ndimage.label((strength >= 0.3 * envelope[peak]) & (ratio >= PART_RATIO), np.ones((3, 3)))[0]
        whole = labels == labels[peak[1:]]
        plan = whole & (strength >= 0.5 * np.quantile(strength[whole], 0.85))
        around = ndimage.maximum_filter(whole, 2 * np.ceil(0.6 * self._wavelength[1:]).astype(int) + 1)

        column, cell = np.nonzero(plan)
        weight = strength[plan] ** 2
        profile = envelope[:, column, cell] @ strength[plan]
        top = depths.start + int(profile[depths].argmax())
        inner = 0 < top < len(profile) - 1 and profile[top] >= profile[top - 1 : top + 2].max()
        depth = top + (parabola_peak(*profile[top - 1 : top + 2].tolist()) if inner else 0.0)
        rows = echo[:, column, cell] @ weight
        turn = np.angle(rows[min(top + 1, len(rows) - 1)] * rows[max(top - 1, 0)].conj()) / 2
        phase_deg = math.degrees(np.angle(rows[top]) + turn * (depth - top))

        # The rectangle with the same second moments.
        _, across_m, along_m = grid.voxel_m
        plan_m = np.array([cell * along_m, grid.lateral_m[column]])
        moments = np.cov(plan_m, bias=True) + np.diag([along_m**2, across_m**2]) / 12
        variances, axes = np.linalg.eigh(moments)
        width_m, length_m = np.sqrt(12 * variances).tolist()
        ahead_m, lateral_m = plan_m.mean(axis=1).tolist()
        over = max(float(ratio[whole].max()), LEAST_RATIO)
        top_m = slab.top_m(profile, top, grid)
        found = Buried(
            self._kind(length_m, width_m, top_m, phase_deg, float(envelope[peak])),
            ahead_m,
            lateral_m,
            1e3 * top_m,
            length_m,
            width_m,
            math.degrees(math.atan2(axes[1, 1], axes[0, 1])) % 180,
            float(envelope[peak]),
            over,
            get_args(Confidence)[min(int(2 * over / LEAST_RATIO) - 2, 2)],
            ("at_edge",) * bool(plan[[0, 1, -2, -1]].any()) + ("assumed_permittivity",) * (not slab.measured),
        )
        return _Patch(peak, plan, around, found)

    def _kind(self, length_m: float, width_m: float, depth_m: float, phase_deg: float, echo: float) -> Kind:
        """An air gap turns the pulse by 0 degrees if thick and 90 if thin, and by more at wide angles. Metal
        and water turn it by 180 or more, and echo strongly. Of a small object nothing is said."""
        length, width, depth = (m / self._grid.wavelength_m for m in (length_m, width_m, depth_m))
        if length >= max(3.5 * width, 3) and width <= 2:
            return "pipe"
        if not self._calibrated or length < 1:
            return "unknown"
        if depth < 1 / 6:  # only a cover on the surface changes the air wave
            return "lid"
        if abs(earth.wrap_deg(phase_deg - 200)) <= 55 and echo >= METAL_ECHO:
            return "metal"
        if abs(earth.wrap_deg(phase_deg - 80)) <= 80 and depth > 1 / 3:
            return "void"
        # A patch changes the ground wave, which arrives with the echoes from half a wavelength down.
        return "patch" if depth < 2 / 3 and width >= 2 else "unknown"

    def _is_layer(self, patch: _Patch, envelope: np.ndarray, slab: Slab) -> bool:
        """A layer that changes along the road leaves a residue. That has no ends, or else it lies at
        an interface, over the whole width and for longer than a pipe."""
        depth, _, cell = patch.peak
        columns, cells = patch.plan.any(axis=1), np.flatnonzero(patch.plan.any(axis=0))
        reach, along = math.ceil(self._wavelength[0] / 4), self._wavelength[2]
        row = envelope[max(depth - reach, 0) : depth + reach + 1, columns].max(axis=0).mean(axis=0)
        near, far = round(3.5 * along), round(7 * along)
        sides = row[max(cell - far, 0) : max(cell - near, 0)], row[cell + near : cell + far]
        if any(side.any() and row[cells].max() < ENDS_RATIO * np.median(side[side > 0]) for side in sides):
            return True
        off_mm = np.abs(slab.ground.depth_mm - patch.found.depth_mm).min(initial=np.inf)
        long = patch.plan.sum() / columns.sum() > 2 * along
        return bool(off_mm < 500 * self._grid.wavelength_m and columns.mean() > 0.7 and long)

    def _is_step(self, patch: _Patch, whole: np.ndarray) -> bool:
        """Where a layer begins or ends, the road before and after differ by more than what stands out."""
        depth, column, cell = patch.peak
        near, far = (round(wavelengths * self._wavelength[2]) for wavelengths in (3.5, 7))
        reach = math.ceil(self._wavelength[0] / 4)
        rows = whole[max(depth - reach, 0) : depth + reach + 1, column].T
        sides = rows[max(cell - far, 0) : max(cell - near, 0)], rows[cell + near : cell + far]
        means = [
            side.mean(axis=0) for side in (side[np.isfinite(side[:, -1])] for side in sides) if len(side)
        ]
        return len(means) == 2 and bool(np.abs(means[0] - means[1]).max() > STEP_RATIO * patch.found.echo)

    def _is_side_lobe(self, patch: _Patch, other: _Patch) -> bool:
        column, cell = np.nonzero(other.plan)
        apart = np.hypot(
            (column - patch.peak[1]) / self._wavelength[1], (cell - patch.peak[2]) / self._wavelength[2]
        )
        return bool(patch.found.echo < SIDE_LOBE * other.found.echo and apart.min() < 4)

    def _placed(self, found: Buried, first: int, position: np.ndarray) -> Buried:
        grid = self._grid
        cell = found.chainage_m / abs(grid.step_m)
        nearest = round(cell)
        latitude, longitude, heading_deg = position[nearest].tolist()
        ahead_m = (cell - nearest) * abs(grid.step_m)
        latitude, longitude = earth.offset(latitude, longitude, heading_deg, ahead_m, found.lateral_m)
        chainage_m = grid.origin_m + grid.step_m * (first + cell)
        return replace(found, chainage_m=chainage_m, latitude=latitude, longitude=longitude)


def _lies_under(patch: _Patch, other: _Patch) -> bool:
    """An object rings on, and shades or shifts the layers below it."""
    return bool(patch.peak[0] > other.peak[0] and other.around[patch.plan].mean() > 0.6)
