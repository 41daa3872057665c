"""Finding one drive's ups and downs in another's. Depths are used, since a flood does not move them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.ndimage import maximum_filter1d

from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, running_mean

WINDOW_M = 30.0
_TREND_M = 25.0
_FLAT_MM = 1.0  # rms; less relief than this is no landmark
_INDEPENDENT_M = 3.0  # depth errors persist about this far
_SEARCH_M, _SEARCH_WINDOWS = 120.0, 16
_STRETCHES = (1.0, 0.985, 1.015, 0.97, 1.03, 0.955, 1.045)


@dataclass(frozen=True, eq=False)
class Relief:
    """The sum of the interfaces' departures from their trends. It needs no pairing of layers or places."""

    chainage_m: np.ndarray
    height_mm: np.ndarray
    cell_m: float

    @classmethod
    def of(cls, profile: Profile) -> "Relief":
        height_mm, known = np.zeros(profile.count), np.zeros(profile.count, bool)
        for number, layer in enumerate(profile.layers):
            if layer.has_bottom:
                depth_mm = profile.grid("depth_mm", number)
                part_mm = known_mean(depth_mm - running_mean(depth_mm, profile.cells_in(_TREND_M)), 1)
                height_mm += np.nan_to_num(part_mm)
                known |= np.isfinite(part_mm)
        return cls(profile.chainage_m, np.where(known, height_mm, np.nan), profile.cell_m)

    def at(self, chainage_m: np.ndarray) -> np.ndarray:
        first, last = np.searchsorted(self.chainage_m, [chainage_m.min(), chainage_m.max()])
        near = slice(max(first - 1, 0), last + 1)
        return np.interp(chainage_m, self.chainage_m[near], self.height_mm[near], np.nan, np.nan)


def tie(
    before: Relief, piece_mm: np.ndarray, guess_m: np.ndarray, radius_m: float
) -> tuple[float, float] | None:
    """The shift from `guess_m` that lays a piece of relief on `before`, and its deviation; or None."""
    step_m = before.cell_m
    order = np.argsort(guess_m)
    even_m = np.arange(guess_m.min(), guess_m.max(), step_m)
    piece_mm = np.interp(even_m, guess_m[order], piece_mm[order])
    if np.isfinite(piece_mm).sum() < 12:
        return None
    reach = int(radius_m / step_m) + 2
    road_mm = before.at(even_m[0] + step_m * np.arange(-reach, len(even_m) + reach))
    difference = sliding_window_view(road_mm, len(even_m)) - piece_mm
    count = np.isfinite(difference).sum(axis=1)
    misfit = np.where(
        count > 0.6 * len(even_m), np.nansum(difference**2, axis=1) / np.maximum(count, 1), np.inf
    )
    best, power = int(misfit.argmin()), np.nanvar(piece_mm)
    if not 0 < best < len(misfit) - 1 or power < _FLAT_MM**2 or misfit[best] > 0.5 * power:
        return None
    left, least, right = misfit[best - 1 : best + 2]
    curvature = left - 2 * least + right
    dips = np.flatnonzero((misfit[1:-1] < misfit[:-2]) & (misfit[1:-1] <= misfit[2:])) + 1
    rivals = dips[abs(dips - best) * step_m > 2]
    if not 0 < curvature < np.inf or (misfit[rivals] < 1.5 * least).any():
        return None
    # Least squares: the variance is the misfit over half its curvature, per independent sample.
    sd_m = step_m * np.sqrt(2 * least / curvature * _INDEPENDENT_M / (count[best] * step_m))
    return step_m * (best - reach + (left - right) / (2 * curvature)), float(sd_m)


@dataclass(frozen=True)
class Landmark:
    after_m: float
    before_m: float
    slope: float  # of before's chainage against after's
    unlikeness: float  # 0 for the same relief, 1 for unrelated ones
    unique: bool


def landmark(before: Relief, after: Relief) -> Landmark | None:
    """The clearest match of a long piece of `after` anywhere on `before`, either way round."""
    step_m = max(before.cell_m, 1.0)
    road_m = np.arange(before.chainage_m[0], before.chainage_m[-1] + 1e-6, step_m)
    shorter_m = min(np.ptp(before.chainage_m), np.ptp(after.chainage_m))
    half = int(min(_SEARCH_M, 0.7 * shorter_m) / 2 / step_m)
    if half < 8:
        return None
    along_m, road_mm = step_m * np.arange(-half, half + 1), before.at(road_m)
    size = fft.next_fast_len(len(road_m) + 2 * half, real=True)
    road = fft.rfft(_powers(road_mm), size)
    pieces = min(int(np.ptp(after.chainage_m) / (half * step_m)) + 1, _SEARCH_WINDOWS)
    slopes = [sign * stretch for stretch in _STRETCHES for sign in (1, -1)]
    found = []
    for middle_m in np.linspace(after.chainage_m[0] - along_m[0], after.chainage_m[-1] + along_m[0], pieces):
        if not known_mean(after.at(middle_m + along_m) ** 2) > _FLAT_MM**2:
            continue
        unlike = np.empty((len(slopes), len(road_m)))
        for row, slope in enumerate(slopes):
            piece = fft.rfft(_powers(after.at(middle_m - along_m / slope)), size)  # reversed, to correlate
            sums = [road[0] * piece[0], road[1] * piece[1], road[2] * piece[0] + road[0] * piece[2]]
            count, product, power = fft.irfft(sums, size)[:, half : half + len(road_m)]
            unlike[row] = np.where(count > 1.6 * half, 1 - 2 * product / np.maximum(power, 1e-6), 2)
        found.append(_choose(float(middle_m), road_m, slopes, unlike))
    return min(found, key=lambda mark: (not mark.unique, mark.unlikeness), default=None)


def _powers(height_mm: np.ndarray) -> np.ndarray:
    return np.array([np.isfinite(height_mm), np.nan_to_num(height_mm), np.nan_to_num(height_mm) ** 2])


def _choose(after_m: float, road_m: np.ndarray, slopes: list[float], unlike: np.ndarray) -> Landmark:
    """Of matches that are about as good as the best, the one nearest to the recorded chainage."""
    candidates = []
    for way in (0, 1):
        least = unlike[way::2].min(axis=0)
        for at in np.flatnonzero(
            (least == -maximum_filter1d(-least, 11)) & (least < 2 * unlike.min() + 0.04)
        ):
            slope = slopes[way + 2 * int(unlike[way::2, at].argmin())]
            candidates.append((abs(road_m[at] - after_m), float(road_m[at]), slope, float(least[at])))
    _, before_m, slope, unlikeness = min(candidates)
    return Landmark(after_m, before_m, slope, unlikeness, len(candidates) == 1 and unlikeness < 0.25)
