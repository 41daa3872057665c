"""Which layers there are: add what passes the test of evidence.py, drop what fails, and try other starts."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.ground import Ground
from processing.waves import criteria, evidence, probe
from processing.waves.edits import inverted, merged, split, with_surface
from processing.waves.fit import Problem
from processing.waves.linear import Fit
from processing.waves.slices import WATER_STATIC
from processing.waves.unknowns import THICKEST_SURFACE_MM, moved, optional, vector

PROMISING = 0.02  # of the unexplained energy: a peak of the migration worth a fit
# While several interfaces are missing, none can pass the test. One that explains this much of what is
# unexplained is kept until the rest are found.
PROVISIONAL = 0.15
SUSPECT_RATIO, MILD_RATIO = 3.0, 1.5  # of the half-space's permittivity to the last layer's
TRIAL_GRADIENT, TRIAL_FILM_MM = 0.01, 0.01
EXTRAS_PROMISE = 0.15  # of the unexplained energy, to first order


@dataclass(frozen=True, eq=False)
class Scope:
    """What a place's searches share."""

    frequency_ghz: np.ndarray
    centre_ghz: float
    last_ns: float  # two-way time of the deepest interface sought
    max_layers: int  # under the surface layer


class Search:
    def __init__(
        self, problem: Problem, scope: Scope, good_enough: float, work: float, plenty: float
    ) -> None:
        """`good_enough` is a misfit at which no other start need be tried. Once the `work` is spent, a
        search goes on only while each new layer halves what is unexplained. At a misfit of `plenty` it
        adds none."""
        self._problem, self._scope, self._plenty = problem, scope, plenty
        self._good_enough = max(good_enough, plenty)
        self._last_work = problem.model.work + work
        self._extras_below = criteria.POOR_MISFIT
        self._passed: list[Fit] = []  # by the start that is being settled
        self._ends: list[tuple[Fit, Fit]] = []  # each fit that an earlier start passed, and where it settled
        self._migrated: tuple[Fit, probe.Migration] | None = None

    @functools.cached_property
    def _low(self) -> Problem:
        scope = self._scope
        return self._problem.tilted(np.exp(-((scope.frequency_ghz / (0.65 * scope.centre_ghz)) ** 2)))

    @property
    def _spent(self) -> bool:
        return self._problem.model.work > self._last_work

    def best(self, starts: list[Ground]) -> Fit:
        """Try each start, then variations of the best, until one explains the data, others have come to the
        same layers, or the work is spent."""
        problem, agreed = self._problem, 0
        stones = criteria.CLUTTER_ALLOWANCE * problem.clutter * problem.station.stack_share
        enough = max(self._good_enough, min(stones, criteria.MOST_ALLOWED))
        best = self.settle(self._right_cycle(self.descend(starts[0])))

        def done() -> bool:
            confirmed = self._is_rough(best) and agreed >= criteria.AGREEING
            return best.misfit < enough or self._spent or confirmed

        def meet(rival: Fit) -> None:
            nonlocal best, agreed
            if (winner := self.better(best, rival)) is not best:
                agreed = 0
            elif self.better(rival, best) is rival:
                agreed += 1
            best = winner

        for start in starts[1:]:
            if done():
                return best
            meet(self.settle(self._right_cycle(self.descend(start))))
        for _ in range(3):
            leader = best
            for start in self._variations(leader.ground):
                if done():
                    return best
                trial = self.descend(start)
                # Only a start that lacks a layer, or already does better, can gain from growing.
                grows = start.layers < max(leader.ground.layers, 2) or trial.energy < 0.9 * best.energy
                if grows:
                    meet(self.settle(trial))
                if best is not leader:
                    break
            else:
                break
        return best

    def _is_rough(self, fit: Fit) -> bool:
        """Whether stones may be all that is left."""
        return fit.misfit < min(self._problem.clutter, criteria.POOR_MISFIT)

    def _right_cycle(self, fit: Fit) -> Fit:
        """A reflection of the other sign, half a period earlier or later, fits nearly as well."""
        problem = self._problem
        for j in range(fit.layers - 1, 0, -1):
            for periods in (-0.5, 0.5):
                if fit.misfit < self._good_enough or (self._spent and j < fit.layers - 1):
                    return fit
                rival = problem.solve(
                    inverted(fit.ground, j, periods / self._scope.centre_ghz), steps=5, to_beat=fit
                )
                if self.better(fit, rival) is rival:
                    fit = rival
                    break
        return fit

    def descend(self, start: Ground) -> Fit:
        """Low frequencies have a wider valley, so go by them too where the start may be a cycle off."""
        start = with_surface(start)
        direct = self._problem.solve(start)
        if direct.misfit < self._good_enough + 4 * criteria.CLEAN:
            return direct
        by_low = self._problem.solve(self._low.solve(start, steps=6).ground)
        return by_low if self._problem.gain(direct, by_low) > 0 else direct

    def settle(self, fit: Fit) -> Fit:
        self._passed = []
        fit = self.grow(fit)
        if all(fit is not end for _, end in self._ends):
            fit = self._finished(fit)
        if self._is_rough(fit):  # else it is wrong, and a start that is a little different may do better
            self._ends += [(passed, fit) for passed in (*self._passed, fit)]
        return fit

    def _end_from(self, fit: Fit) -> Fit | None:
        """Starts mostly meet on their way. From there they would do the same again."""
        self._passed.append(fit)
        return next((end for passed, end in self._ends if self._same(passed, fit)), None)

    def _same(self, fit: Fit, other: Fit) -> bool:
        one, two = fit.ground, other.ground
        if one.layers != two.layers or _extras(one) != _extras(two):
            return False
        apart_mm = (
            one.thickness_mm * one.permittivity[:-1] ** 0.5 - two.thickness_mm * two.permittivity[:-1] ** 0.5
        ).cumsum()
        periods = 2e-3 * np.abs(apart_mm[1:]).max(initial=0) / LIGHT_M_PER_NS * self._scope.centre_ghz
        ratios = np.append(one.permittivity / two.permittivity, fit.misfit / other.misfit)
        return bool(periods < criteria.SAME_PERIODS and np.abs(np.log(ratios)).max() < criteria.SAME_SHARE)

    def _finished(self, fit: Fit) -> Fit:
        # With a deeper reflection missing, a weak wavelet and a huge last contrast can fit best.
        permittivity = fit.ground.permittivity.copy()
        if permittivity[-1] > SUSPECT_RATIO * permittivity[-2] and fit.misfit > self._good_enough:
            permittivity[-1] = MILD_RATIO * permittivity[-2]
            milder = self._problem.evaluate(vector(replace(fit.ground, permittivity=permittivity)))
            fit = self.better(fit, self.grow(milder))
        return self.prune(self._polish(fit))

    def grow(self, fit: Fit) -> Fit:
        """Each round takes the best of a few more interfaces and of gradients."""
        problem = self._problem
        for _ in range(2 * self._scope.max_layers + 2):
            if end := self._end_from(fit):
                return end
            if fit.misfit < self._plenty:
                break
            unexplained, best, most = fit.unexplained, fit, 0.0
            least = max(evidence.least_price(problem), (0.5 if self._spent else PROMISING) * unexplained)
            for start, new in self._additions(fit, least):
                trial = problem.solve(start, steps=8)
                price = 0.0 if new is None else evidence.interface_prices(problem, trial)[new]
                if fit.misfit > problem.roughness:  # else clutter is all that is left
                    price = min(price, PROVISIONAL * unexplained)
                gain = evidence.gain(problem, fit, trial)
                if gain > max(price, least, most) and evidence.too_thin(problem, trial, True) is None:
                    best, most = trial, gain
                if best.unexplained < 0.2 * unexplained or (self._spent and new is not None):
                    break
            if best.unexplained > unexplained / 2:  # a false interface may be imitating a gradient
                other = self._with_extras(fit)
                best = other if evidence.gain(problem, fit, other) > most else best
            if best is fit:
                break
            if end := self._end_from(best):
                return end
            fit = self._with_surface(self._right_cycle(best) if best.ground.layers > fit.layers else best)
        return fit

    def prune(self, fit: Fit, share: float = 1.0) -> Fit:
        """Drop, weakest first, whatever gains less than this share of its price."""
        for _ in range(4 * fit.layers):
            if (simpler := self._simpler(fit, share)) is None:
                break
            fit = self._polish(simpler)
        return fit

    def better(self, held: Fit, new: Fit) -> Fit:
        """A rival must win clearly, and by more for each layer it adds."""
        problem, extra = self._problem, new.ground.layers - held.ground.layers
        price = extra * max(evidence.least_price(problem), PROVISIONAL * new.unexplained)
        margin = criteria.ROUGH * held.unexplained + 10 * problem.noise_variance
        return new if problem.gain(held, new) > price + margin else held

    def reach_mm(self, fit: Fit) -> float:
        """Polishing a fit hardly changes it."""
        if self._migrated and self._same(self._migrated[0], fit):
            return self._migrated[1].reach_mm
        return probe.reach_mm(self._problem, fit, self._scope.centre_ghz, self._scope.last_ns)

    def _migration(self, fit: Fit) -> probe.Migration:
        if self._migrated is None or self._migrated[0] is not fit:
            self._migrated = (
                fit,
                probe.migrate(self._problem, fit, self._scope.centre_ghz, self._scope.last_ns),
            )
        return self._migrated[1]

    def _polish(self, fit: Fit) -> Fit:
        return self._with_surface(self._problem.solve(fit, enough=criteria.FINE))

    def _with_surface(self, fit: Fit) -> Fit:
        """The surface layer may have grown into a real one."""
        ground = with_surface(fit.ground)
        return fit if ground is fit.ground else self._problem.solve(ground)

    def _additions(self, fit: Fit, least: float) -> Iterator[tuple[Ground, int | None]]:
        """Starts, each with the interface that it adds."""
        problem, scope, ground = self._problem, self._scope, fit.ground
        if fit.unexplained < least:
            return
        # The migration hears only the near offsets, so it promises less than a fit then gains. A rise in
        # ln(permittivity) is four times the reflection coefficient: a third of the faintest is still tried.
        found, least_rise = self._migration(fit).candidates, 4 / 3 * evidence.faintest(fit.misfit)
        found = [one for one in found if one.gain > max(0.3 * least, 0.15 * found[0].gain)]
        found = [one for one in found if abs(one.rise) > least_rise and ground.layers <= scope.max_layers + 1]
        for one in [*found[:2], *sorted(found[2:], key=lambda one: one.depth_mm)[:1]]:
            new = int(np.searchsorted(ground.depth_mm, one.depth_mm))
            if new and np.abs(ground.depth_mm - one.depth_mm).min() > 0.6 * evidence.thinnest_mm(
                problem, fit
            ):
                yield split(ground, one.depth_mm, one.rise, one.slope), new
                if one is found[0] and new < ground.layers:
                    yield split(ground, one.depth_mm, one.rise, one.slope, lower_stays=True), new
            if one.depth_mm < THICKEST_SURFACE_MM:
                yield split(merged(ground, 0), one.depth_mm, one.rise, 0.0, lower_stays=True), None

    def _with_extras(self, fit: Fit) -> Fit:
        """With a film or gradients, if they pass. They cost much, so are tried again only on a better fit."""
        problem, ground = self._problem, fit.ground
        least = evidence.least_price(problem)
        if fit.unexplained < least or fit.misfit > self._extras_below:
            return fit
        even = (ground.gradient == 0) & (ground.thickness_mm > THICKEST_SURFACE_MM)
        gradient = np.where(even, TRIAL_GRADIENT, ground.gradient)
        trial = problem.evaluate(
            vector(replace(ground, gradient=gradient, film_mm=ground.film_mm or TRIAL_FILM_MM))
        )
        # One evaluation of their Jacobian says whether they are worth a fit.
        promise = trial.promise - fit.promise
        starts: list[Fit | Ground] = [trial] if promise > max(least, EXTRAS_PROMISE * fit.unexplained) else []
        if not ground.film_mm and ground.permittivity[0] > ground.permittivity[1] * criteria.WET_RATIO**0.5:
            # A wet surface layer is a film's next best fit, but in another valley.
            permittivity = np.append(ground.permittivity[1], ground.permittivity[1:])
            water_mm = ground.thickness_mm[0] * (ground.permittivity[0] - permittivity[0]) / WATER_STATIC
            starts.insert(0, replace(ground, permittivity=permittivity, film_mm=water_mm))
        for start in starts:
            trial = problem.solve(start, steps=6)
            while (simpler := self._without_extra(trial, 1.0)) is not None:
                trial = simpler
            if _extras(trial.ground) > _extras(ground) and self.better(fit, trial) is trial:
                return trial
        self._extras_below = 0.7 * fit.misfit
        return fit

    def _without_extra(self, fit: Fit, share: float) -> Fit | None:
        support = evidence.extra_support(self._problem, fit)
        if support.min() >= share:
            return None
        # All that are far short go at once.
        step, dropped = np.zeros(len(fit.values)), support <= max(support.min(), share / 10)
        step[optional(fit.layers)] = -fit.values[optional(fit.layers)] * dropped
        return self._problem.solve(moved(fit.ground, step))

    def _variations(self, ground: Ground) -> Iterator[Ground]:
        """Starts for escaping a wrong cycle or a wrong velocity."""
        ground = merged(ground, 0)
        for j in range(ground.layers):
            yield with_surface(merged(ground, j))
        for j in range(ground.layers):
            for factor in (0.75, 1.33):
                permittivity, thickness_mm = ground.permittivity.copy(), ground.thickness_mm.copy()
                permittivity[j] *= factor
                thickness_mm[j] /= np.sqrt(factor)
                yield with_surface(replace(ground, permittivity=permittivity, thickness_mm=thickness_mm))
        shielding, *_, gap_mm = self._problem.prior.antennas.tolist()
        for guess in (5.0, 9.0, 14.0):
            yield with_surface(Ground.uniform(guess, gap_mm, shielding))

    def _simpler(self, fit: Fit, share: float) -> Fit | None:
        """The fit without its least needed interface or gradient, if that one is not needed."""
        problem, ground = self._problem, fit.ground

        def without(j: int, steps: int = 5) -> Fit:
            return problem.solve(with_surface(merged(ground, j)), steps)

        if (thin := evidence.too_thin(problem, fit)) is not None:
            return max(without(thin - 1), without(thin), key=lambda rival: problem.gain(fit, rival))
        if (plainer := self._without_extra(fit, share)) is not None:
            return plainer
        gains = evidence.reflection_energies(problem, fit)
        prices = share * evidence.interface_prices(problem, fit)
        too_many = ground.layers > self._scope.max_layers + 1
        # The estimate is too high where other layers can move far to take an interface's place.
        tested = [j for j in range(1, ground.layers) if too_many or gains[j] < 10 * prices[j]]
        rivals = [(evidence.gain(problem, rival := without(j), fit) / prices[j], j, rival) for j in tested]
        support, _, rival = min(rivals, default=(1.0, 0, fit))
        return rival if support < 1 or too_many else None


def _extras(ground: Ground) -> int:
    return int(np.count_nonzero(ground.gradient)) + bool(ground.film_mm)
