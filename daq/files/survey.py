"""What every source of scans on disk offers, and the one way to open any of them."""

import abc
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.errors import UserError
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.scan import Scan

Arrays = dict[str, np.ndarray]


class Survey(abc.ABC):
    """A gather file or a recorded drive. Opening one reads its description but none of its scans."""

    format: str
    path: Path
    geometry: Geometry
    dt_ns: float
    samples: int
    scan_count: int
    chainage_range_m: tuple[float, float]  # least and greatest
    window_m = (-math.inf, math.inf)  # the chainages wanted
    air: np.ndarray | None = None  # [channel, sample]
    plate: np.ndarray | None = None
    settings = ChainSettings()  # those it was recorded with, if any
    calibration: Arrays | None = None

    @staticmethod
    @abc.abstractmethod
    def recognises(path: Path) -> bool:
        """Whether `path` is of this format, judged by its content."""

    @abc.abstractmethod
    def scans(self) -> Iterator[Scan]:
        """Every scan in order, read as it is asked for."""

    def restrict(self, start_m: float | None, end_m: float | None) -> None:
        """Give only the scans between these chainages from now on. None is that end of the survey."""
        least_m, greatest_m = self.chainage_range_m
        low_m, high_m = sorted(
            (-math.inf if start_m is None else start_m, math.inf if end_m is None else end_m)
        )
        if not (low_m <= greatest_m and high_m >= least_m):
            raise UserError(
                f"{self.path} covers {least_m:.2f} to {greatest_m:.2f} m; choose --from and --to there"
            )
        self.window_m = (low_m - 1e-6, high_m + 1e-6)

    def stretches(self) -> Iterator[tuple[np.ndarray | None, Iterator[Scan]]]:
        """The scans again, grouped by the air shot that levels them."""
        yield self.air, self.scans()

    def losses(self) -> dict[str, Any]:
        """The scans expected, recorded and lost, and the gaps, as far as reading has found them."""
        count = self.scan_count
        return {"scans_expected": count, "scans_recorded": count, "scans_lost": 0, "gaps": []}

    def warnings(self) -> list[str]:
        """What reading has so far found to be missing."""
        return []

    def describe(self) -> dict[str, Any]:
        return {
            "format": self.format,
            "scans": self.scan_count,
            "channels": self.geometry.channels,
            "samples": self.samples,
            "dt_ns": self.dt_ns,
            "transmitters": len(np.unique(self.geometry.tx_m, axis=0)),
            "receivers": len(np.unique(self.geometry.rx_m, axis=0)),
            "offset_range_m": [round(float(end(self.geometry.offset_m)), 4) for end in (min, max)],
            "chainage_range_m": [round(end, 4) for end in self.chainage_range_m],
            "antenna_height_m": self.geometry.antenna_height_m,
            "air_shot": self.air is not None,
            "plate_shot": self.plate is not None,
        }


def open_survey(path: Path | str) -> Survey:
    """Open a gather file or a drive. A new format is a `Survey` added to the list here."""
    from daq.files.gathers import GatherFile
    from daq.recording.drive import Drive

    path = Path(path)
    if not path.exists():
        raise UserError(f"{path} does not exist; check the name")
    for kind in (GatherFile, Drive):
        if kind.recognises(path):
            return kind(path)
    raise UserError(
        f"{path} is neither a gather file (.npz) nor a folder that `underlane run` wrote; name one"
    )
