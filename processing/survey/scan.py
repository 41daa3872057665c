"""The one scan type, for live runs, replays and files."""

import functools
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


@dataclass(frozen=True, eq=False)
class Scan:
    """All gathers at one place along the road, demodulated.

    The bus and recordings carry whole counts and a scale. The chain reads those where they lie.
    """

    stamp: Stamp
    stored: np.ndarray  # [channel, sample], in either memory order: the traces, or counts of `scale`
    clipped: np.ndarray | None = None  # [channel], true where the receiver overloaded
    scale: np.ndarray | None = None  # [channel]

    @functools.cached_property
    def traces(self) -> np.ndarray:
        """[channel, sample]."""
        return self.stored if self.scale is None else self.stored * self.scale[:, None]

    def traces_of(self, channels: list[int] | np.ndarray) -> np.ndarray:
        """A copy of some rows of `traces`, without scaling the rest."""
        own = self.stored[channels]
        return own if self.scale is None else own * self.scale[channels, None]
