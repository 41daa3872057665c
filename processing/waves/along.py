"""Permittivity averaged along the road, over as much of it as the clutter needs: a Kalman filter.

ln(permittivity) is taken for a random walk. A station with no clutter is far surer, and stands alone.
"""

import numpy as np

from processing.arrays import Doubles1, Doubles2
from processing.compiled import kernel
from processing.waves.algebra import cholesky, substitute
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.unknowns import LAYERED, STRIDE, limits, starts, strides

WALK_PER_ROOT_M = 0.025  # how far ln(permittivity) wanders in a metre of uniform construction
CHANGE_SDS = 2.0  # a station this far from those before is a change in the road, and is taken as it is


class AlongRoad:
    def __init__(self) -> None:
        self._chainage_m = 0.0
        self._mean, self._covariance = np.empty(0), np.empty((0, 0))

    def estimate(self, problem: Problem, fit: Fit) -> np.ndarray:
        """The station's unknowns after its last step. Depths follow permittivity at the same travel time."""
        values = fit.values
        if fit.promise:
            values = values + fit.step / max(1.0, 4 * strides(fit.step, limits(values)[STRIDE]))
        return self.averaged(problem, fit, values, fit.covariance)

    def averaged(self, problem: Problem, fit: Fit, values: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The same for any estimate of the fit's unknowns."""
        step_m, self._chainage_m = abs(problem.station.centre_m - self._chainage_m), problem.station.centre_m
        walk, share = WALK_PER_ROOT_M**2 * max(step_m, 0.01), problem.clutter_share(fit)
        values, self._mean, self._covariance = _filtered(
            values, np.ascontiguousarray(covariance), share, self._mean, self._covariance, walk
        )
        return values


@kernel
def _filtered(
    values: Doubles1,
    covariance: Doubles2,
    share: float,
    mean: Doubles1,
    before: Doubles2,
    walk: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unknowns, then the mean and covariance of the ln(permittivities) under the surface layer.
    Only `share` of the station's covariance is its own, and averages out."""
    count, first, found = starts(values)[0], LAYERED + 1, values.copy()
    after, spread, gain = np.empty((count, count)), np.empty((count, count)), np.empty((len(values), count))
    same = len(mean) == count
    for j in range(count):
        for i in range(len(values)):
            gain[i, j] = share * covariance[i, first + j]
        for i in range(count):
            after[i, j] = gain[first + i, j]
            spread[i, j] = after[i, j] + (before[i, j] + walk * (i == j) if same else 0)
        same = same and (mean[j] - values[first + j]) ** 2 < CHANGE_SDS**2 * spread[j, j]
    if same:
        substitute(cholesky(spread, np.zeros(count)), gain)
        for j in range(count):
            for i in range(len(values)):
                found[i] += gain[i, j] * (mean[j] - values[first + j])
            for i in range(count):
                for k in range(count):
                    after[i, k] -= gain[first + i, j] * share * covariance[first + j, first + k]
    return found, found[first : first + count].copy(), after
