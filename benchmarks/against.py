"""The chain's time against another checkout's: python -m benchmarks.against CHECKOUT GATHERS [--scans N]

    git worktree add /tmp/first 4f6c6dd

Both chains solve the gather file over and over, with default settings, each in a process of its own. They
take turns of 64 scans, so that a change in the computer's load falls on both. Exits 1 if ours takes over a
third of the other's time.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

TURN_SCANS, SPACING_M = 64, 0.06


def serve(path):
    """For each line read, solve a turn and print its seconds. It uses only what every release has."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    from daq import open_survey
    from processing import Chain, Scan, Stamp

    survey, counted = open_survey(path), []
    for scan in survey.scans():  # as the bus has them
        scale = (np.abs(scan.traces).max(axis=1) / 30_000 + 1e-30).astype(np.float32)
        counted.append((np.asfortranarray(np.rint(scan.traces / scale[:, None]), np.int16), scale))
    chain = Chain(survey.geometry, survey.dt_ns, survey.samples, air=survey.air)
    chain.warm_up()
    threadpool_limits(1)
    for turn, _ in enumerate(sys.stdin):
        numbers = range(turn * TURN_SCANS, (turn + 1) * TURN_SCANS)
        own = [(n, *counted[n % len(counted)]) for n in numbers]
        scans = [Scan(Stamp(n, n * SPACING_M), counts, scale=scale) for n, counts, scale in own]
        started_s = time.perf_counter()
        for scan in scans:
            chain.push(scan)
        print(time.perf_counter() - started_s, flush=True)


def main():
    from benchmarks.targets import Table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("gathers", type=Path)
    parser.add_argument("--scans", type=int, default=18_496)
    options, pipes = parser.parse_args(), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, __file__, "--serve", options.gathers]
    chains = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(root)}, **pipes)
        for root in (Path(__file__).parents[1], options.checkout.resolve())
    ]
    turns, spent_s = options.scans // TURN_SCANS, [0.0, 0.0]
    for _ in range(turns):
        for n, chain in enumerate(chains):
            print(file=chain.stdin, flush=True)
            spent_s[n] += float(chain.stdout.readline())
    for chain in chains:
        chain.communicate()
    ours_ms, theirs_ms = (1e3 * each_s / turns / TURN_SCANS for each_s in spent_s)
    table, share = Table("Measure", "Measured", "Target"), ours_ms / theirs_ms
    words = f"{share:.2f}: {ours_ms:.2f} ms against {theirs_ms:.2f} ms"
    table.row("The chain's time a scan, over the other's", words, "a third", met=share <= 1 / 3)
    table.exit()


if __name__ == "__main__":
    serve(sys.argv[2]) if sys.argv[1:2] == ["--serve"] else main()
