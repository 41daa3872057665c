"""A drive's results, averaged into cells along the road."""

from dataclasses import dataclass

import numpy as np

from processing.survey.results import Flag

DOUBTFUL = int(
    Flag.COASTING | Flag.WEAK_SEMBLANCE | Flag.RAY_FALLBACK | Flag.POOR_FIT | Flag.UNCERTAIN | Flag.THIN_LAYER
)
# Doubts that the error bars do not cover. No wet stretch or change rests on such a row.
UNSOUND = int(Flag.COASTING | Flag.RAY_FALLBACK | Flag.POOR_FIT | Flag.ASSUMED_PERMITTIVITY)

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


@dataclass(frozen=True, eq=False)
class Profile:
    start_m: float
    cell_m: float
    count: int
    direction: int  # 1 if chainage rose as the vehicle drove, -1 if it fell
    places_m: np.ndarray  # rising, to the vehicle's right
    layers: tuple[Layer, ...]
    cells: np.ndarray  # of CELL, sorted by cell and place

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
        return Profile(
            self.edge_m(start), self.cell_m, stop - start, self.direction, self.places_m, self.layers, cells
        )
