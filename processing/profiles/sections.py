"""Homogeneous sections by cumulative difference (AASHTO 1993, appendix J), with a minimum length."""

import itertools

import numpy as np

from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, ratio

STEP_MM = 25.0  # neighbouring sections differ by this much in some layer's mean thickness,
_STEP_PRESENCE = 0.6  # or by this share of their length in having the layer at all


def sections(profile: Profile, min_length_m: float) -> list[tuple[int, int]]:
    """The start and stop cell of each."""
    surveyed = profile.quality().any(axis=1)
    columns = []
    for layer in profile.main_layers():
        if profile.layers[layer].has_bottom:
            thickness_mm = known_mean(profile.grid("thickness_mm", layer), 1)
            presence = np.where(surveyed, np.isfinite(thickness_mm), np.nan)
            columns += [thickness_mm / STEP_MM, presence / _STEP_PRESENCE]
    if not columns:
        return [(0, profile.count)]
    return divide(np.column_stack(columns), max(int(np.ceil(min_length_m / profile.cell_m)), 1))


def divide(values: np.ndarray, min_cells: int) -> list[tuple[int, int]]:
    """Cut [cell, quantity] so that neighbouring sections differ by 1 or more in some quantity's mean.

    Cutting goes on down to the minimum length before like neighbours are joined again. Stopping at the
    first cut that makes little difference would miss a short patch in a long road.
    """
    total, count = (
        np.vstack([np.zeros(values.shape[1]), np.cumsum(part, axis=0, dtype=float)])
        for part in (np.nan_to_num(values), np.isfinite(values))
    )

    def mean(start: int, stop: int) -> np.ndarray:
        return ratio(total[stop] - total[start], count[stop] - count[start])

    def best_cut(start: int, stop: int, near: int | None = None) -> int:
        """Where the cumulative difference from the stretch's own mean is greatest. That leans towards the
        middle, so a cut `near` an earlier one is weighted into the least-squares cut."""
        first, last = start + min_cells, stop - min_cells
        if near is not None:
            first, last = max(first, near - min_cells), min(last, near + min_cells)
        left, right = count[first : last + 1] - count[start], count[stop] - count[first : last + 1]
        difference = total[first : last + 1] - total[start] - np.nan_to_num(mean(start, stop)) * left
        size = np.sum(difference**2 / (1 if near is None else np.maximum(left * right, 1)), axis=1)
        return first + int(size.argmax()) if size.max() > 1e-12 else (first + last) // 2

    def step(start: int, cut: int, stop: int) -> float:
        """A quantity known on one side only, or over a few cells, says nothing."""
        enough = np.minimum(count[cut] - count[start], count[stop] - count[cut]) >= min_cells / 4
        return float(np.abs(mean(start, cut) - mean(cut, stop))[enough].max(initial=0))

    def join_alike(edges: list[int]) -> list[int]:
        steps = [step(*edges[n : n + 3]) for n in range(len(edges) - 2)]
        while steps and (least := min(steps)) < 1:
            gone = steps.index(least)
            del steps[gone], edges[gone + 1]
            for n in range(max(gone - 1, 0), min(gone + 1, len(steps))):
                steps[n] = step(*edges[n : n + 3])
        return edges

    edges, pending = [0, len(values)], [(0, len(values))]
    while pending:
        start, stop = pending.pop()
        if stop - start >= 2 * min_cells:
            edges.append(cut := best_cut(start, stop))
            pending += [(start, cut), (cut, stop)]
    edges = join_alike(sorted(edges))
    for n in range(1, len(edges) - 1):  # each cut again, now that only its own two sections pull on it
        edges[n] = best_cut(edges[n - 1], edges[n + 1], near=edges[n])
    return list(itertools.pairwise(join_alike(edges)))
