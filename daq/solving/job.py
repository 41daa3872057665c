"""A recorded drive to solve, and where its results go."""

import math
from dataclasses import dataclass
from pathlib import Path

from daq.storage.survey import Arrays
from processing.settings import ChainSettings


@dataclass(frozen=True)
class Solve:
    drive: Path
    out: Path
    settings: ChainSettings
    calibration: Arrays | None
    window_m: tuple[float, float] = (-math.inf, math.inf)
    flat_out: bool = False  # a replay with no pace
    workers: int | None = None  # of such a replay; None is one a core
    checkpoint: bytes | None = None  # the last that an earlier processing left, to go on from

    @property
    def live(self) -> bool:
        return self.drive == self.out
