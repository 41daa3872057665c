"""Each method's errors on simulated roads: python -m benchmarks.accuracy [ROADS]

Run it from the checkout. It prints the tables of docs/accuracy.md.
"""

import sys

import numpy as np

from tests.processing.drives import PAPER_I, depth_errors, drive, random_road

METHODS = ("wave", "ray", "ray-modelling", "interface-matching", "dix", "ground-wave")


def paper_one() -> None:
    print("| Method | Depth error, mm | Permittivity error, % |\n|---|---|---|")
    over, truth = drive(PAPER_I), PAPER_I.truth(0)
    for method in METHODS:
        layers = over.results(method=method)[4].layers
        depth = ", ".join(f"{error:+.1f}" for error in layers["depth_mm"] - truth.depth_mm)
        errors_pct = 100 * (layers["permittivity"] / truth.permittivity[:-1] - 1)
        permittivity = ", ".join(f"{error:+.1f}" if np.isfinite(error) else "none" for error in errors_pct)
        print(f"| `{method}` | {depth} | {permittivity} |")


def random_roads(count: int) -> None:
    print("\n| Method | Dip | Interfaces | Within 5 mm | Within 15 mm | Worse, unflagged | Within 2 sd |")
    print("|---|---|---|---|---|---|---|")
    for max_dip_deg, methods in ((0, METHODS), (2, METHODS[:2])):
        errors: dict[str, list] = {method: [] for method in methods}
        for seed in range(1000, 1000 + count):
            road = random_road(seed, max_dip_deg)
            over = drive(road)
            for method in methods:
                errors[method] += depth_errors(over.results(method=method)[4], road.truth(0))
        for method in methods:
            error_mm, sd_mm, flagged = np.array(errors[method]).T
            shares = error_mm <= 5, error_mm <= 15, (error_mm > 15) & (flagged == 0), error_mm <= 2 * sd_mm
            cells = " | ".join(f"{100 * share.mean():.1f} %" for share in shares)
            print(f"| `{method}` | up to {max_dip_deg}° | {len(error_mm)} | {cells} |")


if __name__ == "__main__":
    paper_one()
    random_roads(int(sys.argv[1]) if sys.argv[1:] else 100)
