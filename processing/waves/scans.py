"""Each scan as one linearised step from its station's stack, with the wavelet held."""

import numpy as np

from processing.compiled import inner, kernel
from processing.simd import as_floats
from processing.waves import criteria
from processing.waves.algebra import cholesky, quadratic, substitute
from processing.waves.fit import Fit, Problem
from processing.waves.traces import Sets, energies
from processing.waves.unknowns import layout

ODD_RATIO = 3.0  # a scan that leaves this many times the median scan's energy is unlike its station


def scan_steps(problem: Problem, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The steps [scan, unknown], the Cholesky factor of their precision for a unit variance, each scan's
    variance, and whether it is unlike the rest. What a step leaves unexplained widens its bars."""
    station, modes, count = problem.station, problem.modes, fit.jacobian.traces.shape[1]
    change = problem.weigh(modes.of(station.spectra, count))
    energy = _less_stack(change, problem.data)
    pull = Sets.whole(change).real_products(fit.jacobian)
    noise_variance = problem.noise_variance / station.stack_share + 1e-3 * problem.variance(fit)
    noise_energy = (
        criteria.NOISE_ALLOWANCE * problem.noise_energy * count / modes.judged / station.stack_share
    )
    precision, seen = layout(fit.ground.layers).scan_precision, (station.chainage_m, problem.energy)
    return _steps(pull, energy, noise_energy, fit.normal, precision, noise_variance, *seen)


@kernel
def _less_stack(traces: np.ndarray, stack: np.ndarray) -> np.ndarray:
    """Take the stack from each scan's traces, and give the energy that is left of each."""
    scans, mean, energy = as_floats(traces), as_floats(stack), np.empty(len(traces))
    for scan in range(len(scans)):
        for mode in range(scans.shape[1]):
            for n in range(scans.shape[2]):
                scans[scan, mode, n] -= mean[mode, n]
        energy[scan] = energies(traces[scan], 0)[0]
    return energy


@inner
def _held(normal: np.ndarray, precision: np.ndarray, variance: float, pull: np.ndarray) -> np.ndarray:
    """Turn the pulls into steps that are held back by this variance, and give the factor."""
    added = np.empty(len(precision))
    for i in range(len(added)):
        added[i] = variance * precision[i]
    lower = cholesky(normal, added)
    substitute(lower, pull)
    return lower


@kernel
def _steps(
    pull: np.ndarray,
    energy: np.ndarray,
    noise_energy: float,
    normal: np.ndarray,
    precision: np.ndarray,
    noise_variance: float,
    chainage_m: np.ndarray,
    stack_energy: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    scans, count = pull.shape
    steps, left, trend = pull.copy(), np.empty(scans), np.zeros((1, count))
    _held(normal, precision, noise_variance, steps)
    along_m, mean, usual, moment_m2 = np.empty(scans), 0.0, 0.0, 1e-9
    for scan in range(scans):
        along_m[scan] = chainage_m[scan] - (chainage_m[0] + chainage_m[-1]) / 2
        own = energy[scan] - noise_energy + quadratic(normal, steps[scan])
        for i in range(count):
            own -= 2 * pull[scan, i] * steps[scan, i]
        left[scan] = max(own, 0)
        mean, moment_m2 = mean + left[scan] / scans, moment_m2 + along_m[scan] ** 2
    for scan in range(scans):  # the median
        smaller = 0
        for other in range(scans):
            smaller += left[other] < left[scan]
        usual = max(usual, left[scan]) if smaller <= scans // 2 else usual
    # On a slope the step's error is even about the station's centre, and would pass for a change of
    # velocity. Clutter would too. So all but the steady trend is held back by all that the steps leave.
    for i in range(count):
        for scan in range(scans):
            trend[0, i] += along_m[scan] * pull[scan, i] / moment_m2
        for scan in range(scans):
            steps[scan, i] = pull[scan, i] - along_m[scan] * trend[0, i]
    loose = _held(normal, precision, noise_variance + usual / criteria.INDEPENDENT_ERRORS, trend)
    _held(normal, precision, noise_variance + mean, steps)
    variance, odd = np.empty(scans), np.empty(scans, np.bool_)
    for scan in range(scans):
        for i in range(count):
            steps[scan, i] += along_m[scan] * trend[0, i]
        variance[scan] = (
            noise_variance * (scans > 1) + max(left[scan] - usual, 0) / criteria.INDEPENDENT_ERRORS
        )
        odd[scan] = left[scan] > max(criteria.POOR_MISFIT * stack_energy, ODD_RATIO * usual)
    return steps, loose, variance, odd
