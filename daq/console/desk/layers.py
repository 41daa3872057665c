"""A results folder read by chainage: layers.csv, with its tracks and subgrade."""

import contextlib
import io
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from daq.console.desk import remarks
from daq.console.desk.index import Index
from daq.console.pictures import Row, shown
from daq.errors import UserError
from daq.storage.results import folder as names
from daq.storage.results.resaved import as_written

BLOCK_BYTES = 4096
MAX_BLOCKS = 20_000
SAME_M = 6e-5  # the tables round chainage to 0.1 mm
_WORDS = ("flags", "material")


def _number(cell: bytes) -> float | None:
    try:
        return value if math.isfinite(value := float(cell)) else None
    except ValueError:
        return None


def _chainage(line: bytes) -> float | None:
    return _number(line.partition(b",")[0])


def _next_scan(file: IO[bytes], offset: int) -> tuple[int, float] | None:
    """Where the first scan to begin after `offset` does so, and its chainage."""
    file.seek(offset)
    offset += len(file.readline())
    before = _chainage(line := file.readline())
    while line.endswith(b"\n"):
        if (chainage_m := _chainage(line)) not in (before, None):
            return offset, chainage_m
        offset += len(line)
        line = file.readline()
    return None


class Table:
    """One of a folder's tables. Opening it reads a few rows at each of MAX_BLOCKS places at most.

    A reversal shorter than a block may go unseen, and the first pass is then shown there.
    """

    def __init__(self, path: Path) -> None:
        spans_m = np.empty((0, 2))
        if path.exists():
            self._open = as_written(path, buffering=512)
            with self._open() as file:
                size = file.seek(0, io.SEEK_END)
                file.seek(0)
                self._names = file.readline(4096).decode().strip().split(",")
                spans_m = self._probe(file, size)
        self.index = Index(spans_m, self._read)

    def _probe(self, file: IO[bytes], size: int) -> np.ndarray:
        self._offsets: list[int] = [file.tell()]
        first_m = [_chainage(file.readline()) or 0.0]
        stride = max(BLOCK_BYTES, size // MAX_BLOCKS)
        while found := _next_scan(file, self._offsets[-1] + stride):
            self._offsets.append(found[0])
            first_m.append(found[1])
        self._offsets.append(size)
        spans_m = np.column_stack([first_m, np.append(first_m[1:], first_m[-1])])
        # The last block, and any in which the drive turns back, reach beyond their ends.
        trend = np.sign(np.diff(spans_m).ravel())
        turning = np.flatnonzero((trend[1:] != trend[:-1]) | (trend[1:] != np.sign(trend.sum()))) + 1
        for block in {0, *turning.tolist(), len(trend) - 1}:
            chainage_m = self._read(block)[0]
            if not chainage_m and block == 0:
                return np.empty((0, 2))
            if chainage_m:
                spans_m[block] = sorted(
                    (min(chainage_m), max(chainage_m)), reverse=chainage_m[0] > chainage_m[-1]
                )
        return spans_m

    def _read(self, block: int) -> tuple[list[float], Callable[[int], list[Row]]]:
        with self._open() as file:
            file.seek(self._offsets[block])
            lines = file.read(self._offsets[block + 1] - self._offsets[block]).split(b"\n")[:-1]
        by_cell: dict[bytes, list[bytes]] = {}
        for line in lines:
            by_cell.setdefault(line.partition(b",")[0], []).append(line)
        scans = [(at_m, own) for cell, own in by_cell.items() if (at_m := _number(cell)) is not None]
        return [at_m for at_m, _ in scans], lambda position: self._rows(scans[position][1])

    def _rows(self, lines: list[bytes]) -> list[Row]:
        rows = {}
        for line in lines:
            cells = dict(zip(self._names, line.rstrip().split(b","), strict=False))
            row: Row = {name: _number(cell) for name, cell in cells.items() if cell and name not in _WORDS}
            row["material"] = cells.get("material", b"").decode(errors="replace").removeprefix("'")
            row["flags"] = [
                flag for flag in cells.get("flags", b"").decode(errors="replace").split(";") if flag
            ]
            if row.get("lateral_m") is not None:
                rows[row["lateral_m"], row.get("layer")] = row
        return list(rows.values())


def read_summary(folder: Path) -> dict[str, Any]:
    """Empty where there is none, as after a power cut."""
    with contextlib.suppress(FileNotFoundError):
        try:
            summary = json.loads((folder / names.SUMMARY).read_bytes())
            later = summary.get("format_version", 1) > names.FORMAT_VERSION
        except (ValueError, AttributeError, TypeError):
            raise UserError(f"{folder / names.SUMMARY} is damaged; restore it, or move it away") from None
        if later:
            raise UserError(f"{folder} was written by a later version; upgrade Underlane")
        return summary
    return {}


class Results:
    def __init__(self, folder: Path) -> None:
        self.layers, self._subgrade, self._tracks = (
            Table(folder / name).index for name in (names.LAYERS, names.SUBGRADE, names.TRACKS)
        )
        self.remarks = remarks.read(folder)
        first = self._tracks.last_in(np.array([-np.inf]), np.array([np.inf])).get(0)
        if first and (first[0].get("version") or 0) > names.TRACKS_VERSION:
            raise UserError(f"{folder / names.TRACKS} was written by a later version; upgrade Underlane")

    @property
    def range_m(self) -> tuple[float, float] | None:
        """Of the scans that have a layer, or a reason for having none."""
        ends_m = np.concatenate([self.layers.range_m or (), self.remarks["from_m"], self.remarks["to_m"]])
        return (float(ends_m.min()), float(ends_m.max())) if len(ends_m) else None

    def last_in(self, low_m: np.ndarray, high_m: np.ndarray) -> dict[int, dict[str, Any]]:
        """By bin, a scan's result as the page takes it."""
        scans = {number: rows for number, rows in self.layers.last_in(low_m, high_m).items() if rows}
        if not scans:
            return {}
        chainage_m = np.array([rows[0]["chainage_m"] for rows in scans.values()])
        times, subgrade = (
            table.last_in(chainage_m - SAME_M, chainage_m + SAME_M)
            for table in (self._tracks, self._subgrade)
        )
        results = {}
        for position, (number, rows) in enumerate(scans.items()):
            time_ns = {(r["lateral_m"], r.get("layer")): r.get("time_ns") for r in times.get(position, ())}
            layers = [
                r | {"time_ns": time_ns.get((r["lateral_m"], r["layer"]))} for r in rows if r.get("layer")
            ]
            results[number] = {
                **{name: rows[0].get(name) for name in ("chainage_m", "latitude", "longitude")},
                "layers": shown(layers),
                "subgrade": shown(subgrade.get(position, ())),
            }
        return results
