"""`underlane check`."""

import contextlib
import datetime
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError

if TYPE_CHECKING:
    from daq.configuration.vehicle import Vehicle
    from daq.vehicle.check.report import Outcome, Report
    from drivers import Identity


def check(
    device: Annotated[
        str,
        Argument(help="What to test: array, wheel, fieldfox, nanovna, litevna, librevna or minicircuits."),
    ] = "array",
    out: Annotated[Path, Option("--out", metavar="DIR", help="Folder for the reports.")] = Path("check"),
    config: Annotated[str | None, Option(metavar="YAML", help="The vehicle file that names it.")] = None,
    address: Annotated[
        str | None, Option(metavar="WHERE", help="HOST[:PORT], a serial port, or usb[:SERIAL].")
    ] = None,
    simulate: Annotated[bool, Option("--simulate", help="Test a simulated device.")] = False,
    array: Annotated[str | None, Option(metavar="NAME", help="The array's layout, or a file.")] = None,
    faults: Annotated[str | None, Option(metavar="YAML", help="Defects of a simulated device.")] = None,
    limits: Annotated[Path | None, Option(metavar="YAML", help="Limits in place of the defaults.")] = None,
    seconds: Annotated[float, Option(metavar="N", help="Length of the rate and drift tests.")] = 10.0,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a device's acceptance tests: an array lifted, an analyser through a cable. Exits 1 if any fails."""
    from daq.vehicle.check.report import REPORT_FILES
    from drivers.analyser.connect import MODELS, SWITCH

    if (kind := device.lower()) not in ("array", "wheel", *MODELS, SWITCH):
        raise UserError(
            f"there are no tests for {device!r}; choose from array, wheel, {', '.join(MODELS)}, {SWITCH}"
        )
    if kind == "array" and address:
        raise UserError("--address is an analyser's; name its model, or give the array's in --config FILE")
    if kind != "array" and array:
        raise UserError("--array means nothing to an analyser's tests; leave it out")
    if address and simulate:
        raise UserError("--address and --simulate both name the analyser; keep one")
    if config is None and not (simulate or address):
        option = "--config FILE" if kind == "array" else "--address"
        raise UserError(f"name the device with {option}, or use --simulate")
    if not 1 <= seconds <= 86_400:
        raise UserError(f"--seconds is {seconds:g}; it must be 1 to 86400")
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file; give --out a folder")
    if not overwrite and any((out / name).exists() for name in REPORT_FILES):
        raise UserError(f"{out} holds an earlier report; choose another --out, or add --overwrite")
    if kind == "array":
        report = _check_array(_vehicle(config, simulate, array, faults), limits, seconds, out)
    elif kind == "wheel":
        report = _check_wheel(config, address, simulate, faults, limits, seconds, out)
    elif kind == SWITCH:
        addresses = [address] if address else _switches_in(config) if config and not simulate else []
        report = _check_switches(addresses, faults, limits, out)
    else:
        if config and not (address or simulate):
            address = _address_in(config, kind)
        report = _check_analyser(kind, address, faults, limits, seconds, out)
    report.write(out)
    _show(report)
    for name in REPORT_FILES:
        print(f"  {out / name}")
    if not report.passed:
        raise typer.Exit(1)


def _vehicle(config: str | None, simulate: bool, array: str | None, faults: str | None) -> "Vehicle":
    from daq.configuration.arrays import load_layout
    from daq.configuration.vehicle import load_vehicle

    vehicle = load_vehicle(config or "simulated").changed(
        "the command line",
        array={"link": "simulated" if simulate else None, "layout": array and load_layout(array)},
        gnss={"link": "none"},
        encoder={"link": "array"},
        simulation={"faults": faults},
    )
    if vehicle.array.ilmsens:  # its clock is compared with the host's
        vehicle = vehicle.changed("the command line", simulation={"paced": True})
    if vehicle.array.analyser:
        raise UserError(f"{config} has a network analyser; use `check {vehicle.array.analyser.model}`")
    if faults and vehicle.array.link != "simulated":
        raise UserError("--faults needs a simulated device; add --simulate")
    return vehicle


def _address_in(config: str, model: str) -> str | None:
    """None where the vehicle's analyser is a simulated one."""
    from daq.configuration.vehicle import load_vehicle

    array = load_vehicle(config).array
    if array.analyser is None or array.analyser.model != model:
        raise UserError(f"{config} has no {model} as its array.analyser; give --address")
    return None if array.link == "simulated" else array.analyser.address


def _switches_in(config: str) -> list[str]:
    """Empty where the vehicle's are simulated."""
    from daq.configuration.vehicle import load_vehicle

    array = load_vehicle(config).array
    if not (array.analyser and array.analyser.switch and array.analyser.switch.addresses):
        raise UserError(f"{config} has no Mini-Circuits switch; give --address")
    return [] if array.link == "simulated" else array.analyser.switch.addresses


def _facts(identity: "Identity", **how: str) -> dict[str, str]:
    from importlib import metadata

    return {
        "model": identity.model,
        "serial": identity.serial,
        "firmware": identity.firmware,
        **how,
        "tested": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "underlane": metadata.version("underlane"),
    }


def _check_array(vehicle: "Vehicle", limits_file: Path | None, seconds: float, out: Path) -> "Report":
    from daq.configuration.loader import load
    from daq.vehicle.check.array import ArrayAcceptance, ArrayLimits
    from daq.vehicle.check.report import Report
    from daq.vehicle.live.devices import Devices

    limits = load(ArrayLimits, limits_file) if limits_file else ArrayLimits()
    with contextlib.closing(Devices(vehicle)) as devices, contextlib.closing(devices.open_array()) as array:
        out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be made should not cost a long test
        spacing_m, identity = devices.vehicle.spacing_m, array.identity
        tests = ArrayAcceptance(array, devices.geometry, devices.settings, spacing_m, limits, seconds)
        outcomes: Iterator[Outcome] = terminal.tracked(tests.run(), 6, "Tests")
        drive = f"{limits.speed_kmh:g} km/h with a scan every {1e3 * spacing_m:g} mm"
        own = devices.sampling
        settings = (
            f"its own: {own.samples} samples {own.dt_ns:.4g} ns apart" if own else str(devices.settings)
        )
        facts = _facts(identity, link=vehicle.array.link, settings=settings, drive=drive)
        return Report("array", facts, tuple(outcomes))


def _check_analyser(
    model: str, address: str | None, faults: str | None, limits_file: Path | None, seconds: float, out: Path
) -> "Report":
    """With no address, a simulated one."""
    from daq.configuration.loader import find, load
    from daq.vehicle.check.analyser import SWEEP, AnalyserAcceptance, AnalyserLimits
    from daq.vehicle.check.report import Report
    from drivers import open_analyser

    if faults and address:
        raise UserError("--faults needs a simulated device; use --simulate")
    limits = load(AnalyserLimits, limits_file) if limits_file else AnalyserLimits()
    with contextlib.ExitStack() as stack:
        link = address or "simulated"
        if address is None:
            import simulators

            script = load(simulators.FaultScript, find("faults", faults)) if faults else None
            address = stack.enter_context(simulators.serve_analyser(model, script=script)).address
        tests = AnalyserAcceptance(lambda: open_analyser(model, address), limits, seconds)
        stack.callback(tests.close)
        out.mkdir(parents=True, exist_ok=True)
        facts = _facts(tests.identity, link=link, settings=str(SWEEP))
        return Report("analyser", facts, tuple(terminal.tracked(tests.run(), tests.tests, "Tests")))


def _check_switches(
    addresses: list[str], faults: str | None, limits_file: Path | None, out: Path
) -> "Report":
    """With no addresses, a simulated one."""
    from daq.configuration.loader import find, load
    from daq.vehicle.check.report import Report
    from daq.vehicle.check.switch import SwitchLimits, switch_tests
    from drivers.analyser.connect import open_minicircuits

    if faults and addresses:
        raise UserError("--faults needs a simulated device; use --simulate")
    limits = load(SwitchLimits, limits_file) if limits_file else SwitchLimits()
    with contextlib.ExitStack() as stack:
        link = ", ".join(addresses) or "simulated"
        if not addresses:
            from simulators import FaultScript
            from simulators.analyser.serving import serve_switch

            script = load(FaultScript, find("faults", faults)) if faults else None
            addresses = [stack.enter_context(serve_switch(script)).address]
        boxes = [stack.enter_context(contextlib.closing(open_minicircuits(at))) for at in addresses]
        out.mkdir(parents=True, exist_ok=True)
        outcomes = tuple(switch_tests(box, limits) for box in boxes)
        return Report("switch", _facts(boxes[0].identity, link=link), outcomes)


def _check_wheel(
    config: str | None,
    port: str | None,
    simulate: bool,
    faults: str | None,
    limits_file: Path | None,
    seconds: float,
    out: Path,
) -> "Report":
    from daq.configuration.loader import find, load
    from daq.configuration.vehicle import EncoderConfig, load_vehicle
    from daq.vehicle.check.report import Report
    from daq.vehicle.check.wheel import WheelLimits, wheel_tests
    from drivers import Identity
    from drivers.analyser.connect import open_link
    from drivers.wheel import WheelCounter

    encoder = load_vehicle(config).encoder if config else EncoderConfig()
    if not (port or simulate or encoder.link == "simulated"):
        if encoder.link != "serial":
            raise UserError(f"{config} has no separate wheel; give its counter's port as --address")
        port = encoder.port
    if faults and port:
        raise UserError("--faults needs a simulated device; use --simulate")
    limits = load(WheelLimits, limits_file) if limits_file else WheelLimits()
    with contextlib.ExitStack() as stack:
        facts = _facts(Identity("wheel counter", "none", "none", 1), link=port or "simulated")
        if port is None:
            import simulators
            from simulators.wheel import SimulatedWheel

            script = load(simulators.FaultScript, find("faults", faults)) if faults else None
            port = stack.enter_context(SimulatedWheel(simulators.Vehicle(), script)).address
        counter = stack.enter_context(contextlib.closing(WheelCounter(open_link(port, encoder.baud))))
        out.mkdir(parents=True, exist_ok=True)
        return Report("wheel", facts, (wheel_tests(counter, limits, seconds),))


def _show(report: "Report") -> None:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table("Test", "Measurement", "Reading", "Limit", "Verdict", box=None)
    for row in report.rows():
        table.add_row(*map(Text, row), style=None if row[-1] == "pass" else "bold red")
    Console().print(table)
    failed = [outcome.test for outcome in report.outcomes if not outcome.passed]
    print(f"Failed: {', '.join(failed)}." if failed else f"All {len(report.outcomes)} tests passed.")
