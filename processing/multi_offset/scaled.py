"""One place under antennas of another scale.

The rays and the fit hold lengths and times that suit antennas of 1 GHz. So they are given the road that such
antennas would see with the same traces, and their answers are scaled back.
"""

from dataclasses import replace

import numpy as np

from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.traces.band import Band
from processing.traces.levelling import DepthOffset, Levelling

_SEED_SIZES = ("chainage_m", "length_m", "time_ns")


def at_scale_one(
    geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings
) -> tuple[Geometry, Band, Levelling, ChainSettings]:
    if (scale := levelling.scale) == 1:
        return geometry, band, levelling, settings
    offset = levelling.depth_offset
    levelling = replace(
        levelling,
        wavelet=levelling.wavelet * scale**2,  # the field goes as one over length squared
        zero_ns=levelling.zero_ns * scale,
        depth_offset=offset and DepthOffset(offset.mm * scale, offset.sd_mm * scale),
        scale=1.0,
    )
    seeds = tuple(
        seed.model_copy(update={name: getattr(seed, name) * scale for name in _SEED_SIZES})
        for seed in settings.seeds
    )
    return geometry.scaled(scale), band.scaled(scale), levelling, settings.model_copy(update={"seeds": seeds})


def scaled_back(table: np.ndarray, scale: float) -> np.ndarray:
    """Rows of a result, in the road's own lengths and times."""
    table = table.copy()
    for name in table.dtype.names or ():
        if name.endswith(("_mm", "_ns")):
            table[name] /= scale
    return table
