"""The text files of positions that lie beside the traces: DZG, GPS, GP2, COR, POS and GEC."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from daq.configuration.text import decode
from daq.errors import UserError
from daq.storage.formats.fixes import Fixes
from daq.storage.formats.records import Stored
from drivers.gnss import checksum

MAX_BYTES = 200_000_000

_SENTENCE = re.compile(r"\$([A-OQ-Z][A-Z](GGA|GNS|RMC|GLL),[^$*\r\n\"]*)(?:\*([0-9A-Fa-f]{2}))?")
_POSITION = re.compile(r"(\d{0,2})([0-5]\d(?:\.\d*)?),([NS]),(\d{0,3})([0-5]\d(?:\.\d*)?),([EW])")
_CLOCK = re.compile(r"([01]?\d|2[0-3]):?([0-5]\d):?([0-5]\d)(?:[.,:](\d{1,9}))?")
# By type, best first: the fields of time, latitude and status, and the status of a fix.
# GGA's qualities leave out 0, no fix, and 7, typed in by hand.
_TYPES = {
    "GGA": (1, 2, 6, re.compile("0?[1-689]")),
    "GNS": (1, 2, 6, re.compile("N*[ADEFPRS][A-Z]*")),
    "RMC": (1, 3, 2, re.compile("A")),
    "GLL": (5, 1, 6, re.compile("A")),
}
_DEGREES = r"(-?\d{1,3}(?:[.,]\d+)?)[\s,;]*"
_METRES = r"(-?\d{1,9}(?:[.,]\d+)?)"
_COR_ROW = re.compile(
    rf"\W*(\d{{1,9}})[\s,;](.*?)[\s,;]{_DEGREES}([NS])[\s,;]+{_DEGREES}([EW])", re.IGNORECASE
)


class Row(NamedTuple):
    scan: int
    latitude: float = math.nan  # or on a grid, X
    longitude: float = math.nan  # or Y
    time_s: float = math.nan
    damaged: bool = False  # a sentence that fails its checksum


Reader = Callable[[str], Iterator[Row]]


def read_fixes(sidecar: Stored, read: Reader, on_grid: bool = False) -> Fixes:
    """A bad sidecar never blocks the traces: it gives no fixes, and a warning."""
    try:
        if sidecar.size > MAX_BYTES:
            raise UserError(f"it is over {MAX_BYTES / 1e6:g} MB")
        rows, warnings = list(read(decode(sidecar.head(sidecar.size)))), []
    except (OSError, UserError) as error:
        rows, warnings = [], [f"{sidecar} cannot be read ({error})"]
    table = np.array([row[:4] for row in rows if not row.damaged]).reshape(-1, 4)
    if len(table) < len(rows):
        warnings.append(
            f"{sidecar}: {len(rows) - len(table)} sentences fail their checksum, and are left out"
        )
    return Fixes(sidecar, table[:, 0].astype(int), table[:, 1:3], table[:, 3], on_grid, warnings)


def read_dzg(text: str) -> Iterator[Row]:
    return _groups(text, r"\$GSSIS,\s*(\d{1,9})", first=0)


def read_gps(text: str) -> Iterator[Row]:
    return _groups(text, r"Trace\s*#\s*(\d{1,9})", first=1)


def read_gp2(text: str) -> Iterator[Row]:
    """Each row is a trace's number, its odometer, position and time, and one sentence."""
    return _groups(text, r"(?:^|[\r\n])[ \"]*(\d{1,9})\"?[,;\t]", first=1)


def read_cor(text: str) -> Iterator[Row]:
    """The time is often bad, and a row counts without it."""
    for line in text.splitlines():
        if row := _COR_ROW.match(line[:200].replace('"', "")):
            latitude, longitude = (
                math.copysign(float(size.replace(",", ".")), -1 if side in "SsWw" or size[0] == "-" else 1)
                for size, side in (row.group(3, 4), row.group(5, 6))
            )
            clock = re.search(r"\d+:[\d:.]+", row[2])
            yield Row(int(row[1]) - 1, latitude, longitude, _time_s(clock[0] if clock else ""))


def read_pos(text: str) -> Iterator[Row]:
    """MIRA's rows are the trace, northing, easting and height."""
    for trace, north, east in re.findall(rf"(?m)^ *(\d{{1,9}})[ \t]+{_METRES}[ \t]+{_METRES}", text):
        yield Row(int(trace) - 1, float(east.replace(",", ".")), float(north.replace(",", ".")))


def read_gec(text: str) -> Iterator[Row]:
    """IDS's rows are the trace, two local coordinates, easting and northing."""
    rows = text.partition("<VALID_MARKERS_SWEEP>")[2].partition("<")[0]
    for line in rows.splitlines():
        with contextlib.suppress(ValueError, OverflowError):
            trace, _, _, east, north = map(float, line.split(",")[:5])
            yield Row(int(np.clip(trace, 0, 1e9)) - 1, east, north)


def _groups(text: str, mark: str, first: int) -> Iterator[Row]:
    """Sentences belong to the trace named before them, so a missing one shifts nothing."""
    parts = re.split(mark, text, flags=re.IGNORECASE)
    for trace, group in zip(parts[1::2], parts[2::2], strict=True):
        sentences = sorted(_SENTENCE.findall(group), key=lambda found: list(_TYPES).index(found[1]))
        yield from _reports(int(trace) - first, sentences)


def _reports(scan: int, sentences: Iterable[tuple[str, str, str]]) -> Iterator[Row]:
    """Unlike a serial line, a file may leave out its checksums. A sentence that is cut short says nothing."""
    for body, kind, stated in sentences:
        if stated and checksum(body.encode("ascii", "replace")) != int(stated, 16):
            yield Row(scan, damaged=True)
            continue
        fields = [field.strip() for field in body.split(",")]
        clock, start, status, has_fix = _TYPES[kind]
        if kind == "GLL" and stated and len(fields) <= status:  # before NMEA 2 it ended sooner
            fields += [""] * (status - len(fields)) + ["A"]
        if len(fields) <= max(start + 3, status):
            continue
        found = _POSITION.fullmatch(",".join(fields[start : start + 4]))
        if not (found and has_fix.fullmatch(fields[status])):
            yield Row(scan, time_s=_time_s(fields[clock]))
            continue
        latitude, longitude = (
            (int(degrees or 0) + float(minutes) / 60) * (-1 if side in "SW" else 1)
            for degrees, minutes, side in (found.group(1, 2, 3), found.group(4, 5, 6))
        )
        yield Row(scan, latitude, longitude, _time_s(fields[clock]))
        return


def _time_s(clock: str) -> float:
    if not (found := _CLOCK.fullmatch(clock)):
        return math.nan
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(f"{found[3]}.{found[4] or 0}")
