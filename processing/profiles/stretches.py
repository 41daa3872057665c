"""Stretches where moisture stands out: from the layer's usual level, or from an earlier drive."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from processing.profiles.patches import patches
from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, runs

WET_POINTS = 2.0
MIN_LENGTH_M = 2.0
USUAL_WITHIN_M = 1000.0
_BRIDGE_M = 1.0


@dataclass(frozen=True)
class Stretch:
    layer: int
    place: int  # of its peak
    start: int  # cells
    stop: int
    peak: int
    moisture_pct: float  # means over the stretch
    excess_pct: float  # negative where it is drier
    sd_pct: float
    peak_pct: float  # the greatest excess
    doubtful: float
    places: tuple[int, ...]  # all that it covers, from the left

    @property
    def weight(self) -> float:
        return abs(self.excess_pct) * (self.stop - self.start) * len(self.places)


def beyond_chance(profile: Profile) -> float:
    """The deviations that noise reaches somewhere on one such drive in twenty (Bonferroni's bound)."""
    trials = max(len(profile.cells) * profile.cell_m / MIN_LENGTH_M, 20)
    return float(-ndtri(0.05 / 2 / trials))


def standing_out(
    profile: Profile, layer: int, excess_pct: np.ndarray, sd_pct: np.ndarray, least_pct: float, sign: int = 1
) -> list[Stretch]:
    """Where the excess [cell, place] is over `least_pct` and two deviations, and in part beyond chance.

    Neighbouring cells share their error, so a stretch's deviation is their mean, however long it is.
    """
    shortest, beyond = max(profile.cells_in(MIN_LENGTH_M), 2), beyond_chance(profile)
    moisture_pct, doubtful = profile.grid("moisture_pct", layer), profile.grid("doubtful", layer)
    over = sign * excess_pct > np.maximum(2 * sd_pct, least_pct)
    margin_pct = np.nan_to_num(sign * excess_pct - beyond * sd_pct)
    found = []
    for place in range(over.shape[1]):
        for first, last in runs(over[:, place], profile.cells_in(_BRIDGE_M)):
            own_pct = margin_pct[first:last, place]
            if last - first < shortest or np.convolve(own_pct, np.ones(shortest), "valid").max() <= 0:
                continue
            # A speck of noise just past an end is no part of the stretch.
            firm = [(a, b) for a, b in runs(over[first:last, place]) if own_pct[a:b].max() > 0]
            if sum(b - a for a, b in firm) < shortest:
                continue
            start, stop = first + firm[0][0], first + firm[-1][1]
            at = np.s_[start:stop, place]
            moisture, excess, sd, doubt = (
                float(known_mean(grid[at])) for grid in (moisture_pct, excess_pct, sd_pct, doubtful)
            )
            peak = start + int(np.nanargmax(sign * excess_pct[at]))
            peak_pct = float(excess_pct[peak, place])
            found.append(
                Stretch(layer, place, start, stop, peak, moisture, excess, sd, peak_pct, doubt, (place,))
            )
    spans = [(layer, profile.places_m[one.place], one.start, one.stop) for one in found]
    return [_as_one([found[n] for n in patch]) for patch in patches(spans)]


def _as_one(parts: list[Stretch]) -> Stretch:
    lengths = [one.stop - one.start for one in parts]
    means: dict[str, Any] = {
        name: float(np.average([getattr(one, name) for one in parts], weights=lengths))
        for name in ("moisture_pct", "excess_pct", "sd_pct", "doubtful")
    }
    return replace(
        max(parts, key=lambda one: abs(one.peak_pct)),
        start=parts[0].start,
        stop=max(one.stop for one in parts),
        places=tuple(sorted({one.place for one in parts})),
        **means,
    )


def wet_stretches(profile: Profile, above_pct: float | None = None) -> list[Stretch]:
    """Well above the layer's usual moisture nearby or, if one is given, above a fixed moisture."""
    found = []
    for layer in range(len(profile.layers)):
        moisture_pct = profile.grid("moisture_pct", layer)
        moisture_pct[profile.grid("unsound", layer) > 0.5] = np.nan
        if above_pct is None:  # the relation's scatter is common to a layer and its usual level
            excess_pct = moisture_pct - _usual(moisture_pct, profile.cells_in(USUAL_WITHIN_M))
            found += standing_out(
                profile, layer, excess_pct, profile.grid("measured_sd_pct", layer), WET_POINTS
            )
        else:
            found += standing_out(profile, layer, moisture_pct - above_pct, np.zeros_like(moisture_pct), 0)
    return sorted(found, key=lambda stretch: stretch.start)


def _usual(moisture_pct: np.ndarray, within: int) -> np.ndarray:
    """The median over all places, `within` cells either way."""
    usual = np.full((len(moisture_pct), 1), np.nan)
    step = max(within // 4, 1)
    for start in range(0, len(usual), step):
        near = moisture_pct[max(start + step // 2 - within, 0) : start + step // 2 + within]
        if (known := np.isfinite(near)).any():
            usual[start : start + step] = np.median(near[known])
    return usual
