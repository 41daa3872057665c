"""Where one more interface would best explain what a fit leaves: a migration of its residual."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.arrays import Complex2, Complex3, Doubles2, Ints1, Ints2
from processing.compiled import dot, kernel
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.fit import Problem
from processing.waves.linear import Fit

STEP_PERIODS = 0.14  # two-way time between trial depths
REACH_STEP_PERIODS = 1.0  # the same, where only their strength is wanted
TILTS = np.arange(-8, 9) * 0.25  # two-way periods per metre across
WORK = 10  # what one migration costs, as the model counts it
NEAREST_MM = 15.0  # to an interface already there


@dataclass(frozen=True, slots=True)
class Candidate:
    depth_mm: float
    rise: float  # in ln(permittivity), downwards
    slope: float
    gain: float  # the energy it would explain


@dataclass(frozen=True, slots=True)
class Migration:
    candidates: list[Candidate]  # best first
    reach_mm: float


class _Trials(NamedTuple):
    """The echo of a unit rise in ln(permittivity) at each of some depths."""

    depth_mm: np.ndarray
    mm_per_ns: np.ndarray  # of two-way time
    echoes: np.ndarray  # [depth, spread, frequency]
    trust: np.ndarray  # [depth, spread]
    strength: np.ndarray  # each one's energy in the weighted traces


def _trials(problem: Problem, fit: Fit, centre_ghz: float, last_ns: float, step_periods: float) -> _Trials:
    ground, model = fit.ground, problem.model
    mm_per_ns = 500 * LIGHT_M_PER_NS / np.sqrt(ground.permittivity)
    layer_ns = ground.thickness_mm / mm_per_ns[:-1]
    layer_ns = np.append(layer_ns, max(last_ns - layer_ns.sum(), 0.0))
    steps = np.maximum(np.rint(layer_ns * centre_ghz / step_periods), 1).astype(int)
    step_mm = layer_ns * mm_per_ns / steps
    medium = np.repeat(np.arange(len(steps)), steps)
    depth_mm = step_mm[medium].cumsum() - step_mm[medium] / 2
    echoes = model.field.step_responses(ground, steps, step_mm)
    model.work += WORK * STEP_PERIODS / step_periods

    # A first-order echo is wrong at grazing angles, so each depth listens only to offsets it can trust.
    offset_mm = 1e3 * model.offset_m
    below_mm = depth_mm + (2 * ground.gap_mm if problem.station.surface else 0)  # air steepens the rays
    trust = 1 / (1 + np.square(offset_mm / (2.5 * below_mm[:, None] + offset_mm[0])) ** 2)
    traces = problem.array.timing.traces(echoes, problem.weight, fit.wavelet[None])
    return _Trials(depth_mm, mm_per_ns[medium], echoes, trust, power(traces) * trust @ problem.modes.channels)


def reach_mm(problem: Problem, fit: Fit, centre_ghz: float, last_ns: float) -> float:
    """A migration's, for less work."""
    return _reach_mm(problem, _trials(problem, fit, centre_ghz, last_ns, REACH_STEP_PERIODS))


def _reach_mm(problem: Problem, trials: _Trials) -> float:
    """Below this even a clear interface would not pass the test against noise."""
    least = criteria.SIGNIFICANT * problem.noise_variance / (4 * criteria.CLEAR) ** 2
    if not len(loud := np.flatnonzero(trials.strength > least)):
        return 0.0
    last = slice(loud[-1], loud[-1] + 2)  # between these two it fades exponentially
    return float(np.interp(0, -np.log(trials.strength[last] / least + 1e-30), trials.depth_mm[last]))


def migrate(problem: Problem, fit: Fit, centre_ghz: float, last_ns: float) -> Migration:
    """Down to a two-way time of `last_ns`."""
    ground, model = fit.ground, problem.model
    trials = _trials(problem, fit, centre_ghz, last_ns, STEP_PERIODS)
    depth_mm, mm_per_ns, echoes, trust, strength = trials
    heard = problem.by_channel(fit.residual) * fit.wavelet.conj()
    shift = np.rint(np.outer(TILTS, model.across_m) / STEP_PERIODS).astype(int)
    stacks = _stacked(heard, echoes, model.field.spread_of, trust, shift)
    tilt = (np.abs(stacks) * (1 - 0.03 * np.abs(TILTS))[:, None]).argmax(axis=0)
    rise = stacks[tilt, np.arange(len(tilt))] / (strength + 1e-30)
    gain = rise**2 * strength

    clear = np.abs(depth_mm[:, None] - np.append(0, ground.depth_mm)).min(axis=1) > NEAREST_MM
    peaks = np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]) & clear[1:-1]) + 1
    slope = TILTS[tilt] / centre_ghz * mm_per_ns * 1e-3
    best = [
        Candidate(float(depth_mm[i]), float(np.clip(rise[i], -1, 1)), float(slope[i]), float(gain[i]))
        for i in peaks[np.argsort(-gain[peaks])][:8]
    ]
    return Migration(best, _reach_mm(problem, trials))


@kernel
def _stacked(
    heard: Complex2, echoes: Complex3, spread_of: Ints1, trust: Doubles2, shift: Ints2
) -> np.ndarray:
    """[tilt, depth]: each channel's match with each depth's echo, stacked across the lane along each tilt.
    `shift` [tilt, channel] is in whole steps of depth."""
    depths, traces, parts = len(echoes), heard.view(np.float32), echoes.view(np.float32)
    stacks, match = np.zeros((len(shift), depths), np.float32), np.empty(depths, np.float32)
    for c in range(len(heard)):
        for depth in range(depths):
            match[depth] = dot(traces[c], parts[depth, spread_of[c]]) * trust[depth, spread_of[c]]
        for tilt in range(len(shift)):
            first = max(-shift[tilt, c], 0)
            target, source = stacks[tilt, first:], match[first + shift[tilt, c] :]
            for i in range(min(len(target), len(source))):
                target[i] += source[i]
    return stacks
