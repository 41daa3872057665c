"""What a relation says of a layer beyond its moisture by volume."""

import numpy as np

from processing.moisture.relations import WATER_KG_PER_M3, Relation

QUANTITIES = (
    "gravimetric_pct",
    "saturation_pct",
    "air_voids_pct",
    "gravimetric_sd_pct",
    "saturation_sd_pct",
    "air_voids_sd_pct",
)


def material(rows: np.ndarray, relation: Relation) -> tuple[np.ndarray, np.ndarray]:
    """[row, QUANTITIES] for rows of LAYER or SUBGRADE, and which of those rows are in doubt."""
    found = np.full((len(rows), 2, 3), np.nan)
    doubtful = np.zeros(len(rows), bool)
    if relation.kind == "air-voids":
        permittivity = rows["permittivity"]
        voids_pct, slope = relation.air_voids_pct(permittivity), 50 * relation.coefficients[1]
        sd_pct = np.hypot(slope / np.sqrt(permittivity) * rows["permittivity_sd"], relation.residual_pct)
        possible = (voids_pct >= 0) & (voids_pct <= 100)
        found[possible, :, 2] = np.column_stack([voids_pct, sd_pct])[possible]
        doubtful = relation.outside(permittivity) | (~possible & ~np.isnan(permittivity))
    elif dry := relation.dry_density_kg_per_m3:
        moisture_pct = np.column_stack([rows["moisture_pct"], rows["moisture_sd_pct"]])
        found[:, :, 0] = moisture_pct * WATER_KG_PER_M3 / dry
        if particle := relation.particle_density_kg_per_m3:
            found[:, :, 1] = moisture_pct / (1 - dry / particle)
            doubtful = found[:, 0, 1] > 100
    return found.reshape(len(rows), len(QUANTITIES)), doubtful
