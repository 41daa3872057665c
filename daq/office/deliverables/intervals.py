"""Statistics of the scans in each interval. Percentiles need every row, so rows wait on disk by kilometre."""

from pathlib import Path

import numpy as np

from daq.office.deliverables.reduction import Results
from daq.office.deliverables.writers.table import Table, lines_along
from processing.profiles.profile import DOUBTFUL
from processing.profiles.statistics import PERCENTILES, group_mean, group_statistics
from processing.survey.results import flag_names

BATCH_M = 1000
# Each quantity's column, with a place for the statistic; its rows' own deviation; and its decimals.
_QUANTITIES = {
    "depth_mm": ("depth_{}_mm", "depth_sd_mm", 1),
    "thickness_mm": ("thickness_{}_mm", None, 1),
    "permittivity": ("permittivity_{}", "permittivity_sd", 3),
    "moisture_pct": ("moisture_{}_pct", "moisture_sd_pct", 2),
}
_STATISTICS = ("mean", "sd", *(f"p{percentile}" for percentile in PERCENTILES))
# Means over the scans that have a gradient, and their columns.
_GRADIENT = {
    "permittivity_top": "permittivity_top_mean",
    "permittivity_bottom": "permittivity_bottom_mean",
    "moisture_bottom_pct": "moisture_bottom_mean_pct",
}
_NUMBERS = [*_GRADIENT, *_QUANTITIES, *(sd for _, sd, _ in _QUANTITIES.values() if sd)]
_KEPT = np.dtype(
    [("chainage_m", "f8"), ("place", "i2"), ("label", "i2"), ("flags", "u4"), *((n, "f4") for n in _NUMBERS)]
)


class Intervals:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._batches: set[int] = set()

    def keep(self, rows: np.ndarray) -> None:
        batch, kept = rows["chainage_m"] // BATCH_M, rows[list(_KEPT.names or ())].astype(_KEPT)
        for number in np.unique(batch).astype(int).tolist():
            self._batches.add(number)
            with (self._scratch / str(number)).open("ab") as file:
                file.write(kept[batch == number].tobytes())

    def table(self, results: Results, interval_m: int) -> Table:
        """A row for each interval, place and layer. `interval_m` divides `BATCH_M`."""
        parts = [
            _summarise(np.fromfile(self._scratch / str(number), _KEPT), results, interval_m)
            for number in sorted(self._batches)
        ]
        columns = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        place = columns.pop("place")
        decimals = {"latitude": 8, "longitude": 8, "doubtful_pct": 0}
        decimals |= {"gradient_pct": 0, "moisture_bottom_mean_pct": 2}
        for name, _, digits in _QUANTITIES.values():
            decimals |= {name.format(statistic): digits for statistic in (*_STATISTICS, "error")}
        shapes = lines_along(results.route, columns["from_m"], columns["to_m"], place)
        return Table(f"intervals_{interval_m}m", columns, decimals, shapes)


def _summarise(rows: np.ndarray, results: Results, interval_m: int) -> dict[str, np.ndarray]:
    profile = results.profile
    interval = (rows["chainage_m"] // interval_m).astype(np.int64)
    place, layer = results.place_of[rows["place"]], results.layer_of[rows["label"]]
    keys = (interval * len(profile.places_m) + place) * len(profile.layers) + layer
    _, first, group, count = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
    place, groups = place[first], len(first)
    from_m = np.maximum(interval[first] * interval_m, profile.start_m)
    to_m = np.minimum((interval[first] + 1) * interval_m, profile.end_m)
    middle = np.empty((groups, 2))
    for number in np.unique(place).tolist():
        middle[place == number] = results.route.degrees((from_m + to_m)[place == number] / 2, number)
    columns = {
        "road": np.array([results.name], object).repeat(groups),
        "from_m": from_m,
        "to_m": to_m,
        "place": place,
        "lateral_m": profile.places_m[place],
        "layer": np.array([one.name for one in profile.layers], object)[layer[first]],
        "scans": count,
    }
    for quantity, (name, sd, _) in _QUANTITIES.items():
        statistics = group_statistics(group, rows[quantity], groups).astype(np.float32)
        columns |= dict(zip(map(name.format, _STATISTICS), statistics, strict=True))
        if sd:
            columns[name.format("error")] = group_mean(group, rows[sd], groups).astype(np.float32)
    flags = np.zeros(groups, np.uint32)
    np.bitwise_or.at(flags, group, rows["flags"])
    kinds, which = np.unique(flags, return_inverse=True)
    materials = np.array([one.material for one in profile.layers], object)
    return columns | {
        "doubtful_pct": 100 * group_mean(group, (rows["flags"] & DOUBTFUL != 0).astype(float), groups),
        "latitude": middle[:, 0],
        "longitude": middle[:, 1],
        "flags": np.array([";".join(flag_names(bits)) for bits in kinds.tolist()], object)[which],
        "gradient_pct": 100 * group_mean(group, np.isfinite(rows["permittivity_bottom"]) * 1.0, groups),
        **{column: group_mean(group, rows[name], groups) for name, column in _GRADIENT.items()},
        **({"material": materials[layer[first]]} if any(materials) else {}),
    }
