"""All that the chain must know of the instrument before its first scan."""

import functools
from dataclasses import dataclass

import numpy as np

from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.traces.scale import scale_of, settings_at
from processing.waves.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Radar:
    geometry: Geometry
    dt_ns: float
    samples: int
    air: np.ndarray | None = None  # [channel, sample], with the antennas lifted clear
    plate: np.ndarray | None = None  # [channel, sample], over a metal plate
    calibration: Calibration | None = None
    scale_on_road: float | None = None  # the antennas' scale as a scan showed it, for want of an air shot

    @property
    def shape(self) -> tuple[int, int]:
        """That of a scan or a shot: channels, samples."""
        return self.geometry.channels, self.samples

    @functools.cached_property
    def scale(self) -> float | None:
        """Of an array's antennas. None until a scan has shown it."""
        if self.calibration is not None:
            return self.calibration.scale
        if self.air is None:
            return self.scale_on_road
        sound = np.shape(self.air) == self.shape and self.dt_ns > 0  # if not, the chain says so
        return (sound and scale_of(np.asarray(self.air), self.dt_ns)) or 1.0

    def suited(self, settings: ChainSettings) -> ChainSettings:
        """The settings, with those left at their defaults suited to an array's antennas."""
        return settings_at(settings, self.scale or 1.0, self.geometry, self.dt_ns)
