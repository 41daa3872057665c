"""A ground as the vector that the fit adjusts, and what is known of it beforehand."""

import functools
from dataclasses import dataclass

import numpy as np

from processing.compiled import inner, kernel
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground

SHIELDING, LEAD, SIZE_ACROSS, SIZE_ALONG, GAP, FILM, LAYERED = range(7)  # the layers' own start at LAYERED
ANTENNAS = slice(FILM)
# The first layer is always a thin one: a seal, a top lift or a wet surface, or else the antennas' own
# near field, which reads as one.
SURFACE_MM, SURFACE_SD_MM, THICKEST_SURFACE_MM = 25.0, 10.0, 60.0
THINNEST_MM = 2.0
USUAL_TANGENT = 0.04

# Rows are in the vector's order.
_TABLE = np.array(
    [  # low, high, usual, usual_sd, stride, scan_sd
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
    ]
)
# How far the surface layer may differ from the next: in ln(permittivity), conductivity and loss tangent.
_SURFACE_SD = 0.5, 0.005, 0.02


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each kind of unknown lies in the vector, after the antennas' and the film."""

    permittivity: slice
    conductivity: slice
    loss_tangent: slice
    thickness: slice
    slope: slice
    gradient: slice
    sag: slice
    low: np.ndarray
    high: np.ndarray
    usual: np.ndarray  # what is expected before any data, but for the antennas,
    precision: np.ndarray  # and the inverse of its covariance
    stride: np.ndarray  # the longest step over which the Jacobian is trusted
    scan_precision: np.ndarray  # one over the square of how far a scan may differ from its station


@functools.cache
def layout(layers: int) -> Layout:
    counts = [1] * LAYERED + [layers + 1] * 3 + [layers] * 4
    edges = np.cumsum(counts).tolist()[LAYERED - 1 :]
    parts = list(map(slice, edges, edges[1:]))
    low, high, usual, usual_sd, stride, scan_sd = np.repeat(_TABLE, counts, axis=0).T.copy()
    surface, surface_slope = parts[3].start, parts[4].start
    usual[surface], usual_sd[surface], stride[surface], scan_sd[surface] = SURFACE_MM, SURFACE_SD_MM, 12, 1
    usual_sd[surface_slope], usual_sd[parts[6].start] = 0.005, 0.3
    precision = np.diag(usual_sd**-2)
    for part, sd in zip(parts, _SURFACE_SD, strict=False):
        both = slice(part.start, part.start + 2)
        precision[both, both] += np.array([[1, -1], [-1, 1]]) / sd**2
    permittivity, conductivity, tangent, thickness, slope, gradient, sag = parts
    return Layout(
        *(permittivity, conductivity, tangent, thickness, slope, gradient, sag),
        *(low, high, usual, precision, stride, scan_sd**-2),
    )


@inner
def starts(values: np.ndarray) -> tuple[int, int, int, int, int, int]:
    """The layout for kernels: how many layers these values have, and where their loss tangents, thicknesses,
    slopes, gradients and sags start. Permittivities start at LAYERED."""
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


@inner
def is_absent(values: np.ndarray, i: int) -> bool:
    """Whether this is one of the `optional` unknowns, and zero."""
    gradient, sag = starts(values)[4:]
    return values[i] == 0 and (i == FILM or gradient <= i < sag)


@kernel
def strides(step: np.ndarray, stride: np.ndarray) -> float:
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
    return np.concatenate([(*antennas_of(ground), ground.film_mm), *media, *layers])


@functools.cache
def optional(layers: int) -> np.ndarray:
    """The film and the gradients. One that is exactly zero is no unknown, until the search makes it one."""
    gradient = layout(layers).gradient
    return np.array([FILM, *range(gradient.start, gradient.stop)])


@kernel
def stepped(values: np.ndarray, step: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The step taken along constant travel time, where the misfit's valley lies, and kept within bounds."""
    _, _, thickness, slope, _, _ = starts(values)
    found = np.empty(len(values))
    for i in range(len(values)):
        value = 0.0 if is_absent(values, i) else values[i] + step[i]
        if thickness <= i < slope:
            slowing = step[LAYERED + i - thickness] / 2
            value = (value + values[i] * slowing) * np.exp(-slowing)
        found[i] = min(max(value, low[i]), high[i])
    return found


def moved(ground: Ground, step: np.ndarray) -> Ground:
    at = layout(ground.layers)
    return ground_of(stepped(vector(ground), step, at.low, at.high), at)


def ground_of(values: np.ndarray, at: Layout) -> Ground:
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
