"""Colour scales that the pages and the KML share. All suit the colour-blind."""

import math
from dataclasses import dataclass

import numpy as np

MOISTURE, DEPTH, CHANGE, DEFLECTION = "YlGnBu", "cividis_r", "RdBu", "YlOrRd"
DEPTH_PLAN, THICKNESS_PLAN = "YlOrBr", "viridis_r"  # with no grey, which on a plan means no result
OBJECT = "#c8102e"


@dataclass(frozen=True)
class Scale:
    colours: str
    low: float
    high: float

    def classes(self, count: int) -> list[str]:
        """As #rrggbb, from low to high."""
        from matplotlib import colormaps, colors

        return [colors.to_hex(rgba) for rgba in colormaps[self.colours]((np.arange(count) + 0.5) / count)]


def scale_for(colours: str, values: np.ndarray, least_span: float) -> Scale:
    """Round limits that hold nearly all of `values`. The least span keeps noise pale."""
    known = values[np.isfinite(values)].astype(float)
    low, high = np.percentile(known, [0.5, 99.5]).tolist() if len(known) else (0.0, 0.0)
    span = max(high - low, least_span, 1e-6)
    step = 10 ** math.floor(math.log10(span / 2))
    return Scale(colours, step * math.floor(low / step), step * math.ceil((low + span) / step))
