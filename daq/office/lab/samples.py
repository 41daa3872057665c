"""A table of laboratory samples, and the relation file fitted to it."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Self

import numpy as np
import yaml
from pydantic import Field, model_validator

from daq.configuration.loader import Settings, validate
from daq.configuration.user_tables import read_table
from daq.errors import UserError
from processing.errors import ProcessingError
from processing.lab.fitting import Fit, fit_air_voids, fit_moisture
from processing.moisture.relations import WATER_KG_PER_M3, Relation

MAX_SAMPLES = 500
_AGREE_PCT = 0.5  # between a sample's volumetric moisture and the one that its weights give


class _Row(Settings):
    sample: str
    permittivity: float | None = Field(None, ge=1, le=90)
    file: str = ""
    reference: str = ""
    thickness_mm: float | None = Field(None, ge=1, le=2000)
    moisture_pct: float | None = Field(None, ge=0, le=100)
    gravimetric_pct: float | None = Field(None, ge=0, le=200)
    dry_density_kg_per_m3: float | None = Field(None, ge=500, le=3500)
    particle_density_kg_per_m3: float | None = Field(None, ge=1000, le=5500)
    air_voids_pct: float | None = Field(None, ge=0, le=50)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.permittivity is None and not (self.file and self.reference and self.thickness_mm):
            raise ValueError("give permittivity, or all of file, reference and thickness_mm")
        if (self.volumetric_pct is None) == (self.air_voids_pct is None):
            raise ValueError(
                "give moisture_pct, or gravimetric_pct with dry_density_kg_per_m3, or else air_voids_pct"
            )
        return self

    @property
    def weighed_pct(self) -> float | None:
        if self.gravimetric_pct is None or self.dry_density_kg_per_m3 is None:
            return None
        return self.gravimetric_pct * self.dry_density_kg_per_m3 / WATER_KG_PER_M3

    @property
    def volumetric_pct(self) -> float | None:
        return self.weighed_pct if self.moisture_pct is None else self.moisture_pct


@dataclass(frozen=True, eq=False)
class Samples:
    names: list[str]
    permittivity: np.ndarray
    measured_pct: np.ndarray  # moisture by volume, or air voids
    of_air_voids: bool
    densities: dict[str, float]  # the means of those given, by the relation's keys
    warnings: list[str]

    def fit(self, degree: int | None, densities: dict[str, float | None]) -> Fit:
        """`densities` that are not None take the place of the samples' own."""
        given = {key: value for key, value in densities.items() if value is not None}
        if self.of_air_voids:
            if given or degree is not None:
                raise UserError("a fit of air voids takes no degree or density; leave those options out")
            return fit_air_voids(self.permittivity, self.measured_pct)
        fit = fit_moisture(self.permittivity, self.measured_pct, degree)
        relation = validate(Relation, fit.relation.model_dump() | self.densities | given, "the densities")
        return Fit(relation, fit.errors_pct)


def read_samples(path: Path, band_ghz: tuple[float, float], gate_ns: float | None) -> Samples:
    rows, warnings = read_table(path, _Row), []
    if len(rows) > MAX_SAMPLES:
        raise UserError(f"{path} has {len(rows)} samples; fit {MAX_SAMPLES} at most")
    of_air_voids = rows[0].air_voids_pct is not None
    if any((row.air_voids_pct is not None) != of_air_voids for row in rows):
        raise UserError(f"{path} has both moisture and air voids; fit each from its own table")
    permittivity = []
    for row in rows:
        value, doubts = (
            (row.permittivity, []) if row.permittivity else _measured(path, row, band_ghz, gate_ns)
        )
        permittivity.append(value)
        if row.weighed_pct is not None and abs(row.weighed_pct - (row.volumetric_pct or 0)) > _AGREE_PCT:
            doubts.append(f"its weights give {row.weighed_pct:.1f} % by volume, but moisture_pct is used")
        warnings += [f"sample {row.sample}: {doubt}" for doubt in doubts]
    measured_pct = np.array(
        [row.air_voids_pct if of_air_voids else row.volumetric_pct for row in rows], float
    )
    if measured_pct.max() < 1:
        raise UserError(f"{path} has every sample under 1 %; give per cent, such as 11.9, and not fractions")
    densities = {
        key: round(float(np.mean(values)), 1)
        for key in ("dry_density_kg_per_m3", "particle_density_kg_per_m3")
        if (values := [getattr(row, key) for row in rows if getattr(row, key)])
    }
    names = [row.sample for row in rows]
    return Samples(names, np.array(permittivity), measured_pct, of_air_voids, densities, warnings)


def _measured(
    table: Path, row: _Row, band_ghz: tuple[float, float], gate_ns: float | None
) -> tuple[float, list[str]]:
    from daq.office.lab.permittivity import analyse

    sample, reference = (
        table.parent / PureWindowsPath(name).as_posix() for name in (row.file, row.reference)
    )
    try:
        analysis = analyse(sample, reference, row.thickness_mm or 0, band_ghz, gate_ns)
    except (UserError, ProcessingError) as error:
        raise UserError(f"{table}, sample {row.sample}: {error}") from None
    if "implausible" in analysis.found.flags or not 1 <= analysis.found.mean <= 90:
        raise UserError(
            f"{table}, sample {row.sample}: its files give a permittivity that no such sample has; "
            "check thickness_mm, and which file is which"
        )
    return round(analysis.found.mean, 4), analysis.warnings()


def relation_yaml(relation: Relation, samples: int) -> str:
    unused = {"exponent", "porosity", "solid_permittivity", "water_permittivity"}
    keys = relation.model_dump(mode="json", exclude=unused, exclude_none=True)
    heading = f"# Fitted to {samples} samples by `underlane lab fit`.\n"
    return heading + yaml.safe_dump(keys, sort_keys=False, default_flow_style=None)
