"""`underlane batch`."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from daq.cli import options, terminal
from daq.errors import UserError, needs


def batch(
    sources: Annotated[
        list[Path], Argument(metavar="DRIVE...", help="Drives, gather files, or folders to search for them.")
    ],
    out: options.Out,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler; without it, this computer's cores.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", min=1, max=1024, help="Local workers; one a core by default.")
    ] = None,
    stretch_m: Annotated[
        float, Option(metavar="M", help="Split drives into stretches about this long.")
    ] = 1000.0,
    method: options.Method = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    construction: options.Construction = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Start afresh, and do not resume.")] = False,
    spacing_m: options.Spacing = None,
) -> None:
    """Reprocess many drives at once. Run the same command again to resume."""
    needs("batch", "distributed")
    from daq.configuration.loader import find
    from daq.office.batch.cluster import connect
    from daq.office.batch.ledger import SUMMARY, Ledger
    from daq.office.batch.plan import Request
    from daq.office.batch.schedule import Schedule
    from daq.office.batch.sources import find_sources
    from daq.solving.workers import default_workers
    from daq.storage.calibration_file import read_calibration
    from daq.storage.survey import check_spacing

    if not 10 <= stretch_m <= 1e7:
        raise UserError(f"--stretch-m is {stretch_m:g}; it must be 10 to 1e7 metres")
    if spacing_m is not None:
        check_spacing(spacing_m)
    if scheduler and workers:
        raise UserError("--workers starts local workers, and --scheduler uses a cluster's; keep one")
    request = Request(
        out.resolve(),
        stretch_m,
        {"method": method, "across": across},
        settings and find("settings", settings).resolve(),
        None if calibration is None else read_calibration(calibration),
        construction and construction.resolve(),
        spacing_m,
    )
    ledger = Ledger(request, find_sources(sources, out), overwrite)
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # how a job queue ends us
    try:
        with (
            connect(scheduler, workers or default_workers()) as client,
            ledger,
            terminal.progress_bar() as bar,
        ):
            task = bar.add_task("Drives", total=len(ledger.sources))
            schedule = Schedule(client, request, ledger, lambda text: print(text, file=sys.stderr))
            schedule.run(lambda done: bar.update(task, completed=done))
    except KeyboardInterrupt:
        terminal.warn(["interrupted; run the same command, without --overwrite, to resume"])
        raise Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, before)
    for name, outcome in ledger.outcomes.items():
        terminal.warn(f"{name}: {warning}" for warning in outcome.get("warnings", [])[:5])
    print(f"{_in_words(ledger.summary)}\n  {out / SUMMARY}")
    if any(outcome["state"] == "failed" for outcome in ledger.outcomes.values()):
        raise Exit(1)


def _in_words(summary: dict[str, Any]) -> str:
    earlier, failed = summary["this_run"]["drives_finished_earlier"], summary["drives_failed"]
    return (
        f"{summary['drives_finished']} of {len(summary['drives'])} drives finished"
        f"{f' ({earlier} earlier)' if earlier else ''}{f', {failed} failed' if failed else ''}: "
        f"{summary['lane_km']:.2f} lane-km, {summary['scans_solved']} scans solved, "
        f"{summary['scans_lost']} lost, {summary['cpu_seconds']:.0f} s of CPU time."
    )
