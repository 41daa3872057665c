"""The construction, from a table of stretches or from cores with a `material` column."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from daq.configuration.loader import Settings, validate
from daq.configuration.tables.headings import Column, find_header
from daq.configuration.tables.sheet import MAX_BYTES, Sheet, read_sheet
from daq.configuration.text import read_text
from daq.errors import UserError, warn
from processing.moisture.construction import MAX_COURSES, Construction, Course, overlapping, plain_name
from processing.moisture.relations import Relation

ABREAST_M = 2.0  # cores this near along the road are one cross-section, if they lie at different places
_EXTENT = ("from_m", "to_m", "left_m", "right_m")
_SPOT = ("chainage_m", "lateral_m")
_COLUMNS = [
    Column(("material",), numeric=False, required=True),
    Column(("depth_mm", "thickness_mm"), required=True, often_empty=True),  # a subgrade has none
    Column(("relation",), numeric=False),
    *(Column((name,)) for name in (*_EXTENT, *_SPOT)),
]

Row = dict[str, Any]


class _Thickness(Settings):
    thickness_mm: float = Field(ge=1, le=5000)


def read_construction(path: Path, load_relation: Callable[[str, Path], Relation]) -> Construction:
    """`load_relation` is given a cell of the `relation` column, and the table's folder."""
    sheet = read_sheet(path, _COLUMNS)
    if not 0 < len(sheet.lines) <= MAX_COURSES:
        raise UserError(f"{path} has {len(sheet.lines)} rows; it must have 1 to {MAX_COURSES}")
    rows: list[Row] = [
        {name: float(values[n]) for name, values in sheet.numbers.items() if not math.isnan(values[n])}
        for n in range(len(sheet.lines))
    ]
    spellings: dict[str, str] = {}
    for n, (row, cell) in enumerate(zip(rows, sheet.texts["material"], strict=True)):
        if not (name := plain_name(cell)):
            raise UserError(f"{sheet.where(n)} has no material; name it, or delete the row")
        row["material"] = spellings.setdefault(name.casefold(), name)
    if "chainage_m" in sheet.numbers:
        _spread_cores(sheet, rows)
    elif "lateral_m" in sheet.numbers:
        raise UserError(f"{path} has lateral_m but no chainage_m; for a strip, give left_m and right_m")
    else:
        _refuse_half_filled(sheet, rows)
    thicknesses_mm = [row.pop("thickness_mm", None) for row in rows]
    courses = [validate(Course, row, sheet.where(n)) for n, row in enumerate(rows)]
    if "thickness_mm" in sheet.numbers:
        courses = _stacked(sheet, courses, thicknesses_mm)
    relations = _relations(sheet, courses, load_relation)
    return validate(Construction, {"courses": courses, "relations": relations}, str(path))


def construction_of_cores(path: Path, load_relation: Callable[[str, Path], Relation]) -> Construction | None:
    """Cores that were given for their depths need not name materials, or name them all."""
    wanted = [Column(("depth_mm",), required=True), Column(("material",), numeric=False)]
    if "material" not in find_header(path, read_text(path, MAX_BYTES).split("\n"), wanted).at:
        return None
    try:
        return read_construction(path, load_relation)
    except UserError as error:
        warn(f"the cores' materials are not used: {error}")
        return None


def warn_if_elsewhere(construction: Construction, from_m: float, to_m: float) -> None:
    if construction.courses and not construction.covers(from_m, to_m):
        warn(f"the construction names nothing from {from_m:.1f} to {to_m:.1f} m; check its chainages")


def _refuse_half_filled(sheet: Sheet, rows: list[Row]) -> None:
    """A spreadsheet saves merged cells as blanks, which must not be taken for the whole road."""
    placed = ["from_m" in row or "to_m" in row for row in rows]
    if any(placed) and not all(placed):
        raise UserError(
            f"{sheet.where(placed.index(False))} has no from_m or to_m, though other rows have; fill them in"
        )


def _spread_cores(sheet: Sheet, rows: list[Row]) -> None:
    """Each hole speaks for the road halfway to the next, along it and, for holes abreast, across it."""
    if both := sorted(sheet.numbers.keys() & _EXTENT):
        raise UserError(f"{sheet.path} has a core's chainage_m and a stretch's {both[0]}; keep one")
    holes = defaultdict(list)
    for n, row in enumerate(rows):
        if "chainage_m" not in row:
            raise UserError(f"{sheet.where(n)} has no chainage_m; fill it in")
        holes[row.pop("chainage_m"), row.pop("lateral_m", 0.0)].append(row)
    sections: list[dict[float, float]] = []  # each one's chainages, by place
    for chainage_m, lateral_m in sorted(holes):
        if not sections or lateral_m in sections[-1] or chainage_m > min(sections[-1].values()) + ABREAST_M:
            sections.append({})
        sections[-1][lateral_m] = chainage_m
    along_m = _halfway([float(np.mean(list(section.values()))) for section in sections])
    for section, ends_m in zip(sections, along_m, strict=True):
        for lateral_m, sides_m in zip(sorted(section), _halfway(sorted(section)), strict=True):
            for row in holes[section[lateral_m], lateral_m]:
                row.update(zip(_EXTENT, (*ends_m, *sides_m), strict=True))


def _halfway(places_m: list[float]) -> list[tuple[float | None, float | None]]:
    middles_m = [round((one + other) / 2, 4) for one, other in itertools.pairwise(places_m)]
    return list(itertools.pairwise([None, *middles_m, None]))


def _stacked(sheet: Sheet, courses: list[Course], thicknesses_mm: list[float | None]) -> list[Course]:
    """The rows of one stretch lie top first."""
    reached_mm: dict[tuple[float, ...], float] = {}
    extents_m, stacked = np.array([course.extent_m for course in courses]), []
    for n, (course, thickness_mm) in enumerate(zip(courses, thicknesses_mm, strict=True)):
        extent_m = course.extent_m
        if extent_m not in reached_mm and (clash := overlapping(extents_m[:n], extents_m[n])).any():
            raise UserError(
                f"{sheet.where(n)} overlaps the stretch of line {sheet.lines[clash.argmax()]}; "
                "with thickness_mm, give each stretch all its own rows"
            )
        if math.isinf(reached_mm.setdefault(extent_m, 0.0)):
            raise UserError(f"{sheet.where(n)} lies under a row with no thickness_mm; list the top first")
        if thickness_mm is None:
            reached_mm[extent_m] = math.inf
        else:
            validate(_Thickness, {"thickness_mm": thickness_mm}, sheet.where(n))
            reached_mm[extent_m] += thickness_mm
            course = validate(
                Course, course.model_dump() | {"depth_mm": reached_mm[extent_m]}, sheet.where(n)
            )
        stacked.append(course)
    return stacked


def _relations(
    sheet: Sheet, courses: list[Course], load_relation: Callable[[str, Path], Relation]
) -> dict[str, Relation]:
    relations: dict[str, Relation] = {}
    loaded: dict[str, Relation] = {}
    for n, (course, cell) in enumerate(zip(courses, sheet.texts.get("relation", ()), strict=False)):
        if not cell:
            continue
        if cell not in loaded:
            try:
                loaded[cell] = load_relation(cell, sheet.path.parent)
            except UserError as error:
                raise UserError(f"{sheet.where(n)}: {error}") from None
        if relations.setdefault(course.material, loaded[cell]) != loaded[cell]:
            raise UserError(
                f"{sheet.where(n)} gives {course.material} a second relation; keep one, or use two names"
            )
    return relations
