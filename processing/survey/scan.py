"""The one scan type, for live runs, replays and files."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, slots=True)
class Stamp:
    """Which scan, where and when. The chain reads the chainage and hands the rest on. Unknown is NaN."""

    number: int
    chainage_m: float
    time_s: float = math.nan  # when it was acquired, Unix time
    latitude: float = math.nan  # of the array's centre, WGS 84 degrees
    longitude: float = math.nan
    heading_deg: float = math.nan  # clockwise from north


@dataclass(frozen=True, slots=True, eq=False)
class Scan:
    """All gathers at one place along the road, demodulated."""

    stamp: Stamp
    traces: np.ndarray  # [channel, sample], in either memory order
    clipped: np.ndarray | None = None  # [channel], true where the receiver overloaded
