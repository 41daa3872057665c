"""Which lines below a header are rows of data, and which are comments, repeated headers or damage."""

import csv
import functools
import operator
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from daq.configuration.tables.headings import Header
from daq.configuration.tables.numbers import END, is_number
from daq.configuration.tables.summaries import HAS_WORD, IS_WORD, label_kind
from daq.configuration.text import key_of
from daq.errors import UserError, warn

_BLOCK_ROWS = 2000  # are joined into one text for each column, which takes far less memory
_CELL_ERROR = re.compile(r"#(#+|N/?[AV]|[^\W\d]+(/0)?[!?])")  # a spreadsheet's #N/A or #REF! is a bad cell
_NUMBER_STARTS = frozenset("-0123456789")


@functools.lru_cache(1 << 12)
def _is_plain_label(cell: str) -> bool:
    return not (cell.startswith("#") or label_kind(cell))


def tell(path: Path, lines: list[int], what: str) -> None:
    if lines:
        more = f" and {len(lines) - 5} more" * (len(lines) > 5)
        warn(f"{path}, line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}: {what}")


class Rows:
    def __init__(self, path: Path, lines: list[str], header: Header) -> None:
        self._path, self._lines, self._header = path, lines, header
        self._numeric = [header.at[name] for name in header.numeric]
        self._named = max(at for at, key in enumerate(header.keys) if key) + 1
        self.starts = array("q")
        self.labels: dict[int, int] = {}  # by row, how much its label sounds like a summary's
        self.named_like_summary: list[int] = []
        self._first_cells: dict[int, str] = {}
        self._commented_out: list[int] = []
        self._hashed: list[int] = []
        self._shortest: int | None = None  # cells in a row that is not of the header's width
        self._too_long: tuple[int, int] | None = None  # the first such row's line and cells

    def read(self) -> dict[str, str]:
        """Each wanted column, as its cells joined by END."""
        header, width = self._header, len(self._header.keys)
        for number, line in enumerate(self._lines[: header.line - 1], 1):
            if self._is_data(cells := header.split(line)) and len(cells) == width and line[0] != "#":
                raise UserError(f"{self._path}, line {number} is a row above the header; move the header up")
        pick = operator.itemgetter(*header.at.values(), 0)  # the 0 makes a tuple even of one column
        parts: list[list[str]] = [[] for _ in header.at]
        block: list[tuple[str, ...]] = []

        def join() -> None:
            for part, cells in zip(parts, zip(*block, strict=True), strict=False):
                part.append(END.join(cells))
            block.clear()

        named, first_number = self._named, min(self._numeric, default=0)
        end = len(self._lines) - 10  # a summary's label may be in any column
        seen_usual = False
        for start, row in self._records():
            if (
                len(row) == width
                and row[first_number][:1] in _NUMBER_STARTS
                and (first_number == 0 or _is_plain_label(row[0].strip("0123456789")))
                and (named == width or not row[named])
                and start < end
            ):
                seen_usual = True
            elif not self._examine(start, row):
                continue
            self.starts.append(start)
            block.append(pick(row))
            if len(block) == _BLOCK_ROWS:
                join()
        join()
        self._conclude(min(self._shortest or width, width) if seen_usual else self._shortest or width)
        return {name: END.join(part) for name, part in zip(header.at, parts, strict=True)}

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        header = self._header
        lines = (line + "\n" for line in self._lines[header.line :])
        reader, done = csv.reader(lines, delimiter=header.separator, skipinitialspace=True), header.line
        try:
            for row in reader:
                start, end = done + 1, header.line + reader.line_num
                if end > start and any(map(self._swallows_a_row, row)):
                    raise csv.Error
                done = end
                yield start, row
        except csv.Error:
            raise UserError(
                f'{self._path}, line {done + 1} opens a quote (") that it does not close, '
                "or has a cell that is far too long; mend that line"
            ) from None

    def _swallows_a_row(self, cell: str) -> bool:
        """A cell may hold a line break, but not the separators and numbers of the rows that follow."""
        lines = [self._header.split(line) for line in cell.split("\n")]
        numbers = sum(is_number(piece) for pieces in lines for piece in pieces)
        return len(lines) > 1 and max(map(len, lines)) > 1 and numbers >= min(2, len(self._numeric))

    def _is_data(self, row: list[str]) -> bool:
        """Whether at least half of the filled cells that should be numbers are."""
        cells = [row[at] for at in self._numeric if at < len(row) and row[at].strip()]
        numbers = sum(is_number(cell.lstrip("# ")) for cell in cells)
        return len(row) > 1 and numbers >= max(len(cells) / 2, 1)

    def _examine(self, line: int, row: list[str]) -> bool:
        """Whether an unusual row counts. If so it is made as wide as the header."""
        header, width = self._header, len(self._header.keys)
        first = next((cell.strip() for cell in row if cell.strip()), None)
        if first is None:
            return False
        if row[0].startswith("#") and not (_CELL_ERROR.fullmatch(row[0]) and self._is_data(row)):
            if not self._is_data(row):
                if any(re.search(r"\d", row[at]) for at in self._numeric if 0 < at < len(row)):
                    self._commented_out.append(line)
                return False
            if 0 in self._numeric:
                self._commented_out.append(line)
                return False
            self._hashed.append(line)
        if (
            not any(is_number(row[at]) for at in self._numeric[:2] if at < len(row))
            and [key_of(cell) for cell in row[: self._named]] == header.keys[: self._named]
        ):
            return False  # pasting files together repeats the header

        self._shortest = min(self._shortest or len(row), len(row))
        if any(cell.strip() for cell in row[width:]):
            self._refuse_extra(line)
        if len(row) > width and width - 1 not in self._numeric:
            self._too_long = max(self._too_long or (line, 0), (line, len(row)), key=lambda found: found[1])
        if (
            self._named < min(width, len(row))
            and row[self._named].isdecimal()
            and self._named - 1 in self._numeric
        ):
            self._refuse_extra(line)  # under no heading, the rest of a number that its comma has split
        row += [""] * (width - len(row))

        if kind := max((label_kind(cell) for cell in row if cell[:1] not in _NUMBER_STARTS), default=0):
            number, own = len(self.starts), label_kind(first)
            self.labels[number] = own or min(kind, HAS_WORD)  # a note may say that the road is "average"
            self.named_like_summary += [number] * bool(own)
            self._first_cells[number] = first.lower()
        return True

    def _refuse_extra(self, line: int) -> None:
        raise UserError(
            f"{self._path}, line {line} has more cells than the header; "
            f"check for a stray {self._header.separator!r}, as in a number with thousands"
        )

    def _conclude(self, shortest: int) -> None:
        # A split number pushes its row's last, empty, cell past the header. Padding makes all rows longer.
        if self._too_long and self._too_long[1] > max(shortest, len(self._header.keys)):
            self._refuse_extra(self._too_long[0])
        repeats = Counter(self._first_cells.values())
        for row, first in self._first_cells.items():
            if first == "max" and repeats[first] > 1 and self.labels[row] == IS_WORD:  # somebody's name
                self.labels[row] = HAS_WORD
        tell(self._path, self._commented_out, "left out, because of the # in front")
        if len(self._hashed) < len(self.starts):
            tell(
                self._path, self._hashed, "read as data, though a # is in front; delete a row to leave it out"
            )
