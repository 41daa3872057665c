"""The waveform fit at one place across the lane, station after station."""

import functools
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from processing import sharing
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves import criteria, evidence
from processing.waves.edits import with_surface
from processing.waves.fit import Array, Problem
from processing.waves.linear import Fit
from processing.waves.model import ChannelModel
from processing.waves.priors import Prior
from processing.waves.search import Scope, Search
from processing.waves.statics import Statics
from processing.waves.steel import Mesh, SteelFinder
from processing.waves.tangent import Tangent
from processing.waves.timing import Timing
from processing.waves.unknowns import (
    GAP,
    SHIELDING,
    STRIDE,
    antennas_of,
    ground_of,
    layout,
    limits,
    stepped,
    vector,
)
from processing.waves.wavelets import Wavelets

USUAL_MOST_PERMITTIVITY = 20.0  # the field is tabulated up to this before the first scan
RISEN_RATIO = 1.5  # the misfit over that at the last review: review again
REST_STATIONS = 2, 32  # between reviews that a hint asks for: at first, and at most
FOLLOWING_STEPS = 8
CLUTTER_HOLDS_M = 1.0  # for stations too short to measure their own
LEAST_WORK, RETRY_WORK = 20, 200  # saved up before a search or a review, and before a search after one failed

Starts = Callable[[], list[Ground]]  # the ray answer first; seldom needed, so made on demand


class _Answer(NamedTuple):
    chainage_m: float
    fit: Fit
    stated_gap_mm: float


class WaveSolver:
    """Each station starts from the last one's answer. It is searched afresh where that is lost, and
    otherwise now and then reviewed for an interface that has come or gone."""

    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        centre_ghz = band.centre_ghz(levelling.wavelet * band.frequency_ghz)
        self._model = ChannelModel(geometry, band.frequency_ghz, centre_ghz)
        self._model.field.prepare(USUAL_MOST_PERMITTIVITY)
        as_built = antennas_of(Ground.uniform(1.0, geometry.gap_mm, levelling.shielding))
        self.timing = Timing(band, self._model.offset_m, levelling.zero_ns, centre_ghz)
        self._array = Array(self._model, self.timing, Wavelets(band, levelling, centre_ghz))
        self._prior = Prior(np.array(as_built, float), 0.0)
        if levelling.antennas is not None:
            self._prior = Prior(np.array(levelling.antennas, float), criteria.CALIBRATED_FIRMNESS)
        last_ns = band.window_ns - levelling.zero_ns - 2 / centre_ghz
        self._scope = Scope(band.frequency_ghz, centre_ghz, last_ns, settings.max_layers)
        self._new_statics = functools.partial(Statics, geometry, len(band.frequency_ghz))
        self._steel = SteelFinder(geometry, band.frequency_ghz)
        self.forget()

    def prepare(self) -> None:
        """Make now the tables that the road may call for at any time."""
        if self._prior.antennas[SHIELDING]:  # bare dipoles seldom leave enough misfit to look for steel in
            self._steel.prepare()

    def forget(self) -> None:
        """All that was learnt from the road so far."""
        self._statics = self._new_statics()
        self.mesh: Mesh | None = None  # at the last station
        self.reach_mm = np.nan  # how deep the signal went at the last search or review
        self._answers: deque[_Answer] = deque(maxlen=2)
        self._tangent: Tangent | None = None
        self._last: Problem | None = None  # it has the tangent's weights
        self._clutter = 0.0, 0.0  # where it was last measured, and how much
        self._too_far: np.ndarray | None = None
        self._rest = REST_STATIONS[0]
        self._usual_misfit = self._reviewed_misfit = 0.0
        self._work, self._failed = float(criteria.FULL_WORK), False
        self._since_search = self._since_review = 0
        self._owed = False  # the review that falls due every REVIEW_M

    @property
    def resting(self) -> int:
        """For how many more stations a hint starts no review."""
        return self._rest - self._since_review

    def problem(self, station: Station) -> Problem:
        if station.surface is not None:  # a raised array's gap is expected where its echo puts it
            antennas = np.append(self._prior.antennas[:GAP], station.surface.gap_mm)
            self._prior = self._prior._replace(antennas=antennas)
        at_m, clutter = self._clutter
        return Problem(
            self._array, station, self._prior, clutter * (abs(station.centre_m - at_m) < CLUTTER_HOLDS_M)
        )

    def search(self, problem: Problem, work: float = criteria.FULL_WORK, plenty: float = 0.0) -> Search:
        sharing.will_be_long()
        return Search(problem, self._scope, max(criteria.CLEAN, 1.3 * self._usual_misfit), work, plenty)

    def solve(self, station: Station, starts: Starts, surprise: bool) -> tuple[Problem, Fit] | None:
        """None where there is no signal. `surprise` says that the rays have just found one more layer."""
        station = self._statics.corrected(station)
        self._work = min(self._work + criteria.WORK_PER_STATION, criteria.FULL_WORK)
        self._since_search, self._since_review = self._since_search + 1, self._since_review + 1
        problem, fit = self._along_tangent(self._without_steel(station))
        # A lone gather's noise is read from its own late part, which may be signal. A drive's is not.
        noise_known = len(station.chainage_m) > 1 or self._answers
        if noise_known and problem.judged_energy < criteria.MIN_SIGNAL * problem.noise_energy:
            return None
        evaluated = fit is None
        followed = fit = fit or self._follow(problem)
        spent, usual = self._model.work, self._usual_misfit
        if fit is None or self._lost(problem, fit):
            fit = self._find(problem, fit, starts())
        else:
            self._failed = False
            if self._work >= LEAST_WORK and self._review_due(problem, fit, surprise, evaluated):
                fit = self._review(problem, fit, starts)
            self._usual_misfit += (fit.misfit - self._usual_misfit) / 4
        risen = fit.misfit > RISEN_RATIO * usual + problem.roughness / 2
        if (self.mesh or risen or not self._since_review) and self._mesh_comes_or_goes(problem, fit):
            problem = self.problem(self._without_steel(station))
            self._work = max(self._work, self._model.work - spent + criteria.LOST_WORK)
            fit = self._find(problem, None, [*starts(), fit.ground], criteria.LOST_WORK)
        self._work -= self._model.work - spent
        if fit is not followed:
            self._tangent = Tangent(fit)
        self._last = problem
        if not station.is_short:
            self._clutter = station.centre_m, problem.clutter
        self._answers.append(_Answer(station.centre_m, fit, problem.prior.antennas.item(GAP)))
        if not (self._failed or self.mesh):
            self._statics.learn(problem, fit.residual)
        return problem, fit

    def _mesh_comes_or_goes(self, problem: Problem, fit: Fit) -> bool:
        held, self.mesh = self.mesh, self._steel.find(problem, fit, self.mesh)
        return (held is None) != (self.mesh is None)

    def _without_steel(self, station: Station) -> Station:
        return station if self.mesh is None else station.without(self.mesh.echo)

    def _lost(self, problem: Problem, fit: Fit) -> bool:
        usual = self._usual_misfit
        most = criteria.LOST_RATIO * usual + 2 * criteria.CLEAN + problem.roughness
        return fit.misfit > min(most, (1 + usual) / 2)

    def _along_tangent(self, station: Station) -> tuple[Problem, Fit | None]:
        """The last linearisation's answer, where it still holds."""
        tangent, self._too_far = self._tangent, None
        problem = self._last.next(station) if self._last else None
        if tangent and problem:
            fit = tangent.fit(problem)
            if fit and not self._lost(problem, fit):
                return problem, fit
            if not fit and tangent.too_far is not None:
                self._too_far = tangent.too_far
                if not self.mesh:  # the road is the same, so the weights still suit it
                    return problem, None
        return self.problem(station), None

    def _follow(self, problem: Problem) -> Fit | None:
        """From the last station's answer, descend only until the rest is linear."""
        if not self._answers:
            return None
        fit = problem.evaluate(vector(with_surface(ground_of(self._expected(problem)))))
        for _ in range(FOLLOWING_STEPS):
            self._tangent = Tangent(fit)
            if linear := self._tangent.fit(problem):
                return linear
            last, fit = fit, problem.solve(fit, steps=1, enough=criteria.FINE)
            if fit is last or last.energy - fit.energy < criteria.ROUGH * fit.unexplained:
                break
        self._tangent = Tangent(fit)
        return self._tangent.fit(problem) or fit

    def _expected(self, problem: Problem) -> np.ndarray:
        """The last answer, with its interfaces where a linear step put them. Else it is moved on as depths
        and permittivities were changing."""
        before, last = self._answers[0], self._answers[-1]
        answer, at = last.fit.after_step(), layout(last.fit.layers)
        values = answer.copy()
        if (hint := self._too_far) is not None:  # its media and antennas follow the stones
            values[at.thickness] = hint[at.thickness] * np.exp((hint - answer)[at.permittivity][:-1] / 2)
            values[GAP], values[at.slope], values[at.sag] = hint[GAP], hint[at.slope], hint[at.sag]
            return values
        if (surface := problem.station.surface) is not None:
            values[GAP] += surface.gap_mm - last.stated_gap_mm
        step_m, last_step_m = problem.station.centre_m - last.chainage_m, last.chainage_m - before.chainage_m
        if before.fit.layers != last.fit.layers or abs(last_step_m) <= 0.1 or abs(step_m) > 1:
            return values
        change, steady = answer - before.fit.after_step(), np.zeros(at.size)
        steady[at.permittivity] = steady[at.thickness] = steady[at.slope] = 0.9
        # By as much as they stand above their own scatter.
        steady *= change**3 / (change**2 + 2 * np.abs(last.fit.covariance.diagonal()) + 1e-30)
        near = (np.abs(steady) < limits(values)[STRIDE]).all()
        return stepped(values, steady * step_m / last_step_m) if near else values

    def _find(
        self, problem: Problem, followed: Fit | None, starts: list[Ground], most: float = np.inf
    ) -> Fit:
        work = min(self._work, most)
        if followed is not None:
            if work < (RETRY_WORK if self._failed else LEAST_WORK):
                return followed
            # A small change is best mended from where we were, a large one afresh.
            near = followed.misfit < criteria.POOR_MISFIT
            starts = [followed.ground, *starts] if near else [*starts, followed.ground]
            work = min(work, criteria.LOST_WORK)
        # Where the road changes fast, the stack is blurred, and false layers would be fitted to that. The
        # reviews that follow add any true one.
        search = self.search(problem, work, 0.0 if followed is None else problem.roughness)
        fit = search.best(starts)
        # A worse misfit is accepted as usual only by degrees: the next search may yet do better.
        misfit = fit.misfit
        self._usual_misfit = (
            misfit if followed is None else min(misfit, 3 * self._usual_misfit + criteria.CLEAN)
        )
        self._failed, self._since_search = self._lost(problem, fit), 0
        return self._reviewed(problem, fit, search)

    def _review_due(self, problem: Problem, fit: Fit, surprise: bool, evaluated: bool) -> bool:
        """A hint is followed up less and less often while no review changes the layers."""
        misfit, last_m = fit.misfit, self._answers[-1].chainage_m
        self._owed |= problem.station.centre_m // criteria.REVIEW_M != last_m // criteria.REVIEW_M
        # The pieces of a station that was split have more clutter, so it waits for a whole one.
        if self._owed and not (problem.station.is_short and problem.clutter):
            return True
        if misfit > RISEN_RATIO * self._reviewed_misfit + criteria.CLEAN + problem.roughness:
            return True
        return self._second_look(problem, fit) or (
            self.resting <= 0 and (surprise or (evaluated and evidence.in_doubt(problem, fit)))
        )

    def _second_look(self, problem: Problem, fit: Fit) -> bool:
        """A search on a rough spot may have left the fit a cycle off."""
        return self._since_search in criteria.REVIEW_STATIONS and fit.misfit > 2 * criteria.CLEAN

    def _review(self, problem: Problem, fit: Fit, starts: Starts) -> Fit:
        """Add a layer too faint to have raised the misfit much, and drop one that has faded."""
        search, second_look = self.search(problem, criteria.REVIEW_WORK), self._second_look(problem, fit)
        fit = problem.solve(problem.evaluate(stepped(fit.values, fit.step)))
        if second_look and search.better(fit, rival := problem.solve(with_surface(starts()[0]), 8)) is rival:
            return self._reviewed(problem, search.settle(rival), search)
        if (grown := search.grow(fit)) is not fit:
            fit = search.prune(problem.solve(grown, enough=criteria.FINE))
        elif evidence.in_doubt(problem, fit):
            fit = search.prune(fit, criteria.KEEP_SHARE)
        return self._reviewed(problem, fit, search)

    def _reviewed(self, problem: Problem, fit: Fit, search: Search) -> Fit:
        same = self._answers and self._answers[-1].fit.layers == fit.layers
        self._rest = min(2 * self._rest, REST_STATIONS[1]) if same else REST_STATIONS[0]
        self._since_review, self._reviewed_misfit, self._owed = 0, fit.misfit, False
        self.reach_mm = search.reach_mm(fit)
        return fit
