"""`underlane process`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from daq.cli import options, terminal

if TYPE_CHECKING:
    from daq.storage.survey import Survey


def _single(metavar: str, words: str) -> Any:
    return Option(metavar=metavar, help=words, rich_help_panel="One channel")


def process(
    file: options.Source,
    out: options.Out,
    method: options.Method = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    seeds: options.Seeds = None,
    construction: options.Construction = None,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    air: Annotated[Path | None, Option(metavar="FILE", help="A shot with the antennas lifted clear.")] = None,
    plate: Annotated[
        Path | None, Option(metavar="FILE", help="A horn's or a raised array's shot over metal.")
    ] = None,
    permittivity: Annotated[str | None, _single("6.5", "Assumed, or by layer from the top: 5.5/8.")] = None,
    cores: Annotated[Path | None, _single("CSV", "Known depths: chainage_m, layer, depth_mm.")] = None,
    height_m: Annotated[float | None, Option(metavar="M", help="Of the antennas above the road.")] = None,
    separation_m: Annotated[float | None, _single("M", "From transmitter to receiver.")] = None,
    spacing_m: options.Spacing = None,
    workers: options.Workers = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the layers in a gather file, a recorded drive or another maker's file."""
    from daq.configuration.chain import chain_settings
    from daq.configuration.construction import warn_if_elsewhere
    from daq.solving.compiling import load_on_all_cores
    from daq.solving.single_channel import Completed, Given, Voids
    from daq.solving.solver import Solver
    from daq.solving.workers import Source, Workers, shares
    from daq.storage.calibration_file import described, read_calibration
    from daq.storage.opening import open_survey
    from daq.storage.results import folder
    from daq.storage.results.picture import draw
    from processing.legs import has_legs

    given = Given(plate, air, permittivity, cores, height_m, separation_m, spacing_m)
    survey = open_survey(file)
    asked = chain_settings(
        survey.settings, settings, seeds, construction, cores, method=method, across=across
    )
    whole = Completed(survey, asked, given)
    warn_if_elsewhere(asked.construction, *survey.chainage_range_m)
    survey.restrict(start, end)
    chosen, single, voids = whole.settings, whole.geometry.channels == 1, Voids()
    antennas = survey.calibration if calibration is None else read_calibration(calibration)
    solver = Solver(whole.radar(antennas), chosen)
    folder.prepare(out, overwrite)
    ended = "failed"
    source = Source(file, chosen, antennas, survey.window_m, given)
    with (
        contextlib.closing(Workers(source, shares(survey, chosen, workers))) as others,
        terminal.progress_bar() as bar,
    ):
        task = bar.add_task("Loading the chain", total=survey.scan_count)
        if has_legs(whole.geometry):
            load_on_all_cores(chosen.method)
        solver.open(out, others)
        bar.update(task, description="Scans")
        try:
            for results in solver.solve_all(whole.stretches()):
                voids.add(results if single else ())
                bar.update(task, completed=solver.solved)
            ended = "finished"
        except KeyboardInterrupt:
            ended = "interrupted"
            solver.close()
            terminal.warn([f"interrupted; the results so far are in {out}"])
            raise
        finally:
            summary = {
                "source": str(file.resolve()),
                "ended": ended,
                **_as_recorded(survey),
                **survey.losses(),
                **solver.figures(),
                "latency_ms_p99": None,
                **described(antennas),
                "distance_known": whole.distance_known,
                **({"voids": voids.stretches} if single else {}),
                "options": given.options(),
                "settings": chosen.model_dump(mode="json"),
            }
            folder.write_summary(out, summary)
        solver.close()
        draw(solver.overview, f"{file.resolve().name}: {chosen.method} method", out / folder.PICTURE)
    terminal.warn(survey.warnings() + whole.warnings)
    if whole.plate is not None and single and not solver.with_layers:
        terminal.warn(
            ["no scan shows a layer; check that the shots are this antenna's, at the same settings"]
        )
    terminal.show_results(out, summary)
    for line in voids.lines():
        print(line)


def _as_recorded(survey: "Survey") -> dict[str, Any]:
    """What a replay's summary says of a drive."""
    from daq.storage.recording.drive import Drive

    if not isinstance(survey, Drive):
        return {}
    facts = survey.describe()
    marks = [m for m in facts["marks"] if survey.covers(m["chainage_m"] or 0, m["chainage_m"] or 0)]
    names = ("road", "start_chainage_m", "direction", "started")
    return {**{name: facts[name] for name in names}, "marks": marks, "vehicle": survey.setup.vehicle}
