"""Other frequencies, polarisations and heights, on random roads from empymod's kernel.

python -m benchmarks.geometries [WORD ...]     # only the cases whose names hold one of the words
"""

import sys
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from tests.processing.geometries import Layers, drive, figures, in_line, side_by_side

ROADS, SCANS = 4, 16
# The array, its frequency in GHz, and whether it has an air shot.
CASES = {
    "100 MHz in line, broadside": (in_line(1.0, 0.05), 0.1, False),
    "250 MHz in line, broadside": (in_line(0.5, 0.03), 0.25, False),
    "250 MHz in line, end to end": (in_line(0.5, 0.03, "along"), 0.25, True),
    "400 MHz t02 x 2, along": (side_by_side(2, 0.02), 0.4, True),
    "500 MHz in line, broadside": (in_line(0.25, 0.02), 0.5, False),
    "1 GHz t02, across": (side_by_side(1, 0.015, "across"), 1.0, True),
    "2.5 GHz t02 x 0.5, along": (side_by_side(0.5, 0.008), 2.5, True),
    "raised 0.1 m, 1 GHz t02": (side_by_side(1, 0.1), 1.0, True),
    "raised 0.3 m, 1 GHz t02": (side_by_side(1, 0.3), 1.0, True),
    "raised 0.3 m, 1 GHz t02, no air shot": (side_by_side(1, 0.3), 1.0, False),
    "raised 0.3 m, 1 GHz t02, across": (side_by_side(1, 0.3, "across"), 1.0, True),
    "raised 0.5 m, 1 GHz t02": (side_by_side(1, 0.5), 1.0, True),
    "raised 0.4 m, 500 MHz in line": (in_line(0.25, 0.4), 0.5, True),
    "raised 0.3 m, 2.5 GHz t02": (side_by_side(1, 0.3), 2.5, True),
}


def random_drive(geometry, ghz, seed):
    """1 to 3 layers, each 0.3 to 0.8 wavelengths in air thick, whose contrasts are 0.06 to 0.17."""
    random, count = (
        np.random.default_rng([seed, round(1e3 * ghz + 1e3 * geometry.antenna_height_m)]),
        1 + (seed + 1) % 3,
    )
    thickness_mm = random.uniform(90, 240, count) / ghz
    permittivity = [random.uniform(4.5, 7.5)]
    for rise in random.uniform(0.25, 0.7, count):
        permittivity.append(
            permittivity[-1] * np.exp(-rise if permittivity[-1] > 9 and random.random() < 0.5 else rise)
        )
    loss = random.uniform(0.002, 0.01) * min(ghz, 1) ** 0.5
    layers = Layers(tuple(thickness_mm.cumsum()), tuple(permittivity), loss)
    heights_m = None
    if geometry.antenna_height_m >= 0.1:  # it rides up to 20 mm from where it is said to, and bounces by 15
        bounce_m = 0.015 * np.sin(0.5 * np.arange(SCANS) + seed)
        heights_m = geometry.antenna_height_m + random.uniform(-0.02, 0.02) + bounce_m
    return drive(geometry, ghz, layers, SCANS, heights_m, seed=seed)


def main():
    threadpool_limits(1)
    for name, (geometry, ghz, with_air) in CASES.items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        drives = [random_drive(geometry, ghz, seed) for seed in range(ROADS)]
        found = [
            figures(one, (one if with_air else replace(one, air=None)).results(across="whole"))
            for one in drives
        ]
        right = [one for one in found if one["right_pct"]]
        means = {key: np.mean([one[key] for one in right]) for key in (right[0] if right else ())}
        means["right_pct"] = np.mean([one["right_pct"] for one in found])
        print(f"{name:38}", "  ".join(f"{key} {value:.1f}" for key, value in means.items()), flush=True)


if __name__ == "__main__":
    main()
