"""A vehicle's array and settings tried on this computer, and the verdict."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from daq.configuration.bus import BusConfig
from daq.configuration.vehicle import RecordingConfig, SimulationConfig, Vehicle
from daq.errors import UserError
from daq.storage.recording.drive import Drive
from daq.storage.recording.sizes import scan_bytes
from daq.vehicle.bench.disk import write_rate_mb_per_s
from daq.vehicle.bench.stages import ACQUISITION, PROCESSING, stage_costs_ms
from daq.vehicle.bench.watch import watch
from daq.vehicle.live import processes

FORMAT_VERSION = 1
LATENCY_MS = 250  # for 99 % of results, at 100 km/h
ROAD = "stony"  # unless the vehicle file names another than the default
USABLE = 0.8  # of a core or the disk; the rest clears the backlog that a hard piece of road leaves


def simulated(vehicle: Vehicle, speed_kmh: float, ground: Path | None) -> Vehicle:
    """The same array, recording and settings, touching no device and no port of a real survey."""
    named = vehicle.simulation.road != SimulationConfig().road
    plain = {
        "bus": BusConfig(),
        "calibration": None,  # it belongs to the real antennas
        "recording": RecordingConfig(content=vehicle.recording.content, reserve_gb=0.05),
        "simulation": SimulationConfig(road=vehicle.simulation.road if named else ROAD),
    }
    return vehicle.model_copy(update=plain).changed(
        "the command line",
        array={"link": "simulated"},
        gnss={"link": "simulated"},
        encoder={"link": vehicle.encoder.link_when_simulated},
        simulation={"speed_kmh": speed_kmh, "ground": ground},
        air_shot="auto",
    )


def trial(vehicle: Vehicle, seconds: float, disk: Path, say: Callable[[str], None]) -> dict[str, Any]:
    """Drive a `simulated` vehicle, recording in a folder under `disk` that is then removed."""
    if not disk.is_dir():
        raise UserError(f"{disk} is no folder; give --disk the folder that surveys will be recorded in")
    speed_kmh = vehicle.simulation.speed_kmh
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=disk) as name:
        scratch = Path(name)
        (scratch / "vehicle.yaml").write_text(yaml.safe_dump(vehicle.model_dump(mode="json")), "utf-8")
        say(f"Driving for {seconds:g} s at {speed_kmh:g} km/h; a first run also compiles the kernels")
        run = watch("run", "--config", scratch / "vehicle.yaml", "--seconds", seconds, out=scratch / "drive")
        say("Timing each stage")
        drive = Drive(scratch / "drive")
        stages_ms = stage_costs_ms(drive, scratch)
        shutil.rmtree(scratch / "drive")
        say("Timing the disk")
        disk_mb_per_s = write_rate_mb_per_s(scratch, min(seconds / 2, 10))
    spacing_m, scan_mb = abs(drive.setup.spacing_m), scan_bytes(drive.setup) / 1e6
    scans_per_s, gb_per_km = speed_kmh / 3.6 / spacing_m, scan_mb / spacing_m
    counts = ("scans_expected", "scans_recorded", "scans_lost", "scans_solved", "latency_ms_p99")
    report = {
        "format_version": FORMAT_VERSION,
        "version": metadata.version("underlane"),
        "channels": drive.geometry.channels,
        "method": drive.settings.method,
        "speed_kmh": speed_kmh,
        "scans_per_s": round(scans_per_s, 1),
        "budget_ms": round(1e3 / scans_per_s, 3),
        "cores": len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
        "stages_ms": {name: round(cost_ms, 4) for name, cost_ms in stages_ms.items()},
        "disk": {
            "folder": str(disk.resolve()),
            "write_mb_per_s": round(disk_mb_per_s, 1),
            "needed_mb_per_s": round(scan_mb * scans_per_s, 3),
            "gb_per_km": round(gb_per_km, 3),
            "room_km": round(shutil.disk_usage(disk).free / 1e9 / gb_per_km, 1),
        },
        "live": {
            "seconds": seconds,
            **{name: run.summary[name] for name in counts},
            # A result waits for the end of its station, which takes longer the slower the vehicle goes.
            "latency_ms_allowed": round(
                LATENCY_MS + 3600 * drive.settings.station_m * max(1 / speed_kmh - 1 / 100, 0)
            ),
            "backlog_m": run.backlog_m,
            "memory_mb": round(run.memory_mb),
            "cpu_ms": {role: round(cost_ms, 4) for role, cost_ms in run.cpu_ms.items()},
        },
    }
    return report | judge(report)


def judge(report: dict[str, Any]) -> dict[str, Any]:
    """Whether it kept up is what the live run showed. The top speed is an estimate from the costs."""
    live, disk, speed_kmh = report["live"], report["disk"], report["speed_kmh"]
    # A process's own CPU time includes the bus and the driver, which the stages leave out.
    acquisition_ms, processing_ms = (
        max(sum(report["stages_ms"][name] for name in names), live["cpu_ms"].get(role, 0))
        for role, names in ((processes.ACQUISITION.role, ACQUISITION), (processes.SOLVING.role, PROCESSING))
    )
    all_ms = acquisition_ms + processing_ms + live["cpu_ms"].get("supervisor", 0)
    loads = {
        "acquisition": acquisition_ms / report["budget_ms"],
        "processing": processing_ms / report["budget_ms"],
        "the number of cores": all_ms / report["cores"] / report["budget_ms"],
        "the disk": disk["needed_mb_per_s"] / disk["write_mb_per_s"],
    }
    limit = max(loads, key=lambda name: loads[name])
    top_kmh = math.floor(speed_kmh * USABLE / loads[limit])
    unsolved, late_ms = live["scans_recorded"] - live["scans_solved"], live["latency_ms_p99"] or 0
    faults = {
        f"{live['scans_lost']} scans were lost": live["scans_lost"] > 0,
        f"{unsolved} scans were not solved": unsolved > 0,
        f"results came up to {late_ms:.0f} ms late": late_ms > live["latency_ms_allowed"],
        f"{limit} cannot hold that speed for long": loads[limit] > 1,
    }
    found = [fault for fault, present in faults.items() if present]
    if not found:
        room = f"and should up to about {top_kmh} km/h" if top_kmh > speed_kmh else "with little to spare"
        verdict = f"This computer keeps up at {speed_kmh:g} km/h, {room}. The limit is {limit}."
    else:
        verdict = f"This computer does not keep up at {speed_kmh:g} km/h: {'; '.join(found)}. "
        if top_kmh >= speed_kmh:
            verdict += f"Its costs would allow {top_kmh} km/h, so close other programs and try again."
        else:
            verdict += f"It should up to about {top_kmh} km/h. The limit is {limit}."
        if not live["scans_lost"] and loads["the disk"] <= 1:
            verdict += " Every scan was recorded, so a survey would be whole and its results would follow."
    return {"keeps_up": not found, "top_speed_kmh": top_kmh, "limited_by": limit, "verdict": verdict}
