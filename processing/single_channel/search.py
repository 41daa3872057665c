"""How many layers an echo holds, and whether any is a void: add what the residual asks for, then prune."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from processing.single_channel import pulses
from processing.single_channel.amplitude import Picker
from processing.single_channel.fit import PERMITTIVITY, VOID_MM, Fit, Problem
from processing.single_channel.models import AIR, WATER, path_mm, voids
from processing.single_channel.shots import Horn
from processing.survey.ground import Ground
from processing.waves.edits import contrast, merged
from processing.waves.rows import NS_PER_MM

PRICE = 30.0  # variances that one more interface must explain,
FAINTEST = 0.004  # and at least an echo this share of the plate's
KNOWN = 0.35  # of that, for one that the last station had
VOID_PRICE = 0.9  # of that: a void has one unknown fewer than a layer
THIN_MM = 40.0
SEAL_PERIODS = 0.35  # where a seal's bottom is tried
SEARCH_LOSS_S_PER_M = 0.015
AFRESH_EVERY = 16  # stations


class Search:
    """Follows a road from station to station. Searches are rationed by their gain, never by a clock."""

    def __init__(self, horn: Horn, max_layers: int) -> None:
        self._horn, self._max_layers = horn, max_layers
        self._after_ns = np.arange(0.15 * horn.period_ns, horn.span_ns - horn.period_ns, horn.period_ns / 16)
        self._steps = np.ascontiguousarray(horn.delay(self._after_ns) * horn.pulse)
        self._films = self._steps * (1j * horn.frequency_ghz / horn.centre_ghz)  # a thin gap differentiates
        self._picker = Picker(horn, max_layers)
        self._last: Ground | None = None
        self._excess = self._refused = 0.0
        self._followed = 0

    def solve(self, problem: Problem) -> Fit:
        height_mm, fits = problem.height_m * 1e3, []
        if self._last is not None:
            fit = problem.fit(replace(self._last, gap_mm=height_mm))
            fits.append(self._prune(problem, self._grow(problem, fit, 2 * self._refused), KNOWN))
        self._followed += 1
        if (
            not fits
            or self._followed % AFRESH_EVERY == 0
            or self._beyond_noise(problem, fits[0])
            > 2 * self._excess + self._price(problem) * problem.variance
        ):
            fits += self._afresh(problem)
        best = min(fits, key=lambda fit: self._total(problem, fit))
        self._last, self._excess = best.ground, self._beyond_noise(problem, best)
        self._refused = float(self._wanted(problem, best, self._steps)[0].max())
        return best

    def _afresh(self, problem: Problem) -> list[Fit]:
        """From a bare half-space and from the amplitude method's answer.

        Loss is capped at first: high loss imitates a thin seal, and would hide all that lies below.
        """
        capped, height_mm = replace(problem, most_loss_s_per_m=SEARCH_LOSS_S_PER_M), problem.height_m * 1e3
        picked = self._picker.ground(problem.echo, problem.variance)
        fits = []
        for start in [Ground.uniform(6.0, 0.0)] + [picked] * (picked.layers > 0):
            fit = self._grow(capped, capped.fit(replace(start, gap_mm=height_mm)), 0.0)
            fit = problem.fit(self._prune(capped, fit).ground)
            fits.append(self._prune(problem, self._grow(problem, fit, 0.0)))
        return fits

    def _price(self, problem: Problem) -> float:
        return max(PRICE, FAINTEST**2 * self._horn.energy / problem.variance)

    def _total(self, problem: Problem, fit: Fit) -> float:
        return fit.cost + self._price(problem) * _count(fit.ground)

    def _beyond_noise(self, problem: Problem, fit: Fit) -> float:
        return float(self._horn.beyond_noise(fit.residual, problem.variance))

    def _wanted(self, problem: Problem, fit: Fit, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each time: the variances that one more such echo would explain, and its size.

        Only the part of an echo counts that the present unknowns cannot imitate.
        """
        real = shapes.view(float)
        shared = real @ fit.jacobian.T
        own = np.vecdot(real, real)
        new = own - np.vecdot(shared @ fit.covariance(problem.variance), shared) / problem.variance
        match = real @ fit.residual.view(float)
        size = match / np.maximum(new, 0.01 * own)
        return size * match / problem.variance, match / own

    def _grow(self, problem: Problem, fit: Fit, least: float) -> Fit:
        for _ in range(self._max_layers + 2):
            trials = [problem.fit(start) for start in self._additions(problem, fit, least)]
            best = min([fit, *trials], key=lambda trial: self._total(problem, trial))
            if best is fit:
                break
            fit = best
        return fit

    def _additions(self, problem: Problem, fit: Fit, least: float) -> Iterator[Ground]:
        ground = fit.ground
        (gain, size), (film_gain, film_size) = (
            self._wanted(problem, fit, shapes) for shapes in (self._steps, self._films)
        )
        least = max(least, self._price(problem) / 2)
        if max(gain.max(), film_gain.max()) < least or ground.layers >= self._max_layers:
            return
        tops = pulses.peaks(np.pad(gain, 1)) - 1
        for at in tops[np.argsort(-gain[tops], kind="stable")[:3]].tolist():
            if gain[at] > gain.max() / 2:
                yield _with_step(ground, self._after_ns[at], size[at])
        # A void on an interface passes for a shift of it, so the residual shows only what is left over.
        after_ns, void = path_mm(ground).cumsum() * NS_PER_MM, voids(ground)
        if self._after_ns[gain.argmax()] < self._horn.period_ns < after_ns.min(initial=np.inf):
            for sealed in (0.05, -0.05):  # likewise a seal, which passes for a lower surface
                yield _with_step(ground, SEAL_PERIODS * self._horn.period_ns, sealed)
        near = np.abs(after_ns - self._after_ns[gain.argmax()]) < self._horn.period_ns
        for j in np.flatnonzero(near & ~void[:-1] & ~void[1:]).tolist():
            yield from _with_voids(ground, j)
        at = int(film_gain.argmax())
        if film_gain[at] > gain.max() and ground.layers + 1 < self._max_layers:
            parted = _with_step(ground, self._after_ns[at], 0.0)
            j = int(np.searchsorted(after_ns, self._after_ns[at]))
            if not voids(parted)[j : j + 2].any():
                yield list(_with_voids(parted, j))[int(film_size[at] > 0)]

    def _prune(self, problem: Problem, fit: Fit, discount: float = 1.0) -> Fit:
        """Take the simpler ground wherever the richer one is not clearly better."""
        for _ in range(2 * self._max_layers):
            after_ns, best, best_loss = path_mm(fit.ground).cumsum() * NS_PER_MM, None, 0.0
            left = np.abs(self._steps.conj() @ fit.residual) ** 2 / (self._horn.energy * problem.variance)
            for j, start in _simplifications(
                fit.ground, np.sqrt(10 * left.max() * problem.variance / self._horn.energy)
            ):
                # Where the model is poor, an interface must explain twice what is left around it.
                around = left[np.abs(self._after_ns - after_ns[j]) < 1.5 * self._horn.period_ns]
                price = max(discount * self._price(problem), 2 * around.max(initial=0))
                if fit.ground.thickness_mm[j] < THIN_MM:  # a void or a film imitates any error in the pulse
                    price = max(price, 2 * self._beyond_noise(problem, fit) / problem.variance)
                trial = problem.fit(start)
                loss = trial.cost - fit.cost - price * (_count(fit.ground) - _count(trial.ground))
                if loss < best_loss:
                    best, best_loss = trial, loss
            if best is None:
                break
            fit = best
        return fit


def _count(ground: Ground) -> float:
    return ground.layers - (1 - VOID_PRICE) * int(voids(ground).sum())


def _with_step(ground: Ground, after_ns: float, size: float) -> Ground:
    """One more interface, whose echo is this share of the plate's. The others keep their times and sizes."""
    bottom_mm, new_mm = path_mm(ground).cumsum(), after_ns / NS_PER_MM
    j = int(np.searchsorted(bottom_mm, new_mm))
    permittivity = np.insert(ground.permittivity, j, ground.permittivity[j])
    void = (permittivity == AIR) | (permittivity == WATER)
    void[j + 1] = False
    rise = np.exp(4 * np.clip(size / 0.75, -0.4, 0.4))  # about three quarters gets through the layers above
    permittivity[j + 1 :] = np.where(void, permittivity, np.clip(permittivity * rise, *PERMITTIVITY))[j + 1 :]
    return Ground(
        np.diff(np.insert(bottom_mm, j, new_mm), prepend=0) / np.sqrt(permittivity[:-1]),
        permittivity,
        np.insert(ground.conductivity_s_per_m, j, ground.conductivity_s_per_m[j]),
        np.zeros(ground.layers + 1),
        ground.gap_mm,
    )


def _with_voids(ground: Ground, j: int) -> Iterator[Ground]:
    """A thin gap under layer j: of air, then of water."""
    for filling, gap_mm in ((AIR, 3.0), (WATER, VOID_MM[0])):
        yield replace(
            ground,
            thickness_mm=np.insert(ground.thickness_mm, j + 1, gap_mm),
            permittivity=np.insert(ground.permittivity, j + 1, filling),
            conductivity_s_per_m=np.insert(ground.conductivity_s_per_m, j + 1, 0.0),
            slope=np.zeros(ground.layers + 1),
        )


def _without_layer(ground: Ground, j: int) -> Ground:
    """The layer above takes over half of its travel time, and the medium below the rest."""
    thickness_mm, half_mm = ground.thickness_mm.copy(), path_mm(ground)[j] / 2
    for beside in (j - 1, j + 1):
        if 0 <= beside < ground.layers:
            thickness_mm[beside] += half_mm / np.sqrt(ground.permittivity[beside]) * (1 if j else 2)
    rest = (thickness_mm, ground.permittivity, ground.conductivity_s_per_m, ground.slope)
    thickness_mm, permittivity, conductivity, slope = (np.delete(values, j) for values in rest)
    return Ground(thickness_mm, permittivity, conductivity, slope, ground.gap_mm)


def _simplifications(ground: Ground, doubtful: float) -> Iterator[tuple[int, Ground]]:
    """Simpler grounds worth a trial, each with the interface that it loses."""
    void, weak = voids(ground), contrast(ground) < 0.04 + doubtful
    for j in range(ground.layers):
        thin = void[j] or ground.thickness_mm[j] < THIN_MM
        if thin and not (j == 0 and void[1]):
            simpler = _without_layer(ground, j)
            yield j, simpler
            if j and not void[j - 1] and not void[j + 1]:
                for start in _with_voids(simpler, j - 1):
                    if start.permittivity[j] != ground.permittivity[j]:
                        yield j, start
        if weak[j] and not void[j : j + 2].any():
            yield j, merged(ground, j)
