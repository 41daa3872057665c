"""`underlane check`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from daq.cli import options, terminal
from daq.errors import UserError

if TYPE_CHECKING:
    from daq.check.report import Outcome, Report
    from daq.configuration.vehicle import Vehicle


def check(
    device: Annotated[str, Argument(help="What to test: array.")] = "array",
    out: Annotated[Path, Option("--out", metavar="DIR", help="Folder for the reports.")] = Path("check"),
    config: Annotated[str | None, Option(metavar="YAML", help="The vehicle file that names it.")] = None,
    simulate: Annotated[bool, Option("--simulate", help="Test a simulated device.")] = False,
    array: Annotated[str | None, Option(metavar="NAME", help="The array's layout, or a file.")] = None,
    faults: Annotated[str | None, Option(metavar="YAML", help="Defects of a simulated device.")] = None,
    limits: Annotated[Path | None, Option(metavar="YAML", help="Limits in place of the defaults.")] = None,
    seconds: Annotated[float, Option(metavar="N", help="Length of the rate and drift tests.")] = 10.0,
    overwrite: options.Overwrite = False,
) -> None:
    """Run a device's acceptance tests, with an array's antennas lifted. Exits 1 if any fails."""
    from daq.check.report import REPORT_FILES
    from daq.configuration.arrays import load_layout
    from daq.configuration.vehicle import load_vehicle

    if device.lower() not in _CHECKS:
        raise UserError(f"there are no tests for {device!r}; choose from {', '.join(_CHECKS)}")
    if config is None and not simulate:
        raise UserError("name the device with --config FILE, or use --simulate")
    if not 1 <= seconds <= 86_400:
        raise UserError(f"--seconds is {seconds:g}; it must be 1 to 86400")
    if out.exists() and not out.is_dir():
        raise UserError(f"{out} is a file; give --out a folder")
    if not overwrite and any((out / name).exists() for name in REPORT_FILES):
        raise UserError(f"{out} holds an earlier report; choose another --out, or add --overwrite")
    vehicle = load_vehicle(config or "simulated").changed(
        "the command line",
        array={"link": "simulated" if simulate else None, "layout": array and load_layout(array)},
        gnss={"link": "none"},
        simulation={"faults": faults},
    )
    if faults and vehicle.array.link != "simulated":
        raise UserError("--faults needs a simulated device; add --simulate")

    report = _CHECKS[device.lower()](vehicle, limits, seconds, out)
    report.write(out)
    _show(report)
    for name in REPORT_FILES:
        print(f"  {out / name}")
    if not report.passed:
        raise typer.Exit(1)


def _check_array(vehicle: "Vehicle", limits_file: Path | None, seconds: float, out: Path) -> "Report":
    import contextlib
    import datetime
    from importlib import metadata

    from daq.check.array import ArrayAcceptance, ArrayLimits
    from daq.check.report import Report
    from daq.configuration.loader import load
    from daq.live.devices import Devices

    limits = load(ArrayLimits, limits_file) if limits_file else ArrayLimits()
    with contextlib.closing(Devices(vehicle)) as devices, contextlib.closing(devices.open_array()) as array:
        out.mkdir(parents=True, exist_ok=True)  # a folder that cannot be made should not cost a long test
        spacing_m, identity = devices.vehicle.spacing_m, array.identity
        tests = ArrayAcceptance(array, devices.geometry, devices.settings, spacing_m, limits, seconds)
        outcomes: Iterator[Outcome] = terminal.tracked(tests.run(), 6, "Tests")
        facts = {
            "model": identity.model,
            "serial": identity.serial,
            "firmware": identity.firmware,
            "link": vehicle.array.link,
            "settings": str(devices.settings),
            "drive": f"{limits.speed_kmh:g} km/h with a scan every {1e3 * spacing_m:g} mm",
            "tested": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
            "underlane": metadata.version("underlane"),
        }
        return Report("array", facts, tuple(outcomes))


_CHECKS = {"array": _check_array}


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
