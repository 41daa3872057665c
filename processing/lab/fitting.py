"""A material's own relation, fitted to its samples."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import lsq_linear

from processing.errors import ProcessingError
from processing.moisture.relations import Relation

MIN_SAMPLES = 3
MAX_RESIDUAL_PCT = 20.0
_WORTH_A_DEGREE = 0.9  # one more must cut the error to this share


@dataclass(frozen=True, eq=False)
class Fit:
    relation: Relation
    errors_pct: np.ndarray  # [sample], the relation less the sample


def fit_moisture(permittivity: np.ndarray, moisture_pct: np.ndarray, degree: int | None = None) -> Fit:
    """A rising polynomial. Unless given, its degree is the one that best predicts a sample left out."""
    distinct = _check(permittivity, moisture_pct, "moisture", "rise")
    if degree is not None and not (1 <= degree <= 3 and degree <= distinct - 2):
        raise ProcessingError(
            f"the degree is {degree}; with {distinct} permittivities it must be 1 to {min(3, distinct - 2)}"
        )
    best, least_pct = 0, np.inf
    for trial in [degree] if degree else range(1, min(max(distinct - 3, 1), 3) + 1):
        error_pct = _left_out_error(permittivity, moisture_pct, trial)
        if error_pct < _WORTH_A_DEGREE * least_pct - 1e-9:
            best, least_pct = trial, error_pct
    curve = _rising(permittivity, moisture_pct, best, (permittivity.min(), permittivity.max()))
    relation = _relation("polynomial", curve, permittivity, least_pct)
    return Fit(relation, relation.moisture_pct(permittivity) - moisture_pct)


def fit_air_voids(permittivity: np.ndarray, voids_pct: np.ndarray) -> Fit:
    """A line in the root of permittivity: Cao, Guzina and Labuz (2008), equation 3.8."""
    _check(np.sqrt(permittivity), -voids_pct, "air voids", "fall")
    curve = Polynomial.fit(np.sqrt(permittivity), voids_pct, 1).convert()
    residual_pct = _left_out_error(np.sqrt(permittivity), -voids_pct, 1)
    relation = _relation("air-voids", curve, permittivity, residual_pct)
    return Fit(relation, relation.air_voids_pct(permittivity) - voids_pct)


def _check(x: np.ndarray, y: np.ndarray, name: str, way: str) -> int:
    if (distinct := len(np.unique(x.round(3)))) < MIN_SAMPLES:
        raise ProcessingError(
            f"a fit needs {MIN_SAMPLES} different permittivities, not {distinct}; add samples"
        )
    if np.polyfit(x, y, 1)[0] <= 1e-6:
        raise ProcessingError(f"the samples' {name} does not {way} with permittivity; check the columns")
    return distinct


def _rising(x: np.ndarray, y: np.ndarray, degree: int, span: tuple[float, float]) -> Polynomial:
    plain = Polynomial.fit(x, y, degree).convert()
    if (plain.deriv()(np.linspace(*span, 400)) > 1e-6).all():
        return plain
    # A Bernstein polynomial rises if its coefficients do, so fit their steps, and keep those positive.
    t = Polynomial([-span[0], 1]) / (span[1] - span[0])
    basis = [comb(degree, k) * t**k * (1 - t) ** (degree - k) for k in range(degree + 1)]
    steps = [sum(basis[k + 1 :], basis[k]) for k in range(degree + 1)]
    design = np.column_stack([step(x) for step in steps])
    sizes = lsq_linear(design, y, ([-np.inf] + [1e-2] * degree, np.inf), "bvls").x
    return sum((step * size for step, size in zip(steps, sizes, strict=True)), Polynomial([0]))


def _left_out_error(x: np.ndarray, y: np.ndarray, degree: int) -> float:
    """The rms miss at each sample of a fit to the others. With few samples the plain residual flatters."""
    span, others = (x.min(), x.max()), ~np.eye(len(x), dtype=bool)
    misses = [_rising(x[kept], y[kept], degree, span)(x[~kept]) - y[~kept] for kept in others]
    return float(np.sqrt(np.mean(np.square(misses))))


def _relation(kind: str, percent: Polynomial, permittivity: np.ndarray, residual_pct: float) -> Relation:
    if residual_pct > MAX_RESIDUAL_PCT:
        raise ProcessingError(
            f"the samples scatter by {residual_pct:.0f} points about the fit; check them, or lower the degree"
        )
    return Relation.model_validate(
        {
            "kind": kind,
            "coefficients": [float(f"{value / 100:.10g}") for value in percent.coef.astype(float)],
            "min_permittivity": float(permittivity.min()),
            "max_permittivity": float(permittivity.max()),
            "residual_pct": round(residual_pct, 3),
        }
    )
