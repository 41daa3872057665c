"""Deflections from a traffic speed or falling weight deflectometer, placed on a drive's chainage."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from daq.configuration.tables.headings import Column
from daq.configuration.tables.sheet import Sheet, read_sheet
from daq.configuration.text import readable
from daq.errors import UserError
from daq.office.deliverables.reduction import Results
from processing.earth import earth_centred_m

NEAR_M = 25.0
# The deflection's column, as `key_of` spells it, and its unit. NFKC turns a micro sign into a Greek mu.
_UNITS = {"_um": "µm", "_\u03bcm": "µm", "_micron": "µm", "_microns": "µm", "_mm": "mm", "": ""}
_COLUMNS = {
    name + suffix: unit for suffix, unit in _UNITS.items() for name in ("deflection", "d0", "max_deflection")
}
_CHAINAGE, _LATITUDE, _LONGITUDE = (
    ("chainage_m", "chainage_km"),
    ("latitude", "lat"),
    ("longitude", "lon", "long"),
)
_DEVICE_LETTERS = 60


@dataclass(frozen=True, eq=False)
class Overlay:
    unit: str
    chainage_m: np.ndarray
    degrees: np.ndarray  # [reading, (latitude, longitude)]
    deflection: np.ndarray
    device: np.ndarray
    warnings: list[str]

    @property
    def label(self) -> str:
        return f"Deflection, {self.unit}" if self.unit else "Deflection"

    @property
    def column(self) -> str:
        return "deflection" + (self.unit and "_" + self.unit.replace("µ", "u"))


def _numbers(sheet: Sheet, names: tuple[str, ...], least: float, most: float) -> np.ndarray:
    name = next((name for name in names if name in sheet.numbers), None)
    if name is None:
        return np.full(len(sheet.lines), np.nan)
    values = sheet.numbers[name]
    if (bad := (values < least) | (values > most)).any():
        row = int(bad.argmax())
        raise UserError(f"{sheet.where(row)}: {name} is {values[row]:g}; it must be {least:g} to {most:g}")
    return values


def read_overlay(path: Path, results: Results) -> Overlay:
    """A position is preferred to a chainage, which may be another wheel's."""
    places = [Column(names) for names in (_CHAINAGE, _LATITUDE, _LONGITUDE)]
    sheet = read_sheet(
        path, [Column(tuple(_COLUMNS), required=True), *places, Column(("device",), numeric=False)]
    )
    column = next(name for name in sheet.numbers if name in _COLUMNS)
    deflection = _numbers(sheet, (column,), -1e6, 1e6)
    typed_m = _numbers(sheet, _CHAINAGE, -1e9, 1e9) * (1e3 if "chainage_km" in sheet.numbers else 1)
    longitude = (_numbers(sheet, _LONGITUDE, -180, 360) + 180) % 360 - 180
    degrees = np.column_stack([_numbers(sheet, _LATITUDE, -90, 90), longitude])
    located = np.isfinite(degrees).all(axis=1) & degrees.any(axis=1)  # 0, 0 is a receiver with no fix
    if not located.any() and np.isnan(typed_m).all():
        raise UserError(f"{path} places no reading; add chainage_m, or latitude and longitude")
    profile, route = results.profile, results.route
    if not route.known and np.isnan(typed_m).all():
        raise UserError(f"{results.folder} has no positions to match {path} with; add a chainage_m column")
    chainage_m = route.locate(earth_centred_m(degrees), NEAR_M)[0]
    # Far from the route, a reading is on another road, unless the drive had no fix at its chainage.
    by_wheel = np.isnan(chainage_m) & (~located | np.isnan(route.degrees(np.nan_to_num(typed_m))[:, 0]))
    chainage_m[by_wheel] = typed_m[by_wheel]
    degrees[~located] = route.degrees(np.nan_to_num(chainage_m[~located]))
    empty = np.isnan(deflection)
    inside = (chainage_m >= profile.start_m - profile.cell_m) & (chainage_m <= profile.end_m + profile.cell_m)
    if empty.all():
        raise UserError(f"{path} has no number in its {column} column; fill it in")
    if not (inside & ~empty).any():
        raise UserError(
            f"no reading in {path} lies on the drive, which runs from {profile.start_m:g} to "
            f"{profile.end_m:g} m; check the chainage's unit, and the order of latitude and longitude"
        )
    left_out = {"have no deflection": empty.sum(), "lie off the drive": (~inside & ~empty).sum()}
    warnings = [
        f"{count} of {len(deflection)} readings in {readable(path.name)} {why}, and are left out"
        for why, count in left_out.items()
        if count
    ]
    used = np.flatnonzero(inside & ~empty)
    used = used[np.argsort(chainage_m[used], kind="stable")]
    device = np.array([name[:_DEVICE_LETTERS] for name in sheet.texts.get("device", [""] * len(deflection))])
    return Overlay(
        _COLUMNS[column], chainage_m[used], degrees[used], deflection[used], device[used], warnings
    )
