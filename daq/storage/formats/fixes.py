"""A line's satellite fixes or surveyed points, as its file gives them, and which scan each belongs to."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from processing.earth import earth_centred_m

_NEAR_ORIGIN_STEPS = 5  # 0, 0 is a place on a local grid if the line comes this near it


@dataclass(frozen=True, eq=False)
class Fixes:
    """In the file's order, and unchecked."""

    source: object  # what messages call the file
    scan: np.ndarray  # from 0
    point: np.ndarray  # [fix, 2] latitude and longitude, or on a grid X and Y in metres; NaN is "no fix"
    time_s: np.ndarray  # of the day; NaN if unknown
    on_grid: bool = False
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_scans(cls, source: object, point: np.ndarray, on_grid: bool = False) -> Self:
        """One for each scan, as trace headers have them."""
        return cls(source, np.arange(len(point)), point, np.full(len(point), np.nan), on_grid)

    def __len__(self) -> int:
        return len(self.scan)

    def take(self, chosen: np.ndarray) -> Self:
        return replace(self, scan=self.scan[chosen], point=self.point[chosen], time_s=self.time_s[chosen])

    def metres(self) -> np.ndarray:
        """[fix, axis], in which the distance between two fixes is the length of their difference."""
        return self.point if self.on_grid else earth_centred_m(self.point)

    def valid(self) -> np.ndarray:
        """Programs write 0, 0 for "no fix". On a local grid it may also be the line's origin."""
        if not self.on_grid:
            return on_earth(self.point)
        valid = (np.abs(self.point) < 1e8).all(axis=1)
        away = np.flatnonzero(valid & self.point.any(axis=1))
        moves_m = steps_m(self.point[away])
        if not moves_m.any():
            return valid & (self.point.any(axis=1) | (len(away) < 2))
        near = np.linalg.norm(self.point[away], axis=1) <= _NEAR_ORIGIN_STEPS * np.median(
            moves_m[moves_m > 0]
        )
        after = np.searchsorted(away, np.arange(len(self)))
        passes = near[np.maximum(after - 1, 0)] & near[np.minimum(after, len(away) - 1)]
        return valid & (self.point.any(axis=1) | passes)


def on_earth(degrees: np.ndarray) -> np.ndarray:
    return degrees.any(axis=1) & (np.abs(degrees) <= [90, 180]).all(axis=1)


def steps_m(points_m: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.diff(points_m, axis=0), axis=1)


def renumbered(fixes: Fixes, count: int, starts: list[int]) -> tuple[Fixes, np.ndarray, list[str]]:
    """One fix to a scan, by rising scan; which recording of a merged line each is from; and warnings.

    `starts` are the first scans of the recordings, where the radar file shows them.
    """
    fixes, warnings = _without_strays(_without_repeats(fixes))
    if (np.diff(fixes.scan) < 0).any() and _is_shuffled(fixes):
        fixes = fixes.take(np.argsort(fixes.scan, kind="stable"))
    part = np.cumsum(np.diff(fixes.scan, prepend=fixes.scan[0]) < 0)
    if part[-1]:
        first, warning = _first_scans(fixes, part, count, starts)
        warnings.append(f"{fixes.source} starts its trace numbers again {part[-1]} time(s), {warning}")
        fixes, part = fixes.take(part < len(first)), part[part < len(first)]
        fixes = replace(fixes, scan=fixes.scan + first[part])
    order = np.lexsort((~fixes.valid(), fixes.scan))  # of a scan's reports, the first with a fix
    chosen = order[np.diff(fixes.scan[order], prepend=-np.inf) > 0]
    return fixes.take(chosen), part[chosen], warnings


def _without_repeats(fixes: Fixes) -> Fixes:
    """A file pasted twice has each row again."""
    rows = np.nan_to_num(np.column_stack([fixes.scan, fixes.point, fixes.time_s]), nan=-999)
    if (np.diff(fixes.scan) >= 0).all():
        return fixes
    return fixes.take(np.sort(np.unique(rows, axis=0, return_index=True)[1]))


def _without_strays(fixes: Fixes) -> tuple[Fixes, list[str]]:
    """One garbled number, between two that follow each other, is no new recording."""
    scan = fixes.scan
    if len(scan) < 6:
        return fixes, []
    across = scan[2:] - scan[:-2]
    follow = (across > 0) & (across <= 3 * max(np.median(np.diff(scan)), 1))
    stray = np.pad(follow & ((scan[1:-1] < scan[:-2]) | (scan[1:-1] > scan[2:])), 1)
    if not stray.any() or _is_shuffled(fixes):
        return fixes, []
    return fixes.take(~stray), [f"{fixes.source}: {stray.sum()} fixes with a stray trace number are left out"]


def _is_shuffled(fixes: Fixes) -> bool:
    """Sorting mends rows that are out of order, but would zigzag between two recordings."""
    placed = fixes.take(fixes.valid())
    if len(np.unique(fixes.scan)) < len(fixes):
        return False
    points_m = placed.metres()
    return bool(steps_m(points_m[np.argsort(placed.scan)]).sum() <= 1.001 * steps_m(points_m).sum())


def _first_scans(fixes: Fixes, part: np.ndarray, count: int, starts: list[int]) -> tuple[np.ndarray, str]:
    """Where each recording begins, for as many as can be told, and that in words."""
    lengths = fixes.scan[np.diff(part, append=-1) != 0] + 1
    if len(starts) == len(lengths) and (lengths <= np.diff(starts, append=count) + 1).all():
        return np.array(starts), "as the merged line does; each recording's fixes go with its own scans"
    spans = np.diff(fixes.scan)
    usual = int(np.median(spans[spans > 0])) if (spans > 0).any() else 1
    spare = count - int(lengths.sum())  # scans after each recording's last fix
    if spare < -len(lengths):
        return np.zeros(0, int), f"and names more than the {count} scans; it may hold another line's fixes"
    if spare > usual * len(lengths):
        return np.zeros(1, int), "as in a merged line; where the later recordings begin cannot be told"
    first = np.cumsum(lengths) - lengths + np.arange(len(lengths)) * spare // len(lengths)
    doubt = f", to within {abs(spare)} scans" if spare else ""
    return first, f"as in a merged line; each recording's fixes are put after the one before{doubt}"
