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
from processing.waves.unknowns import layout, stepped, strides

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
    """One evaluation of the lane, and Newton's step from it."""

    change: np.ndarray  # from the strips' own fits
    linear: Linearised
    energy: float
    cost: float  # of the priors and the ties
    variance: float
    curvature: np.ndarray
    step: np.ndarray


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

    def solve(self, problem: Problem, fits: list[Fit | None]) -> Lane:
        """`fits` are the strips' own."""
        sides = self._sides(fits)
        usual = np.zeros(sides[max(sides)].part.stop)
        share = usual + 1
        for n, (_, _, part) in sides.items():
            if len(self._last.get(n, ())) == len(usual[part]):
                usual[part], share[part] = self._last[n], NEW_SHARE
        seen = np.zeros(len(self._trust))
        for model in (self._models[n] for n in sides):
            seen[model.channels] += model.share
        channels = self._channels = Channels(
            problem, problem.trust * self._trust * (seen > 0.85), self._channels
        )
        # New layers have no shapes to start from, and an error in their first answer would be handed on.
        best = self._descend(problem, channels, sides, usual, may_be_linear=bool(share.max() < 1))

        covariance, change = best.variance * inverse(best.curvature), best.change + best.step
        sections: list[Section | None] = [None] * len(fits)
        for n, side in sides.items():
            sections[n] = Section(side.shapes, *_moved(side, change), covariance[side.part, side.part])
        self._last = {n: (usual + share * (change - usual))[side.part] for n, side in sides.items()}
        residual, whole = best.linear.after(best.step), power(channels.data).astype(float) + 1e-30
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

    def _descend(
        self,
        problem: Problem,
        channels: Channels,
        sides: dict[int, Side],
        change: np.ndarray,
        may_be_linear: bool,
    ) -> _Point:
        models, parts = [self._models[n] for n in sides], [side.part for side in sides.values()]
        tying, best = self._ties(sides, len(change)), None
        for _ in range(STEPS):
            change = change if best is None else best.change + best.step
            states = [_moved(side, change) for side in sides.values()]
            linear = channels.linearised(models, states, parts)
            energy = energies(linear.residual, 0)[0]
            unexplained = max(energy - channels.noise_energy, 0) + criteria.MODEL_FLOOR * problem.energy
            variance = problem.noise_variance + unexplained / channels.numbers
            precision, (values, pull, low, high, stride), cost = _known(problem, sides, states, tying)
            if best is not None and energy + variance * cost > best.energy + variance * best.cost:
                best = best._replace(step=best.step / 3)
                continue
            curvature, downhill = linear.normal + variance * precision, linear.downhill + variance * pull
            curvature.flat[:: len(pull) + 1] *= 1 + 1e-6  # float32's rounding
            step = solve_bounded(curvature, downhill, values, low, high)
            step /= max(1.0, reach := strides(step, stride))
            best = _Point(change, linear, energy, cost, variance, curvature, step)
            promise = step @ (2 * downhill - curvature @ step)
            moves = quadratic(linear.normal, step)  # the energy of what it changes in the traces
            left = unexplained + moves - 2 * step @ linear.downhill
            if promise < max(criteria.ROUGH * unexplained, 4 * problem.noise_variance) or (
                may_be_linear and reach < 1 and moves < linear_share(left / problem.energy) * problem.energy
            ):
                break
        assert best is not None
        return best


def _known(
    problem: Problem, sides: dict[int, Side], states: list[tuple[np.ndarray, np.ndarray]], tying: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """`Shapes.known` for all the strips, with their ties."""
    precision, vectors, cost = tying.T @ tying, np.empty((5, tying.shape[1])), 0.0
    for (shapes, _, part), state in zip(sides.values(), states, strict=True):
        own_precision, vectors[:, part], own_cost = shapes.known(problem.prior, *state)
        precision[part, part] += own_precision
        cost += own_cost
    apart = tying @ vectors[0]
    vectors[1] -= apart @ tying
    return precision, vectors, cost + apart @ apart


def _moved(side: Side, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A strip's values and sizes."""
    own, count = change[side.part], len(side.values)
    return stepped(side.values, own[:count]), own[count:]
