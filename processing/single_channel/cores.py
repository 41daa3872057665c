"""Each layer's permittivity from cores, for the travel-time method."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import optimize

from processing.errors import ProcessingError
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.single_channel.swath import SwathChain
from processing.single_channel.travel import TravelTimes, travel_mm
from processing.survey.cores import ALONG_M, MAX_CORES, Core
from processing.survey.results import ScanResult
from processing.survey.scan import Scan

PLAUSIBLE = (2.0, 40.0)
LEAST_SD_PCT = 8.0  # a layer varies along the road by more than a few cores show


def from_cores(
    radar: Radar, scans: Iterable[Scan], cores: Sequence[Core], settings: ChainSettings
) -> ChainSettings:
    """`settings` with the permittivities that put the tracked echoes at the cores' depths, top to top."""
    if not 0 < len(cores) <= MAX_CORES:
        raise ProcessingError(f"there are {len(cores)} cored interfaces; give 1 to {MAX_CORES}")
    # At the velocity of light, each depth gives back its travel time.
    swath = SwathChain(radar, _with(settings, permittivity=(1.0,)))
    holes: dict[tuple[float, int], list[Core]] = {}  # by chainage, and the place across that is nearest
    for core in sorted(cores, key=lambda core: core.layer):
        place = int(np.abs(np.array(swath.places_m) - core.lateral_m).argmin())
        holes.setdefault((core.chainage_m, place), []).append(core)
    for (at_m, _), hole in holes.items():
        depths_mm = [core.depth_mm for core in hole]
        if [core.layer for core in hole] != list(range(1, len(hole) + 1)) or (np.diff(depths_mm) <= 0).any():
            raise ProcessingError(
                f"the core at {at_m:g} m must list layers 1, 2 and so on, once each, deepening"
            )

    holes_m, nearest = np.array(list(holes))[:, 0], dict[int, ScanResult]()
    away_m = np.full(len(holes), np.inf)

    def keep(results: list[ScanResult]) -> None:
        for result in results:
            here_m = np.abs(holes_m - result.stamp.chainage_m)
            for hole in np.flatnonzero(here_m < away_m).tolist():
                nearest[hole], away_m[hole] = result, here_m[hole]

    for scan in scans:
        keep(swath.push(scan))
    keep(swath.finish())

    by_layer: dict[int, list[float]] = {}
    for number, ((at_m, place), hole) in enumerate(holes.items()):
        if not isinstance(solver := swath.chains[place].solver, TravelTimes):
            raise ProcessingError("the traces hold no radar pulse; check the file and its channel")
        if away_m[number] > max(ALONG_M, solver.station_m):
            raise ProcessingError(f"no scan lies near the core at {at_m:g} m; check its chainage")
        rows = nearest[number].layers
        depth_mm = rows["depth_mm"][rows["lateral_m"] == swath.places_m[place]]
        for layer, value in enumerate(_permittivities(hole, depth_mm, solver.offset_mm)):
            by_layer.setdefault(layer, []).append(value)
    spread_pct = max(100 * np.std(np.log(v), ddof=len(v) > 1) for v in by_layer.values())
    return _with(
        settings,
        permittivity=tuple(round(float(np.mean(np.sqrt(v)) ** 2), 3) for v in by_layer.values()),
        permittivity_sd_pct=round(float(np.clip(spread_pct, LEAST_SD_PCT, 100)), 1),
    )


def _with(settings: ChainSettings, **changes: object) -> ChainSettings:
    return settings.model_copy(update={"single_channel": settings.single_channel.model_copy(update=changes)})


def _permittivities(hole: list[Core], depth_mm: np.ndarray, offset_mm: float) -> list[float]:
    at_m, light_mm = hole[0].chainage_m, np.hypot(2 * depth_mm, offset_mm)
    mend = "mark the echoes that are the cores' interfaces, and reject others, with --seeds"
    if len(light_mm) < len(hole):
        raise ProcessingError(
            f"the core at {at_m:g} m has {len(hole)} layers and the radar {len(light_mm)}; {mend}"
        )
    thickness_mm, index = np.diff([core.depth_mm for core in hole], prepend=0), np.ones(len(hole))

    def too_slow_mm(trial: float, j: int) -> float:
        index[j] = trial
        return float(travel_mm(thickness_mm[: j + 1], index[: j + 1], offset_mm) - light_mm[j])

    low, high = np.sqrt(PLAUSIBLE)
    for j in range(len(hole)):
        if not too_slow_mm(low, j) < 0 < too_slow_mm(high, j):
            raise ProcessingError(
                f"the core at {at_m:g} m gives layer {j + 1} a permittivity outside "
                f"{PLAUSIBLE[0]:g} to {PLAUSIBLE[1]:g}; check its depth, or {mend}"
            )
        index[j] = optimize.brentq(too_slow_mm, low, high, (j,))
    return (index**2).tolist()
