"""Permittivity averaged along the road, over as much of it as the clutter needs: a Kalman filter.

ln(permittivity) is taken for a random walk. A station with no clutter is far surer, and stands alone.
"""

import numpy as np

from processing.waves.algebra import solve_positive
from processing.waves.fit import Fit, Problem
from processing.waves.unknowns import layout

WALK_PER_ROOT_M = 0.025  # how far ln(permittivity) wanders in a metre of uniform construction
CHANGE_SDS = 2.0  # a station this far from those before is a change in the road, and is taken as it is


class AlongRoad:
    def __init__(self) -> None:
        self._chainage_m = 0.0
        self._mean, self._covariance = np.empty(0), np.empty((0, 0))

    def estimate(self, problem: Problem, fit: Fit) -> np.ndarray:
        """The station's unknowns after its last step. Depths follow permittivity at the same travel time."""
        at, rest = layout(fit.ground.layers), problem.last_step(fit)[0]
        values = fit.values + rest / max(1.0, 4 * at.strides(rest))
        return self.averaged(problem, fit, values, problem.covariance(fit))

    def averaged(self, problem: Problem, fit: Fit, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The same for any estimate of the fit's unknowns."""
        at = layout(fit.ground.layers)
        own = slice(at.permittivity.start + 1, at.permittivity.stop)  # under the surface layer
        covariance = problem.clutter_share(fit) * covariance[:, own]
        step_m, self._chainage_m = abs(problem.station.centre_m - self._chainage_m), problem.station.centre_m
        if len(self._mean) == fit.ground.layers:
            walk = WALK_PER_ROOT_M**2 * max(step_m, 0.01) * np.eye(len(self._mean))
            apart, spread = self._mean - values[own], covariance[own] + self._covariance + walk
            if (apart**2 < CHANGE_SDS**2 * spread.diagonal()).all():
                gain = solve_positive(spread, covariance)
                values, covariance = values + gain @ apart, covariance - gain @ covariance[own]
        self._mean, self._covariance = values[own], covariance[own]
        return values
