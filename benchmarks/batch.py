"""What a lane-kilometre costs in a batch: python -m benchmarks.batch [--seconds 72] [--disk DIR]

It records `lane` over the default road, reprocesses that in stretches with each method, and compares
the depths with a plain replay's. It prints a table of docs/batch.md, and exits 1 if they differ by 1 mm.
"""

import argparse
import csv
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.targets import Table
from daq.vehicle.bench.watch import COMMAND


def underlane(*arguments):
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def depths_mm(results):
    with (results / "layers.csv").open(newline="") as file:
        rows = (row for row in csv.DictReader(file) if row["depth_mm"])
        return {(row["chainage_m"], row["lateral_m"], row["layer"]): float(row["depth_mm"]) for row in rows}


def size_mb(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def measure(table, drive, method, stretch_m):
    out, plain = drive.with_name(f"batch-{method}"), drive.with_name(f"replay-{method}")
    underlane("batch", drive, "--method", method, "--stretch-m", stretch_m, "--out", out)
    underlane("replay", drive, "--method", method, "--out", plain)
    summary = json.loads((out / "batch.json").read_bytes())
    joined, replayed = depths_mm(out / drive.name), depths_mm(plain)
    worst_mm = max(abs(joined[key] - replayed[key]) for key in joined.keys() & replayed.keys())
    unmatched, km = len(joined.keys() ^ replayed.keys()), summary["lane_km"]
    table.row(
        f"`{method}`",
        f"{km:.2f} km in {summary['this_run']['stretches_solved']}",
        f"{summary['cpu_seconds_per_lane_km']} s",
        f"{size_mb(drive / 'recording') / km:.0f} MB",
        f"{size_mb(out) / km:.1f} MB",
        f"{worst_mm:.1f} mm; {unmatched} of {len(replayed)} rows unmatched",
        met=worst_mm <= 1 and not unmatched,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=72, help="of driving at 100 km/h; 36 is a kilometre")
    parser.add_argument("--stretch-m", type=float, default=1000)
    parser.add_argument("--disk", type=Path, default=Path(), help="where to record, 1.4 GB a kilometre")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=given.disk) as name:
        recorded = Path(name) / "drive"
        lane = ("--simulate", "--unpaced", "--array", "lane", "--speed", 100, "--method", "ray")
        underlane("run", *lane, "--seconds", given.seconds, "--out", recorded)
        results = Table("Method", "Stretches", "CPU a km", "Read a km", "Written a km", "From a replay")
        for each in ("wave", "ray"):
            measure(results, recorded, each, given.stretch_m)
    results.exit()
