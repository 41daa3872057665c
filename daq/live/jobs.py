"""What the supervisor hands each child as it starts."""

import math
from dataclasses import dataclass
from pathlib import Path

from daq.configuration.vehicle import Vehicle
from daq.files.survey import Arrays
from processing.settings import ChainSettings

REPORT_S = 0.2  # between a child's reports of its state


@dataclass(frozen=True)
class Acquire:
    vehicle: Vehicle
    out: Path
    calibration: Arrays | None
    seconds: float | None


@dataclass(frozen=True)
class Play:
    drive: Path
    start_m: float | None
    end_m: float | None
    speed_kmh: float | None
    settings: ChainSettings


@dataclass(frozen=True)
class Solve:
    drive: Path
    out: Path
    settings: ChainSettings
    calibration: Arrays | None
    window_m: tuple[float, float] = (-math.inf, math.inf)

    @property
    def live(self) -> bool:
        return self.drive == self.out
