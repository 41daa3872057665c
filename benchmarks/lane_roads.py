"""A road with a joint and a rut, and a slab with a mesh, from the finite-difference solver of `stony_roads`.

    python -m benchmarks.lane_roads FOLDER
    python ../shared/score_harder.py stony-widening stony-concrete --drives FOLDER

Antennas, joint and mesh all differ from the scorer's own. It takes about eight minutes on one core.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.stony_roads import ACROSS, ALONG, ANTENNAS, CELL_MM, DRIVEN, STEP, Road, ground, save, scan

SOLVED, CELLS_DEEP = 4, 94
LEFT = Road("compact", (20, 185, 380), (4.7, 6.6, 11.5, 18), 20, 0.15, 4, seed=31)
RIGHT = replace(LEFT, depth_mm=(20, 130, 285), permittivity=(4.7, 6.2, 9.0, 15), seed=32)
JOINT_MM, RUT_MM, RUT_AT_MM, RUT_WIDE_MM = -60, 12, 300, 130  # the rut is in the interfaces on the right
SLAB = Road("high", (190, 350), (7.6, 5.2, 12), 18, 0.12, 3, 0.002, seed=33)
MESH_MM, MESH_DEPTH_MM, FIRST_BAR_MM = 150, 70, 80

Plan = tuple[np.ndarray, np.ndarray, np.ndarray]  # as `ground` gives


def widening() -> Plan:
    (cells, depth_mm, layer), right = (ground(road, CELLS_DEEP, SOLVED) for road in (LEFT, RIGHT))
    for x in range(ACROSS // 2 + JOINT_MM // CELL_MM, ACROSS):
        aside_mm = (x - ACROSS // 2) * CELL_MM - RUT_AT_MM
        sunk = round(RUT_MM / CELL_MM * np.exp(-((aside_mm / RUT_WIDE_MM) ** 2) / 2))
        down = np.arange(CELLS_DEEP)
        cells[x] = right[0][x][:, np.where(down > 15, down - sunk, down)]
        depth_mm[:, x], layer[:, x] = right[1][:, x], right[2][:, x]
        depth_mm[1:, x] += sunk * CELL_MM
    return cells, depth_mm, layer


def slab() -> Plan:
    cells, depth_mm, layer = ground(SLAB, CELLS_DEEP - 8, SOLVED)
    bars, down = np.s_[FIRST_BAR_MM // CELL_MM :: MESH_MM // CELL_MM], MESH_DEPTH_MM // CELL_MM
    cells[bars, :, down : down + 2] = cells[:, bars, down + 2 : down + 4] = np.inf
    return cells, depth_mm, layer


def write(folder: Path, name: str, road: Road, plan: Plan, places_mm: tuple[int, ...], half_mm: int) -> None:
    cells, depth_mm, layer = plan
    starts = range(0, STEP * SOLVED, STEP)
    solved = [scan(ANTENNAS[road.antenna], cells[:, y : y + ALONG], road.loss_s_per_m) for y in starts]
    order = SOLVED - 1 - np.abs(np.arange(DRIVEN) % (2 * SOLVED - 2) - (SOLVED - 1))
    save(folder, name, road, np.array(solved)[order])
    lines = ["chainage_m,lateral_m,depth_mm,dip_deg,permittivity,contrast"]
    for number, y in enumerate(order * STEP + ALONG // 2):
        for place_mm in places_mm:
            left, right = (ACROSS // 2 + (place_mm + side * half_mm) // CELL_MM for side in (-1, 1))
            under = np.s_[:, left:right, y - 20 : y + 20]
            index = np.sqrt(layer[under]).mean(axis=(1, 2))
            contrast = np.abs(np.diff(index)) / (index[1:] + index[:-1])
            lines += [
                f"{number * 0.06:.2f},{place_mm / 1e3},{depth:.1f},0,{above**2:.3f},{step:.4f}"
                for depth, above, step in zip(
                    depth_mm[under].mean(axis=(1, 2)), index, contrast, strict=False
                )
            ]
    (folder / f"{name}.truth.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]), "stony-concrete", SLAB, slab(), (0,), 500)
    write(Path(sys.argv[1]), "stony-widening", LEFT, widening(), (-300, 300), 75)
