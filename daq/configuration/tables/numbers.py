"""A table's columns of numbers. What a dot or comma means is settled for a whole column at once."""

import functools
import re
from collections.abc import Callable

import numpy as np

from daq.configuration.text import decimal_mark, parse_number

END = "\0"  # joins a column's cells, and occurs in no text
_SIMPLE = re.compile(r"[-+0-9.,eE\0]*")
_TWO_MARKS = re.compile(r"[.,][0-9]*[.,]")
_EITHER = {mark: re.compile(rf"(?<![^\0])[-+]?[1-9][0-9]{{0,2}}\{mark}[0-9]{{3}}(?![^\0])") for mark in ".,"}
# A cell whose groups of thousands cannot be anything else, by the sign between them.
_GROUPED = {
    sign: re.compile(rf"(?<![^\0])[-+]?[0-9]{{1,3}}(?:[{sign}][0-9]{{3}}){rest}(?![^\0])")
    for sign, rest in {
        ".": r"+,[0-9]+",
        ",": r"+\.[0-9]+",
        " ": r"+(?:[.,][0-9]+)?",
        "'": r"+(?:[.,][0-9]+)?",
    }.items()
}
_WHOLE = re.compile(r"(?<![^\0])[-+]?[1-9][0-9]{0,2}(?![^\0])")


def plain(cell: str) -> str:
    """A spreadsheet keeps a number as text by writing ="1.20"."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


@functools.lru_cache(1 << 16)
def is_number(cell: str) -> bool:
    try:
        parse_number(plain(cell).removesuffix("%"), ".")
    except ValueError:
        return False
    return True


def ungrouped(column: str) -> str:
    """Without the thousands separators that leave no doubt, so that it can be read the quick way."""
    for sign, grouped in _GROUPED.items():
        if sign in column and (sign in " '" or _TWO_MARKS.search(column)):
            column = grouped.sub(functools.partial(_without, sign), column)
    return column


def _without(sign: str, cell: re.Match[str]) -> str:
    return cell[0].replace(sign, "")


def proven_marks(column: str) -> set[str]:
    """The decimal marks that the column's cells prove."""
    if not _SIMPLE.fullmatch(column) or _TWO_MARKS.search(column):
        return {mark for cell in set(column.split(END)) if (mark := decimal_mark(plain(cell)))}
    return {mark for mark, either in _EITHER.items() if column.count(mark) > len(either.findall(column))}


def dot_in_doubt(column: str) -> tuple[str | None, bool]:
    """A cell such as 1.250, whose dot may group thousands; and whether cells such as 312 suggest so."""
    found = _EITHER["."].search(column.replace(" ", ""))
    return found and found[0], bool(found and _WHOLE.search(column))


def parse_column(column: str, mark: str | None) -> tuple[np.ndarray, Callable[[int], str]]:
    """NaN for an empty cell and infinity for a bad one, and a function that says what is wrong with it."""

    def parse(cell: str) -> float:
        cell = plain(cell)
        return parse_number(cell, mark) if cell.lower() not in ("", "nan") else np.nan

    def parsed(cell: str) -> float:
        try:
            return parse(cell)
        except ValueError:
            return np.inf

    def fault(row: int) -> str:
        cell = column.split(END)[row]
        try:
            parse(cell)
        except ValueError as error:
            return f"{plain(cell)!r:.40} {error}"
        return f"{plain(cell)!r:.40} is too large"

    if _SIMPLE.fullmatch(column) and not _TWO_MARKS.search(column) and (mark or "," not in column):
        try:
            cells = column.replace("." if mark == "," else ",", "").replace(",", ".").split(END)
            return np.array([float(cell) if cell else np.nan for cell in cells]), fault
        except ValueError:
            pass  # the slow way finds the cell
    cells = column.split(END)
    known = {cell: parsed(cell) for cell in set(cells)}
    return np.array([known[cell] for cell in cells]), fault
