"""From a station's fit to a result for each of its scans, by one linearised step."""

import functools
import math

import numpy as np

from processing.compiled import kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.waves.algebra import identity, real_products, solve_positive
from processing.waves.fit import INDEPENDENT_ERRORS, NOISE_ALLOWANCE, Fit, Problem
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
_FROM_AMPLITUDE = np.uint32(Flag.FROM_AMPLITUDE)


def too_faint(problem: Problem, fit: Fit) -> np.ndarray:
    """[interface]. The fit may need one for its velocity alone, but it is no boundary between layers."""
    return contrast(fit.ground) < FAINTEST + FAINTEST_PER_ERROR * math.sqrt(min(problem.misfit(fit), 0.05))


def scan_rows(
    problem: Problem, fit: Fit, appraisal: np.ndarray, hidden: np.ndarray, depth_offset_mm: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """[scan, layer] of LAYER and [scan, 1] of SUBGRADE.

    `appraisal` is each reflection's time and semblance. An interface that is `hidden` gets no row,
    and the layers around it count as one. `depth_offset_mm` is a calibration's.
    """
    ground, (values, variance, poor) = fit.ground, _each_scan(problem, fit)
    rows, subgrade = blank(LAYER, (len(values), ground.layers)), blank(SUBGRADE, (len(values), 1))
    below = max((j + 1 for j, gone in enumerate(hidden.tolist()) if not gone), default=0)
    centre_mm2 = CENTRE_MM**2 * problem.misfit(fit) if depth_offset_mm is None else 0.0
    at, offset_mm = layout(ground.layers), depth_offset_mm or 0.0
    starts = at.permittivity.start, at.thickness.start, at.slope.start
    _fill(starts, fit.values, values, variance, poor, appraisal, offset_mm, centre_mm2, below, rows, subgrade)
    if hidden.any():
        rows = _without(rows, hidden)
        rows["flags"] &= ~_THIN
        rows["flags"] |= (rows["thickness_mm"] < THIN_MM) * _THIN
    return rows, subgrade


@kernel
def _fill(
    starts: tuple[int, int, int],
    station: np.ndarray,
    values: np.ndarray,
    variance: np.ndarray,
    poor: np.ndarray,
    appraisal: np.ndarray,
    offset_mm: float,
    centre_mm2: float,
    below: int,
    rows: np.ndarray,
    subgrade: np.ndarray,
) -> None:
    """`station` and each scan's `values` are unknowns, in parts from `starts`. `below` is the subgrade."""
    layers = rows.shape[1]
    permittivity_at, thickness_at, slope_at = starts
    for scan in range(len(rows)):
        depth_mm = station_depth_mm = longer_mm = 0.0
        for j in range(layers + 1):
            permittivity = math.exp(values[scan, permittivity_at + j])
            share_sd = math.sqrt(variance[scan, layers + j] + FLOOR_PERMITTIVITY_SHARE**2)
            doubt = (share_sd > UNCERTAIN_SHARE / 2) * _UNCERTAIN | poor[scan] * _POOR
            if j == below:
                under = subgrade[scan, 0]
                under["depth_mm"], under["flags"] = depth_mm, doubt | _FROM_AMPLITUDE
                under["permittivity"], under["permittivity_sd"] = permittivity, permittivity * share_sd
            if j == layers:
                break
            row, thickness_mm, station_mm = (
                rows[scan, j],
                values[scan, thickness_at + j],
                station[thickness_at + j],
            )
            longer_mm += thickness_mm * math.sqrt(permittivity) - station_mm * math.exp(
                station[permittivity_at + j] / 2
            )
            if j == 0:
                thickness_mm = max(thickness_mm + offset_mm, 0.0)
            depth_mm, station_depth_mm = depth_mm + thickness_mm, station_depth_mm + station_mm
            floor_mm2 = FLOOR_MM**2 + (FLOOR_DEPTH_SHARE * station_depth_mm) ** 2 + centre_mm2
            sd_mm = math.sqrt(variance[scan, j] + floor_mm2)
            row["depth_mm"], row["thickness_mm"], row["depth_sd_mm"] = depth_mm, thickness_mm, sd_mm
            row["permittivity"], row["permittivity_sd"] = permittivity, permittivity * share_sd
            row["dip_deg"] = math.degrees(math.atan(values[scan, slope_at + j]))
            row["time_ns"], row["semblance"] = appraisal[0, j] + longer_mm * NS_PER_MM, appraisal[1, j]
            row["flags"] = doubt | (sd_mm > UNCERTAIN_MM / 2) * _UNCERTAIN | (thickness_mm < THIN_MM) * _THIN


def _each_scan(problem: Problem, fit: Fit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each scan's unknowns, the variances of its depths and ln(permittivities), and whether it fits badly.

    A scan is stepped from the stack with the wavelet held. What the step leaves unexplained widens its bars.
    """
    station, at = problem.station, layout(fit.ground.layers)
    scans, count = len(station.spectra), len(fit.values)
    change, moved = np.array(station.spectra, order="C"), np.empty(scans)
    _weighted_change(change.view(np.float32), station.stack.view(np.float32), problem.weight, moved)
    pull = real_products(change, fit.jacobian)
    scan_variance = problem.noise_variance / station.stack_share + 1e-3 * problem.variance(fit)
    smoother = solve_positive(fit.normal + scan_variance * at.scan_firmness, identity(count))
    steps = pull @ smoother
    left = moved + np.vecdot(steps @ fit.normal - 2 * pull, steps)
    own = np.maximum(left - NOISE_ALLOWANCE * problem.noise_energy / station.stack_share, 0)
    # On a slope the step's error is even about the station's centre, and would pass for a change of
    # velocity. So all but the steady trend is held back, by as much as the steps fail to explain.
    along_m = station.chainage_m - station.centre_m
    trend = along_m[:, None] * (along_m @ steps / (along_m @ along_m + 1e-9))
    held = fit.normal + (scan_variance + sum(own.tolist()) / scans) * at.scan_firmness
    steps = trend + solve_positive(held, fit.normal @ (steps - trend).T).T

    rest = problem.last_step(fit)[0]
    steps += fit.values + rest / max(1.0, 4 * max(at.strides(rest)))
    reading = _reading(fit.ground.layers)
    whole, stepped = (np.vecdot(reading @ matrix, reading) for matrix in (problem.covariance(fit), smoother))
    variance = whole + stepped * (scan_variance * (scans > 1) + own[:, None] / INDEPENDENT_ERRORS)
    poor = own > POOR_MISFIT * problem.energy - problem.unexplained(fit)
    return np.minimum(np.maximum(steps, at.low), at.high, order="C"), np.abs(variance), poor


@kernel
def _weighted_change(spectra: np.ndarray, stack: np.ndarray, weight: np.ndarray, energy: np.ndarray) -> None:
    """Each scan from the stack, in place, and its energy. Complex numbers come as real pairs."""
    for scan in range(len(spectra)):
        energy[scan] = 0
        for c in range(len(weight)):
            total, factor = np.float32(0), weight[c]
            for i in range(stack.shape[1]):
                change = spectra[scan, c, i] = (spectra[scan, c, i] - stack[c, i]) * factor
                total += change * change
            energy[scan] += total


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
