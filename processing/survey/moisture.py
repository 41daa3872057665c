"""The moisture columns of result rows.

Outside its range a relation is extrapolated and flagged. An impossible moisture is left empty.
"""

from typing import Any, NamedTuple

import numpy as np

from processing.arrays import Doubles1
from processing.compiled import inner, kernel
from processing.moisture import relations
from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.survey.result_arrays import LayerRows, SubgradeRows
from processing.survey.results import LAYER, SUBGRADE, Flag, blank

_OUT_OF_RANGE = int(Flag.MOISTURE_OUT_OF_RANGE)
_STEP = 1e-3  # of permittivity, for a relation's slope
_polynomial_pct = inner(relations.polynomial_pct)


class _Curve(NamedTuple):
    """A relation, for kernels."""

    exponent: float
    coefficients: Doubles1
    least: float
    most: float
    residual_pct: float


def add_moisture(layers: np.ndarray, settings: MoistureSettings) -> None:
    """Fill rows [scan, row] of LAYER whose every scan has the same layers, each by its own relation."""
    apply_relation(layers, settings.default)
    if settings.layers:
        for column, number in enumerate(layers["layer"][0].tolist()):
            if number in settings.layers:
                apply_relation(layers[:, column], settings.layers[number])


def apply_relation(rows: np.ndarray, relation: Relation) -> None:
    """Rows of LAYER or of SUBGRADE, in any shape."""
    span = relation.min_permittivity, relation.max_permittivity
    curve = _Curve(*relations.as_polynomial(relation), *span, relation.residual_pct)
    own = np.ascontiguousarray(rows)
    (_fill_layers if rows.dtype == LAYER else _fill_subgrade)(own.reshape(1, -1), curve)
    if own is not rows:
        rows[...] = own


def measured_sd_pct(permittivity: np.ndarray, permittivity_sd: np.ndarray, relation: Relation) -> np.ndarray:
    """The deviation of moisture from that of permittivity alone, without the relation's scatter."""
    moisture_pct, wetter_pct = relation.moisture_pct(np.add.outer([0, _STEP], permittivity))
    return abs(wetter_pct - moisture_pct) / _STEP * permittivity_sd


def change_relation(rows: np.ndarray, chosen: np.ndarray, relation: Relation) -> None:
    """For rows that had another, with any further columns. An assumed permittivity that was given no moisture
    still gets none."""
    chosen = chosen & ~(
        (rows["flags"] & int(Flag.ASSUMED_PERMITTIVITY) != 0) & np.isnan(rows["moisture_pct"])
    )
    given, filled, kind = ["permittivity", "permittivity_sd"], ["moisture_pct", "moisture_sd_pct"], SUBGRADE
    if "permittivity_bottom" in (rows.dtype.names or ()):
        given, filled, kind = [*given, "permittivity_bottom"], [*filled, "moisture_bottom_pct"], LAYER
    own = blank(kind, (int(chosen.sum()),))
    for name in given:
        own[name] = rows[name][chosen]
    apply_relation(own, relation)
    for name in filled:
        rows[name][chosen] = own[name]
    rows["flags"][chosen] = rows["flags"][chosen] & ~np.uint32(_OUT_OF_RANGE) | own["flags"]


@inner
def _moisture_pct(row: Any, permittivity: float, curve: _Curve) -> float:
    """The row is flagged if it is in doubt."""
    moisture_pct = _polynomial_pct(permittivity, curve.exponent, curve.coefficients)
    impossible = abs(moisture_pct - 50) > 50
    if np.isfinite(moisture_pct) and (impossible or not curve.least <= permittivity <= curve.most):
        row["flags"] |= _OUT_OF_RANGE
    return np.nan if impossible else moisture_pct


@inner
def _fill(row: Any, curve: _Curve) -> None:
    row["flags"] &= ~_OUT_OF_RANGE
    row["moisture_pct"] = _moisture_pct(row, row["permittivity"], curve)
    wetter_pct = _polynomial_pct(row["permittivity"] + _STEP, curve.exponent, curve.coefficients)
    measured_pct = (wetter_pct - row["moisture_pct"]) / _STEP * row["permittivity_sd"]
    row["moisture_sd_pct"] = np.sqrt(measured_pct**2 + curve.residual_pct**2)


@kernel
def _fill_subgrade(rows: SubgradeRows, curve: _Curve) -> None:
    for row in rows[0]:
        _fill(row, curve)


@kernel
def _fill_layers(rows: LayerRows, curve: _Curve) -> None:
    """Also at the bottom of each that has a gradient."""
    for row in rows[0]:
        _fill(row, curve)
        row["moisture_bottom_pct"] = _moisture_pct(row, row["permittivity_bottom"], curve)
