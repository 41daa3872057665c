"""What every source of scans on disk offers."""

import abc
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.errors import UserError
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.survey.scan import Scan

Arrays = dict[str, np.ndarray]


class Written(NamedTuple):
    scans: int
    warnings: list[str]  # what the format could not carry


class Survey(abc.ABC):
    """A gather file, a drive or another maker's file. Opening one reads its description, not its scans."""

    format: str
    path: Path
    geometry: Geometry
    dt_ns: float
    samples: int
    scan_count: int
    chainage_range_m: tuple[float, float]  # least and greatest
    window_m = (-math.inf, math.inf)  # the chainages wanted
    # Whether any scan from one number to another is of use. A format that can will skip those that are not.
    needed: Callable[[int, int], bool] | None = None
    air: np.ndarray | None = None  # [channel, sample]
    plate: np.ndarray | None = None
    settings = ChainSettings()  # those it was recorded with, if any
    calibration: Arrays | None = None
    distance_known = True  # if not, the survey was triggered by time and its chainage counts traces
    separation_known = True  # if not, the geometry has each receiver on its transmitter
    height_known = True  # if not, the geometry has the antennas on the ground
    antenna_ghz: float | None = None  # the antenna's nominal frequency
    typed_permittivity: float | None = None  # what the operator told the instrument
    sample_type: type = np.float32  # holds the samples exactly; the scans of int32 are float64

    @staticmethod
    @abc.abstractmethod
    def recognises(path: Path) -> bool:
        """Whether `path` is of this format, judged by its content."""

    @abc.abstractmethod
    def scans(self) -> Iterator[Scan]:
        """Every scan in order, read as it is asked for."""

    def numbers(self) -> range:
        """Those of the scans wanted all lie in this range."""
        return range(self.scan_count)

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

    def respace(self, spacing_m: float) -> None:
        """Put the scans this far apart, whatever the file says. Call it before `restrict`."""
        raise UserError(
            f"{self.path} is a recorded drive, whose marks and gaps go by its wheel; "
            "convert it to .npz, and give --spacing-m with that"
        )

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
        """Unknown is None."""
        geometry = self.geometry
        antennas = {
            "transmitters": len(np.unique(geometry.tx_m, axis=0)),
            "receivers": len(np.unique(geometry.rx_m, axis=0)),
            "offset_range_m": [round(float(end(geometry.offset_m)), 4) for end in (min, max)],
        }
        return {
            "format": self.format,
            "scans": self.scan_count,
            "channels": self.geometry.channels,
            "samples": self.samples,
            "dt_ns": self.dt_ns,
            **(antennas if self.separation_known else dict.fromkeys(antennas)),
            "distance_known": self.distance_known,
            "chainage_range_m": [round(end, 4) for end in self.chainage_range_m]
            if self.distance_known
            else None,
            "antenna_height_m": geometry.antenna_height_m if self.height_known else None,
            "polarisation": geometry.polarisation,
            "antenna_ghz": self.antenna_ghz,
            "typed_permittivity": self.typed_permittivity,
            "air_shot": self.air is not None,
            "plate_shot": self.plate is not None,
        }


class StoredScans(Survey):
    """A survey in one file, which gives every scan's chainage when it is opened."""

    chainage_m: np.ndarray  # [scan]

    def __init__(self, path: Path) -> None:
        self.path = path
        self._warnings: list[str] = []
        self._distance_warnings: list[str] = []  # which no longer hold once the user gives the spacing
        self._not_numbers: dict[int, int] = {}  # by scan, its first sample that is NaN or infinite

    def numbers(self) -> range:
        wanted = np.flatnonzero((self.chainage_m >= self.window_m[0]) & (self.chainage_m <= self.window_m[1]))
        return range(wanted[0], wanted[-1] + 1) if len(wanted) else range(0)

    def respace(self, spacing_m: float) -> None:
        check_spacing(spacing_m)
        # Without distances the chainage counts traces, and in a stretch of a line not from 0.
        self.chainage_m = spacing_m * (np.arange(self.scan_count) if self.distance_known else self.chainage_m)
        self.chainage_range_m = float(self.chainage_m.min()), float(self.chainage_m.max())
        self.distance_known, self._distance_warnings = True, []

    def _examined(self, number: int, traces: np.ndarray) -> np.ndarray:
        """Every scan that is given out passes through here."""
        if not (finite := np.isfinite(traces)).all():
            self._not_numbers[number] = int(finite.all(axis=0).argmin())
        return traces

    def warnings(self) -> list[str]:
        found = self._warnings + self._distance_warnings
        if bad := self._not_numbers:
            found.append(
                f"{self.path}: {len(bad)} of {self.scan_count} scans hold samples that are not numbers "
                f"(NaN or infinite), from sample {min(bad.values())} on: "
                f"scans {listed(np.array(sorted(bad)))}; "
                "export the file again, or if it is a model's, check that the model was stable"
            )
        return found


def listed(scans: np.ndarray) -> str:
    """Rising scan numbers from 0 as a user counts them, from 1: `1, 9 to 11`."""
    first = np.flatnonzero(np.diff(scans, prepend=-np.inf) > 1)
    last = np.append(first[1:], len(scans)) - 1
    runs = zip(scans[first[:5]] + 1, scans[last[:5]] + 1, strict=True)
    return ", ".join(f"{a} to {b}" if b > a else f"{a}" for a, b in runs) + " and others" * (len(first) > 5)


def check_spacing(spacing_m: float) -> None:
    if not 1e-4 <= spacing_m <= 100:
        raise UserError(f"--spacing-m is {spacing_m:g}; give 0.0001 to 100 metres")
