"""Parallel lines of a one-channel radar, as if an array had recorded them side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.scan import Scan, Stamp


@dataclass(frozen=True, eq=False)
class Line:
    along_m: np.ndarray  # [trace], rising, from the edge of the grid
    traces: np.ndarray  # [trace, sample], none blank
    position: np.ndarray  # [trace, 2], latitude and longitude


def geometry_of(count: int, apart_m: float, separation_m: float) -> Geometry:
    """The first line is at lateral 0, and each next one `apart_m` to the right. The two antennas lie on the
    ground, one `separation_m` ahead of the other."""
    tx_m, rx_m = (
        np.column_stack([apart_m * np.arange(count), np.full(count, side * separation_m / 2)])
        for side in (1, -1)
    )
    return Geometry(tx_m, rx_m, 0.0)


def spacing_of(lines: Sequence[Line]) -> float:
    """That of the line whose traces lie farthest apart."""
    return max(float(np.median(np.diff(line.along_m))) for line in lines)


def side_by_side(lines: Sequence[Line]) -> Iterator[Scan]:
    """Evenly spaced scans, each with the mean of every line's traces there, and zeros where it has none.
    The positions are the first line's."""
    origin_m, spacing_m = min(float(line.along_m[0]) for line in lines), spacing_of(lines)
    numbers = [np.floor((line.along_m - origin_m) / spacing_m + 0.499).astype(int) for line in lines]
    wanted = np.unique(np.concatenate(numbers))
    starts, stops = (
        np.array([np.searchsorted(own, wanted, side) for own in numbers]).T for side in ("left", "right")
    )
    for number, start, stop in zip(wanted.tolist(), starts, stops, strict=True):
        traces = np.zeros((len(lines), lines[0].traces.shape[1]), np.float32)
        for n in np.flatnonzero(stop > start).tolist():
            traces[n] = lines[n].traces[start[n] : stop[n]].mean(axis=0)
        latitude, longitude = lines[0].position[start[0]].tolist() if stop[0] > start[0] else (np.nan, np.nan)
        yield Scan(Stamp(number, origin_m + number * spacing_m, np.nan, latitude, longitude), traces)
