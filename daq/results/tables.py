"""layers.csv and subgrade.csv, written as results arrive."""

import functools
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from daq.position.earth import offset
from daq.results import folder as names
from processing.survey.results import Flag, ScanResult, flag_names
from processing.survey.scan import Stamp

# Column and format, in the order of the fields of LAYER and SUBGRADE.
_LAYER = {
    "lateral_m": "%.3f",
    "layer": "%d",
    "depth_mm": "%.1f",
    "thickness_mm": "%.1f",
    "dip_deg": "%.2f",
    "permittivity": "%.3f",
    "moisture_pct": "%.2f",
    "depth_sd_mm": "%.2f",
    "permittivity_sd": "%.3f",
    "moisture_sd_pct": "%.2f",
    "semblance": "%.3f",
}
_SUBGRADE = {
    name: _LAYER[name]
    for name in (
        "lateral_m",
        "depth_mm",
        "permittivity",
        "moisture_pct",
        "permittivity_sd",
        "moisture_sd_pct",
    )
}


@functools.cache
def _flag_cell(flags: int) -> str:
    return ";".join(flag_names(flags))


def _position_cells(stamp: Stamp, lateral_m: float) -> str:
    if math.isnan(stamp.latitude) or (lateral_m and math.isnan(stamp.heading_deg)):
        return ","
    heading_deg = stamp.heading_deg if lateral_m else 0.0
    latitude, longitude = offset(stamp.latitude, stamp.longitude, heading_deg, 0.0, lateral_m)
    return f"{latitude:.8f},{longitude:.8f}"


class _Table:
    def __init__(self, path: Path, columns: dict[str, str], always: int = 0) -> None:
        # Not truncated: a restarted chain writes the same bytes over what is there, so none are ever missing.
        path.touch()
        self._file = path.open("r+b")
        self._file.write(",".join(["chainage_m", *columns, "latitude", "longitude", "flags\n"]).encode())
        self._file.flush()
        self._format = ",".join(columns.values())
        self._width = len(columns)
        self._always = always
        self.rows = 0

    def write(self, scans: Iterable[tuple[Stamp, np.ndarray]]) -> None:
        lines = []
        for stamp, rows in scans:
            chainage, lateral_m, position = f"{stamp.chainage_m:.4f}", math.nan, ","
            for row in rows.tolist():
                if row[0] != lateral_m:
                    lateral_m = row[0]
                    position = _position_cells(stamp, lateral_m)
                numbers = (self._format % row[: self._width]).replace("nan", "")
                if "inf" in numbers:
                    numbers = numbers.replace("-inf", "").replace("inf", "")
                lines.append(f"{chainage},{numbers},{position},{_flag_cell(row[-1] | self._always)}\n")
        if lines:
            self._file.write("".join(lines).encode())
            self._file.flush()
            self.rows += len(lines)

    def close(self) -> None:
        self._file.close()


class Tables:
    def __init__(self, folder: Path) -> None:
        self.layers = _Table(folder / names.LAYERS, _LAYER)
        self.subgrade = _Table(folder / names.SUBGRADE, _SUBGRADE, always=int(Flag.FROM_AMPLITUDE))

    def write(self, results: list[ScanResult]) -> None:
        self.layers.write((result.stamp, result.layers) for result in results)
        self.subgrade.write((result.stamp, result.subgrade) for result in results)

    def close(self) -> None:
        self.layers.close()
        self.subgrade.close()


def drop_unfinished_rows(folder: Path) -> None:
    """Cut off the half row that a killed process or a full disk can leave."""
    for path in (folder / names.LAYERS, folder / names.SUBGRADE):
        if path.exists():
            with path.open("r+b") as file:
                start = file.seek(max(path.stat().st_size - 4096, 0))
                file.truncate(start + file.read().rfind(b"\n") + 1)
