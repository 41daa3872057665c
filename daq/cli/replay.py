"""`underlane replay`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from daq.cli import live, options
from daq.errors import UserError
from daq.vehicle.live import child, processes

_RESTARTS = 3


@child.head_start(processes.PLAYER, processes.SOLVING)
def replay(
    drive: Annotated[Path, Argument(metavar="DRIVE", help="The --out folder of a run.")],
    out: options.Out,
    speed: Annotated[float | None, Option(metavar="KMH", help="Play at this speed, not flat out.")] = None,
    start: options.FromChainage = None,
    end: options.ToChainage = None,
    method: options.Method = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    seeds: options.Seeds = None,
    construction: options.Construction = None,
    workers: options.Workers = None,
    paused: options.Paused = False,
    overwrite: options.Overwrite = False,
    console: options.Console = False,
    console_host: options.ConsoleHost = None,
    console_port: options.ConsolePort = None,
    console_token: options.ConsoleToken = None,
    bus_host: options.BusHost = None,
    bus_port: options.BusPort = None,
    bus_keys: options.BusKeys = None,
) -> None:
    """Play a recorded drive again over the bus, with the settings it was recorded with or others."""
    from daq.configuration.bus import BusConfig
    from daq.configuration.chain import chain_settings
    from daq.configuration.construction import warn_if_elsewhere
    from daq.configuration.loader import validate
    from daq.solving.job import Solve
    from daq.storage.calibration_file import read_calibration
    from daq.storage.opening import open_survey
    from daq.storage.recording.drive import Drive
    from daq.vehicle.live.jobs import Play

    if speed is not None and not 0.1 <= speed <= 100_000:
        raise UserError(f"--speed is {speed:g}; it must be 0.1 to 100000 km/h")
    page = live.console_address(console, console_host, console_port, console_token)
    recorded = open_survey(drive)
    if not isinstance(recorded, Drive):
        raise UserError(f"{drive} is a {recorded.format}, not a recorded drive; use `underlane process`")
    recorded.restrict(start, end)
    chosen = chain_settings(recorded.settings, settings, seeds, construction, method=method, across=across)
    warn_if_elsewhere(chosen.construction, *recorded.chainage_range_m)
    antennas = recorded.calibration if calibration is None else read_calibration(calibration)
    given = {"host": bus_host, "port": bus_port, "keys": bus_keys}
    bus = validate(BusConfig, {key: value for key, value in given.items() if value}, "the command line")
    total = recorded.scan_count if start is None and end is None else None
    solve = Solve(drive, out, chosen, antennas, recorded.window_m, speed is None, workers)
    play = Play(drive, start, end, speed, chosen)
    live.supervise(play, solve, bus, _RESTARTS, paused, total, overwrite, page)
