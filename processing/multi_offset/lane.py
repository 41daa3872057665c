"""The road under one place's channels, cut into strips at the joints that run along it.

With no joint, an ordinary place is one strip and that strip's own fit is the answer. Otherwise, and for a
map, each strip finds its layers and all are then fitted together.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from processing import sharing
from processing.multi_offset.scaled import at_scale_one, scaled_back
from processing.multi_offset.solver import Found, Rows, StripSolver, no_rows
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.places import enough_offsets
from processing.survey.results import Flag, Reason
from processing.traces.band import Band
from processing.traces.levelling import Levelling
from processing.traces.stations import Station
from processing.waves import criteria
from processing.waves.across import Lane, LaneFit, Section
from processing.waves.edits import contrasts
from processing.waves.evidence import faintest
from processing.waves.joints import Steps
from processing.waves.rows import Local
from processing.waves.statics import Statics
from processing.waves.strips import Strip

WIDEST_M = 1.4  # of a map's strip, between midpoints: over more, interfaces are not near enough to planes
OVER_M = 0.05  # an antenna this far past a strip's edge still speaks for the strip
JOINTS_APART_M = 0.45
DRIFT_M, DRIFT_RATIO = 0.16, 1.1  # a joint moves this far at most, to where a step explains this much more
NEAR_JOINT_M = 0.1  # a map's place is flagged


class LaneSolver:
    def __init__(
        self,
        geometry: Geometry,
        band: Band,
        levelling: Levelling,
        settings: ChainSettings,
        map_m: Sequence[float] = (),
    ) -> None:
        """`geometry` holds the place's channels, with across measured from the place."""
        self._scale, self._is_map = levelling.scale, bool(map_m)
        geometry, band, levelling, settings = at_scale_one(geometry, band, levelling, settings)
        self._geometry, self._places_m = geometry, self._scale * np.array(map_m or [0.0])
        self._new_solver = functools.partial(StripSolver, band=band, levelling=levelling, settings=settings)
        self._whole = self._new_solver(geometry)
        self._steps = Steps(geometry, self._whole.waves.timing) if self._whole.waves else None
        self._statics = Statics(geometry, len(band.frequency_ghz))
        self._joints_m: tuple[float, ...] = ()
        self._fit: LaneFit | None = None
        self._lane: Lane | None = None  # at the last station
        # A joint that wavers finds its solvers as it left them.
        self._solver = functools.lru_cache(8)(self._solver_between)
        self._strips = functools.lru_cache(4)(self._strips_between)
        self._strips(())

    def warm_up(self) -> None:
        for _, solver, _ in self._strips(()):
            if solver and solver.waves:
                solver.waves.prepare()

    def solve(self, station: Station) -> list[Rows]:
        """For each place, from left to right."""
        if self._scale == 1:
            return self._solve(station)
        back = functools.partial(scaled_back, scale=self._scale)
        return [(back(a), back(b), back(c)) for a, b, c in self._solve(station.scaled(self._scale))]

    def _solve(self, station: Station) -> list[Rows]:
        steps = self._steps.measure(station) if self._steps else None
        if steps is not None and self._joints_m:
            self._joints_m = self._followed(*steps)
        known: dict[StripSolver, Found] = {}
        while True:
            found = self._find(station, known)
            trial = None if steps is None else self._candidate(*steps)
            if trial is not None and (own_fit := known[self._whole].waves if len(found) == 1 else None):
                residual = own_fit.problem.unweighed(own_fit.fit.residual)
                trial = None if self._explained(station, residual, trial) else trial  # which saves a fit
            wanted = self._is_map or self._joints_m or trial is not None
            lane = self._lane = self._together(station, found) if wanted else None
            if trial is None or (lane and self._explained(station, lane.residual, trial)):
                break
            self._split(trial)
        if not (self._joints_m or self._is_map):
            return self._whole.rows(known[self._whole], self._places_m)
        if lane and all(lane.sections) and not any(own and own.waves and own.waves.mesh for own in found):
            self._statics.learn(lane.problem, lane.problem.weigh(lane.problem.modes.of(lane.residual)))
        return self._rows(station, found, lane)

    def _find(self, station: Station, known: dict[StripSolver, Found]) -> list[Found | None]:
        """Each strip's own layers. `known` holds those found at this station so far."""
        strips = self._strips(self._joints_m)
        new = {
            solver: functools.partial(solver.find, station if solver is self._whole else station.select(own))
            for _, solver, own in strips
            if solver is not None and solver not in known
        }
        known.update(zip(new, sharing.each(list(new.values())), strict=True))
        return [known[solver] if solver else None for _, solver, _ in strips]

    def _rows(self, station: Station, found: list[Found | None], lane: Lane | None) -> list[Rows]:
        strips = self._strips(self._joints_m)
        rows: list[Rows] = []
        for n, ((strip, solver, _), one) in enumerate(zip(strips, found, strict=True)):
            across_m = self._places_m[(strip.left_m <= self._places_m) & (self._places_m < strip.right_m)]
            if solver is None or one is None:
                rows += [no_rows(len(station.chainage_m), Reason.JOINT) for _ in across_m]
            elif len(across_m):
                local = None
                if lane and (section := lane.sections[n]):
                    # A narrow strip's own fit takes up errors that the whole lane's does not.
                    one = solver.without(one, contrasts(section.values) < faintest(lane.misfit))
                    local = _local(solver, one, lane, section, across_m)
                rows += solver.rows(one, across_m - strip.centre_m, local)
        for at_m, (layers, subgrade, _) in zip(self._places_m.tolist(), rows, strict=True):
            if any(abs(at_m - joint_m) < NEAR_JOINT_M or not self._is_map for joint_m in self._joints_m):
                layers["flags"] |= np.uint32(Flag.JOINT)
                subgrade["flags"] |= np.uint32(Flag.JOINT)
        return rows

    def _followed(self, traces: np.ndarray, share: np.ndarray) -> tuple[float, ...]:
        """The last station's joints, where they are still to be seen."""
        assert self._steps is not None
        trials_m, kept = self._steps.trials_m, list[float]()
        for joint_m in self._joints_m:
            apart_m = np.abs(trials_m - joint_m)
            best = int((traces * (apart_m < DRIFT_M) * np.where(apart_m, 1, DRIFT_RATIO)).argmax())
            support = min(traces[best] / criteria.JOINT_TRACES, share[best] / criteria.JOINT_SHARE)
            if (
                support > criteria.JOINT_KEEP_SHARE
                and trials_m[best] > max(kept, default=-math.inf) + DRIFT_M
            ):
                kept.append(float(trials_m[best]))
        return tuple(kept)

    def _candidate(self, traces: np.ndarray, share: np.ndarray) -> int | None:
        """The trial position of a step that is no joint yet."""
        assert self._steps is not None
        if max(traces.tolist(), default=0) <= criteria.JOINT_TRACES:  # as on most roads
            return None
        traces = traces * (share > criteria.JOINT_SHARE)
        for joint_m in self._joints_m:
            traces[np.abs(self._steps.trials_m - joint_m) < JOINTS_APART_M] = 0
        return int(traces.argmax()) if traces.max() > criteria.JOINT_TRACES else None

    def _explained(self, station: Station, residual: np.ndarray, trial: int) -> bool:
        """A steep dip or a rough interface looks like a step too, but smooth layers explain it."""
        assert self._steps is not None
        return self._steps.left(station, residual, trial) < criteria.JOINT_TRACES

    def _split(self, trial: int) -> None:
        assert self._steps is not None
        at_m = float(self._steps.trials_m[trial])
        for strip, solver, _ in self._strips(self._joints_m):
            if solver and solver.waves and strip.left_m < at_m < strip.right_m:
                solver.waves.forget()
        self._joints_m = tuple(sorted([*self._joints_m, at_m]))

    def _strips_between(
        self, joints_m: tuple[float, ...]
    ) -> list[tuple[Strip, StripSolver | None, np.ndarray]]:
        """Each strip, its solver unless it is too narrow for one, and its channels."""
        midpoint_m, edges_m = self._geometry.midpoint_m, [-math.inf]
        for left_m, right_m in itertools.pairwise([midpoint_m.min(), *joints_m, midpoint_m.max()]):
            count = math.ceil((right_m - left_m) / WIDEST_M) if self._is_map else 1
            edges_m += np.linspace(left_m, right_m, max(count, 1) + 1)[1:].tolist()
        strips = []
        for left_m, right_m in itertools.pairwise([*edges_m[:-1], math.inf]):
            centre_m, solver, own = self._solver(left_m, right_m)
            strips.append((Strip(left_m, right_m, centre_m, left_m in joints_m), solver, own))
        return strips

    def _solver_between(self, left_m: float, right_m: float) -> tuple[float, StripSolver | None, np.ndarray]:
        geometry = self._geometry
        antennas_m, midpoint_m = np.array([geometry.tx_m[:, 0], geometry.rx_m[:, 0]]), geometry.midpoint_m
        within = (np.abs(antennas_m - antennas_m.clip(left_m, right_m)) <= OVER_M).all(axis=0)
        own = np.flatnonzero(within & (left_m < midpoint_m) & (midpoint_m < right_m))
        if math.isinf(left_m) and math.isinf(right_m):
            return 0.0, self._whole, own
        if not enough_offsets(geometry, own):
            return float(np.clip(0, left_m, right_m)), None, own
        centre_m = float(midpoint_m[own].min() + midpoint_m[own].max()) / 2
        return centre_m, self._new_solver(geometry.select(own, centre_m)), own

    def _together(self, station: Station, found: list[Found | None]) -> Lane | None:
        """None if no strip has a waveform fit."""
        waves = [own.waves if own else None for own in found]
        if self._whole.waves is None or not any(waves):
            return None
        strips, station = self._strips(self._joints_m), self._statics.corrected(station)
        for (_, _, channels), own in zip(strips, waves, strict=True):
            if own and own.mesh:
                echo = np.zeros_like(station.stack)
                echo[channels] = own.mesh.echo
                station = station.without(echo)
        # Its weights are kept as long as those of all the strips are.
        last, youngest = self._lane and self._lane.problem, min(own.problem.age for own in waves if own)
        problem = (last and last.age < youngest and last.next(station)) or self._whole.waves.problem(station)
        if self._fit is None or self._fit.strips != [each[0] for each in strips]:
            self._fit = LaneFit(self._geometry, [each[0] for each in strips], problem)
        return self._fit.solve(problem, [own.fit if own else None for own in waves])


def _local(
    solver: StripSolver, found: Found, lane: Lane, section: Section, across_m: np.ndarray
) -> Local | None:
    if found.waves is None:
        return None
    problem, fit = found.waves.problem, found.waves.fit
    own = slice(len(fit.values))
    values = solver.along.averaged(problem, fit, section.values, section.covariance[own, own])
    reading, misfit = section.shapes.reading(section.values, across_m), lane.misfit_at(across_m)
    # Where the layers explain less than elsewhere, the bars are wider.
    widening = np.maximum(misfit / lane.misfit, 1)[:, None, None]
    covariance = widening * (reading @ section.covariance @ reading.transpose(0, 2, 1))
    values = reading @ np.append(values, section.sizes)
    return Local(across_m - section.shapes.centre_m, values, covariance, misfit > criteria.POOR_PLACE_MISFIT)
