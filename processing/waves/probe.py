"""Where one more interface would best explain what a fit leaves: a migration of its residual."""

from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import LIGHT_M_PER_NS
from processing.traces.stations import power
from processing.waves import criteria
from processing.waves.fit import Fit, Problem

STEP_PERIODS = 0.14  # two-way time between trial depths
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
    reach_mm: float  # below this even a clear interface would not pass the test against noise


def migrate(problem: Problem, fit: Fit, centre_ghz: float, last_ns: float) -> Migration:
    """Down to a two-way time of `last_ns`."""
    ground, model = fit.ground, problem.model
    mm_per_ns = 500 * LIGHT_M_PER_NS / np.sqrt(ground.permittivity)
    layer_ns = ground.thickness_mm / mm_per_ns[:-1]
    layer_ns = np.append(layer_ns, max(last_ns - layer_ns.sum(), 0.0))
    steps = np.maximum(np.rint(layer_ns * centre_ghz / STEP_PERIODS), 1).astype(int)
    step_mm = layer_ns * mm_per_ns / steps
    medium = np.repeat(np.arange(len(steps)), steps)
    depth_mm = step_mm[medium].cumsum() - step_mm[medium] / 2
    echoes = model.field.step_responses(ground, steps, step_mm)  # [depth, spread, frequency]
    model.work += WORK
    echoes *= fit.wavelet.astype(np.complex64)

    # A first-order echo is wrong at grazing angles, so each depth listens only to offsets it can trust.
    spread_of, offset_mm = model.field.spread_of, 1e3 * model.offset_m
    below_mm = depth_mm + (2 * ground.gap_mm if problem.station.surface else 0)  # air steepens the rays
    trust = 1 / (1 + (offset_mm / (2.5 * below_mm[:, None] + offset_mm[0])) ** 4)  # [depth, spread]
    strength = power(problem.weigh(echoes)) * trust @ problem.modes.channels
    weighted = problem.by_channel(fit.residual)
    match = np.empty((len(spread_of), len(depth_mm)), np.complex64)
    for spread in range(len(offset_mm)):
        own = spread_of == spread
        match[own] = weighted[own] @ echoes[:, spread].conj().T * trust[:, spread]

    # Stack across the lane along each tilt, in whole steps of depth.
    shift = np.rint(np.outer(TILTS, model.across_m) / STEP_PERIODS).astype(int)
    reach = int(np.abs(shift).max())
    padded = np.pad(match.real, ((0, 0), (reach, reach)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, len(depth_mm), axis=1)
    stacks = windows[np.arange(len(spread_of)), shift + reach].sum(axis=1)
    tilt = (np.abs(stacks) * (1 - 0.03 * np.abs(TILTS))[:, None]).argmax(axis=0)
    rise = stacks[tilt, np.arange(len(tilt))] / (strength + 1e-30)
    gain = rise**2 * strength

    clear = np.abs(depth_mm[:, None] - np.append(0, ground.depth_mm)).min(axis=1) > NEAREST_MM
    peaks = np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]) & clear[1:-1]) + 1
    slope = TILTS[tilt] / centre_ghz * mm_per_ns[medium] * 1e-3
    best = [
        Candidate(float(depth_mm[i]), float(np.clip(rise[i], -1, 1)), float(slope[i]), float(gain[i]))
        for i in peaks[np.argsort(-gain[peaks])][:8]
    ]
    heard = (4 * criteria.CLEAR) ** 2 * strength > criteria.SIGNIFICANT * problem.noise_variance
    return Migration(best, float(depth_mm[heard].max(initial=0)))
