"""A fit's linearisation, kept while it holds, so that most stations need no new evaluation of the field.

It holds while each reflection's phase has turned too little for the second order to matter beside what is
unexplained anyway. A turn of t radians leaves t^4 / 4 of the reflection's energy.
"""

import numpy as np

from processing.arrays import Complex2, Doubles1
from processing.compiled import inner, kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.waves import criteria
from processing.waves.algebra import quadratic
from processing.waves.edits import contrast_at
from processing.waves.fit import Problem
from processing.waves.linear import Errors, Fit, Linear, judgement
from processing.waves.priors import newton_step
from processing.waves.projection import combined, energy_of, wavelet_of
from processing.waves.traces import matched, subtract
from processing.waves.unknowns import LAYERED, STRIDE, limits, starts, stepped

TURN_SHARES = 3.0  # one reflection's turn, squared, may be this many times the linear share
HINTING_TURN = 1.5  # radians; a longer step may end in another cycle


def linear_share(misfit: float) -> float:
    """Of the data's energy, that a step may explain and still be taken as linear."""
    least, most = criteria.LINEAR_SHARES
    return min(max(criteria.LINEAR_PER_MISFIT * misfit, least), most)


class Tangent:
    def __init__(self, fit: Fit) -> None:
        """`fit` is an evaluation."""
        self._fit, self._share, self._no_step = fit, linear_share(fit.misfit), 0 * fit.step
        # Where the last step led, if it was not linear. On a rough road that is the best word on where the
        # interfaces lie; a smooth one is better foretold by its trend.
        self.too_far: np.ndarray | None = None

    def fit(self, problem: Problem) -> Fit | None:
        """One linear step to a problem with the same weights. None where that is too far."""
        base, model = self._fit, problem.model
        reach = self._share, model.centre_ghz, model.half_m
        values, turn, found = _step(base.linear, problem.data, problem.wavelets, problem.errors, *reach)
        if not len(found[0]):
            rough = self._share > criteria.LINEAR_SHARES[0]
            self.too_far = values if rough and turn < HINTING_TURN else None
            return None
        fit = Fit(base.linear, base.cost, self._no_step, 0.0, values, *found)
        fit.flexibility = base.flexibility
        return fit


@kernel
def _step(
    linear: Linear,
    data: Complex2,
    wavelets: Complex2,
    errors: Errors,
    share: float,
    centre_ghz: float,
    half_m: float,
) -> tuple:
    """The unknowns after Newton's step, its turn of phase, and a Fit's parts from wavelet to variance.
    The wavelet is empty if the step is not linear."""
    design, gram, inverse, before = linear.projection
    shares, pull = combined(matched(data, design), inverse), matched(data, linear.jacobian)
    downhill, change, most = linear.downhill.copy(), shares.copy(), share * errors.energy
    for i in range(len(pull)):
        downhill[i] += pull[i].real - linear.gradient[i]
        for n in range(len(shares)):
            downhill[i] -= (linear.shared[i, n].conjugate() * shares[n]).real
    for n in range(len(shares)):
        change[n] -= before[n]
    step = newton_step(linear.curvature, downhill, linear.values)[0]
    values, turn = stepped(linear.values, step), _turn(linear.values, step, centre_ghz, half_m)
    if (
        turn**2 > TURN_SHARES * share
        or quadratic(linear.reduced, step) > most
        or energy_of(change, gram) > criteria.WAVELET_CHANGE * most
        or _fading(linear.values, values) > criteria.CONTRAST_CHANGE
    ):
        return values, turn, (np.empty(0, np.complex64), data, 0.0, 0.0, 0.0, 0.0, 0.0)
    moved = np.empty(len(step), np.complex128)
    for i in range(len(step)):
        moved[i] = step[i]
    taken, residual = combined(combined(moved, linear.shared), inverse), data.copy()
    for n in range(len(shares)):
        shares[n] -= taken[n]
    subtract(design, shares, residual)
    subtract(linear.jacobian, moved, residual)
    return values, turn, (wavelet_of(shares, wavelets), residual, *judgement(residual, errors))


@inner
def _fading(values: np.ndarray, after: np.ndarray) -> float:
    """The greatest share by which a buried interface's contrast falls. A reflection that has turned too far
    reads as a fainter one, and may then lose its row."""
    most = 0.0
    for j in range(1, starts(values)[0]):
        before, now = contrast_at(values, j), contrast_at(after, j)
        if before > criteria.FAINTEST:
            most = max(most, 1 - now / before)
    return most


@kernel
def _turn(values: Doubles1, step: Doubles1, centre_ghz: float, half_m: float) -> float:
    """The most that the step turns any reflection's phase, by the mean fourth power across the place. A faint
    one counts less. It is infinite for a step of more than a stride."""
    (layers, _, thickness, slope, _, sag), stride = starts(values), limits(values)[STRIDE]
    for i in range(sag):  # a sag is linear in the model itself
        if abs(step[i]) > stride[i]:
            return np.inf
    middle = most = 0.0
    for j in range(layers):
        per_mm = 4e-3 * np.pi * centre_ghz / LIGHT_M_PER_NS * np.exp(values[LAYERED + j] / 2)
        middle += per_mm * (step[thickness + j] + values[thickness + j] * step[LAYERED + j] / 2)
        edge = 1e3 * half_m * per_mm * step[slope + j]
        turn = (middle**4 + 2 * middle**2 * edge**2 + edge**4 / 5) ** 0.25
        most = max(most, turn * np.sqrt(min(contrast_at(values, j) / criteria.CLEAR, 1)))
    return most
