"""`underlane process`."""

from daq.cli import options, terminal


def process(
    file: options.Source,
    out: options.Out,
    method: options.Method = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    seeds: options.Seeds = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the layers in a gather file or a recorded drive."""
    from daq.configuration.chain import chain_settings
    from daq.files.calibration import read_calibration
    from daq.files.survey import open_survey
    from daq.results import folder
    from daq.results.solver import Solver

    survey = open_survey(file)
    chosen = chain_settings(survey.settings, settings, seeds, method=method, across=across)
    antennas = survey.calibration if calibration is None else read_calibration(calibration)
    solver = Solver(survey.geometry, survey.dt_ns, survey.samples, chosen, survey.air, antennas)
    folder.prepare(out, overwrite)
    ended = "failed"
    with terminal.progress_bar() as bar:
        task = bar.add_task("Loading the chain", total=survey.scan_count)
        solver.open(out)
        bar.update(task, description="Scans")
        try:
            for air, scans in survey.stretches():
                solver.level_with(air)
                for scan in scans:
                    if solver.push(scan):
                        bar.update(task, completed=solver.solved)
            solver.finish()
            ended = "finished"
        except KeyboardInterrupt:
            ended = "interrupted"
            terminal.warn([f"interrupted; the results so far are in {out}"])
            raise
        finally:
            summary = {
                "source": str(file),
                "ended": ended,
                **survey.losses(),
                **solver.figures(),
                "latency_ms_p99": None,
                "calibrated": antennas is not None,
                "settings": chosen.model_dump(mode="json"),
            }
            folder.write_summary(out, summary)
        solver.close(f"{file.resolve().name}: {chosen.method} method")
    terminal.warn(survey.warnings())
    terminal.show_results(out, summary)
