"""Stony roads under whole arrays of shielded antennas, from a finite-difference solver.

    python -m benchmarks.stony_roads FOLDER [NAME ...]

Writes NAME.npz and NAME.truth.csv for `benchmarks.stony`. The solver is `../shared/solver`, which shares no
code or method with the fit. A road takes about five minutes on one core.
"""

import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

SOLVER = Path(__file__).resolve().parents[2] / "shared" / "solver"
CELL_MM, ACROSS, ALONG = 5, 260, 96  # the grid, in cells
ABSORBING = 10  # cells at each side
TX_M, RX_M, APART_M = np.arange(4) * 0.3 - 0.45, np.arange(8) * 0.15 - 0.525, 0.2
STEP, SOLVED, DRIVEN = 12, 6, 64  # cells between scans; scans solved; scans driven, forth and back
DT_NS, SAMPLES, SOLVED_NS = 0.1, 256, 16.0


@dataclass(frozen=True)
class Antenna:
    """A bow-tie in a metal box that is open below. Lengths are in cells, and halves where they say so."""

    half_length: int
    half_width: int
    box: tuple[int, int, int]  # half across, half along, height
    filling: tuple[float, float]  # permittivity and conductivity in the box
    feed_ohms: float
    end_ohms: float  # from each corner to the box; 0 for none
    centre_ghz: float
    height: int
    skid: tuple[int, float]  # thickness and permittivity


ANTENNAS = {
    "small": Antenna(7, 5, (9, 10, 9), (1.6, 0.12), 100, 0, 1.15, 2, (0, 1.0)),
    "strip": Antenna(9, 1, (7, 12, 7), (3.0, 0.25), 150, 0, 0.9, 4, (1, 3.0)),
    "loaded": Antenna(11, 9, (12, 13, 12), (1.1, 0.03), 200, 300, 0.8, 3, (1, 2.5)),
    "high": Antenna(8, 7, (11, 11, 10), (2.0, 0.1), 120, 400, 1.0, 5, (2, 2.3)),
    "compact": Antenna(6, 4, (8, 8, 6), (2.5, 0.3), 75, 0, 1.3, 2, (1, 2.8)),
    "deep": Antenna(9, 6, (10, 12, 13), (1.8, 0.16), 140, 0, 0.95, 4, (1, 2.6)),
    "narrow": Antenna(8, 3, (6, 11, 8), (2.2, 0.2), 90, 500, 1.1, 3, (0, 1.0)),
}


@dataclass(frozen=True)
class Road:
    antenna: str
    depth_mm: tuple[float, ...]
    permittivity: tuple[float, ...]
    stone_mm: float
    stone_share: float  # deviation of permittivity from stone to stone
    rough_mm: float
    loss_s_per_m: float = 0.001  # per unit of permittivity above 1
    seed: int = 0


ROADS = {
    "small-granular": Road("small", (20, 160, 310), (4.4, 6.5, 9.5, 15), 20, 0.15, 4, seed=1),
    "loaded-asphalt": Road("loaded", (50, 140, 340), (5.4, 6.1, 8.6, 14), 15, 0.14, 4, seed=2),
    "strip-granular": Road("strip", (215, 365), (5.5, 8.0, 13), 25, 0.17, 6, seed=3),
    "loaded-granular": Road("loaded", (15, 200, 345), (4.8, 7.0, 10.5, 18), 20, 0.15, 5, 0.0015, seed=4),
    "small-asphalt": Road("small", (40, 125, 320), (4.9, 5.6, 8.2, 13), 15, 0.15, 3, seed=5),
    "strip-inverted": Road("strip", (130, 330), (6.8, 4.9, 10), 20, 0.13, 4, seed=6),
    "high-granular": Road("high", (15, 170, 330), (4.5, 6.2, 9.6, 16), 20, 0.15, 5, seed=7),
    "compact-asphalt": Road("compact", (45, 150, 335), (5.1, 5.8, 8.3, 14), 15, 0.15, 4, seed=8),
    "high-asphalt": Road("high", (55, 180, 360), (5.3, 5.9, 8.8, 15), 18, 0.14, 5, seed=9),
    # Neither these roads nor their antennas were looked at while the method was developed.
    "deep-granular": Road("deep", (20, 145, 300), (4.7, 7.2, 10.8, 17), 22, 0.16, 5, seed=10),
    "narrow-single": Road("narrow", (260,), (7.5, 14), 28, 0.16, 7, 0.0015, seed=11),
    "deep-dry": Road("deep", (190, 350), (4.8, 6.9, 11), 20, 0.15, 4, 0.0007, seed=12),
    "narrow-asphalt": Road("narrow", (35, 130, 310), (5.0, 5.7, 8.5, 14), 16, 0.15, 4, seed=13),
}
UNSEEN = ("deep", "narrow")


def _field(random: np.random.Generator, shape: tuple[int, ...], size_mm: float) -> np.ndarray:
    """Gaussian, with unit deviation and features about this large."""
    smooth = ndimage.gaussian_filter(random.standard_normal(shape, np.float32), size_mm / CELL_MM / 3.5)
    return (smooth - smooth.mean()) / smooth.std()


def ground(road: Road, cells_deep: int, scans: int = SOLVED) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Permittivity [across, along, down], each interface's depth and each layer's permittivity in plan."""
    random, plan = np.random.default_rng(road.seed), (ACROSS, ALONG + STEP * (scans - 1))
    rough_mm = [road.rough_mm * min(depth_mm / 200, 1) for depth_mm in road.depth_mm]
    depth_mm = np.array(
        [mean + sd * _field(random, plan, 150) for mean, sd in zip(road.depth_mm, rough_mm, strict=True)]
    )
    layer = np.array([mean * (1 + 0.025 * _field(random, plan, 400)) for mean in road.permittivity])
    bottom_mm = (np.arange(cells_deep) + 1.0) * CELL_MM
    index = np.sqrt(layer[0])[..., None] + sum(
        np.clip((bottom_mm - depth[..., None]) / CELL_MM, 0, 1) * (np.sqrt(below) - np.sqrt(above))[..., None]
        for depth, above, below in zip(depth_mm, layer[:-1], layer[1:], strict=True)
    )
    stones = 1 + road.stone_share / 2 * _field(random, index.shape, road.stone_mm)
    return np.maximum((index * stones) ** 2, 1).astype(np.float32), depth_mm, layer


def scan(antenna: Antenna, below: np.ndarray, loss_s_per_m: float) -> np.ndarray:
    """[channel, sample] over the permittivity `below`, [across, along, down], which is infinite in steel."""
    sys.path.insert(0, str(SOLVER))
    import yee

    surface = below.shape[2]
    plane, (wide, long, tall) = surface + antenna.height, antenna.box
    permittivity = np.ones((ACROSS, ALONG, -(-(plane + tall + ABSORBING + 3) // 16) * 16), np.float32)
    permittivity[:, :, :surface] = below[:, :, ::-1]
    steel = np.isinf(permittivity)
    permittivity[steel] = 1
    conductivity = loss_s_per_m * (permittivity - 1) + np.float32(1e5) * steel
    permittivity[:, :, plane - antenna.skid[0] : plane] = antenna.skid[1]
    rows = zip((TX_M, RX_M), (APART_M / 2, -APART_M / 2), strict=True)
    feeds = [
        (ACROSS // 2 + round(x_m * 1e3 / CELL_MM), ALONG // 2 + round(y_m * 1e3 / CELL_MM), plane)
        for row_m, y_m in rows
        for x_m in row_m
    ]
    for x, y, z in feeds:
        inside = np.s_[x - wide : x + wide, y - long : y + long + 1, z : z + tall]
        permittivity[inside], conductivity[inside] = antenna.filling
    model = yee.Model(permittivity, conductivity)
    for x, y, z in feeds:
        left, right, back, front, top = x - wide, x + wide, y - long, y + long + 1, z + tall
        model.metal_box((left, back, top), (right, front, top))
        for side in (left, right):
            model.metal_box((side, back, z), (side, front, top))
        for end in (back, front):
            model.metal_box((left, end, z), (right, end, top))
        for n in range(antenna.half_length):
            half = round(antenna.half_width * (n + 0.5) / antenna.half_length)
            model.metal_box((x - half, y + 1 + n, z), (x + half, y + 2 + n, z))
            model.metal_box((x - half, y - 1 - n, z), (x + half, y - n, z))
        model.resistor((x, y, z), antenna.feed_ohms)
        for corner in (x - half, x + half) if antenna.end_ohms else ():
            model.metal_box((corner, y + 1 + antenna.half_length, z), (corner, front, z))
            model.metal_box((corner, back, z), (corner, y - antenna.half_length, z))
            model.resistor((corner, front - 1, z), antenna.end_ohms)
            model.resistor((corner, back, z), antenna.end_ohms)
    time_ns = np.arange(round(SOLVED_NS * 1e-9 / model.dt_s)) * model.dt_s * 1e9
    late = np.pi * antenna.centre_ghz * time_ns - 1.2 * np.pi
    traces = model.shoot(feeds[:4], (1 - 2 * late**2) * np.exp(-(late**2)), feeds[4:]).reshape(32, -1)
    traces = traces * signal.windows.tukey(2 * len(time_ns), 0.12)[len(time_ns) :]
    wanted_ns = np.arange(SAMPLES) * DT_NS - 1.3  # a cable's delay
    return np.array([np.interp(wanted_ns, time_ns, trace, 0, 0) for trace in traces])


def save(folder: Path, name: str, road: Road, driven: np.ndarray) -> None:
    """A gather file of these scans, with fresh noise on each, and an air shot."""
    antenna, random = ANTENNAS[road.antenna], np.random.default_rng(road.seed)
    air_path = folder / f"{road.antenna}.air.npy"
    if not air_path.exists():
        np.save(air_path, scan(antenna, np.ones((ACROSS, ALONG, 28), np.float32), 0))
    air, peak = np.load(air_path), np.abs(driven).max()
    traces = driven + 2e-3 * peak * random.standard_normal(driven.shape)
    air = air + 5e-4 * peak * random.standard_normal(air.shape)
    scale = 30_000 / max(peak, np.abs(air).max())
    np.savez_compressed(
        folder / f"{name}.npz",
        traces=np.rint(traces * scale).astype(np.int16),
        air=np.rint(air * scale).astype(np.int16),
        dt_ns=DT_NS,
        tx_m=np.column_stack([TX_M.repeat(8), np.full(32, APART_M)]),
        rx_m=np.column_stack([np.tile(RX_M, 4), np.zeros(32)]),
        antenna_height_m=antenna.height * CELL_MM * 1e-3,
        skid_mm=float(antenna.skid[0] * CELL_MM),
        skid_permittivity=antenna.skid[1],
        chainage_m=np.arange(len(driven)) * STEP * CELL_MM * 1e-3,
    )


def write(folder: Path, name: str, road: Road) -> None:
    antenna = ANTENNAS[road.antenna]
    cells, depth_mm, layer = ground(road, round(road.depth_mm[-1] / CELL_MM) + 7 + ABSORBING)
    starts = range(0, STEP * SOLVED, STEP)
    solved = np.array([scan(antenna, cells[:, y : y + ALONG], road.loss_s_per_m) for y in starts])
    order = SOLVED - 1 - np.abs(np.arange(DRIVEN) % (2 * SOLVED - 2) - (SOLVED - 1))
    save(folder, name, road, solved[order])
    lines = ["chainage_m,lateral_m,depth_mm,dip_deg,permittivity,contrast"]
    for number, y in enumerate(order * STEP + ALONG // 2):
        under = np.s_[:, ACROSS // 2 - 100 : ACROSS // 2 + 100, y - 20 : y + 20]  # the truth is the mean here
        index = np.sqrt(layer[under]).mean(axis=(1, 2))
        for depth, above, below in zip(depth_mm[under].mean(axis=(1, 2)), index[:-1], index[1:], strict=True):
            contrast = abs(below - above) / (below + above)
            lines.append(
                f"{number * STEP * CELL_MM * 1e-3:.3f},0,{depth:.1f},0,{above**2:.3f},{contrast:.4f}"
            )
    (folder / f"{name}.truth.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    for chosen in sys.argv[2:] or ROADS:
        write(Path(sys.argv[1]), chosen, ROADS[chosen])
        print(chosen, flush=True)
