"""From a station's fit to a result for each of its scans, by one linearised step."""

import math
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools1, Doubles1, Doubles2, Doubles3, Ints1
from processing.compiled import inner, kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.result_arrays import LayerRows, SubgradeRows
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.traces.levelling import DepthOffset
from processing.waves import criteria, evidence
from processing.waves.algebra import quadratic, substitute
from processing.waves.edits import contrast_at
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.scans import Scans, scan_steps, scans_of
from processing.waves.slices import WATER_STATIC
from processing.waves.unknowns import (
    FILM,
    GAP,
    HIGH,
    LAYERED,
    LOW,
    SHIELDING,
    SURFACE_MM,
    limits,
    starts,
    widening,
)

NS_PER_MM = 2e-3 / LIGHT_M_PER_NS  # two-way, in air
SURFACE_SDS = 3.0  # the surface layer's contrast over its deviation, to get a row

# As plain numbers, for the kernel.
_UNCERTAIN, _POOR_FIT, _THIN_LAYER = int(Flag.UNCERTAIN), int(Flag.POOR_FIT), int(Flag.THIN_LAYER)
_FROM_AMPLITUDE, _GRADIENT = int(Flag.FROM_AMPLITUDE), int(Flag.GRADIENT)


def too_faint(fit: Fit) -> np.ndarray:
    """[interface]. The fit may need one for its velocity alone, but it is no boundary between layers."""
    return _too_faint(fit.values, fit.flexibility, fit.variance, evidence.faintest(fit.misfit))


@kernel
def _too_faint(values: Doubles1, flexibility: Doubles2, variance: float, faintest: float) -> np.ndarray:
    layers, _, thickness, _, _, _ = starts(values)
    faint = np.empty(layers, np.bool_)
    for j in range(layers):
        faint[j] = contrast_at(values, j) < faintest
    # The surface layer is always in the fit, so it alone has passed no test.
    shallow = min(max((criteria.THIN_MM - values[thickness]) / (0.5 * SURFACE_MM), 0), 1)
    antennas = criteria.FAINTEST_SURFACE_PER_SHIELDING * shallow * max(values[SHIELDING], 0)
    upper, lower, surface = LAYERED, LAYERED + 1, contrast_at(values, 0)
    rise = variance * (flexibility[upper, upper] + flexibility[lower, lower] - 2 * flexibility[upper, lower])
    faint[0] = surface < faintest + antennas or (4 * surface) ** 2 < SURFACE_SDS**2 * rise
    return faint


def centre_variance_mm2(problem: Problem, fit: Fit) -> float:
    """Of all depths alike. Antennas that the model misses have their phase centre elsewhere, and the fit
    then moves shielded ones from their stated height."""
    shielding = fit.values.item(SHIELDING)
    moved_mm = shielding * (fit.values.item(GAP) - problem.prior.antennas.item(GAP))
    error = max(fit.misfit, criteria.SHIELD_MISFIT * min(shielding / 0.3, 1))
    return criteria.CENTRE_MM**2 * error + min(moved_mm**2, criteria.CENTRE_MM**2)


class Local(NamedTuple):
    """A station's unknowns at some places, each with the thicknesses that lie under it."""

    aside_m: Doubles1  # [place], from where the fit's ground is given
    values: Doubles2  # [place, unknown]
    covariance: Doubles3  # [place, unknown, unknown]
    poor: Bools1  # [place], where the layers leave too much unexplained


def scan_rows(
    problem: Problem,
    fit: Fit,
    local: Local,
    appraisal: np.ndarray,
    shown: list[int],
    flags: list[int],
    offset: DepthOffset | None,
) -> tuple[np.ndarray, np.ndarray]:
    """[place x scan, layer] of LAYER and [place x scan, 1] of SUBGRADE.

    `appraisal` is each reflection's time and semblance. An interface that is not `shown` gets no row,
    and the layers around it count as one of the same travel time. Each row gets its `flags`, and the subgrade
    the last. `offset` is a calibration's.
    """
    value, film_mm = fit.values.item, fit.values.item(FILM)
    floor_mm2 = criteria.FLOOR_MM**2 + criteria.ROUGH_MM**2 * problem.roughness
    floor_mm2 += film_mm**2 + criteria.DAMP_MM**2 if film_mm else 0.0
    depth_share2, wider = criteria.FLOOR_DEPTH_SHARE**2, 1.0
    if offset is None:
        smooth = (1 - problem.clutter_share(fit)) * (1 - problem.noise_variance / fit.variance)
        wider += (criteria.MODEL_ERROR_FACTOR - 1) * smooth
        depth_share2 += criteria.UNSEEN_DEPTH_SHARE**2 * min(fit.misfit / criteria.CLEAN, 1)
        floor_mm2 += centre_variance_mm2(problem, fit)
    else:
        floor_mm2 += offset.sd_mm**2
    wetter = math.exp(value(LAYERED) - value(LAYERED + 1)) > criteria.WET_RATIO
    if film_mm or (wetter and 0 in shown and fit.ground.thickness_mm[0] < SURFACE_MM):
        flags = [flags[0] | Flag.WET_SURFACE, *flags[1:]]

    count = len(local.values) * len(problem.station.chainage_m)
    rows, subgrade = blank(LAYER, (count, len(shown))), blank(SUBGRADE, (count, 1))
    doubts = _Doubts(wider, floor_mm2, depth_share2, problem.clutter, np.array(flags, np.int64))
    seen = np.array(shown, np.int64), appraisal, float(offset.mm) if offset else 0.0
    _fill(fit.values, local, scans_of(problem, fit), *seen, doubts, rows, subgrade)
    return rows, subgrade


class _Doubts(NamedTuple):
    """What no residual shows."""

    wider: float  # the factor on the station's covariance
    floor_mm2: float  # added to a depth's variance,
    depth_share2: float  # and this much of its square
    clutter: float
    flags: Ints1  # [row], and the subgrade's last


@kernel
def _fill(
    station: Doubles1,
    local: Local,
    scans: Scans,
    shown: Ints1,
    appraisal: Doubles2,
    offset_mm: float,
    doubts: _Doubts,
    rows: LayerRows,
    subgrade: SubgradeRows,
) -> None:
    steps, lower, scan_variance, odd = scan_steps(scans, station)
    values = _each_scan(local.values, local.aside_m, steps)
    _measure(values, station, shown, appraisal, offset_mm, rows, subgrade)
    variance = _variances(station, shown, local.covariance, doubts.wider, lower, scan_variance)
    _judge(values, shown, variance, doubts, local.poor, odd, rows, subgrade)


@inner
def _under(shown: np.ndarray) -> int:
    """The medium that is the subgrade."""
    return shown[-1] + 1 if len(shown) else 1


@kernel
def _each_scan(places: Doubles2, aside_m: Doubles1, steps: Doubles2) -> np.ndarray:
    """The unknowns [place x scan, unknown]."""
    (layers, _, thickness, slope, _, _), bounds = starts(places[0]), limits(places[0])
    values = np.empty((len(places) * len(steps), places.shape[1]))
    for n in range(len(values)):
        place, scan = divmod(n, len(steps))
        for i in range(places.shape[1]):
            value, j = places[place, i] + steps[scan, i], i - thickness
            if 0 <= j < layers:
                value += 1e3 * aside_m[place] * widening(steps[scan], slope, j)
            values[n, i] = min(max(value, bounds[LOW, i]), bounds[HIGH, i])
    return values


@kernel
def _measure(
    values: Doubles2,
    station: Doubles1,
    shown: Ints1,
    appraisal: Doubles2,
    offset_mm: float,
    rows: LayerRows,
    subgrade: SubgradeRows,
) -> None:
    """Fill in all but the bars and the flags of doubt."""
    _, _, thickness, slope, gradient, _ = starts(station)
    for n in range(len(values)):
        # Depths are from the top of any water. Only a wet surface layer's permittivity counts the water in.
        film_mm, depth_mm, later_mm, top = values[n, FILM] if station[FILM] else 0.0, 0.0, 0.0, 0
        for r in range(len(shown)):
            row, bottom, own_mm, path_mm = rows[n, r], shown[r], 0.0, 0.0
            for j in range(top, bottom + 1):
                index = np.exp(values[n, LAYERED + j] / 2)
                own_mm = own_mm + values[n, thickness + j]
                path_mm = path_mm + values[n, thickness + j] * index
                later_mm -= station[thickness + j] * np.exp(station[LAYERED + j] / 2)
                if station[gradient + j]:  # the ends of the even rise that this row's graded layers have
                    if not row["flags"]:
                        row["permittivity_top"] = (index * (1 - values[n, gradient + j] / 4)) ** 2
                    row["permittivity_bottom"] = (index * (1 + values[n, gradient + j] / 4)) ** 2
                    row["flags"] = _GRADIENT
            wet_mm = 0.0 if bottom else film_mm
            row["permittivity"] = ((path_mm + wet_mm * WATER_STATIC**0.5) / (own_mm + wet_mm)) ** 2
            row["thickness_mm"] = own_mm if r else max(own_mm + film_mm + offset_mm, 0)
            depth_mm, later_mm, top = depth_mm + row["thickness_mm"], later_mm + path_mm, bottom + 1
            row["depth_mm"], row["dip_deg"] = depth_mm, np.degrees(np.arctan(values[n, slope + bottom]))
            row["time_ns"] = appraisal[0, bottom] + later_mm * NS_PER_MM
            row["semblance"] = appraisal[1, bottom]
        row_below = subgrade[n, 0]
        row_below["depth_mm"] = depth_mm
        row_below["permittivity"] = np.exp(values[n, LAYERED + _under(shown)])


@inner
def _reading(station: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """Each row's depth, then its ln(permittivity), then the subgrade's, as linear in the unknowns."""
    count, thickness, top = len(shown), starts(station)[2], 0
    reading = np.zeros((2 * count + 1, len(station)))
    for r in range(count):
        own_mm = path_mm = 0.0
        for j in range(shown[r] + 1):
            reading[r, thickness + j] = 1
        for j in range(top, shown[r] + 1):
            own_mm += station[thickness + j]
            path_mm += station[thickness + j] * np.exp(station[LAYERED + j] / 2)
        for j in range(top, shown[r] + 1):
            per_mm = np.exp(station[LAYERED + j] / 2) / path_mm
            reading[count + r, LAYERED + j] = station[thickness + j] * per_mm
            reading[count + r, thickness + j] = 2 * (per_mm - 1 / own_mm)
        top = shown[r] + 1
    reading[-1, LAYERED + _under(shown)] = 1
    return reading


@kernel
def _variances(
    station: Doubles1,
    shown: Ints1,
    covariance: Doubles3,
    wider: float,
    lower: Doubles2,
    scan_variance: Doubles1,
) -> np.ndarray:
    """[place x scan, reading]: the station's, widened, and that of the scan's own step."""
    reading = _reading(station, shown)
    scans, solved = len(scan_variance), reading.copy()
    variance = np.empty((len(covariance) * scans, len(reading)))
    substitute(lower, solved)
    for r in range(len(reading)):
        of_step = 0.0
        for i in range(reading.shape[1]):
            of_step += reading[r, i] * solved[r, i]
        for place in range(len(covariance)):
            whole = wider * abs(quadratic(covariance[place], reading[r]))
            for scan in range(scans):
                variance[place * scans + scan, r] = whole + scan_variance[scan] * abs(of_step)
    return variance


@kernel
def _judge(
    values: Doubles2,
    shown: Ints1,
    variance: Doubles2,
    doubts: _Doubts,
    poor: Bools1,
    odd: Bools1,
    rows: LayerRows,
    subgrade: SubgradeRows,
) -> None:
    """The bars, with what no residual shows, and the flags."""
    _, floor_mm2, depth_share2, clutter, flags = doubts
    count, floor = rows.shape[1], criteria.FLOOR_PERMITTIVITY_SHARE**2 + criteria.UNEVEN_SHARE**2 * clutter
    under = _under(shown)
    for n in range(len(values)):
        shared = _POOR_FIT * (poor[n // len(odd)] or odd[n % len(odd)])
        for r in range(count):
            row, share_sd = rows[n, r], np.sqrt(variance[n, count + r] + floor)
            row["depth_sd_mm"] = np.sqrt(variance[n, r] + floor_mm2 + depth_share2 * row["depth_mm"] ** 2)
            row["permittivity_sd"] = row["permittivity"] * share_sd
            unsure = 2 * share_sd > criteria.UNCERTAIN_SHARE or 2 * row["depth_sd_mm"] > criteria.UNCERTAIN_MM
            thin = row["thickness_mm"] < criteria.THIN_MM
            row["flags"] |= flags[r] | shared | _UNCERTAIN * unsure | _THIN_LAYER * thin
        rise = max(abs(values[n, LAYERED + under] - values[n, LAYERED + under - 1]), criteria.USUAL_RISE)
        share_sd = np.sqrt(variance[n, -1] + (criteria.SCATTERING * rise) ** 2 * clutter + floor)
        below, unsure = subgrade[n, 0], 2 * share_sd > criteria.UNCERTAIN_SHARE
        below["permittivity_sd"] = below["permittivity"] * share_sd
        below["flags"] = flags[-1] | shared | _FROM_AMPLITUDE | _UNCERTAIN * unsure
