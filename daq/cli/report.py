"""`underlane report`, and the options that it shares with `export` and `compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError

Results = Annotated[Path, Argument(metavar="DIR", help="A folder that run, replay or process wrote.")]
Overlay = Annotated[
    Path | None, Option(metavar="CSV", help="Deflections (TSD or FWD), by chainage or by position.")
]


def one_of(option: str, value: str, choices: Sequence[str]) -> str:
    if value.lower() not in choices:
        raise UserError(f"{option} is {value!r}; choose from {', '.join(choices)}")
    return value.lower()


def check_range(option: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise UserError(f"{option} is {value:g}; it must be from {low:g} to {high:g}")


def report(
    folder: Results,
    out: Annotated[Path | None, Option(metavar="FILE", help="The page; DIR/report.html by default.")] = None,
    cores: Annotated[
        Path | None,
        Option(metavar="CSV", help="Cores to check against: chainage_m, lateral_m, layer, depth_mm."),
    ] = None,
    construction: options.Construction = None,
    overlay: Overlay = None,
    min_section: Annotated[
        float | None, Option(metavar="M", help="The shortest section; 100 m, or a tenth of a short drive.")
    ] = None,
    wet_above: Annotated[
        float | None,
        Option(metavar="PCT", help="Moisture that counts as wet; by default, 2 points over usual."),
    ] = None,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a drive's report: one printable HTML file."""
    from daq.configuration.chain import load_construction
    from daq.configuration.user_tables import read_table
    from daq.office.deliverables.assessment import Assessment
    from daq.office.deliverables.drive import read_drive
    from daq.office.deliverables.overlay import read_overlay
    from daq.office.deliverables.pages.markup import write_page
    from daq.office.deliverables.pages.report import findings, parts
    from daq.office.deliverables.reduction import read_results
    from daq.storage.archive import refuse_existing
    from daq.storage.calibration_file import CoreRow

    check_range("--min-section", min_section, 2, 100_000)
    check_range("--wet-above", wet_above, 0, 100)
    out = out or folder / "report.html"
    if out.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"--out is {out}; name a file that ends in .html, and print that for a PDF")
    refuse_existing(out, overwrite, source=folder)
    known = read_table(cores, CoreRow) if cores else []
    stated = load_construction(
        construction, None if read_drive(folder).settings.construction.courses else cores
    )
    results = read_results(folder, (start, end), construction=stated)
    deflections = read_overlay(overlay, results) if overlay else None
    found = Assessment(results, known, deflections, min_section, wet_above)
    write_page(out, results.name, "Pavement layers and moisture", parts(found))
    terminal.warn(deflections.warnings if deflections else [])
    print(*findings(found), f"  {out}", sep="\n")
