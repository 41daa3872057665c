"""objects.csv, which a user may weed or correct in a spreadsheet."""

import csv
import io
import math
from pathlib import Path
from typing import Any, get_args

from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import read_sheet
from daq.errors import UserError
from daq.storage.archive import replacing
from daq.storage.image.folder import VERSION
from processing.survey.buried import Buried, Confidence, Kind

DECIMALS = {
    "chainage_m": 3,
    "lateral_m": 3,
    "depth_mm": 0,
    "length_m": 2,
    "width_m": 2,
    "angle_deg": 0,
    "echo": 3,
    "clutter_ratio": 1,
    "latitude": 8,
    "longitude": 8,
}
_PLACE = ("chainage_m", "lateral_m", "depth_mm")
_WORDS = {"kind": get_args(Kind), "confidence": get_args(Confidence)}


def write_objects(path: Path, objects: list[Buried]) -> None:
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["kind", *DECIMALS, "confidence", "flags", "version"])
        for one in objects:
            values = [(getattr(one, name), decimals) for name, decimals in DECIMALS.items()]
            cells = [f"{value:z.{decimals}f}" if math.isfinite(value) else "" for value, decimals in values]
            writer.writerow([one.kind, *cells, one.confidence, ";".join(one.flags), VERSION])


def read_objects(path: Path) -> list[Buried]:
    """By rising chainage. A number that is not there is NaN, but each object has its place and depth."""
    columns = [Column((name,), required=name in _PLACE) for name in (*DECIMALS, "version")]
    columns += [Column((name,), numeric=False, required=name in _WORDS) for name in (*_WORDS, "flags")]
    sheet, found = read_sheet(path, columns), []
    for row in range(len(sheet.lines)):
        cells: dict[str, Any] = dict.fromkeys(DECIMALS, math.nan)
        cells |= {name: float(values[row]) for name, values in sheet.numbers.items()}
        cells |= {name: texts[row].strip().lower() for name, texts in sheet.texts.items()}
        if cells.pop("version", VERSION) > VERSION:
            raise UserError(f"{path} was written by a later Underlane; upgrade to read it")
        for name in _PLACE:
            if math.isnan(cells[name]):
                raise UserError(f"{sheet.where(row)}: {name} is empty; fill it in, or delete the row")
        for name, words in _WORDS.items():
            if cells[name] not in words:
                raise UserError(f"{sheet.where(row)}: {name} is {cells[name]!r:.40}; use {', '.join(words)}")
        flags = tuple(flag for flag in cells.pop("flags", "").split(";") if flag)
        found.append(Buried(**cells, flags=flags))
    return sorted(found, key=lambda one: one.chainage_m)
