"""An object in the road, as imaging finds it."""

import math
from dataclasses import dataclass
from typing import Literal

Kind = Literal["pipe", "void", "metal", "mesh", "lid", "patch", "unknown"]
Confidence = Literal["low", "medium", "high"]


@dataclass(frozen=True)
class Buried:
    kind: Kind
    chainage_m: float  # this and the next two are of the centre of its top
    lateral_m: float
    depth_mm: float
    length_m: float  # its longer side in plan, as far as it was seen
    width_m: float
    angle_deg: float  # of its length, clockwise from the direction of travel, 0 to 180
    echo: float  # as an apparent reflection coefficient
    clutter_ratio: float
    confidence: Confidence
    flags: tuple[str, ...] = ()  # at_edge, assumed_permittivity
    latitude: float = math.nan
    longitude: float = math.nan
