"""The lane fitted as one: every channel, one wavelet, and layers that are smooth but for steps at joints.

Each strip brings the layers that its own fit found. A channel near a strip's edge sees both grounds, each by
its share of the reflection's footprint. Within a strip, the depths, the permittivities and the air gap are
sums of smooth shapes across it, which follow ruts, a wet edge and the trailer's roll.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.survey.geometry import Geometry
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.algebra import inverse, quadratic, solve_bounded
from processing.waves.channels import Channels, Linearised
from processing.waves.fit import Problem
from processing.waves.joints import footprint_m
from processing.waves.linear import Fit
from processing.waves.shapes import Shapes
from processing.waves.strips import Strip, StripModel
from processing.waves.tangent import linear_share
from processing.waves.ties import Side, ties
from processing.waves.traces import energies
from processing.waves.unknowns import STRIDE, layout, limits, optional, starts, stepped, strides

CROSSING_TRUST = 0.5  # of a channel with an antenna on each side of a joint
NEW_SHARE = 0.3  # of a station in the next one's start, since much of its shapes is clutter
STEPS = 8


@dataclass(frozen=True, eq=False)
class Section:
    """One strip's part of the answer."""

    shapes: Shapes
    values: np.ndarray  # its ground as unknowns
    sizes: np.ndarray  # how much there is of each shape
    covariance: np.ndarray  # of the values, then the sizes


@dataclass(frozen=True, eq=False)
class Lane:
    problem: Problem
    sections: list[Section | None]  # for each strip that had a fit of its own
    residual: np.ndarray  # [channel, frequency]; zero in channels that were left out
    across_m: np.ndarray  # [2, channel]: midpoints and footprints
    energy: np.ndarray  # [2, channel]: what is unexplained beyond noise, and the data's

    @property
    def misfit(self) -> float:
        return float(self.energy[0].sum() / self.energy[1].sum())

    def misfit_at(self, places_m: np.ndarray) -> np.ndarray:
        """In the channels whose reflections come from each place."""
        midpoint_m, wide_m = self.across_m
        share = np.exp(-(((places_m[:, None] - midpoint_m) / wide_m) ** 2) / 2) / wide_m
        return share @ self.energy[0] / (share @ self.energy[1] + 1e-30)


class _Point(NamedTuple):
    """One evaluation of the lane."""

    sides: dict[int, Side]
    change: np.ndarray  # from the strips' own fits
    linear: Linearised
    precision: np.ndarray  # and the rest of `Shapes.known`, for all the strips with their ties
    vectors: np.ndarray
    cost: float


class _Step(NamedTuple):
    """Newton's, from a point."""

    point: _Point
    step: np.ndarray
    energy: float  # at the point
    variance: float
    curvature: np.ndarray
    is_small: bool  # it promises next to nothing
    allowed: float  # the energy that a linear step may change in the traces,
    is_linear: bool  # and whether this one keeps within that


class LaneFit:
    def __init__(self, geometry: Geometry, strips: list[Strip], problem: Problem) -> None:
        """`problem` is any of the whole lane's."""
        self.strips = strips
        self._across_m = np.array([geometry.midpoint_m, footprint_m(geometry)])
        self._models = [StripModel(geometry, strip, problem.model) for strip in strips]
        self._trust = np.ones(geometry.channels)
        for strip in strips[1:]:
            if strip.joint_left:
                crossing = (geometry.tx_m[:, 0] - strip.left_m) * (geometry.rx_m[:, 0] - strip.left_m) < 0
                self._trust[crossing] = CROSSING_TRUST
        self._last: dict[int, np.ndarray] = {}  # how each strip's answers have differed from its own fits
        self._channels: Channels | None = None
        self._point: _Point | None = None

    def solve(self, problem: Problem, fits: list[Fit | None]) -> Lane:
        """`fits` are the strips' own."""
        sides, seen, last = self._sides(fits), np.zeros(len(self._trust)), self._channels
        for model in (self._models[n] for n in sides):
            seen[model.channels] += model.share
        channels = self._channels = Channels(problem, problem.trust * self._trust * (seen > 0.85), last)
        same_weights = last is not None and last.weight is channels.weight
        best = (same_weights and self._along_tangent(problem, channels, sides)) or self._descend(
            problem, channels, sides
        )
        point = self._point = best.point

        covariance, change = best.variance * inverse(best.curvature), point.change + best.step
        sections: list[Section | None] = [None] * len(fits)
        for n, side in point.sides.items():
            sections[n] = Section(side.shapes, *_moved(side, change), covariance[side.part, side.part])
        residual, whole = point.linear.after(best.step), power(channels.data).astype(float) + 1e-30
        spectra = problem.array.timing.spectra(residual / np.maximum(channels.weight, 1e-30))
        left = (
            np.maximum(power(residual) - channels.noise_energy / len(whole), 0) + criteria.MODEL_FLOOR * whole
        )
        return Lane(problem, sections, spectra, self._across_m, np.array([left, whole]))

    def _sides(self, fits: list[Fit | None]) -> dict[int, Side]:
        """Of the strips that have a fit. The shapes take the place of its sags."""
        sides, first = {}, 0
        for n, (model, fit) in enumerate(zip(self._models, fits, strict=True)):
            if fit is not None:
                values, count = fit.values.copy(), model.shapes.count(fit.layers)
                values[layout(fit.layers).sag] = 0
                sides[n], first = Side(model.shapes, values, slice(first, first + count)), first + count
        return sides

    def _ties(self, sides: dict[int, Side], count: int) -> np.ndarray:
        rows = [np.zeros(count)]
        for left, right in itertools.pairwise(sides):
            strip = self.strips[right]
            rows += ties(
                sides[left], sides[right], strip.left_m, count, right == left + 1 and not strip.joint_left
            )
        return np.array(rows)

    def _along_tangent(self, problem: Problem, channels: Channels, sides: dict[int, Side]) -> _Step | None:
        """One step from the last evaluation, if the strips have the same layers and the step is linear."""
        point = self._point
        if point is None or point.sides.keys() != sides.keys():
            return None
        if not all(_near(point.sides[n].values, side.values) for n, side in sides.items()):
            return None
        linear, wavelet_change = point.linear.against(channels.data)
        step = _newton(problem, channels, point._replace(linear=linear))
        holds = step.is_linear and wavelet_change < criteria.WAVELET_CHANGE * step.allowed
        return step if holds else None

    def _descend(self, problem: Problem, channels: Channels, sides: dict[int, Side]) -> _Step:
        usual = np.zeros(sides[max(sides)].part.stop)
        share = usual + 1
        for n, (_, _, part) in sides.items():
            if len(self._last.get(n, ())) == len(usual[part]):
                usual[part], share[part] = self._last[n], NEW_SHARE
        tying = self._ties(sides, len(usual))
        best = _newton(problem, channels, self._evaluate(problem, channels, sides, usual, tying))
        for _ in range(STEPS - 1):
            # New layers have no shapes to start from, and an error in their first answer would be handed on.
            if best.is_small or (best.is_linear and share.max() < 1):
                break
            point = self._evaluate(problem, channels, sides, best.point.change + best.step, tying)
            trial = _newton(problem, channels, point)
            worse = trial.energy - best.energy > trial.variance * (best.point.cost - point.cost)
            best = best._replace(step=best.step / 3) if worse else trial
        mean = usual + share * (best.point.change + best.step - usual)
        self._last = {n: mean[side.part] for n, side in sides.items()}
        return best

    def _evaluate(
        self,
        problem: Problem,
        channels: Channels,
        sides: dict[int, Side],
        change: np.ndarray,
        tying: np.ndarray,
    ) -> _Point:
        states = [_moved(side, change) for side in sides.values()]
        parts = [side.part for side in sides.values()]
        linear = channels.linearised([self._models[n] for n in sides], states, parts)
        precision, vectors, cost = tying.T @ tying, np.empty((5, len(change))), 0.0
        for (shapes, _, part), state in zip(sides.values(), states, strict=True):
            own_precision, vectors[:, part], own_cost = shapes.known(problem.prior, *state)
            precision[part, part] += own_precision
            cost += own_cost
        apart = tying @ vectors[0]
        vectors[1] -= apart @ tying
        return _Point(sides, change, linear, precision, vectors, cost + apart @ apart)


def _newton(problem: Problem, channels: Channels, point: _Point) -> _Step:
    linear, (values, pull, low, high, stride) = point.linear, point.vectors
    energy = energies(linear.residual, 0)[0]
    unexplained = max(energy - channels.noise_energy, 0) + criteria.MODEL_FLOOR * problem.energy
    variance = problem.noise_variance + unexplained / channels.numbers
    curvature, downhill = linear.normal + variance * point.precision, linear.downhill + variance * pull
    curvature.flat[:: len(pull) + 1] *= 1 + 1e-6  # float32's rounding
    step = solve_bounded(curvature, downhill, values, low, high)
    step /= max(1.0, reach := strides(step, stride))
    is_small = step @ (2 * downhill - curvature @ step) < max(
        criteria.ROUGH * unexplained, 4 * problem.noise_variance
    )
    moves = quadratic(linear.normal, step)
    allowed = (
        linear_share((unexplained + moves - 2 * step @ linear.downhill) / problem.energy) * problem.energy
    )
    return _Step(point, step, energy, variance, curvature, is_small, allowed, reach < 1 and moves < allowed)


def _near(values: np.ndarray, other: np.ndarray) -> bool:
    """The same unknowns, within a stride."""
    same = len(values) == len(other) and np.array_equal(
        *(each[optional(starts(values)[0])] == 0 for each in (values, other))
    )
    return same and strides(values - other, limits(values)[STRIDE]) < 1


def _moved(side: Side, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A strip's values and sizes."""
    own, count = change[side.part], len(side.values)
    return stepped(side.values, own[:count]), own[count:]
