"""GeoJSON (RFC 7946) and GeoPackage (OGC 12-128r18, version 1.3), in WGS 84."""

import contextlib
import itertools
import json
import math
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from daq.errors import UserError
from daq.office.deliverables.writers.table import Shape, Table
from daq.storage.archive import replacing

_WGS84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(b"GPKG")};
PRAGMA user_version = 10300;
PRAGMA journal_mode = OFF;
CREATE TABLE gpkg_spatial_ref_sys (srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY,
  organization TEXT NOT NULL, organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL,
  description TEXT);
INSERT INTO gpkg_spatial_ref_sys VALUES ('Undefined Cartesian', -1, 'NONE', -1, 'undefined', NULL),
  ('Undefined geographic', 0, 'NONE', 0, 'undefined', NULL), ('WGS 84', 4326, 'EPSG', 4326, '{_WGS84}', NULL);
CREATE TABLE gpkg_contents (table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL,
  identifier TEXT UNIQUE, description TEXT DEFAULT '',
  last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
  min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
  srs_id INTEGER REFERENCES gpkg_spatial_ref_sys(srs_id));
CREATE TABLE gpkg_geometry_columns (table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents(table_name),
  column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
  srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys(srs_id), z TINYINT NOT NULL, m TINYINT NOT NULL,
  PRIMARY KEY (table_name, column_name));
"""
_HEADER = b"GP\0\1" + struct.pack("<i", 4326)  # little-endian, with no envelope


def write_geojson(path: Path, table: Table) -> None:
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, separators=(",", ":")).encode
    with replacing(path) as file:
        file.write(f'{{"type":"FeatureCollection","name":{encode(table.name)},"features":['.encode())
        for number, (row, shape) in enumerate(table.features()):
            geometry = _geojson_geometry(shape, table.points) if shape else None
            properties = dict(zip(table.columns, row, strict=True))
            feature = encode({"type": "Feature", "geometry": geometry, "properties": properties})
            # The same text to a JSON reader, and harmless if the file is pasted into a page.
            file.write(((",\n" if number else "\n") + feature.replace("<", "\\u003c")).encode())
        file.write(b"\n]}\n")


def _geojson_geometry(shape: Shape, point: bool) -> dict[str, Any]:
    """A line is cut where it crosses 180 degrees (RFC 7946, 3.1.9)."""
    if point:
        return {"type": "Point", "coordinates": shape[0]}
    parts = [shape[:1]]
    for (x0, y0), (x1, y1) in itertools.pairwise(shape):
        if abs(x1 - x0) > 180:
            edge = math.copysign(180, x0)
            y = round(y0 + (y1 - y0) * (edge - x0) / (x1 + 2 * edge - x0 or 1), 8)
            parts[-1].append([edge, y])
            parts.append([[-edge, y]])
        parts[-1].append([x1, y1])
    if len(parts) > 1:
        return {"type": "MultiLineString", "coordinates": parts}
    return {"type": "LineString", "coordinates": shape}


def write_geopackage(path: Path, tables: list[Table], description: str) -> None:
    with replacing(path) as file, tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
        draft = Path(scratch) / "draft.gpkg"
        try:
            with contextlib.closing(sqlite3.connect(draft)) as database, database:
                database.executescript(_SCHEMA)
                for table in tables:
                    _add_table(database, table, description)
        except sqlite3.OperationalError as error:
            raise UserError(f"{path} could not be written ({error}); choose another --out") from None
        with draft.open("rb") as finished:
            shutil.copyfileobj(finished, file)


def _add_table(database: sqlite3.Connection, table: Table, description: str) -> None:
    kind, types = "POINT" if table.points else "LINESTRING", {"f": "REAL", "i": "INTEGER"}
    fields = [f'"{name}" {types.get(values.dtype.kind, "TEXT")}' for name, values in table.columns.items()]
    database.execute(
        f'CREATE TABLE "{table.name}" (fid INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, geom {kind}, '
        f"{', '.join(fields)})"
    )
    box = [math.inf, math.inf, -math.inf, -math.inf]

    def records() -> Iterator[tuple[Any, ...]]:
        for row, shape in table.features():
            if shape:
                # The table holds single lines, so one that crosses 180 degrees runs on past it.
                shape = [[x - 360 * round((x - shape[0][0]) / 360), y] for x, y in shape]
                x, y = zip(*shape, strict=True)
                box[:] = min(box[0], *x), min(box[1], *y), max(box[2], *x), max(box[3], *y)
            yield (_geometry(shape, table.points) if shape else None, *row)

    database.executemany(f'INSERT INTO "{table.name}" VALUES (NULL, ?{", ?" * len(fields)})', records())
    database.execute(
        "INSERT INTO gpkg_contents (table_name, data_type, identifier, description, min_x, min_y, max_x, "
        "max_y, srs_id) VALUES (?, 'features', ?, ?, ?, ?, ?, ?, 4326)",
        (table.name, table.name, description, *(edge if math.isfinite(edge) else None for edge in box)),
    )
    database.execute(
        "INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, 4326, 0, 0)", (table.name, kind)
    )


def _geometry(shape: Shape, point: bool) -> bytes:
    """GeoPackage's header, then well-known binary."""
    kind = struct.pack("<BI", 1, 1) if point else struct.pack("<BII", 1, 2, len(shape))
    return _HEADER + kind + b"".join(struct.pack("<2d", *vertex) for vertex in shape)
