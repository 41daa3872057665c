"""The one chain, for live runs, replays and files."""

import numpy as np

from processing.moisture.columns import add_moisture
from processing.rays.solver import RaySolver
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.places import places
from processing.survey.results import LAYER, SUBGRADE, Flag, ScanResult
from processing.survey.scan import Scan, Stamp
from processing.traces.front import FrontEnd, Stretch
from processing.traces.stations import Station


class Chain:
    """Scans in, one result per scan out, in order and about half a metre behind.

    The output depends on the scans and the settings alone. Memory does not grow with the drive.
    """

    def __init__(self, geometry, dt_ns, samples, settings=None, air=None, calibration=None) -> None:
        self._settings = settings or ChainSettings()
        self._places = places(geometry, self._settings)
        self.places_m = tuple(place.lateral_m for place in self._places)
        self._channels = np.unique(np.concatenate([place.channels for place in self._places]))
        self._front = FrontEnd(geometry, self._channels, dt_ns, samples, self._settings, air)
        self._solvers = []

    def warm_up(self):
        pass

    def push(self, scan: Scan) -> list[ScanResult]:
        return self._solve(self._front.push(scan))

    def finish(self) -> list[ScanResult]:
        return self._solve(self._front.finish())

    def _solve(self, stretches):
        out = []
        for stamps, station in stretches:
            rows = [np.empty((len(stamps), 0), LAYER)]
            if station is not None:
                for i, place in enumerate(self._places):
                    own = np.searchsorted(self._channels, place.channels)
                    if len(self._solvers) <= i:
                        g = self._front.geometry.select(own, place.lateral_m)
                        self._solvers.append(RaySolver(g, self._front.band, self._front.levelling, self._settings))
                    st = station.select(own)
                    r = self._solvers[i].rows(st, self._solvers[i].solve(st))
                    r["lateral_m"] = place.lateral_m
                    r["layer"] = np.arange(r.shape[1]) + 1
                    add_moisture(r, self._settings.moisture)
                    rows.append(r)
            rows = np.concatenate(rows, axis=1)
            out += [ScanResult(s, r, np.empty(0, SUBGRADE)) for s, r in zip(stamps, rows)]
        return out
