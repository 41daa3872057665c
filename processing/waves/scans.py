"""Each scan as one linearised step from its station's stack, with the wavelet held."""

from typing import NamedTuple

import numpy as np

from processing.arrays import Bools1, Complex2, Complex3, Doubles1, Doubles2, Singles2, Singles3
from processing.compiled import kernel
from processing.simd import as_floats
from processing.traces.stations import SCANS, Spectra
from processing.waves import criteria
from processing.waves.algebra import cholesky, quadratic, substitute
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.modes import mixed
from processing.waves.timing import weighed
from processing.waves.traces import Sets, energies, real_products, whole
from processing.waves.unknowns import SCAN_SD, limits

ODD_RATIO = 3.0  # a scan that leaves this many times the median scan's energy is unlike its station


class ScanSteps(NamedTuple):
    steps: Doubles2  # [scan, unknown]
    lower: Doubles2  # the Cholesky factor of their precision, for a unit variance
    variance: Doubles1  # [scan]: what a step leaves unexplained widens its bars
    odd: Bools1  # [scan], whether it is unlike the rest


def scan_steps(problem: Problem, fit: Fit) -> ScanSteps:
    station, modes, linear = problem.station, problem.modes, fit.linear
    count, share = linear.jacobian.traces.shape[1], station.stack_share
    noise_variance = problem.noise_variance / share + 1e-3 * fit.variance
    noise_energy = criteria.NOISE_ALLOWANCE * problem.noise_energy * count / modes.judged / share
    pull, energy = _pulls(modes.mix[:count], station.sets, *problem.target[:3], linear.jacobian)
    seen = station.chainage_m, problem.energy
    return ScanSteps(*_steps(pull, energy, noise_energy, linear.normal, fit.values, noise_variance, *seen))


@kernel
def _pulls(
    mix: Singles2, sets: Spectra, stack: Complex2, weight: Singles2, table: Singles3, jacobian: Sets
) -> tuple[np.ndarray, np.ndarray]:
    """J'd and d'd, where d is how each scan differs from the stack."""
    change = weighed(mixed(mix, sets, SCANS, len(sets.whole) - SCANS), weight, table)
    energy = _less_stack(change, stack)
    return real_products(whole(change), jacobian, False), energy


@kernel
def _less_stack(traces: Complex3, stack: Complex2) -> np.ndarray:
    """Take the stack from each scan's traces, and give the energy that is left of each."""
    scans, mean, energy = as_floats(traces), as_floats(stack), np.empty(len(traces))
    for scan in range(len(scans)):
        for mode in range(scans.shape[1]):
            for n in range(scans.shape[2]):
                scans[scan, mode, n] -= mean[mode, n]
        energy[scan] = energies(traces[scan], 0)[0]
    return energy


@kernel
def _held(normal: Doubles2, scan_sd: Doubles1, variance: float, pull: Doubles2) -> np.ndarray:
    """Turn the pulls into steps that are held back by this variance, and give the factor."""
    added = np.empty(len(scan_sd))
    for i in range(len(added)):
        added[i] = variance / scan_sd[i] ** 2
    lower = cholesky(normal, added)
    substitute(lower, pull)
    return lower


@kernel
def _steps(
    pull: Doubles2,
    energy: Doubles1,
    noise_energy: float,
    normal: Doubles2,
    values: Doubles1,
    noise_variance: float,
    chainage_m: Doubles1,
    stack_energy: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    (scans, count), scan_sd = pull.shape, limits(values)[SCAN_SD]
    steps, left, trend = pull.copy(), np.empty(scans), np.zeros((1, count))
    _held(normal, scan_sd, noise_variance, steps)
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
    loose = _held(normal, scan_sd, noise_variance + usual / criteria.INDEPENDENT_ERRORS, trend)
    _held(normal, scan_sd, noise_variance + mean, steps)
    variance, odd = np.empty(scans), np.empty(scans, np.bool_)
    for scan in range(scans):
        for i in range(count):
            steps[scan, i] += along_m[scan] * trend[0, i]
        variance[scan] = (
            noise_variance * (scans > 1) + max(left[scan] - usual, 0) / criteria.INDEPENDENT_ERRORS
        )
        odd[scan] = left[scan] > max(criteria.POOR_MISFIT * stack_energy, ODD_RATIO * usual)
    return steps, loose, variance, odd
