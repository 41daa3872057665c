"""Which line of a table is its header, and which of its cells name the columns that are wanted."""

import csv
import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from daq.configuration.text import key_of
from daq.errors import UserError, warn

TITLE_LINES = 50
_SEPARATORS = ",;\t| "
_MAX_LETTERS = 20_000  # of a header
_UNIT = re.compile(
    r"_(m|mm|cm|km|[u\u03bc]m|ft|in|mils?|ns|ps|pct|percent|deg|kg_(per_)?m3|(milli)?met(er|re)s?)$"
)


class Column(NamedTuple):
    names: tuple[str, ...]  # as `key_of` spells them; the first one that the table has is taken
    numeric: bool = True
    required: bool = False  # in the header; its cells may still be empty
    often_empty: bool = False  # so an empty cell is no hint that its row is a summary


class Header(NamedTuple):
    line: int  # from 1
    separator: str
    keys: list[str]
    at: dict[str, int]  # where each wanted column is, by the name that it has here
    numeric: list[str]

    def split(self, line: str) -> list[str]:
        """One line's cells, whatever its quotes."""
        line = line.replace('"', "")
        return line.split() if self.separator == " " else line.split(self.separator)


def find_header(path: Path, lines: list[str], columns: Sequence[Column]) -> Header:
    """Of the first lines that have every required column, the one with most columns, and not a comment."""
    required = [column for column in columns if column.required]
    best: tuple[tuple[int, int, bool], int, str, list[str]] = ((-1, 0, False), 0, "", [])
    filled = ((n, line) for n, line in enumerate(lines[: 100 * TITLE_LINES], 1) if line.strip(_SEPARATORS))
    for _, (number, line) in zip(range(TITLE_LINES), filled, strict=False):
        for separator in _SEPARATORS:
            cells = next(csv.reader([line[:_MAX_LETTERS]], delimiter=separator, skipinitialspace=True))
            keys = [key_of(cell) for cell in cells]
            has = [column for column in columns if not set(keys).isdisjoint(column.names)]
            merit = sum(column.required for column in has), len(has), not line.startswith("#")
            if merit > best[0]:
                best = merit, number, separator, keys
    _, number, separator, keys = best
    near = near_matches(keys, columns)
    if missing := [column.names[0] for column in required if set(keys).isdisjoint(column.names)]:
        mends = [f"if {key} is {name}, rename it and check its unit" for key, name in near if name in missing]
        needs = f"its header needs {', '.join(column.names[0] for column in required)}"
        raise UserError(f"{path} has no column {', '.join(missing)}; {'; '.join(mends) or needs}")
    for key, name in near:
        warn(f"{path}: the column {key} is not read; if it is {name}, rename it and check its unit")
    at, numeric = {}, []
    for column in columns:
        if present := [name for name in column.names if name in keys]:
            if keys.count(present[0]) > 1:
                raise UserError(f"{path} has two columns called {present[0]}; keep one")
            if present[1:]:
                warn(f"{path}: the column {present[0]} is read, and not {', '.join(present[1:])}")
            at[present[0]] = keys.index(present[0])
            numeric += present[:1] * column.numeric
    return Header(number, separator, keys, at, numeric)


def near_matches(keys: list[str], columns: Sequence[Column]) -> list[tuple[str, str]]:
    """Each heading that is not read, with the absent column that it may be: misspelt, or in another unit."""
    spare = [key for key in keys[:200] if key and not any(key in column.names for column in columns)]
    absent = [column for column in columns if set(keys).isdisjoint(column.names)]
    return [
        (key, column.names[0])
        for key in spare
        for column in absent
        if any(_is_near(key[:80], name) for name in column.names)
    ]


def _is_near(key: str, name: str) -> bool:
    one, other = _UNIT.sub("", key), _UNIT.sub("", name)
    widened = len(other) > 3 and other in one.split("_")  # as lateral_offset_m is of lateral_m
    return widened or difflib.SequenceMatcher(None, one, other).ratio() >= 0.8
