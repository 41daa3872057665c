"""What is known of the unknowns before any data, and the equations of a step that heed it."""

from typing import NamedTuple

import numpy as np

from processing.arrays import Doubles1, Doubles2
from processing.compiled import kernel
from processing.waves.algebra import quadratic, solve_bounded
from processing.waves.unknowns import (
    FILM,
    HIGH,
    LAYERED,
    LOW,
    STRIDE,
    USUAL,
    USUAL_SD,
    USUAL_TANGENT,
    is_absent,
    limits,
    starts,
    stepped,
    strides,
)

# How far the surface layer may differ from the next: in ln(permittivity), conductivity and loss tangent.
_SURFACE_SD = np.array([0.5, 0.005, 0.02])
_NO_ANCHOR = np.empty((0, 0))


class Prior(NamedTuple):
    """Beyond what is usual in any ground."""

    antennas: Doubles1  # their unknowns, as built or as calibrated
    firmness: float  # what a calibration adds to their precision, in units of that without one
    # What a core says, in deviations. Each row reads a depth off the unknowns, and ends with that depth.
    anchor: Doubles2 = _NO_ANCHOR


@kernel
def expected(values: Doubles1, prior: Prior) -> tuple[np.ndarray, np.ndarray, float]:
    """Its precision, its pull on the unknowns, and its cost."""
    (layers, tangent, thickness, _, _, _), count, table = starts(values), len(values), limits(values)
    precision, away, pull, cost = np.zeros((count, count)), np.empty(count), np.zeros(count), 0.0
    for i in range(count):
        away[i] = table[USUAL, i] - values[i] + (prior.antennas[i] if i < FILM else 0)
        precision[i, i] = (1 + prior.firmness * (i < FILM)) / table[USUAL_SD, i] ** 2
    for kind in range(len(_SURFACE_SD)):
        first = LAYERED + kind * (layers + 1)
        for i in range(first, first + 2):
            for j in range(first, first + 2):
                precision[i, j] += (1 if i == j else -1) / _SURFACE_SD[kind] ** 2
    for i in range(count):
        for j in range(count):
            pull[i] += precision[i, j] * away[j]
        cost += away[i] * pull[i]
    # Most ground has next to no loss tangent and clay has much, so its expectation is Cauchy's.
    # Clay is likelier under clay.
    for i in range(tangent, thickness):
        scale = max(values[i - 1], USUAL_TANGENT) if i > tangent + 1 else USUAL_TANGENT
        own = 2 / (scale**2 + values[i] ** 2)
        precision[i, i] += own
        pull[i] += own * away[i]
        cost += 2 * np.log1p((values[i] / scale) ** 2)
    for n in range(len(prior.anchor)):
        miss = prior.anchor[n, count]
        for i in range(count):
            miss -= prior.anchor[n, i] * values[i]
        for i in range(count):
            pull[i] += miss * prior.anchor[n, i]
            for j in range(count):
                precision[i, j] += prior.anchor[n, i] * prior.anchor[n, j]
        cost += miss**2
    return precision, pull, cost


@kernel
def system(
    values: Doubles1, normal: Doubles2, reduced: Doubles2, gradient: Doubles1, prior: Prior, variance: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Half the objective's curvature, half its downhill slope, and the prior's cost."""
    curvature, downhill, cost = expected(values, prior)
    for i in range(len(values)):
        for j in range(len(values)):
            curvature[i, j] = reduced[i, j] + variance * curvature[i, j]
        curvature[i, i] += 1e-6 * normal[i, i]  # float32's rounding
        curvature[i, i] *= 1e9 if is_absent(values, i) else 1
        downhill[i] = gradient[i] + variance * downhill[i]
    return curvature, downhill, cost


@kernel
def newton_step(curvature: Doubles2, downhill: Doubles1, values: Doubles1) -> tuple[np.ndarray, float]:
    """Within the bounds, and how much it promises to lower the objective."""
    table = limits(values)
    step, promise = solve_bounded(curvature, downhill, values, table[LOW], table[HIGH]), 0.0
    for i in range(len(step)):
        promise += 2 * step[i] * downhill[i]
    return step, promise - quadratic(curvature, step)


@kernel
def damped_step(curvature: Doubles2, downhill: Doubles1, values: Doubles1, damping: float) -> np.ndarray:
    """The unknowns after Levenberg and Marquardt's step, of one stride at most. A stride costs `damping`."""
    damped, stride = curvature.copy(), limits(values)[STRIDE]
    for i in range(len(values)):
        damped[i, i] += damping / stride[i] ** 2
    step = newton_step(damped, downhill, values)[0]
    too_long = max(1.0, strides(step, stride))
    for i in range(len(values)):
        step[i] /= too_long
    return stepped(values, step)
