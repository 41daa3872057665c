"""Where to core, and how the radar's depths compare with cores."""

from dataclasses import dataclass

import numpy as np

from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, running_mean, runs
from processing.profiles.stretches import Stretch

ASIDE_M = 0.6  # the furthest that a core may lie from a place
_STEADY_M = 3.0  # a crew will miss the spot by a metre or so
_APART_M = 5.0
_MOST_TYPICAL, _MOST_WET, _MOST_DOUBTFUL = 10, 5, 2
OFF_THE_DRIVE = _OUTSIDE, _ASIDE = "outside the drive", f"over {ASIDE_M:g} m to the side"


@dataclass(frozen=True)
class Site:
    cell: int
    place: int
    reason: str


def suggest_cores(
    profile: Profile, sections: list[tuple[int, int]], wet: list[Stretch], keep_off: np.ndarray | None = None
) -> list[Site]:
    """The worst wet stretches, a typical spot in each of the longest sections, and the longest doubts.

    None lies where `keep_off` [cell, place] is true.
    """
    if keep_off is None:
        keep_off = np.zeros((profile.count, len(profile.places_m)), bool)
    sites: list[Site] = []

    def add(cell: int, place: int, reason: str) -> None:
        apart = all(abs(cell - site.cell) >= profile.cells_in(_APART_M) for site in sites)
        if apart and not keep_off[cell, place]:
            sites.append(Site(cell, place, reason))

    for stretch in sorted(wet, key=lambda stretch: -stretch.weight)[:_MOST_WET]:
        # A leaking pipe lies under the wettest point.
        clear = stretch.start + np.flatnonzero(~keep_off[stretch.start : stretch.stop, stretch.place])
        if len(clear):
            spot = int(clear[abs(clear - stretch.peak).argmin()])
            where = "Wettest point of" if spot == stretch.peak else "Clear of objects in"
            add(spot, stretch.place, f"{where} a wet stretch ({profile.layers[stretch.layer].name})")
    longest = sorted(enumerate(sections, 1), key=lambda item: item[1][0] - item[1][1])
    for number, (start, stop) in longest[:_MOST_TYPICAL]:
        unlike = _unlike_the_mean(profile.between(start, stop))
        for first, last in [(s.start, s.stop) for s in wet] + [_around(profile, site.cell) for site in sites]:
            unlike[max(first - start, 0) : max(last - start, 0)] += 1e5
        unlike[keep_off[start:stop]] = np.nan
        if np.isfinite(unlike).any():
            cell, place = np.unravel_index(np.nanargmin(unlike), unlike.shape)
            add(start + int(cell), int(place), f"Typical of section {number}")
    doubtful = profile.quality() == 1
    doubts = [(b - a, (a + b) // 2, place) for place, cells in enumerate(doubtful.T) for a, b in runs(cells)]
    for length, middle, across in sorted(doubts, reverse=True)[:_MOST_DOUBTFUL]:
        if length >= profile.cells_in(_APART_M):
            add(middle, across, f"The radar is doubtful for {length * profile.cell_m:g} m")
    return sorted(sites, key=lambda site: site.cell)


def _around(profile: Profile, cell: int) -> tuple[int, int]:
    return cell - profile.cells_in(_APART_M), cell + profile.cells_in(_APART_M)


def _unlike_the_mean(section: Profile) -> np.ndarray:
    """[cell, place]: the mean square difference from the section's depths nearby, in mm²; NaN if no use."""
    quality = section.quality()
    unlike = np.where(quality == 2, 0.0, 1e4)
    for layer in section.main_layers():
        depth_mm = section.grid("depth_mm", layer)
        if np.isfinite(depth_mm).sum() > 0.5 * np.count_nonzero(quality):
            unlike += np.nan_to_num((depth_mm - known_mean(depth_mm)) ** 2, nan=1e4)
    steady = section.cells_in(_STEADY_M)
    unlike[: steady // 2] += 1e4
    unlike[len(unlike) - steady // 2 :] += 1e4
    return np.where(quality > 0, running_mean(unlike, steady), np.nan)


def match_core(
    profile: Profile, chainage_m: float, lateral_m: float, depths_mm: list[float]
) -> list[int | str]:
    """For each depth in one hole, the row of `profile.cells` that has its interface, or why none does.

    Interfaces pair off by depth, nearest first, since a core may show layers that the radar cannot.
    """
    if not profile.start_m <= chainage_m <= profile.end_m:
        return [_OUTSIDE] * len(depths_mm)
    cell = min(int((chainage_m - profile.start_m) / profile.cell_m), profile.count - 1)
    aside_m = abs(profile.places_m - lateral_m)
    place = int(
        (aside_m if profile.reported is None else np.where(profile.reported[cell], aside_m, np.inf)).argmin()
    )
    if aside_m[place] > ASIDE_M:
        return [_ASIDE] * len(depths_mm)
    cells = profile.cells
    here = range(*np.searchsorted(cells["cell"], [cell, cell + 1]))
    rows = [row for row in here if cells["place"][row] == place and np.isfinite(cells["depth_mm"][row])]
    found: list[int | str] = ["interface not found" if rows else "no result here"] * len(depths_mm)
    pairs = [(abs(cells["depth_mm"][row] - mm), n, row) for n, mm in enumerate(depths_mm) for row in rows]
    for off_mm, n, row in sorted(pairs):
        if isinstance(found[n], str) and row not in found and off_mm <= max(40, 0.3 * depths_mm[n]):
            found[n] = row
    return found
