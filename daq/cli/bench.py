"""`underlane bench`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from daq.cli import options
from daq.errors import UserError


def bench(
    config: Annotated[
        str | None, Option(metavar="YAML", help="A vehicle file. Its devices are simulated.")
    ] = None,
    array: Annotated[
        str | None, Option(metavar="NAME", help="t02, lane or a file; the vehicle's, or else lane.")
    ] = None,
    speed: Annotated[float, Option(metavar="KMH", help="The speed to try.")] = 100.0,
    seconds: Annotated[float, Option(metavar="N", help="Length of the live run.")] = 5.0,
    disk: Annotated[Path, Option(metavar="DIR", help="Where surveys will be recorded.")] = Path(),
    ground: Annotated[
        Path | None, Option(metavar="FILE", help="A drive or gather file to play as the road.")
    ] = None,
    method: options.Method = None,
    across: options.Across = None,
    settings: options.SettingsFile = None,
    as_json: Annotated[bool, Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Find whether this computer keeps up with an array, and up to what speed."""
    from daq.configuration.arrays import load_layout
    from daq.configuration.chain import chain_settings
    from daq.configuration.vehicle import load_vehicle
    from daq.vehicle.bench.trial import simulated, trial

    if not 0.5 <= seconds <= 3600:
        raise UserError(f"--seconds is {seconds:g}; it must be 0.5 to 3600")
    if not 1 <= speed <= 1000:
        raise UserError(f"--speed is {speed:g}; it must be 1 to 1000 km/h")
    vehicle = load_vehicle(config or "simulated")
    layout = array or (None if config else "lane")
    vehicle = vehicle.changed(
        "the command line",
        array={"layout": layout and load_layout(layout)},
        processing=chain_settings(vehicle.processing, settings, method=method, across=across).model_dump(),
    )
    report = trial(
        simulated(vehicle, speed, ground), seconds, disk, lambda text: print(text, file=sys.stderr)
    )
    print(json.dumps(report, indent=2) if as_json else _as_text(report))


def _as_text(report: dict[str, Any]) -> str:
    live, disk, budget_ms = report["live"], report["disk"], report["budget_ms"]

    def costs(costs_ms: dict[str, float]) -> list[str]:
        return [f"  {name:<15}{ms:7.3f} ms {100 * ms / budget_ms:4.0f} %" for name, ms in costs_ms.items()]

    processes = costs({role.replace("source", "acquisition"): ms for role, ms in live["cpu_ms"].items()})
    return "\n".join(
        [
            f"\n{report['channels']} channels at {report['speed_kmh']:g} km/h, {report['method']} method: "
            f"{report['scans_per_s']:.0f} scans/s, {budget_ms:.2f} ms for each, on {report['cores']} cores",
            "\nCPU time a scan, and its share of one core",
            *costs(report["stages_ms"]),
            f"\nLive run of {live['seconds']:g} s, with the simulated array inside acquisition",
            *processes,
            f"  {live['scans_recorded']} scans recorded, {live['scans_lost']} lost, "
            f"{live['scans_solved']} solved; at most {live['backlog_m']:g} m behind",
            f"  99 % of results within {live['latency_ms_p99'] or 0:.0f} ms "
            f"({live['latency_ms_allowed']} allowed); {live['memory_mb']} MB of memory",
            f"\nDisk at {disk['folder']}",
            f"  writes {disk['write_mb_per_s']:.0f} MB/s, and {disk['needed_mb_per_s']:.1f} are needed",
            f"  {disk['gb_per_km']:.2f} GB a kilometre, with room for {disk['room_km']:.0f} km",
            f"\n{report['verdict']}",
        ]
    )
