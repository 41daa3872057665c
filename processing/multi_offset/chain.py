"""The chain for an array: scans in, one result per scan out."""

import functools
from collections import deque
from dataclasses import replace
from typing import get_args

import numpy as np

from processing import sharing
from processing.compiled import kernel
from processing.errors import ProcessingError
from processing.multi_offset.front import FrontEnd, Stretch
from processing.multi_offset.lane import LaneSolver
from processing.multi_offset.raised import check_height
from processing.multi_offset.solver import Rows
from processing.radar import Radar
from processing.settings import ArrayMethod, ChainSettings
from processing.survey.moisture import add_moisture, apply_relation
from processing.survey.naming import Namer
from processing.survey.places import channels_of, laterals_m, places
from processing.survey.result_arrays import LayerRows, SubgradeRows
from processing.survey.results import (
    LAYER,
    SUBGRADE,
    Flag,
    Reason,
    ScanResult,
    no_remarks,
    remark,
    side_by_side,
)
from processing.survey.scan import Scan
from processing.traces.midpoints import Midpoints
from processing.traces.scale import SCALES, scale_of
from processing.traces.stations import Station


class MultiOffsetChain:
    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        self._radar, self._settings = radar, settings
        self._namer = Namer(settings.construction, settings.moisture)
        if settings.method not in get_args(ArrayMethod):
            raise ProcessingError(
                f"the {settings.method} method is for a single channel; "
                f"on an array use {', '.join(get_args(ArrayMethod))}"
            )
        self._flags = int(Flag.NO_AIR_SHOT) if radar.air is None else 0
        self._flags |= 0 if settings.single_channel.distance_known else int(Flag.NO_DISTANCE)
        self._midpoints = Midpoints(radar.geometry) if settings.common_midpoint else None
        self._sorted: deque[bool] = deque()  # of the scans whose results are still to come
        try:
            self._build(radar)
        except ProcessingError as refusal:
            if radar.scale is not None or not any(map(self._builds_at, SCALES)):
                raise refusal from None

    def _builds_at(self, scale: float) -> bool:
        """Until a scan shows the antennas' scale, any that the array allows will do."""
        try:
            self._build(replace(self._radar, scale_on_road=scale))
        except ProcessingError:
            return False
        return True

    def _build(self, radar: Radar) -> None:
        settings, self._scale = radar.suited(self._settings), radar.scale or 1.0
        check_height(radar.geometry, self._scale, settings.method)
        self._places = places(radar.geometry, settings)
        self.places_m = laterals_m(self._places)
        self._channels = channels_of(self._places)
        self._own = [np.searchsorted(self._channels, place.channels) for place in self._places]
        self._front = FrontEnd(radar, self._channels, settings)
        self._solvers: list[LaneSolver] = []

    def warm_up(self) -> None:
        """Make the tables now, if there is an air shot to make them from."""
        self._prepare()
        for solver in self._solvers:
            solver.warm_up()

    def push(self, scan: Scan) -> list[ScanResult]:
        if self._midpoints is None:
            return self._push(scan)
        self._front.check(scan)
        return self._push_sorted(self._midpoints.push(scan))

    def _push(self, scan: Scan) -> list[ScanResult]:
        return self._take_scale(scan) + self._solve(self._front.push(scan))

    def _push_sorted(self, scans: list[tuple[Scan, bool]], last: bool = False) -> list[ScanResult]:
        """A scan that lacks the neighbours to sort it is flagged."""
        self._sorted.extend(whole for _, whole in scans)
        results = [result for scan, _ in scans for result in self._push(scan)]
        results += self._solve(self._front.finish()) if last else []
        for result in results:
            if not self._sorted.popleft():
                for rows in (result.layers, result.subgrade):
                    rows["flags"] |= np.uint32(Flag.UNCERTAIN)
        return results

    def _take_scale(self, scan: Scan) -> list[ScanResult]:
        """With no air shot, the first scan that holds a pulse gives the antennas' scale."""
        radar, done = self._radar, []
        wanted = radar.scale is None and scan.stored.shape == radar.shape
        if wanted and (scale := scale_of(scan.traces, radar.dt_ns)):
            self._radar = replace(radar, scale_on_road=scale)
            if scale != self._scale:
                done = self._solve(self._front.finish())
                self._build(self._radar)
        return done

    def level_on(self, scans: list[Scan]) -> None:
        """With no air shot, take the levelling from these scans, which are not solved."""
        for scan in scans:
            self._take_scale(scan)
            self._front.push(scan)
        self._front.finish()

    def finish(self) -> list[ScanResult]:
        if self._midpoints is not None:
            return self._push_sorted(self._midpoints.finish(), last=True)
        return self._solve(self._front.finish())

    def _prepare(self) -> None:
        front = self._front
        if not self._solvers and front.levelling is not None:
            self._solvers = [
                LaneSolver(
                    front.geometry.select(own, place.lateral_m),
                    front.band,
                    front.levelling,
                    self._settings,
                    place.map_m,
                )
                for own, place in zip(self._own, self._places, strict=True)
            ]

    def _solve(self, stretches: list[Stretch]) -> list[ScanResult]:
        results = []
        for stamps, station in stretches:
            if station is None:
                silent = remark(Reason.NO_SIGNAL).repeat(len(self.places_m))
                silent["lateral_m"] = self.places_m
                nothing = np.empty(0, LAYER), np.empty(0, SUBGRADE)
                results += [ScanResult(stamp, *nothing, remarks=silent) for stamp in stamps]
                continue
            layers, subgrade, remarks = self._rows(station)
            dead = tuple(self._channels[station.dead].tolist())
            results += [
                ScanResult(*parts, dead, remarks) for parts in zip(stamps, layers, subgrade, strict=True)
            ]
        return self._namer.named(results)

    def _rows(self, station: Station) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """[scan, row] of LAYER and of SUBGRADE, and rows of REMARK, from left to right."""
        self._prepare()
        jobs = [functools.partial(self._place_rows, station, n) for n in range(len(self._places))]
        found = [rows for place in sharing.each(jobs) for rows in place]
        of_layers, of_subgrade, of_remarks = zip(*found, strict=True)
        layers, subgrade = side_by_side(of_layers), side_by_side(of_subgrade)
        said = tuple(remarks[None] for remarks in of_remarks if len(remarks))
        add_moisture(layers, self._settings.moisture)
        if subgrade.size:
            apply_relation(subgrade, self._settings.moisture.subgrade)
        return layers, subgrade, side_by_side(said)[0] if said else no_remarks()

    def _place_rows(self, station: Station, n: int) -> list[Rows]:
        own, flags, found = self._own[n], self._flags, []
        part = station if len(own) == len(self._channels) else station.select(own)
        if not all(part.live.tolist()):
            flags |= bool(part.dead.any()) * Flag.DEAD_CHANNEL
            flags |= bool(part.clipped.any()) * Flag.CLIPPED_CHANNEL
        solved = self._solvers[n].solve(part)
        for lateral_m, (layers, subgrade, remarks) in zip(self._places[n].reported_m, solved, strict=True):
            measured = _label(layers, subgrade, lateral_m, int(flags))
            if len(remarks) or not measured:
                remarks = remarks.copy() if len(remarks) else _unremarked(layers[0])
                remarks["lateral_m"] = lateral_m
            found.append((layers, subgrade, remarks))
        return found


@kernel
def _label(layers: LayerRows, subgrade: SubgradeRows, lateral_m: float, flags: int) -> bool:
    """Give the rows their place, their numbers and more flags. Says whether the first scan has a depth."""
    measured = False
    for scan in range(len(layers)):
        for j, row in enumerate(layers[scan]):
            row["lateral_m"], row["layer"], row["flags"] = lateral_m, j + 1, row["flags"] | flags
            measured |= scan == 0 and np.isfinite(row["depth_mm"])
        for below in subgrade[scan]:
            below["lateral_m"], below["flags"] = lateral_m, below["flags"] | flags
    return measured


def _unremarked(layers: np.ndarray) -> np.ndarray:
    """The remark of a place with no depth whose solver made none: it must still have a reason."""
    if len(seen := layers[layers["flags"] & Flag.COASTING == 0]):
        return remark(Reason.FAINT_REFLECTION, time_ns=seen["time_ns"][0])
    return remark(Reason.UNEXPLAINED)
