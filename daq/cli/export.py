"""`underlane export`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli import options, report, terminal
from daq.errors import UserError


def export(
    folder: report.Results,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Folder for the files; DIR/export by default.")
    ] = None,
    interval: Annotated[
        list[int] | None, Option(metavar="M", help="1, 10 (the default) or 100 m. May be repeated.")
    ] = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            metavar="NAME",
            help="csv, xlsx, geojson, gpkg or kml; all by default. May be repeated.",
        ),
    ] = None,
    colour: Annotated[str, Option(metavar="BY", help="Colour the KML by moisture or depth.")] = "moisture",
    construction: options.Construction = None,
    overlay: report.Overlay = None,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write interval tables and maps: CSV, xlsx, GeoJSON, GeoPackage and KML."""
    from daq.configuration.chain import load_construction
    from daq.office.deliverables import export as exporting
    from daq.office.deliverables.intervals import BATCH_M

    intervals_m = list(dict.fromkeys(interval or [10]))
    for interval_m in intervals_m:
        if interval_m < 1 or BATCH_M % interval_m:
            raise UserError(
                f"--interval is {interval_m}; use metres that divide {BATCH_M}, such as 1, 10 or 100"
            )
    named = [name.strip(" .").lower() for listed in formats or [] for name in listed.split(",")]
    chosen = [
        report.one_of("--format", name.replace("geopackage", "gpkg"), exporting.FORMATS) for name in named
    ]
    colour = report.one_of("--colour", colour, ("moisture", "depth"))
    paths, warnings = exporting.export(
        folder,
        out or folder / "export",
        intervals_m,
        list(dict.fromkeys(chosen)),
        colour,
        overlay,
        (start, end),
        overwrite,
        load_construction(construction),
    )
    terminal.warn(warnings)
    print(*(f"  {path}" for path in paths), sep="\n")
