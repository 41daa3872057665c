"""Learn the antennas' response at a site whose layer depths are known from cores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.front import FrontEnd
from processing.multi_offset.scaled import at_scale_one
from processing.multi_offset.solver import StripSolver
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.cores import ALONG_M, MAX_CORES, Core
from processing.survey.geometry import Geometry
from processing.survey.places import channels_of, places
from processing.survey.scan import Scan
from processing.traces.levelling import DepthOffset
from processing.traces.scale import is_raised, scale_of
from processing.traces.stations import Station
from processing.waves import criteria
from processing.waves.calibration import Calibration
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.priors import Prior
from processing.waves.rows import centre_variance_mm2
from processing.waves.solver import WaveSolver
from processing.waves.unknowns import ANTENNAS, THICKEST_SURFACE_MM, layout

ACROSS_M = 0.6  # how far a core may lie from a place
# A core is one point of a rough interface, and the radar sees its mean: they differ by this on a smooth
# road, and by this much more for each unit of relative clutter.
CORE_SD_MM, CORE_SD_MM_PER_CLUTTER = 0.1, 6.0
MATCH_MM, MATCH_SHARE = 25.0, 0.1  # a cored interface must be one the radar sees within both together
LAG_PERIODS = np.linspace(-1, 1, 9)  # a longer filter would learn the site's layers
RIDGE = 1e-3  # holds the filter near 1 where the site has little energy
CLUTTER_HOLD = 0.3  # and by this much for each unit of clutter; set on pairs of stony roads under one antenna
# Ground and filters are fitted in turn, until a round explains less than this of what is left. Fitted
# together, the filters go on to trade against the site's permittivities, and carry over worse.
ROUNDS, ENOUGH = 60, 0.002


@dataclass
class _Hole:
    solver: WaveSolver
    station: Station
    spread_of: np.ndarray  # each of its channels' spread in the whole array
    anchor: tuple[
        np.ndarray, np.ndarray
    ]  # rows that read the cored depths off the unknowns, and those depths
    sd_mm: float
    problem: Problem
    fit: Fit  # tied to the cores
    free: Fit


def calibrate(
    geometry: Geometry,
    dt_ns: float,
    scans: Iterable[Scan],
    cores: Sequence[Core],
    settings: ChainSettings | None = None,
    air: np.ndarray | None = None,
) -> Calibration:
    """Hold each hole's depths to its core, and learn a filter per spread that makes the traces fit."""
    settings = (settings or ChainSettings()).model_copy(update={"method": "wave", "seeds": ()})
    if settings.across == "map":
        settings = settings.model_copy(update={"across": "auto"})
    holes = _by_hole(cores)
    chainages_m = [at[0] for at in holes]
    near = _scans_near(scans, chainages_m)
    first = near[0][0].traces
    radar = Radar(geometry, dt_ns, first.shape[1], air, scale_on_road=scale_of(first, dt_ns))
    settings, scale = radar.suited(settings), radar.scale or 1.0
    if is_raised(geometry, scale):
        raise ProcessingError("an array in the air is not calibrated on cores; give it a plate shot")
    across = places(geometry, settings)
    channels = channels_of(across)
    front = FrontEnd(radar, channels, settings)
    stations = [_station_at(front, *each, settings.station_m) for each in zip(chainages_m, near, strict=True)]
    assert front.levelling is not None
    separation_m, spread_of = front.geometry.spreads()

    fitted = []
    for ((chainage_m, lateral_m), own_cores), station in zip(holes.items(), stations, strict=True):
        place = min(across, key=lambda place: abs(place.lateral_m - lateral_m))
        if abs(place.lateral_m - lateral_m) > ACROSS_M:
            raise ProcessingError(
                f"the core at {chainage_m:g} m is {lateral_m:g} m across, but the array measures at "
                f"{place.lateral_m:g} m; core within {ACROSS_M:g} m of that"
            )
        own = np.searchsorted(channels, place.channels)
        solver = StripSolver(
            *at_scale_one(front.geometry.select(own, place.lateral_m), front.band, front.levelling, settings)
        )
        station, aside_m = station.select(own).scaled(scale), lateral_m - place.lateral_m
        fitted.append(_hole(solver, station, spread_of[own], own_cores, aside_m, scale))

    before = float(np.mean([hole.free.misfit for hole in fitted]))
    expected_mm2 = float(np.mean([centre_variance_mm2(hole.problem, hole.free) for hole in fitted])) + 1.0
    band = front.band
    lag_ns = LAG_PERIODS / band.centre_ghz(front.levelling.wavelet * band.frequency_ghz)
    delays = band.delay(lag_ns)
    taps = np.tile(LAG_PERIODS == 0, (len(separation_m), 1)).astype(complex)
    misfit = _refit(fitted, taps @ delays)
    for _ in range(ROUNDS):
        taps += _step(fitted, delays, taps)
        last, misfit = misfit, _refit(fitted, taps @ delays)
        if misfit > (1 - ENOUGH) * last:
            break
    antennas = np.mean([hole.fit.values[ANTENNAS] for hole in fitted], axis=0)
    for hole in fitted:
        hole.problem.prior = Prior(antennas, criteria.CALIBRATED_FIRMNESS)
        hole.free = hole.problem.solve(hole.fit.ground, enough=0.0005)
    offset = _depth_offset(fitted, expected_mm2 / scale**2)
    return Calibration(
        geometry,
        separation_m,
        lag_ns,
        taps,
        (settings.low_ghz, settings.high_ghz),
        float(np.mean([hole.fit.ground.shielding for hole in fitted])),
        offset.mm,
        (before, float(np.mean([hole.free.misfit for hole in fitted]))),
        offset.sd_mm,
        antennas,
        scale,
    )


def _by_hole(cores: Sequence[Core]) -> dict[tuple[float, float], list[Core]]:
    if not 1 <= len(cores) <= MAX_CORES:
        raise ProcessingError(f"there are {len(cores)} cored interfaces; give 1 to {MAX_CORES}")
    holes: dict[tuple[float, float], list[Core]] = {}
    for core in sorted(cores, key=lambda core: (core.chainage_m, core.lateral_m, core.layer)):
        above = holes.setdefault((core.chainage_m, core.lateral_m), [])
        if above and above[-1].layer == core.layer:
            raise ProcessingError(f"the core at {core.chainage_m:g} m has layer {core.layer} twice; keep one")
        if above and above[-1].depth_mm >= core.depth_mm:
            raise ProcessingError(
                f"in the core at {core.chainage_m:g} m, layer {core.layer} ends above the layer before; "
                "give depths from the surface, not thicknesses"
            )
        above.append(core)
    return holes


def _scans_near(scans: Iterable[Scan], chainages_m: list[float]) -> list[list[Scan]]:
    """Those around each chainage, nearest first, from one pass."""
    kept: list[list[Scan]] = [[] for _ in chainages_m]
    wanted_m = np.array(chainages_m)
    for scan in scans:
        for i in np.flatnonzero(np.abs(wanted_m - scan.stamp.chainage_m) <= ALONG_M).tolist():
            clipped = None if scan.clipped is None else np.array(scan.clipped)
            kept[i].append(Scan(scan.stamp, np.array(scan.traces), clipped))
            kept[i].sort(key=lambda one: abs(one.stamp.chainage_m - chainages_m[i]))
            del kept[i][17:]
    for chainage_m, near in zip(chainages_m, kept, strict=True):
        if not near:
            raise ProcessingError(
                f"no scan lies within {ALONG_M:g} m of the core at {chainage_m:g} m; check its chainage"
            )
    return kept


def _station_at(front: FrontEnd, chainage_m: float, near: list[Scan], station_m: float) -> Station:
    """A station centred on the chainage."""
    nearest_m = near[0].stamp.chainage_m
    near = [one for one in near if abs(one.stamp.chainage_m - nearest_m) <= station_m / 2]
    stretches = front.together(sorted(near, key=lambda one: one.stamp.chainage_m))
    if not (found := [station for _, station in stretches if station]):
        raise ProcessingError(
            f"the scans at the core at {chainage_m:g} m hold no signal; drive the site again"
        )
    return min(found, key=lambda station: np.abs(station.chainage_m - chainage_m).min())


def _hole(
    solver: StripSolver,
    station: Station,
    spread_of: np.ndarray,
    cores: list[Core],
    aside_m: float,
    scale: float,
) -> _Hole:
    """The free fit at a hole, with each cored depth tied to the interface found nearest to it.

    The fit's lengths are `scale` times the road's.
    """
    assert solver.waves is not None
    where = f"the core at {cores[0].chainage_m:g} m"
    answer = solver.rays.solve(station)
    if answer.gather is None:
        raise ProcessingError(
            f"too few channels are live at {where}; mend the array and drive the site again"
        )
    problem = solver.waves.problem(station)
    fit = solver.waves.search(problem).best(solver.rays.starts(answer))
    ground, at = fit.ground, layout(fit.layers)
    found_mm = ground.depth_mm / scale + 1e3 * aside_m * ground.slope

    tied: dict[int, float] = {}
    for core in cores:
        miss_mm = np.abs(found_mm - core.depth_mm)
        miss_mm[0] = np.inf  # the surface layer is partly the antennas' own, so no core is held against it
        thin = core.depth_mm <= THICKEST_SURFACE_MM / scale
        if not thin and miss_mm.min() <= MATCH_MM / scale + MATCH_SHARE * core.depth_mm:
            j = int(miss_mm.argmin())
            if abs(tied.get(j, np.inf) - found_mm[j]) > miss_mm[j]:
                tied[j] = core.depth_mm
        elif not thin or (core is cores[-1] and not tied):
            seen = ", ".join(f"{depth_mm:.0f} mm" for depth_mm in found_mm[1:]) or "none"
            raise ProcessingError(
                f"the radar sees no interface near {core.depth_mm:g} mm at {where} (it sees: {seen}); "
                "check the chainage and the unit, or leave out an interface with no contrast"
            )
    rows = np.zeros((len(tied), at.size))
    rows[:, at.thickness] = np.tri(ground.layers)[list(tied)] / scale
    rows[:, at.slope] = 1e3 * aside_m * np.eye(ground.layers)[list(tied)]
    rows[:, at.sag] = problem.model.bow(np.array(aside_m * scale)) / scale * np.eye(ground.layers)[list(tied)]
    sd_mm = CORE_SD_MM + CORE_SD_MM_PER_CLUTTER * problem.clutter**0.5
    anchor = rows, np.array(list(tied.values()))
    return _Hole(solver.waves, station, spread_of, anchor, sd_mm, problem, fit, fit)


def _refit(holes: list[_Hole], filters: np.ndarray) -> float:
    """Gives the mean misfit."""
    for hole in holes:
        hole.problem = hole.solver.problem(
            hole.station.filtered(filters[hole.spread_of].astype(np.complex64))
        )
        hole.problem.prior = hole.problem.prior._replace(anchor=np.column_stack(hole.anchor) / hole.sd_mm)
        hole.fit = hole.problem.solve(hole.fit.ground, enough=0.0005)
    return float(np.mean([hole.fit.misfit for hole in holes]))


def _step(holes: list[_Hole], delays: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """[spread, tap]: the change that best brings each spread's mean trace to the fitted one.

    Stones give every site errors of its own, which no other road shares. So each filter is held towards 1
    by the clutter, which the same spread's other modes measure.
    """
    count = len(delays)
    normal, pull = np.zeros((len(taps), count, count), complex), np.zeros(taps.shape, complex)
    clutter = np.zeros(len(taps))
    for hole in holes:
        problem, residual = hole.problem, hole.fit.residual
        means = len(problem.modes.channels)
        own = np.unique(hole.spread_of)
        modelled = (problem.data - residual)[:means] / (problem.weight[:means] + 1e-30)
        design = problem.weigh(
            (problem.array.timing.spectra(modelled) * delays[:, None]).astype(np.complex64)
        )
        normal[own] += np.einsum("ist,jst->sij", design.conj(), design)
        pull[own] -= np.einsum("ist,st->si", design.conj(), residual[:means])
        clutter[own] += CLUTTER_HOLD * problem.clutter * problem.energy / means
    ridge = clutter + RIDGE * np.abs(normal[:, 0, 0]) + 1e-30
    pull -= ridge[:, None] * (taps - (LAG_PERIODS == 0))
    step = np.linalg.solve(normal + ridge[:, None, None] * np.eye(count), pull[..., None])[..., 0]
    return step - step.mean(axis=0)  # what all spreads share is the wavelet's


def _depth_offset(holes: list[_Hole], expected: float) -> DepthOffset:
    """No filter moves the antennas' phase centre, which shifts every depth alike. The cores measure that
    shift, and count against what was expected of it by how rough the site is."""
    short_mm = np.concatenate([hole.anchor[1] - hole.anchor[0] @ hole.free.values for hole in holes])
    of_cores = np.mean([hole.sd_mm**2 for hole in holes]) / len(short_mm)
    # Stones move all the depths of one fit together, and holes within a metre share their stones.
    of_fits = np.mean([_clutter_variance_mm2(hole) for hole in holes]) / len(
        {hole.station.centre_m // 1 for hole in holes}
    )
    share = expected / (expected + of_cores + of_fits)
    return DepthOffset(float(share * short_mm.mean()), float(np.sqrt((1 - share) * expected)))


def _clutter_variance_mm2(hole: _Hole) -> float:
    mean_depth = hole.anchor[0].mean(axis=0)
    return hole.problem.clutter_share(hole.free) * float(mean_depth @ hole.free.covariance @ mean_depth)
