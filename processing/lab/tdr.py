"""Apparent permittivity from a TDR waveform, by the three methods of Muller (2016), Paper VI, section 3.3.

Distances are apparent ones at the speed of light, so a rod seems the root of the permittivity times as long.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import savgol_filter

from processing.errors import ProcessingError

_LEAST_STEP = 0.05  # of the reflection coefficient, for an edge to count
_SLOWEST = 11.0  # apparent over true length; water at 0 degrees has 9.4
_SMOOTHING_M = 0.05  # about the edge of a TDR100's step


class Line(NamedTuple):
    through_m: float
    level: float
    slope: float  # per metre

    def meets_m(self, other: "Line") -> float:
        gap = other.level + other.slope * (self.through_m - other.through_m) - self.level
        return self.through_m + gap / (self.slope - other.slope)


@dataclass(frozen=True)
class Pick:
    start_m: float
    end_m: float
    permittivity: float
    lines: tuple[Line, ...]  # the two that cross at the start, then the two at the end


def pick_rods(
    distance_m: np.ndarray, reflection: np.ndarray, rod_m: float, head_m: float
) -> dict[str, Pick | None]:
    """By head_corrected, tangents and peaks. The last two need a peak and a trough, which air lacks."""
    step_m = distance_m[1] - distance_m[0]
    width = min(max(5, int(_SMOOTHING_M / step_m) | 1), (len(distance_m) // 4) | 1)
    level = savgol_filter(reflection, width, 2)
    slope = savgol_filter(reflection, width, 2, deriv=1, delta=step_m)

    def tangent(at: int) -> Line:
        return Line(float(distance_m[at]), float(level[at]), float(slope[at]))

    def flat(at: int) -> Line:
        return tangent(at)._replace(slope=0.0)

    def index(at_m: float) -> int:
        return int(np.searchsorted(distance_m, at_m))

    def between(*lines: Line, less_m: float = 0.0) -> Pick | None:
        if lines[0].slope == lines[1].slope or lines[2].slope >= lines[3].slope:
            return None
        start_m, end_m = lines[0].meets_m(lines[1]) + less_m, lines[2].meets_m(lines[3])
        return Pick(start_m, end_m, ((end_m - start_m) / rod_m) ** 2, lines) if end_m > start_m else None

    # Where the cable meets the probe's head: the first edge, at its steepest.
    cable = np.median(level[:width])
    moved = np.flatnonzero(np.abs(level - cable) > _LEAST_STEP)
    if not len(moved) or moved[0] <= width:
        raise ProcessingError("the waveform shows no level cable and then a probe; start its window earlier")
    edge, way = int(moved[0]), np.sign(level[moved[0]] - cable)
    while edge + 1 < len(slope) and way * slope[edge + 1] > way * slope[edge]:
        edge += 1
    while edge > width and way * slope[edge - 1] > way * slope[edge]:
        edge -= 1
    before = slice(max(edge - 4 * width, 0), edge - width + 1)
    entry = Line(float(distance_m[edge]), float(np.median(level[before])), 0.0), tangent(edge)
    rods_m = entry[0].meets_m(entry[1]) + head_m

    # The rods' open end: the steepest rise from where they could first end.
    first, last = index(rods_m + 0.8 * rod_m), index(rods_m + _SLOWEST * rod_m)
    rods = max(index(rods_m), edge)
    rise = first + int(slope[first:last].argmax()) if first < min(last, len(slope) - width) else 0
    if rise <= rods or level[rise:].max() - level[rods : rise + 1].min() < _LEAST_STEP or slope[rise] <= 0:
        raise ProcessingError(
            "the waveform shows no reflection from the rods' end; lengthen its window, "
            "or use shorter rods in so conductive a soil"
        )
    trough = rods + int(level[rods : rise + 1].argmin())
    peak = edge + int(level[edge : trough + 1].argmax())
    if level[peak] - level[trough] < _LEAST_STEP / 2:  # still rising: the foot is where it rises least
        foot = rise
        while foot > rods and (slope[foot - 1] < slope[foot] or slope[foot] > slope[rise] / 2):
            foot -= 1
        found = between(*entry, tangent(foot), tangent(rise), less_m=head_m)
        return {"head_corrected": found, "tangents": None, "peaks": None}

    fall = peak + int(slope[peak : trough + 1].argmin())
    end = flat(trough), tangent(rise)
    # The trough's falling side, as a line through the second half of the rods.
    reach = max(index(end[0].meets_m(end[1])), fall + 3)
    side = slice(min((fall + reach) // 2, reach - 3), reach)
    tilt, height = np.polyfit(distance_m[side] - distance_m[trough], level[side], 1)
    sinking = Line(float(distance_m[trough]), float(height), float(tilt))
    return {
        "head_corrected": between(*entry, *end, less_m=head_m),  # Heimovaara (1993)
        "tangents": between(flat(peak), tangent(fall), *end),
        "peaks": between(entry[1], tangent(fall), sinking, end[1]) if way > 0 else None,
    }
