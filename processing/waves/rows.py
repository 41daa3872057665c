"""From a station's fit to a result for each of its scans, by one linearised step."""

from typing import NamedTuple

import numpy as np

from processing.compiled import inner, kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.traces.levelling import DepthOffset
from processing.waves import criteria, evidence
from processing.waves.algebra import quadratic, substitute
from processing.waves.edits import contrasts
from processing.waves.fit import Fit, Problem
from processing.waves.scans import scan_steps
from processing.waves.slices import WATER_STATIC
from processing.waves.unknowns import FILM, GAP, LAYERED, SURFACE_MM, layout, starts

NS_PER_MM = 2e-3 / LIGHT_M_PER_NS  # two-way, in air
SURFACE_SDS = 3.0  # the surface layer's contrast over its deviation, to get a row

# As plain numbers, for the kernel.
_UNCERTAIN, _POOR_FIT, _THIN_LAYER = int(Flag.UNCERTAIN), int(Flag.POOR_FIT), int(Flag.THIN_LAYER)
_FROM_AMPLITUDE, _GRADIENT = int(Flag.FROM_AMPLITUDE), int(Flag.GRADIENT)


def too_faint(problem: Problem, fit: Fit) -> list[bool]:
    """[interface]. The fit may need one for its velocity alone, but it is no boundary between layers."""
    ground, covariance = fit.ground, problem.covariance(fit).item
    (surface, *buried), faintest = contrasts(fit.values).tolist(), evidence.faintest(problem.misfit(fit))
    # The surface layer is always in the fit, so it alone has passed no test.
    shallow = min(max((criteria.THIN_MM - ground.thickness_mm.item(0)) / (0.5 * SURFACE_MM), 0), 1)
    antennas = criteria.FAINTEST_SURFACE_PER_SHIELDING * shallow * max(ground.shielding, 0)
    upper, lower = LAYERED, LAYERED + 1
    rise_variance = covariance(upper, upper) + covariance(lower, lower) - 2 * covariance(upper, lower)
    hidden = surface < faintest + antennas or (4 * surface) ** 2 < SURFACE_SDS**2 * rise_variance
    return [hidden, *(each < faintest for each in buried)]


def centre_variance_mm2(problem: Problem, fit: Fit) -> float:
    """Of all depths alike. Antennas that the model misses have their phase centre elsewhere, and the fit
    then moves shielded ones from their stated height."""
    moved_mm = fit.ground.shielding * (fit.ground.gap_mm - problem.array.antennas.item(GAP))
    error = max(problem.misfit(fit), criteria.SHIELD_MISFIT * min(fit.ground.shielding / 0.3, 1))
    return criteria.CENTRE_MM**2 * error + min(moved_mm**2, criteria.CENTRE_MM**2)


class Local(NamedTuple):
    """A station's unknowns at some places, each with the thicknesses that lie under it."""

    aside_m: np.ndarray  # [place], from where the fit's ground is given
    values: np.ndarray  # [place, unknown]
    covariance: np.ndarray  # [place, unknown, unknown]
    poor: np.ndarray  # [place], where the layers leave too much unexplained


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
    ground, at = fit.ground, layout(fit.ground.layers)
    steps, lower, scan_variance, odd = scan_steps(problem, fit)
    floor_mm2 = criteria.FLOOR_MM**2 + criteria.ROUGH_MM**2 * problem.roughness
    floor_mm2 += ground.film_mm**2 + criteria.DAMP_MM**2 if ground.film_mm else 0.0
    depth_share2, widening = criteria.FLOOR_DEPTH_SHARE**2, 1.0
    if offset is None:
        smooth = (1 - problem.clutter_share(fit)) * (1 - problem.noise_variance / problem.variance(fit))
        widening += (criteria.MODEL_ERROR_FACTOR - 1) * smooth
        depth_share2 += criteria.UNSEEN_DEPTH_SHARE**2 * min(problem.misfit(fit) / criteria.CLEAN, 1)
        floor_mm2 += centre_variance_mm2(problem, fit)
    else:
        floor_mm2 += offset.sd_mm**2
    wetter = ground.permittivity.item(0) > criteria.WET_RATIO * ground.permittivity.item(1)
    if ground.film_mm or (wetter and 0 in shown and ground.thickness_mm[0] < SURFACE_MM):
        flags = [flags[0] | Flag.WET_SURFACE, *flags[1:]]

    count, interfaces = len(local.values) * len(steps), np.array(shown, np.int64)
    rows, subgrade = blank(LAYER, (count, len(shown))), blank(SUBGRADE, (count, 1))
    values = _each_scan(local.values, local.aside_m, steps, at.low, at.high)
    _measure(values, fit.values, interfaces, appraisal, float(offset.mm) if offset else 0.0, rows, subgrade)
    variance = _variances(fit.values, interfaces, local.covariance, widening, lower, scan_variance)
    doubts = floor_mm2, depth_share2, problem.clutter, local.poor, odd, np.array(flags, np.int64)
    _judge(values, interfaces, variance, *doubts, rows, subgrade)
    return rows, subgrade


@inner
def _under(shown: np.ndarray) -> int:
    """The medium that is the subgrade."""
    return shown[-1] + 1 if len(shown) else 1


@kernel
def _each_scan(
    places: np.ndarray, aside_m: np.ndarray, steps: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The unknowns [place x scan, unknown]."""
    layers, _, thickness, slope, _, _ = starts(low)
    values = np.empty((len(places) * len(steps), len(low)))
    for n in range(len(values)):
        place, scan = divmod(n, len(steps))
        for i in range(len(low)):
            value, j = places[place, i] + steps[scan, i], i - thickness
            if 0 <= j < layers:
                value += (
                    1e3 * aside_m[place] * (steps[scan, slope + j] - (steps[scan, slope + j - 1] if j else 0))
                )
            values[n, i] = min(max(value, low[i]), high[i])
    return values


@kernel
def _measure(
    values: np.ndarray,
    station: np.ndarray,
    shown: np.ndarray,
    appraisal: np.ndarray,
    offset_mm: float,
    rows: np.ndarray,
    subgrade: np.ndarray,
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
                own_mm, path_mm = (
                    own_mm + values[n, thickness + j],
                    path_mm + values[n, thickness + j] * index,
                )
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
            row["time_ns"], row["semblance"] = (
                appraisal[0, bottom] + later_mm * NS_PER_MM,
                appraisal[1, bottom],
            )
        row_below = subgrade[n, 0]
        row_below["depth_mm"], row_below["permittivity"] = (
            depth_mm,
            np.exp(values[n, LAYERED + _under(shown)]),
        )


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
    station: np.ndarray,
    shown: np.ndarray,
    covariance: np.ndarray,
    widening: float,
    lower: np.ndarray,
    scan_variance: np.ndarray,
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
            whole = widening * abs(quadratic(covariance[place], reading[r]))
            for scan in range(scans):
                variance[place * scans + scan, r] = whole + scan_variance[scan] * abs(of_step)
    return variance


@kernel
def _judge(
    values: np.ndarray,
    shown: np.ndarray,
    variance: np.ndarray,
    floor_mm2: float,
    depth_share2: float,
    clutter: float,
    poor: np.ndarray,
    odd: np.ndarray,
    flags: np.ndarray,
    rows: np.ndarray,
    subgrade: np.ndarray,
) -> None:
    """The bars, with what no residual shows, and the flags."""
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
