"""Users' small tables, such as cores and seeds, as a checked model for each row."""

import math
from pathlib import Path

from daq.configuration.loader import Model, validate
from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import read_sheet
from daq.errors import UserError


def read_table(path: Path, row_model: type[Model]) -> list[Model]:
    """A `row_model` for each row. Its fields name the columns; those with a default may be left out."""
    columns = [
        Column((name,), numeric=field.annotation not in (str, bool), required=field.is_required())
        for name, field in row_model.model_fields.items()
    ]
    sheet = read_sheet(path, columns)
    if not len(sheet.lines):
        raise UserError(f"{path} has a header but no rows; add at least one")
    cells = sheet.texts | {
        name: ["" if math.isnan(value) else value for value in values.tolist()]
        for name, values in sheet.numbers.items()
    }
    return [
        validate(
            row_model, {n: cell for n, cell in zip(cells, row, strict=True) if cell != ""}, sheet.where(at)
        )
        for at, row in enumerate(zip(*cells.values(), strict=True))
    ]
