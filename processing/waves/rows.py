"""From a station's fit to a result for each of its scans, by one linearised step."""

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.waves.fit import INDEPENDENT_ERRORS, NOISE_ALLOWANCE, Fit, Problem, solve_positive
from processing.waves.unknowns import layout, vector

NS_PER_MM = 2e-3 / LIGHT_M_PER_NS  # two-way, in air
POOR_MISFIT = 0.15  # share of a scan's energy left unexplained
THIN_MM = 50.0  # under half a wavelength, thickness and permittivity trade against each other
# A depth or a permittivity whose two deviations exceed these is flagged.
UNCERTAIN_MM, UNCERTAIN_SHARE = 15.0, 0.2
# What no residual shows: the linearised step, and the interpolation across a dip.
FLOOR_MM, FLOOR_DEPTH_SHARE, FLOOR_PERMITTIVITY_SHARE = 0.25, 0.001, 0.003


def scan_rows(
    problem: Problem, fit: Fit, appraisal: np.ndarray, hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """[scan, layer] of LAYER and [scan, 1] of SUBGRADE.

    `appraisal` is each reflection's time and semblance. An interface that is `hidden` gets no row,
    and the layers around it count as one.
    """
    station, ground, at = problem.station, fit.ground, layout(fit.ground.layers)
    variance = problem.variance(fit)
    covariance = problem.covariance(fit)
    # What is left of the descent, under the same weak pull of the priors as the descent itself.
    rest = problem.step(fit, *problem.system(fit, problem.descent_variance(fit))[:2])
    gain = min(float(rest @ fit.gradient), fit.energy)
    rest /= max(1.0, 4 * np.abs(rest / at.stride).max())

    # Each scan against the stack, with the wavelet held.
    scans = len(station.spectra)
    change = station.spectra - station.stack
    change *= problem.weight[:, None]
    change = change.reshape(scans, -1).view(np.float32)
    jacobian = np.ascontiguousarray(fit.jacobian.transpose(0, 2, 1)).reshape(len(rest), -1).view(np.float32)
    pull = (change @ jacobian.T).astype(float)
    scan_variance = problem.noise_variance / station.stack_share + 1e-3 * variance
    stiffness = fit.normal + np.diag(scan_variance / at.scan_sd**2)
    smoother = solve_positive(stiffness, np.eye(len(rest)))
    steps = pull @ smoother
    left = np.vecdot(change, change) - 2 * np.vecdot(steps, pull) + np.vecdot(steps @ fit.normal, steps)
    own = np.maximum(left - NOISE_ALLOWANCE * problem.noise_energy / station.stack_share, 0)
    values = np.minimum(np.maximum(vector(ground) + rest + steps, at.low), at.high)

    # Variances [scan, quantity] of each depth, then of each ln(permittivity).
    layers = ground.layers
    reading = np.zeros((2 * layers + 1, len(rest)))
    reading[:layers, at.thickness] = np.tri(layers)
    reading[layers:, at.permittivity] = np.eye(layers + 1)
    whole, stepped = np.vecdot(reading @ covariance, reading), np.vecdot(reading @ smoother, reading)
    spread = whole + stepped * (scan_variance * (scans > 1) + own[:, None] / INDEPENDENT_ERRORS)
    poor = (max(problem.unexplained(fit) - gain, 0) + own > POOR_MISFIT * problem.energy)[:, None]

    thickness_mm, permittivity = values[:, at.thickness], np.exp(values[:, at.permittivity])
    depth_mm = thickness_mm.cumsum(axis=1)
    depth_sd_mm = np.sqrt(spread[:, :layers] + FLOOR_MM**2 + (FLOOR_DEPTH_SHARE * depth_mm) ** 2)
    share_sd = np.sqrt(spread[:, layers:] + FLOOR_PERMITTIVITY_SHARE**2)
    doubt = (2 * share_sd > UNCERTAIN_SHARE) * np.uint32(Flag.UNCERTAIN) | poor * np.uint32(Flag.POOR_FIT)
    path_mm = (thickness_mm * np.sqrt(permittivity[:, :-1])).cumsum(axis=1)
    usual_mm = (ground.thickness_mm * np.sqrt(ground.permittivity[:-1])).cumsum()

    rows = blank(LAYER, (scans, layers))
    rows["depth_mm"], rows["thickness_mm"], rows["depth_sd_mm"] = depth_mm, thickness_mm, depth_sd_mm
    rows["permittivity"], rows["permittivity_sd"] = permittivity[:, :-1], (permittivity * share_sd)[:, :-1]
    rows["dip_deg"] = np.degrees(np.arctan(values[:, at.slope]))
    rows["time_ns"], rows["semblance"] = appraisal[0] + (path_mm - usual_mm) * NS_PER_MM, appraisal[1]
    rows["flags"] = (
        doubt[:, :-1]
        | (2 * depth_sd_mm > UNCERTAIN_MM) * np.uint32(Flag.UNCERTAIN)
        | (thickness_mm < THIN_MM) * np.uint32(Flag.THIN_LAYER)
    )
    subgrade = blank(SUBGRADE, (scans, 1))
    subgrade["depth_mm"] = depth_mm[:, -1:] if layers else 0.0
    subgrade["permittivity"], subgrade["permittivity_sd"] = (
        permittivity[:, -1:],
        (permittivity * share_sd)[:, -1:],
    )
    subgrade["flags"] = doubt[:, -1:] | np.uint32(Flag.FROM_AMPLITUDE)
    if hidden.any():
        return _without(rows, hidden), subgrade[:, : int(not hidden[-1])]
    return rows, subgrade


def _without(rows: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    for j in np.flatnonzero(hidden[:-1]).tolist():
        upper, lower = rows[:, j], rows[:, j + 1]
        total_mm = upper["thickness_mm"] + lower["thickness_mm"]
        path_mm = sum(part["thickness_mm"] * np.sqrt(part["permittivity"]) for part in (upper, lower))
        lower["permittivity"], lower["thickness_mm"] = (path_mm / total_mm) ** 2, total_mm
        lower["permittivity_sd"] = np.maximum(upper["permittivity_sd"], lower["permittivity_sd"])
        lower["flags"] |= np.uint32(Flag.SEEDED)
    return rows[:, ~hidden]
