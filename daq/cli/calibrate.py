"""`underlane calibrate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import processing
from daq.cli import options, terminal


def calibrate(
    file: options.Source,
    cores: Annotated[Path, Option(metavar="CSV", help="Columns chainage_m, lateral_m, layer, depth_mm.")],
    out: Annotated[Path, Option(metavar="FILE", help="The calibration to write (.npz).")],
    settings: options.SettingsFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Learn the antennas' response from a site whose layers are known from cores."""
    from threadpoolctl import threadpool_limits

    from daq.configuration.chain import chain_settings
    from daq.configuration.user_tables import read_table
    from daq.storage.archive import refuse_existing
    from daq.storage.calibration_file import CoreRow, write_calibration
    from daq.storage.opening import open_survey

    refuse_existing(out, overwrite, source=file)
    survey = open_survey(file)
    known = [processing.Core(**row.model_dump()) for row in read_table(cores, CoreRow)]
    chosen = chain_settings(survey.settings, settings)
    scans = terminal.tracked(survey.scans(), survey.scan_count, "Scans")
    with threadpool_limits(1):
        calibration = processing.calibrate(survey.geometry, survey.dt_ns, scans, known, chosen, survey.air)
    write_calibration(out, calibration.to_arrays())
    terminal.warn(survey.warnings())
    print(*calibration.summary(), f"  {out}", sep="\n")
