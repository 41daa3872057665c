"""Where the cells lie on the earth."""

import numpy as np

from processing import earth

BRIDGED_M = 0.5  # a cell this near to a known position gets one too


def filled(position: np.ndarray, step_m: float) -> np.ndarray:
    """[cell, 3] of latitude, longitude and heading, with short gaps bridged and longitude unwrapped.

    A missing heading is taken from the positions a metre either side.
    """
    cells, found = np.arange(len(position)), np.full(position.shape, np.nan)
    known = np.flatnonzero(np.isfinite(position[:, :2]).all(axis=1))
    if len(known) < 2:
        return found
    degrees = position[known, :2]
    degrees[:, 1] = np.unwrap(degrees[:, 1], period=360)
    heading_deg, reach = position[known, 2], max(round(1 / abs(step_m)), 1)
    for i in np.flatnonzero(np.isnan(heading_deg)).tolist():
        before, after = degrees[max(i - reach, 0)], degrees[min(i + reach, len(known) - 1)]
        heading_deg[i] = earth.course(tuple(before), tuple(after))[1]
    nearest = known[np.interp(cells, known, np.arange(len(known))).round().astype(int)]
    near = (np.abs(cells - nearest) * abs(step_m) <= BRIDGED_M) & (cells >= known[0]) & (cells <= known[-1])
    for axis, values in enumerate((*degrees.T, np.unwrap(heading_deg, period=360))):
        found[near, axis] = np.interp(cells[near], known, values)
    return found
