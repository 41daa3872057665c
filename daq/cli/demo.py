"""`underlane demo`."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Option

from daq.cli import live, options
from daq.vehicle.live import child, processes

_SPEED_KMH = 60.0
_CONSOLE_LAPS = 8  # of the road, which repeats: half a minute to watch


@child.head_start(processes.ACQUISITION, processes.SOLVING)
def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Folder for the results; a new underlane-demo by default.")
    ] = None,
    method: options.Method = None,
    console: options.Console = False,
    console_host: options.ConsoleHost = None,
    console_port: options.ConsolePort = None,
    console_token: options.ConsoleToken = None,
    road: Annotated[str, Option(metavar="YAML", help="The road: a file or a shipped name.")] = "stony",
) -> None:
    """Drive a simulated road through the whole live path, and compare the results with the truth."""
    from daq.configuration.loader import find, load
    from daq.configuration.vehicle import load_vehicle
    from daq.solving.truth import errors_table
    from daq.storage.results import folder
    from simulators import Road

    page = live.console_address(console, console_host, console_port, console_token)
    names = (Path(f"underlane-demo{f'-{n}' * (n > 1)}") for n in itertools.count(1))
    out = out or next(name for name in names if not name.exists())
    vehicle = load_vehicle("simulated").changed(
        "the command line",
        survey={"road": "Simulated road"},
        processing={"method": method},
        simulation={"speed_kmh": _SPEED_KMH, "road": road},
    )
    truth = load(Road, find("roads", vehicle.simulation.road))
    length_m = truth.length_m * (_CONSOLE_LAPS if page else 1)
    print(f"Driving {length_m:g} m of simulated road at {_SPEED_KMH:g} km/h.", flush=True)
    if page:
        print("Open the console and press Start.", flush=True)
    seconds = 3.6 * length_m / _SPEED_KMH
    summary = live.survey(vehicle, out, seconds, paused=console, overwrite=False, page=page)
    table = errors_table(out / folder.LAYERS, truth, summary["scans_solved"])
    print("\nMean errors against the simulated road:", *table, sep="\n")
    if truth.scatters:
        print("The chain is told nothing of the stones or the antennas. A real road may still be harder.")
    else:
        print("The simulator shares the chain's field model, so a real road will give larger errors.")
