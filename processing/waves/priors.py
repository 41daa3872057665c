"""What is known of the unknowns before any data, and the equations of a step that heed it."""

import numpy as np

from processing.compiled import kernel
from processing.waves.algebra import quadratic, solve_bounded
from processing.waves.unknowns import FILM, USUAL_TANGENT, is_absent, starts, strides


@kernel
def expected(
    values: np.ndarray, usual: np.ndarray, usual_precision: np.ndarray, antennas: np.ndarray, firmness: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Its precision, its pull on the unknowns, and its cost. `usual` and its precision are the layout's."""
    _, tangent, thickness, _, _, _ = starts(values)
    precision, away, pull, cost = usual_precision.copy(), np.empty(len(values)), np.zeros(len(values)), 0.0
    for i in range(len(values)):
        away[i] = usual[i] - values[i] + (antennas[i] if i < FILM else 0)
        precision[i, i] *= 1 + firmness * (i < FILM)
    for i in range(len(values)):
        for j in range(len(values)):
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
    return precision, pull, cost


@kernel
def system(
    values: np.ndarray,
    normal: np.ndarray,
    reduced: np.ndarray,
    gradient: np.ndarray,
    precision: np.ndarray,
    pull: np.ndarray,
    variance: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Half the objective's curvature, and half its downhill slope."""
    curvature, downhill = np.empty(normal.shape), np.empty(len(values))
    for i in range(len(values)):
        for j in range(len(values)):
            curvature[i, j] = reduced[i, j] + variance * precision[i, j]
        curvature[i, i] += 1e-6 * normal[i, i]  # float32's rounding
        curvature[i, i] *= 1e9 if is_absent(values, i) else 1
        downhill[i] = gradient[i] + variance * pull[i]
    return curvature, downhill


@kernel
def newton_step(
    curvature: np.ndarray, downhill: np.ndarray, values: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, float]:
    """Within the bounds, and how much it promises to lower the objective."""
    step, promise = solve_bounded(curvature, downhill, values, low, high), 0.0
    for i in range(len(step)):
        promise += 2 * step[i] * downhill[i]
    return step, promise - quadratic(curvature, step)


def damped_step(
    curvature: np.ndarray,
    downhill: np.ndarray,
    values: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    stride: np.ndarray,
    damping: float,
) -> np.ndarray:
    """Levenberg and Marquardt's, of one stride at most. `damping` is what a stride costs."""
    step = solve_bounded(_damped(curvature, stride, damping), downhill, values, low, high)
    return step / max(1.0, strides(step, stride))


@kernel
def _damped(curvature: np.ndarray, stride: np.ndarray, damping: float) -> np.ndarray:
    damped = curvature.copy()
    for i in range(len(stride)):
        damped[i, i] += damping / stride[i] ** 2
    return damped
