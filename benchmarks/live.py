"""The whole live path against its targets: python -m benchmarks.live [--seconds 60] [--disk DIR]

It drives `lane` at 100 km/h with the default settings over the default road, whose layers wander and
which has a wet stretch. It needs a quiet computer and 3 GB of disk a minute, which it frees again.
It prints a table of docs/speed.md, and exits 1 if a target is missed.
"""

import argparse
import filecmp
import itertools
import json
import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.targets import Table
from daq.solving.radar import radar_of_survey
from daq.solving.solver import Solver
from daq.storage.recording.drive import Drive
from daq.vehicle.bench.watch import COMMAND, watch

LANE = ("run", "--simulate", "--array", "lane", "--speed", 100)
TURN_SCANS = 64


def drive(seconds, out, *more):
    return watch(*LANE, "--seconds", seconds, *more, out=out)


def counts(run):
    """In words, and whether every scan was recorded and solved."""
    expected, lost, solved = (run.summary[f"scans_{name}"] for name in ("expected", "lost", "solved"))
    return f"{lost} lost, {solved} of {expected} solved", lost == 0 and solved == expected > 0


def alike(table, name, unit, short, long):
    change = long / short - 1
    figures = f"{short:.3g} {unit}, then {long:.3g} {unit}: {100 * change:+.1f} %"
    table.row(f"{name}, on a drive ten times as long", figures, "within 10 %", met=abs(change) <= 0.1)


def timed_scans(recorded, out):
    """Solve a drive as the processing does, and yield each scan's CPU time."""
    source = Drive(recorded)
    solver = Solver(radar_of_survey(source), source.settings)
    solver.open(Path(tempfile.mkdtemp(dir=out)))
    for scan in source.scans():
        started_s = time.thread_time()
        solver.push(scan)
        yield time.thread_time() - started_s
    solver.close()


def side_by_side_ms(short, long, out):
    """The long drive takes turns with the short one, over and over, so a change of load falls on both."""
    shorts = itertools.chain.from_iterable(timed_scans(short, out) for _ in itertools.count())
    longs, short_s, long_s = timed_scans(long, out), [], []
    while turn := list(itertools.islice(longs, TURN_SCANS)):
        long_s += turn
        short_s += itertools.islice(shorts, len(turn))
    return 1e3 * statistics.fmean(short_s), 1e3 * statistics.fmean(long_s)


def live(table, seconds, scratch):
    short = drive(seconds / 10, scratch / "short")
    long = drive(seconds, scratch / "long")
    words, whole = counts(long)
    table.row(f"{seconds:g} s of `lane` at 100 km/h", words, "none lost, all solved", met=whole)
    late_ms = long.summary["latency_ms_p99"]
    table.row("99 % of results within", f"{late_ms:.0f} ms", "250 ms", met=late_ms <= 250)
    table.row("CPU time a scan", ", ".join(f"{role} {ms:.2f} ms" for role, ms in long.cpu_ms.items()), "")
    memory = f"{long.memory_mb:.0f} MB as PSS ({long.rss_mb:.0f} MB as summed RSS)"
    table.row("Peak memory of all processes", memory, "under 1 GB", met=0 < long.memory_mb < 1000)
    alike(table, "Memory", "MB", short.memory_mb, long.memory_mb)
    each_ms = side_by_side_ms(scratch / "short", scratch / "long", scratch)
    alike(table, "The chain's time a scan", "ms", *each_ms)
    first_s = long.first_scan_s(scratch / "long")
    table.row("From the command to the first scan", f"{first_s:.1f} s", "5 s", met=first_s <= 5)
    for method, target in (("wave", 2), ("ray", 5)):
        replay = "replay", scratch / "long", "--method", method, "--out", scratch / method, "--overwrite"
        least, usual, most = sorted(seconds / wall_s(*replay) for _ in range(3))
        solved = json.loads((scratch / method / "summary.json").read_bytes())["scans_solved"]
        name = f"Replay with `--method {method}`, start-up and picture included"
        figures = f"{usual:.1f} times real time ({least:.1f} to {most:.1f})"
        table.row(name, figures, target, met=usual >= target and solved == long.summary["scans_solved"])
    same = filecmp.cmp(scratch / "long" / "layers.csv", scratch / "wave" / "layers.csv", shallow=False)
    table.row("The replay's `layers.csv`", "the same" if same else "differs", "the live run's", met=same)


def harder(table, seconds, scratch, road):
    """Dip costs several fields a wheel path, and a layer that begins or ends costs a search."""
    run = drive(seconds, scratch / road, "--road", road)
    shutil.rmtree(scratch / road)
    late_ms, each_ms = run.summary["latency_ms_p99"], run.cpu_ms["processing"]
    figures = f"{counts(run)[0]}; 99 % within {late_ms:.0f} ms; processing {each_ms:.2f} ms"
    table.row(f"{seconds:g} s over `--road {road}`", figures, "")


def overdriven(table, seconds, scratch):
    """A full solve of every scan at seven places across is many times what the chain can do at this speed."""
    (scratch / "heavy.yaml").write_text("station_m: 0.06\nacross: pairs\n")
    run = drive(seconds, scratch / "overdriven", "--settings", scratch / "heavy.yaml")
    words, whole = counts(run)
    said = "m behind" in run.output and run.backlog_m > 20
    target = "all recorded, backlog told, all solved"
    table.row(
        "Faster than the chain can go", f"{words}; {run.backlog_m:.0f} m behind", target, met=whole and said
    )


def wall_s(*arguments):
    started_s = time.perf_counter()
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - started_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the long drive; the short is a tenth")
    parser.add_argument("--overdriven-seconds", type=float, default=3, help="0 leaves that drive out")
    parser.add_argument("--disk", type=Path, default=Path(), help="where to record")
    given = parser.parse_args()
    results = Table("Measure", "Measured", "Target")
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=given.disk) as name:
        drive(0.2, Path(name) / "first")  # the targets are for after the first run, which compiles
        live(results, given.seconds, Path(name))
        shutil.rmtree(Path(name) / "long")
        for name_of_road in ("crossfall", "sealed"):
            harder(results, given.seconds / 3, Path(name), name_of_road)
        if given.overdriven_seconds:
            overdriven(results, given.overdriven_seconds, Path(name))
    wait_s = statistics.median(wall_s("--help") for _ in range(5))
    results.row("`underlane --help`", f"{wait_s:.2f} s", "0.5 s", met=wait_s <= 0.5)
    results.exit()
