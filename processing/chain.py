"""The one chain, for live runs, replays and files."""

import functools
from typing import get_args

import numpy as np

from processing.errors import ProcessingError
from processing.moisture.columns import add_moisture, apply_relation
from processing.place import PlaceSolver
from processing.rays import reflectors
from processing.settings import ArrayMethod, ChainSettings, Method
from processing.survey.geometry import Geometry
from processing.survey.places import channels_of, places
from processing.survey.results import LAYER, SUBGRADE, Flag, ScanResult, side_by_side
from processing.survey.scan import Scan, Stamp
from processing.traces.buffer import Block
from processing.traces.front import FrontEnd, Stretch
from processing.traces.stations import Station
from processing.waves.calibration import Calibration
from processing.waves.synthetic import rehearsal


class Chain:
    """Scans in, one result per scan out, in order and about half a metre behind.

    The output depends on the scans and the settings alone, provided BLAS runs on one thread.
    Memory does not grow with the drive.
    """

    def __init__(
        self,
        geometry: Geometry,
        dt_ns: float,
        samples: int,
        settings: ChainSettings | None = None,
        air: np.ndarray | None = None,
        calibration: Calibration | None = None,
        plate: np.ndarray | None = None,
    ) -> None:
        """`air` is a shot [channel, sample] with the antennas lifted clear, `plate` a horn's over metal."""
        self._settings = settings or ChainSettings()
        self._single = None
        if geometry.channels == 1:
            from processing.horns.channel import SingleChannel  # SciPy's optimisers are slow to load

            if calibration is not None:
                raise ProcessingError(
                    "a calibration is for a multi-offset array; on one channel leave it out"
                )
            self._single = SingleChannel(geometry, dt_ns, samples, self._settings, air, plate)
            self.places_m: tuple[float, ...] = (self._single.lateral_m,)
            return
        if self._settings.method not in get_args(ArrayMethod):
            raise ProcessingError(
                f"the {self._settings.method} method is for a single channel; "
                f"on an array use {', '.join(get_args(ArrayMethod))}"
            )
        self._places = places(geometry, self._settings)
        self.places_m = tuple(place.lateral_m for place in self._places)
        self._channels = channels_of(self._places)
        self._own = [np.searchsorted(self._channels, place.channels) for place in self._places]
        self._flags = int(Flag.NO_AIR_SHOT) if air is None else 0
        self._front = FrontEnd(geometry, self._channels, dt_ns, samples, self._settings, air, calibration)
        self._solvers: list[PlaceSolver] = []

    def warm_up(self) -> None:
        """Load the kernels, or compile them on a first run, so that the first scan need not wait."""
        if self._single:
            return  # such surveys come from files, where nothing waits on the first scan
        load_kernels(self._settings.method)
        if self._front.levelling is not None:
            self._prepare()

    def push(self, scan: Scan) -> list[ScanResult]:
        """The results that this scan completes. The scan's own arrays are neither kept nor changed."""
        return self._single.push(scan) if self._single else self._solve(self._front.push(scan))

    def finish(self) -> list[ScanResult]:
        """The results still held back, at the end of a drive."""
        return self._single.finish() if self._single else self._solve(self._front.finish())

    def _prepare(self) -> None:
        front = self._front
        if not self._solvers and front.levelling is not None:
            self._solvers = [
                PlaceSolver(
                    front.geometry.select(own, lateral_m), front.band, front.levelling, self._settings
                )
                for own, lateral_m in zip(self._own, self.places_m, strict=True)
            ]

    def _solve(self, stretches: list[Stretch]) -> list[ScanResult]:
        results = []
        for stamps, station in stretches:
            if station is None:
                results += [ScanResult(stamp, np.empty(0, LAYER), np.empty(0, SUBGRADE)) for stamp in stamps]
                continue
            layers, subgrade = self._rows(station)
            dead = tuple(self._channels[station.dead].tolist())
            results += [ScanResult(*parts, dead) for parts in zip(stamps, layers, subgrade, strict=True)]
        return results

    def _rows(self, station: Station) -> tuple[np.ndarray, np.ndarray]:
        """[scan, row] of LAYER and of SUBGRADE, from left to right."""
        self._prepare()
        found = []
        for solver, own, lateral_m in zip(self._solvers, self._own, self.places_m, strict=True):
            part = station if len(own) == len(self._channels) else station.select(own)
            layers, subgrade = solver.solve(part)
            flags = self._flags
            if not all(part.live.tolist()):
                flags |= bool(part.dead.any()) * Flag.DEAD_CHANNEL
                flags |= bool(part.clipped.any()) * Flag.CLIPPED_CHANNEL
            layers["layer"] = np.arange(1, layers.shape[1] + 1)
            for rows in (layers, subgrade):
                rows["lateral_m"] = lateral_m
                if flags:
                    rows["flags"] |= np.uint32(flags)
            found.append((layers, subgrade))
        layers, subgrade = (side_by_side(parts) for parts in zip(*found, strict=True))
        add_moisture(layers, self._settings.moisture)
        if subgrade.size:
            apply_relation(subgrade, self._settings.moisture.subgrade)
        return layers, subgrade


def push_block(chain: Chain, block: Block) -> list[ScanResult]:
    """As `Chain.push`, for scans that another process has transformed. No method, since those are public."""
    return chain._solve(chain._front.push_block(block))


@functools.cache
def load_kernels(method: Method) -> None:
    """Compile or load what a chain needs for this method, by running one on a tiny array."""
    # Rays first: on a first simulated run, the simulator is compiling the field meanwhile.
    reflectors.load_kernels()
    geometry, dt_ns, air, traces = rehearsal()
    step = np.abs(traces).max(axis=1) / 30_000
    scan = Scan(Stamp(0, 0.0), (traces / step[:, None]).astype(np.int16), scale=step)  # as the bus has it
    methods: list[Method] = ["ray", method] if method == "wave" else [method]  # a poor fit falls back on rays
    for each in methods:
        chain = Chain(geometry, dt_ns, len(air.T), ChainSettings(method=each), air)
        chain.push(scan)
        chain.finish()
