"""Where across the lane results are given, and which channels speak for each place."""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np

from processing.errors import ProcessingError
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry

WIDE_ARRAY_M = 1.8
WHEEL_PATH_M = 0.75  # from the array's centre; each wheel path takes the antennas this near to it
MIN_OFFSETS = 3
MAP_PITCH_M = 0.15


@dataclass(frozen=True, eq=False)
class Place:
    lateral_m: float
    channels: np.ndarray
    map_m: tuple[float, ...] = ()  # a map's places, from lateral_m, which are all solved together

    @functools.cached_property
    def reported_m(self) -> tuple[float, ...]:
        return tuple(round(self.lateral_m + aside_m, 4) + 0.0 for aside_m in self.map_m or (0,))


def enough_offsets(geometry: Geometry, channels: np.ndarray) -> bool:
    return len(np.unique(geometry.offset_m[channels].round(3))) >= MIN_OFFSETS


def places(geometry: Geometry, settings: ChainSettings) -> list[Place]:
    tx_m, rx_m = geometry.tx_m[:, 0], geometry.rx_m[:, 0]
    left_m, right_m = min(tx_m.min(), rx_m.min()), max(tx_m.max(), rx_m.max())
    centre_m, transmitters_m = (left_m + right_m) / 2, np.unique(tx_m)
    across = settings.across
    if across == "auto":
        across = "wheel-paths" if np.ptp(geometry.midpoint_m) > WIDE_ARRAY_M else "whole"

    if across in ("whole", "map"):
        chosen = [(centre_m, np.ones(geometry.channels, bool))]
    elif across == "wheel-paths":
        chosen = [
            (path_m, np.maximum(np.abs(tx_m - path_m), np.abs(rx_m - path_m)) <= WHEEL_PATH_M)
            for path_m in (centre_m - WHEEL_PATH_M, centre_m + WHEEL_PATH_M)
        ]
    elif len(transmitters_m) < 2:
        raise ProcessingError("across: pairs needs two transmitters side by side; use across: whole")
    else:
        chosen = [
            ((one_m + other_m) / 2, (tx_m == one_m) | (tx_m == other_m))
            for one_m, other_m in itertools.pairwise(transmitters_m)
        ]

    usable = (geometry.offset_m >= 0.05) & (geometry.offset_m <= settings.max_offset_m)
    found = [Place(round(float(at_m), 4) + 0.0, np.flatnonzero(mask & usable)) for at_m, mask in chosen]
    for place in found:
        if not enough_offsets(geometry, place.channels):
            raise ProcessingError(
                f"at {place.lateral_m:g} m across, the array has fewer than {MIN_OFFSETS} offsets between "
                f"0.05 and {settings.max_offset_m:g} m; check its geometry, across and max_offset_m"
            )
    if across == "map":
        aside_m = geometry.midpoint_m[found[0].channels] - found[0].lateral_m
        first, last = (
            int(end_m / MAP_PITCH_M + 1e-6 * np.sign(end_m)) for end_m in (aside_m.min(), aside_m.max())
        )
        return [replace(found[0], map_m=tuple(n * MAP_PITCH_M for n in range(first, last + 1)))]
    return found


def laterals_m(chosen: list[Place]) -> tuple[float, ...]:
    return tuple(lateral_m for place in chosen for lateral_m in place.reported_m)


def wheel_paths(places_m: np.ndarray) -> list[int]:
    """Which one or two of these places, in rising order, are drawn along the road."""
    if len(places_m) <= 2:
        return list(range(len(places_m)))
    centre_m = (places_m[0] + places_m[-1]) / 2
    out_m = WHEEL_PATH_M + 1e-3  # of two places as near, the outer
    return [int(abs(places_m - centre_m - side * out_m).argmin()) for side in (-1, 1)]


def channels_of(chosen: list[Place]) -> np.ndarray:
    return np.unique(np.concatenate([place.channels for place in chosen]))
