"""The chain for a single channel: scans in, one result per scan out."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np

from processing.errors import ProcessingError
from processing.radar import Radar
from processing.settings import ChainSettings, HornMethod
from processing.single_channel.shots import HEIGHTS_M, Horn
from processing.single_channel.solver import HornSolver
from processing.single_channel.travel import TravelTimes
from processing.survey.geometry import Geometry
from processing.survey.moisture import add_moisture, apply_relation
from processing.survey.naming import Namer
from processing.survey.results import LAYER, SUBGRADE, Flag, Reason, ScanResult, remark
from processing.survey.scan import Scan, Stamp
from processing.traces.buffer import ScanBuffer

FIRST_SCANS = 8  # with no plate shot, the band is found from this many
NOMINAL_STEP_M = 0.06  # scans triggered by time are grouped as if this far apart
MIN_SAMPLES = 32


def method_for(geometry: Geometry, settings: ChainSettings, has_plate: bool) -> str:
    """The method that these settings mean on one channel. One that does not suit it is refused."""
    method, stated = settings.method, bool(settings.single_channel.permittivity)
    if has_plate:
        if method not in get_args(HornMethod):
            raise ProcessingError(
                f"the {method} method needs several offsets; on a horn use {', '.join(get_args(HornMethod))}"
            )
        if method != "travel-time" and (stated or settings.seeds):
            raise ProcessingError(
                f"the {method} method finds a horn's layers and their permittivity itself; leave out "
                "the permittivity, cores and seeds, or use the travel-time method"
            )
        return method
    lifted = geometry.antenna_height_m >= HEIGHTS_M[0]
    if method == "travel-time" or (method == "wave" and (stated or not lifted)):
        return "travel-time"
    needs = "a horn's plate shot (--plate)" if method in get_args(HornMethod) else "several offsets"
    raise ProcessingError(
        f"the {method} method needs {needs}; one channel without a plate shot takes travel-time, "
        "with --permittivity or --cores"
    )


class SingleChannelChain:
    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        self._radar, self._settings = radar, settings
        self._namer = Namer(settings.construction, settings.moisture)
        geometry, air, plate = radar.geometry, radar.air, radar.plate
        if radar.calibration is not None:
            raise ProcessingError("a calibration is for a multi-offset array; on one channel leave it out")
        if radar.samples < MIN_SAMPLES or not radar.dt_ns > 0:
            raise ProcessingError(
                f"traces of {radar.samples} samples {radar.dt_ns:g} ns apart are too short; record longer"
            )
        self._check_shot(air, "air")
        self._check_shot(plate, "plate")
        self._lifted = plate is not None or geometry.antenna_height_m >= HEIGHTS_M[0]
        self._by_time = not settings.single_channel.distance_known
        self._flags = Flag.NO_AIR_SHOT * (air is None) | Flag.NO_DISTANCE * self._by_time
        self.places_m = (round(float(geometry.midpoint_m[0]), 4) + 0.0,)
        self.solver: HornSolver | TravelTimes | None = None
        self._waiting: list[Scan] = []
        self._stamps: list[Stamp] = []
        if method_for(geometry, settings, plate is not None) != "travel-time":
            self._start(HornSolver(Horn(radar, settings), settings))

    def _check_shot(self, shot: np.ndarray | None, name: str) -> None:
        if shot is None:
            return
        if np.shape(shot) != self._radar.shape:
            raise ProcessingError(
                f"the {name} shot has shape {np.shape(shot)}; the scans have {self._radar.shape}"
            )
        if not _has_signal(shot):
            raise ProcessingError(f"the {name} shot is blank or holds a non-number; take it again")

    def warm_up(self) -> None:
        """Nothing to do: such surveys come from files, where nothing waits on the first scan."""

    def _start(self, solver: HornSolver | TravelTimes) -> None:
        self.solver = solver
        station_m = self._settings.station_m if self._by_time else solver.station_m
        self._buffer = ScanBuffer(solver.band, np.zeros(1, int), station_m)

    def push(self, scan: Scan) -> list[ScanResult]:
        if scan.traces.shape != self._radar.shape:
            raise ProcessingError(
                f"scan {scan.stamp.number} has shape {scan.traces.shape}; the survey has {self._radar.shape}"
            )
        if not math.isfinite(scan.stamp.chainage_m):
            raise ProcessingError(f"scan {scan.stamp.number} has no chainage; every scan needs one")
        if self.solver is not None:
            return self._add(scan)
        if not self._waiting and not _has_signal(scan.traces):
            silent = remark(Reason.NO_SIGNAL)
            silent["lateral_m"] = self.places_m[0]
            return [ScanResult(scan.stamp, np.empty(0, LAYER), np.empty(0, SUBGRADE), (0,), silent)]
        clipped = None if scan.clipped is None else scan.clipped.copy()
        self._waiting.append(Scan(scan.stamp, scan.traces.copy(), clipped))
        return self._begin() if len(self._waiting) == FIRST_SCANS else []

    def finish(self) -> list[ScanResult]:
        return (self._begin() if self._waiting else []) + self._solve()

    def _begin(self) -> list[ScanResult]:
        scans, self._waiting = self._waiting, []
        traces = np.array([scan.traces[0] for scan in scans if _has_signal(scan.traces)], float)
        self._start(TravelTimes(self._radar, traces, self._settings, self._lifted))
        return [result for scan in scans for result in self._add(scan)]

    def _add(self, scan: Scan) -> list[ScanResult]:
        stamp = scan.stamp
        if self._by_time:
            scan = replace(scan, stamp=Stamp(stamp.number, stamp.number * NOMINAL_STEP_M))
        done = [] if self._buffer.belongs(scan) else self._solve()
        self._buffer.add(scan)
        self._stamps.append(stamp)
        return done

    def _solve(self) -> list[ScanResult]:
        if self.solver is None or not self._stamps:
            return []
        stamps, self._stamps = self._stamps, []
        _, spectra, clipped = self._buffer.take()
        flags = np.uint32(self._flags | Flag.CLIPPED_CHANNEL * bool(clipped[0]))
        found: list[tuple[np.ndarray, np.ndarray, tuple[int, ...], np.ndarray]] = []
        chainage_m = np.array([stamp.chainage_m for stamp in stamps])
        for layers, subgrade, remarks in self.solver.solve(chainage_m, spectra[:, 0].astype(complex)):
            layers["layer"] = np.arange(1, layers.shape[1] + 1)
            for rows in (layers, subgrade):
                rows["lateral_m"] = self.places_m[0]
                rows["flags"] |= flags
            if subgrade.size:
                self._add_moisture(layers, subgrade)
            remarks["lateral_m"] = self.places_m[0]
            found += [(*rows, (), remarks) for rows in zip(layers, subgrade, strict=True)]
        return self._namer.named(
            [ScanResult(stamp, *rows) for stamp, rows in zip(stamps, found, strict=True)]
        )

    def _add_moisture(self, layers: np.ndarray, subgrade: np.ndarray) -> None:
        """A void has none, and does not count where a relation is given for a layer by its number."""
        solid = layers["flags"][0] & Flag.VOID == 0
        own = layers[:, solid]
        own["layer"] = np.arange(1, own.shape[1] + 1)
        add_moisture(own, self._settings.moisture)
        own["layer"] = layers["layer"][:, solid]
        layers[:, solid] = own
        apply_relation(subgrade, self._settings.moisture.subgrade)


def _has_signal(traces: np.ndarray) -> bool:
    values = np.asarray(traces, float)
    return bool((np.abs(values) < 1e16).all() and np.ptp(values[:, 2:]) > 0)
