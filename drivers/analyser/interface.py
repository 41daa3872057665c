"""What the application asks of a vector network analyser, whoever made it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from drivers.array.interface import Identity
from drivers.errors import require


@dataclass(frozen=True, slots=True)
class SweepSettings:
    """The defaults are those of Muller (2016), Paper IV, section 2.3."""

    start_hz: float = 7.984e6
    stop_hz: float = 4e9
    points: int = 1001
    averages: int = 5  # whole sweeps
    bandwidth_hz: int = 1000  # of the IF filter, where the instrument has a choice
    power_dbm: float | None = None  # None is the instrument's high power

    def __post_init__(self) -> None:
        require("points", self.points, 2, 10_001)
        require("averages", self.averages, 1, 100)
        require("the first frequency in MHz", self.start_hz / 1e6, 0.01, 50_000)
        require("the last frequency in MHz", self.stop_hz / 1e6, (self.start_hz + self.points) / 1e6, 50_000)
        require("bandwidth_hz", self.bandwidth_hz, 10, 100_000)
        if self.power_dbm is not None:
            require("power_dbm", self.power_dbm, -60, 20)

    @property
    def frequency_hz(self) -> np.ndarray:
        return np.linspace(self.start_hz, self.stop_hz, self.points)


@dataclass(frozen=True, slots=True, eq=False)
class Sweep:
    """Reflection at port 1 and transmission to port 2, [frequency], with time as exp(+iwt)."""

    frequency_hz: np.ndarray
    s11: np.ndarray
    s21: np.ndarray


class Analyser(Protocol):
    """Every call returns or raises a DeviceError within a bounded time. After one, close and open again."""

    identity: Identity
    corrected: bool | None  # whether the user's calibration is applied; None if it will not say
    bad_records: int  # damaged or missing, and measured again

    def configure(self, settings: SweepSettings) -> np.ndarray:
        """Apply these settings or refuse them. Returns the frequencies in Hz as the instrument has them."""

    def sweep(self) -> Sweep:
        """The mean of `averages` sweeps, all begun after this call."""

    def close(self) -> None:
        """Hand the instrument back to its front panel. Never raises."""
