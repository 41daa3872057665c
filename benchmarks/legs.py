"""What legs give and cost: python -m benchmarks.legs cores|restart|depths|long [--km N] [--paced]

    cores    `process` on two workers against one, over 10 km of `t02` on the stony road
    restart  the processing of a run killed at its worst moment, the end of the leg that holds 10 km.
             The drive is unpaced, so the chain is behind it. With --paced it takes 6 minutes, and is live.
    depths   how far the depths of later legs lie from those of one chain that never begins afresh
    long     the processing's memory and time a scan in the last tenth of 100 km of `t02`, against the first

Each prints rows of a table in docs/speed.md, and exits 1 if a target is missed.
"""

import argparse
import contextlib
import json
import subprocess
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import psutil

from benchmarks.batch import underlane
from benchmarks.storage import depths_mm
from benchmarks.targets import Table
from daq import Subscriber
from daq.vehicle.bench.watch import COMMAND
from processing import ChainSettings

LEG_SCANS, SPACING_M = ChainSettings().leg_scans, 0.06
LIVE_M = 10.0  # a backlog under this is no more than the time between two reports


def run(km, *more):
    return "run", "--simulate", "--array", "t02", "--speed", 100, "--seconds", 36 * km, *more


def same(one, other):
    return (one / "layers.csv").read_bytes() == (other / "layers.csv").read_bytes()


def timed_s(*arguments):
    started_s = time.monotonic()
    underlane(*arguments)
    return time.monotonic() - started_s


def recorded(km, scratch):
    underlane(*run(km, "--road", "stony", "--unpaced", "--method", "ray"), "--out", scratch / "drive")
    return "process", scratch / "drive", "--method", "wave"


def cores(table, given, scratch):
    process = recorded(given.km or 10, scratch)
    one_s, two_s = (timed_s(*process, "--workers", n, "--out", scratch / str(n)) for n in (1, 2))
    words = f"{one_s / two_s:.2f} times: {two_s:.0f} s against {one_s:.0f} s"
    table.row("`process` on two cores against one", words, "1.7", met=one_s / two_s >= 1.7)
    table.row("Its `layers.csv`", "compared", "the same", met=same(scratch / "1", scratch / "2"))


def restart(table, given, scratch):
    out, legs = scratch / "drive", int((given.km or 10) * 1e3 / SPACING_M / LEG_SCANS) + 1
    drive = run(legs * LEG_SCANS * SPACING_M / 1e3 + 0.6, *(() if given.paced else ("--unpaced",)))
    killed_s, solved, again_s = 0.0, 0, float("inf")
    with (
        subprocess.Popen([*COMMAND, *map(str, drive), "--out", out], stdout=subprocess.DEVNULL),
        Subscriber(out, "health", timeout_s=120) as bus,
    ):
        for health in bus:
            if not killed_s and health.scans_solved > (legs - 0.12) * LEG_SCANS:
                psutil.Process(json.loads((out / "bus.json").read_bytes())["processes"]["processing"]).kill()
                killed_s, solved = time.monotonic(), health.scans_solved
            # A report or two of the process that was killed may still come.
            new = health.restarts and health.scans_solved > solved + 1000
            if new and (health.backlog_m < LIVE_M or not given.paced):
                again_s = min(again_s, time.monotonic() - killed_s)
    name = f"Killed at {solved * SPACING_M / 1e3:.1f} km: {'live' if given.paced else 'new'} results again"
    table.row(name, f"{again_s:.1f} s", "15 s", met=again_s <= 15)
    underlane("process", out, "--out", scratch / "again")
    table.row("Its `layers.csv`", "compared", "the same", met=same(out, scratch / "again"))


def depths(table, given, scratch):
    process = *recorded(given.km or 1.5, scratch), "--workers", 1
    (scratch / "one.yaml").write_text("leg_scans: 1000000000")
    underlane(*process, "--out", scratch / "legs")
    underlane(*process, "--settings", scratch / "one.yaml", "--out", scratch / "one")
    legs, one = depths_mm(scratch / "legs"), depths_mm(scratch / "one")
    later = [key for key in legs.keys() & one.keys() if float(key[0]) > LEG_SCANS * SPACING_M]
    early = [key for key in later if float(key[0]) % (LEG_SCANS * SPACING_M) < 10]
    for name, keys in (("later legs", later), ("their first 10 m", early)):
        apart_mm = np.array([abs(legs[key] - one[key]) for key in keys])
        words = f"mean {apart_mm.mean():.2f} mm, 99 % within {np.quantile(apart_mm, 0.99):.1f} mm"
        table.row(f"Depths in {name}, against one unbroken chain", words, "")
    table.row("Rows that only one of the two has", f"{len(legs.keys() ^ one.keys())} of {len(one)}", "")
    spent_s = [
        json.loads((scratch / n / "summary.json").read_bytes())["processing_seconds"] for n in ("legs", "one")
    ]
    table.row("Time in the chain, against the same", f"{100 * (spent_s[0] / spent_s[1] - 1):+.0f} %", "")


def long(table, given, scratch):
    """The computer's own speed drifts over such a time, so a fixed loop is timed beside the chain."""
    out, km, seen = scratch / "drive", given.km or 100, []
    with (
        subprocess.Popen(
            [*COMMAND, *map(str, run(km, "--unpaced")), "--out", out], stdout=subprocess.DEVNULL
        ),
        Subscriber(out, "health", timeout_s=120) as bus,
    ):
        for health in bus:
            with contextlib.suppress(psutil.Error, OSError):  # it has finished
                chain = psutil.Process(json.loads((out / "bus.json").read_bytes())["processes"]["processing"])
                loop_s = timeit.timeit("sum(range(1000))", number=20, timer=time.thread_time)
                seen.append(
                    (health.scans_solved, sum(chain.cpu_times()[:2]), chain.memory_info().rss, loop_s)
                )
    seen, tenth = np.array(seen), km * 100 / SPACING_M
    first, last = seen[(seen[:, 0] > 0) & (seen[:, 0] < tenth)], seen[seen[:, 0] > 9 * tenth]
    for name, unit, target, measure in (
        ("memory", "MB", "within 10 %", lambda part: part[:, 2].max() / 1e6),
        ("CPU time a scan", "ms", "within 10 %", lambda part: 1e3 * np.ptp(part[:, 1]) / np.ptp(part[:, 0])),
        ("fixed loop beside it", "ms", "", lambda part: 1e3 * part[:, 3].mean()),
    ):
        early, late = measure(first), measure(last)
        words = f"{early:.3g} {unit}, then {late:.3g} {unit}: {100 * (late / early - 1):+.0f} %"
        table.row(
            f"{km:g} km: the processing's {name}",
            words,
            target,
            **{"met": late < 1.1 * early} if target else {},
        )


if __name__ == "__main__":
    measures = {measure.__name__: measure for measure in (cores, restart, depths, long)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=measures)
    parser.add_argument("--km", type=float, help="of the drive, which takes 0.35 GB each in this folder")
    parser.add_argument("--paced", action="store_true")
    options, results = parser.parse_args(), Table("Measure", "Measured", "Target")
    with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=".") as name:
        measures[options.measure](results, options, Path(name))
    results.exit()
