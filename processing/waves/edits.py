"""Edits that change a ground's number of layers."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from processing.compiled import inner
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.ground import Ground
from processing.waves.unknowns import (
    LAYERED,
    SURFACE_MM,
    THICKEST_SURFACE_MM,
    THINNEST_MM,
    starts,
    vector,
)


@inner
def contrast_at(values: Any, j: int) -> float:
    """Interface j's reflection coefficient at normal incidence, without its sign."""
    layers, _, _, _, gradient, _ = starts(values)
    above = math.exp(values[LAYERED + j] / 2) * (1 + values[gradient + j] / 4)
    below = math.exp(values[LAYERED + j + 1] / 2)
    below *= 1 - values[gradient + j + 1] / 4 if j + 1 < layers else 1
    return abs(below - above) / (below + above)


def contrasts(values: np.ndarray) -> np.ndarray:
    """The same for each interface."""
    listed = values.tolist()
    return np.array([contrast_at(listed, j) for j in range(starts(listed)[0])])


def contrast(ground: Ground) -> np.ndarray:
    return contrasts(vector(ground))


def with_surface(ground: Ground) -> Ground:
    """The same ground, whose first layer is a thin one."""
    if ground.layers and ground.thickness_mm[0] <= THICKEST_SURFACE_MM:
        return ground
    return split(ground, SURFACE_MM, 0.0, 0.0)


def split(ground: Ground, depth_mm: float, rise: float, slope: float, lower_stays: bool = False) -> Ground:
    """One more interface, across which ln(permittivity) rises by `rise`. Deeper ones keep their times."""
    j = int(np.searchsorted(ground.depth_mm, depth_mm))
    upper_mm = depth_mm - ground.thickness_mm[:j].sum()
    factors = np.exp([-rise, 0.0] if lower_stays else [0.0, rise])
    permittivity = _inserted(ground.permittivity, j, ground.permittivity[j])
    permittivity[j : j + 2] *= factors
    thickness_mm = _inserted(ground.thickness_mm, j, upper_mm)
    thickness_mm[j + 1 : j + 2] -= upper_mm
    thickness_mm[j : j + 2] = np.maximum(thickness_mm[j : j + 2], THINNEST_MM)
    thickness_mm[j : j + 2] /= np.sqrt(factors)[: len(thickness_mm) - j]
    return replace(
        ground,
        thickness_mm=thickness_mm,
        permittivity=np.clip(permittivity, 1, 81),
        conductivity_s_per_m=_inserted(ground.conductivity_s_per_m, j, ground.conductivity_s_per_m[j]),
        slope=_inserted(ground.slope, j, slope),
        loss_tangent=_inserted(ground.loss_tangent, j, ground.loss_tangent[j]),
        gradient=_inserted(ground.gradient, j, 0),
        sag_mm=_inserted(ground.sag_mm, j, 0),
    )


def _inserted(values: np.ndarray, j: int, value: float) -> np.ndarray:
    """Several times as quick as np.insert."""
    return np.concatenate((values[:j], [value], values[j:]))


def merged(ground: Ground, j: int) -> Ground:
    """Without interface j. The two layers around it become one of the same travel time."""
    thickness_mm, permittivity = ground.thickness_mm.copy(), ground.permittivity.copy()
    losses, gradient = np.array([ground.conductivity_s_per_m, ground.loss_tangent]), ground.gradient.copy()
    if j + 1 < ground.layers:
        share = thickness_mm[j : j + 2] / thickness_mm[j : j + 2].sum()
        permittivity[j + 1] = (share @ np.sqrt(permittivity[j : j + 2])) ** 2
        losses[:, j + 1] = losses[:, j : j + 2] @ share
        gradient[j + 1] = gradient[j + share.argmax()]
        thickness_mm[j + 1] += thickness_mm[j]
    elif thickness_mm[j] > 30:  # a thinner last layer reflected as one with the half-space
        permittivity[j + 1], losses[:, j + 1] = permittivity[j], losses[:, j]
    return replace(
        ground,
        thickness_mm=np.delete(thickness_mm, j),
        permittivity=np.delete(permittivity, j),
        conductivity_s_per_m=np.delete(losses[0], j),
        slope=np.delete(ground.slope, j),
        loss_tangent=np.delete(losses[1], j),
        gradient=np.delete(gradient, j),
        sag_mm=np.delete(ground.sag_mm, j),
    )


def inverted(ground: Ground, j: int, later_ns: float) -> Ground:
    """Interface j with the other sign, and its reflection this much later. Deeper ones keep their times."""
    permittivity, thickness_mm = ground.permittivity.copy(), ground.thickness_mm.copy()
    permittivity[j + 1] = np.clip(permittivity[j] ** 2 / permittivity[j + 1], 1, 81)
    path_mm, shift_mm = thickness_mm * np.sqrt(ground.permittivity[:-1]), 500 * LIGHT_M_PER_NS * later_ns
    path_mm[j] += shift_mm
    path_mm[j + 1 : j + 2] -= shift_mm
    thickness_mm = np.maximum(path_mm / np.sqrt(permittivity[:-1]), THINNEST_MM)
    return replace(ground, permittivity=permittivity, thickness_mm=thickness_mm)
