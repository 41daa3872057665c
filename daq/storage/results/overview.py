"""A thinned copy of a drive of any length, enough to draw it."""

from dataclasses import dataclass

import numpy as np

from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.places import wheel_paths
from processing.survey.results import ScanResult, repeated
from processing.survey.scan import Scan

MAX_COLUMNS = 1600


@dataclass(slots=True)
class Column:
    chainage_m: float
    traces: np.ndarray  # [place, sample]
    layers: np.ndarray | None = None  # of LAYER, once the chain has answered


def _every(scan: int) -> int:
    return 1 << (scan // MAX_COLUMNS).bit_length()


class Overview:
    """Keeps every scan, then every second, every fourth and so on, with the traces of the wheel paths."""

    def __init__(
        self, geometry: Geometry, dt_ns: float, places_m: np.ndarray, settings: ChainSettings | None = None
    ) -> None:
        self.settings = settings or ChainSettings()
        self.dt_ns, self._single = dt_ns, geometry.channels == 1
        across_m = np.unique(places_m)
        self.places_m: list[float] = across_m[wheel_paths(across_m)].tolist()
        self._nearest = np.flatnonzero(geometry.offset_m < geometry.offset_m.min() + 1e-3)
        # Among those, for each place: all by their distance from it, and the one shown.
        self._beside = [np.abs(geometry.midpoint_m[self._nearest] - at).argsort() for at in self.places_m]
        self._shown = [beside[0] for beside in self._beside]
        self._columns: dict[int, Column] = {}
        self._scans = self._results = 0

    @property
    def columns(self) -> list[Column]:
        return list(self._columns.values())

    def place_name(self, lateral_m: float) -> str:
        if self._single:
            return "Single channel"
        if abs(lateral_m) < 0.005:
            return "Centre of the array"
        return f"{abs(lateral_m):.2f} m {'right' if lateral_m > 0 else 'left'} of centre"

    def add_scan(self, scan: Scan) -> None:
        if self._scans % _every(self._scans) == 0:
            self._columns[self._scans] = Column(
                scan.stamp.chainage_m, scan.traces_of(self._nearest[self._shown])
            )
            if len(self._columns) > MAX_COLUMNS:
                self._columns = {n: c for n, c in self._columns.items() if n % _every(self._scans) == 0}
        self._scans += 1

    def add_result(self, result: ScanResult) -> None:
        if column := self._columns.get(self._results):
            column.layers = repeated(result.layers, 1)[0]  # a copy, so that the station's rows can go
            if result.dead_channels:
                dead = np.isin(self._nearest, result.dead_channels)
                self._shown = [beside[dead[beside].argmin()] for beside in self._beside]
        self._results += 1
