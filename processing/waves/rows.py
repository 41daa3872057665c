"""From a station's fit to a result for each of its scans, by one linearised step."""

import functools

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.waves.fit import INDEPENDENT_ERRORS, NOISE_ALLOWANCE, Fit, Problem, identity, solve_positive
from processing.waves.unknowns import contrast, layout

NS_PER_MM = 2e-3 / LIGHT_M_PER_NS  # two-way, in air
POOR_MISFIT = 0.25  # share of a scan's energy left unexplained
THIN_MM = 50.0  # under half a wavelength, thickness and permittivity trade against each other
# The faintest reflection coefficient reported with a perfect model, and what relative error adds to it.
FAINTEST, FAINTEST_PER_ERROR = 0.018, 0.08
# A depth or a permittivity whose two deviations exceed these is flagged.
UNCERTAIN_MM, UNCERTAIN_SHARE = 15.0, 0.2
# What no residual shows: the linearised step, and the interpolation across a dip.
FLOOR_MM, FLOOR_DEPTH_SHARE, FLOOR_PERMITTIVITY_SHARE = 0.25, 0.001, 0.003
# Antennas that the model misses have their phase centre elsewhere too: this much per unit of
# relative error, until a calibration measures it.
CENTRE_MM = 15.0

_UNCERTAIN, _POOR, _THIN = (np.uint32(flag) for flag in (Flag.UNCERTAIN, Flag.POOR_FIT, Flag.THIN_LAYER))


def too_faint(problem: Problem, fit: Fit) -> np.ndarray:
    """[interface]. The fit may need one for its velocity alone, but it is no boundary between layers."""
    return contrast(fit.ground) < FAINTEST + FAINTEST_PER_ERROR * np.sqrt(min(problem.misfit(fit), 0.05))


def scan_rows(
    problem: Problem, fit: Fit, appraisal: np.ndarray, hidden: np.ndarray, depth_offset_mm: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """[scan, layer] of LAYER and [scan, 1] of SUBGRADE.

    `appraisal` is each reflection's time and semblance. An interface that is `hidden` gets no row,
    and the layers around it count as one. `depth_offset_mm` is a calibration's.
    """
    ground, layers, at = fit.ground, fit.ground.layers, layout(fit.ground.layers)
    values, variance, poor = _each_scan(problem, fit)
    thickness_mm, permittivity = values[:, at.thickness], np.exp(values[:, at.permittivity])
    longer_mm = thickness_mm * np.sqrt(permittivity[:, :-1])
    longer_mm -= ground.thickness_mm * np.sqrt(ground.permittivity[:-1])
    if depth_offset_mm is not None:
        thickness_mm[:, :1] = np.maximum(thickness_mm[:, :1] + depth_offset_mm, 0)
    depth_mm = thickness_mm.cumsum(axis=1)
    floor_mm2 = FLOOR_MM**2 + (FLOOR_DEPTH_SHARE * ground.depth_mm) ** 2
    if depth_offset_mm is None:
        floor_mm2 += CENTRE_MM**2 * problem.misfit(fit)
    depth_sd_mm = np.sqrt(variance[:, :layers] + floor_mm2)
    share_sd = np.sqrt(variance[:, layers:] + FLOOR_PERMITTIVITY_SHARE**2)
    permittivity_sd = permittivity * share_sd
    doubt = (share_sd > UNCERTAIN_SHARE / 2) * _UNCERTAIN | poor[:, None] * _POOR

    rows = blank(LAYER, depth_mm.shape)
    rows["depth_mm"], rows["thickness_mm"], rows["depth_sd_mm"] = depth_mm, thickness_mm, depth_sd_mm
    rows["permittivity"], rows["permittivity_sd"] = permittivity[:, :-1], permittivity_sd[:, :-1]
    rows["dip_deg"] = np.degrees(np.arctan(values[:, at.slope]))
    rows["time_ns"], rows["semblance"] = appraisal[0] + longer_mm.cumsum(axis=1) * NS_PER_MM, appraisal[1]
    rows["flags"] = doubt[:, :-1] | (depth_sd_mm > UNCERTAIN_MM / 2) * _UNCERTAIN
    below = layers
    if hidden.any():
        rows, below = _without(rows, hidden), int(np.flatnonzero(~hidden).max(initial=-1)) + 1
    rows["flags"] |= (rows["thickness_mm"] < THIN_MM) * _THIN

    subgrade = blank(SUBGRADE, (len(values),))
    subgrade["depth_mm"] = depth_mm[:, below - 1] if below else 0.0
    subgrade["permittivity"], subgrade["permittivity_sd"] = permittivity[:, below], permittivity_sd[:, below]
    subgrade["flags"] = doubt[:, below] | np.uint32(Flag.FROM_AMPLITUDE)
    return rows, subgrade[:, None]


def _each_scan(problem: Problem, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scan's unknowns, the variances of its depths and ln(permittivities), and whether it fits badly.

    A scan is stepped from the stack with the wavelet held. What the step leaves unexplained widens its bars.
    """
    station, at = problem.station, layout(fit.ground.layers)
    scans, count = len(station.spectra), len(fit.values)
    change = np.subtract(station.spectra, station.stack, order="C").view(np.float32)
    change *= problem.weight[:, None]
    change = change.reshape(scans, -1)
    pull = (change @ fit.jacobian.reshape(count, -1).view(np.float32).T).astype(float)
    scan_variance = problem.noise_variance / station.stack_share + 1e-3 * problem.variance(fit)
    smoother = solve_positive(fit.normal + np.diag(scan_variance / at.scan_sd**2), identity(count))
    steps = pull @ smoother
    left = np.vecdot(change, change) + np.vecdot(steps @ fit.normal - 2 * pull, steps)
    own = np.maximum(left - NOISE_ALLOWANCE * problem.noise_energy / station.stack_share, 0)
    # On a slope the step's error is even about the station's centre, and would pass for a change of
    # velocity. So all but the steady trend is held back, by as much as the steps fail to explain.
    along_m = station.chainage_m - station.centre_m
    trend = np.outer(along_m, along_m @ steps / (along_m @ along_m + 1e-9))
    held = fit.normal + np.diag((scan_variance + own.mean()) / at.scan_sd**2)
    steps = trend + solve_positive(held, fit.normal @ (steps - trend).T).T

    rest = problem.last_step(fit)[0]
    steps += fit.values + rest / max(1.0, 4 * np.abs(rest / at.stride).max())
    reading = _reading(fit.ground.layers)
    whole, stepped = (np.vecdot(reading @ matrix, reading) for matrix in (problem.covariance(fit), smoother))
    variance = whole + stepped * (scan_variance * (scans > 1) + own[:, None] / INDEPENDENT_ERRORS)
    poor = own > POOR_MISFIT * problem.energy - problem.unexplained(fit)
    return np.minimum(np.maximum(steps, at.low), at.high), np.abs(variance), poor


@functools.cache
def _reading(layers: int) -> np.ndarray:
    """Rows that read each depth, then each ln(permittivity), off the unknowns."""
    at = layout(layers)
    reading = np.zeros((2 * layers + 1, len(at.low)))
    reading[:layers, at.thickness] = np.tri(layers)
    reading[layers:, at.permittivity] = np.eye(layers + 1)
    return reading


def _without(rows: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Two layers become one of the same travel time, as sure of its permittivity as each is thick."""
    for j in np.flatnonzero(hidden[:-1]).tolist():
        upper, lower = rows[:, j], rows[:, j + 1]
        total_mm = upper["thickness_mm"] + lower["thickness_mm"]
        share = upper["thickness_mm"] / total_mm
        index = share * np.sqrt(upper["permittivity"]) + (1 - share) * np.sqrt(lower["permittivity"])
        lower["permittivity"], lower["thickness_mm"] = index**2, total_mm
        lower["permittivity_sd"] += share * (upper["permittivity_sd"] - lower["permittivity_sd"])
    return rows[:, ~hidden]
