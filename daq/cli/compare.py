"""`underlane compare`."""

from pathlib import Path
from typing import Annotated, cast

from typer import Argument, Option

from daq.cli import options, report, terminal


def compare(
    before: Annotated[
        Path, Argument(metavar="BEFORE", help="The earlier drive's results. Its chainage is used.")
    ],
    after: Annotated[Path, Argument(metavar="AFTER", help="The later drive's results.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Folder for the files; AFTER/comparison by default.")
    ] = None,
    align: Annotated[
        str, Option(metavar="BY", help="auto (GNSS and profiles, as available), gnss, profile or chainage.")
    ] = "auto",
    min_change: Annotated[
        float, Option(metavar="POINTS", help="The least change in moisture worth listing.")
    ] = 0.5,
    construction: options.Construction = None,
    overlay: report.Overlay = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Align two drives of one road, and find where the moisture changed."""
    from daq.configuration.chain import load_construction
    from daq.office.deliverables import comparison
    from daq.office.deliverables.pages.comparison import findings, parts
    from daq.office.deliverables.pages.markup import write_page
    from processing.profiles.alignment import Way

    way = cast(Way, report.one_of("--align", align, ("auto", "gnss", "profile", "chainage")))
    report.check_range("--min-change", min_change, 0, 100)
    out = out or after / "comparison"
    comparison.refuse_earlier(out, overwrite, source=overlay or before)
    found = comparison.compare(before, after, way, min_change, overlay, load_construction(construction))
    page = parts(found)
    paths = comparison.write_files(out, found)
    write_page(out / comparison.PAGE, found.before.name, "Change in moisture between two drives", page)
    terminal.warn(found.warnings)
    print(*findings(found), *(f"  {path}" for path in (out / comparison.PAGE, *paths)), sep="\n")
