"""A raised array of shielded bow-ties over a flat road, from the solver of `benchmarks.stony_roads`.

    python -m benchmarks.raised_bow_ties FILE.npz     # made if it is absent, in about two minutes

It is processed with its plate shot and without.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.stony_roads import ACROSS, ALONG, ANTENNAS, APART_M, CELL_MM, DT_NS, RX_M, TX_M, scan
from processing import Geometry, Scan, Stamp
from tests.processing.geometries import Drive, Layers, figures

ROAD = Layers((120.0, 290.0), (5.5, 8.5, 14.0))
HEIGHT, PLATE_HEIGHT = 60, 56  # cells


def solve(path):
    antenna, plan = replace(ANTENNAS["loaded"], skid=(0, 1.0)), np.ones((ACROSS, ALONG, 1), np.float32)
    depth_mm = (np.arange(72) + 0.5) * CELL_MM
    road = plan * np.array(ROAD.permittivity, np.float32)[np.searchsorted(ROAD.depth_mm, depth_mm)]
    np.savez(
        path,
        air=scan(antenna, plan.repeat(28, axis=2), 0),
        plate=scan(replace(antenna, height=PLATE_HEIGHT), 2 * plan.repeat(12, axis=2), 1e4),
        road=scan(replace(antenna, height=HEIGHT), road, 0.001),
    )


def main(path):
    if not path.exists():
        solve(path)
    solved, random = np.load(path), np.random.default_rng(0)
    sd = 2e-3 * np.abs(solved["road"]).max()
    tx_m = np.column_stack([TX_M.repeat(8), np.full(32, APART_M)])
    geometry = Geometry(tx_m, np.column_stack([np.tile(RX_M, 4), np.zeros(32)]), HEIGHT * CELL_MM / 1e3)
    air, plate = (random.normal(solved[name], sd / 4) for name in ("air", "plate"))
    scans = [Scan(Stamp(n, 0.06 * n), random.normal(solved["road"], sd)) for n in range(32)]
    for name, shot in (("with the plate", plate), ("without", None)):
        driven = Drive(geometry, DT_NS, scans, [ROAD] * len(scans), air, shot)
        results = driven.results()
        print(
            f"{name:15}", "  ".join(f"{key} {value:.1f}" for key, value in figures(driven, results).items())
        )
        print(results[-1].layers[["depth_mm", "depth_sd_mm", "permittivity", "flags"]])


if __name__ == "__main__":
    main(Path(sys.argv[1]))
