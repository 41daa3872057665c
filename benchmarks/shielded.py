"""The chain on a second design of shielded bow-tie, solved by gprMax.

    python -m benchmarks.shielded FOLDER PYTHON

PYTHON is the interpreter of an environment that has gprMax 4, which is GPL and no dependency of ours.
Each of the four models takes it some minutes; those already solved in FOLDER are kept.
"""

import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

from daq.configuration.arrays import load_layout
from processing import Core, Scan, Stamp, calibrate
from tests.processing.drives import DT_NS, SPACING_M, Drive

# Thickness in mm, and permittivity down to the subgrade's. The first is the calibration site.
ROADS = {
    "a": ([140, 210], [5.2, 7.6, 13]),
    "b": ([230, 130], [8.2, 11.5, 17]),
    "c": ([120, 230], [6.6, 4.9, 12]),
}
T02 = load_layout("t02").geometry()


def metres(*values: float) -> str:
    return " ".join(f"{value:.3f}" for value in values)


def antenna(x: float, y: float, z: float) -> list[str]:
    """A 95 mm bow-tie in the mouth of a metal box, with absorber behind it."""
    x0, x1, y0, y1, top = x - 0.045, x + 0.045, y - 0.06, y + 0.065, z + 0.05
    lines = [f"#box: {metres(x0, y0, z + 0.02, x1, y1, top)} foam"]
    lines.append(f"#plate: {metres(x0, y0, top, x1, y1, top)} pec")
    for a, b, c, d in ((x0, y0, x0, y1), (x1, y0, x1, y1), (x0, y0, x1, y0), (x0, y1, x1, y1)):
        lines.append(f"#plate: {metres(a, b, z, c, d, top)} pec")
    for feed, end in ((y + 0.005, y + 0.05), (y, y - 0.045)):
        lines.append(f"#triangle: {metres(x, feed, z, x - 0.03, end, z, x + 0.03, end, z)} 0 pec")
        lines.append(f"#edge: {metres(x, min(feed, end), z, x, max(feed, end), z)} pec")
    return lines


def model(thickness_mm: list[int], permittivity: list[float]) -> str:
    """One transmitter and a receiver at each of the seven offsets of `t02`."""
    surface_m = max(sum(thickness_mm) * 1e-3 + 0.09, 0.1)
    lines = [
        f"#domain: 1.27 0.52 {surface_m + 0.15:.3f}",
        "#dx_dy_dz: 0.005 0.005 0.005",
        "#time_window: 19e-9",
        "#pml_cells: 8",
        "#waveform: gaussiandot 1 1.0e9 w",
        "#material: 1 1.33 1 0 load",
        "#material: 1.5 0.08 1 0 foam",
    ]
    levels_m = [*(surface_m - np.cumsum([0, *thickness_mm]) * 1e-3), 0]
    for i, value in enumerate(permittivity):
        lines.append(f"#material: {value} {0.004 + 0.003 * i} 1 0 m{i}")
        lines.append(f"#box: {metres(0, 0, levels_m[i + 1], 1.27, 0.52, levels_m[i])} m{i}")
    z = surface_m + 0.01
    lines += [*antenna(0.15, 0.36, z), f"#voltage_source: y {metres(0.15, 0.36, z)} 150 w"]
    for n in range(7):
        x = 0.225 + 0.15 * n
        lines += [*antenna(x, 0.16, z), f"#edge: {metres(x, 0.16, z, x, 0.165, z)} load"]
        lines.append(f"#rx: {metres(x, 0.16, z)} r{n + 1} Ey")
    return "\n".join(lines) + "\n"


def solved(folder: Path, python: str, name: str) -> np.ndarray:
    """[channel, sample] of `t02`: over flat layers, channels of one offset are alike."""
    if not (folder / f"{name}.h5").exists():
        (folder / f"{name}.in").write_text(model(*ROADS.get(name, ([], []))))
        subprocess.run([python, "-m", "gprMax", f"{name}.in"], cwd=folder, check=True, stdout=sys.stderr)
    with h5py.File(folder / f"{name}.h5") as file:
        fields = np.array([file[f"rxs/rx{n}/Ey"] for n in range(1, 8)], float)
        time_ns = np.arange(fields.shape[1]) * file.attrs["dt"] * 1e9
    fields *= np.clip((time_ns[-1] - time_ns) / 2, 0, 1)
    traces = [np.interp(np.arange(256) * DT_NS - 1.3, time_ns, field, 0, 0) for field in fields]
    return np.array(traces)[T02.spreads()[1]]


def main(folder: Path, python: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    air, rng, drives = solved(folder, python, "air"), np.random.default_rng(1), {}
    for name in ROADS:
        noisy = solved(folder, python, name) / np.abs(air).max() * 24_000 + rng.normal(0, 30, (8, 32, 256))
        drives[name] = Drive(T02, air, [Scan(Stamp(n, n * SPACING_M), one) for n, one in enumerate(noisy)])
    cores = [Core(0.2, 0, layer, depth) for layer, depth in enumerate(np.cumsum(ROADS["a"][0]), 1)]
    calibration = calibrate(T02, DT_NS, drives["a"].scans, cores, air=air)

    print("| Road | Depths, mm | `wave` | Calibrated on `a` | `ray` |\n|---|---|---|---|---|")
    for name, drive in drives.items():
        cells = [
            ", ".join(f"{row['depth_mm']:.0f} ± {row['depth_sd_mm']:.0f}" for row in results[4].layers)
            for results in (drive.results(), drive.results(calibration), drive.results(method="ray"))
        ]
        print(f"| `{name}` | {', '.join(map(str, np.cumsum(ROADS[name][0])))} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
