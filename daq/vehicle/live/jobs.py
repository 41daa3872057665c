"""What the supervisor hands the source of scans as it starts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from daq.storage.survey import Arrays
from processing.settings import ChainSettings

if TYPE_CHECKING:  # it brings in the drivers, which only acquisition needs
    from daq.configuration.vehicle import Vehicle

REPORT_S = 0.2  # between a child's reports of its state
FLAT_OUT_QUEUE = 8  # messages at each end of a replay's link, so that a pause is prompt


@dataclass(frozen=True)
class Acquire:
    vehicle: "Vehicle"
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
