"""All that the chain must know of the instrument before its first scan."""

from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import Geometry
from processing.waves.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Radar:
    geometry: Geometry
    dt_ns: float
    samples: int
    air: np.ndarray | None = None  # [channel, sample], with the antennas lifted clear
    plate: np.ndarray | None = None  # [channel, sample], over a metal plate
    calibration: Calibration | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """That of a scan or a shot: channels, samples."""
        return self.geometry.channels, self.samples
