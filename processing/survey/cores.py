"""Depths measured in holes drilled in the road."""

from dataclasses import dataclass

MAX_CORES = 500
ALONG_M = 0.5  # how far a core may lie from a scan


@dataclass(frozen=True)
class Core:
    """One interface in one hole."""

    chainage_m: float
    lateral_m: float
    layer: int  # 1 is the top
    depth_mm: float  # surface to the layer's bottom
