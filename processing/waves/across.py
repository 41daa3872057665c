"""The lane fitted as one: every channel, one wavelet, and layers that are smooth but for steps at joints.

Each strip brings the layers that its own fit found. A channel near a strip's edge sees both grounds, each by
its share of the reflection's footprint. Within a strip, the depths, the permittivities and the air gap are
sums of smooth shapes across it, which follow ruts, a wet edge and the trailer's roll.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.algebra import inverse, quadratic, solve_bounded
from processing.waves.channels import Channels
from processing.waves.fit import Problem
from processing.waves.joints import footprint_m
from processing.waves.linear import Fit
from processing.waves.strips import Strip, StripModel
from processing.waves.tangent import linear_share
from processing.waves.traces import energies
from processing.waves.unknowns import GAP, USUAL_SD, layout, limits, moved, strides, vector

# How far two strips may differ where they meet, as deviations.
ANTENNAS_APART = 0.01  # share of what is expected of them before any data
GAP_APART_MM, SURFACE_APART_MM, SURFACE_APART_SHARE = 2.0, 3.0, 0.1
DEPTH_APART_MM, PERMITTIVITY_APART_SHARE = 1.5, 0.02  # with no joint, for the same interface and layer
SAME_MM, SAME_SHARE = 25.0, 0.25  # they are the same if their own fits were this near
CROSSING_TRUST = 0.5  # of a channel with an antenna on each side of a joint
NEW_SHARE = 0.3  # of a station in the next one's start, since much of its shapes is clutter
STEPS = 8


@dataclass(frozen=True, eq=False)
class Section:
    """One strip's part of the answer."""

    model: StripModel
    ground: Ground
    shapes: np.ndarray  # how much there is of each
    covariance: np.ndarray  # of the ground's unknowns, then the shapes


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

    def solve(self, problem: Problem, fits: list[Fit | None]) -> Lane:
        """`fits` are the strips' own."""
        fitted = [n for n, fit in enumerate(fits) if fit is not None]
        models = [self._models[n] for n in fitted]
        own = [replace(fit.ground, sag_mm=np.empty(0)) for fit in fits if fit is not None]
        edges = np.cumsum(
            [0, *(model.count(ground.layers) for model, ground in zip(models, own, strict=True))]
        )
        parts = list(map(slice, edges, edges[1:]))
        change, share = np.zeros(edges[-1]), np.ones(edges[-1])
        for n, part in zip(fitted, parts, strict=True):
            if len(self._last.get(n, ())) == len(change[part]):
                change[part], share[part] = self._last[n], NEW_SHARE
        # New layers have no shapes to start from, and an error in their first answer would be handed on.
        usual, may_be_linear = change, share.max() < 1
        ties = self._ties(fitted, own, parts)
        tied = ties.T @ ties

        seen = np.zeros(len(self._trust))
        for model in models:
            seen[model.channels] += model.share
        trust = problem.trust * self._trust * (seen > 0.85)
        channels = Channels(problem, trust)
        noise_energy = problem.noise_energy * np.count_nonzero(trust) / problem.modes.judged
        numbers = criteria.INDEPENDENT_PER_CHANNEL * max(int(np.count_nonzero(trust)), 1)

        best, step, whole = None, 0 * change, power(channels.data).astype(float) + 1e-30
        for _ in range(STEPS):
            states = [_moved(ground, (change + step)[part]) for ground, part in zip(own, parts, strict=True)]
            linear = channels.linearised(models, states, parts)
            energy = energies(linear.residual, 0)[0]
            unexplained = max(energy - noise_energy, 0) + criteria.MODEL_FLOOR * problem.energy
            variance = problem.noise_variance + unexplained / numbers
            known = [model.known(problem, *state) for model, state in zip(models, states, strict=True)]
            values, pull, low, high, stride = np.hstack([vectors for _, vectors, _ in known])
            apart = ties @ values
            cost = sum(cost for _, _, cost in known) + apart @ apart
            if best is not None and energy + variance * cost > best[0] + variance * best[1]:
                step = step / 3
                continue
            precision = tied.copy()
            for (own_precision, _, _), part in zip(known, parts, strict=True):
                precision[part, part] += own_precision
            curvature = linear.normal + variance * precision
            downhill = linear.downhill + variance * (pull - apart @ ties)
            curvature.flat[:: len(pull) + 1] *= 1 + 1e-6  # float32's rounding
            best, change = (energy, cost, linear, curvature, variance), change + step
            step = solve_bounded(curvature, downhill, values, low, high)
            reach = strides(step, stride)
            step /= max(1.0, reach)
            promise = step @ (2 * downhill - curvature @ step)
            moves = quadratic(linear.normal, step)  # the energy of what it changes in the traces
            left = unexplained + moves - 2 * step @ linear.downhill
            if promise < max(criteria.ROUGH * unexplained, 4 * problem.noise_variance) or (
                may_be_linear and reach < 1 and moves < linear_share(left / problem.energy) * problem.energy
            ):
                break

        assert best is not None
        *_, linear, curvature, variance = best
        covariance, change, residual = variance * inverse(curvature), change + step, linear.after(step)
        sections: list[Section | None] = [None] * len(fits)
        for n, ground, part in zip(fitted, own, parts, strict=True):
            sections[n] = Section(self._models[n], *_moved(ground, change[part]), covariance[part, part])
        self._last = {
            n: usual[part] + share[part] * (change - usual)[part]
            for n, part in zip(fitted, parts, strict=True)
        }
        spectra = problem.array.timing.spectra(residual / np.maximum(channels.weight, 1e-30))
        left = np.maximum(power(residual) - noise_energy / len(trust), 0) + criteria.MODEL_FLOOR * whole
        return Lane(problem, sections, spectra, self._across_m, np.array([left, whole]))

    def _ties(self, fitted: list[int], grounds: list[Ground], parts: list[slice]) -> np.ndarray:
        """Rows that read how far neighbouring strips differ where they meet, in deviations."""
        rows = [np.zeros(parts[-1].stop)]
        for sides in itertools.pairwise(zip(fitted, grounds, parts, strict=True)):
            strip, readings, own = self.strips[sides[1][0]], [], []
            for n, ground, part in sides:
                at, model = layout(ground.layers), self._models[n]
                reading = np.zeros((at.size, parts[-1].stop))
                reading[:, part] = model.reading(ground, np.array([strip.left_m]))[0]
                readings.append((reading, reading[at.thickness].cumsum(axis=0), reading[at.permittivity]))
                own.append(ground.depth_mm + 1e3 * (strip.left_m - model.centre_m) * ground.slope)
            (left, left_mm, left_ln), (right, right_mm, right_ln) = readings
            usual_sd = limits(vector(grounds[0]))[USUAL_SD, :GAP, None]
            rows += [*((left[:GAP] - right[:GAP]) / (ANTENNAS_APART * usual_sd))]
            rows.append((left[GAP] - right[GAP]) / GAP_APART_MM)
            rows.append((left_mm[0] - right_mm[0]) / SURFACE_APART_MM)
            rows.append((left_ln[0] - right_ln[0]) / SURFACE_APART_SHARE)
            if strip.joint_left or sides[1][0] > sides[0][0] + 1:
                continue
            ratio = sides[0][1].permittivity[:, None] / sides[1][1].permittivity
            near = np.abs(own[0][:, None] - own[1]) < SAME_MM
            near[0, :], near[:, 0], near[0, 0] = False, False, True
            for i, j in np.argwhere(near).tolist():
                if i:
                    rows.append((left_mm[i] - right_mm[j]) / DEPTH_APART_MM)
                # The medium under this interface, if it also ends alike on both sides.
                below = near[i + 1 : i + 2, j + 1 : j + 2]
                ends = below.all() if below.size else (i + 1, j + 1) == near.shape
                if ends and abs(np.log(ratio[i + 1, j + 1])) < SAME_SHARE:
                    rows.append((left_ln[i + 1] - right_ln[j + 1]) / PERMITTIVITY_APART_SHARE)
        return np.array(rows)


def _moved(ground: Ground, change: np.ndarray) -> tuple[Ground, np.ndarray]:
    count = layout(ground.layers).size
    return moved(ground, change[:count]), change[count:]
