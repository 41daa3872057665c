"""A Campbell TDR100's waveform file: seven to nine settings, then the reflection coefficients.

A datalogger's table has one such waveform in each row, after a timestamp and other fields.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.configuration.text import parse_number, read_text
from daq.errors import UserError, warn
from processing.lab.tdr import Pick, pick_rods
from processing.moisture.relations import Relation
from processing.survey.geometry import LIGHT_M_PER_NS
from processing.survey.moisture import apply_relation
from processing.survey.results import SUBGRADE, blank, flag_names

FORMAT_VERSION = 1
MAX_BYTES = 50_000_000
_MAX_FIELDS = 2200  # of one waveform, and what a logger puts beside it
_SETTINGS = range(7, 10)
_AGREE = 0.15  # Muller's head-corrected values and tangents differ by up to 14 %
_COLUMNS = ("permittivity", "moisture_pct")


class Waveform(NamedTuple):
    distance_m: np.ndarray  # apparent, at the speed of light, from the window's start
    reflection: np.ndarray
    rod_m: float
    head_m: float  # the probe offset: the apparent length of its head


def read_waveform(path: Path, row: int | None = None) -> Waveform:
    """`row` counts a logger's waveforms from 1. By default it is the last."""
    lines = read_text(path, MAX_BYTES).split("\n")
    logged = [line for line in lines if _logged(line, 40) is not None]
    if (
        logged
        and (
            other := sum(len(line) > 50 and line.lstrip('"')[:1].isdecimal() for line in lines) - len(logged)
        )
        > 0
    ):
        warn(f"{path} has {other} rows that hold no whole waveform; they are not counted")
    if row is not None and not 1 <= row <= max(len(logged), 1):
        raise UserError(
            f"--row is {row}, but {path} holds {max(len(logged), 1)} waveform(s); choose from those"
        )
    numbers = _of_row(path, logged, row) if logged else _numbers(path, lines)
    if len(numbers) < 7 or not (numbers[2].is_integer() and 20 <= numbers[2] <= 2048):
        raise UserError(
            f"{path} is not a TDR100 waveform; "
            "it must begin with averages, velocity factor and points (20 to 2048)"
        )
    _, velocity, points, _, window_m, rod_m, head_m = numbers[:7]
    if len(numbers) - points not in _SETTINGS:
        raise UserError(
            f"{path} has {len(numbers)} numbers, not 7 to 9 settings and {points:g} points; "
            "save one whole waveform in each file"
        )
    if not (0.1 <= velocity <= 1 and 0.1 <= window_m <= 1000):
        raise UserError(
            f"{path} has a velocity factor of {velocity:g} and a window of {window_m:g} m; "
            "they must be 0.1 to 1 and 0.1 to 1000"
        )
    reflection = np.array(numbers[-int(points) :])
    if not np.isfinite(reflection).all():
        raise UserError(
            f"{path} has {np.sum(~np.isfinite(reflection))} samples that are not numbers, as a logger writes "
            "when the TDR100 does not answer; choose another waveform"
        )
    if not np.abs(reflection).max() <= 2:
        raise UserError(f"{path} has values beyond 2; save reflection coefficients, with no multiplier")
    return Waveform(np.linspace(0, window_m, int(points)) / velocity, reflection, rod_m, head_m / velocity)


def interpret(
    waveform: Waveform, relation: Relation, rod_mm: float | None, head_ns: float | None
) -> tuple[dict[str, Pick | None], dict[str, Any], list[str]]:
    """Each method's pick, the results, and warnings. The probe's figures, if given, replace the file's."""
    rod_mm = 1e3 * waveform.rod_m if rod_mm is None else rod_mm
    head_ns = 2 * waveform.head_m / LIGHT_M_PER_NS if head_ns is None else head_ns
    if not (10 <= rod_mm <= 2000 and 0 <= head_ns <= 10):
        raise UserError(
            f"the rods are {rod_mm:g} mm and the head {head_ns:.3g} ns; "
            "give --rod-mm of 10 to 2000 and --head-ns of 0 to 10"
        )
    picks = pick_rods(waveform.distance_m, waveform.reflection, rod_mm / 1e3, head_ns * LIGHT_M_PER_NS / 2)
    if picks["head_corrected"] is None:
        raise UserError("the rods seem to end within the probe's head; check --head-ns and --rod-mm")
    rows = blank(SUBGRADE, (len(picks),))
    rows["permittivity"] = [pick.permittivity if pick else np.nan for pick in picks.values()]
    apply_relation(rows, relation)
    methods: dict[str, dict[str, Any]] = {
        method: {name: None if np.isnan(row[name]) else round(float(row[name]), 2) for name in _COLUMNS}
        | {"flags": list(flag_names(int(row["flags"])))}
        for method, row in zip(picks, rows, strict=True)
    }
    probe = {"rod_mm": round(rod_mm, 2), "head_ns": round(head_ns, 3)}
    facts: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        **methods["head_corrected"],
        **probe,
        "methods": methods,
    }
    corrected, tangents = picks["head_corrected"], picks["tangents"]
    differ = bool(tangents and abs(corrected.permittivity / tangents.permittivity - 1) > _AGREE)
    facts["flags"] = [*methods["head_corrected"]["flags"], *["methods_differ"] * differ]
    doubts = {
        f"the tangents differ by over {100 * _AGREE:g} %; see --plot, and calibrate --head-ns": differ,
        "the permittivity is outside the relation's range, so its moisture is in doubt": rows["flags"][0],
        "the head's time is 0, so nothing is corrected; give --head-ns": not head_ns,
    }
    return picks, facts, [doubt for doubt, raised in doubts.items() if raised]


def _number(cell: str) -> float:
    """Campbell's loggers write NAN or INF, and older ones -6999, for a failed reading. Raises ValueError."""
    cell = cell.strip()
    if cell.lstrip("+-").lower() in ("nan", "inf", "6999", "7999", "99999"):
        return np.nan
    return parse_number(cell.replace(",", "."), ".")


def _logged(line: str, most: int = _MAX_FIELDS) -> tuple[str, list[str]] | None:
    """If the line is a whole waveform: its first field, and up to `most` cells from the settings on."""
    if len(line) < 50:
        return None
    separator = next((one for one in "\t;," if line.count(one) >= 26), None)
    cells = line.replace('"', "").strip(" \t,;").split(separator, most)
    count = line.count(separator) + 1 if separator else len(line.split())
    for start in range(min(len(cells) - 6, 30)):
        try:
            averages, velocity, points, _, window_m = map(_number, cells[start : start + 5])
        except ValueError:
            continue
        sound = averages.is_integer() and averages >= 1 and 0.1 <= velocity <= 1 and 0.1 <= window_m <= 1000
        if sound and points.is_integer() and 20 <= points <= min(2048, count - start - _SETTINGS[0]):
            return cells[0] if start else "", cells[start:]
    return None


def _of_row(path: Path, logged: list[str], row: int | None) -> list[float]:
    stamp, cells = _logged(logged[-1 if row is None else row - 1]) or ("", [])
    if row is None and len(logged) > 1:
        warn(
            f"{path} holds {len(logged)} waveforms, and the last is read ({stamp[:30]!r}); choose with --row"
        )
    try:
        numbers = [_number(cell) for cell in cells]
    except ValueError:
        raise UserError(f"{path}: waveform {row or len(logged)} has a cell that is not a number") from None
    # A logger's array may be longer than its waveform. It has nine settings, and the rest stays unfilled.
    end = _SETTINGS[-1] + int(numbers[2])
    return numbers if np.nan_to_num(numbers[end:]).any() else numbers[:end]


def _numbers(path: Path, lines: list[str]) -> list[float]:
    """One to a line, or several. A title above them is passed over."""
    numbers: list[float] = []
    for count, whole in enumerate(lines, 1):
        line = whole.replace('"', "").strip(" \t,;")
        if not line or line.startswith(("#", "!")) or (line[0].isalpha() and not numbers):
            continue
        row = "." in line or any(cell.count(",") > 1 for cell in re.split(r"[\s;]+", line))
        cells = re.split(r"[\s;,]+" if row else r"[\s;]+", line, maxsplit=_MAX_FIELDS)
        try:
            numbers += map(_number, cells[:_MAX_FIELDS])
        except ValueError:
            if re.match(r"\d{4}-\d\d-\d\d", line):
                raise UserError(
                    f"{path}, line {count} has a timestamp but no whole waveform; "
                    "log the TDR100's settings and all its points in one row"
                ) from None
            raise UserError(f"{path}, line {count} is not a number; name a TDR100 waveform file") from None
        if len(numbers) > _MAX_FIELDS:
            break
    return numbers
