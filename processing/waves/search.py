"""How many layers there are: the misfit adds those it needs and drops those it does not.

Multiples, head waves and the ground wave are in the model, so an event that they explain earns no layer.
"""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processing.survey.ground import Ground
from processing.traces.band import Band
from processing.waves import probe
from processing.waves.fit import Fit, Problem
from processing.waves.unknowns import contrast, layout, merged, split

SIGNIFICANT = 60.0  # the energy an interface must explain, in noise variances: it was sought among thousands
FAINT = 0.04  # reflection coefficient
LOCAL_RATIO = 2.0  # an interface explains this many times what is left unexplained around its reflection
PROMISING = 0.02  # of the unexplained energy: worth a fit
WORTH_KEEPING = 0.15  # of the unexplained energy: worth growing on from
CLEAN = 1e-3  # a misfit below which no other start could do better
FULL_BUDGET = 500  # of the model's work, for a search with nothing to go on
# A candidate is tried if its rise in ln(permittivity) is a third of the faintest that would be reported.
FAINTEST_RISE, FAINTEST_RISE_PER_ERROR = 0.024, 0.1
SEAL_MM, THINNEST_MM = 25.0, 6.0
THINNEST_MM_PER_ERROR = 250.0  # what each unit of relative model error adds to that


class Search:
    def __init__(
        self,
        problem: Problem,
        band: Band,
        centre_ghz: float,
        last_ns: float,
        max_layers: int,
        good_enough: float,
        budget: float,
    ) -> None:
        """`good_enough` is a misfit at which no other start need be tried. `budget` is in the model's
        `work`. Once it is spent, a search goes on only while each new layer halves what is unexplained."""
        self._last_work = problem.model.work + budget
        self._problem, self._band, self._centre_ghz = problem, band, centre_ghz
        self._last_ns, self._max_layers, self._good_enough = last_ns, max_layers, good_enough

    @functools.cached_property
    def _low(self) -> Problem:
        return self._problem.tilted(np.exp(-((self._band.frequency_ghz / (0.65 * self._centre_ghz)) ** 2)))

    @property
    def _spent(self) -> bool:
        return self._problem.model.work > self._last_work

    def best(self, starts: list[Ground]) -> Fit:
        """Try each start, then variations of the best, until one explains the data or the budget is spent."""

        def done(fit: Fit) -> bool:
            return self._problem.misfit(fit) < self._good_enough or self._spent

        best = self.settle(self.descend(starts[0]))
        for start in starts[1:]:
            if done(best):
                return best
            best = self._better(best, self.settle(self.descend(start)))
        for _ in range(3):
            leader = best
            for start in self._variations(leader.ground):
                if done(best):
                    return best
                trial = self.descend(start)
                # Only a start that lacks a layer, or already does better, can gain from growing.
                if start.layers < max(leader.ground.layers, 1) or trial.energy < 0.9 * best.energy:
                    best = self._better(best, self.settle(trial))
                if best is not leader:
                    break
            else:
                break
        return best

    def descend(self, start: Ground) -> Fit:
        """Low frequencies have a wider valley, so go by them first where the start may be a cycle off."""
        direct = self._problem.solve(start, enough=0.05)
        if self._problem.misfit(direct) < self._good_enough + 4 * CLEAN:
            return direct
        by_low = self._problem.solve(self._low.solve(start, steps=6, enough=0.05).ground, enough=0.05)
        return by_low if by_low.energy < direct.energy else direct

    def settle(self, fit: Fit) -> Fit:
        grown = self.grow(fit)
        return self.prune(self._problem.solve(grown, enough=0.005))

    def grow(self, fit: Fit) -> Fit:
        problem = self._problem
        while fit.ground.layers <= self._max_layers:
            needed = max(SIGNIFICANT * problem.noise_variance, PROMISING * problem.unexplained(fit))
            best = fit
            for start in self._additions(fit, needed):
                trial = problem.solve(start, steps=8, enough=0.05)
                best = trial if trial.energy < best.energy else best
                if self._spent or problem.unexplained(best) < 0.2 * problem.unexplained(fit):
                    break
            gain = fit.energy - best.energy
            if self._spent:
                needed = max(needed, problem.unexplained(fit) / 2)
            if gain < needed or (
                gain < WORTH_KEEPING * problem.unexplained(fit) and self._doubted(best) is not None
            ):
                break
            fit = best
        return fit

    def prune(self, fit: Fit) -> Fit:
        while (simpler := self._doubted(fit)) is not None:
            fit = self._problem.solve(simpler, enough=0.005)
        return fit

    def _better(self, held: Fit, new: Fit) -> Fit:
        """A rival must win clearly, and by more for each layer it adds."""
        extra = new.ground.layers - held.ground.layers
        gain, problem = held.energy - new.energy, self._problem
        price = extra * max(SIGNIFICANT * problem.noise_variance, WORTH_KEEPING * problem.unexplained(new))
        return new if gain > price + 0.05 * problem.unexplained(held) + 10 * problem.noise_variance else held

    def _additions(self, fit: Fit, needed: float) -> Iterator[Ground]:
        ground = fit.ground
        found = probe.candidates(self._problem, fit, self._centre_ghz, self._last_ns)
        least_rise = FAINTEST_RISE + FAINTEST_RISE_PER_ERROR * np.sqrt(min(self._problem.misfit(fit), 0.05))
        # The migration hears only the near offsets, so it promises less than a fit then gains.
        found = [one for one in found if one.gain > max(0.3 * needed, 0.15 * found[0].gain)]
        found = [one for one in found if abs(one.rise) > least_rise]
        for one in [*found[:2], *sorted(found[2:], key=lambda one: one.depth_mm)[:1]]:
            yield split(ground, one.depth_mm, one.rise, one.slope)
            if one is found[0] and ground.layers and one.depth_mm < ground.depth_mm[-1]:
                yield split(ground, one.depth_mm, one.rise, one.slope, lower_stays=True)
        # A seal hides in the direct waves, where the gap and the top layer have already imitated it.
        hidden = self._problem.unexplained(fit) > 0.3 * self._problem.noise_energy
        if hidden and (not ground.layers or ground.thickness_mm[0] > 2 * SEAL_MM):
            yield split(ground, SEAL_MM, 0.1, 0.0, lower_stays=True)

    def _variations(self, ground: Ground) -> Iterator[Ground]:
        """Starts for escaping a wrong cycle or a wrong velocity."""
        for j in range(ground.layers):
            yield merged(ground, j)
        for j in range(ground.layers):
            for factor in (0.75, 1.33):
                permittivity, thickness_mm = ground.permittivity.copy(), ground.thickness_mm.copy()
                permittivity[j] *= factor
                thickness_mm[j] /= np.sqrt(factor)
                yield replace(ground, permittivity=permittivity, thickness_mm=thickness_mm)
        for guess in (5.0, 9.0, 14.0):
            yield Ground.uniform(guess, ground.gap_mm, ground.shielding)

    def _doubted(self, fit: Fit) -> Fit | None:
        """The fit without its least needed interface, if that one is not needed."""
        problem, ground = self._problem, fit.ground
        if not ground.layers:
            return None
        # A thin buried layer can imitate any error in the wavelet. A seal cannot: it lies in every path.
        thinnest_mm = np.full(ground.layers, THINNEST_MM)
        thinnest_mm[1:] += THINNEST_MM_PER_ERROR * np.sqrt(min(problem.misfit(fit), 0.04))
        if (ground.thickness_mm < thinnest_mm).any():
            thin = int(np.argmin(ground.thickness_mm / thinnest_mm))
            rivals = [problem.solve(merged(ground, j), steps=6) for j in {max(thin - 1, 0), thin}]
            return min(rivals, key=lambda rival: rival.energy)
        left = self._left_around(fit)
        rivals = [problem.solve(merged(ground, j), steps=4, enough=0.2) for j in range(ground.layers)]
        needed = np.maximum(SIGNIFICANT * problem.noise_variance, LOCAL_RATIO * left)
        support = np.array([rival.energy - fit.energy for rival in rivals]) / needed
        weakest = int(support.argmin())
        return rivals[weakest] if support[weakest] < 1 or ground.layers > self._max_layers else None

    def _left_around(self, fit: Fit) -> np.ndarray:
        """For each interface, the energy beyond noise that stays unexplained where its reflection lies."""
        problem, band = self._problem, self._band
        deeper = fit.jacobian[layout(fit.ground.layers).thickness].copy()
        deeper[:-1] -= fit.jacobian[layout(fit.ground.layers).thickness][1:]
        presence = np.abs(band.analytic(deeper)) ** 2
        presence = np.minimum(8 * presence / (presence.max(axis=2, keepdims=True) + 1e-30), 1)
        left = np.abs(band.analytic(fit.residual)) ** 2
        around = (presence * left).sum(axis=(1, 2)) / band.fine_samples
        return np.maximum(around - problem.noise_energy * presence.mean(axis=(1, 2)), 0)


def shaky(problem: Problem, fit: Fit) -> bool:
    """Whether some interface has faded or some layer has thinned, so that `prune` is worth its cost."""
    ground, own = fit.ground, layout(fit.ground.layers).permittivity
    if min(ground.thickness_mm.tolist(), default=THINNEST_MM) < THINNEST_MM:
        return True
    if not (faint := contrast(ground) < FAINT).any():
        return False
    covariance = problem.covariance(fit)[own, own]
    rise_variance = covariance.diagonal()[1:] + covariance.diagonal()[:-1] - 2 * covariance.diagonal(1)
    return bool((faint & (np.diff(np.log(ground.permittivity)) ** 2 < 9 * rise_variance)).any())
