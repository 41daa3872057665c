"""Africano (2015, section 4.3): a plane wave fitted over a band of frequencies by differential evolution."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from processing.settings import Range, SingleChannelSettings
from processing.single_channel import plane
from processing.single_channel.amplitude import Picker
from processing.single_channel.fit import PERMITTIVITY, Fit, Prior, Problem, usual_prior
from processing.single_channel.models import GAP, PlaneWave, parts
from processing.single_channel.shots import Horn
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.ground import USUAL_LOSS_S_PER_M, Ground

WIDTH = 1.3  # ranges that are not given reach this factor either side of the amplitude method's answer
MEMBERS, GENERATIONS = 8, 130  # members for each unknown
OUTSIDE = 0.2  # the misfit added by a thickness twice its range's end

Forward = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of permittivities and thicknesses


def frequency_limit_ghz(ranges: Sequence[Range]) -> float:
    """The highest frequency at which no layer's range of thickness holds two answers (her Eq. 4.14)."""
    widths_m = [
        np.sqrt(np.mean(medium.permittivity)) * np.ptp(medium.thickness_mm) * 1e-3
        for medium in ranges
        if medium.thickness_mm
    ]
    return LIGHT_M_PER_NS / (2 * max(widths_m, default=1e-9))


def evolve(measured: np.ndarray, forward: Forward, ranges: Sequence[Range]) -> tuple[np.ndarray, np.ndarray]:
    """The permittivities and thicknesses within `ranges` that minimise her Eq. 4.15.

    A member's genes are each permittivity and each interface's travel time, which the data fix almost
    one by one. With thicknesses as genes, a faint interface is lost in the valley of a strong one below it.
    """
    least, most = np.transpose([medium.permittivity for medium in ranges])
    thin_mm, thick_mm = np.reshape([m.thickness_mm for m in ranges if m.thickness_mm], (-1, 2)).T
    low = np.concatenate([least, (thin_mm * np.sqrt(least[:-1])).cumsum()])
    high = np.concatenate([most, (thick_mm * np.sqrt(most[:-1])).cumsum()])

    def unfold(genes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        permittivity, paths_mm = genes[: len(ranges)], genes[len(ranges) :]
        return permittivity, np.diff(paths_mm, axis=0, prepend=0) / np.sqrt(permittivity[:-1])

    def residual(genes: np.ndarray) -> np.ndarray:
        """[member, real number], ending with how far each thickness lies outside its range."""
        permittivity, thickness_mm = unfold(genes.reshape(len(low), -1))
        outside = thickness_mm.T / np.clip(thickness_mm.T, thin_mm, thick_mm) - 1
        left = forward(permittivity[..., None], np.abs(thickness_mm)[..., None]) - measured
        return np.hstack([left.view(float) / np.linalg.norm(measured), OUTSIDE * outside])

    found = optimize.differential_evolution(
        lambda genes: np.linalg.norm(residual(genes), axis=-1),
        np.column_stack([low, high]),
        strategy="rand1bin",
        popsize=MEMBERS,
        maxiter=GENERATIONS,
        mutation=(0.3, 1.0),
        recombination=0.3,
        tol=0.003,
        seed=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    # She runs a thousand generations for the last digits; least squares finds them in a few steps.
    best = optimize.least_squares(
        lambda genes: residual(genes)[0], found.x, bounds=(low, high), x_scale=high - low
    )
    return unfold(best.x)


def from_reflection(
    frequency_ghz: np.ndarray, reflection: np.ndarray, ranges: Sequence[Range]
) -> tuple[np.ndarray, np.ndarray]:
    """Her own problem: a reflection coefficient at normal incidence, without loss."""
    return evolve(
        reflection, lambda media, layers_mm: plane.reflection(frequency_ghz, media, layers_mm), ranges
    )


class Evolution:
    """Along a drive. A population is bred only where the last station's answer no longer fits."""

    def __init__(
        self, horn: Horn, model: PlaneWave, max_layers: int, settings: SingleChannelSettings
    ) -> None:
        self._horn, self._model, self._settings = horn, model, settings
        self._picker = Picker(horn, min(max_layers, 4))
        self._last: Fit | None = None

    def used(self, problem: Problem) -> np.ndarray:
        """All frequencies, or the one nearest below the limit."""
        frequency_ghz = self._horn.frequency_ghz
        if not self._settings.single_frequency:
            return np.ones(len(frequency_ghz))
        wanted_ghz = min(frequency_limit_ghz(self._ranges(problem)), self._horn.centre_ghz)
        return np.eye(len(frequency_ghz))[max(int(np.searchsorted(frequency_ghz, wanted_ghz)) - 1, 0)]

    def solve(self, problem: Problem) -> Fit:
        ranges, last, height_mm = self._ranges(problem), self._last, problem.height_m * 1e3
        if last is not None and last.ground.layers == len(ranges) - 1:
            start = replace(last.ground, gap_mm=height_mm)
            fit = problem.fit(start, self._prior(problem, start, ranges))
            if fit.cost < 2 * last.cost + 30:
                self._last = fit
                return fit
        permittivity, thickness_mm = evolve(
            problem.echo * problem.used,
            lambda media, layers_mm: self._model.echoes(media, layers_mm, problem.height_m) * problem.used,
            ranges,
        )
        loss = np.full(len(ranges), USUAL_LOSS_S_PER_M)
        start = Ground(thickness_mm, permittivity, loss, np.zeros(len(thickness_mm)), height_mm)
        self._last = problem.fit(start, self._prior(problem, start, ranges))
        return self._last

    def _ranges(self, problem: Problem) -> Sequence[Range]:
        if self._settings.ranges:
            return self._settings.ranges
        guess = self._picker.ground(problem.echo, problem.variance)
        layers = [(mm / WIDTH, mm * WIDTH) for mm in np.clip(guess.thickness_mm, 3, 2000).tolist()]
        return [
            Range(permittivity=(value / WIDTH, value * WIDTH), thickness_mm=layer)
            for value, layer in zip(guess.permittivity.tolist(), [*layers, None], strict=True)
        ]

    def _prior(self, problem: Problem, start: Ground, ranges: Sequence[Range]) -> Prior:
        """The ranges bound the permittivities. With one frequency they are most of what is known."""
        prior, at = usual_prior(start, problem.height_m), parts(start.layers)
        low, high = np.log(np.clip([medium.permittivity for medium in ranges], 1.01, 2 * PERMITTIVITY[1])).T
        prior.low[at.permittivity], prior.high[at.permittivity] = low, high
        thin_mm, thick_mm = np.reshape([m.thickness_mm for m in ranges if m.thickness_mm], (-1, 2)).T
        prior.low[at.path], prior.high[at.path] = (
            thin_mm * np.exp(low[:-1] / 2),
            thick_mm * np.exp(high[:-1] / 2),
        )
        if self._settings.single_frequency:
            for part in (at.permittivity, at.path):
                prior.mean[part] = (prior.low[part] + prior.high[part]) / 2
                prior.sd[part] = (prior.high[part] - prior.low[part]) / np.sqrt(12) + 1e-8
            prior.sd[GAP] = 1.0
        return prior
