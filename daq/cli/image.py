"""`underlane image`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError

if TYPE_CHECKING:
    from daq.office.image.sources import Options, Source
    from daq.storage.survey import Survey
    from processing.survey.buried import Buried

_LISTED = 10


def _lines(*names: str, metavar: str | None = None, words: str) -> Any:
    return Option(
        *names, metavar=metavar, help=words, rich_help_panel="Parallel lines, and swaths of one offset"
    )


def image(
    files: Annotated[
        list[Path],
        Argument(metavar="SOURCE...", help="An array's file or drive, or parallel lines from left to right."),
    ],
    out: Annotated[Path, Option("--out", metavar="DIR", help="Folder for the image, such as RESULTS/image.")],
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    depth_mm: Annotated[
        float | None, Option(metavar="MM", help="How deep; five wavelengths by default.")
    ] = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    spacing_m: options.Spacing = None,
    line_spacing_m: Annotated[
        float | None, _lines(metavar="M", words="Between lines; negative leftwards.")
    ] = None,
    zigzag: Annotated[bool, _lines("--zigzag", words="Every second line was run backwards.")] = False,
    permittivity: Annotated[float | None, _lines(metavar="6.5", words="By default, from hyperbolae.")] = None,
    separation_m: Annotated[float | None, _lines(metavar="M", words="From transmitter to receiver.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Migrate a survey to a volume in true depth, slice it, and list the objects in it."""
    from daq.office.image import sources
    from daq.office.image.making import make_image
    from daq.storage.image import folder as names
    from daq.storage.opening import open_survey

    names.check(out, overwrite)
    given = sources.Options(depth_mm, line_spacing_m, zigzag, permittivity, separation_m)
    if len(files) > sources.MOST_LINES:
        raise UserError(f"{len(files)} files were given; image at most {sources.MOST_LINES} lines at a time")
    if any(value is not None and math.isnan(value) for value in (start, end)):
        raise UserError("--from and --to must be numbers")
    surveys = [open_survey(file) for file in files]
    for survey in surveys:
        if spacing_m is not None:
            survey.respace(spacing_m)
    if len(surveys) > 1:
        _refuse((calibration, across, settings), "--calibration, --across and --settings are for an array")
        low_m, high_m = sorted((-math.inf if start is None else start, math.inf if end is None else end))
        source = sources.from_lines(surveys, (low_m, high_m), given)
    else:
        _refuse((line_spacing_m, zigzag or None), "--line-spacing-m and --zigzag are for several files")
        surveys[0].restrict(start, end)
        source = _one_survey(surveys[0], given, calibration, across, settings)
    with terminal.progress_bar() as bar:
        task = bar.add_task("Loading")
        summary, objects = make_image(
            source,
            out,
            lambda stage, done, total: bar.update(task, description=stage, completed=done, total=total),
        )
    terminal.warn(summary["warnings"])
    _show(summary, objects)
    for name in (names.VOLUME, names.OBJECTS, names.PICTURES, names.MAPS, names.SUMMARY):
        if (out / name).exists():
            print(f"  {out / name}")


def _one_survey(
    survey: "Survey", given: "Options", calibration: Path | None, across: str | None, settings: Path | None
) -> "Source":
    from daq.configuration.chain import chain_settings
    from daq.office.image import sources
    from daq.solving.single_channel import Completed, Given
    from daq.storage.calibration_file import read_calibration
    from processing.survey.geometry import is_swath

    if survey.geometry.channels == 1:
        raise UserError(f"{survey.path} is one line; give two or more parallel ones, and --line-spacing-m")
    chosen = chain_settings(survey.settings, settings, None, across=across)
    if is_swath(survey.geometry):
        _refuse((calibration, across), "--calibration and --across are for an array of several offsets")
        if given.permittivity is None and chosen.single_channel.permittivity:
            given = replace(given, permittivity=chosen.single_channel.permittivity[0])
        return sources.from_swath(survey, given)
    _refuse((given.permittivity, given.separation_m), "--permittivity and --separation-m are for one offset")
    antennas = survey.calibration if calibration is None else read_calibration(calibration)
    return sources.from_array(survey, Completed(survey, chosen, Given()), antennas, given)


def _refuse(given: tuple[object, ...], words: str) -> None:
    if any(value is not None for value in given):
        raise UserError(f"{words}; leave them out")


def _show(summary: dict[str, Any], objects: list["Buried"]) -> None:
    from_m, to_m = summary["chainage_range_m"]
    print(f"Imaged {from_m:.2f} to {to_m:.2f} m, down to {summary['depth_mm']} mm.")
    if "permittivity" in summary:
        print(f"Permittivity {summary['permittivity']:g}, {summary['permittivity_origin']}.")
    print(
        f"{len(objects) or 'No'} object{'s stand' if len(objects) > 1 else ' stands'} out from the clutter."
    )
    for one in objects[:_LISTED]:
        side = f"{abs(one.lateral_m):.2f} m {'left' if round(one.lateral_m, 2) < 0 else 'right'}"
        where = f"{one.chainage_m:.2f} m, {side}, {one.depth_mm:.0f} mm down"
        print(f"{one.kind.capitalize()} at {where}; {one.confidence} confidence.")
    if not summary["sheets_with_positions"]:
        print("The survey has no positions, so there are no GeoTIFFs.")
    elif bare := summary["sheets"] - summary["sheets_with_positions"]:
        print(f"{bare} of {summary['sheets']} sheets have no positions, and so no GeoTIFFs.")
