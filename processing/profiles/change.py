"""The change between two aligned drives, on the earlier one's cells."""

from dataclasses import dataclass

import numpy as np

from processing.errors import ProcessingError
from processing.profiles.alignment import LOST_SD_M, Alignment
from processing.profiles.identity import same_interface
from processing.profiles.patches import patches
from processing.profiles.profile import Profile
from processing.profiles.statistics import known_mean, runs
from processing.profiles.stretches import MIN_LENGTH_M, WET_POINTS, Stretch, standing_out
from processing.survey.moisture import measured_sd_pct

LEAST_POINTS = 0.5
SAME_PATH_M = 0.3


@dataclass(frozen=True, eq=False)
class Change:
    """The arrays from `after` on have a value for each of the earlier drive's `cells`."""

    opposite: bool  # the vehicles faced opposite ways, so one's left is the other's right
    places: np.ndarray  # the later drive's place for each earlier one
    after_m: np.ndarray  # the later drive's chainage at each cell; NaN off the common road
    alignment_sd_m: np.ndarray
    paired: float  # the share of layers on the common road that both drives found
    surveyed: np.ndarray  # false where the later drive has no place near enough
    after: np.ndarray  # of CELL: the same layer on the later drive
    moisture_pct: np.ndarray  # later less earlier
    sd_pct: np.ndarray
    stretches: list[Stretch]


def change(before: Profile, after: Profile, alignment: Alignment, least_pct: float = LEAST_POINTS) -> Change:
    rising_m = np.maximum.accumulate(alignment.sign * alignment.before_m)
    at_m = alignment.sign * before.chainage_m
    after_m = np.interp(at_m, rising_m, after.chainage_m)
    cell = ((after_m - after.start_m) / after.cell_m).astype(int)
    shared = (alignment.sd_m[cell] <= LOST_SD_M) & (abs(at_m - rising_m[cell]) <= 2 * after.cell_m)
    if not shared.any():
        raise ProcessingError("the drives have no stretch of road in common; check their folders and --align")
    # Taking the nearest cell adds an error spread evenly over its length.
    sd_m = np.where(shared, np.hypot(alignment.sd_m[cell], after.cell_m / np.sqrt(12)), np.nan)
    opposite = alignment.sign * before.direction * after.direction < 0
    across_m = -after.places_m if opposite else after.places_m
    places = abs(before.places_m[:, None] - across_m).argmin(axis=1)

    own = before.cells
    place = after.stand_ins()[cell[own["cell"]], places[own["place"]]]
    near = abs(across_m[place] - before.places_m[own["place"]]) <= SAME_PATH_M
    if not (before.is_map and near.any()):  # then the nearest must do, and the comparison warns of it
        near[:] = True
    row, has_rows = _same_layer(
        own, after, np.where(shared[own["cell"]] & near, cell[own["cell"]], -1), place
    )
    later = after.cells[row]
    sound = (row >= 0) & (own["unsound"] <= 0.5) & (later["unsound"] <= 0.5)
    for name in later.dtype.names[3:]:
        later[name][~sound] = np.nan
    _take_relations(before, later)
    moisture_pct = later["moisture_pct"] - own["moisture_pct"]
    # The relation's scatter is the same material's on both drives, and cancels.
    sd_pct = np.hypot(own["measured_sd_pct"], later["measured_sd_pct"])
    stretches = []
    for layer in range(len(before.layers)):
        rows = own["layer"] == layer
        slid_pct = _slid(before.grid("moisture_pct", layer), sd_m / before.cell_m)
        sd_pct[rows] = np.hypot(sd_pct[rows], slid_pct[own["cell"][rows], own["place"][rows]])
        grids = before.spread(moisture_pct, layer), before.spread(sd_pct, layer)
        stretches += [
            found for sign in (1, -1) for found in standing_out(before, layer, *grids, least_pct, sign)
        ]
    paired = float(known_mean((row >= 0)[has_rows & np.isfinite(own["depth_mm"])].astype(float)))
    stretches.sort(key=lambda stretch: stretch.start)
    after_m[~shared] = np.nan
    return Change(opposite, places, after_m, sd_m, paired, near, later, moisture_pct, sd_pct, stretches)


def _take_relations(before: Profile, later: np.ndarray) -> None:
    """The construction is stated on the earlier drive's chainage, so the later one gets it once paired."""
    for number, layer in enumerate(before.layers):
        if layer.relation is not None:
            rows = before.cells["layer"] == number
            permittivity, sd = later["permittivity"][rows], later["permittivity_sd"][rows]
            moisture_pct = layer.relation.moisture_pct(permittivity)
            later["moisture_pct"][rows] = np.where(abs(moisture_pct - 50) <= 50, moisture_pct, np.nan)
            later["measured_sd_pct"][rows] = measured_sd_pct(permittivity, sd, layer.relation)


def _same_layer(
    own: np.ndarray, after: Profile, cell: np.ndarray, place: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The row of `after.cells` with the same top and bottom, or -1; and whether it has any row there."""
    other, width = after.cells, len(after.places_m)
    keys, wanted = other["cell"].astype(np.int64) * width + other["place"], cell * width + place
    first, last = np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, "right")
    row, least_mm = np.full(len(own), -1), np.full(len(own), np.inf, np.float32)
    for step in range(int((last - first).max())):
        at = np.minimum(first + step, len(other) - 1)
        top_mm, depth_mm = other["top_mm"][at], other["depth_mm"][at]
        bottomless = np.isnan(own["depth_mm"]) & np.isnan(depth_mm)
        off_mm = abs(own["top_mm"] - top_mm) + np.nan_to_num(abs(own["depth_mm"] - depth_mm))
        same = same_interface(own["top_mm"], top_mm) & (
            bottomless | same_interface(own["depth_mm"], depth_mm)
        )
        better = same & (first + step < last) & (off_mm < least_mm)
        row[better], least_mm[better] = at[better], off_mm[better]
    return row, last > first


def _slid(moisture_pct: np.ndarray, sd_cells: np.ndarray) -> np.ndarray:
    """The false change, rms, from sliding the earlier drive one deviation either way."""
    own = np.arange(len(moisture_pct))
    cells = np.maximum(np.nan_to_num(sd_cells), 1).round().astype(int)
    slid = [moisture_pct[np.clip(own + way * cells, 0, len(own) - 1)] - moisture_pct for way in (1, -1)]
    return np.nan_to_num(np.sqrt(known_mean(np.square(slid), 0)) * (sd_cells / cells)[:, None])


@dataclass(frozen=True)
class Unsettled:
    layer: int
    place: int  # where it is longest
    start: int
    stop: int
    change_pct: float  # NaN where the layer could not be compared
    places: tuple[int, ...]


def unsettled(before: Profile, found: Change) -> list[Unsettled]:
    """Where a large change may hide, longest first. A soaked base can lose its reflection altogether."""
    measured = (before.cells["unsound"] <= 0.5) & np.isfinite(before.cells["moisture_pct"])
    measured &= np.isfinite(found.after_m)[before.cells["cell"]] & found.surveyed
    judged = np.isfinite(found.moisture_pct + found.sd_pct)
    hiding = measured & (~judged | (abs(found.moisture_pct) > WET_POINTS))
    spans = []
    for layer in (n for n in before.main_layers() if before.layers[n].has_bottom):
        inside, change_pct = before.spread(hiding, layer) > 0, before.spread(found.moisture_pct, layer)
        for stretch in found.stretches:
            inside[stretch.start : stretch.stop, list(stretch.places)] &= stretch.layer != layer
        parts = [
            (place, start, stop)
            for place in range(inside.shape[1])
            for start, stop in runs(inside[:, place], 1)
            if stop - start >= max(before.cells_in(MIN_LENGTH_M), 2)
        ]
        for patch in patches([(layer, before.places_m[place], a, b) for place, a, b in parts]):
            own = sorted((parts[n] for n in patch), key=lambda part: part[1] - part[2])
            places, starts, stops = zip(*own, strict=True)
            mean_pct = float(known_mean(np.concatenate([change_pct[a:b, place] for place, a, b in own])))
            spans.append(
                Unsettled(layer, places[0], min(starts), max(stops), mean_pct, tuple(sorted({*places})))
            )
    return sorted(spans, key=lambda span: span.start - span.stop)


@dataclass(frozen=True)
class Repeatability:
    """Of one layer, outside the stretches that changed. A pair is the mean difference and its deviation."""

    layer: int
    length_m: float
    depth_mm: tuple[float, float]
    permittivity: tuple[float, float]
    moisture_pct: tuple[float, float]
    within_bars: float  # the share of moisture differences within two deviations


def repeatability(before: Profile, found: Change) -> list[Repeatability]:
    changed = np.zeros((before.count, len(before.places_m)), bool)
    for stretch in found.stretches:
        changed[stretch.start : stretch.stop, list(stretch.places)] = True
    own = before.cells
    steady = ~changed[own["cell"], own["place"]] & np.isfinite(found.after["top_mm"])
    figures = []
    for layer in before.main_layers():
        rows = np.flatnonzero(steady & (own["layer"] == layer))
        if len(rows) < 2:
            continue
        pairs = []
        for name in ("depth_mm", "permittivity", "moisture_pct"):
            difference = found.after[name][rows] - own[name][rows]
            mean = float(known_mean(difference))
            pairs.append((mean, float(np.sqrt(known_mean((difference - mean) ** 2)))))
        inside = np.heaviside(2 * found.sd_pct[rows] - abs(found.moisture_pct[rows]), 1)
        length_m = len(np.unique(own["cell"][rows])) * before.cell_m
        figures.append(
            Repeatability(layer, length_m, pairs[0], pairs[1], pairs[2], float(known_mean(inside)))
        )
    return figures
