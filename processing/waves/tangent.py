"""A fit's linearisation, kept while it holds, so that most stations need no new evaluation of the field.

It holds while each reflection's phase has turned too little for the second order to matter beside what is
unexplained anyway. A turn of t radians leaves t^4 / 4 of the reflection's energy.
"""

import functools

import numpy as np

from processing.compiled import kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.waves import criteria
from processing.waves.algebra import inverse, quadratic, solve_bounded
from processing.waves.edits import contrast_at
from processing.waves.fit import Fit, Problem
from processing.waves.traces import Sets, energies
from processing.waves.unknowns import LAYERED, ground_of, layout, starts, stepped

EDGE_SHARE = 3.0  # a phase's square at the place's edge, over its mean


class Tangent:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.stations, self._fit = problem, 0, fit
        self._at, (least, most) = layout(fit.ground.layers), criteria.LINEAR_SHARES
        self._curvature, downhill = problem.system(fit, problem.variance(fit))
        self._pull = downhill - fit.gradient
        self._bounds = self._at.low - fit.values, self._at.high - fit.values
        self._linear = min(max(criteria.LINEAR_PER_MISFIT * problem.misfit(fit), least), most)

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return inverse(self._curvature)

    def fit(self, problem: Problem) -> Fit | None:
        """One linear step to a problem with the same weights. None where that is too far."""
        base, at, projection, self.stations = self._fit, self._at, self._fit.projection, self.stations + 1
        if problem is self.problem:
            shares, gradient, step = base.shares, base.gradient, problem.last_step(base)[0]
        else:
            shares = projection.shares(problem.data)
            gradient = Sets.whole(problem.data[None]).real_products(base.jacobian)[0]
            gradient -= base.shared.view(float) @ shares.view(float)
            step = solve_bounded(self._curvature, gradient + self._pull, *self._bounds)
        most, model = self._linear * problem.energy, problem.model
        if (
            quadratic(base.reduced, step) > most
            or _turn(base.values, step, at.stride, model.centre_ghz, model.half_m) ** 2
            > EDGE_SHARE * self._linear
            or projection.energy(shares - base.shares) > criteria.WAVELET_CHANGE * most
        ):
            return None
        shares = shares - step @ base.shared @ projection.inverse
        residual, values = (
            projection.residual(problem.data, shares),
            stepped(base.values, step, at.low, at.high),
        )
        base.jacobian.subtract(step, residual)
        fit = Fit(
            *(ground_of(values, at), values, problem.wavelet(shares), residual),
            *(base.jacobian, base.normal, base.reduced, gradient - base.reduced @ step),
            *energies(residual, problem.modes.judged),
            *(projection, shares, base.shared),
        )
        fit.last_step, fit.covariance = (np.zeros(len(step)), 0.0), problem.variance(fit) * self._inverse
        return fit


@kernel
def _turn(
    values: np.ndarray, step: np.ndarray, stride: np.ndarray, centre_ghz: float, half_m: float
) -> float:
    """The most that the step turns any reflection's phase, at the place's edge. A faint one counts less.
    It is infinite for a step of more than a stride."""
    layers, _, thickness, slope, _, sag = starts(values)
    for i in range(sag):  # a sag is linear in the model itself
        if abs(step[i]) > stride[i]:
            return np.inf
    middle = most = 0.0
    for j in range(layers):
        per_mm = 4e-3 * np.pi * centre_ghz / LIGHT_M_PER_NS * np.exp(values[LAYERED + j] / 2)
        middle += per_mm * (step[thickness + j] + values[thickness + j] * step[LAYERED + j] / 2)
        turn = abs(middle) + abs(1e3 * half_m * per_mm * step[slope + j])
        most = max(most, turn * np.sqrt(min(contrast_at(values, j) / criteria.CLEAR, 1)))
    return most
