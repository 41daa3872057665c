"""Meshes, and pipes that run along the road. These outlast the background, so each block is judged as a
whole, and the blocks that agree are joined."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from processing import earth
from processing.imaging.grid import Grid
from processing.imaging.slabs import Slab
from processing.imaging.track import filled
from processing.survey.buried import Buried, Kind

BAR_SPACINGS_M = (0.08, 0.45)
LIKE_ASIDE = 0.4  # the correlation of two columns
LIKE_NEXT, LIKE_SECOND = 0.65, 0.45  # what is left of it one and two spacings on; five bars leave 0.8 and 0.6
LEAST_BARS_ECHO, LEAST_PIPE_ECHO = 0.02, 0.1  # as reflection coefficients; unlike antennas leave up to 0.05
PIPE_RATIO = 4.0  # over the median across the lane
LEAST_BLOCKS = {"mesh": 2, "pipe": 3}
MOST_BLOCKS = 50  # a longer one takes several rows, which then follow a bend


class Seen(NamedTuple):
    kind: Kind
    lateral_m: float
    width_m: float
    depth_m: float
    echo: float
    ratio: float = math.nan


class Sighting(NamedTuple):
    """An object in one block."""

    seen: Seen
    number: int
    cell: int  # the middle of those scanned
    cells: int
    position: np.ndarray  # there: latitude, longitude and heading
    measured: bool


class LongObjects:
    def __init__(self, grid: Grid, calibrated: bool) -> None:
        self._grid, self._calibrated = grid, calibrated
        self._wavelength = grid.wavelength_m / np.array(grid.voxel_m)  # in voxels
        self._open: list[list[Sighting]] = []
        self._found: list[Buried] = []

    def add(self, slab: Slab, echo: np.ndarray) -> None:
        """`echo` [depth, column, cell] is of the changes in this block and those either side."""
        cells = np.flatnonzero(slab.scanned)
        if len(cells) < self._grid.block / 4:
            return
        middle = int(cells[len(cells) // 2])
        uneven = np.abs(np.nan_to_num(slab.uneven[..., middle]))
        seen = self._bars_across(echo, slab) or self._bars_along(uneven, slab) or self._pipe(uneven, slab)
        self._close(
            [run for run in self._open if slab.number > run[-1].number + 2 or len(run) == MOST_BLOCKS]
        )
        if seen is not None:
            position = filled(slab.position, self._grid.step_m)[middle]
            self._join(Sighting(seen, slab.number, middle, len(cells), position, slab.measured))

    def finish(self) -> list[Buried]:
        self._close(self._open)
        return self._found

    def _bars_across(self, echo: np.ndarray, slab: Slab) -> Seen | None:
        """They repeat along the road, and alike in columns a wavelength apart, which stones do not."""
        aside, along_m = math.ceil(self._wavelength[1]), self._grid.voxel_m[2]
        first, last = max(round(BAR_SPACINGS_M[0] / along_m), 2), round(BAR_SPACINGS_M[1] / along_m)
        power = np.mean(np.abs(echo) ** 2, axis=(1, 2))
        crests = (power >= np.append(power[1:], 0)) & (power > np.append(0, power[:-1]))
        crests &= power > LEAST_BARS_ECHO**2 * self._calibrated
        if echo.shape[1] <= 2 * aside or last < first:
            return None
        for depth in sorted(np.flatnonzero(crests), key=lambda at: -power[at])[:3]:
            spectra = np.fft.fft(echo[depth], echo.shape[2] + 2 * last)
            cross = np.fft.ifft((spectra[aside:] * spectra[:-aside].conj()).mean(axis=0)).real
            like = (cross + np.roll(cross[::-1], 1))[: 2 * last + 1] / (2 * power[depth] * echo.shape[2])
            lags = np.arange(first, last + 1)
            falls = np.minimum.accumulate(like)[lags] < 0  # a layer's slow change is like itself at any lag
            repeats = (like[lags] >= LIKE_NEXT * like[0]) & (like[2 * lags] >= LIKE_SECOND * like[0])
            if like[0] >= LIKE_ASIDE and (falls & repeats).any():
                return self._mesh(np.sqrt(power), int(depth), slab)
        return None

    def _bars_along(self, uneven: np.ndarray, slab: Slab) -> Seen | None:
        """The fit of the layers finds these. Their depth is where the channels differ most, above the
        bottom of the first layer that it flags."""
        if math.isnan(slab.steel_above_mm):
            return None
        profile = uneven.mean(axis=1)
        above = 1e3 * self._grid.depth_m < slab.steel_above_mm - 250 * self._grid.wavelength_m
        return self._mesh(profile, int((profile * above).argmax()), slab)

    def _mesh(self, profile: np.ndarray, depth: int, slab: Slab) -> Seen:
        left_m, right_m = self._grid.lateral_m[[0, -1]].tolist()
        top_m = slab.top_m(profile, depth, self._grid)
        return Seen("mesh", (left_m + right_m) / 2, right_m - left_m, top_m, float(profile[depth]))

    def _pipe(self, uneven: np.ndarray, slab: Slab) -> Seen | None:
        """Narrow, with road on both sides, which a joint or a rut is not. With one offset, an antenna that
        rings would pass for one."""
        depth, column = (int(at) for at in np.unravel_index(uneven.argmax(), uneven.shape))
        row, lateral_m = uneven[depth], self._grid.lateral_m
        wide = np.flatnonzero(row >= row[column] / 2)
        width_m, ratio = (np.ptp(wide) + 1) * self._grid.voxel_m[1], row[column] / (np.median(row) + 1e-12)
        narrow = width_m <= 1.5 * self._grid.wavelength_m and wide[0] > 1 and wide[-1] < len(row) - 2
        deep = depth > self._wavelength[0] / 2
        if not (
            self._calibrated and narrow and deep and row[column] >= LEAST_PIPE_ECHO and ratio >= PIPE_RATIO
        ):
            return None
        centre_m = float(np.average(lateral_m[wide], weights=row[wide]))
        top_m = slab.top_m(uneven[:, column], depth, self._grid)
        return Seen("pipe", centre_m, float(width_m), top_m, float(row[column]), float(ratio))

    def _join(self, sighting: Sighting) -> None:
        near_m, new = self._grid.wavelength_m, sighting.seen
        for run in self._open:
            old = run[-1].seen
            beside = abs(old.lateral_m - new.lateral_m) < 1.5 * near_m
            if old.kind == new.kind and beside and abs(old.depth_m - new.depth_m) < near_m / 2:
                return run.append(sighting)
        self._open.append([sighting])

    def _close(self, runs: list[list[Sighting]]) -> None:
        self._found += self._objects(runs)
        self._open = [run for run in self._open if not any(run is closed for closed in runs)]

    def _objects(self, runs: list[list[Sighting]]) -> Iterator[Buried]:
        grid = self._grid
        for run in (run for run in runs if len(run) >= LEAST_BLOCKS[run[0].seen.kind]):
            first, middle, last = run[0], run[len(run) // 2], run[-1]
            cell = np.array([one.number * grid.block + one.cell for one in run])
            ends = cell[0] - first.cells / 2, cell[-1] + last.cells / 2
            centre = sum(ends) / 2
            _, width_m, depth_m, echo, ratio = np.median([one.seen[1:] for one in run], axis=0).tolist()
            ahead_m, length_m = (cell - centre) * abs(grid.step_m), float(np.ptp(ends) * abs(grid.step_m))
            slope, lateral_m = np.polyfit(ahead_m, [one.seen.lateral_m for one in run], 1).tolist()
            latitude, longitude, heading_deg = middle.position.tolist()
            yield Buried(
                middle.seen.kind,
                float(grid.origin_m + grid.step_m * centre),
                lateral_m,
                1e3 * depth_m,
                max(length_m, width_m),
                min(length_m, width_m),
                round(math.degrees(math.atan(slope)) + 90 * (width_m > length_m), 1) % 180,
                echo,
                ratio,
                "medium" if len(run) > LEAST_BLOCKS[middle.seen.kind] else "low",
                ("at_edge",) * (middle.seen.kind == "mesh")
                + ("assumed_permittivity",) * (not middle.measured),
                *earth.offset(latitude, longitude, heading_deg, -ahead_m[len(run) // 2], lateral_m),
            )


def is_part_of(one: Buried, long: Buried, wavelength_m: float) -> bool:
    """A long object's ends, bars and shadow stand out from the background too, but more weakly."""
    reach_m = max(long.length_m, long.width_m) / 2 + 10 * wavelength_m
    aside_m = long.length_m * abs(math.sin(math.radians(long.angle_deg))) + long.width_m
    near = abs(one.chainage_m - long.chainage_m) < reach_m
    beside = abs(one.lateral_m - long.lateral_m) < aside_m / 2 + wavelength_m
    deeper = (one.depth_mm - long.depth_mm) / (1e3 * wavelength_m)
    return near and beside and deeper > -0.5 and (deeper < 0.5 or one.echo < long.echo)
