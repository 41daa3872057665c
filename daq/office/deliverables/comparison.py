"""Two drives of one road: their change, what stands in the way of trusting it, and its tables and maps."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import UserError
from daq.office.deliverables import colours
from daq.office.deliverables.drive import Drive, read_drive
from daq.office.deliverables.export import point_folder, points
from daq.office.deliverables.overlay import Overlay, read_overlay
from daq.office.deliverables.reduction import Results, read_results
from daq.office.deliverables.writers.gis import write_geojson
from daq.office.deliverables.writers.kml import Folder, write_kml
from daq.office.deliverables.writers.sheets import write_csv
from daq.office.deliverables.writers.table import Table, lines_along
from daq.storage.archive import refuse_existing
from daq.storage.results.folder import write_json
from processing.moisture.construction import Construction
from processing.profiles.alignment import Alignment, Way, align
from processing.profiles.change import (
    SAME_PATH_M,
    Change,
    Repeatability,
    Unsettled,
    change,
    repeatability,
    unsettled,
)

PAGE, SUMMARY, CELLS = "comparison.html", "comparison.json", "change.csv"
STRETCHES = ("stretches.csv", "stretches.geojson", "stretches.kml")
FORMAT_VERSION = 1
_SAME_LANE_M = 2.5


@dataclass(frozen=True, eq=False)
class Comparison:
    before: Results
    after: Results
    alignment: Alignment
    change: Change
    least_pct: float
    repeatability: list[Repeatability]
    unsettled: list[Unsettled]
    overlay: Overlay | None
    trusted: bool
    warnings: list[str]

    def figures(self) -> dict[str, Any]:
        profile, found = self.before.profile, self.change
        shared = np.isfinite(found.after_m)
        before_m, after_m = profile.chainage_m[shared], found.after_m[shared]
        slope = np.polyfit(before_m - before_m[0], after_m, 1)[0] if len(before_m) > 1 else math.nan
        compared = np.unique(profile.cells["cell"][np.isfinite(found.moisture_pct + found.sd_pct)])
        return {
            "aligned_by": list(self.alignment.by),
            "trusted": self.trusted,
            "opposite_directions": found.opposite,
            "alignment_sd_m": _rounded(np.median(found.alignment_sd_m[shared])),
            "wheel_difference_pct": _rounded(100 * (abs(slope) - 1)),
            "routes_apart_m": _rounded(self.alignment.aside_m),
            "common_m": float(shared.sum() * profile.cell_m),
            "compared_m": len(compared) * profile.cell_m,
        }

    def stretches(self) -> Table:
        profile, found = self.before.profile, self.change.stretches

        def column(name: str, kind: type = float) -> np.ndarray:
            return np.array([getattr(stretch, name) for stretch in found], kind)

        start, stop, place = (column(name, int) for name in ("start", "stop", "place"))
        from_m, to_m = (profile.start_m + profile.cell_m * cell for cell in (start, stop))
        half_m = self.alignment.sign * profile.cell_m / 2
        columns = {
            "from_m": from_m,
            "to_m": to_m,
            "after_from_m": self.change.after_m[start] - half_m,
            "after_to_m": self.change.after_m[stop - 1] + half_m,
            "lateral_m": profile.places_m[place],
            "layer": np.array([profile.layers[stretch.layer].name for stretch in found], object),
            "before_pct": column("moisture_pct"),
            "change_pct": column("excess_pct"),
            "error_pct": column("sd_pct"),
            "greatest_change_pct": column("peak_pct"),
            "left_m": profile.places_m[[stretch.places[0] for stretch in found]],
            "right_m": profile.places_m[[stretch.places[-1] for stretch in found]],
        }
        lines = lines_along(self.before.route, from_m, to_m, place)
        return Table("stretches", columns, dict.fromkeys(columns, 2), lines)

    def cells(self) -> Table:
        profile, found = self.before.profile, self.change
        rows = np.flatnonzero(np.isfinite(found.after_m)[profile.cells["cell"]])
        cell, place = profile.cells["cell"][rows], profile.cells["place"][rows]
        change_pct, sd_pct = found.moisture_pct[rows], found.sd_pct[rows]
        degrees = np.array(
            [self.before.route.degrees(profile.chainage_m, n) for n in range(len(profile.places_m))]
        )
        verdict = np.isfinite(change_pct + sd_pct) * 1 + (abs(change_pct) > 2 * sd_pct)
        columns = {
            "chainage_m": profile.chainage_m[cell],
            "after_chainage_m": found.after_m[cell],
            "lateral_m": profile.places_m[place],
            "layer": np.array([layer.name for layer in profile.layers], object)[profile.cells["layer"][rows]],
            "before_pct": profile.cells["moisture_pct"][rows],
            "after_pct": found.after["moisture_pct"][rows],
            "change_pct": change_pct,
            "error_pct": sd_pct,
            "exceeds_error": np.array(["", "no", "yes"], object)[verdict],
            "depth_change_mm": found.after["depth_mm"][rows] - profile.cells["depth_mm"][rows],
            "latitude": degrees[place, cell, 0],
            "longitude": degrees[place, cell, 1],
        }
        return Table("change", columns, dict.fromkeys(columns, 2) | {"latitude": 8, "longitude": 8})


def _rounded(value: float) -> float | None:
    return round(float(value), 3) + 0.0 if math.isfinite(value) else None


def compare(
    before_folder: Path,
    after_folder: Path,
    way: Way,
    least_pct: float,
    overlay: Path | None,
    construction: Construction | None = None,
) -> Comparison:
    later = read_drive(after_folder)  # a wrong name is told before the long read
    before = read_results(before_folder, construction=construction)
    deflections = read_overlay(overlay, before) if overlay else None
    after = read_results(after_folder, moisture=before.drive.settings.moisture, construction=Construction())
    alignment = align(before.profile, after.profile, (before.route, after.route), way)
    found = change(before.profile, after.profile, alignment, least_pct)

    doubts = list(alignment.doubts)
    if before.flags["no_distance"] or after.flags["no_distance"]:
        doubts.append("a drive was triggered by time, so its chainage is nominal")
    if found.paired < 0.6:
        doubts.append(
            f"only {100 * found.paired:.0f} % of the layers lie at the same depths on both drives: "
            "another lane, a rebuilt road, or another road"
        )
    warnings = [f"the alignment cannot be trusted: {doubt}" for doubt in doubts]
    if alignment.aside_m > _SAME_LANE_M:
        warnings.append(
            f"by GNSS the routes are {alignment.aside_m:.1f} m apart, so they may be in different lanes"
        )
    across_m = after.profile.places_m[found.places] * (-1 if found.opposite else 1)
    if not found.surveyed.all():
        warnings.append(
            f"{100 * (1 - found.surveyed.mean()):.0f} % of the earlier drive's results have no place of the "
            f"later one within {SAME_PATH_M:g} m across the lane, and are not compared"
        )
    elif (apart_m := abs(across_m - before.profile.places_m).max()) > SAME_PATH_M:
        warnings.append(
            f"the drives' places across the lane differ by up to {apart_m:.2f} m; the nearest are compared"
        )
    warnings += _unlike(before.drive, later) + (deflections.warnings if deflections else [])
    repeats = repeatability(before.profile, found)
    return Comparison(
        before,
        after,
        alignment,
        found,
        least_pct,
        repeats,
        unsettled(before.profile, found),
        deflections,
        not doubts,
        warnings,
    )


def _unlike(before: Drive, after: Drive) -> list[str]:
    """Differences in the processing, which the error bars do not cover."""
    found = []
    if before.settings.moisture != after.settings.moisture:
        found.append("the drives used different moisture relations; the earlier drive's are applied to both")
    if after.settings.construction.courses and after.settings.construction != before.settings.construction:
        found.append("the later drive's construction is not used; the layers are named as on the earlier one")
    if before.settings.method != after.settings.method:
        methods = " and ".join(drive.settings.method or "unknown" for drive in (before, after))
        found.append(f"the drives used different methods ({methods}), whose biases will look like a change")
    both_named = (
        before.calibration and after.calibration and bool(before.calibration_id) == bool(after.calibration_id)
    )
    if before.calibrated != after.calibrated or (both_named and before.calibration != after.calibration):
        found.append("the drives used different calibrations, whose biases will look like a change")
    return found


def refuse_earlier(out: Path, overwrite: bool, source: Path) -> None:
    if out.is_file():
        raise UserError(f"{out} is a file; give --out a folder")
    for name in (PAGE, SUMMARY, CELLS, *STRETCHES):
        refuse_existing(out / name, overwrite, source)


def write_files(out: Path, found: Comparison) -> list[Path]:
    profile = found.before.profile
    stretches, layers = found.stretches(), profile.layers
    repeats = [
        {"layer": layers[one.layer].name, "length_m": one.length_m, "within_error": _rounded(one.within_bars)}
        | {
            name: dict(zip(("mean", "sd"), map(_rounded, getattr(one, name)), strict=True))
            for name in ("depth_mm", "permittivity", "moisture_pct")
        }
        for one in found.repeatability
    ]
    summary = {
        "format_version": FORMAT_VERSION,
        "before": str(found.before.folder),
        "after": str(found.after.folder),
        **found.figures(),
        "warnings": found.warnings,
        "stretches": [dict(zip(stretches.columns, row, strict=True)) for row in stretches.rows()],
        "unsettled": [
            {
                "from_m": profile.edge_m(one.start),
                "to_m": profile.edge_m(one.stop),
                "lateral_m": float(profile.places_m[one.place]),
                "layer": layers[one.layer].name,
                "change_pct": _rounded(one.change_pct),
                "left_m": float(profile.places_m[one.places[0]]),
                "right_m": float(profile.places_m[one.places[-1]]),
            }
            for one in found.unsettled
        ],
        "repeatability": repeats,
    }
    write_json(out / SUMMARY, summary)
    write_csv(out / CELLS, found.cells())
    table, geojson, kml = (out / name for name in STRETCHES)
    write_csv(table, stretches)
    if not found.before.route.known:
        for stale in (geojson, kml):
            stale.unlink(missing_ok=True)
        return [out / SUMMARY, out / CELLS, table]
    write_geojson(geojson, stretches)
    most = math.ceil(abs(stretches.columns["change_pct"]).max(initial=2))
    scale = colours.Scale(colours.CHANGE, -most, most)
    folders = [Folder("Change in moisture", stretches, np.arange(len(stretches)), "change_pct", scale)]
    folders += [point_folder(one) for one in points(found.before, found.overlay)]
    write_kml(kml, found.before.name, [*found.after.cautions(), *found.warnings], folders)
    return [out / SUMMARY, out / CELLS, table, geojson, kml]
