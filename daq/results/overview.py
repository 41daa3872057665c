"""A thinned copy of a drive of any length, enough to draw it."""

from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.results import ScanResult
from processing.survey.scan import Scan

MAX_COLUMNS = 1600


@dataclass(slots=True)
class Column:
    chainage_m: float
    traces: np.ndarray  # [place, sample]
    layers: np.ndarray | None = None  # of LAYER, once the chain has answered


class Overview:
    """Keeps every scan, then every second, every fourth and so on, at the outermost places across."""

    def __init__(self, geometry: Geometry, dt_ns: float, places_m: np.ndarray) -> None:
        self.dt_ns = dt_ns
        self.places_m = sorted({float(min(places_m)), float(max(places_m))})
        nearest = np.flatnonzero(geometry.offset_m < geometry.offset_m.min() + 1e-3)
        self._channels = [nearest[np.abs(geometry.midpoint_m[nearest] - at).argmin()] for at in self.places_m]
        self._beside = [nearest[np.abs(geometry.midpoint_m[nearest] - at).argsort()] for at in self.places_m]
        self._columns: dict[int, Column] = {}
        self._every = 1
        self._scans = self._results = 0

    @property
    def columns(self) -> list[Column]:
        return list(self._columns.values())

    def add_scan(self, scan: Scan) -> None:
        if self._scans % self._every == 0:
            self._columns[self._scans] = Column(scan.stamp.chainage_m, scan.traces_of(self._channels))
            if len(self._columns) > MAX_COLUMNS:
                self._every *= 2
                self._columns = {n: column for n, column in self._columns.items() if n % self._every == 0}
        self._scans += 1

    def add_result(self, result: ScanResult) -> None:
        if column := self._columns.get(self._results):
            column.layers = result.layers.copy()
            if result.dead_channels:
                live = [
                    [c for c in beside if c not in result.dead_channels] or beside for beside in self._beside
                ]
                self._channels = [channels[0] for channels in live]
        self._results += 1
