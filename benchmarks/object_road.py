"""A stony road with a steel pipe and a void, from the finite-difference solver of `stony_roads`.

    python -m benchmarks.object_road FOLDER

Writes `objects.npz`, its truth `objects.objects.csv`, and `bare.npz`, the same road's scans that hear neither
object. It takes about 13 minutes on one core.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.stony_roads import (
    ABSORBING,
    ACROSS,
    ALONG,
    ANTENNAS,
    APART_M,
    CELL_MM,
    STEP,
    Road,
    ground,
    save,
    scan,
)

ROAD = Road("high", (50, 150, 320), (5.2, 5.9, 8.8, 15), 18, 0.15, 4, seed=21)
ROAD_SCANS, SOLVED = 20, 15  # the drive turns back at the void's centre, and so meets the pipe twice
BARE, LEAD = 5, 32  # the first scans hear neither object; so many of those are driven before and after
PIPE_SCAN, PIPE_TOP_MM, PIPE_MM = 8.3, 130, 30  # across the whole road
VOID_SCAN, VOID_TOP_MM, VOID_LATERAL_MM, VOID_MM = 14.5, 190, 200, (260, 180, 35)  # across, along, down


def write(folder: Path) -> None:
    cells = ground(ROAD, round(ROAD.depth_mm[-1] / CELL_MM) + 7 + ABSORBING, ROAD_SCANS)[0]
    across, along, down = ((axis + 0.5) * CELL_MM for axis in np.indices(cells.shape, sparse=True))
    across, along, step_mm = across - ACROSS // 2 * CELL_MM, along - ALONG // 2 * CELL_MM, STEP * CELL_MM
    steel = np.hypot(along - PIPE_SCAN * step_mm, down - PIPE_TOP_MM - PIPE_MM / 2) <= PIPE_MM / 2
    cells[:, steel[0]] = np.inf
    cells[
        (np.abs(across - VOID_LATERAL_MM) < VOID_MM[0] / 2)
        & (np.abs(along - VOID_SCAN * step_mm) < VOID_MM[1] / 2)
        & (np.abs(down - VOID_TOP_MM - VOID_MM[2] / 2) < VOID_MM[2] / 2)
    ] = 1
    solved = []
    for n in range(SOLVED):
        if not (path := folder / f"objects.{n}.npy").exists():
            np.save(path, scan(ANTENNAS[ROAD.antenna], cells[:, n * STEP :][:, :ALONG], ROAD.loss_s_per_m))
        solved.append(np.load(path))
    bare = BARE - 1 - np.abs(np.arange(2 * LEAD) % (2 * BARE - 2) - (BARE - 1))  # forth and back
    forth = [*bare[:LEAD], *range(SOLVED)]
    save(folder, "objects", ROAD, np.array(solved)[forth + forth[::-1]])
    save(folder, "bare", ROAD, np.array(solved)[bare])
    pipe, void = ("pipe", 0, PIPE_TOP_MM), ("void", VOID_LATERAL_MM / 1e3, VOID_TOP_MM)
    lines = ["kind,lateral_m,depth_mm,chainage_m"]
    for row, at in ((pipe, PIPE_SCAN), (void, VOID_SCAN), (pipe, 2 * VOID_SCAN - PIPE_SCAN)):
        chainage_m = (LEAD + at) * step_mm / 1e3 + APART_M / 2  # which is that of the receivers
        lines.append(",".join(map(str, (*row, round(chainage_m, 3)))))
    (folder / "objects.objects.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
