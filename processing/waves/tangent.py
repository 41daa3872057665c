"""A fit's linearisation, kept while it holds, so that most stations need no new evaluation of the field.

It holds while each reflection's phase has turned too little for the second order to matter beside what is
unexplained anyway. A turn of t radians leaves t^4 / 4 of the reflection's energy.
"""

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.algebra import identity, solve_bounded, solve_positive
from processing.waves.edits import contrast
from processing.waves.fit import Fit, Problem
from processing.waves.unknowns import layout, moved, vector

EDGE_SHARE = 3.0  # a phase's square at the place's edge, over its mean


class Tangent:
    def __init__(self, problem: Problem, fit: Fit) -> None:
        self.problem, self.stations, self._fit = problem, 0, fit
        ground, at, variance = fit.ground, layout(fit.ground.layers), problem.variance(fit)
        self._curvature, downhill = problem.system(fit, variance)
        self._pull = downhill - fit.gradient
        self._inverse = solve_positive(self._curvature, identity(len(downhill)))
        self._bounds = at.low - fit.values, at.high - fit.values
        self._jacobian = fit.jacobian.reshape(len(downhill), -1).view(np.float32)
        self._conjugates = fit.design.conj()
        self._linear = float(
            np.clip(criteria.LINEAR_PER_MISFIT * problem.misfit(fit), *criteria.LINEAR_SHARES)
        )

        # [middle or edge, interface, unknown]: the turn of each reflection's phase. A faint one counts less.
        per_mm = 4e-3 * np.pi * problem.model.centre_ghz / LIGHT_M_PER_NS * np.sqrt(ground.permittivity[:-1])
        above, self._turns = at.above * per_mm, np.zeros((2, ground.layers, len(downhill)))
        self._turns[0, :, at.thickness] = above
        self._turns[0, :, at.permittivity][:, :-1] = above * ground.thickness_mm / 2
        self._turns[1, :, at.slope] = np.diag(1e3 * problem.model.half_m * per_mm)
        self._turns *= np.sqrt(np.minimum(contrast(ground) / criteria.CLEAR, 1))[:, None]

    def fit(self, problem: Problem) -> Fit | None:
        """One linear step to a problem with the same weights. None where that is too far."""
        base, at, self.stations = self._fit, layout(self._fit.ground.layers), self.stations + 1
        residual = problem.data.copy()
        left = residual[: base.jacobian.shape[1]].ravel()
        matched = self._conjugates @ left
        shares = base.inverse @ matched
        gradient = self._jacobian @ left.view(np.float32) - (base.shared.conj() @ shares).real
        step = solve_bounded(self._curvature, gradient + self._pull, *self._bounds)
        change = shares - base.shares
        if (
            step @ base.reduced @ step > self._linear * problem.energy
            or np.abs(self._turns @ step).sum(axis=0).max() ** 2 > EDGE_SHARE * self._linear
            or (np.abs(step) > at.stride)[: at.sag.start].any()  # a sag is linear in the model itself
            or power(change.astype(np.complex64) @ base.design)
            > criteria.WAVELET_CHANGE * self._linear * problem.energy
        ):
            return None
        shares = (shares - base.inverse @ (step @ base.shared)).astype(np.complex64)
        left -= shares @ base.design + (step.astype(np.float32) @ self._jacobian).view(np.complex64)
        energies, ground = power(residual).tolist(), moved(base.ground, step)
        fit = Fit(
            *(ground, vector(ground), problem.wavelet(shares), residual),
            *(base.jacobian, base.normal, base.reduced, gradient - base.reduced @ step),
            *(sum(energies), sum(energies[: problem.modes.judged])),
            *(base.design, shares, base.inverse, base.shared),
        )
        fit.last_step, fit.covariance = (0 * step, 0.0), problem.variance(fit) * self._inverse
        return fit
