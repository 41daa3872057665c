"""What `run`, `replay` and `demo` share: seeing a supervised run to its end."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from daq.cli import terminal

if TYPE_CHECKING:
    from daq.configuration.vehicle import BusConfig, Vehicle
    from daq.live.jobs import Acquire, Play, Solve


def supervise(
    source: "Acquire | Play", solve: "Solve", bus: "BusConfig", restarts: int, paused: bool, total: int | None
) -> dict[str, Any]:
    """Returns the summary if the run ended as it was meant to, and exits otherwise."""
    from daq.cli.dashboard import Dashboard
    from daq.live.supervisor import CLEAN_ENDINGS, Supervisor

    with Dashboard(total) as dashboard:
        summary = Supervisor(source, solve, bus, restarts, paused, dashboard).run()
    ended, begun = summary["ended"], "scans_solved" in summary
    if begun:
        terminal.show_results(solve.out, summary)
        if summary["scans_solved"] < summary["scans_recorded"]:
            terminal.warn([f"not every scan was solved; `underlane replay {solve.drive}` gives them all"])
    if ended not in CLEAN_ENDINGS:
        print(f"underlane: the run ended early: {ended}", file=sys.stderr)
        raise typer.Exit(1)
    # Ctrl-C is an ordinary way to end a survey, but it leaves a replay unfinished.
    if not begun or (ended == "interrupted" and not solve.live):
        raise typer.Exit(130 if ended == "interrupted" else 0)
    return summary


def survey(
    vehicle: "Vehicle", out: Path, seconds: float | None, paused: bool, overwrite: bool
) -> dict[str, Any]:
    from daq.files.calibration import read_calibration
    from daq.live.jobs import Acquire, Solve
    from daq.results import folder

    calibration = read_calibration(vehicle.calibration) if vehicle.calibration else None
    folder.prepare(out, overwrite)
    total = None
    if seconds and vehicle.array.link == "simulated":
        total = round(vehicle.simulation.speed_kmh / 3.6 * seconds / abs(vehicle.spacing_m))
    source, solve = (
        Acquire(vehicle, out, calibration, seconds),
        Solve(out, out, vehicle.processing, calibration),
    )
    return supervise(source, solve, vehicle.bus, vehicle.restarts, paused, total)
