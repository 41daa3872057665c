"""The single-channel methods against their targets: python -m benchmarks.single_channel [ROADS]

Run it from the checkout. It prints the tables of docs/horns.md, and exits 1 if a target is missed.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from processing import Flag
from processing.single_channel.evolution import from_reflection
from tests.processing.single_channel import papers
from tests.processing.single_channel.rig import LAU_SOUND, LAU_VOID, Rig, errors, random_drive, run

METHODS = ("wave", "plane-wave", "evolution", "amplitude")


def cells(values: np.ndarray, digits: int) -> str:
    return " | ".join(f"{value:.{digits}f}" for value in values)


def africano() -> bool:
    misses, seconds = [], []
    for seed in range(20):
        draw, started_s = papers.africano_draw(seed), time.perf_counter()
        found = from_reflection(papers.AFRICANO_GHZ, draw, papers.AFRICANO_RANGES)
        seconds.append(time.perf_counter() - started_s)
        misses.append(np.abs(np.concatenate(found) - papers.AFRICANO))
    median = np.median(misses, axis=0)
    print("| Error | ε1 | ε2 | ε3 | d1, mm | d2, mm |\n|---|---|---|---|---|---|")
    print(f"| Ours | {cells(median, 3)} |\n| Her Table 4.6 | {cells(papers.AFRICANO_ERRORS, 3)} |")
    print(f"\nThe slowest draw took {max(seconds):.2f} s, against 1 s.\n")
    return bool((median <= papers.AFRICANO_ERRORS).all() and max(seconds) < 1)


def network() -> bool:
    clean, noisy = (
        papers.network_correlations(1000),
        papers.network_correlations(100, 0.004, independent=True),
    )
    print("| Correlation | Layer's permittivity | Thickness | Base's permittivity |\n|---|---|---|---|")
    print(
        f"| 1,000 roads, no noise | {cells(clean, 5)} |\n| 100 empymod roads, noise | {cells(noisy, 3)} |\n"
    )
    return bool((clean >= 0.997).all())


def lau() -> bool:
    radar, met = Rig(), True
    for method in METHODS[:2]:
        void, sound = (
            sum(
                bool((r.layers["flags"] & Flag.VOID).any())
                for r in run(radar.chain(method), radar.scans(road))
            )
            for road in ([LAU_VOID] * 200, [LAU_SOUND] * 200)
        )
        print(f"`{method}`: a void in {void} of 200 scans over Lau's, and in {sound} of 200 without it.")
        met &= void == 200 and not sound
    return met


def random_roads(count: int) -> None:
    found: dict[str, list] = {method: [] for method in METHODS}
    false, seconds = dict.fromkeys(METHODS, 0), dict.fromkeys(METHODS, 0.0)
    for seed in range(1000, 1000 + count):
        radar, plate_m, grounds = random_drive(seed)
        scans = radar.scans(grounds)
        for method in METHODS:
            chain, started_s = radar.chain(method, plate_m=plate_m), time.process_time()
            results = run(chain, scans)
            seconds[method] += (time.process_time() - started_s) / len(scans) / count
            each, wrong = errors(results, grounds)
            found[method].append(each.reshape(len(scans), -1, 3))
            false[method] += wrong
    print("\n| Method | Found | False | Depth error, mm | Permittivity error, % | Within 2 sd | ms a scan |")
    print("|---|---|---|---|---|---|---|")
    for method, drives in found.items():
        every = np.vstack([drive.reshape(-1, 3) for drive in drives])
        by_layer = np.array(
            [np.nanmean(np.vstack([d[:, j] for d in drives if d.shape[1] > j]), axis=0) for j in range(3)]
        )
        depth, permittivity = (cells(by_layer[:, i], 1).replace(" |", ",") for i in (0, 2))
        shares = (
            np.isfinite(every[:, 0]).mean(),
            false[method] / len(every),
            np.mean(every[:, 0] <= 2 * every[:, 1]),
        )
        each_ms = 1e3 * seconds[method]
        seen, wrong_pct, within = (f"{100 * share:.1f} %" for share in shares)
        print(f"| `{method}` | {seen} | {wrong_pct} | {depth} | {permittivity} | {within} | {each_ms:.0f} |")


if __name__ == "__main__":
    threadpool_limits(1)
    targets = [africano(), network(), lau()]
    if roads := int(sys.argv[1]) if sys.argv[1:] else 30:
        random_roads(max(roads, 3))
    sys.exit(not all(targets))
