"""A table's wanted columns. No row is left out without a warning, and the time taken is linear."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.configuration.tables.headings import Column, find_header
from daq.configuration.tables.numbers import END, dot_in_doubt, parse_column, plain, proven_marks, ungrouped
from daq.configuration.tables.rows import Rows, tell
from daq.configuration.tables.summaries import ends_with_mean, find_summaries
from daq.configuration.text import UNREADABLE, read_text
from daq.errors import UserError, warn

MAX_BYTES = 20_000_000


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    lines: np.ndarray  # where each row starts in the file, from 1
    numbers: dict[str, np.ndarray]  # by the name that the column has in the file; NaN is an empty cell
    texts: dict[str, list[str]]

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_sheet(path: Path, columns: Sequence[Column], max_bytes: int = MAX_BYTES) -> Sheet:
    lines = read_text(path, max_bytes).split("\n")
    header = find_header(path, lines, columns)
    rows = Rows(path, lines, header)
    cells = rows.read()
    if not rows.starts:
        texts: dict[str, list[str]] = {name: [] for name in cells if name not in header.numeric}
        return Sheet(path, np.zeros(0, int), dict.fromkeys(header.numeric, np.zeros(0)), texts)
    for name in header.numeric:
        if name.endswith("_pct"):  # as a spreadsheet saves a per-cent cell
            cells[name] = cells[name].replace("%", "")
        cells[name] = ungrouped(cells[name])
    marks = _decimal_marks(path, {name: cells[name] for name in header.numeric}, header.separator)
    parsed = {name: parse_column(cells[name], marks[name]) for name in header.numeric}
    numbers, starts = np.array([values for values, _ in parsed.values()]), np.array(rows.starts)

    required = {name for one in columns if one.required and not one.often_empty for name in one.names}
    needed = [at for at, name in enumerate(header.numeric) if name in required]
    kept = np.ones(len(starts), bool)
    kept[find_summaries(numbers, needed, rows.labels)] = False
    tell(path, starts[~kept].tolist(), "left out, as a total or other summary of the rows above")
    tell(
        path, [starts[row] for row in rows.named_like_summary if kept[row]], "read as data, not as a summary"
    )
    for name, (values, fault) in parsed.items():
        if (bad := np.isinf(values) & kept).any():
            raise UserError(f"{path}, line {starts[bad.argmax()]}: {name} {fault(int(bad.argmax()))}")
    if kept[-1] and ends_with_mean(numbers[:, kept]):
        tell(
            path,
            [int(starts[-1])],
            "read as data, though it is the mean of the rows above; if it is one, delete it",
        )
    texts = {
        name: [plain(cell) for cell, keep in zip(column.split(END), kept.tolist(), strict=True) if keep]
        for name, column in cells.items()
        if name not in parsed
    }
    sheet = Sheet(path, starts[kept], dict(zip(parsed, numbers[:, kept], strict=True)), texts)
    for column in texts.values():
        if (row := next((row for row, cell in enumerate(column) if UNREADABLE in cell), None)) is not None:
            raise UserError(
                f"{sheet.where(row)}: its letters are in an unknown encoding; save it as CSV UTF-8"
            )
    return sheet


def _decimal_marks(path: Path, cells: dict[str, str], separator: str) -> dict[str, str | None]:
    """Each column's own, or else the one that the other columns agree on."""
    proven = {name: proven_marks(column) for name, column in cells.items()}
    shared = set().union(*proven.values())
    marks: dict[str, str | None] = {}
    for name, own in proven.items():
        marks[name] = min(own or shared) if len(own or shared) == 1 else None
        if marks[name] is None and (separator != "," or shared):
            cell, beside_whole = dot_in_doubt(cells[name])
            if cell and (beside_whole or shared or separator == ";"):
                raise UserError(
                    f"{path}: {name} {cell!r} could mean {cell}0 or {cell.replace('.', '')}; "
                    "write one of those, or save the table with no thousands separator"
                )
            if cell:
                warn(f"{path}: the dot in {name} {cell!r} is read as a decimal point, not as thousands")
    return marks
