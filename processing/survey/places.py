"""Where across the lane results are given, and which channels speak for each place."""

import itertools
from dataclasses import dataclass

import numpy as np

from processing.errors import ProcessingError
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry

WIDE_ARRAY_M = 1.8
WHEEL_PATH_M = 0.75  # from the array's centre; each wheel path takes the antennas this near to it
MIN_OFFSETS = 3


@dataclass(frozen=True, eq=False)
class Place:
    lateral_m: float
    channels: np.ndarray


def places(geometry: Geometry, settings: ChainSettings) -> list[Place]:
    tx_m, rx_m = geometry.tx_m[:, 0], geometry.rx_m[:, 0]
    left_m, right_m = min(tx_m.min(), rx_m.min()), max(tx_m.max(), rx_m.max())
    centre_m, transmitters_m = (left_m + right_m) / 2, np.unique(tx_m)
    across = settings.across
    if across == "auto":
        across = "wheel-paths" if np.ptp(geometry.midpoint_m) > WIDE_ARRAY_M else "whole"

    if across == "whole":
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
        if len(np.unique(geometry.offset_m[place.channels].round(3))) < MIN_OFFSETS:
            raise ProcessingError(
                f"at {place.lateral_m:g} m across, the array has fewer than {MIN_OFFSETS} offsets between "
                f"0.05 and {settings.max_offset_m:g} m; check its geometry, across and max_offset_m"
            )
    return found


def channels_of(chosen: list[Place]) -> np.ndarray:
    return np.unique(np.concatenate([place.channels for place in chosen]))
