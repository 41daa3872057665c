"""layers.csv, subgrade.csv and materials.csv, written as results arrive."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from daq.position.earth import offset
from daq.results import folder as names
from processing.moisture.materials import QUANTITIES, material
from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.survey.results import Flag, ScanResult, flag_names
from processing.survey.scan import Stamp

# Column and format, in the order of the fields of LAYER and SUBGRADE.
_LAYER = {
    "lateral_m": "%.3f",
    "layer": "%d",
    "depth_mm": "%.1f",
    "thickness_mm": "%.1f",
    "dip_deg": "%.2f",
    "permittivity": "%.3f",
    "moisture_pct": "%.2f",
    "depth_sd_mm": "%.2f",
    "permittivity_sd": "%.3f",
    "moisture_sd_pct": "%.2f",
    "semblance": "%.3f",
}
_SUBGRADE = {
    name: _LAYER[name]
    for name in (
        "lateral_m",
        "depth_mm",
        "permittivity",
        "moisture_pct",
        "permittivity_sd",
        "moisture_sd_pct",
    )
}
_MATERIAL = {"lateral_m": _LAYER["lateral_m"], "layer": "%s"} | dict.fromkeys(QUANTITIES, "%.2f")
_MATERIAL_ROW = np.dtype(
    [("lateral_m", "f8"), ("layer", "U8"), *((name, "f8") for name in QUANTITIES), ("flags", "u8")]
)
# Flags of materials.csv alone, above the chain's 32 bits.
_OVER_SATURATED, _VOIDS_OUT_OF_RANGE = 1 << 32, 1 << 33
_MATERIAL_FLAGS = {_OVER_SATURATED: "over_saturated", _VOIDS_OUT_OF_RANGE: "air_voids_out_of_range"}


@functools.cache
def _flag_cell(flags: int) -> str:
    own = [name for bit, name in _MATERIAL_FLAGS.items() if flags & bit]
    return ";".join([*flag_names(flags % _OVER_SATURATED), *own])


def _position_cells(stamp: Stamp, lateral_m: float) -> str:
    if math.isnan(stamp.latitude) or (lateral_m and math.isnan(stamp.heading_deg)):
        return ","
    heading_deg = stamp.heading_deg if lateral_m else 0.0
    latitude, longitude = offset(stamp.latitude, stamp.longitude, heading_deg, 0.0, lateral_m)
    return f"{latitude:.8f},{longitude:.8f}"


class _Table:
    def __init__(self, path: Path, columns: dict[str, str], always: int = 0) -> None:
        # Not truncated: a restarted chain writes the same bytes over what is there, so none are ever missing.
        path.touch()
        self._file = path.open("r+b")
        self._file.write(",".join(["chainage_m", *columns, "latitude", "longitude", "flags\n"]).encode())
        self._file.flush()
        self._format = ",".join(columns.values())
        self._width = len(columns)
        self._always = always
        self.rows = 0

    def write(self, scans: Iterable[tuple[Stamp, np.ndarray]]) -> None:
        lines = []
        for stamp, rows in scans:
            chainage, lateral_m, position = f"{stamp.chainage_m:.4f}", math.nan, ","
            for row in rows.tolist():
                if row[0] != lateral_m:
                    lateral_m = row[0]
                    position = _position_cells(stamp, lateral_m)
                numbers = (self._format % row[: self._width]).replace("nan", "")
                if "inf" in numbers:
                    numbers = numbers.replace("-inf", "").replace("inf", "")
                lines.append(f"{chainage},{numbers},{position},{_flag_cell(row[-1] | self._always)}\n")
        if lines:
            self._file.write("".join(lines).encode())
            self._file.flush()
            self.rows += len(lines)

    def close(self) -> None:
        self._file.close()


def _asks_for_more(relation: Relation) -> bool:
    return relation.kind == "air-voids" or relation.dry_density_kg_per_m3 is not None


def _material_rows(results: list[ScanResult], moisture: MoistureSettings) -> list[tuple[Stamp, np.ndarray]]:
    """Each scan's rows for the layers whose relation asks for them, worked out for all the scans at once."""
    parts, scans = [], []
    for table in ("layers", "subgrade"):
        own = [getattr(result, table) for result in results]
        rows = np.frombuffer(b"".join(part.tobytes() for part in own), own[0].dtype)
        scan = np.repeat(np.arange(len(own)), [len(part) for part in own])
        numbers = rows["layer"] if table == "layers" else np.zeros(len(rows), int)
        for number in np.unique(numbers).tolist():
            relation = moisture.layers.get(number, moisture.default) if number else moisture.subgrade
            if _asks_for_more(relation):
                parts.append(_material_of(rows[numbers == number], number, relation))
                scans.append(scan[numbers == number])
    if not parts:
        return []
    found, scan = np.concatenate(parts), np.concatenate(scans)
    found = found[np.lexsort((found["lateral_m"], scan))]
    ends = np.cumsum(np.bincount(scan, minlength=len(results)))
    return list(zip((result.stamp for result in results), np.split(found, ends[:-1]), strict=True))


def _material_of(rows: np.ndarray, number: int, relation: Relation) -> np.ndarray:
    values, doubtful = material(rows, relation)
    found = np.empty(len(rows), _MATERIAL_ROW)
    found["lateral_m"], found["layer"], found["flags"] = (
        rows["lateral_m"],
        number or "subgrade",
        rows["flags"],
    )
    for name, column in zip(QUANTITIES, values.T, strict=True):
        found[name] = column
    found["flags"][doubtful] |= _OVER_SATURATED if relation.gives_moisture else _VOIDS_OUT_OF_RANGE
    if not number:
        found["flags"] |= int(Flag.FROM_AMPLITUDE)
    return found


class Tables:
    def __init__(self, folder: Path, moisture: MoistureSettings | None = None) -> None:
        self.layers = _Table(folder / names.LAYERS, _LAYER)
        self.subgrade = _Table(folder / names.SUBGRADE, _SUBGRADE, always=int(Flag.FROM_AMPLITUDE))
        self._moisture = moisture = moisture or MoistureSettings()
        wanted = any(map(_asks_for_more, [moisture.default, moisture.subgrade, *moisture.layers.values()]))
        self._materials = _Table(folder / names.MATERIALS, _MATERIAL) if wanted else None

    def write(self, results: list[ScanResult]) -> None:
        self.layers.write((result.stamp, result.layers) for result in results)
        self.subgrade.write((result.stamp, result.subgrade) for result in results)
        if self._materials and results:
            self._materials.write(_material_rows(results, self._moisture))

    def close(self) -> None:
        for table in (self.layers, self.subgrade, self._materials):
            if table:
                table.close()


def drop_unfinished_rows(folder: Path) -> None:
    """Cut off the half row that a killed process or a full disk can leave."""
    for path in (folder / names.LAYERS, folder / names.SUBGRADE, folder / names.MATERIALS):
        if path.exists():
            with path.open("r+b") as file:
                start = file.seek(max(path.stat().st_size - 4096, 0))
                file.truncate(start + file.read().rfind(b"\n") + 1)
