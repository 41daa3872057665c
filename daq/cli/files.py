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
    """Say what a gather file or a recorded drive holds."""
    from daq.files.survey import open_survey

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
        print(f"{name:18} {value}")


def convert(
    file: options.Source,
    out: Annotated[Path, Argument(metavar="OUT", help="The file to write; .npz gives a gather file.")],
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a drive or a gather file, or a stretch of it, in the format that OUT's extension names."""
    from daq.files.archive import refuse_existing
    from daq.files.gathers import write_gathers
    from daq.files.survey import open_survey

    writers = {".npz": write_gathers}
    if out.suffix.lower() not in writers:
        raise UserError(
            f"{out}: no format is known by that extension; end the name with {' or '.join(writers)}"
        )
    refuse_existing(out, overwrite, source=file)
    survey = open_survey(file)
    survey.restrict(start, end)
    scans = terminal.tracked(survey.scans(), survey.scan_count, "Scans")
    count = writers[out.suffix.lower()](out, survey, scans)
    terminal.warn(survey.warnings())
    print(f"{count} scans written to {out}")
