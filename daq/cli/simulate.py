"""`underlane simulate`."""

import contextlib
import datetime
import math
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from daq.errors import UserError

if TYPE_CHECKING:
    from daq.configuration.vehicle import Vehicle
    from simulators.running import Running

_ON_TERMINAL = ("nanovna", "litevna")
_ALONE = ("fieldfox", *_ON_TERMINAL, "librevna", "minicircuits")
_DEVICES = ("array", "gnss", *_ALONE)


def simulate(
    devices: Annotated[
        list[str], Argument(metavar="DEVICE...", help=f"array, gnss or both; or one of {', '.join(_ALONE)}.")
    ],
    config: Annotated[str | None, Option(metavar="YAML", help="A vehicle file to imitate.")] = None,
    array: Annotated[str | None, Option(metavar="NAME", help="The array's layout, or a file.")] = None,
    speed: Annotated[float | None, Option(metavar="KMH", help="The vehicle's speed.")] = None,
    road: Annotated[str | None, Option(metavar="YAML", help="The road: a file or a shipped name.")] = None,
    ground: Annotated[Path | None, Option(metavar="FILE", help="A gather file to play as the road.")] = None,
    faults: Annotated[str | None, Option(metavar="YAML", help="Faults: a file or a shipped name.")] = None,
    host: Annotated[str, Option(metavar="IP", help="Where a network device listens.")] = "127.0.0.1",
    port: Annotated[
        int | None, Option(metavar="N", help="Its TCP port; the vehicle file's, or any free one.")
    ] = None,
    link: Annotated[Path | None, Option(metavar="PATH", help="A name for the pseudo-terminal.")] = None,
    serial: Annotated[str | None, Option(metavar="PORT", help="Send GNSS on a real serial port.")] = None,
    depart: Annotated[
        str | None, Option(metavar="TIME", help="When to set off, in ISO 8601 or Unix time.")
    ] = None,
    unpaced: Annotated[bool, Option("--unpaced", help="Drive as fast as the host takes scans.")] = False,
    seconds: Annotated[float | None, Option(metavar="N", help="Exit after this long.")] = None,
) -> None:
    """Run simulated devices as a program of their own, until Ctrl-C. Prints each one's address."""
    from daq.configuration.arrays import load_layout
    from daq.configuration.vehicle import load_vehicle

    wanted = {device.lower() for device in devices}
    for unknown in sorted(wanted.difference(_DEVICES)):
        raise UserError(f"there is no simulated {unknown!r}; choose from {', '.join(_DEVICES)}")
    if seconds is not None and not seconds > 0:
        raise UserError(f"--seconds is {seconds:g}; it must be above 0")
    if wanted.intersection(_ALONE):
        model = wanted.pop()
        unused = port is not None if model in _ON_TERMINAL else link
        if wanted or unused or any((config, array, speed, road, ground, serial, depart, unpaced)):
            raise UserError(
                "an analyser or switch is simulated alone, with --faults and --seconds, and --link "
                "for a NanoVNA or --host and --port for the others; leave out the rest"
            )
        return _serve(lambda stack: _start_analyser(stack, model, faults, (host, port or 0), link), seconds)
    if "array" not in wanted and (array or road or ground or port is not None or unpaced):
        raise UserError(
            "--array, --road, --ground, --port and --unpaced need the array; add it to the devices"
        )
    if "gnss" not in wanted and (link or serial):
        raise UserError("--link and --serial need the GNSS receiver; add gnss to the devices")
    if road and ground:
        raise UserError("--road and --ground both give the ground; keep one")
    if link and serial:
        raise UserError("--link and --serial both give the GNSS line; keep one")
    vehicle = load_vehicle(config or "simulated").changed(
        "the command line",
        array={"layout": array and load_layout(array)},
        simulation={
            "speed_kmh": speed,
            "road": road,
            "ground": ground,
            "faults": faults,
            "paced": "array" not in wanted or (False if unpaced else None),
        },
    )
    depart_s = _unix_time(depart) if depart else None
    if vehicle.array.analyser and "array" in wanted:
        raise UserError(f"{config} has a network analyser; use `simulate {vehicle.array.analyser.model}`")
    if vehicle.array.ilmsens and "array" in wanted:
        raise UserError(
            f"Ilmsens modules are simulated only within a program; use `run --simulate --config {config}`"
        )
    address = host, (vehicle.array.port or 0) if port is None else port
    return _serve(lambda stack: _start(stack, vehicle, wanted, address, link, serial, depart_s), seconds)


def _serve(start: Callable[[contextlib.ExitStack], dict[str, "Running"]], seconds: float | None) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the pseudo-terminal's link is removed
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        running = start(stack)
        print("\n".join(f"{name} {simulator.address}" for name, simulator in running.items()), flush=True)
        end_s = time.monotonic() + (seconds or math.inf)
        while time.monotonic() < end_s:
            if not all(simulator.alive for simulator in running.values()):
                raise Exit(1)  # its thread has said why
            time.sleep(0.1)


def _start_analyser(
    stack: contextlib.ExitStack, model: str, faults: str | None, address: tuple[str, int], link: Path | None
) -> dict[str, "Running"]:
    import simulators
    from daq.configuration.loader import find, load
    from simulators.analyser.serving import serve_switch

    script = load(simulators.FaultScript, find("faults", faults)) if faults else None
    if model == "minicircuits":
        return {model: stack.enter_context(serve_switch(script, *address))}
    server = simulators.serve_analyser(
        model, script=script, host=address[0], port=address[1], link=str(link) if link else None
    )
    return {model: stack.enter_context(server)}


def _start(
    stack: contextlib.ExitStack,
    vehicle: "Vehicle",
    wanted: set[str],
    address: tuple[str, int],
    link: Path | None,
    serial: str | None,
    depart_s: float | None,
) -> dict[str, "Running"]:
    import simulators
    from daq.configuration.loader import load, validate
    from daq.vehicle.live.devices import Devices

    simulation, gnss = vehicle.simulation, vehicle.gnss
    running: dict[str, Running] = {}
    if "array" in wanted:
        alone = vehicle.changed(
            "the command line", array={"link": "simulated"}, gnss={"link": "none"}, encoder={"link": "array"}
        )
        array = Devices(alone)._backend.device
        motion = array.vehicle
        motion.depart_s = depart_s
        running["array"] = stack.enter_context(simulators.TcpServer(array, *address))
    else:
        route = simulation.route | {"speed_kmh": simulation.speed_kmh}
        motion = simulators.Vehicle(validate(simulators.Route, route, "simulation.route"), depart_s=depart_s)
        motion.depart()
    if "gnss" in wanted:
        script = load(simulators.FaultScript, Path(simulation.faults)) if simulation.faults else None
        receiver = simulators.SimulatedGnss(
            motion, script, (gnss.right_m, gnss.ahead_m), port=serial, baud=gnss.baud, link=str(link or "")
        )
        running["gnss"] = stack.enter_context(receiver)
    return running


def _unix_time(text: str) -> float:
    try:
        time_s = float(text)
    except ValueError:
        try:
            time_s = datetime.datetime.fromisoformat(text).timestamp()
        except (ValueError, OverflowError):
            time_s = math.nan
    if not abs(time_s - time.time()) <= 86_400:
        example = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        raise UserError(f"--depart is {text!r}; give a time within a day of now, such as {example}")
    return time_s
