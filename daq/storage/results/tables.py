"""layers.csv, subgrade.csv, tracks.csv, materials.csv and remarks.csv, written as results arrive."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from daq.configuration.text import as_text
from daq.storage.results import cells
from daq.storage.results import folder as names
from daq.storage.results.cells import WORD
from daq.storage.results.remarks import RemarkTable
from processing.earth import offset, wrap_deg
from processing.moisture.construction import Construction
from processing.moisture.materials import QUANTITIES, material
from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.survey.naming import Namer
from processing.survey.results import LAYER, SUBGRADE, Flag, ScanResult, end_to_end, flag_names
from processing.survey.scan import Stamp

# Each column's decimals.
DECIMALS = dict.fromkeys(QUANTITIES, 2) | {
    "chainage_m": 4,
    "lateral_m": 3,
    "layer": 0,
    "depth_mm": 1,
    "thickness_mm": 1,
    "dip_deg": 2,
    "permittivity": 3,
    "moisture_pct": 2,
    "depth_sd_mm": 2,
    "permittivity_sd": 3,
    "moisture_sd_pct": 2,
    "semblance": 3,
    "time_ns": 2,
    "version": 0,
    "latitude": 8,
    "longitude": 8,
    "flags": WORD,
    "permittivity_top": 3,
    "permittivity_bottom": 3,
    "moisture_bottom_pct": 2,
    "material": WORD,
}
_PLACE = ("latitude", "longitude", "flags")
# Programs may count columns, so new ones go last.
_GRADIENT = ("permittivity_top", "permittivity_bottom", "moisture_bottom_pct")
_MEASURED = [name for name in LAYER.names or () if name not in ("time_ns", "flags", *_GRADIENT)]
_LAYERS = ("chainage_m", *_MEASURED, *_PLACE, *_GRADIENT)
_SUBGRADE = ("chainage_m", *(name for name in SUBGRADE.names or () if name != "flags"), *_PLACE)
_TRACKS = ("chainage_m", "lateral_m", "layer", "time_ns", "version")
_MATERIALS = ("chainage_m", "lateral_m", "layer", *QUANTITIES, *_PLACE)

# Flags of materials.csv alone, above the chain's 32 bits.
_OVER_SATURATED, _VOIDS_OUT_OF_RANGE = 1 << 32, 1 << 33
_MATERIAL_FLAGS = {_OVER_SATURATED: "over_saturated", _VOIDS_OUT_OF_RANGE: "air_voids_out_of_range"}

Columns = dict[str, np.ndarray]


def _flag_cell(flags: int) -> str:
    own = [name for bit, name in _MATERIAL_FLAGS.items() if flags & bit]
    return ";".join([*flag_names(flags % _OVER_SATURATED), *own])


def _place(stamp: Stamp) -> tuple[float, ...]:
    """Chainage, position, and how the position changes for each metre to the right."""
    latitude, longitude = offset(stamp.latitude, stamp.longitude, stamp.heading_deg, 0.0, 1.0)
    north, east = latitude - stamp.latitude, wrap_deg(longitude - stamp.longitude)
    return stamp.chainage_m, stamp.latitude, stamp.longitude, north, east


def _columns(parts: list[np.ndarray], places: np.ndarray) -> tuple[np.ndarray, Columns]:
    """All the scans' rows as one array, and by name with where each lies."""
    rows, scan = end_to_end(parts)
    own, lateral_m = places[scan], rows["lateral_m"][:, None]
    # The centre of the array needs no heading.
    position = own[:, 1:3] + np.where(lateral_m == 0, 0, lateral_m * own[:, 3:])
    where = {"scan": scan, "chainage_m": own[:, 0], "latitude": position[:, 0]}
    where["longitude"] = wrap_deg(position[:, 1])
    return rows, {name: rows[name] for name in rows.dtype.names or ()} | where


class _Table:
    def __init__(self, path: Path, columns: Sequence[str], always: int = 0, **decimals: int) -> None:
        # Not truncated: a restarted chain writes the same bytes over what is there, so none are ever missing.
        path.touch()
        self._file = path.open("r+b")
        self._file.write((",".join(columns) + "\n").encode())
        self._file.flush()
        self._columns, self._always = columns, always
        self._decimals = np.array([(DECIMALS | decimals)[name] for name in columns])
        self.words = cells.Words()
        self._flag_words: dict[int, int] = {}
        self.rows = 0
        cells.text(np.empty((0, len(columns))), self._decimals, self.words)  # load the kernel now

    def write(self, columns: Columns) -> None:
        values = np.empty((len(columns["chainage_m"]), len(self._columns)))
        for i, name in enumerate(self._columns):
            if name == "material":
                numbers = {one: self.words.number(as_text(one)) for one in set(columns[name])}
                values[:, i] = [numbers[one] for one in columns[name]]
            else:
                values[:, i] = self._numbered(columns[name].tolist()) if name == "flags" else columns[name]
        self._file.write(cells.text(values, self._decimals, self.words).data)
        self._file.flush()
        self.rows += len(values)

    def _numbered(self, flags: list[int]) -> list[int]:
        for new in set(flags) - self._flag_words.keys():
            self._flag_words[new] = self.words.number(_flag_cell(new | self._always))
        return [self._flag_words[each] for each in flags]

    def position(self) -> Any:
        return self._file.tell(), self.rows

    def go_to(self, position: Any) -> None:
        offset, self.rows = position
        self._file.seek(offset)

    def close(self) -> None:
        self._file.close()


def _asks_for_more(relation: Relation) -> bool:
    return relation.kind == "air-voids" or relation.dry_density_kg_per_m3 is not None


class Tables:
    def __init__(
        self, folder: Path, moisture: MoistureSettings | None = None, construction: Construction | None = None
    ) -> None:
        construction = construction or Construction()
        self._named = named = ("material",) * bool(construction.courses)
        self.layers = _Table(folder / names.LAYERS, _LAYERS + named)
        self._subgrade = _Table(folder / names.SUBGRADE, _SUBGRADE + named, always=int(Flag.FROM_AMPLITUDE))
        self._tracks = _Table(folder / names.TRACKS, _TRACKS)
        self.remarks = RemarkTable(folder / names.REMARKS)
        self._moisture = moisture = moisture or MoistureSettings()
        self._namer = Namer(construction, moisture)
        own = *moisture.layers.values(), *construction.relations.values()
        wanted = any(map(_asks_for_more, [moisture.default, moisture.subgrade, *own]))
        self._materials = _Table(folder / names.MATERIALS, _MATERIALS + named, layer=WORD) if wanted else None

    def write(self, results: list[ScanResult]) -> None:
        places = np.array([_place(result.stamp) for result in results])
        found = []
        if any(len(result.layers) for result in results):
            found.append(_columns([result.layers for result in results], places))
            if self._named:
                listed = [name for result in results for name in result.materials[: len(result.layers)]]
                found[-1][1]["material"] = np.array(listed, object)
            self.layers.write(found[-1][1])
            self._tracks.write(found[-1][1] | {"version": np.array(names.TRACKS_VERSION)})
        if any(len(result.subgrade) for result in results):
            found.append(_columns([result.subgrade for result in results], places))
            if self._named:
                listed = [name for result in results for name in result.materials[len(result.layers) :]]
                found[-1][1]["material"] = np.array(listed, object)
            self._subgrade.write(found[-1][1])
        if self._materials:
            self._write_materials(self._materials, found)
        self.remarks.write(results)

    def _write_materials(self, table: _Table, found: list[tuple[np.ndarray, Columns]]) -> None:
        """Rows for the layers whose relation asks for them. The subgrade counts as layer 0."""
        moisture, parts = self._moisture, []
        for rows, columns in found:
            numbers = columns.get("layer", np.zeros(len(rows), int))
            materials = columns.get("material", np.full(len(rows), "", object))
            for number, stated in sorted(set(zip(numbers.tolist(), materials, strict=True))):
                relation = moisture.layers.get(number, moisture.default) if number else moisture.subgrade
                relation = self._namer.relation(stated) if stated else relation
                if not _asks_for_more(relation):
                    continue
                own = (numbers == number) & (materials == stated)
                values, doubtful = material(rows[own], relation)
                part = {name: columns[name][own] for name in ("scan", "chainage_m", "lateral_m", *_PLACE)}
                part["material"] = materials[own]
                doubt = _OVER_SATURATED if relation.gives_moisture else _VOIDS_OUT_OF_RANGE
                part["flags"] = part["flags"] | doubtful * doubt | (not number) * int(Flag.FROM_AMPLITUDE)
                part["layer"] = np.full(len(values), table.words.number(str(number or "subgrade")))
                parts.append(part | dict(zip(QUANTITIES, values.T, strict=True)))
        if parts:
            joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            order = np.lexsort((joined["lateral_m"], joined["scan"]))
            table.write({name: column[order] for name, column in joined.items()})

    def _all(self) -> list[_Table | RemarkTable]:
        tables = (self.layers, self._subgrade, self._tracks, self._materials, self.remarks)
        return [table for table in tables if table]

    def position(self) -> list[Any]:
        """How far each table has got. Tables opened again on the same folder can `go_to` it, and go on."""
        return [table.position() for table in self._all()]

    def go_to(self, position: list[Any]) -> None:
        for table, own in zip(self._all(), position, strict=True):
            table.go_to(own)

    def close(self) -> None:
        for table in self._all():
            table.close()
