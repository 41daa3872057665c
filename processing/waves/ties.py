"""How far two neighbouring strips may differ where they meet."""

from typing import NamedTuple

import numpy as np

from processing.waves.shapes import Shapes
from processing.waves.unknowns import GAP, USUAL_SD, layout, limits, starts

# As deviations.
ANTENNAS_APART = 0.01  # share of what is expected of them before any data
GAP_APART_MM, SURFACE_APART_MM, SURFACE_APART_SHARE = 2.0, 3.0, 0.1
DEPTH_APART_MM, PERMITTIVITY_APART_SHARE = 1.5, 0.02  # with no joint, for the same interface and layer
SAME_MM, SAME_SHARE = 25.0, 0.25  # they are the same if their own fits were this near


class _Edge(NamedTuple):
    """One strip where it meets the other. The first three read off the unknowns of all the strips."""

    unknowns: np.ndarray  # its ground's
    depths_mm: np.ndarray
    ln_permittivities: np.ndarray
    own_depth_mm: np.ndarray  # by its own fit
    own_ln_permittivity: np.ndarray


class Side(NamedTuple):
    shapes: Shapes
    values: np.ndarray  # of the strip's own fit
    part: slice  # its unknowns, among those of all the strips


def ties(left: Side, right: Side, at_m: float, count: int, continuous: bool) -> list[np.ndarray]:
    """Rows that read each difference off all `count` unknowns, in deviations. Buried layers are tied only if
    they are `continuous`."""
    one, other = _edge(left, at_m, count), _edge(right, at_m, count)
    apart = one.unknowns[: GAP + 1] - other.unknowns[: GAP + 1]
    usual_sd = limits(left.values)[USUAL_SD, :GAP, None]
    rows = [*(apart[:GAP] / (ANTENNAS_APART * usual_sd)), apart[GAP] / GAP_APART_MM]
    rows.append((one.depths_mm[0] - other.depths_mm[0]) / SURFACE_APART_MM)
    rows.append((one.ln_permittivities[0] - other.ln_permittivities[0]) / SURFACE_APART_SHARE)
    near = np.abs(one.own_depth_mm[:, None] - other.own_depth_mm) < SAME_MM
    near[0, :], near[:, 0], near[0, 0] = False, False, True
    for i, j in np.argwhere(near).tolist() if continuous else ():
        if i:
            rows.append((one.depths_mm[i] - other.depths_mm[j]) / DEPTH_APART_MM)
        # The medium under this interface, if it also ends alike on both sides.
        below = near[i + 1 : i + 2, j + 1 : j + 2]
        ends = below.all() if below.size else (i + 1, j + 1) == near.shape
        if ends and abs(one.own_ln_permittivity[i + 1] - other.own_ln_permittivity[j + 1]) < SAME_SHARE:
            rows.append(
                (one.ln_permittivities[i + 1] - other.ln_permittivities[j + 1]) / PERMITTIVITY_APART_SHARE
            )
    return rows


def _edge(side: Side, at_m: float, count: int) -> _Edge:
    (shapes, values, part), at = side, layout(starts(side.values)[0])
    reading = np.zeros((at.size, count))
    reading[:, part] = shapes.reading(values, np.array([at_m]))[0]
    depth_mm = values[at.thickness].cumsum() + 1e3 * (at_m - shapes.centre_m) * values[at.slope]
    return _Edge(
        reading,
        reading[at.thickness].cumsum(axis=0),
        reading[at.permittivity],
        depth_mm,
        values[at.permittivity],
    )
