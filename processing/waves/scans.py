"""Each scan as one linearised step from its station's stack, with the wavelet held."""

from typing import NamedTuple

import numpy as np

from processing.arrays import Complex2, Complex3, Doubles1, Doubles2, Singles2, Singles3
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


class Scans(NamedTuple):
    """A station's scans, and what their steps from its stack need."""

    sets: Spectra
    chainage_m: Doubles1
    mix: Singles2  # of the modes that the Jacobian reaches
    stack: Complex2  # weighted traces [mode, time]
    weight: Singles2
    table: Singles3
    jacobian: Sets
    normal: Doubles2
    stack_energy: float
    noise_energy: float  # of one scan in those modes,
    noise_variance: float  # and of one real number in it


def scans_of(problem: Problem, fit: Fit) -> Scans:
    station, modes, linear = problem.station, problem.modes, fit.linear
    count, share = linear.jacobian.traces.shape[1], station.stack_share
    return Scans(
        *(station.sets, station.chainage_m, modes.mix[:count]),
        *(problem.data, problem.weight, problem.target.table),
        *(linear.jacobian, linear.normal, problem.energy),
        criteria.NOISE_ALLOWANCE * problem.noise_energy * count / modes.judged / share,
        problem.noise_variance / share + 1e-3 * fit.variance,
    )


@kernel
def scan_steps(scans: Scans, values: Doubles1) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The steps [scan, unknown], the Cholesky factor of their precision for a unit variance, each scan's
    variance, and whether it is unlike the rest. What a step leaves unexplained widens its bars."""
    change = weighed(mixed(scans.mix, scans.sets, SCANS, len(scans.chainage_m)), scans.weight, scans.table)
    energy, seen = _less_stack(change, scans.stack), (scans.chainage_m, scans.stack_energy)
    pull = real_products(whole(change), scans.jacobian, False)
    return _steps(pull, energy, scans.noise_energy, scans.normal, values, scans.noise_variance, *seen)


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
