"""A drive's results, averaged into cells along the road."""

from dataclasses import dataclass, replace

import numpy as np

from processing.moisture.relations import Relation
from processing.survey.places import wheel_paths
from processing.survey.results import Flag

DOUBTFUL = int(
    Flag.COASTING | Flag.WEAK_SEMBLANCE | Flag.RAY_FALLBACK | Flag.POOR_FIT | Flag.UNCERTAIN | Flag.THIN_LAYER
)
# Doubts that the error bars do not cover. No wet stretch or change rests on such a row.
UNSOUND = int(Flag.COASTING | Flag.RAY_FALLBACK | Flag.POOR_FIT | Flag.ASSUMED_PERMITTIVITY)
_USUAL_SHARE = 0.98

# A deviation is the mean of the rows' own: neighbouring scans share their error, so it does not shrink.
VALUES = (
    "top_mm",
    "depth_mm",
    "thickness_mm",
    "permittivity",
    "moisture_pct",
    "depth_sd_mm",
    "permittivity_sd",
    "moisture_sd_pct",
    "measured_sd_pct",  # of moisture, from the permittivity alone, without the relation's scatter
    "permittivity_top",  # these three of the rows that have a gradient
    "permittivity_bottom",
    "moisture_bottom_pct",
    "doubtful",  # shares of the rows
    "unsound",
)
CELL = np.dtype([("cell", "i4"), ("place", "i2"), ("layer", "i2"), *((name, "f4") for name in VALUES)])


@dataclass(frozen=True)
class Layer:
    name: str
    has_bottom: bool  # false for the subgrade
    main: bool  # found along enough of the drive to be drawn and to decide sections
    material: str = ""  # these two where the construction is stated
    relation: Relation | None = None

    @property
    def title(self) -> str:
        if self.material:
            return self.name[0].upper() + self.name[1:]
        return f"Layer {self.name}" if self.has_bottom else self.name


@dataclass(frozen=True, eq=False)
class Profile:
    start_m: float
    cell_m: float
    count: int
    direction: int  # 1 if chainage rose as the vehicle drove, -1 if it fell
    places_m: np.ndarray  # rising, to the vehicle's right
    layers: tuple[Layer, ...]
    cells: np.ndarray  # of CELL, sorted by cell and place
    # [cell, place] where the chain gave a layer or a reason, if some stretches have more places than others.
    # That happens where the antennas' scale is first seen, or changes, after the drive has begun.
    reported: np.ndarray | None = None

    @property
    def chainage_m(self) -> np.ndarray:
        """Of each cell's middle."""
        return self.start_m + self.cell_m * (np.arange(self.count) + 0.5)

    @property
    def end_m(self) -> float:
        return self.edge_m(self.count)

    def edge_m(self, cell: int) -> float:
        return self.start_m + self.cell_m * cell

    def cells_in(self, length_m: float) -> int:
        return max(round(length_m / self.cell_m), 1)

    @property
    def is_map(self) -> bool:
        return len(self.places_m) > 2

    def usual_places(self) -> np.ndarray:
        """Those that the whole drive has."""
        return np.arange(len(self.places_m)) if self.reported is None else usual_places(self.reported)

    def wheel_paths(self) -> list[int]:
        usual = self.usual_places()
        return usual[wheel_paths(self.places_m[usual])].tolist()

    def spots(self) -> int:
        """How many cells and places could have a result."""
        return self.count * len(self.places_m) if self.reported is None else int(self.reported.sum())

    def stand_ins(self) -> np.ndarray:
        """[cell, place]: the place itself or, on a stretch that lacks it, the nearest that it has."""
        places = np.arange(len(self.places_m))
        if self.reported is None:
            return np.broadcast_to(places, (self.count, len(places)))
        _, first, kind = np.unique(self.reported @ (1 << places), True, True)
        apart_m = abs(self.places_m[:, None] - self.places_m)
        return np.where(self.reported[first, None], apart_m, np.inf).argmin(axis=2).astype(np.int8)[kind]

    def filled(self, values: np.ndarray) -> np.ndarray:
        """[cell, place], with those stand-ins' values."""
        return values if self.reported is None else np.take_along_axis(values, self.stand_ins(), 1)

    def main_layers(self) -> list[int]:
        return [number for number, layer in enumerate(self.layers) if layer.main]

    def spread(self, values: np.ndarray, layer: int) -> np.ndarray:
        """One layer's share of `values`, which has one for each of `cells`, as [cell, place]."""
        rows = np.flatnonzero(self.cells["layer"] == layer)
        grid = np.full((self.count, len(self.places_m)), np.nan, np.float32)
        grid[self.cells["cell"][rows], self.cells["place"][rows]] = values[rows]
        return grid

    def grid(self, name: str, layer: int) -> np.ndarray:
        return self.spread(self.cells[name], layer)

    def quality(self) -> np.ndarray:
        """[cell, place]: 0 with no result, 1 where a quarter of the depth is doubtful, 2 otherwise.

        By depth, because a seal is always too thin to be sure of, and says nothing against the rest.
        """
        cells, shape = self.cells, (self.count, len(self.places_m))
        spot, size = np.ravel_multi_index((cells["cell"], cells["place"]), shape), shape[0] * shape[1]
        thickness_mm = np.nan_to_num(cells["depth_mm"] - cells["top_mm"])
        doubtful = np.bincount(spot, thickness_mm * (cells["doubtful"] - 0.25), size) > 0
        return np.where(np.bincount(spot, None, size) > 0, 2 - doubtful, 0).astype(np.int8).reshape(shape)

    def between(self, start: int, stop: int) -> "Profile":
        first, last = np.searchsorted(self.cells["cell"], [start, stop])
        cells = self.cells[first:last].copy()
        cells["cell"] -= start
        reported = None if self.reported is None else self.reported[start:stop]
        return replace(self, start_m=self.edge_m(start), count=stop - start, cells=cells, reported=reported)


def usual_places(reported: np.ndarray) -> np.ndarray:
    cells = reported.sum(axis=0)
    return np.flatnonzero(cells >= _USUAL_SHARE * cells.max())
