"""The waveform fit on the roads of `benchmarks.stony_roads`, uncalibrated and with default settings.

It takes those roads that are in the folder.

    python -m benchmarks.stony FOLDER

Interfaces count as in the scorer of `../shared`: from 40 mm deep, with a reflection coefficient of 0.04 or
more, found if a row lies within 60 mm, and not in the first 0.6 m. Exits 1 if the unseen roads miss a limit.
"""

import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.stony_roads import ROADS, UNSEEN
from daq import open_survey
from processing import Chain


def mean_permittivity(depth_mm: np.ndarray, permittivity: np.ndarray, first: int, last: int) -> float:
    """The one that gives layers `first` to `last` their travel time."""
    thickness_mm = np.diff(depth_mm, prepend=0)[first : last + 1]
    return float(np.average(np.sqrt(permittivity[first : last + 1]), weights=thickness_mm) ** 2)


def errors(path: Path) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Error and stated deviation, of depth and of relative permittivity, for each interface found; the same
    of the subgrade's permittivity; and how many interfaces were wanted, and how many rows were false."""
    survey, truth = open_survey(path), np.loadtxt(path.with_suffix(".truth.csv"), delimiter=",", skiprows=1)
    chain = Chain(survey.geometry, survey.dt_ns, survey.samples, air=survey.air)
    found, below, wanted, false = [], [], 0, 0
    for result in [result for scan in survey.scans() for result in chain.push(scan)] + chain.finish():
        if result.stamp.chainage_m < 0.6:
            continue
        _, _, depth_mm, _, permittivity, contrast = truth[np.isclose(truth[:, 0], result.stamp.chainage_m)].T
        rows, top, top_row = result.layers, 0, 0
        free = rows["depth_mm"] >= 40
        for i in np.flatnonzero(depth_mm >= 40).tolist():
            wanted += contrast[i] >= 0.04
            miss_mm = np.where(free, np.abs(rows["depth_mm"] - depth_mm[i]), np.inf)
            if miss_mm.min(initial=np.inf) > 60:
                continue
            j = int(miss_mm.argmin())
            free[j] = False
            if contrast[i] >= 0.04:
                own = mean_permittivity(rows["depth_mm"], rows["permittivity"], top_row, j)
                share = own / mean_permittivity(depth_mm, permittivity, top, i) - 1
                row, top, top_row = rows[j], i + 1, j + 1
                found.append(
                    (miss_mm[j], row["depth_sd_mm"], share, row["permittivity_sd"] / row["permittivity"])
                )
        false += int(free.sum())
        subgrade = permittivity[-1] * ((1 + contrast[-1]) / (1 - contrast[-1])) ** 2
        below += [
            (row["permittivity"] / subgrade - 1, row["permittivity_sd"] / subgrade) for row in result.subgrade
        ]
    return np.reshape(found, (-1, 4)), np.reshape(below, (-1, 2)), int(wanted), false


def line(name: str, parts: list[tuple[np.ndarray, np.ndarray, int, int]]) -> bool:
    """Print one row, and say whether it is within the limits."""
    (depth_mm, sd_mm, share, share_sd), below = (
        np.abs(np.vstack([part[n] for part in parts])).T for n in (0, 1)
    )
    wanted, false = (sum(part[n] for part in parts) for n in (2, 3))
    found_pct, false_pct = 100 * len(depth_mm) / wanted, 100 * false / max(len(depth_mm) + false, 1)
    covered = [100 * np.mean(error <= 2 * sd) for error, sd in ((depth_mm, sd_mm), (share, share_sd), below)]
    print(
        f"| {name} | {found_pct:.0f} | {false_pct:.1f} | {depth_mm.mean():.1f} | {np.median(sd_mm):.1f} | "
        f"{100 * share.mean():.1f} | {100 * below[0].mean():.0f} | "
        + ", ".join(f"{pct:.0f}" for pct in covered)
        + " |"
    )
    return bool(
        found_pct >= 95
        and false_pct <= 2
        and depth_mm.mean() <= 5
        and share.mean() <= 0.03
        and min(covered[:2]) >= 90
    )


if __name__ == "__main__":
    threadpool_limits(1)
    print(
        "| Road | Found, % | False, % | Depth, mm | Stated sd, mm | Permittivity, % | Subgrade, % "
        "| Within 2 sd, %: depth, permittivity, subgrade |\n" + "|---" * 8 + "|"
    )
    results = {name: errors(path) for name in ROADS if (path := Path(sys.argv[1], f"{name}.npz")).exists()}
    for road, part in results.items():
        line(f"`{road}`", [part])
    line("Used in development", [part for road, part in results.items() if ROADS[road].antenna not in UNSEEN])
    sys.exit(not line("Unseen", [part for road, part in results.items() if ROADS[road].antenna in UNSEEN]))
