"""Slices laid on the earth: GeoTIFF 1.0 in WGS 84, north up. Only tiles that the road touches are stored."""

from pathlib import Path

import numpy as np
import tifffile
from scipy.spatial import KDTree

from daq.storage.archive import replacing
from processing import earth

TILE = 64
MOST_PIXELS = 20_000  # on a side; positions that leap about would ask for more
# A geographic model, pixels that are areas, and EPSG 4326.
_KEYS = (1, 1, 0, 3, 1024, 0, 1, 2, 1025, 0, 1, 1, 2048, 0, 1, 4326)
_PIXEL_SCALE, _TIE_POINT, _KEY_DIRECTORY, _NO_DATA = 33550, 33922, 34735, 42113


class Raster:
    """For each pixel, the nearest voxel of a stretch of road, which may bend as it likes."""

    def __init__(self, position: np.ndarray, lateral_m: np.ndarray, step_m: float) -> None:
        """`position` [cell, 3] is latitude, longitude and heading at lateral 0. Some must be known."""
        known = np.flatnonzero(np.isfinite(position).all(axis=1))
        latitude, longitude = position[known[len(known) // 2], :2].tolist()
        north, east = (earth.offset(latitude, 0, heading_deg, 1, 0) for heading_deg in (0, 90))
        per_m = np.array([east[1], latitude - north[0]])  # degrees for a metre east, and a metre south
        centre_m = (position[known, 1::-1] - [longitude, latitude]) / per_m
        heading = np.radians(position[known, 2])
        voxels_m = centre_m + lateral_m[:, None, None] * np.column_stack([np.cos(heading), np.sin(heading)])
        voxels_m, across_m = voxels_m.reshape(-1, 2), float(lateral_m[1] - lateral_m[0])
        reach_m = 0.6 * float(np.hypot(across_m, step_m))
        corner_m, extent_m = voxels_m.min(axis=0) - reach_m, np.ptp(voxels_m, axis=0) + 2 * reach_m
        pixel_m = max(min(across_m, abs(step_m)), float(extent_m.max()) / MOST_PIXELS)
        self._columns, self._rows = (np.ceil(extent_m / pixel_m / TILE)).astype(int).tolist()
        self._scale = (*np.abs(pixel_m * per_m).tolist(), 0.0)
        west, top = (corner_m * per_m + [longitude, latitude]).tolist()
        self._corner = (0.0, 0.0, 0.0, earth.wrap_deg(west), top, 0.0)

        pixels, reach = (voxels_m - corner_m) / pixel_m, reach_m / pixel_m
        corners = [(pixels + np.array([x, y])) // TILE for x in (-reach, reach) for y in (-reach, reach)]
        numbers = np.unique(
            np.concatenate(corners).clip(0, [self._columns - 1, self._rows - 1]) @ [1, self._columns]
        )
        numbers = np.union1d(numbers, [0])  # tifffile must be given the first tile, even if empty
        self._tiles = {int(number): n for n, number in enumerate(numbers)}
        within = np.stack(np.meshgrid(np.arange(TILE), np.arange(TILE)), axis=-1) + 0.5
        wanted = (
            TILE * np.column_stack([numbers % self._columns, numbers // self._columns])[:, None, None]
            + within
        )
        nearest = KDTree(pixels).query(wanted, distance_upper_bound=max(reach, 0.71))[1]
        voxel = (np.arange(len(lateral_m))[:, None] * len(position) + known).ravel()
        self._voxel = np.append(voxel, -1)[nearest]

    def write(self, path: Path, values: np.ndarray) -> None:
        """`values` [column, cell]."""
        tiles = np.append(values.ravel(), np.nan).astype(np.float32)[self._voxel]
        tags = [
            (_PIXEL_SCALE, "d", 3, self._scale),
            (_TIE_POINT, "d", 6, self._corner),
            (_KEY_DIRECTORY, "H", len(_KEYS), _KEYS),
            (_NO_DATA, "s", 0, "nan"),
        ]
        with replacing(path) as file:
            tifffile.imwrite(
                file,
                (
                    tiles[self._tiles[n]] if n in self._tiles else None
                    for n in range(self._rows * self._columns)
                ),
                shape=(self._rows * TILE, self._columns * TILE),
                dtype=np.float32,
                tile=(TILE, TILE),
                compression="zlib",
                compressionargs={"level": 1},
                extratags=tags,
                metadata=None,
                maxworkers=1,
            )
