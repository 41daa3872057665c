"""The one path from any format's fixes to each scan's position. It checks what it is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from daq.storage.formats.fixes import Fixes, renumbered, steps_m
from daq.storage.survey import listed

MAX_GAP = 3.5  # times the usual interval of the fixes: a missing row or two is bridged, an outage is not
JUMP_M, JUMP_STEPS = 5.0, 10  # a jump is this much longer than that many of the steps around it
FAR_M = 1000.0  # a longer jump is not road that was passed over
HEADING_M = 1.5  # heading is taken over this much road
_DAY_S, _DEGREE_M = 86_400, 111_200.0


@dataclass(frozen=True, eq=False)
class Track:
    """The fixes that passed the checks, and the positions that follow from them."""

    fixes: Fixes  # by rising scan
    continuous: np.ndarray  # [fix - 1]: whether the line was followed from each fix to the next
    merged: np.ndarray  # [fix - 1]: whether the next fix is another recording's
    point: np.ndarray  # [scan, 2] as the fixes have it; NaN where unknown
    warnings: list[str] = field(default_factory=list)

    @property
    def placed(self) -> np.ndarray:
        return np.isfinite(self.point[:, 0])


def follow(fixes: Fixes, count: int, lost: int = 0, starts: Sequence[int] = ()) -> Track:
    """The track of a line of `count` scans, which had `lost` more before its file was cut.

    `starts` are the first scans of a merged line's recordings, where the radar file shows them.
    """
    source, warnings = fixes.source, list(fixes.warnings)

    def nowhere(why: str) -> Track:
        none = np.zeros(0, bool)
        empty = fixes.take(np.zeros(0, int))
        return Track(empty, none, none, np.full((count, 2), np.nan), [*warnings, f"{source} {why}"])

    if not len(fixes):
        return nowhere("holds no readable position, so the scans have none")
    fixes, part, notes = renumbered(fixes, count + lost, list(starts))
    warnings += notes
    if not len(fixes):
        return nowhere("is not used, so the scans have no position")
    valid = fixes.valid()
    if not valid.any():
        return nowhere("has no satellite fix for these scans, so they have no position")

    usual = np.median(np.diff(fixes.scan)) if len(fixes) > 1 else 0
    beyond = fixes.scan > count + lost + 2 * usual
    if beyond.any() and not lost:
        doubt = f"has fixes up to scan {fixes.scan[-1] + 1}, but the line has {count}"
        if (fixes.scan[beyond] > 1.25 * count).sum() >= 3:
            return nowhere(f"{doubt}: it belongs to another line, so the scans have no position")
        warnings.append(f"{source} {doubt}; check that it belongs to this line")

    wild = np.zeros(len(fixes), bool)
    for own in np.split(np.flatnonzero(valid), np.flatnonzero(np.diff(part[valid])) + 1):
        wild[own] = _cut_off(fixes.take(own))
        own = own[~wild[own]]
        wild[own] = _spikes(fixes.take(own))
    if wild.any():
        warnings.append(
            f"{source}: {wild.sum()} fixes lie far off the line, and are left out: "
            f"scans {listed(fixes.scan[wild])}"
        )
    fixes, part, valid = fixes.take(~wild), part[~wild], valid[~wild]
    # Nothing is carried over a lost fix, a long silence, a jump, or the join of two recordings.
    broken = np.cumsum(np.append(False, ~_bridged(fixes)) | ~valid)[valid]
    fixes, merged = fixes.take(valid), np.diff(part[valid]) > 0
    jumps = _jumps(fixes) & ~merged
    if jumps.any():
        warnings.append(
            f"{source} jumps by up to {steps_m(fixes.metres())[jumps].max():.0f} m at scans "
            f"{listed(fixes.scan[1:][jumps])}; check whether lines were joined there"
        )
    continuous = (np.diff(broken) == 0) & ~jumps & ~merged
    point = _between(fixes, continuous, count)
    unplaced = np.flatnonzero(np.isnan(point[:, 0]))
    if len(unplaced) == count:
        return nowhere("has no satellite fix for these scans, so they have no position")
    if len(unplaced):
        early = "; it ends early, so check that it belongs to this line" * bool(fixes.scan[-1] < count / 2)
        warnings.append(
            f"{source} gives no position for {len(unplaced)} of {count} scans: {listed(unplaced)}{early}"
        )
    return Track(fixes, continuous, merged, point, warnings)


def seconds(fixes: Fixes) -> np.ndarray:
    """From each fix to the next, over midnight too."""
    return np.diff(fixes.time_s) % _DAY_S


def moved(fixes: Fixes) -> np.ndarray:
    """Which fixes differ from the one before. Many radars repeat a fix on each trace until the next."""
    return np.append(True, np.diff(fixes.point, axis=0).any(axis=1))


def _bridged(fixes: Fixes) -> np.ndarray:
    """Receivers report by the clock, and a wheel then gives more scans between fixes as the speed rises.
    Some radars log a fix every so many scans instead. Gaps are judged in whichever is the more regular."""
    spans, gaps_s = np.diff(fixes.scan), seconds(fixes)
    if not len(spans):
        return np.zeros(0, bool)
    usual = np.median(spans)
    if not (gaps_s > 0).any():
        return spans <= MAX_GAP * usual
    usual_s = np.median(gaps_s[gaps_s > 0])
    by_scans = np.mean(abs(spans - usual) <= 0.1 * usual) > np.mean(abs(gaps_s - usual_s) <= 0.1 * usual_s)
    # However long a vehicle stands, no road goes by.
    by_clock = (gaps_s <= MAX_GAP * usual_s) | (spans <= 1.5 * usual)
    return np.where(by_scans | np.isnan(gaps_s), spans <= MAX_GAP * usual, by_clock)


def _around(values: np.ndarray) -> np.ndarray:
    """The median of the nine values about each, or of all where there are fewer."""
    medians = np.median(sliding_window_view(values, min(9, len(values))), axis=1)
    return medians[np.clip(np.arange(len(values)) - 4, 0, len(medians) - 1)]


def _usual_m(fixes: Fixes) -> np.ndarray:
    """[fix - 1]: how long each step would be at the pace around it, by its scans or by its seconds."""
    lengths_m, spans, gaps_s = steps_m(fixes.metres()), np.diff(fixes.scan), seconds(fixes)
    usual_m = _around(lengths_m / spans) * spans
    return np.maximum(usual_m, _around(lengths_m / gaps_s) * gaps_s) if (gaps_s > 0).all() else usual_m


def _jumps(fixes: Fixes) -> np.ndarray:
    """[fix - 1]: steps that are far too long."""
    jumps, at = np.zeros(len(fixes) - 1, bool), np.flatnonzero(moved(fixes))
    if len(at) >= 4:
        fixes = fixes.take(at)
        jumps[at[1:] - 1] = steps_m(fixes.metres()) > JUMP_M + JUMP_STEPS * _usual_m(fixes)
    return jumps


def _spikes(fixes: Fixes) -> np.ndarray:
    """Single fixes that make a longer detour than turning round on the spot would."""
    fresh = moved(fixes)
    if fresh.sum() < 6:
        return np.zeros(len(fixes), bool)
    points_m, usual_m = fixes.metres()[fresh], _usual_m(fixes.take(fresh))
    lengths_m = steps_m(points_m)
    detour_m = lengths_m[:-1] + lengths_m[1:] - np.linalg.norm(points_m[2:] - points_m[:-2], axis=1)
    return np.pad(detour_m > 2 * (JUMP_M + usual_m[:-1] + usual_m[1:]), 1)[np.cumsum(fresh) - 1]


def _cut_off(fixes: Fixes) -> np.ndarray:
    """Fixes that jumps cut off from the rest: a few, or more if they lie far off or the track comes back.

    Such are a receiver's last position before a cold start, reflections off buildings, and a garbled digit.
    """
    piece = np.cumsum(np.append(False, _jumps(fixes)))
    sizes = np.bincount(piece, moved(fixes))
    wild = sizes <= min(3, sizes.max() / 3)
    starts_m = fixes.metres()[np.flatnonzero(np.diff(piece, prepend=-1))]
    main = piece == sizes.argmax()
    if not main.all():
        apart_m = np.minimum(
            *(np.linalg.norm(starts_m - end, axis=1) for end in fixes.metres()[main][[0, -1]])
        )
        reach_m = FAR_M + 10 * steps_m(fixes.metres())[np.diff(piece) == 0].sum()
        wild |= (sizes < sizes.max() / 4) & (apart_m > reach_m)
    kept = np.flatnonzero(~wild[piece])
    if len(kept):
        points_m = fixes.metres()[kept]
        edges = np.flatnonzero(np.diff(piece[kept]))  # the last fix of each piece that is left
        jumps_m = np.linalg.norm(points_m[edges + 1] - points_m[edges], axis=1)
        across_m = np.linalg.norm(points_m[edges[1:] + 1] - points_m[edges[:-1]], axis=1)
        own = piece[kept[edges[1:]]]
        smaller = sizes[own] < sizes[piece[kept[edges[:-1]]]] + sizes[piece[kept[edges[1:] + 1]]]
        wild[own] = (across_m < np.minimum(jumps_m[:-1], jumps_m[1:]) / 2) & smaller
    return wild[piece]


def _between(fixes: Fixes, continuous: np.ndarray, count: int) -> np.ndarray:
    """Each scan's point, by its number between two fixes. Nothing is extrapolated."""
    wanted, known = np.arange(count), fixes.point
    if not fixes.on_grid:
        known = np.column_stack([known[:, 0], np.unwrap(known[:, 1], period=360)])
    point = np.column_stack([np.interp(wanted, fixes.scan, axis) for axis in known.T])
    if not fixes.on_grid:
        point[:, 1] -= 360 * np.round(point[:, 1] / 360)
    after = np.searchsorted(fixes.scan, wanted)
    point[~np.pad(continuous, 1)[after] & ~np.isin(wanted, fixes.scan)] = np.nan
    return point


def headings_deg(degrees: np.ndarray) -> np.ndarray:
    """The direction of travel at each position; NaN where there is none, or no movement."""
    heading_deg = np.full(len(degrees), np.nan)
    placed = np.isfinite(degrees).all(axis=1)
    if placed.any():
        step = (np.diff(degrees[placed], axis=0, prepend=degrees[placed][:1]) + 180) % 360 - 180
        east = step[:, 1] * np.cos(np.radians(degrees[placed, 0]))
        track_m = np.cumsum(np.column_stack([east, step[:, 0]]), axis=0) * _DEGREE_M
        along_m = travelled_m(track_m)
        east_m, north_m = (
            np.interp(along_m + HEADING_M / 2, along_m, axis)
            - np.interp(along_m - HEADING_M / 2, along_m, axis)
            for axis in track_m.T
        )
        moving = np.hypot(east_m, north_m) >= 0.1
        heading_deg[placed] = np.where(moving, np.degrees(np.arctan2(east_m, north_m)) % 360, np.nan)
    return heading_deg


def travelled_m(track_m: np.ndarray) -> np.ndarray:
    return np.append(0.0, np.cumsum(steps_m(track_m)))
