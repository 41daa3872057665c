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
from processing.waves.projection import combined, wavelet_of
from processing.waves.traces import energies, matched, subtract
from processing.waves.unknowns import LAYERED, ground_of, layout, starts, stepped

EDGE_SHARE = 3.0  # a phase's square at the place's edge, over its mean
HINTING_TURN = 1.5  # radians; a longer step may end in another cycle


def linear_share(misfit: float) -> float:
    """Of the data's energy, that a step may explain and still be taken as linear."""
    least, most = criteria.LINEAR_SHARES
    return min(max(criteria.LINEAR_PER_MISFIT * misfit, least), most)


class Tangent:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.stations, self._fit = problem, 0, fit
        self._at, self._linear = layout(fit.ground.layers), linear_share(problem.misfit(fit))
        self._curvature, downhill = problem.system(fit)
        self._pull = downhill - fit.gradient
        # Where the last step led, if it was not linear. On a rough road that is the best start to be had; a
        # smooth one is better foretold by its trend.
        self.too_far: np.ndarray | None = None

    @functools.cached_property
    def _inverse(self) -> np.ndarray:
        return inverse(self._curvature)

    def fit(self, problem: Problem) -> Fit | None:
        """One linear step to a problem with the same weights. None where that is too far."""
        base, at, self.stations = self._fit, self._at, self.stations + 1
        (design, gram, inverse, base_shares), model = base.projection, problem.model
        if problem is self.problem:
            shares, gradient, step = base_shares, base.gradient, problem.last_step(base)[0]
        else:
            shares, gradient = _downhill(problem.data, *design, inverse, *base.jacobian, base.shared)
            step = solve_bounded(self._curvature, gradient + self._pull, base.values, at.low, at.high)
        most, values = self._linear * problem.energy, stepped(base.values, step, at.low, at.high)
        turn = _turn(base.values, step, at.stride, model.centre_ghz, model.half_m)
        if (
            turn**2 > EDGE_SHARE * self._linear
            or quadratic(base.reduced, step) > most
            or _energy(shares - base_shares, gram) > criteria.WAVELET_CHANGE * most
        ):
            rough = self._linear > criteria.LINEAR_SHARES[0]
            self.too_far = values if rough and turn < HINTING_TURN else None
            return None
        linear = *design, inverse, *base.jacobian, base.shared, base.reduced
        wavelet, residual, gradient = _stepped(
            problem.data, *linear, problem.wavelets, shares, gradient, step
        )
        fit = Fit(
            *(ground_of(values, at), values, wavelet, residual),
            *(base.jacobian, base.normal, base.reduced, gradient),
            *energies(residual, problem.modes.judged),
            *(base.projection, base.shared),
        )
        fit.last_step, fit.covariance = (np.zeros(len(step)), 0.0), problem.variance(fit) * self._inverse
        return fit


@kernel
def _downhill(
    data: np.ndarray,
    design: np.ndarray,
    design_reach: np.ndarray,
    inverse: np.ndarray,
    jacobian: np.ndarray,
    reach: np.ndarray,
    shared: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The design's shares of these data, and J'r."""
    shares, pull = combined(matched(data, design, design_reach), inverse), matched(data, jacobian, reach)
    gradient = np.empty(len(pull))
    for i in range(len(pull)):
        gradient[i] = pull[i].real
        for n in range(len(shares)):
            gradient[i] -= (shared[i, n].conjugate() * shares[n]).real
    return shares, gradient


@kernel
def _energy(shares: np.ndarray, gram: np.ndarray) -> float:
    products, energy = combined(shares, gram), 0.0
    for n in range(len(shares)):
        energy += (products[n] * shares[n].conjugate()).real
    return energy


@kernel
def _stepped(
    data: np.ndarray,
    design: np.ndarray,
    design_reach: np.ndarray,
    inverse: np.ndarray,
    jacobian: np.ndarray,
    reach: np.ndarray,
    shared: np.ndarray,
    reduced: np.ndarray,
    wavelets: np.ndarray,
    shares: np.ndarray,
    gradient: np.ndarray,
    step: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The wavelet, the residual and J'r after the step."""
    change, left, residual = np.empty(len(step), np.complex128), gradient.copy(), data.copy()
    for i in range(len(step)):
        change[i] = step[i]
        for j in range(len(step)):
            left[i] -= reduced[i, j] * step[j]
    own = combined(combined(change, shared), inverse)
    for n in range(len(own)):
        own[n] = shares[n] - own[n]
    subtract(design, design_reach, own, residual)
    subtract(jacobian, reach, change, residual)
    return wavelet_of(own, wavelets), residual, left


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
