"""What a compact recording takes, and costs in depth: python -m benchmarks.storage [--seconds 4]

It drives `lane` over the stony road twice with the same noise, recording `traces` and then `compact`, and
compares the runs' depths. It prints a table of docs/vehicle.md, and exits 1 if a target is missed.
"""

import argparse
import csv
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.batch import size_mb, underlane
from benchmarks.targets import Table
from daq import open_survey

VEHICLE = "array: {layout: lane, link: simulated}\ngnss: {link: simulated}\nrecording: {content: %s}\n"


def depths_mm(results):
    with (results / "layers.csv").open(newline="") as file:
        rows = (row for row in csv.DictReader(file) if row["depth_mm"])
        return {(row["chainage_m"], row["lateral_m"], row["layer"]): float(row["depth_mm"]) for row in rows}


def drive(content, given, scratch):
    """Its GB a kilometre, and its depths."""
    (vehicle := scratch / f"{content}.yaml").write_text(VEHICLE % content)
    road, out = ("--ground", given.ground) if given.ground else ("--road", "stony"), scratch / content
    pace = ("--unpaced", "--speed", 100, "--seconds", given.seconds)
    underlane("run", "--simulate", "--config", vehicle, *road, *pace, "--out", out)
    recorded = open_survey(out)
    return size_mb(out / "recording") / (recorded.scan_count * recorded.setup.spacing_m), depths_mm(out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4)
    parser.add_argument("--ground", type=Path, help="a gather file to play in place of the stony road")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=".") as name:
        (full_gb, full), (compact_gb, compact) = (
            drive(c, options, Path(name)) for c in ("traces", "compact")
        )
    moved_mm = np.array([abs(full[key] - compact[key]) for key in full.keys() & compact.keys()])
    table = Table("Measure", "Measured", "Target")
    table.row("GB a kilometre", f"{compact_gb:.3f}, against {full_gb:.3f}", "0.55", met=compact_gb <= 0.55)
    table.row("Mean change in depth", f"{moved_mm.mean():.3f} mm", "0.2 mm", met=moved_mm.mean() < 0.2)
    worst = f"{np.quantile(moved_mm, 0.99):.1f} mm; {moved_mm.max():.1f} mm"
    table.row("99 % within; greatest", worst, "")
    table.row("Rows that only one run has", f"{len(full.keys() ^ compact.keys())} of {len(full)}", "")
    table.exit()
