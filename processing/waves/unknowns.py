"""A ground as the vector that the fit adjusts, and what is known of it beforehand."""

import functools
from typing import Any, NamedTuple

import numpy as np

from processing.arrays import Doubles1
from processing.compiled import inner, kernel
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground

SHIELDING, LEAD, SIZE_ACROSS, SIZE_ALONG, GAP, FILM, LAYERED = range(7)  # the layers' own start at LAYERED
ANTENNAS = slice(FILM)
# The first layer is always a thin one: a seal, a top lift or a wet surface, or else the antennas' own
# near field, which reads as one.
SURFACE_MM, SURFACE_SD_MM, THICKEST_SURFACE_MM = 25.0, 10.0, 60.0
THINNEST_MM = 2.0
USUAL_TANGENT = 0.04

LOW, HIGH, USUAL, USUAL_SD, STRIDE, SCAN_SD = range(6)
# A stride is the longest step over which the Jacobian is trusted. SCAN_SD is how far a scan may differ from
# its station. The antennas' usual values are added to these. Rows are in the vector's order.
_TABLE = np.array(
    [
        [-0.2, 1.5, 0.0, 0.3, 0.2, 1e-4],  # shielding
        [-1.0, 1.0, 0.0, 0.2, 0.2, 1e-4],  # its lead
        [0.0, 700.0, 0.0, 150.0, 100.0, 0.1],  # the antennas' size across, mm2
        [-300.0, 1000.0, 0.0, 150.0, 200.0, 0.1],  # and along
        [0.0, 2000.0, 0.0, 3.0, 5.0, 3.0],  # gap, mm
        [0.0, 5.0, 0.0, 1.0, 0.4, 0.3],  # film of water, mm
        [0.0, np.log(81), np.log(8), 1.0, 0.3, 0.03],  # ln(permittivity) of each medium
        [0.0, 0.5, USUAL_LOSS_S_PER_M, 0.015, 0.02, 5e-4],  # its conductivity, S/m
        [0.0, 0.6, 0.0, 0.3, 0.06, 1e-4],  # its loss tangent
        [THINNEST_MM, 3000.0, 200.0, 500.0, 30.0, 10.0],  # thickness of each layer, mm
        [-0.15, 0.15, 0.0, 0.03, 0.025, 0.002],  # the slope of its bottom
        [-1.2, 1.2, 0.0, 0.4, 0.2, 1e-3],  # its gradient
        [-6.0, 6.0, 0.0, 2.0, 3.0, 0.01],  # the sag of its bottom, mm
        # The last four again, for the surface layer.
        [THINNEST_MM, 3000.0, SURFACE_MM, SURFACE_SD_MM, 12.0, 1.0],
        [-0.15, 0.15, 0.0, 0.005, 0.025, 0.002],
        [-1.2, 1.2, 0.0, 0.4, 0.2, 1e-3],
        [-6.0, 6.0, 0.0, 0.3, 3.0, 0.01],
    ]
)


@inner
def starts(values: Any) -> tuple[int, int, int, int, int, int]:
    """How many layers these values have, and where their loss tangents, thicknesses, slopes, gradients and
    sags start. Permittivities start at LAYERED, and conductivities follow them."""
    layers = (len(values) - LAYERED - 3) // 7
    thickness = LAYERED + 3 * (layers + 1)
    return (
        layers,
        thickness - layers - 1,
        thickness,
        thickness + layers,
        thickness + 2 * layers,
        thickness + 3 * layers,
    )


@kernel
def limits(values: Doubles1) -> np.ndarray:
    """[LOW to SCAN_SD, unknown] for as many unknowns as these."""
    layers, _, thickness, _, _, _ = starts(values)
    found = np.empty((_TABLE.shape[1], len(values)))
    for i in range(len(values)):
        row = i if i < LAYERED else LAYERED + (i - LAYERED) // (layers + 1)
        if i >= thickness:
            kind, layer = divmod(i - thickness, layers)
            row = LAYERED + 3 + kind + (0 if layer else 4)
        for column in range(len(found)):
            found[column, i] = _TABLE[row, column]
    return found


class Layout(NamedTuple):
    """`starts` as slices, and the number of unknowns."""

    permittivity: slice
    conductivity: slice
    loss_tangent: slice
    thickness: slice
    slope: slice
    gradient: slice
    sag: slice
    size: int


@functools.cache
def layout(layers: int) -> Layout:
    size = LAYERED + 3 + 7 * layers
    edges = [LAYERED, LAYERED + layers + 1, *starts(range(size))[1:], size]
    return Layout._make([*map(slice, edges, edges[1:]), size])


@inner
def widening(values: np.ndarray, first: int, j: int) -> float:
    """Of layer j, from the slopes or the sags that start at `first`: its bottom's less its top's."""
    return values[first + j] - (values[first + j - 1] if j else 0)


@inner
def is_absent(values: np.ndarray, i: int) -> bool:
    """Whether this is one of the `optional` unknowns, and zero."""
    gradient, sag = starts(values)[4:]
    return values[i] == 0 and (i == FILM or gradient <= i < sag)


@kernel
def strides(step: Doubles1, stride: Doubles1) -> float:
    """How many the step is, in the unknown that it moves furthest."""
    most = 0.0
    for i in range(len(step)):
        most = max(most, abs(step[i]) / stride[i])
    return most


def antennas_of(ground: Ground) -> tuple[float, ...]:
    sizes_mm2 = ground.size_across_mm2, ground.size_along_mm2
    return ground.shielding, ground.shielding_lead, *sizes_mm2, ground.gap_mm


def vector(ground: Ground) -> np.ndarray:
    media = np.log(ground.permittivity), ground.conductivity_s_per_m, ground.loss_tangent
    layers = ground.thickness_mm, ground.slope, ground.gradient, ground.sag_mm
    return np.concatenate([(*antennas_of(ground), ground.film_mm), *media, *layers], dtype=float)


@functools.cache
def optional(layers: int) -> np.ndarray:
    """The film and the gradients. One that is exactly zero is no unknown, until the search makes it one."""
    gradient = layout(layers).gradient
    return np.array([FILM, *range(gradient.start, gradient.stop)])


@kernel
def stepped(values: Doubles1, step: Doubles1) -> np.ndarray:
    """The step taken along constant travel time, where the misfit's valley lies, and kept within bounds."""
    _, _, thickness, slope, _, _ = starts(values)
    found, bounds = np.empty(len(values)), limits(values)
    for i in range(len(values)):
        value = 0.0 if is_absent(values, i) else values[i] + step[i]
        if thickness <= i < slope:
            slowing = step[LAYERED + i - thickness] / 2
            value = (value + values[i] * slowing) * np.exp(-slowing)
        found[i] = min(max(value, bounds[LOW, i]), bounds[HIGH, i])
    return found


def moved(ground: Ground, step: np.ndarray) -> Ground:
    return ground_of(stepped(vector(ground), step))


def ground_of(values: np.ndarray) -> Ground:
    at = layout(starts(values)[0])
    shielding, lead, across_mm2, along_mm2, gap_mm, film_mm = values[:LAYERED].tolist()
    return Ground(
        values[at.thickness],
        np.exp(values[at.permittivity]),
        values[at.conductivity],
        values[at.slope],
        gap_mm,
        shielding,
        values[at.loss_tangent],
        values[at.gradient],
        lead,
        across_mm2,
        along_mm2,
        film_mm,
        values[at.sag],
    )
