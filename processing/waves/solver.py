"""The waveform fit at one place across the lane, station after station."""

from collections.abc import Callable

import numpy as np

from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves import crosstalk
from processing.waves.fit import Array, Fit, Problem
from processing.waves.model import ChannelModel
from processing.waves.rows import POOR_MISFIT
from processing.waves.search import CLEAN, FULL_BUDGET, Search, shaky
from processing.waves.unknowns import layout, moved, vector

LOST_RATIO = 2.0  # the misfit over what it has been: search again
# Look for a new layer this often even so: on a grid, so that part of a drive does as the whole.
PROBE_M = 15.0
DOUBT_STATIONS = 3  # and this often while an interface is in doubt
USUAL_MOST_PERMITTIVITY = 20.0  # the field is tabulated up to this before the first scan
SHIELDED_FROM = 0.15  # antennas with this much shielding get their crosstalk fitted
MIN_SIGNAL = 3.0  # the stack's energy over the noise's

# Searching is rationed, so that ground which nothing fits cannot stall the chain. The ration counts
# the model's work, not seconds: the output must not depend on the computer.
CREDIT_PER_STATION = 4
FIRST_TRY_CREDIT, RETRY_CREDIT = 20, 200
# One search may hold the results back only so long. A misfit that crept up is most likely road that
# the model cannot describe, such as a wet edge, and gets less.
SUDDEN_BUDGET, CREEPING_BUDGET, SUDDEN_RATIO = 250, 15, 5.0
ROUTINE_BUDGET = 40  # to look for a new layer where nothing is amiss
SECOND_OPINIONS = (2, 3, 5, 9, 17, 33)  # stations, counting from a failed search

Starts = Callable[[], list[Ground]]  # the ray answer first; seldom needed, so made on demand


class WaveSolver:
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        self._band, self._max_layers = band, settings.max_layers
        self._centre_ghz = band.centre_ghz(levelling.wavelet * band.frequency_ghz)
        self._model = ChannelModel(geometry, band.frequency_ghz, self._centre_ghz)
        self._model.field.prepare(USUAL_MOST_PERMITTIVITY)
        # Any short wavelet, plus the air shot's own for whatever rings on past that.
        short = levelling.short_wavelets
        tail = levelling.wavelet - short @ (short.conj().T @ levelling.wavelet)
        rings = np.linalg.norm(tail) > 1e-3 * np.linalg.norm(levelling.wavelet)
        wavelets = np.column_stack([short, tail / np.linalg.norm(tail)]) if rings else short
        pulses = None
        if levelling.shielding >= SHIELDED_FROM:
            pulses = crosstalk.pulses(
                band, self._model.field.separation_m, levelling.zero_ns, self._centre_ghz
            )
        self._array = Array(self._model, wavelets, pulses, geometry.gap_mm)
        self._last_ns = band.window_ns - levelling.zero_ns - 2 / self._centre_ghz

        self._ground: Ground | None = None  # of the last good fit,
        self._chainage_m = 0.0  # where that was,
        self._trend: np.ndarray | None = None  # and how its unknowns were changing, per metre
        self._usual_misfit = 0.0  # what these antennas can be fitted to
        self._last_misfit, self._since_defeat = 0.0, max(SECOND_OPINIONS)
        self._credit, self._failed, self._since_probe = float(FULL_BUDGET), False, 0

    def problem(self, station: Station) -> Problem:
        return Problem(self._array, station)

    def search(self, problem: Problem, budget: float = FULL_BUDGET) -> Search:
        good_enough = max(CLEAN, 1.3 * self._usual_misfit)
        return Search(
            problem, self._band, self._centre_ghz, self._last_ns, self._max_layers, good_enough, budget
        )

    def solve(self, station: Station, starts: Starts, surprise: bool) -> tuple[Problem, Fit] | None:
        """None where the fit is poor. `surprise` says that the rays have just found one more layer."""
        problem = self.problem(station)
        self._credit = min(self._credit + CREDIT_PER_STATION, FULL_BUDGET)
        self._since_probe += 1
        if len(station.spectra) > 1 and problem.energy < MIN_SIGNAL * problem.noise_energy:
            return None
        fit = self._follow(problem)
        spent = self._model.work
        if fit is None or self._lost(problem.misfit(fit)):
            fit = self._find(problem, fit, starts())
        else:
            self._failed = False
            fit = self._tend(problem, fit, surprise)
        if fit is not None:
            fit = self._second_opinion(problem, fit, starts)
        self._credit -= self._model.work - spent
        if fit is None or problem.misfit(fit) > POOR_MISFIT:
            return None
        self._remember(problem, fit)
        return problem, fit

    def _lost(self, misfit: float) -> bool:
        return misfit > min(LOST_RATIO * self._usual_misfit + 2 * CLEAN, POOR_MISFIT)

    def _follow(self, problem: Problem) -> Fit | None:
        """From the last place's answer. The last step is left to `scan_rows`, which takes it for nothing."""
        start, step_m = self._ground, problem.station.centre_m - self._chainage_m
        if start is None:
            return None
        if self._trend is not None and abs(step_m) <= 1:
            start = moved(start, self._trend * step_m)
        return problem.follow(start)

    def _find(self, problem: Problem, fit: Fit | None, starts: list[Ground]) -> Fit | None:
        if self._credit < (RETRY_CREDIT if self._failed else FIRST_TRY_CREDIT):
            return fit
        budget, creeping = self._credit, False
        if fit is not None:
            creeping = problem.misfit(fit) < min(SUDDEN_RATIO * self._last_misfit + CLEAN, POOR_MISFIT)
            budget = CREEPING_BUDGET if creeping and not self._failed else min(budget, SUDDEN_BUDGET)
            # A small change is best mended from where we were, a large one afresh
            starts = [fit.ground, *starts] if problem.misfit(fit) < POOR_MISFIT else [*starts, fit.ground]
        fit = self.search(problem, budget).best(starts)
        misfit, first = problem.misfit(fit), self._ground is None
        if not (first or creeping) and self._lost(misfit):  # a fit that only crept has slipped no cycle
            self._since_defeat = 0
        # A worse misfit is accepted as usual only by degrees: the next search may yet do better.
        if misfit <= POOR_MISFIT:
            self._usual_misfit = misfit if first else min(misfit, 3 * self._usual_misfit + CLEAN)
        self._failed, self._since_probe = self._lost(misfit), 0
        return fit

    def _second_opinion(self, problem: Problem, fit: Fit, starts: Starts) -> Fit:
        """A search that failed on a rough spot may have left the fit a cycle off, and spent the ration.
        The rays remember nothing of that, so their answer is tried at lengthening intervals."""
        self._since_defeat += 1
        if self._since_defeat not in SECOND_OPINIONS or problem.misfit(fit) < 2 * CLEAN:
            return fit
        rival = problem.solve(starts()[0], steps=8, enough=0.05)
        if problem.unexplained(rival) > problem.unexplained(fit) / 2:
            return fit
        self._since_probe = 0
        return self.search(problem, ROUTINE_BUDGET).settle(rival)

    def _tend(self, problem: Problem, fit: Fit, surprise: bool) -> Fit:
        """Add a layer too faint to have raised the misfit, and drop one that has faded."""
        doubtful = shaky(problem, fit)
        due = surprise or problem.station.centre_m // PROBE_M != self._chainage_m // PROBE_M
        due |= doubtful and self._since_probe >= DOUBT_STATIONS
        if not due or self._credit < FIRST_TRY_CREDIT:
            return fit
        self._since_probe = 0
        fit = problem.solve(moved(fit.ground, problem.last_step(fit)[0]))
        search = self.search(problem, ROUTINE_BUDGET)
        grown = search.grow(fit)
        return search.prune(problem.solve(grown, enough=0.005)) if doubtful or grown is not fit else fit

    def _remember(self, problem: Problem, fit: Fit) -> None:
        ground, chainage_m = moved(fit.ground, problem.last_step(fit)[0]), problem.station.centre_m
        self._trend, step_m = None, chainage_m - self._chainage_m
        if self._ground is not None and ground.layers == self._ground.layers and abs(step_m) > 0.1:
            at, change = layout(ground.layers), vector(ground) - vector(self._ground)
            change[: at.permittivity.start] = change[at.conductivity] = 0
            if (np.abs(change) < at.stride).all():
                self._trend = 0.9 * change / step_m
        self._ground, self._chainage_m, self._last_misfit = ground, chainage_m, problem.misfit(fit)
        self._usual_misfit = min(self._usual_misfit, (self._usual_misfit + self._last_misfit) / 2)
