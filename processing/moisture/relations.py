"""Volumetric moisture, or an asphalt's air voids, from permittivity."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

WATER_KG_PER_M3 = 1000.0


class Relation(BaseModel):
    """A material's moisture against its permittivity, and the range over which that was measured."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    version: Literal[1] = 1
    kind: Literal["polynomial", "mixing", "air-voids", "none"] = "polynomial"
    # Polynomial: moisture as a fraction, constant term first.
    # Air voids: (d, c) of the fraction d + c sqrt(permittivity), Cao, Guzina and Labuz (2008), equation 3.8.
    coefficients: tuple[float, ...] = Field((), max_length=8)
    # Mixing: solids, water and air (Roth et al. 1990). An exponent of 0.5 is CRIM.
    exponent: float = Field(0.5, ge=0.1, le=1)
    porosity: float = Field(0.2, ge=0.01, le=0.9)
    solid_permittivity: float = Field(5.0, ge=1.5, le=20)
    water_permittivity: float = Field(80.1, ge=50, le=90)

    min_permittivity: float = Field(ge=1, le=90)
    max_permittivity: float = Field(ge=1, le=90)
    residual_pct: float = Field(ge=0, le=20)  # scatter of samples about the relation
    # Of the layer in the road. The first gives gravimetric moisture, and the two together saturation.
    dry_density_kg_per_m3: float | None = Field(None, ge=500, le=3500)
    particle_density_kg_per_m3: float | None = Field(None, ge=1000, le=5500)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_permittivity >= self.max_permittivity:
            raise ValueError("min_permittivity must be below max_permittivity")
        if self.kind == "polynomial" and len(self.coefficients) < 2:
            raise ValueError("a polynomial relation needs 2 to 8 coefficients, constant term first")
        if self.kind == "mixing" and self.coefficients:
            raise ValueError("a mixing relation takes no coefficients; remove them or use kind: polynomial")
        if self.kind == "air-voids" and not (len(self.coefficients) == 2 and self.coefficients[1] < 0):
            raise ValueError("an air-voids relation needs 2 coefficients, the second below 0")
        dry, particle = self.dry_density_kg_per_m3, self.particle_density_kg_per_m3
        if (dry or particle) and not self.gives_moisture:
            raise ValueError(f"a relation of kind {self.kind} gives no moisture; remove its densities")
        if particle and not (dry and dry < particle):
            raise ValueError("particle_density_kg_per_m3 needs a dry_density_kg_per_m3 below it")
        measured = np.linspace(self.min_permittivity, self.max_permittivity, 200)
        if (np.diff(self.moisture_pct(measured)) <= 0).any():
            raise ValueError("moisture must rise with permittivity over the whole range; check coefficients")
        return self

    @property
    def gives_moisture(self) -> bool:
        return self.kind in ("polynomial", "mixing")

    def outside(self, permittivity: np.ndarray) -> np.ndarray:
        return (permittivity < self.min_permittivity) | (permittivity > self.max_permittivity)

    def air_voids_pct(self, permittivity: np.ndarray) -> np.ndarray:
        if self.kind != "air-voids":
            return np.full(np.shape(permittivity), np.nan)
        return 100 * (self.coefficients[0] + self.coefficients[1] * np.sqrt(permittivity))

    def moisture_pct(self, permittivity: np.ndarray) -> np.ndarray:
        return polynomial_pct(permittivity, *as_polynomial(self))


def as_polynomial(relation: Relation) -> tuple[float, np.ndarray]:
    """Moisture as a polynomial in a power of permittivity: that power, and the coefficients, which are NaN
    where the relation gives no moisture."""
    if relation.kind != "mixing":
        return 1.0, np.array(relation.coefficients if relation.gives_moisture else [np.nan])
    exponent = relation.exponent
    dry = (1 - relation.porosity) * relation.solid_permittivity**exponent + relation.porosity
    return exponent, np.array([-dry, 1]) / (relation.water_permittivity**exponent - 1)


def polynomial_pct(permittivity: Any, exponent: float, coefficients: np.ndarray) -> Any:
    """Of an array or a number. Kernels call it too."""
    power, total = permittivity if exponent == 1 else permittivity**exponent, 0 * permittivity
    for coefficient in coefficients[::-1]:
        total = total * power + 100 * coefficient
    return total


# Muller (2016), Paper V, equation 4: Queensland crushed rock at 1 to 2 GHz. The range is where it
# gives the moisture of his samples, about 2 to 19 %. He states no residual; 1.5 points is our allowance.
MULLER = Relation(
    coefficients=(-0.08758, 0.02538, -0.000556, 0.000006),
    min_permittivity=4.7,
    max_permittivity=15.0,
    residual_pct=1.5,
)

PUBLISHED = {
    "muller": MULLER,
    # Topp et al. (1980), as equation 21 of Muller (2016): mineral soils.
    "topp": Relation(
        coefficients=(-0.053, 0.0292, -0.00055, 0.0000043),
        min_permittivity=3.0,
        max_permittivity=40.0,
        residual_pct=1.5,
    ),
    # Baran (1994), as equation 22 of Muller (2016), with the range given there: compacted crushed rock.
    "baran": Relation(
        coefficients=(-0.062164, 0.023831, -0.000598, 0.000006),
        min_permittivity=5.0,
        max_permittivity=25.0,
        residual_pct=1.5,
    ),
    # The mixing model from dry to saturated, with a compacted gravel's porosity and solids.
    "roth": Relation(
        kind="mixing", exponent=0.46, min_permittivity=3.9, max_permittivity=11.8, residual_pct=2.0
    ),
    "crim": Relation(kind="mixing", min_permittivity=4.0, max_permittivity=12.8, residual_pct=2.0),
}

NAMED = PUBLISHED | {"none": Relation(kind="none", min_permittivity=1, max_permittivity=90, residual_pct=0)}
