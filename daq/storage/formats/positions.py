"""Satellite positions from a sidecar, for each trace."""

import math
import re
from collections.abc import Callable

import numpy as np

from daq.configuration.text import decode
from daq.errors import UserError
from daq.storage.formats.records import Stored
from drivers.gnss import NmeaParser

MAX_SIDECAR_BYTES = 200_000_000
MAX_GAP = 3.5  # times the usual spacing of the fixes: a missing row or two is bridged, an outage is not
BASELINE_M = 1.5  # heading is taken over this much road
_DEGREE_M = 111_200.0

Fixes = dict[int, tuple[float, float]]  # by trace, from 0: latitude and longitude, NaN for "no fix"
_NO_FIX = (math.nan, math.nan)


def _nmea_groups(text: str, mark: str, first: int) -> Fixes:
    """Sentences belong to the trace named above them, so a missing one shifts nothing."""
    parser, fixes = NmeaParser(0.0), {}
    parts = re.split(mark, text, flags=re.IGNORECASE)
    for trace, group in zip(parts[1::2], parts[2::2], strict=True):
        if reports := parser.feed(group.encode("ascii", "replace")):
            placed = [(fix.latitude, fix.longitude) for fix in reports if math.isfinite(fix.latitude)]
            fixes[int(trace) - first] = placed[0] if placed else _NO_FIX
    return fixes


def read_dzg(text: str) -> Fixes:
    return _nmea_groups(text, r"\$GSSIS,\s*(\d{1,9})", first=0)


def read_gps(text: str) -> Fixes:
    return _nmea_groups(text, r"Trace\s*#\s*(\d{1,9})", first=1)


_DEGREES = r"(\d{1,3}(?:[.,]\d+)?)[\s,;]*"
_COR_ROW = re.compile(rf"\W*(\d{{1,9}})[\s,;].*?[\s,;]{_DEGREES}([NS])[\s,;]+{_DEGREES}([EW])", re.IGNORECASE)


def read_cor(text: str) -> Fixes:
    """The date and time, which are often bad, are not needed."""
    fixes = {}
    for line in text.splitlines():
        if row := _COR_ROW.match(line[:200].replace('"', "")):
            latitude = float(row[2].replace(",", ".")) * (1 if row[3] in "Nn" else -1)
            longitude = float(row[4].replace(",", ".")) * (1 if row[5] in "Ee" else -1)
            on_earth = abs(latitude) <= 90 and abs(longitude) <= 180 and (latitude or longitude)
            fixes[int(row[1]) - 1] = (latitude, longitude) if on_earth else _NO_FIX
    return fixes


def from_sidecar(
    sidecar: Stored, read: Callable[[str], Fixes], count: int
) -> tuple[np.ndarray | None, list[str]]:
    """[trace, 2] latitude and longitude, and warnings. A bad sidecar never blocks the traces."""
    try:
        with sidecar.open() as file:
            fixes = read(decode(file.read(min(sidecar.size, MAX_SIDECAR_BYTES))))
    except (OSError, UserError):
        fixes = {}
    if not fixes:
        return None, [f"{sidecar} holds no readable position, so the scans have none"]
    degrees = _between(fixes, count)
    unplaced = np.isnan(degrees[:, 0])
    if unplaced.all():
        return None, [f"{sidecar} has no satellite fix for these scans, so they have no position"]
    if not unplaced.any():
        return degrees, []
    edges = np.flatnonzero(np.diff(unplaced, prepend=False, append=False)).reshape(-1, 2)
    runs = ", ".join(f"{a + 1} to {b}" if b > a + 1 else f"{b}" for a, b in edges[:5])
    more = " and others" if len(edges) > 5 else ""
    return degrees, [f"{sidecar} gives no position for {unplaced.sum()} of {count} scans: {runs}{more}"]


def _between(fixes: Fixes, count: int) -> np.ndarray:
    """Nothing is extrapolated, or carried over a lost fix or a long silence."""
    traces = np.array(sorted(fixes))
    known = np.array([fixes[trace] for trace in traces])
    wanted = np.arange(count)
    after = np.minimum(np.searchsorted(traces, wanted), len(traces) - 1)
    before = np.where(traces[after] == wanted, after, np.maximum(after - 1, 0))
    span = traces[after] - traces[before]
    step = (known[after] - known[before] + 180) % 360 - 180
    degrees = known[before] + step * ((wanted - traces[before]) / np.maximum(span, 1))[:, None]
    degrees[:, 1] -= 360 * np.round(degrees[:, 1] / 360)
    usual = np.median(np.diff(traces)) if len(traces) > 1 else 0
    degrees[(wanted < traces[0]) | (wanted > traces[-1]) | (span > MAX_GAP * usual)] = np.nan
    return degrees


def east_north_m(degrees: np.ndarray) -> np.ndarray:
    """[point, 2] metres from the first point, step by step on a sphere: good to 0.5 %."""
    step = (np.diff(degrees, axis=0, prepend=degrees[:1]) + 180) % 360 - 180
    return (
        np.cumsum(np.column_stack([step[:, 1] * np.cos(np.radians(degrees[:, 0])), step[:, 0]]), 0)
        * _DEGREE_M
    )


def headings_deg(degrees: np.ndarray) -> np.ndarray:
    """The direction of travel at each position; NaN where there is none, or no movement."""
    heading_deg = np.full(len(degrees), np.nan)
    placed = np.isfinite(degrees).all(axis=1)
    if placed.any():
        track_m = east_north_m(degrees[placed])
        along_m = travelled_m(track_m)
        east_m, north_m = (
            np.interp(along_m + BASELINE_M / 2, along_m, axis)
            - np.interp(along_m - BASELINE_M / 2, along_m, axis)
            for axis in track_m.T
        )
        moving = np.hypot(east_m, north_m) >= 0.1
        heading_deg[placed] = np.where(moving, np.degrees(np.arctan2(east_m, north_m)) % 360, np.nan)
    return heading_deg


def travelled_m(track_m: np.ndarray) -> np.ndarray:
    return np.cumsum(np.linalg.norm(np.diff(track_m, axis=0, prepend=track_m[:1]), axis=1))
