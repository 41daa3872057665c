"""A horn with a plate shot: stations in, rows out, by the chosen method."""

from collections.abc import Callable, Iterator

import numpy as np

from processing.settings import ChainSettings
from processing.single_channel import pulses
from processing.single_channel.amplitude import Amplitudes
from processing.single_channel.backanalysis import BackAnalysis
from processing.single_channel.evolution import Evolution
from processing.single_channel.models import FullWave, PlaneWave
from processing.single_channel.neural_network import NetworkSolver
from processing.single_channel.rows import Rows, no_rows, runs
from processing.single_channel.search import Search
from processing.single_channel.shots import Horn
from processing.single_channel.stacks import Stack, Stacker
from processing.survey.results import Flag, Reason, remark


class HornSolver:
    def __init__(self, horn: Horn, settings: ChainSettings) -> None:
        self._horn, self._settings, self._stacker = horn, settings, Stacker(horn)
        self.band, self.station_m = horn.band, settings.station_m
        self._method: Callable[[Stack], Iterator[Rows]] | None = None

    def solve(self, chainage_m: np.ndarray, spectra: np.ndarray) -> Iterator[Rows]:
        """Rows for these scans, a run at a time. A scan that shows no road's surface gets none."""
        echoes, usable = self._horn.echoes(spectra)
        for run in runs(usable):
            if not usable[run.start]:
                for envelope in np.abs(self.band.analytic(spectra[run])):
                    yield no_rows(1, Reason.NO_SIGNAL if pulses.is_noise(envelope) else Reason.UNEXPLAINED)
                continue
            self._method = self._method or self._choose()  # the first echoes settle the plate's height
            flags = self._horn.height_assumed * Flag.ASSUMED_HEIGHT
            flags |= (self._horn.clutter_share > 0) * Flag.UNCERTAIN
            for stack in self._stacker.stacks(echoes[run]):
                for found in self._method(stack):
                    for part in found.flagged:
                        part["flags"] |= np.uint32(flags)
                    is_bare = not (found.layers.size or len(found.remarks))
                    yield _bare(found, self._horn.clutter_share > 0) if is_bare else found

    def _choose(self) -> Callable[[Stack], Iterator[Rows]]:
        horn, method, max_layers = self._horn, self._settings.method, self._settings.max_layers
        own = self._settings.single_channel
        if method == "amplitude":
            return Amplitudes(horn, max_layers, own.plate_sd_pct).solve
        if method == "network":
            return NetworkSolver(horn, own.plate_sd_pct).solve
        if method == "evolution":
            evolution = Evolution(horn, PlaneWave(horn), max_layers, own)
            return BackAnalysis(
                horn, PlaneWave(horn), evolution.solve, own.plate_sd_pct, evolution.used
            ).solve
        model = FullWave(horn) if method == "wave" else PlaneWave(horn)
        return BackAnalysis(horn, model, Search(horn, max_layers).solve, own.plate_sd_pct).solve


def _bare(found: Rows, cluttered: bool) -> Rows:
    """A surface and nothing below it: either that explains the scans, or nothing was found that does."""
    poor = cluttered or np.mean(found.subgrade["flags"] & Flag.POOR_FIT > 0) > 0.5
    return found._replace(remarks=remark(Reason.UNEXPLAINED if poor else Reason.NO_REFLECTION))
