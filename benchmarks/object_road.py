"""A stony road with a steel pipe and a void, from the finite-difference solver of `stony_roads`.

    python -m benchmarks.object_road FOLDER

Writes `objects.npz`, its truth `objects.objects.csv`, and `bare.npz`, the same road's scans that hear neither
object. It takes about 15 minutes on one core.
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.stony_roads import ABSORBING, ACROSS, ALONG, ANTENNAS, CELL_MM, STEP, Road, ground, save, scan

ROAD = Road("high", (50, 150, 320), (5.2, 5.9, 8.8, 15), 18, 0.15, 4, seed=21)
SOLVED, BARE, LEAD = 20, 5, 32  # scans solved; the first of them that are bare; bare scans driven either side
PIPE_SCAN, PIPE_TOP_MM, PIPE_MM = 8.3, 130, 30  # across the whole road
VOID_SCAN, VOID_TOP_MM, VOID_LATERAL_MM, VOID_MM = 14.5, 190, 200, (260, 180, 35)  # across, along, down


def write(folder: Path) -> None:
    cells = ground(ROAD, round(ROAD.depth_mm[-1] / CELL_MM) + 7 + ABSORBING, SOLVED)[0]
    across, along, down = ((axis + 0.5) * CELL_MM for axis in np.indices(cells.shape, sparse=True))
    across, along, step_mm = across - ACROSS // 2 * CELL_MM, along - ALONG // 2 * CELL_MM, STEP * CELL_MM
    pipe = np.hypot(along - PIPE_SCAN * step_mm, down - PIPE_TOP_MM - PIPE_MM / 2) <= PIPE_MM / 2
    cells[:, pipe[0]] = np.inf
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
    save(folder, "objects", ROAD, np.array(solved)[[*bare[:LEAD], *range(SOLVED), *bare[:LEAD]]])
    save(folder, "bare", ROAD, np.array(solved)[bare])
    (folder / "objects.objects.csv").write_text(
        "kind,chainage_m,lateral_m,depth_mm\n"
        f"pipe,{(LEAD + PIPE_SCAN) * step_mm / 1e3:.3f},0,{PIPE_TOP_MM}\n"
        f"void,{(LEAD + VOID_SCAN) * step_mm / 1e3:.3f},{VOID_LATERAL_MM / 1e3},{VOID_TOP_MM}\n"
    )


if __name__ == "__main__":
    write(Path(sys.argv[1]))
