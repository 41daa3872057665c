"""A line's chainage: the file's own, checked against its track, or else the track's."""

import math

import numpy as np

from daq.storage.formats.fixes import Fixes, steps_m
from daq.storage.formats.positions import FAR_M, Track, moved, seconds, travelled_m
from daq.storage.survey import listed

CHORD_M = 2.0  # satellite fixes wander, so their track is measured in chords at least this long
LEAST_TRACK_M = 20.0  # under this, the wander is too much of a track for it to give distances
AGREE_M, AGREE = 5.0, 0.05  # a file's distances and its track may differ by this length plus this share
MAX_STEP_M = 100.0  # between scans
_MEND = "if the scans are evenly spaced, give --spacing-m"

Chainage = tuple[np.ndarray | None, list[str]]  # of each scan, or None if unknown; and warnings


def mended(chainage_m: np.ndarray, source: object) -> tuple[np.ndarray, list[str]]:
    """The distances that a file gives its traces, less two faults: some are 0, or they start again."""
    step_m, warnings = np.diff(chainage_m), []
    usual_m = float(np.median(step_m)) if len(step_m) else 0.0
    if not usual_m:
        return chainage_m, []
    # A merged line's recordings each count from the start. A wheel that backs up does so in small steps.
    steps = np.append(step_m / usual_m, 1)
    near_start = abs(chainage_m[1:] - chainage_m[0]) <= 2 * abs(usual_m)
    again = np.append(False, near_start & (steps[:-1] < -3) & (steps[1:] > 0) & (steps[1:] <= 3))
    again[-1] = False
    given = Fixes.of_scans(source, np.outer(chainage_m, [1, 0]), on_grid=True).valid() | again
    if again.any():
        warnings.append(
            f"{source} starts its distances again at scans {listed(np.flatnonzero(again))}, "
            "as a merged line does; the chainage runs on"
        )
        chainage_m = chainage_m + np.cumsum(np.where(again, usual_m - np.append(0, step_m), 0))
    if given.any() and not given.all():
        warnings.append(
            f"{source} has no distance for scans {listed(np.flatnonzero(~given))}; they are spaced evenly"
        )
        chainage_m = _filled(np.flatnonzero(given), chainage_m[given], len(given), usual_m)
    return chainage_m.round(6), warnings


def of_coordinates(track: Track) -> Chainage:
    """For a file whose only distances are its traces' coordinates."""
    source = track.fixes.source
    if min(len(track.fixes), len(track.point)) < 2 or not moved(track.fixes)[1:].any():
        return None, []
    chainage_m = _of_scans(track, _along_m(track))
    step_m = chainage_m[-1] / (len(chainage_m) - 1)
    if not 2e-4 <= step_m <= MAX_STEP_M:
        return None, [f"{source} has scans {step_m:g} m apart, so its coordinates' scale is wrong; {_MEND}"]
    warnings = []
    if (step_m := np.median(np.diff(chainage_m))) >= 2:
        warnings.append(f"{source} has scans {step_m:g} m apart; some programs write millimetres as metres")
    if not track.placed.all():
        warnings.append(f"{source}: scans with no position are spaced evenly, so their chainage is a guess")
    x_m, y_m = track.fixes.point.T
    if track.fixes.on_grid and not y_m.any():  # X alone is a chainage already
        known = track.fixes.scan[moved(track.fixes)]
        sign = math.copysign(1, np.median(np.diff(x_m[moved(track.fixes)])))
        whole = track.placed.all() and len(known) > len(chainage_m) / 2
        chainage_m = track.point[:, 0] if whole else x_m[0] + sign * (chainage_m - chainage_m[known[0]])
    return chainage_m, warnings


def checked(chainage_m: np.ndarray | None, track: Track) -> Chainage:
    """The chainage of a file that has satellite fixes, and may have distances of its own."""
    fixes, count = track.fixes, len(track.point)
    if len(fixes) < 2:
        return chainage_m, []
    along_m = _along_m(track)
    inside = track.continuous & (fixes.scan[:-1] >= 0) & (fixes.scan[1:] < count)
    track_m, scans = np.diff(along_m)[inside].sum(), np.diff(fixes.scan)[inside].sum()
    gives_distance = LEAST_TRACK_M <= track_m <= MAX_STEP_M * scans and track.placed.mean() >= 0.8
    taken = f"the chainage is measured along the fixes in {fixes.source}"
    if chainage_m is None:
        return (
            (_of_scans(track, along_m), [f"the file has no distances, so {taken}"])
            if gives_distance
            else (None, [])
        )

    own_m = np.diff(travelled_m(chainage_m[:, None])[np.clip(fixes.scan, 0, count - 1)])[inside].sum()
    apart_m, longer_m = abs(own_m - track_m), max(own_m, track_m)
    if apart_m <= AGREE_M + AGREE * longer_m:
        return chainage_m, []
    found = (
        f"the file's distances give {own_m:.1f} m where the fixes in {fixes.source} give {track_m:.1f} m "
        f"({own_m / scans:.3g} against {track_m / scans:.3g} m a scan)"
    )
    # A few fixes cut the corners of a line that bends, so they cannot overrule it.
    if apart_m < max(2 * AGREE_M, longer_m / 3) or inside.sum() < 4:
        return chainage_m, [f"{found}; the file's are used, so check the wheel and the fixes, or {_MEND}"]
    if gives_distance and _is_timed(track):
        return _of_scans(track, along_m), [
            f"{found}; the scans came at a steady rate, so {taken}; "
            "if those are another line's, give --spacing-m"
        ]
    return None, [f"{found}; the step is nominal or the fixes are another line's, so traces are counted"]


def _is_timed(track: Track) -> bool:
    """Whether scans came at one rate throughout. Clocks in these files may tick only once a second."""
    gaps_s, spans = seconds(track.fixes)[track.continuous], np.diff(track.fixes.scan)[track.continuous]
    if not gaps_s.sum() > 0:
        return False
    late_s = np.cumsum(gaps_s - spans * gaps_s.sum() / spans.sum())
    return bool(np.abs(late_s).max() <= 1.5 + 0.01 * gaps_s.sum())


def _along_m(track: Track) -> np.ndarray:
    """Each fix's distance from the first. The join of two recordings, or a far jump, counts as usual road."""
    points_m = track.fixes.metres()
    lengths_m, spans = steps_m(points_m), np.diff(track.fixes.scan)
    cut = track.merged | (~track.continuous & (lengths_m > np.maximum(FAR_M, MAX_STEP_M * spans)))
    chord_m = max(10 * _scatter_m(points_m[moved(track.fixes)]), 0 if track.fixes.on_grid else CHORD_M)
    pieces = np.split(points_m, np.flatnonzero(cut) + 1)
    step_m = np.concatenate([np.diff(_by_chords_m(piece, chord_m), prepend=0) for piece in pieces])[1:]
    step_m[cut] = spans[cut] * step_m.sum() / max(spans[~cut].sum(), 1)
    return np.append(0, np.cumsum(step_m))


def _scatter_m(points_m: np.ndarray) -> float:
    """How far a fix usually lies from the middle of its neighbours. Summing such steps would overstate."""
    if len(points_m) < 10:
        return 0.0
    # The third difference leaves out steady bends. For white noise it is 20 ** 0.5 times one fix's error.
    return float(np.median(np.linalg.norm(np.diff(points_m, 3, axis=0), axis=1))) / 20**0.5


def _by_chords_m(points_m: np.ndarray, chord_m: float) -> np.ndarray:
    """Distance along a line through those points that lie `chord_m` apart. It never falls."""
    points, ends = points_m.tolist(), [0]
    for number, point in enumerate(points):
        if math.dist(point, points[ends[-1]]) > chord_m:
            ends.append(number)
    if len(ends) > 1 and points[ends[-1]] != points[-1]:
        ends.pop()  # the last chord takes in the rest
    corners_m = points_m[[*ends, -1]]
    chord = np.searchsorted(ends, np.arange(len(points)), "right") - 1
    lengths_m, vectors_m = steps_m(corners_m)[chord], np.diff(corners_m, axis=0)[chord]
    ahead_m = ((points_m - corners_m[chord]) * vectors_m).sum(axis=1) / np.maximum(lengths_m, 1e-12)
    return np.maximum.accumulate(travelled_m(corners_m)[chord] + np.clip(ahead_m, 0, lengths_m))


def _of_scans(track: Track, along_m: np.ndarray) -> np.ndarray:
    """From 0 at the first scan. Before the first fix and after the last, the mean step is assumed."""
    scan, fresh = track.fixes.scan, moved(track.fixes)
    repeats = np.diff(np.flatnonzero(fresh), append=len(scan))
    if np.median(repeats) > 1:  # each fix is held until the next, and is true only of its first scan
        fresh[-1] |= repeats[-1] > 3 * np.median(repeats)  # unless the line ends at rest
        scan, along_m = scan[fresh], along_m[fresh]
    chainage_m = _filled(scan, along_m, len(track.point), along_m[-1] / max(scan[-1] - scan[0], 1))
    return (chainage_m - chainage_m[0]).round(6)


def _filled(scan: np.ndarray, known_m: np.ndarray, count: int, step_m: float) -> np.ndarray:
    """Every scan's chainage from those of some. Beyond these the scans lie `step_m` apart."""
    wanted = np.arange(count)
    return np.interp(wanted, scan, known_m) + (wanted - np.clip(wanted, scan[0], scan[-1])) * step_m
