"""What `run`, `replay` and `demo` share: seeing a supervised run to its end."""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from daq.cli import terminal
from daq.configuration.console import Address
from daq.errors import UserError
from daq.vehicle.live.console import ConsoleProcess

if TYPE_CHECKING:
    from daq.configuration.bus import BusConfig
    from daq.configuration.vehicle import Vehicle
    from daq.solving.job import Solve
    from daq.vehicle.live.jobs import Acquire, Play


def console_address(wanted: bool, host: str | None, port: int | None, token: str | None) -> Address | None:
    if not wanted and (host or port):
        raise UserError("--console-host and --console-port need a console; add --console")
    return Address.of(host, port, token) if wanted else None


def supervise(
    source: "Acquire | Play",
    solve: "Solve",
    bus: "BusConfig",
    restarts: int,
    paused: bool,
    total: int | None,
    overwrite: bool,
    page: Address | None,
) -> dict[str, Any]:
    """Returns the summary if the run ended as it was meant to, and exits otherwise."""
    from daq.cli.dashboard import Dashboard
    from daq.storage.results import folder
    from daq.vehicle.live.supervisor import CLEAN_ENDINGS, Supervisor

    with contextlib.ExitStack() as stack:
        # Before the folder is cleared, so that a port in use costs no earlier results.
        console = None
        if page:
            console = stack.enter_context(contextlib.closing(ConsoleProcess(page, not solve.live)))
        is_new = not solve.out.exists()
        folder.prepare(solve.out, overwrite)
        if console:
            print(f"The console is at {console.url}", file=sys.stderr, flush=True)
        dashboard = stack.enter_context(Dashboard(total))
        try:
            summary = Supervisor(source, solve, bus, restarts, paused, dashboard, console).run()
        except UserError:
            if is_new:  # or a service that waits for its array would leave a folder at every try
                folder.remove_unused(solve.out)
            raise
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
    vehicle: "Vehicle", out: Path, seconds: float | None, paused: bool, overwrite: bool, page: Address | None
) -> dict[str, Any]:
    from daq.solving.job import Solve
    from daq.storage.calibration_file import read_calibration
    from daq.vehicle.live.jobs import Acquire

    calibration = read_calibration(vehicle.calibration) if vehicle.calibration else None
    total = None
    if seconds and vehicle.array.link == "simulated":
        total = round(vehicle.simulation.speed_kmh / 3.6 * seconds / abs(vehicle.spacing_m))
    source, solve = (
        Acquire(vehicle, out, calibration, seconds),
        Solve(out, out, vehicle.processing, calibration),
    )
    return supervise(source, solve, vehicle.bus, vehicle.restarts, paused, total, overwrite, page)
