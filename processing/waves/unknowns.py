"""A ground as the vector that the fit adjusts, and the edits that change its number of layers."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground

SHIELDING, GAP = 0, 1
THINNEST_MM = 2.0


@dataclass(frozen=True, eq=False)
class Layout:
    """Shielding, gap (mm), then ln(permittivity) and conductivity (S/m) of each medium, then thickness
    (mm) and slope of each layer."""

    permittivity: slice
    conductivity: slice
    thickness: slice
    slope: slice
    low: np.ndarray
    high: np.ndarray
    usual: np.ndarray  # what is expected before any data, but for the gap,
    usual_sd: np.ndarray  # and how loosely
    stride: np.ndarray  # the longest step over which the Jacobian is trusted
    scan_firmness: np.ndarray  # diagonal: one over the square of how far a scan may differ from its station

    def strides(self, step: np.ndarray) -> list[float]:
        return np.abs(step / self.stride).tolist()


@functools.cache
def layout(layers: int) -> Layout:
    table = np.array(
        [  # low, high, usual, usual_sd, stride, scan_sd
            [-0.2, 1.5, 0.0, 0.3, 0.2, 1e-4],
            [0.0, 80.0, 0.0, 4.0, 5.0, 3.0],
            [0.0, np.log(81), np.log(8), 1.0, 0.3, 0.03],
            [0.0, 0.5, USUAL_LOSS_S_PER_M, 0.015, 0.02, 5e-4],
            [THINNEST_MM, 3000.0, 200.0, 500.0, 30.0, 10.0],
            [-0.15, 0.15, 0.0, 0.03, 0.025, 0.002],
        ]
    )
    counts = [1, 1, layers + 1, layers + 1, layers, layers]
    edges = np.cumsum(counts).tolist()
    permittivity, conductivity, thickness, slope = map(slice, edges[1:], edges[2:])
    low, high, usual, usual_sd, stride, scan_sd = np.repeat(table, counts, axis=0).T.copy()
    return Layout(
        permittivity, conductivity, thickness, slope, low, high, usual, usual_sd, stride, np.diag(scan_sd**-2)
    )


def vector(ground: Ground) -> np.ndarray:
    parts = np.log(ground.permittivity), ground.conductivity_s_per_m, ground.thickness_mm, ground.slope
    return np.concatenate([(ground.shielding, ground.gap_mm), *parts])


def moved(ground: Ground, step: np.ndarray) -> Ground:
    """The step taken along constant travel time, where the misfit's valley lies, and kept within bounds."""
    at = layout(ground.layers)
    values = vector(ground) + step
    slowing = step[at.permittivity][:-1] / 2
    values[at.thickness] = (values[at.thickness] + ground.thickness_mm * slowing) * np.exp(-slowing)
    values = np.minimum(np.maximum(values, at.low), at.high)
    return Ground(
        values[at.thickness],
        np.exp(values[at.permittivity]),
        values[at.conductivity],
        values[at.slope],
        float(values[GAP]),
        float(values[SHIELDING]),
    )


def contrast(ground: Ground) -> np.ndarray:
    """Each interface's reflection coefficient at normal incidence, without its sign."""
    index = np.sqrt(ground.permittivity)
    return np.abs(index[1:] - index[:-1]) / (index[1:] + index[:-1])


def split(ground: Ground, depth_mm: float, rise: float, slope: float, lower_stays: bool = False) -> Ground:
    """One more interface, across which ln(permittivity) rises by `rise`. Deeper ones keep their times."""
    j = int(np.searchsorted(ground.depth_mm, depth_mm))
    upper_mm = depth_mm - ground.thickness_mm[:j].sum()
    factors = np.exp([-rise, 0.0] if lower_stays else [0.0, rise])
    permittivity = np.insert(ground.permittivity, j, ground.permittivity[j])
    permittivity[j : j + 2] *= factors
    thickness_mm = np.insert(ground.thickness_mm, j, upper_mm)
    thickness_mm[j + 1 : j + 2] -= upper_mm
    thickness_mm[j : j + 2] /= np.sqrt(factors)[: len(thickness_mm) - j]
    return replace(
        ground,
        thickness_mm=np.maximum(thickness_mm, THINNEST_MM),
        permittivity=np.clip(permittivity, 1, 81),
        conductivity_s_per_m=np.insert(ground.conductivity_s_per_m, j, ground.conductivity_s_per_m[j]),
        slope=np.insert(ground.slope, j, slope),
        loss_tangent=np.insert(ground.loss_tangent, j, ground.loss_tangent[j]),
        gradient=np.insert(ground.gradient, j, 0),
    )


def merged(ground: Ground, j: int) -> Ground:
    """Without interface j. The two layers around it become one of the same travel time."""
    thickness_mm, permittivity = ground.thickness_mm.copy(), ground.permittivity.copy()
    loss = ground.conductivity_s_per_m.copy()
    if j + 1 < ground.layers:
        share = thickness_mm[j : j + 2] / thickness_mm[j : j + 2].sum()
        permittivity[j + 1] = (share @ np.sqrt(permittivity[j : j + 2])) ** 2
        loss[j + 1] = share @ loss[j : j + 2]
        thickness_mm[j + 1] += thickness_mm[j]
    elif thickness_mm[j] > 30:  # a thinner last layer reflected as one with the half-space
        permittivity[j + 1], loss[j + 1] = permittivity[j], loss[j]
    return replace(
        ground,
        thickness_mm=np.delete(thickness_mm, j),
        permittivity=np.delete(permittivity, j),
        conductivity_s_per_m=np.delete(loss, j),
        slope=np.delete(ground.slope, j),
        loss_tangent=np.delete(ground.loss_tangent, j),
        gradient=np.delete(ground.gradient, j),
    )
