"""Interval tables and maps of one drive."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from daq.errors import UserError
from daq.office.deliverables import colours
from daq.office.deliverables.intervals import Intervals
from daq.office.deliverables.objects import object_table, objects_along
from daq.office.deliverables.overlay import Overlay, read_overlay
from daq.office.deliverables.reduction import Results, read_results
from daq.office.deliverables.writers.gis import write_geojson, write_geopackage
from daq.office.deliverables.writers.kml import Folder, write_kml
from daq.office.deliverables.writers.sheets import write_csv, write_xlsx
from daq.office.deliverables.writers.table import Table, point_table, printable
from daq.storage.archive import excel_copy, refuse_existing
from processing.moisture.construction import Construction

FORMATS = ("csv", "xlsx", "geojson", "gpkg", "kml")
_MAPS = FORMATS[2:]


def export(
    folder: Path,
    out: Path,
    intervals_m: list[int],
    formats: list[str],
    colour: str,
    overlay: Path | None,
    window_m: tuple[float | None, float | None],
    overwrite: bool,
    construction: Construction | None = None,
) -> tuple[list[Path], list[str]]:
    """The files written, and warnings. With no `formats`, all that the drive allows."""
    if out.is_file():
        raise UserError(f"{out} is a file; give --out a folder")

    def path(name: str, suffix: str) -> Path:
        return out / f"{name}.{suffix}"

    names = [f"intervals_{interval_m}m" for interval_m in intervals_m]
    for suffix in formats or FORMATS:
        for name in names:
            refuse_existing(path(name, suffix), overwrite, overlay or folder)
    with tempfile.TemporaryDirectory(prefix="underlane-") as scratch:
        intervals = Intervals(Path(scratch))
        results = read_results(folder, window_m, intervals.keep, construction=construction)
        deflections = read_overlay(overlay, results) if overlay else None
        warnings = list(deflections.warnings) if deflections else []
        if not results.route.known:
            if set(formats) & set(_MAPS):
                raise UserError(f"{folder} has no positions, so it makes no map; use --format csv or xlsx")
            if not formats:
                warnings.append("the drive has no positions, so no map was written")
        formats = formats or [suffix for suffix in FORMATS if results.route.known or suffix not in _MAPS]
        spots = list(points(results, deflections))
        if objects := objects_along(results):
            spots.append(object_table(objects))
        # CSV and GeoJSON hold one table each, so the points get files of their own, named as the first is.
        beside = [
            (path(f"{names[0]}_{table.name}", suffix), table, write)
            for suffix, write in (("csv", write_csv), ("geojson", write_geojson))
            for table in spots
            if suffix in formats
        ]
        for target, _, _ in beside:
            refuse_existing(target, overwrite, overlay or folder)
        for interval_m in intervals_m:
            table = intervals.table(results, interval_m)
            for suffix in formats:
                _write(path(table.name, suffix), results, [table, *spots], colour)
    for target, table, write in beside:
        write(target, table)
    written = [path(name, suffix) for name in names for suffix in formats] + [one[0] for one in beside]
    copies = [excel_copy(target) for target in written if target.suffix == ".csv"]
    return written + [copy for copy in copies if copy.exists()], warnings


def points(results: Results, overlay: Overlay | None) -> Iterator[Table]:
    if marks := results.marks():
        chainage_m = np.array([at_m for at_m, _ in marks])
        columns = {"chainage_m": chainage_m, "note": np.array([note for _, note in marks], object)}
        yield point_table("marks", columns, results.route.degrees(chainage_m))
    if overlay:
        columns = {"chainage_m": overlay.chainage_m, overlay.column: overlay.deflection}
        yield point_table("deflections", columns | {"device": overlay.device.astype(object)}, overlay.degrees)


def _write(path: Path, results: Results, tables: list[Table], colour: str) -> None:
    drive = results.drive
    about = [
        ("Road", results.name),
        ("Driven", drive.date),
        ("Method", drive.settings.method or "not recorded"),
        ("Moisture relation", drive.relations()),
        *(("Caution", caution) for caution in results.cautions()),
    ]
    notes = [f"{name}: {value}" for name, value in about]
    match path.suffix:
        case ".csv":
            write_csv(path, tables[0])
        case ".xlsx":
            write_xlsx(path, tables, [*about, *_GLOSSARY])
        case ".geojson":
            write_geojson(path, tables[0])
        case ".gpkg":
            write_geopackage(path, tables, printable("\n".join(notes)))
        case ".kml":
            write_kml(path, results.name, notes, _folders(results, tables, colour))


_GLOSSARY = [
    ("layer", "Its stated material, or else a letter that follows it along the road."),
    ("depth", "From the surface to the layer's bottom."),
    (
        "moisture",
        "Per cent by volume. Bound materials get none; under a letter, it means nothing in asphalt.",
    ),
    ("sd, p10, p50, p90", "The standard deviation and percentiles of the scans in the interval."),
    ("error", "The mean's uncertainty, as one standard deviation."),
    ("doubtful_pct", "The share of scans flagged as doubtful. They are included in the statistics."),
    ("gradient_pct", "The share of scans in which the layer's permittivity changes with depth."),
    ("top, bottom", "Of the layer, as means over those scans alone."),
]


def _folders(results: Results, tables: list[Table], colour: str) -> list[Folder]:
    """A folder for each layer. They coincide, so only the deepest common one starts visible."""
    column, palette, span = {
        "moisture": ("moisture_mean_pct", colours.MOISTURE, 6),
        "depth": ("depth_mean_mm", colours.DEPTH, 50),
    }[colour]
    intervals, layers = tables[0], results.profile.layers
    values = intervals.columns[column]
    rows = [np.flatnonzero(intervals.columns["layer"] == layer.name) for layer in layers]
    known = [int(np.isfinite(values[own]).sum()) for own in rows]
    shown = max(range(len(layers)), key=lambda n: (known[n] > max(known) / 2, layers[n].has_bottom, n))
    folders = []
    for n, (layer, own) in enumerate(zip(layers, rows, strict=True)):
        name = f"{layer.title}: {colour}"
        folders.append(
            Folder(name, intervals, own, column, colours.scale_for(palette, values[own], span), n == shown)
        )
    return folders + [point_folder(table) for table in tables[1:]]


def point_folder(table: Table) -> Folder:
    column = list(table.columns)[1]
    values = table.columns[column]
    scale = colours.scale_for(colours.DEFLECTION, values, 0) if values.dtype.kind == "f" else None
    return Folder(table.name.capitalize(), table, np.arange(len(table)), column, scale)
