"""`underlane run`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from daq.cli import live, options
from daq.configuration.text import readable
from daq.errors import UserError
from daq.vehicle.live import child, processes


def _simulation(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Simulation")


@child.head_start(processes.ACQUISITION, processes.SOLVING)
def run(
    out: options.Out,
    config: Annotated[
        str | None, Option(metavar="YAML", help="A vehicle file, or a shipped one's name.")
    ] = None,
    simulate: Annotated[bool, Option("--simulate", help="Simulate every device.")] = False,
    array: Annotated[
        str | None, Option(metavar="NAME", help="t02, lane, raised and so on, or a file.")
    ] = None,
    seconds: Annotated[float | None, Option(metavar="N", help="Stop after this long.")] = None,
    name: Annotated[str | None, Option(metavar="TEXT", help="The road's name, for the record.")] = None,
    start_chainage: Annotated[float | None, Option(metavar="M", help="Chainage of the first scan.")] = None,
    direction: Annotated[
        str | None, Option(metavar="WAY", help="Of chainage: increasing or decreasing.")
    ] = None,
    air_shot: Annotated[
        str | None, Option(metavar="FROM", help="ask, auto, none, or an earlier drive that has one.")
    ] = None,
    record: Annotated[str | None, Option(metavar="WHAT", help="traces (the default) or raw.")] = None,
    paused: options.Paused = False,
    method: options.Method = None,
    calibration: options.CalibrationFile = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    construction: options.Construction = None,
    overwrite: options.Overwrite = False,
    speed: Annotated[float | None, _simulation("KMH", "The vehicle's speed; 60 by default.")] = None,
    road: Annotated[str | None, _simulation("YAML", "The road's layers: a file or a shipped name.")] = None,
    ground: Annotated[
        Path | None, _simulation("FILE", "A gather file to play as the road, in a loop.")
    ] = None,
    faults: Annotated[
        str | None, _simulation("YAML", "A script of faults: a file or a shipped name.")
    ] = None,
    unpaced: Annotated[
        bool,
        Option("--unpaced", help="Drive as fast as the computer can record.", rich_help_panel="Simulation"),
    ] = False,
    console: options.Console = False,
    console_host: options.ConsoleHost = None,
    console_port: options.ConsolePort = None,
    console_token: options.ConsoleToken = None,
    bus_host: options.BusHost = None,
    bus_port: options.BusPort = None,
    bus_keys: options.BusKeys = None,
) -> None:
    """Survey a road: record every scan and find its layers while driving."""
    from daq.configuration.arrays import load_layout
    from daq.configuration.chain import chain_settings
    from daq.configuration.vehicle import load_vehicle

    if config is None and not simulate:
        raise UserError("name the devices with --config FILE, or use --simulate")
    if seconds is not None and not 0 < seconds <= 1e7:
        raise UserError(f"--seconds is {seconds:g}; it must be above 0 and at most 1e7")
    if road and ground:
        raise UserError("--road and --ground both give the ground; keep one")
    page = live.console_address(console, console_host, console_port, console_token)
    vehicle = load_vehicle(config or "simulated")
    link = "simulated" if simulate else None
    simulation = {"speed_kmh": speed, "road": road, "ground": ground, "faults": faults}
    vehicle = vehicle.changed(
        "the command line",
        array={"link": link, "layout": array and load_layout(array)},
        gnss={"link": link if config and vehicle.gnss.link != "none" else None},
        survey={"road": name and readable(name), "start_chainage_m": start_chainage, "direction": direction},
        encoder={"link": vehicle.encoder.link_when_simulated if simulate else None},
        recording={"content": record},
        processing=chain_settings(
            vehicle.processing, settings, construction=construction, method=method, across=across
        ).model_dump(),
        calibration=calibration,
        air_shot=air_shot,
        bus={"host": bus_host, "port": bus_port, "keys": bus_keys},
        simulation=simulation | {"paced": False if unpaced else None},
    )
    if vehicle.array.link != "simulated" and (road or ground):
        raise UserError("--road and --ground need a simulated array; add --simulate")
    if "simulated" not in (vehicle.array.link, vehicle.gnss.link, vehicle.encoder.link) and (
        speed or faults or unpaced
    ):
        raise UserError("--speed, --faults and --unpaced need a simulated device; add --simulate")
    live.survey(vehicle, out, seconds, paused, overwrite, page)
