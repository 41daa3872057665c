"""volume.nc: NetCDF-4, by the CF conventions. It is read a stretch at a time."""

import contextlib
import math
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np

from daq.errors import UserError
from daq.storage.image.folder import VERSION

STEP, EMPTY = np.float32(2e-4), np.int16(-32768)  # the images are stored as counts
IMAGES = {
    "reflection": "migrated echo, as an apparent reflection coefficient",
    "scatter": "envelope of the echo, less that of flat layers",
}
MAPS = {
    "bottom_mm": ("mm", "depth of the layer's bottom"),
    "thickness_mm": ("mm", "thickness of the layer"),
    "permittivity": ("1", "relative permittivity of the layer"),
    "moisture_pct": ("percent", "moisture of the layer, by volume"),
    "bottom_echo": ("1", "envelope of the echo at the layer's bottom"),
}
TRACK = {"latitude": "degrees_north", "longitude": "degrees_east", "heading": "degree"}


PIECE = 4096  # cells read at once
_LIBRARY = threading.RLock()  # NetCDF's is not safe for threads


class Section(NamedTuple):
    """A cut along the road, at evenly spaced, rising chainages."""

    chainage_m: np.ndarray  # [bin]
    values: np.ndarray  # [column or depth, bin]; NaN where there was no scan


class Volume:
    def __init__(self, file: netCDF4.Dataset) -> None:
        self._file = file
        file.set_auto_maskandscale(False)
        self.depth_m, self.lateral_m, self.chainage_m = (
            file[name][:] for name in ("depth", "lateral", "chainage")
        )
        self.step_m, self.layers = float(file.step_m), len(file.dimensions.get("layer", ()))
        self.range_m = float(self.chainage_m.min()), float(self.chainage_m.max())
        for name in IMAGES:  # with no cache, a slice reads only its own part of each chunk
            file[name].set_var_chunk_cache(0)

    def depth_slice(
        self, depth_m: float, from_m: float, to_m: float, bins: int = 1000, image: str = "scatter"
    ) -> Section:
        """[column, bin] at the nearest depth."""
        return self._section(image, (_nearest(self.depth_m, depth_m), slice(None)), from_m, to_m, bins)

    def along(
        self, lateral_m: float, from_m: float, to_m: float, bins: int = 1000, image: str = "reflection"
    ) -> Section:
        """[depth, bin] under the nearest column."""
        return self._section(image, (slice(None), _nearest(self.lateral_m, lateral_m)), from_m, to_m, bins)

    def across(self, chainage_m: float, image: str = "reflection") -> np.ndarray:
        """[depth, column] at the nearest cell, or NaN if no scan is within a cell of that place."""
        cell = _nearest(self.chainage_m, chainage_m)
        near = abs(self.chainage_m[cell] - chainage_m) <= abs(self.step_m)
        return np.where(near, self._values(image, (..., cell)), np.nan)

    def _section(self, image: str, cut: tuple, from_m: float, to_m: float, bins: int) -> Section:
        """Within the volume's ends. Where cells must share a bin, it has the strongest of them."""
        (least_m, greatest_m), step_m = self.range_m, abs(self.step_m)
        first = math.ceil((min(max(from_m, least_m), greatest_m + step_m) - least_m) / step_m - 1e-3)
        last = math.floor((max(min(to_m, greatest_m), least_m - step_m) - least_m) / step_m + 1e-3)
        count = max(last - first + 1, 0)
        share = max(math.ceil(count / bins), 1)
        chainage_m = least_m + step_m * (first + np.arange(0, count, share) + (share - 1) / 2)
        rows = len(self.depth_m if isinstance(cut[0], slice) else self.lateral_m)
        low, high = np.full((2, len(chainage_m), rows), np.nan, np.float32)
        cells = self.cells(least_m + step_m * (first - 0.5), least_m + step_m * (last + 0.5))
        for start in range(cells.start, cells.stop, PIECE):
            piece = slice(start, min(start + PIECE, cells.stop))
            own = (np.rint((self.chainage_m[piece] - least_m) / step_m).astype(int) - first) // share
            values, starts = self._values(image, (*cut, piece)).T, np.flatnonzero(np.diff(own, prepend=-1))
            for extreme, pick in ((low, np.fmin), (high, np.fmax)):
                extreme[own[starts]] = pick(extreme[own[starts]], pick.reduceat(values, starts))
        return Section(chainage_m, np.where(-low > high, low, high).T)

    def _values(self, name: str, index: tuple) -> np.ndarray:
        try:
            stored = self._file[name][index]
        except RuntimeError:
            raise UserError(f"{self._file.filepath()} is damaged; run `underlane image` again") from None
        return np.where(stored == EMPTY, np.nan, stored * STEP) if name in IMAGES else stored

    def cells(self, from_m: float, to_m: float) -> slice:
        """Those from one chainage up to a greater."""
        inside = np.flatnonzero((self.chainage_m >= from_m) & (self.chainage_m < to_m))
        return slice(int(inside[0]), int(inside[-1]) + 1) if len(inside) else slice(0, 0)

    def read(self, name: str, cells: slice) -> np.ndarray:
        """[..., cell] at even steps from the first of `cells` to the last; NaN where there was no scan."""
        values = self._values(name, (..., cells))
        at = np.rint((self.chainage_m[cells] - self.chainage_m[cells.start]) / self.step_m).astype(int)
        even = np.full((*values.shape[:-1], at[-1] + 1), np.nan, values.dtype)
        even[..., at] = values
        return even


def _nearest(axis: np.ndarray, value: float) -> int:
    return int(np.abs(axis - value).argmin())


@contextlib.contextmanager
def open_volume(path: Path) -> Iterator[Volume]:
    """One thread at a time has a volume open, so open it for each request."""
    with _LIBRARY, contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(netCDF4.Dataset(path))
            if file.format_version > VERSION:
                raise UserError(f"{path} was written by a later Underlane; upgrade to read it")
            volume = Volume(file)
        except (OSError, AttributeError, IndexError, RuntimeError, ValueError):
            raise UserError(f"{path} is damaged, or is not a volume; run `underlane image` again") from None
        yield volume
