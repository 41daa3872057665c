"""Stretches where a layer's permittivity changes with depth, as where water gathers at its bottom."""

from dataclasses import dataclass

import numpy as np

from processing.profiles.patches import patches
from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, runs
from processing.profiles.stretches import MIN_LENGTH_M

_MEANS = ("permittivity_top", "permittivity_bottom", "moisture_pct", "moisture_bottom_pct")


@dataclass(frozen=True)
class Gradient:
    start: int  # cells
    stop: int
    layer: int
    places: tuple[int, ...]
    permittivity_top: float
    permittivity_bottom: float
    moisture_pct: float  # of the whole layer
    moisture_bottom_pct: float

    @property
    def weight(self) -> float:
        """Its length in cells, times the points of moisture by which its bottom is wetter."""
        return (self.stop - self.start) * (self.moisture_bottom_pct - self.moisture_pct)


def gradients(profile: Profile) -> list[Gradient]:
    """Runs of sound cells whose gradient keeps its sign, in order along the road."""
    cells, found = profile.cells, []
    rise = np.where(cells["unsound"] <= 0.5, cells["permittivity_bottom"] - cells["permittivity_top"], np.nan)
    for layer in np.unique(cells["layer"][np.isfinite(rise)]).tolist():
        own, grids = profile.spread(rise, layer), [profile.grid(name, layer) for name in _MEANS]
        spans = [
            (sign, place, start, stop)
            for sign in (1, -1)
            for place in range(len(profile.places_m))
            for start, stop in runs(sign * own[:, place] > 0)
            if stop - start >= profile.cells_in(MIN_LENGTH_M)
        ]
        for patch in patches([(sign, profile.places_m[place], a, b) for sign, place, a, b in spans]):
            _, places, starts, stops = zip(*(spans[n] for n in patch), strict=True)
            parts = [
                np.s_[start:stop, place] for place, start, stop in zip(places, starts, stops, strict=True)
            ]
            means = (float(known_mean(np.concatenate([grid[at] for at in parts]))) for grid in grids)
            found.append(Gradient(min(starts), max(stops), layer, tuple(sorted(set(places))), *means))
    return sorted(found, key=lambda one: (one.start, one.layer, one.places))
