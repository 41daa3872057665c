"""What `underlane image` costs: python -m benchmarks.imaging [--km 1] [--road NAME] [--disk DIR]

It records `lane`, images all of that and a tenth of it, and times the migration against NumPy. It prints
the tables of docs/imaging.md, and exits 1 if a target is missed. With --km 0 it times only the migration.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from benchmarks.batch import size_mb, underlane
from benchmarks.peers import BAND, LANE, ROAD, interleaved
from benchmarks.targets import Table
from daq.vehicle.bench.watch import COMMAND
from processing.imaging.grid import Grid
from processing.imaging.kirchhoff import Migration, sum_traces


def image(drive, to_m):
    """Seconds on the clock and of CPU, the peak memory in MB, and the MB written."""
    out, started_s = drive.with_name(f"image-{to_m:g}"), time.monotonic()
    command = [*COMMAND, "image", drive, "--to", str(to_m), "--out", out, "--overwrite"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit("`underlane image` failed")
    return time.monotonic() - started_s, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024e-6, size_mb(out)


def whole_command(drive, km):
    image(drive, 2)  # compiles the kernels
    start, tenth, whole = (np.array(image(drive, to_m)) for to_m in (2, 2 + 100 * km, 2 + 1000 * km))
    wall_s, cpu_s = (start + (whole - start) / km)[:2]
    longer, more = (whole[1] - start[1]) / (tenth[1] - start[1]), 100 * (whole[2] / tenth[2] - 1)
    table = Table("Measure", "Measured", "Target")
    table.row("1 km of `lane`", f"{wall_s:.0f} s; {cpu_s:.0f} s of CPU", "180 s", met=wall_s < 180)
    table.row("Peak memory", f"{whole[2]:.0f} MB", "1 GB", met=whole[2] < 1000)
    table.row("CPU time on ten times the length", f"{longer:.1f} times", "under 11.5", met=longer < 11.5)
    table.row("Memory on ten times the length", f"{more:+.1f} %", "within 10 %", met=more < 10)
    table.row("Written for 1 km", f"{whole[3] / km:.0f} MB", "")
    return table


class NumpyMigration:
    """The kernel's sum from the same tables, in float32, with no loop over traces or voxels. Terms of no
    weight are left out beforehand, and the rest are sorted by voxel."""

    def __init__(self, migration, depths):
        pair, depth = np.nonzero(np.arange(depths) >= migration.pairs[:, 7:])
        order = np.argsort(migration.pairs[pair, 1] * depths + depth, kind="stable")
        self.channel, column, self.lag, tx, rx, middle = migration.pairs[pair[order], :6].T.astype(np.intp)
        depth, (obliquity, taper, _) = depth[order], migration.weights
        self.weight = taper[middle, depth] * obliquity[tx, depth] * obliquity[rx, depth]
        self.legs = [(column * len(migration.aside_m) + aside) * depths + depth for aside in (tx, rx)]
        self.voxels, self.starts = np.unique(column * depths + depth, return_index=True)

    def _samples(self, legs, traces):
        late = legs.take(self.legs[0]) + legs.take(self.legs[1]) + np.float32(0.5)
        return np.minimum(late, len(traces) - 1).astype(np.intp)

    def by_section(self, legs, traces, image):
        """One section across the road at a time, each through its own layers, as is usual."""
        for cell in range(image.shape[1]):
            terms = traces[self._samples(legs, traces), self.channel, self.lag + cell] * self.weight
            image[self.voxels, cell] = np.add.reduceat(terms, self.starts)

    def by_block(self, legs, traces, image):
        """With the kernel's own saving, that one time serves a whole row of cells."""
        rows = sliding_window_view(traces, image.shape[1], axis=2)
        terms = rows[self._samples(legs, traces), self.channel, self.lag].view(np.float32)
        terms *= self.weight[:, None]
        image[self.voxels] = np.add.reduceat(terms, self.starts).view(np.complex64)


def against_numpy(seconds):
    geometry = LANE.select(np.flatnonzero(LANE.offset_m <= 1.1))
    grid = Grid.under(geometry, 0.14, 0.0, 0.06)
    migration = Migration(geometry, grid, BAND.frequency_ghz, [0.0])
    legs, size = migration.tables([ROAD]), (len(grid.lateral_m), len(grid.depth_m))
    shape = (int(2 * legs[:, -1].max()) + 2, geometry.channels, grid.block + 2 * grid.halo)
    traces = np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    steady, pulse = np.zeros((shape[1], shape[0], 2), np.complex64), np.zeros(shape[0], np.complex64)
    images, peer = np.zeros((3, *size, grid.block), np.complex64), NumpyMigration(migration, size[1])

    def ours():
        images[0], rows = 0, np.zeros((*size, 3), np.complex64)
        real = traces.view(np.float32), steady, pulse, images[0].view(np.float32)
        sum_traces(migration.pairs, legs, migration.weights, *real, rows)

    by_section, by_block = images[1:].reshape(2, -1, grid.block)
    jobs = (
        ours,
        lambda: peer.by_section(legs, traces, by_section),
        lambda: peer.by_block(legs, traces, by_block),
    )
    ours_s, *peers_s = interleaved(jobs, seconds)
    table = Table("NumPy", "Ours, a scan", "NumPy's", "Difference", "Times faster", "Target")
    names = "A section at a time", "A block of sections at a time"
    for name, peer_s, own, target in zip(names, peers_s, images[1:], (20, None), strict=True):
        off_pct = 100 * np.linalg.norm(own - images[0]) / np.linalg.norm(own)
        times = (f"{1e3 * each_s / grid.block:.3g} ms" for each_s in (ours_s, peer_s))
        met = target and peer_s / ours_s >= target and off_pct < 1
        table.row(name, *times, f"{off_pct:.1g} %", f"{peer_s / ours_s:.1f}", target or "", met=met)
    return table


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--km", type=float, default=1)
    parser.add_argument("--road", default="demo")
    parser.add_argument("--disk", type=Path, default=Path(), help="where to record, 1.4 GB a kilometre")
    given = parser.parse_args()
    with threadpool_limits(1):
        tables = [against_numpy(3)]
    if given.km:
        with tempfile.TemporaryDirectory(prefix="underlane-bench-", dir=given.disk) as name:
            recorded = Path(name) / "drive"
            lane = ("--simulate", "--unpaced", "--array", "lane", "--speed", 100, "--method", "ray")
            underlane("run", *lane, "--road", given.road, "--seconds", 36 * given.km + 0.1, "--out", recorded)
            print()
            tables.append(whole_command(recorded, given.km))
    sys.exit(any(table.missed for table in tables))
