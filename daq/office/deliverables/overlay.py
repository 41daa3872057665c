"""Deflections from a traffic speed or falling weight deflectometer, placed on a drive's chainage."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, create_model, model_validator

from daq.configuration.loader import Settings
from daq.configuration.user_tables import read_table
from daq.errors import UserError
from daq.office.deliverables.reduction import Results
from processing.earth import earth_centred_m

NEAR_M = 25.0
# The deflection's column, as `key_of` spells it, and its unit. NFKC turns a micro sign into a Greek mu.
_UNITS = {"_um": "µm", "_\u03bcm": "µm", "_micron": "µm", "_microns": "µm", "_mm": "mm", "": ""}
_COLUMNS = {
    name + suffix: unit for suffix, unit in _UNITS.items() for name in ("deflection", "d0", "max_deflection")
}


class _Reading(Settings):
    chainage_m: float | None = None
    chainage_km: float | None = None
    latitude: float | None = Field(None, ge=-90, le=90)
    longitude: float | None = Field(None, ge=-180, le=360)
    lat: float | None = Field(None, ge=-90, le=90)
    lon: float | None = Field(None, ge=-180, le=360)
    long: float | None = Field(None, ge=-180, le=360)
    device: str = Field("", max_length=60)

    @model_validator(mode="before")
    @classmethod
    def _may_be_empty(cls, values: dict[str, Any]) -> dict[str, Any]:
        """The deflection's column is required, but a deflectometer drops readings."""
        return dict.fromkeys(_COLUMNS.keys() & cls.model_fields.keys()) | values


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


def _read(path: Path) -> tuple[str, list[Any]]:
    for column in _COLUMNS:
        field: dict[str, Any] = {column: (float | None, Field(ge=-1e6, le=1e6))}
        try:
            return column, read_table(path, create_model("Reading", __base__=_Reading, **field))
        except UserError as error:
            if f"has no column {column};" not in str(error):
                raise
    raise UserError(f"{path} has no column of deflections; call one deflection_um, deflection_mm or d0_um")


def read_overlay(path: Path, results: Results) -> Overlay:
    """A position is preferred to a chainage, which may be another wheel's."""
    column, readings = _read(path)

    def numbers(*names: str) -> np.ndarray:
        found = np.array([[getattr(reading, name) for reading in readings] for name in names], float)
        return found[np.isfinite(found).argmax(axis=0), np.arange(len(readings))]

    deflection, typed_m = numbers(column), numbers("chainage_m")
    typed_m = np.where(np.isnan(typed_m), 1e3 * numbers("chainage_km"), typed_m)
    degrees = np.column_stack(
        [numbers("latitude", "lat"), (numbers("longitude", "lon", "long") + 180) % 360 - 180]
    )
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
        f"{count} of {len(readings)} readings in {path.name} {why}, and are left out"
        for why, count in left_out.items()
        if count
    ]
    used = np.flatnonzero(inside & ~empty)
    used = used[np.argsort(chainage_m[used], kind="stable")]
    device = np.array([reading.device for reading in readings])
    return Overlay(
        _COLUMNS[column], chainage_m[used], degrees[used], deflection[used], device[used], warnings
    )
