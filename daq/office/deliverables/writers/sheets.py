"""CSV and xlsx."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from daq.configuration.text import as_text
from daq.office.deliverables.writers.table import Table, printable
from daq.storage.archive import copy_for_excel, replacing

SHEET_ROWS = 1_000_000  # Excel stops at 1,048,576


def write_csv(path: Path, table: Table) -> None:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text)
        writer.writerow(table.columns)
        writer.writerows([as_text(c) if type(c) is str else c for c in row] for row in table.rows())
    copy_for_excel(path)


def write_xlsx(path: Path, tables: list[Table], about: list[tuple[str, str]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book, bold = Workbook(write_only=True), Font(bold=True)

    def text(sheet: Any, value: str, heading: bool = False) -> Any:
        cell = WriteOnlyCell(sheet, value[:32767])
        cell.data_type = "s"  # never a formula
        if heading:
            cell.font = bold
        elif as_text(value) != value:
            cell.quotePrefix = True  # nor after someone edits it
        return cell

    for table in tables:
        for part, start in enumerate(range(0, len(table), SHEET_ROWS), 1):
            sheet = book.create_sheet(table.name + (f" ({part})" if start else ""))
            chosen = np.arange(start, min(start + SHEET_ROWS, len(table)))
            sheet.freeze_panes = "A2"
            sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{len(chosen) + 1}"
            for number, (name, values) in enumerate(table.columns.items(), 1):
                width = max(len(name) + 4, 22 if values.dtype.kind == "O" else 13)
                sheet.column_dimensions[get_column_letter(number)].width = width
            sheet.append([text(sheet, name, heading=True) for name in table.columns])
            for row in table.rows(chosen):
                sheet.append([(text(sheet, c) if c else None) if type(c) is str else c for c in row])
    sheet = book.create_sheet("about")
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 24, 110
    for name, value in about:
        sheet.append([text(sheet, name, heading=True), text(sheet, printable(value))])
    with replacing(path) as file:
        book.save(file)
