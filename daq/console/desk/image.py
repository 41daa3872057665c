"""What `underlane image` made of a drive: cuts through its volume, and its objects."""

import base64
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field
from starlette.routing import BaseRoute

from daq.console.server import call
from daq.errors import UserError
from daq.storage.image.folder import OBJECTS, VOLUME, image_of
from daq.storage.image.objects import read_objects
from daq.storage.image.volume import open_volume

MAX_LENGTH_M = 2000.0  # of a cut, which reads every cell
MAX_OBJECTS = 10_000
_BINS = 1000
_SAMPLED = 40  # sections across, from which the brightness is set
_OVER_USUAL = 8  # the least that full brightness is, so that clutter stays pale where there is nothing else
_ROUTE_POINTS, _POSITION = 100, ("latitude", "longitude")
_EMPTY = -32768

Metres = Annotated[float, Field(ge=-1e9, le=1e9)]


class Cut(BaseModel):
    way: Literal["slice", "along", "across"]
    at_m: Metres  # the depth, the place across the lane, or the chainage
    from_m: Metres = 0
    to_m: Metres = 0
    image: Literal["scatter", "reflection"] = "scatter"


class Image:
    """A damaged file is left out with a warning, so that the layers can still be seen."""

    def __init__(self, folder: Path) -> None:
        self.warnings: list[str] = []
        self.objects: list[dict[str, Any]] = []
        self.volume: dict[str, Any] | None = None
        self._path = image_of(folder, VOLUME)
        try:
            if listed := image_of(folder, OBJECTS):
                found = read_objects(listed)
                self.objects = [asdict(one) for one in found[:MAX_OBJECTS]]
                if len(found) > MAX_OBJECTS:
                    self.warnings.append(f"only the first {MAX_OBJECTS} of {len(found)} objects are shown")
        except UserError as error:
            self.warnings.append(str(error))
        try:
            self.volume = _describe(self._path) if self._path else None
        except UserError as error:
            self.warnings.append(str(error))

    def routes(self) -> list[BaseRoute]:
        return [call("/cut", Cut, self.cut)]

    def cut(self, asked: Cut) -> dict[str, Any]:
        """Rows of int16 counts in base 64, the size of one count, and each axis's first and last value."""
        if self._path is None:
            raise UserError("there is no volume; make one with `underlane image`")
        if asked.to_m - asked.from_m > MAX_LENGTH_M:
            raise UserError(f"ask for {MAX_LENGTH_M:g} m at most")
        with open_volume(self._path) as volume:
            ys = volume.lateral_m if asked.way == "slice" else 1e3 * volume.depth_m
            if asked.way == "across":
                xs, values = volume.lateral_m, volume.across(asked.at_m, asked.image)
            else:
                read = volume.depth_slice if asked.way == "slice" else volume.along
                xs, values = read(asked.at_m, asked.from_m, asked.to_m, _BINS, asked.image)
        known = np.isfinite(values)
        if not known.any():
            return {"counts": ""}
        scale = float(np.abs(values[known]).max()) / 32767
        counts = np.where(known, np.rint(values / (scale or 1)), _EMPTY).astype("<i2")
        return {
            "xs": xs[[0, -1]].tolist(),
            "ys": ys[[0, -1]].tolist(),
            "columns": len(xs),
            "scale": scale,
            "counts": base64.b64encode(counts.tobytes()).decode(),
        }


def _describe(path: Path) -> dict[str, Any]:
    with open_volume(path) as volume:
        sampled_m = volume.chainage_m[np.linspace(0, len(volume.chainage_m) - 1, _SAMPLED).astype(int)]
        # One brightness for the whole volume, so that an object stands out as the slider passes it.
        limits = {}
        for image in ("scatter", "reflection"):
            values = np.abs([volume.across(at_m, image) for at_m in sampled_m])
            known = values[np.isfinite(values)]
            usual, high = np.quantile(known, [0.5, 0.998]).tolist() if len(known) else (0, 0)
            limits[image] = max(high, _OVER_USUAL * usual) or 1.0
        cells = np.linspace(0, len(volume.chainage_m) - 1, _ROUTE_POINTS).astype(int).tolist()
        route = [
            (
                float(volume.chainage_m[n]),
                *(float(volume.read(name, slice(n, n + 1))[0]) for name in _POSITION),
            )
            for n in cells
        ]
        return {
            "range_m": volume.range_m,
            "rising": volume.step_m > 0,
            "across_m": volume.lateral_m[[0, -1]].tolist(),
            "depths_mm": (1e3 * volume.depth_m.astype(float)).round(1).tolist(),
            "limits": limits,
            "route": [point for point in route if np.isfinite(point).all()],
            "longest_m": MAX_LENGTH_M,
        }
