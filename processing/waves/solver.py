"""The waveform fit at one place across the lane, station after station."""

from dataclasses import dataclass

import numpy as np

from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves.fit import Fit, Problem
from processing.waves.model import ChannelModel
from processing.waves.rows import POOR_MISFIT
from processing.waves.search import CLEAN, Search, unsound
from processing.waves.unknowns import layout, moved, vector

LOST_RATIO = 2.0  # the misfit has grown this much since the last search: search again
PROBE_STATIONS = 12  # look for a new layer this often even so
MAX_WAIT_STATIONS = 32  # between searches on ground that nothing fits
MIN_SIGNAL = 3.0  # the stack's energy over the noise's


@dataclass(slots=True)
class _Memory:
    ground: Ground
    chainage_m: float
    misfit: float  # as good as the last search could make it, or better since
    trend: np.ndarray | None = None  # of the unknowns, per metre
    since_probe: int = 0


class WaveSolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        self._band, self._gap_mm, self._max_layers = band, geometry.gap_mm, settings.max_layers
        self._centre_ghz = band.centre_ghz(levelling.wavelet * band.frequency_ghz)
        self._model = ChannelModel(geometry, band.frequency_ghz, self._centre_ghz)
        # Any short wavelet, plus the air shot's own for whatever rings on past that.
        short = levelling.short_wavelets
        tail = levelling.wavelet - short @ (short.conj().T @ levelling.wavelet)
        rings = np.linalg.norm(tail) > 1e-3 * np.linalg.norm(levelling.wavelet)
        self._wavelets = np.column_stack([short, tail / np.linalg.norm(tail)]) if rings else short
        self._last_ns = band.window_ns - levelling.zero_ns - 2 / self._centre_ghz
        self._memory: _Memory | None = None
        self._wait, self._next_wait = 0, 0

    def problem(self, station: Station) -> Problem:
        return Problem(self._model, self._wavelets, self._gap_mm, station)

    def search(self, problem: Problem) -> Search:
        return Search(problem, self._band, self._centre_ghz, self._last_ns, self._max_layers)

    def starts(self, rays: Ground) -> list[Ground]:
        """The ray answer, and in case it misleads, nothing but its top layer's permittivity."""
        uniform = Ground.uniform(rays.permittivity[0], rays.gap_mm, rays.shielding)
        return [rays, uniform] if rays.layers else [rays]

    def solve(self, station: Station, rays: Ground, surprise: bool) -> tuple[Problem, Fit] | None:
        """None where the fit is poor. `surprise` says that the rays have just found a layer the fit lacks."""
        problem, memory = self.problem(station), self._memory
        if len(station.spectra) > 1 and problem.energy < MIN_SIGNAL * problem.noise_energy:
            return None
        self._wait = max(self._wait - 1, 0)
        fit = None
        if memory is not None:
            fit = problem.solve(self._predicted(memory, station), steps=8, enough=0.5)
            memory.since_probe += 1
        lost = fit is None or memory is None or problem.misfit(fit) > LOST_RATIO * memory.misfit + 2 * CLEAN
        if lost and not self._wait:
            starts = self.starts(rays)
            fit = self.search(problem).best(starts if fit is None else [fit.ground, *starts])
            # Ground that nothing fits must not cost a full search at every station.
            failed = problem.misfit(fit) > POOR_MISFIT
            self._wait = self._next_wait = min(2 * self._next_wait + 1, MAX_WAIT_STATIONS) if failed else 0
            memory = _Memory(fit.ground, station.centre_m, problem.misfit(fit))
        elif fit is None or memory is None:
            return None
        elif not lost and (surprise or memory.since_probe >= PROBE_STATIONS or unsound(problem, fit).any()):
            search = self.search(problem)
            grown = search.grow(fit)
            if grown is not fit or unsound(problem, fit).any():
                fit = search.prune(problem.solve(grown, enough=0.005))
            memory.since_probe = 0

        if problem.misfit(fit) > POOR_MISFIT:
            self._memory = None if self._wait else self._memory
            return None
        self._remember(memory, problem, fit)
        return problem, fit

    def _predicted(self, memory: _Memory, station: Station) -> Ground:
        step_m = station.centre_m - memory.chainage_m
        if memory.trend is None or abs(step_m) > 1:
            return memory.ground
        return moved(memory.ground, memory.trend * step_m)

    def _remember(self, memory: _Memory, problem: Problem, fit: Fit) -> None:
        ground, step_m = fit.ground, problem.station.centre_m - memory.chainage_m
        memory.trend = None
        if ground.layers == memory.ground.layers and abs(step_m) > 0.1:
            at, change = layout(ground.layers), vector(ground) - vector(memory.ground)
            change[: at.permittivity.start] = change[at.conductivity] = change[at.slope] = 0
            memory.trend = 0.8 * change / step_m
        memory.ground, memory.chainage_m = ground, problem.station.centre_m
        memory.misfit = min(memory.misfit, 0.8 * memory.misfit + 0.2 * problem.misfit(fit))
        self._memory = memory
