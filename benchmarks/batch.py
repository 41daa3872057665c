"""What a lane-kilometre costs in a batch: python -m benchmarks.batch [--seconds 72] [--disk DIR]

It records `lane` over the stony road, reprocesses that in stretches with each method, and compares
the rows with a plain replay's. It prints a table of docs/batch.md, and exits 1 if they differ.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

from benchmarks.targets import Table
from daq.vehicle.bench.watch import COMMAND


def underlane(*arguments):
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def size_mb(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def measure(table, drive, method, stretch_m):
    out, plain = drive.with_name(f"batch-{method}"), drive.with_name(f"replay-{method}")
    underlane("batch", drive, "--method", method, "--stretch-m", stretch_m, "--out", out)
    underlane("replay", drive, "--method", method, "--out", plain)
    summary = json.loads((out / "batch.json").read_bytes())
    same = (out / drive.name / "layers.csv").read_bytes() == (plain / "layers.csv").read_bytes()
    km = summary["lane_km"]
    table.row(
        f"`{method}`",
        f"{km:.2f} km in {summary['this_run']['stretches_solved']}",
        f"{summary['cpu_seconds_per_lane_km']} s",
        f"{size_mb(drive / 'recording') / km:.0f} MB",
        f"{size_mb(out) / km:.1f} MB",
        "the same bytes" if same else "different",
        met=same,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=72, help="of driving at 100 km/h; 36 is a kilometre")
    parser.add_argument("--stretch-m", type=float, default=1000)
    parser.add_argument("--disk", type=Path, default=Path(), help="where to record, 1.4 GB a kilometre")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=given.disk) as name:
        recorded = Path(name) / "drive"
        lane = ("--simulate", "--unpaced", "--array", "lane", "--road", "stony", "--speed", 100)
        underlane("run", *lane, "--method", "ray", "--seconds", given.seconds, "--out", recorded)
        results = Table("Method", "Stretches", "CPU a km", "Read a km", "Written a km", "From a replay")
        for each in ("wave", "ray"):
            measure(results, recorded, each, given.stretch_m)
    results.exit()
