"""From a station's fit to a result for each of its scans, by one linearised step."""

from typing import NamedTuple

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.results import LAYER, SUBGRADE, Flag, blank
from processing.traces.levelling import DepthOffset
from processing.traces.stations import power
from processing.waves import criteria, evidence
from processing.waves.algebra import identity, real_products, solve_positive
from processing.waves.edits import contrast
from processing.waves.fit import Fit, Problem
from processing.waves.slices import WATER_STATIC
from processing.waves.unknowns import FILM, GAP, SURFACE_MM, layout

NS_PER_MM = 2e-3 / LIGHT_M_PER_NS  # two-way, in air
SURFACE_SDS = 3.0  # the surface layer's contrast over its deviation, to get a row
ODD_RATIO = 3.0  # a scan that leaves this many times the median scan's energy is unlike its station


def too_faint(problem: Problem, fit: Fit) -> np.ndarray:
    """[interface]. The fit may need one for its velocity alone, but it is no boundary between layers."""
    ground = fit.ground
    hidden = (found := contrast(ground)) < (faintest := evidence.faintest(problem.misfit(fit)))
    # The surface layer is always in the fit, so it alone has passed no test.
    shallow = min(max((criteria.THIN_MM - ground.thickness_mm[0]) / (0.5 * SURFACE_MM), 0), 1)
    antennas = criteria.FAINTEST_SURFACE_PER_SHIELDING * shallow * max(ground.shielding, 0)
    top = layout(ground.layers).permittivity.start
    (upper, both), (_, lower) = problem.covariance(fit)[top : top + 2, top : top + 2].tolist()
    rise_variance = upper + lower - 2 * both
    hidden[0] = found[0] < faintest + antennas or (4 * found[0]) ** 2 < SURFACE_SDS**2 * rise_variance
    return hidden


def centre_variance_mm2(problem: Problem, fit: Fit) -> float:
    """Of all depths alike. Antennas that the model misses have their phase centre elsewhere, and the fit
    then moves shielded ones from their stated height."""
    moved_mm = fit.ground.shielding * (fit.ground.gap_mm - problem.array.antennas[GAP])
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
    hidden: np.ndarray,
    offset: DepthOffset | None,
) -> tuple[np.ndarray, np.ndarray]:
    """[place x scan, layer] of LAYER and [place x scan, 1] of SUBGRADE.

    `appraisal` is each reflection's time and semblance. An interface that is `hidden` gets no row,
    and the layers around it count as one of the same travel time. `offset` is a calibration's.
    """
    ground, at, shown = fit.ground, layout(fit.ground.layers), np.flatnonzero(~hidden)
    count, steps, scan_covariance, scan_variance, odd = len(shown), *_each_scan(problem, fit)
    places, scans, values = len(local.values), len(steps), local.values[:, None] + steps
    if places > 1 or local.aside_m.any():
        widening = np.diff(steps[:, at.slope], prepend=0)
        values[..., at.thickness] += 1e3 * local.aside_m[:, None, None] * widening
        scan_variance, odd = np.tile(scan_variance, places), np.tile(odd, places)
    values = np.minimum(np.maximum(values.reshape(places * scans, -1), at.low), at.high)
    above = at.above[shown]  # [row, layer]
    within = above.copy()
    within[1:] -= above[:-1]
    below = shown[-1] + 1 if count else min(1, ground.layers)  # the medium that is the subgrade

    own_mm, index = values[:, at.thickness], np.exp(values[:, at.permittivity] / 2)
    path_mm, station_path_mm = own_mm * index[:, :-1], ground.thickness_mm * np.sqrt(ground.permittivity[:-1])
    # Depths are from the top of any water. Only a wet surface layer's permittivity counts the water in.
    film_mm = values[:, FILM : FILM + 1] * bool(ground.film_mm)
    wet_mm = film_mm * (np.arange(count) == 0) * (not hidden[0])
    thickness_mm = own_mm @ within.T
    mean_index = (path_mm @ within.T + wet_mm * WATER_STATIC**0.5) / (thickness_mm + wet_mm)
    permittivity = np.column_stack([mean_index, index[:, below]]) ** 2
    thickness_mm[:, :1] = np.maximum(thickness_mm[:, :1] + film_mm + (offset.mm if offset else 0.0), 0)
    depth_mm = thickness_mm.cumsum(axis=1)

    # Each depth, then each ln(permittivity), as linear in the unknowns.
    reading = np.zeros((2 * count + 1, len(at.low)))
    reading[:count, at.thickness] = above
    shares = within * station_path_mm / (within @ station_path_mm)[:, None]
    reading[count:-1, at.permittivity.start : at.permittivity.stop - 1] = shares
    reading[count:-1, at.thickness] = 2 * (
        shares / ground.thickness_mm - within / (within @ ground.thickness_mm)[:, None]
    )
    reading[-1, at.permittivity.start + below] = 1
    whole, stepped = (
        np.abs(np.vecdot(reading @ each, reading)) for each in (local.covariance, scan_covariance)
    )
    whole = whole.repeat(scans, axis=0)
    variance = whole + scan_variance[:, None] * stepped
    floor_mm2 = criteria.FLOOR_MM**2 + (criteria.FLOOR_DEPTH_SHARE * depth_mm) ** 2
    floor_mm2 += criteria.ROUGH_MM**2 * problem.roughness
    if ground.film_mm:
        floor_mm2 += ground.film_mm**2 + criteria.DAMP_MM**2
    if offset is None:
        smooth = (1 - problem.clutter_share(fit)) * (1 - problem.noise_variance / problem.variance(fit))
        variance += (criteria.MODEL_ERROR_FACTOR - 1) * smooth * whole
        unseen_mm2 = (criteria.UNSEEN_DEPTH_SHARE * depth_mm) ** 2 * min(
            problem.misfit(fit) / criteria.CLEAN, 1
        )
        floor_mm2 += unseen_mm2 + centre_variance_mm2(problem, fit)
    else:
        floor_mm2 += offset.sd_mm**2
    sd_mm = np.sqrt(variance[:, :count] + floor_mm2)
    rise = np.maximum(2 * np.abs(np.log(index[:, below] / index[:, below - 1])), criteria.USUAL_RISE)
    variance[:, -1] += (criteria.SCATTERING * rise) ** 2 * problem.clutter
    share_sd = np.sqrt(
        variance[:, count:]
        + criteria.FLOOR_PERMITTIVITY_SHARE**2
        + criteria.UNEVEN_SHARE**2 * problem.clutter
    )

    poor = odd | local.poor.repeat(scans)
    flags = (share_sd > criteria.UNCERTAIN_SHARE / 2) * int(Flag.UNCERTAIN) | poor[:, None] * int(
        Flag.POOR_FIT
    )
    wetter = ground.permittivity[0] > criteria.WET_RATIO * ground.permittivity[1]
    if ground.film_mm or (wetter and not hidden[0] and ground.thickness_mm[0] < SURFACE_MM):
        flags[:, 0] |= int(Flag.WET_SURFACE)
    rows, subgrade = blank(LAYER, (len(values), count)), blank(SUBGRADE, (len(values), 1))
    for table, own in ((rows, slice(-1)), (subgrade, slice(-1, None))):
        table["permittivity"], table["permittivity_sd"] = (
            permittivity[:, own],
            (permittivity * share_sd)[:, own],
        )
    subgrade["depth_mm"] = depth_mm[:, -1:] if count else 0.0
    subgrade["flags"] = flags[:, -1:] | int(Flag.FROM_AMPLITUDE)
    rows["depth_mm"], rows["thickness_mm"], rows["depth_sd_mm"] = depth_mm, thickness_mm, sd_mm
    rows["dip_deg"] = np.degrees(np.arctan(values[:, at.slope.start + shown]))
    rows["time_ns"] = appraisal[0, shown] + (path_mm - station_path_mm) @ above.T * NS_PER_MM
    rows["semblance"] = appraisal[1, shown]
    thin, unsure = thickness_mm < criteria.THIN_MM, sd_mm > criteria.UNCERTAIN_MM / 2
    rows["flags"] = flags[:, :-1] | thin * int(Flag.THIN_LAYER) | unsure * int(Flag.UNCERTAIN)
    for row in np.flatnonzero(within @ (ground.gradient != 0)).tolist():
        # The ends of the even rise that the graded layers of this row have between them.
        first, last = np.flatnonzero(within[row] * ground.gradient)[[0, -1]]
        rows["permittivity_top"][:, row] = (index[:, first] * (1 - values[:, at.gradient][:, first] / 4)) ** 2
        rows["permittivity_bottom"][:, row] = (
            index[:, last] * (1 + values[:, at.gradient][:, last] / 4)
        ) ** 2
        rows["flags"][:, row] |= np.uint32(Flag.GRADIENT)
    return rows, subgrade


def _each_scan(problem: Problem, fit: Fit) -> tuple[np.ndarray, ...]:
    """Each scan's step from its station, the steps' covariance for a unit variance, each scan's variance,
    and whether it is unlike the rest.

    A scan is stepped from the stack with the wavelet held. What the step leaves unexplained widens its bars.
    """
    station, at, modes = problem.station, layout(fit.ground.layers), problem.modes
    scans, count = len(station.spectra), fit.jacobian.shape[1]
    change = problem.weigh(modes.of(station.spectra - station.stack, count))
    pull = real_products(change, fit.jacobian)
    noise_variance = problem.noise_variance / station.stack_share + 1e-3 * problem.variance(fit)
    steps = solve_positive(fit.normal + noise_variance * at.scan_precision, pull.T).T
    left = power(change.reshape(scans, -1)) + np.vecdot(steps @ fit.normal - 2 * pull, steps)
    noise_energy = problem.noise_energy * count / modes.judged / station.stack_share
    own = np.maximum(left - criteria.NOISE_ALLOWANCE * noise_energy, 0)
    usual = sorted(own.tolist())[scans // 2]
    # On a slope the step's error is even about the station's centre, and would pass for a change of
    # velocity. Clutter would too. So all but the steady trend is held back by all that the steps leave.
    along_m = station.chainage_m - station.centre_m
    trend = along_m[:, None] * (along_m @ pull / (along_m @ along_m + 1e-9))
    loose, firm = (
        solve_positive(
            fit.normal + (noise_variance + variance) * at.scan_precision, identity(len(fit.values))
        )
        for variance in (usual / criteria.INDEPENDENT_ERRORS, own.mean())
    )
    variance = noise_variance * (scans > 1) + np.maximum(own - usual, 0) / criteria.INDEPENDENT_ERRORS
    odd = own > max(criteria.POOR_MISFIT * problem.energy, ODD_RATIO * usual)
    return trend @ loose + (pull - trend) @ firm, loose, variance, odd
