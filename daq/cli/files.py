"""`underlane info` and `underlane convert`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError


def info(
    file: options.Source,
    as_json: Annotated[bool, Option("--json", help="Print JSON, for other programs.")] = False,
    verify: Annotated[bool, Option("--verify", help="Read every scan, to find any damage.")] = False,
) -> None:
    """Say what a gather file, a recorded drive or another maker's file holds."""
    from daq.storage.opening import open_survey

    survey = open_survey(file)
    if verify:
        for _ in terminal.tracked(survey.scans(), survey.scan_count, "Scans"):
            pass
    facts = survey.describe()
    terminal.warn(survey.warnings())
    if as_json:
        print(json.dumps(facts, indent=2))
        return
    for name, value in facts.items():
        if isinstance(value, list) and "range" in name:
            value = f"{value[0]} to {value[1]}"
        elif isinstance(value, list):
            value = ("\n" + " " * 19).join(json.dumps(item, ensure_ascii=False) for item in value) or "none"
        elif isinstance(value, bool):
            value = "yes" if value else "no"
        print(f"{name:18} {'unknown' if value is None else value}")


def convert(
    file: options.Source,
    out: Annotated[
        Path, Argument(metavar="OUT", help="The file to write; .npz (a gather file) or .sgy (SEG-Y).")
    ],
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    overwrite: options.Overwrite = False,
    spacing_m: options.Spacing = None,
) -> None:
    """Write a survey, or a stretch of it, in the format that OUT's extension names."""
    from daq.storage.archive import refuse_existing
    from daq.storage.formats.segy_writer import write_segy
    from daq.storage.gather_file import write_gathers
    from daq.storage.opening import open_survey, split_part

    writers = {".npz": write_gathers, ".sgy": write_segy, ".segy": write_segy}
    if out.suffix.lower() not in writers:
        raise UserError(
            f"{out}: no format is known by that extension; end the name with {' or '.join(writers)}"
        )
    refuse_existing(out, overwrite, source=split_part(file)[0])
    survey = open_survey(file)
    if spacing_m is not None:
        survey.respace(spacing_m)
    survey.restrict(start, end)
    scans = terminal.tracked(survey.scans(), survey.scan_count, "Scans")
    written = writers[out.suffix.lower()](out, survey, scans)
    if survey.calibration is not None:
        written.warnings.append(
            "the drive's calibration is not carried; give it to `process` with --calibration"
        )
    terminal.warn(survey.warnings() + written.warnings)
    print(f"{written.scans} scans written to {out}")
