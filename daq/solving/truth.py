"""A simulated drive's layers.csv against the road that was simulated."""

import csv
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import numpy as np

from processing.moisture.relations import MULLER
from simulators import Road

_MATCH_MM = 60.0


def errors_table(layers: Path, road: Road, scans: int) -> list[str]:
    """A line for each true layer. A reported layer counts for the true interface nearest to it in depth."""
    errors: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    unmatched = 0
    with layers.open(newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if not (row["depth_mm"] and row["permittivity"]):
                continue
            truth = road.truth(float(row["chainage_m"]), float(row["lateral_m"]))
            off_mm = abs(truth.depth_mm - float(row["depth_mm"]))
            if not len(off_mm) or off_mm.min() > _MATCH_MM:
                unmatched += 1
                continue
            layer = int(off_mm.argmin())
            true, reported = truth.permittivity[layer], float(row["permittivity"])
            moisture = np.ptp(MULLER.moisture_pct(np.array([true, reported])))
            errors[layer].append((off_mm[layer], 100 * abs(reported / true - 1), float(moisture)))
    lines = [f"  {'layer':12}{'found':>8}{'depth':>10}{'permittivity':>14}{'moisture':>14}"]
    for layer, material in enumerate(road.layers):
        line = f"  {f'{layer + 1} {material.name}':12}{100 * len(errors[layer]) / max(scans, 1):6.0f} %"
        if errors[layer]:
            depth_mm, permittivity_pct, moisture_pct = map(fmean, zip(*errors[layer], strict=True))
            line += f"{depth_mm:7.1f} mm{permittivity_pct:12.1f} %{moisture_pct:7.2f} points"
        lines.append(line)
    return [*lines, f"  {unmatched} rows match no true interface."]
