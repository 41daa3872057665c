"""A results folder, reduced in one pass to cells along the road."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.configuration.text import readable
from daq.errors import UserError
from daq.office.deliverables.drive import Drive, read_drive
from daq.office.deliverables.labels import MAX_LABELS, SUBGRADE, Labels
from daq.office.deliverables.rows import ROW, read_rows
from daq.storage.results import folder as names
from daq.storage.results.remarks import Remark, explanation, read_remarks, whole_stretches
from processing.moisture.construction import Construction
from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.profiles.identity import same_interface
from processing.profiles.profile import CELL, DOUBTFUL, UNSOUND, VALUES, Profile, usual_places
from processing.profiles.route import Route
from processing.profiles.statistics import ratio
from processing.survey.moisture import change_relation, measured_sd_pct
from processing.survey.naming import Namer
from processing.survey.results import Flag, flag_names

MAX_LENGTH_M = 1e6
MAX_PLACES = 32
_CELLS_M = (0.5, 1.0, 2.0, 5.0, 10.0)
_CAUTIONS = {
    "assumed_permittivity": "Most depths rest on an assumed permittivity, and are only as good as that.",
    "from_amplitude": "Permittivity rests on the strength of reflections, not on their travel times.",
    "no_distance": "The radar was triggered by time, so chainages and lengths are nominal.",
}


@dataclass(frozen=True, eq=False)
class Results:
    folder: Path
    drive: Drive
    profile: Profile
    route: Route
    rows: int  # of layers.csv, and how many of them have each flag
    flags: Counter[str]
    # From the `label` and `place` of the rows given to `keep`, to the profile's layers and places.
    layer_of: np.ndarray
    place_of: np.ndarray
    remarks: list[Remark]  # whole stretches, of which some part lies in the window

    @property
    def name(self) -> str:
        return readable(self.drive.road or self.folder.resolve().name)

    def cautions(self) -> list[str]:
        flagged = [text for flag, text in _CAUTIONS.items() if self.flags[flag] > self.rows / 2]
        if self.drive.settings.construction.courses and not any(one.material for one in self.profile.layers):
            flagged.append("The stated construction names no layer here. Check its chainages.")
        return self.drive.cautions() + flagged

    def marks(self) -> list[tuple[float, str]]:
        """The chainage and note of each of the operator's marks on this stretch."""
        low_m, high_m = self.profile.start_m - 1, self.profile.end_m + 1
        marks = [(mark.chainage_m, mark.note) for mark in self.drive.marks if mark.chainage_m is not None]
        return [(at_m, note) for at_m, note in marks if low_m <= at_m <= high_m]


def read_results(
    folder: Path,
    window_m: tuple[float | None, float | None] = (None, None),
    keep: Callable[[np.ndarray], None] | None = None,
    moisture: MoistureSettings | None = None,
    construction: Construction | None = None,
) -> Results:
    """`keep` is shown every block of labelled rows. `moisture` and `construction` replace the drive's own."""
    drive = read_drive(folder)
    low_m, high_m = -math.inf if window_m[0] is None else window_m[0], window_m[1]
    low_m, high_m = sorted((low_m, math.inf if high_m is None else high_m))
    own = drive.settings
    settings = own.model_copy(
        update={"moisture": moisture or own.moisture, "construction": construction or own.construction}
    )
    drive = drive.model_copy(update={"settings": settings})
    convert = (settings.moisture, settings.construction) != (own.moisture, own.construction)
    reducer = _Reducer(folder, settings.moisture, settings.construction, convert)
    for name, add in ((names.LAYERS, reducer.add_layers), (names.SUBGRADE, reducer.add_subgrade)):
        for rows in read_rows(folder / name) if (folder / name).is_file() else ():
            rows = rows[(rows["chainage_m"] >= low_m) & (rows["chainage_m"] <= high_m)]
            if len(rows) and len(rows := add(rows)) and keep:
                keep(rows)
    remarks = whole_stretches(
        one for one in read_remarks(folder) if one.span_m[1] >= low_m and one.span_m[0] <= high_m
    )
    if not reducer.sums.parts:
        raise UserError(f"{folder / names.LAYERS} has no results{_why_none(remarks, window_m)}")
    reducer.reach(remarks, low_m, high_m)
    return reducer.finish(drive, remarks)


def _why_none(remarks: list[Remark], window_m: tuple[float | None, float | None]) -> str:
    scans: Counter[str] = Counter()
    for remark in remarks:
        scans[remark.reason] += remark.scans
    where = "" if window_m == (None, None) else " between those chainages"
    if scans:
        return f"{where}: {explanation(scans.most_common(1)[0][0]).lower()}; see its {names.REMARKS}"
    return f"{where}; check --from and --to" if where else "; see its profile.png for why"


class _Sums:
    """Means by key, from blocks in any order. A vehicle that reverses comes back to the same keys."""

    def __init__(self, kind: type) -> None:
        self._kind = kind
        self.parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def add(self, keys: np.ndarray, columns: list[np.ndarray]) -> None:
        keys, group = np.unique(keys, return_inverse=True)
        total = [np.bincount(group, np.where(np.isnan(column), 0, column)) for column in columns]
        count = [np.bincount(group, ~np.isnan(column)) for column in columns]
        self.parts.append((keys, np.array(total, self._kind), np.array(count, np.float32)))

    def keys(self) -> np.ndarray:
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(part[0] for part in self.parts)]))

    def mean(self, keys: np.ndarray, column: int) -> np.ndarray:
        total, count = np.zeros((2, len(keys)))
        for own, totals, counts in self.parts:
            at = np.searchsorted(keys, own)
            total[at] += totals[column]
            count[at] += counts[column]
        return ratio(total, count)


class _Reducer:
    def __init__(
        self, folder: Path, relations: MoistureSettings, construction: Construction, convert: bool
    ) -> None:
        self._folder, self._relations, self._convert = folder, relations, convert
        self._namer = Namer(construction, relations)
        self._labels = Labels(self._namer.names)
        self._places: dict[float, int] = {}
        self._cell_m = self._first_m = self._last_m = self._longitude = math.nan
        self._low_m, self._high_m = math.inf, -math.inf
        self._rows = 0
        self._flags: Counter[str] = Counter()
        self.sums, self._positions = _Sums(np.float32), _Sums(np.float64)
        self._deepest: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def _spot(self, rows: np.ndarray) -> np.ndarray:
        """One number for a cell and place."""
        return np.floor(rows["chainage_m"] / self._cell_m).astype(np.int64) * MAX_PLACES + rows["place"]

    def _situate(self, rows: np.ndarray) -> None:
        chainage_m = rows["chainage_m"]
        if math.isnan(self._cell_m):
            steps_m = np.diff(np.unique(chainage_m))
            spacing_m = np.median(steps_m) if len(steps_m) else 0
            self._cell_m = next((size for size in _CELLS_M if size >= 0.999 * spacing_m), _CELLS_M[-1])
            self._first_m = self._last_m = chainage_m[0]
        self._low_m, self._high_m = min(self._low_m, chainage_m.min()), max(self._high_m, chainage_m.max())
        if self._high_m - self._low_m > MAX_LENGTH_M or abs(self._low_m) > 1e9:
            raise UserError(
                f"{self._folder} spans over {MAX_LENGTH_M / 1e3:g} km; choose with --from and --to"
            )
        laterals_m, which = np.unique(rows["lateral_m"].astype(float).round(2), return_inverse=True)
        numbers = [self._places.setdefault(at_m + 0.0, len(self._places)) for at_m in laterals_m.tolist()]
        if len(self._places) > MAX_PLACES:
            raise UserError(
                f"{self._folder} has over {MAX_PLACES} places across the lane; check its lateral_m"
            )
        rows["place"] = np.array(numbers)[which]

    def reach(self, remarks: list[Remark], low_m: float, high_m: float) -> None:
        """Widen the profile to the ends and the places that have no layer."""
        if remarks:
            ends = np.zeros((len(remarks), 2), ROW)
            ends["chainage_m"] = np.clip([one.span_m for one in remarks], low_m, high_m)
            ends["lateral_m"] = [[one.lateral_m] for one in remarks]
            self._situate(ends.ravel())

    def add_layers(self, rows: np.ndarray) -> np.ndarray:
        self._situate(rows)
        self._last_m = rows["chainage_m"][-1]
        self._rows += len(rows)
        fresh = np.diff(rows["chainage_m"], prepend=np.inf) != 0
        rows["scan"] = np.cumsum(fresh)
        rows = rows[np.lexsort((rows["place"], rows["scan"]))]
        first = np.diff(self._spot(rows), prepend=0.5).astype(bool) | (np.diff(rows["scan"], prepend=-1) != 0)
        first |= ~(np.diff(rows["layer"], prepend=np.inf) > 0)  # a vehicle at rest repeats its chainage
        rows["scan"] = np.cumsum(first)
        self._add_positions(rows[first])
        rows["material"] = self._namer.of_layers(rows, rows["chainage_m"], rows["scan"])
        self._add_moisture(rows, self._relations.default, self._relations.layers)
        for bits, count in zip(*np.unique(rows["flags"], return_counts=True), strict=True):
            self._flags.update(dict.fromkeys(flag_names(int(bits)), int(count)))

        rows = rows[np.isfinite(rows["depth_mm"]) | np.isfinite(rows["permittivity"])]
        if not len(rows):
            return rows
        below = np.diff(rows["scan"], prepend=-1) == 0
        above_mm = np.where(below, np.roll(rows["depth_mm"], 1), 0)
        top_mm = rows["depth_mm"] - rows["thickness_mm"]
        rows["top_mm"] = np.where(np.isfinite(top_mm), top_mm, above_mm)
        rows = rows[rows["flags"] & int(Flag.VOID) == 0]  # a gap is no layer; the summary lists them
        labels = self._labels.of_layers(rows)
        if self._labels.too_many:
            raise UserError(f"{self._folder} has depths too erratic to follow; choose with --from and --to")
        rows["label"] = labels
        return self._add(rows[np.isfinite(rows["top_mm"])])

    def add_subgrade(self, rows: np.ndarray) -> np.ndarray:
        """Where the deepest interface goes unseen, a layer passes for subgrade. So each is named after the
        layer above it."""
        self._situate(rows)
        if self._deepest is None:
            keys = self.sums.keys()
            depth_mm = self.sums.mean(keys, VALUES.index("depth_mm"))
            self._deepest = keys // MAX_LABELS, keys % MAX_LABELS, depth_mm
        spots, labels, depth_mm = self._deepest
        rows["material"] = self._namer.of_subgrade(rows, rows["chainage_m"])
        rows["top_mm"] = np.nan_to_num(rows["depth_mm"])
        rows["depth_mm"] = np.nan
        first, last = (np.searchsorted(spots, self._spot(rows), side) for side in ("left", "right"))
        label, least_mm = np.where(rows["top_mm"] > 0, -1, SUBGRADE), np.full(len(rows), np.inf)
        for step in range(int((last - first).max())):
            at = np.minimum(first + step, len(spots) - 1)
            off_mm = abs(depth_mm[at] - rows["top_mm"])
            better = (
                (first + step < last) & (off_mm < least_mm) & same_interface(depth_mm[at], rows["top_mm"])
            )
            label[better], least_mm[better] = labels[at][better] + 3 + SUBGRADE, off_mm[better]
        stated = rows["material"] > 0
        label[stated] = self._labels.with_no_bottom(rows["material"][stated])
        rows["label"] = label
        rows = rows[(label >= 0) & np.isfinite(rows["permittivity"])]
        self._add_moisture(rows, self._relations.subgrade, {})
        return self._add(rows)

    def _add_moisture(self, rows: np.ndarray, default: Relation, by_layer: dict[int, Relation]) -> None:
        """The moisture by the relations now in force, and the part of its deviation that is measured."""
        rows["permittivity"] = np.maximum(rows["permittivity"], 1)
        plain = (rows["material"] == 0) & (rows["flags"] & int(Flag.VOID) == 0)
        groups = [(plain & (rows["layer"] == layer), relation) for layer, relation in by_layer.items()]
        groups.append((plain & ~np.isin(rows["layer"], list(by_layer)), default))
        for chosen, relation in groups if self._convert else ():
            change_relation(rows, chosen, relation)
        self._namer.add_moisture(rows, rows["material"])
        for number, name in enumerate(self._namer.names[1:], 1):
            groups.append((rows["material"] == number, self._namer.relation(name)))
        for chosen, relation in groups:
            sd_pct = measured_sd_pct(rows["permittivity"][chosen], rows["permittivity_sd"][chosen], relation)
            rows["measured_sd_pct"][chosen] = np.where(
                np.isnan(sd_pct), rows["moisture_sd_pct"][chosen], sd_pct
            )

    def _add(self, rows: np.ndarray) -> np.ndarray:
        if len(rows):
            shares = [(rows["flags"] & mask != 0).astype(np.float32) for mask in (DOUBTFUL, UNSOUND)]
            # With no travel time to hold it, a doubtful subgrade may be far outside its error bar.
            shares[1] = np.where(np.isnan(rows["depth_mm"]), np.maximum(*shares), shares[1])
            self.sums.add(
                self._spot(rows) * MAX_LABELS + rows["label"], [*(rows[n] for n in VALUES[:-2]), *shares]
            )
        return rows

    def _add_positions(self, rows: np.ndarray) -> None:
        rows = rows[(abs(rows["latitude"]) <= 90) & np.isfinite(rows["longitude"])]
        if len(rows):
            if math.isnan(self._longitude):
                self._longitude = rows["longitude"][0]
            longitude = self._longitude + (rows["longitude"] - self._longitude + 180) % 360 - 180
            self._positions.add(self._spot(rows), [rows["chainage_m"], rows["latitude"], longitude])

    def finish(self, drive: Drive, remarks: list[Remark]) -> Results:
        laterals_m = np.array(list(self._places))
        place_of = np.argsort(np.argsort(laterals_m))
        first, last = (math.floor(at_m / self._cell_m) for at_m in (self._low_m, self._high_m))
        keys = self.sums.keys()
        cells = np.zeros(len(keys), CELL)
        cells["cell"] = keys // MAX_LABELS // MAX_PLACES - first
        cells["place"] = place_of[keys // MAX_LABELS % MAX_PLACES]
        for column, name in enumerate(VALUES):
            cells[name] = self.sums.mean(keys, column)
        self.sums.parts.clear()
        layers, layer_of = self._labels.layers(keys % MAX_LABELS, cells, self._namer.relation)
        cells["layer"] = layer_of[keys % MAX_LABELS]
        cells = cells[np.lexsort((cells["top_mm"], cells["place"], cells["cell"]))]
        direction = 1 if self._last_m >= self._first_m else -1
        profile = Profile(
            first * self._cell_m,
            self._cell_m,
            last - first + 1,
            direction,
            np.sort(laterals_m),
            layers,
            cells,
        )
        if profile.is_map and (self._folder / names.REMARKS).exists():
            profile = replace(profile, reported=_reported(profile, remarks))
        spots = self._positions.keys()
        fixes = np.column_stack([self._positions.mean(spots, column) for column in range(3)])
        tracks = tuple(fixes[spots % MAX_PLACES == place] for place in np.argsort(laterals_m))
        route = Route(tracks, self._cell_m)
        return Results(
            self._folder, drive, profile, route, self._rows, self._flags, layer_of, place_of, remarks
        )


def _reported(profile: Profile, remarks: list[Remark]) -> np.ndarray | None:
    """Each place that the chain solved has a layer or a remark. Lost road counts as having the usual ones."""
    reported = profile.quality() > 0
    for one in remarks:
        first, last = (max(math.floor((at_m - profile.start_m) / profile.cell_m), 0) for at_m in one.span_m)
        reported[first : last + 1, abs(profile.places_m - one.lateral_m).argmin()] = True
    reported[np.ix_(~reported.any(axis=1), usual_places(reported))] = True
    return None if reported.all() else reported
