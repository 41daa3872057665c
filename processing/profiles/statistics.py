"""Statistics of groups and of series with holes. Unknown is NaN, and raises no warning."""

import numpy as np
from scipy.ndimage import uniform_filter1d

PERCENTILES = (10, 50, 90)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), np.nan)


def known_mean(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return ratio(np.nansum(values, axis, dtype=float), np.isfinite(values).sum(axis))


def group_mean(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    known = np.isfinite(values)
    return ratio(np.bincount(group[known], values[known], groups), np.bincount(group[known], None, groups))


def group_statistics(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    """[statistic, group]: the mean, the sample deviation, and the `PERCENTILES` by linear interpolation."""
    known = np.isfinite(values)
    group, values = group[known], values[known].astype(float)
    count = np.bincount(group, None, groups)
    mean = group_mean(group, values, groups)
    found = [mean, np.sqrt(ratio(np.bincount(group, (values - mean[group]) ** 2, groups), count - 1))]
    ordered = np.append(values[np.lexsort((values, group))], 0.0)
    for percentile in PERCENTILES:
        at = np.cumsum(count) - count + np.maximum(count - 1, 0) * percentile / 100
        found.append(np.where(count > 0, np.interp(at, np.arange(len(ordered)), ordered), np.nan))
    return np.array(found)


def running_mean(values: np.ndarray, cells: int) -> np.ndarray:
    """Along the first axis, over the known values within about `cells`, centred."""
    known, size = np.isfinite(values), cells | 1
    share = uniform_filter1d(known.astype(float), size, axis=0, mode="constant")
    total = uniform_filter1d(np.where(known, values, 0).astype(float), size, axis=0, mode="constant")
    return ratio(total, np.where(share > 0.5 / size, share, 0))


def runs(inside: np.ndarray, bridge: int = 0) -> list[tuple[int, int]]:
    """The start and stop of each run of true cells. Holes of up to `bridge` cells do not end one."""
    at = np.flatnonzero(inside)
    if not len(at):
        return []
    ends = np.flatnonzero(np.diff(at) > bridge + 1)
    return list(zip(at[np.r_[0, ends + 1]].tolist(), (at[np.r_[ends, -1]] + 1).tolist(), strict=True))
