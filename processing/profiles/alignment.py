"""One drive's chainage in terms of another's, by GNSS, by their profiles, or by both."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from processing.errors import ProcessingError
from processing.profiles.matching import WINDOW_M, Landmark, Relief, landmark, tie
from processing.profiles.profile import Profile
from processing.profiles.route import Route

Way = Literal["auto", "gnss", "profile", "chainage"]

GNSS_SD_M = 2.0  # our allowance along the road for two uncorrected receivers
LOST_SD_M = 5.0  # beyond this nothing is compared
_DRIFT = 0.02  # the deviation grows by this share of the distance from the nearest tie
_SAME_ROAD_M = 15.0
_TIE_EVERY_M = 10.0
_CHANCE_M = 70.0  # unrelated roads can look alike for this long


@dataclass(frozen=True, eq=False)
class Alignment:
    """Arrays have a value for each cell of the later drive."""

    before_m: np.ndarray  # the same spot's chainage on the earlier drive
    sd_m: np.ndarray  # infinite where the drives have parted
    sign: int  # -1 if the chainages run opposite ways
    by: tuple[str, ...]
    aside_m: float = np.nan  # the median distance between the routes
    doubts: tuple[str, ...] = ()


def align(before: Profile, after: Profile, routes: tuple[Route, Route], way: Way = "auto") -> Alignment:
    after_m = after.chainage_m
    if way == "chainage":
        doubt = "the chainages were taken as recorded, so wheel slip and a different start are not corrected"
        return Alignment(after_m, np.full(after.count, GNSS_SD_M), 1, ("chainage",), doubts=(doubt,))
    located = all(route.known for route in routes)
    if way == "gnss" and not located:
        raise ProcessingError("a drive has no positions, so GNSS cannot align them; use --align profile")
    if way == "gnss":
        return _by_gnss(after_m, *routes)
    reliefs = Relief.of(before), Relief.of(after)
    if way == "auto" and located:
        return _refine(_by_gnss(after_m, *routes), *reliefs)
    mark = landmark(*reliefs)
    followed = mark and mark.unlikeness < (0.25 if mark.unique else 0.05) and _follow(mark, *reliefs)
    if not followed:
        raise ProcessingError(
            "the depth profiles do not match anywhere: the drives are not of one road, or it is too even or "
            "short to recognise; if their chainages are known to agree, use --align chainage"
        )
    return _refine(followed, *reliefs)


def _through(at_m: np.ndarray, ties_m: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
    """Offsets between the ties, and beyond them at the slope of the nearest 100 m."""
    found = np.interp(at_m, ties_m, offset_m)
    for end, outside in ((0, at_m < ties_m[0]), (-1, at_m > ties_m[-1])):
        near = abs(ties_m - ties_m[end]) <= 100
        if np.ptp(ties_m[near]) >= _TIE_EVERY_M:
            slope = np.clip(np.polyfit(ties_m[near] - ties_m[end], offset_m[near], 1)[0], -0.2, 0.2)
            found[outside] += slope * (at_m[outside] - ties_m[end])
    return found


def _deviation(at_m: np.ndarray, ties_m: np.ndarray, sd_m: np.ndarray) -> np.ndarray:
    following = np.minimum(np.searchsorted(ties_m, at_m), len(ties_m) - 1)
    either = (np.maximum(following - 1, 0), following)
    return np.min([np.hypot(sd_m[n], _DRIFT * (at_m - ties_m[n])) for n in either], axis=0)


def _by_gnss(after_m: np.ndarray, before: Route, after: Route) -> Alignment:
    points_m, heading = after.points_m(after_m)
    before_m, aside_m, tangent = before.locate(points_m, _SAME_ROAD_M)
    along = np.nan_to_num(np.sum(heading * tangent, axis=1))
    sign = 1 if along.sum() >= 0 else -1
    shared = sign * along > 0.8  # not a road that crosses, nor the other leg of a hairpin
    if shared.sum() < 4:
        raise ProcessingError(
            f"by GNSS the routes never run within {_SAME_ROAD_M:g} m of each other, so the drives are not of "
            "one road; if the positions are wrong, use --align profile"
        )
    ties_m = after_m[shared]
    offset_m = median_filter(before_m[shared] - sign * ties_m, 21, mode="nearest")
    sd_m = _deviation(after_m, ties_m, np.full(len(ties_m), GNSS_SD_M))
    # Where either drive had no fix the wheel bridges the hole. Where both had one and differ, they parted.
    mapped_m = sign * after_m + _through(after_m, ties_m, offset_m)
    apart_m = np.linalg.norm(before.points_m(mapped_m)[0] - points_m, axis=1)
    sd_m[apart_m > _SAME_ROAD_M] = np.inf
    return Alignment(mapped_m, sd_m, sign, ("GNSS",), float(np.median(aside_m[shared])))


def _window(after: Relief, middle_m: float) -> slice:
    half_m = max(WINDOW_M / 2, 10 * after.cell_m)
    return slice(*np.searchsorted(after.chainage_m, [middle_m - half_m, middle_m + half_m]))


def _follow(mark: Landmark, before: Relief, after: Relief) -> Alignment | None:
    """Walk both ways from the landmark, tying as we go. The search widens while no tie is found."""
    after_m, sign = after.chainage_m, int(np.sign(mark.slope))
    ties = [(mark.after_m, mark.before_m, 1.0)]
    for step_m, end_m in ((_TIE_EVERY_M, after_m[-1]), (-_TIE_EVERY_M, after_m[0])):
        walked, slope = [ties[0]], mark.slope
        for middle_m in np.arange(mark.after_m + step_m, end_m, step_m):
            last_m, last_before_m, _ = walked[-1]
            window = _window(after, middle_m)
            radius_m = min(2 + 0.03 * abs(middle_m - last_m), 60)
            guess_m = last_before_m + slope * (after_m[window] - last_m)
            if found := tie(before, after.height_mm[window], guess_m, radius_m):
                walked.append((middle_m, last_before_m + slope * (middle_m - last_m) + found[0], found[1]))
                if len(walked) > 5:
                    back = walked[-min(len(walked), 10)]
                    slope = sign * np.clip(
                        sign * (walked[-1][1] - back[1]) / (middle_m - back[0]), 0.85, 1.15
                    )
        ties += walked[1:]
    if len(ties) < 3:
        return None
    ties_m, before_m, sd_m = np.array(sorted(ties)).T
    mapped_m = sign * after_m + _through(after_m, ties_m, before_m - sign * ties_m)
    doubts: tuple[str, ...] = ()
    if not mark.unique:
        doubts = ("the profiles match at several places; the nearest in chainage was taken",)
    elif np.ptp(ties_m) < _CHANCE_M and mark.unlikeness > 0.03:
        doubts = ("the profiles match over too short a stretch to rule out chance",)
    return Alignment(mapped_m, _deviation(after_m, ties_m, np.maximum(sd_m, 0.7)), sign, (), doubts=doubts)


def _refine(rough: Alignment, before: Relief, after: Relief) -> Alignment:
    after_m = after.chainage_m
    ties, tried = [], 0
    for middle_m in np.arange(after_m[0] + _TIE_EVERY_M / 2, after_m[-1], _TIE_EVERY_M):
        window = _window(after, middle_m)
        guess_m, piece_mm, sd_m = rough.before_m[window], after.height_mm[window], rough.sd_m[window].max()
        both = np.isfinite(piece_mm + before.at(guess_m))
        if np.isfinite(sd_m) and both.mean() > 0.6:
            tried += piece_mm[both].std() > 3  # relief that the other drive could not have missed
            if (found := tie(before, piece_mm, guess_m, min(4 * sd_m, 40))) and found[1] < GNSS_SD_M / 2:
                ties.append((middle_m, *found))
    if len(ties) < max(0.3 * tried, 2):
        if tried < 3 and rough.by:
            return rough
        doubt = (
            "the depth profiles do not agree where they should: another lane, a rebuilt road, or another road"
        )
        return replace(rough, by=rough.by or ("profiles",), doubts=(*rough.doubts, doubt))
    ties_m, shift_m, sd_m = np.array(ties).T
    steady_m = median_filter(shift_m, 5, mode="mirror")
    sd_m = _deviation(after_m, ties_m, np.hypot(sd_m, shift_m - steady_m))
    return replace(
        rough,
        before_m=rough.before_m + np.interp(after_m, ties_m, steady_m),
        sd_m=np.where(np.isfinite(rough.sd_m), np.minimum(sd_m, rough.sd_m), np.inf),
        by=(*rough.by, "profiles"),
    )
