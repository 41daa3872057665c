"""The moisture columns of result rows."""

import numpy as np

from processing.moisture.relations import Relation
from processing.moisture.settings import MoistureSettings
from processing.survey.results import Flag


def add_moisture(layers: np.ndarray, settings: MoistureSettings) -> None:
    """Fill rows [scan, row] whose every scan has the same layers, each by its own relation."""
    _apply_to_layers(layers, settings.default)
    if settings.layers:
        for column, number in enumerate(layers["layer"][0].tolist()):
            if number in settings.layers:
                layers["flags"][:, column] &= ~np.uint32(Flag.MOISTURE_OUT_OF_RANGE)
                _apply_to_layers(layers[:, column], settings.layers[number])


def apply_relation(rows: np.ndarray, relation: Relation) -> None:
    """Outside its range a relation is extrapolated and flagged; an impossible moisture is left empty."""
    permittivity = rows["permittivity"].astype(float)
    moisture_pct, wetter_pct = relation.moisture_pct(np.array([permittivity, permittivity + 1e-3]))
    sd_pct = np.hypot((wetter_pct - moisture_pct) * 1e3 * rows["permittivity_sd"], relation.residual_pct)
    doubtful = relation.outside(permittivity)
    if np.count_nonzero(impossible := np.abs(moisture_pct - 50) > 50):
        moisture_pct[impossible] = sd_pct[impossible] = np.nan
        doubtful |= impossible
    rows["moisture_pct"], rows["moisture_sd_pct"] = moisture_pct, sd_pct
    if relation.gives_moisture and np.count_nonzero(doubtful):
        rows["flags"][doubtful] |= np.uint32(Flag.MOISTURE_OUT_OF_RANGE)


def measured_sd_pct(permittivity: np.ndarray, permittivity_sd: np.ndarray, relation: Relation) -> np.ndarray:
    """The deviation of moisture from that of permittivity alone, without the relation's scatter."""
    moisture_pct, wetter_pct = relation.moisture_pct(np.add.outer([0, 1e-3], permittivity))
    return abs(wetter_pct - moisture_pct) * 1e3 * permittivity_sd


def change_relation(rows: np.ndarray, chosen: np.ndarray, relation: Relation) -> None:
    """For rows that had another. An assumed permittivity that was given no moisture still gets none."""
    chosen = chosen & ~(
        (rows["flags"] & int(Flag.ASSUMED_PERMITTIVITY) != 0) & np.isnan(rows["moisture_pct"])
    )
    own = rows[chosen]
    own["flags"] &= ~np.uint32(Flag.MOISTURE_OUT_OF_RANGE)
    (_apply_to_layers if "permittivity_bottom" in (rows.dtype.names or ()) else apply_relation)(own, relation)
    rows[chosen] = own


def _apply_to_layers(rows: np.ndarray, relation: Relation) -> None:
    """The same, and at the bottom of each layer that has a gradient."""
    apply_relation(rows, relation)
    if np.count_nonzero(graded := np.isfinite(rows["permittivity_bottom"])):
        permittivity = rows["permittivity_bottom"][graded]
        moisture_pct = relation.moisture_pct(permittivity)
        impossible = np.abs(moisture_pct - 50) > 50
        rows["moisture_bottom_pct"][graded] = np.where(impossible, np.nan, moisture_pct)
        if relation.gives_moisture:
            doubtful = relation.outside(permittivity) | impossible
            rows["flags"][graded] |= doubtful * np.uint32(Flag.MOISTURE_OUT_OF_RANGE)
