"""The one reader of users' CSV tables: cores, seeds and the like."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from daq.configuration.loader import Model, validate
from daq.configuration.text import UNREADABLE, decimal_mark, key_of, parse_number, read_text
from daq.errors import UserError

MAX_BYTES = 20_000_000
_TITLE_ROWS = 50
_SEPARATORS = ",;\t| "


def read_table(path: Path, row_model: type[Model]) -> list[Model]:
    """A `row_model` for each row. Its fields name the columns; those with a default may be left out."""
    text = read_text(path, MAX_BYTES)
    fields = row_model.model_fields
    try:
        separator, header, rows = _find_header(path, text, [n for n in fields if fields[n].is_required()])
    except csv.Error as error:
        raise UserError(f"{path} is not a CSV table ({error}); check its quotes") from None
    for name in fields:
        if header.count(name) > 1:
            raise UserError(f"{path} has two columns called {name}; keep one")
    columns = {name: header.index(name) for name in fields if name in header}
    numeric = [name for name in columns if fields[name].annotation not in (str, bool)]
    for _, row in rows:  # as a spreadsheet saves a per-cent cell
        for index in (
            columns[name] for name in numeric if name.endswith("_pct") and columns[name] < len(row)
        ):
            row[index] = row[index].removesuffix("%").strip()
    marks = {
        decimal_mark(cell)
        for _, row in rows
        for name, cell in zip(header, row, strict=False)
        if name in numeric
    }
    marks.discard(None)
    mark = marks.pop() if len(marks) == 1 else None

    table = []
    for line, row in rows:
        where = f"{path}, line {line}"
        if any(row[len(header) :]):
            raise UserError(f"{where} has more cells than the header; check for a stray {separator!r}")
        values: dict[str, str | float] = {n: row[i] for n, i in columns.items() if i < len(row) and row[i]}
        if any(UNREADABLE in str(value) for value in values.values()):
            raise UserError(f"{where}: its letters are in an unknown encoding; save it as CSV UTF-8")
        for name in numeric:
            if name in values:
                try:
                    values[name] = parse_number(str(values[name]), mark)
                except ValueError as error:
                    raise UserError(f"{where}: {name} {values[name]!r:.40} {error}") from None
        table.append(validate(row_model, values, where))
    if not table:
        raise UserError(f"{path} has a header but no rows; add at least one")
    return table


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for row in reader:
        cells = [cell.strip() for cell in row]
        # A spreadsheet keeps a number as text by writing ="1.20".
        cells = [cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell for cell in cells]
        if any(cells):
            yield reader.line_num, cells


def _is_comment(row: list[str]) -> bool:
    """Not a spreadsheet's #N/A or #REF!, which is a row with a bad cell."""
    return row[0].startswith("# ") or (row[0].startswith("#") and not any(row[1:]))


def _find_header(
    path: Path, text: str, required: list[str]
) -> tuple[str, list[str], list[tuple[int, list[str]]]]:
    """The separator, the column names and the rows below them, each with its line number."""
    missing = required
    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        for _, (_, row) in zip(range(_TITLE_ROWS), rows, strict=False):
            header = [key_of(cell) for cell in row]
            absent = [name for name in required if name not in header]
            if not absent:
                # Pasting files together repeats the header.
                return separator, header, [(n, r) for n, r in rows if r != row and not _is_comment(r)]
            missing = min(missing, absent, key=len)
    raise UserError(f"{path} has no column {', '.join(missing)}; its header needs {', '.join(required)}")
