"""A result table that a user has opened, sorted and saved, made again as Underlane writes it."""

import contextlib
import functools
import io
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from daq.configuration.tables.headings import Column, near_matches
from daq.configuration.tables.sheet import Sheet, read_sheet
from daq.errors import UserError
from daq.storage.results import cells
from daq.storage.results import folder as names
from daq.storage.results.tables import DECIMALS
from processing.moisture.construction import plain_name

MAX_BYTES = 200_000_000  # of a table that was saved again; a spreadsheet's million rows take about half
_WINDOWS, _WINDOW_BYTES = 32, 32_768  # how much of a table is looked at to tell whether it was
_HEADER = re.compile(rb"chainage_m,lateral_m(,[a-z0-9_]+)*\n")
_LIMITS = {
    "latitude": 90,
    "longitude": 360,
    "permittivity": 1000,
}  # beyond which a dot was taken for thousands


def as_written(path: Path, buffering: int = -1) -> Callable[[], IO[bytes]]:
    """A function that opens the table: commas, UTF-8, chainage first, and rows in the order of the drive.

    A table that is so already is read in place, and may be of any length.
    """
    required = ("chainage_m", "lateral_m", "time_ns" if path.name == names.TRACKS else "depth_mm")
    columns = [Column((name,), places != cells.WORD, name in required) for name, places in DECIMALS.items()]
    direction = _direction(path)
    sample = _sample(path, columns)
    # No spreadsheet sorts a table that is over the limit and keeps its form.
    if sample is not None and (_is_in_order(sample, direction) or path.stat().st_size > MAX_BYTES):
        return lambda: path.open("rb", buffering)
    return functools.partial(io.BytesIO, _rewritten(read_sheet(path, columns, MAX_BYTES), direction))


def _direction(path: Path) -> int:
    """1 if chainage rose during the drive, -1 if it fell, and 0 if only the table's own order can tell."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        stated = json.loads(path.with_name(names.SUMMARY).read_bytes())["direction"]
        return {"increasing": 1, "decreasing": -1}[stated]
    tracks = path.with_name(names.TRACKS)  # which is for the console, and which nobody sorts
    sample = _sample(tracks, []) if tracks != path and tracks.is_file() else None
    return int(np.sign(sample[-1][-1, 0] - sample[0][0, 0])) if sample else 0


def _sample(path: Path, columns: list[Column]) -> list[np.ndarray] | None:
    """Stretches of [row, (chainage, lateral, layer)] from all over the table, unless its form has changed."""
    with path.open("rb") as file:
        header = file.readline(4096)
        keys = header.decode("ascii", "replace").strip().split(",")
        whole = all(column.names[0] in keys for column in columns if column.required)
        if not (_HEADER.fullmatch(header) and whole) or near_matches(keys, columns):
            return None
        named = keys[-1] == "material"  # the one cell that may hold any letters
        name = rb'(?:,[^,"\r\0]*)' * named
        form = re.compile(rb"-?\d+\.\d{4},-?\d+\.\d{3}(?:,[-\w.;]*){%d}" % (len(keys) - 2 - named) + name)
        half = re.compile(rb"(-?\d[-\w.;,]*%s|-?)\0*" % (name + b"?" * named))
        size, found = path.stat().st_size, []
        window = _WINDOW_BYTES if size > _WINDOWS * _WINDOW_BYTES else size
        for start in np.unique(
            np.linspace(len(header), max(size - window, len(header)), _WINDOWS).astype(int)
        ):
            file.seek(start)
            *lines, rest = file.read(window).split(b"\n")
            lines = lines[int(start > len(header)) :]
            unfinished = half.fullmatch(rest)  # the half row of a run that is going
            if not (unfinished and all(map(form.fullmatch, lines))):
                return None
            layered = keys[2:3] == ["layer"]
            rows = [line.split(b",", 3) for line in lines]
            try:
                found += [np.array([(a, b, c if layered else b"1") for a, b, c, *_ in rows], float)] * bool(
                    rows
                )
            except ValueError:
                return None
    return found


def _is_in_order(stretches: list[np.ndarray], direction: int) -> bool:
    """A drive may back up or skip, but not at every turn, and a scan's layers follow each other."""
    if not stretches:
        return True
    before, after = (np.concatenate([rows[part] for rows in stretches]) for part in (np.s_[:-1], np.s_[1:]))
    step_m, aside_m, deeper = (after - before).T
    same_place = (step_m == 0) & (aside_m == 0)
    scattered = (after[:, 2] > 1) & ~(same_place & (deeper > 0))
    by_place = np.ptp(after[:, 1]) > 0 and not aside_m[step_m == 0].any() if len(after) else False
    moves = np.sign(step_m[step_m != 0])
    turns = np.count_nonzero(np.diff(moves))
    backwards = direction * (stretches[-1][-1, 0] - stretches[0][0, 0]) < 0
    return not (scattered.any() or by_place or backwards or turns > 2 + 0.02 * len(moves))


def _flags(cell: str) -> str:
    return ";".join(re.findall(r"\w+", cell, re.ASCII))


def _rewritten(sheet: Sheet, direction: int) -> bytes:
    numbers, count = sheet.numbers, len(sheet.lines)
    for name in ("chainage_m", "lateral_m"):
        if (empty := np.isnan(numbers[name])).any():
            raise UserError(
                f"{sheet.where(int(empty.argmax()))} has no {name}; fill it in, or delete the row"
            )
    for name in _LIMITS.keys() & numbers.keys():
        if (bad := np.abs(numbers[name]) > _LIMITS[name]).any():
            raise UserError(
                f"{sheet.where(int(bad.argmax()))} has a {name} of {numbers[name][bad][0]:.10g}, as when a "
                "spreadsheet takes decimal points for thousands; restore the file, or process the drive again"
            )
    key = np.column_stack([numbers["chainage_m"], numbers["lateral_m"], numbers.get("layer", np.ones(count))])
    order = np.arange(count)
    if count and not _is_in_order([key], direction):
        # A vehicle at rest repeats its chainage. Each repeat of a row belongs to the next of those scans.
        order = np.lexsort(key.T[::-1])
        first = np.append(True, np.diff(key[order], axis=0).any(axis=1))
        repeat = np.arange(count) - np.flatnonzero(first)[np.cumsum(first) - 1]
        chainage_m, lateral_m, layer = key[order].T
        order = order[np.lexsort((layer, lateral_m, repeat, (direction or 1) * chainage_m))]
    words, columns = cells.Words(), dict(numbers)
    for name, texts in sheet.texts.items():
        tidy = plain_name if name == "material" else _flags
        known = {text: words.number(tidy(text)) for text in set(texts)}
        columns[name] = np.array([known[text] for text in texts], float)
    keys = ["chainage_m", "lateral_m", *(name for name in columns if name not in ("chainage_m", "lateral_m"))]
    decimals = np.array([DECIMALS[name] for name in keys])
    blocks = (
        cells.text(np.column_stack([columns[name][rows] for name in keys]), decimals, words).tobytes()
        for rows in np.array_split(order, count // 10_000 + 1)
    )
    return b"".join([",".join(keys).encode(), b"\n", *blocks])
