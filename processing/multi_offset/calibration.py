"""Learn the antennas' response at a site whose layer depths are known from cores."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from processing.errors import ProcessingError
from processing.multi_offset.front import FrontEnd
from processing.multi_offset.solver import PlaceSolver
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.cores import ALONG_M, MAX_CORES, Core
from processing.survey.geometry import Geometry
from processing.survey.places import places
from processing.survey.scan import Scan
from processing.traces.stations import Station
from processing.waves.calibration import Calibration
from processing.waves.fit import Fit, Problem
from processing.waves.solver import WaveSolver
from processing.waves.unknowns import layout

ACROSS_M = 0.6  # how far a core may lie from a place
CORE_SD_MM = 0.1  # the cores are the truth here
MATCH_MM, MATCH_SHARE = 25.0, 0.1  # a cored interface must be one the radar sees within both together
UNSEEN_MM = 50.0  # a seal this thin need not be seen
LAG_PERIODS = np.linspace(-1, 1, 9)  # a longer filter would learn the site's layers
RIDGE = 1e-3  # holds the filter near 1 where the site has little energy
ROUNDS = 12


@dataclass
class _Hole:
    solver: WaveSolver
    station: Station
    spread_of: np.ndarray  # each of its channels' spread in the whole array
    anchor: tuple[np.ndarray, np.ndarray]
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
    holes = _by_hole(cores)
    across = places(geometry, settings)
    channels = np.unique(np.concatenate([place.channels for place in across]))
    front, stations = _stations_at(geometry, channels, dt_ns, scans, settings, air, [at[0] for at in holes])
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
        solver = PlaceSolver(
            front.geometry.select(own, place.lateral_m), front.band, front.levelling, settings
        )
        fitted.append(
            _hole(solver, station.select(own), spread_of[own], own_cores, lateral_m - place.lateral_m)
        )

    before = float(np.mean([hole.problem.misfit(hole.free) for hole in fitted]))
    band = front.band
    lag_ns = LAG_PERIODS / band.centre_ghz(front.levelling.wavelet * band.frequency_ghz)
    delays = band.delay(lag_ns)
    filters = np.ones((len(separation_m), len(band.frequency_ghz)), complex)
    for _ in range(ROUNDS):
        _refit(fitted, filters)
        taps = _taps(fitted, delays, filters)
        filters = taps @ delays
    _refit(fitted, filters)
    # No filter moves the antennas' phase centre, which shifts every depth alike.
    short_mm = [CORE_SD_MM * (hole.anchor[1] - hole.anchor[0] @ hole.free.values) for hole in fitted]
    return Calibration(
        geometry,
        separation_m,
        lag_ns,
        taps,
        (settings.low_ghz, settings.high_ghz),
        float(np.mean([hole.fit.ground.shielding for hole in fitted])),
        float(np.concatenate(short_mm).mean()),
        (before, float(np.mean([hole.problem.misfit(hole.free) for hole in fitted]))),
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


def _stations_at(
    geometry: Geometry,
    channels: np.ndarray,
    dt_ns: float,
    scans: Iterable[Scan],
    settings: ChainSettings,
    air: np.ndarray | None,
    chainages_m: list[float],
) -> tuple[FrontEnd, list[Station]]:
    """A station centred on each chainage, from one pass over the scans."""
    kept: list[list[Scan]] = [[] for _ in chainages_m]
    wanted_m = np.array(chainages_m)
    for scan in scans:
        for i in np.flatnonzero(np.abs(wanted_m - scan.stamp.chainage_m) <= ALONG_M).tolist():
            clipped = None if scan.clipped is None else np.array(scan.clipped)
            kept[i].append(Scan(scan.stamp, np.array(scan.traces), clipped))
            kept[i].sort(key=lambda one: abs(one.stamp.chainage_m - chainages_m[i]))
            del kept[i][17:]

    front, stations = None, []
    for chainage_m, near in zip(chainages_m, kept, strict=True):
        if not near:
            raise ProcessingError(
                f"no scan lies within {ALONG_M:g} m of the core at {chainage_m:g} m; check its chainage"
            )
        front = front or FrontEnd(Radar(geometry, dt_ns, near[0].traces.shape[1], air), channels, settings)
        nearest_m = near[0].stamp.chainage_m
        near = [one for one in near if abs(one.stamp.chainage_m - nearest_m) <= settings.station_m / 2]
        found = [
            station
            for _, station in front.together(sorted(near, key=lambda one: one.stamp.chainage_m))
            if station
        ]
        if not found:
            raise ProcessingError(
                f"the scans at the core at {chainage_m:g} m hold no signal; drive the site again"
            )
        stations.append(min(found, key=lambda station: np.abs(station.chainage_m - chainage_m).min()))
    assert front is not None
    return front, stations


def _hole(
    solver: PlaceSolver, station: Station, spread_of: np.ndarray, cores: list[Core], aside_m: float
) -> _Hole:
    """The free fit at a hole, with each cored depth tied to the interface found nearest to it."""
    assert solver.waves is not None
    where = f"the core at {cores[0].chainage_m:g} m"
    answer = solver.rays.solve(station)
    if answer.gather is None:
        raise ProcessingError(
            f"too few channels are live at {where}; mend the array and drive the site again"
        )
    problem = solver.waves.problem(station)
    fit = solver.waves.search(problem).best(solver.rays.starts(answer))
    ground, at = fit.ground, layout(fit.ground.layers)
    found_mm = ground.depth_mm + 1e3 * aside_m * ground.slope

    tied: dict[int, float] = {}
    for core in cores:
        miss_mm = np.abs(found_mm - core.depth_mm)
        if miss_mm.min(initial=np.inf) <= MATCH_MM + MATCH_SHARE * core.depth_mm:
            j = int(miss_mm.argmin())
            if abs(tied.get(j, np.inf) - found_mm[j]) > miss_mm[j]:
                tied[j] = core.depth_mm
        elif core.depth_mm > UNSEEN_MM or (core is cores[-1] and not tied):
            seen = ", ".join(f"{depth_mm:.0f} mm" for depth_mm in found_mm) or "none"
            raise ProcessingError(
                f"the radar sees no interface near {core.depth_mm:g} mm at {where} (it sees: {seen}); "
                "check the chainage and the unit, or leave out an interface with no contrast"
            )
    rows = np.zeros((len(tied), len(at.low)))
    rows[:, at.thickness] = np.tri(ground.layers)[list(tied)]
    rows[:, at.slope] = 1e3 * aside_m * np.eye(ground.layers)[list(tied)]
    anchor = rows / CORE_SD_MM, np.array(list(tied.values())) / CORE_SD_MM
    return _Hole(solver.waves, station, spread_of, anchor, problem, fit, fit)


def _refit(holes: list[_Hole], filters: np.ndarray) -> None:
    for hole in holes:
        own = filters[hole.spread_of].astype(np.complex64)
        noise = hole.station.noise * np.mean(np.abs(own) ** 2, axis=1)
        hole.problem = hole.solver.problem(replace(hole.station, stack=hole.station.stack * own, noise=noise))
        hole.free = hole.problem.solve(hole.free.ground, enough=0.0005)
        hole.problem.anchor = hole.anchor
        hole.fit = hole.problem.solve(hole.fit.ground, enough=0.002)


def _taps(holes: list[_Hole], delays: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """[spread, tap] that best turn the recorded traces into the fitted ones."""
    auto, cross = np.zeros((2, *filters.shape), complex)
    for hole in holes:
        recorded = hole.station.stack * hole.problem.weight[:, None]
        modelled = recorded * filters[hole.spread_of] - hole.fit.residual
        np.add.at(auto, hole.spread_of, np.abs(recorded) ** 2)
        np.add.at(cross, hole.spread_of, recorded.conj() * modelled)
    # What all spreads share is the wavelet's business, and left in it would drift from round to round.
    cross *= auto.sum(axis=0) / cross.sum(axis=0)
    hold = RIDGE * auto.real.max(axis=1, keepdims=True) + 1e-30
    weight, wanted = np.sqrt(auto.real + hold), (cross + hold) / (auto.real + hold)
    return np.array(
        [
            np.linalg.lstsq((delays * w).T, w * target, rcond=1e-4)[0]
            for w, target in zip(weight, wanted, strict=True)
        ]
    )
