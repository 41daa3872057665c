"""What the readers of other makers' files share."""

import abc
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from daq.errors import UserError
from daq.storage.formats import distances, positions
from daq.storage.formats.fixes import Fixes
from daq.storage.formats.headers import within
from daq.storage.formats.records import Records, Stored
from daq.storage.formats.sidecars import Reader, read_fixes
from daq.storage.survey import StoredScans
from processing.survey.geometry import Geometry
from processing.survey.scan import Scan, Stamp

MAX_CHAINAGE_M = 1e8


class FixSource(NamedTuple):
    read: Callable[[], Fixes]
    starts: Sequence[int] = ()  # the first scans of a merged line's recordings
    travels: bool = True  # a gather does not: its chainage is then its offset


class Line(StoredScans):
    """A radar file from another instrument. A reader describes it with the `_set` methods."""

    suffixes: tuple[str, ...]  # by which a file too damaged to recognise still gets this reader's error
    sidecars: tuple[str, ...] = ()  # naming one of these opens the data beside it
    has_parts = False  # whether FILE#PART means anything
    height_known = False

    def __init__(self, path: Path, part: str | None = None, alone: bool = True) -> None:
        """A channel that is not opened `alone` leaves its fixes for its swath to read."""
        super().__init__(path)
        self._alone = alone
        self.fix_source: FixSource | None = None
        self.details: dict[str, Any] = {}  # what else `info` shows
        self._missing = 0
        self._degrees: np.ndarray | None = None  # [scan, 2] latitude and longitude
        self._time_s: np.ndarray | None = None
        self._open(part)
        if not 1e-4 <= self.dt_ns <= 100:
            raise UserError(
                f"{path}: the header gives a sample interval of {self.dt_ns:g} ns, where radars have "
                "0.0001 to 100; it is damaged, so copy it again"
            )

    @abc.abstractmethod
    def _open(self, part: str | None) -> None:
        """Read the headers."""

    def stored(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        """Blocks [scan, channel, sample] of the numbers as the file has them."""
        for block in self._records.blocks(first, end):
            yield block["samples"].reshape(len(block), -1, self.samples)

    def _centred(self, stored: np.ndarray) -> np.ndarray:
        """Stored numbers as signed amplitudes."""
        with np.errstate(over="ignore", invalid="ignore"):
            traces: np.ndarray = stored.astype(np.float64 if self.sample_type is np.int32 else np.float32)
        if stored.dtype.kind == "u":
            traces -= 2 ** (8 * stored.itemsize - 1)
        return traces

    def _clipped(self, stored: np.ndarray) -> np.ndarray:
        """[scan, channel]: whether a sample lies at the end of its type's range."""
        if stored.dtype.kind == "f":
            return np.zeros(stored.shape[:2], bool)
        limits = np.iinfo(stored.dtype)
        return (stored.min(axis=2) == limits.min) | (stored.max(axis=2) == limits.max)

    def _set_like(self, line: "Line") -> None:
        """The samples, scans, distances and antenna of one of its channels."""
        self.dt_ns, self.samples, self.sample_type = line.dt_ns, line.samples, line.sample_type
        self.scan_count, self._missing = line.scan_count, line._missing
        self.antenna_ghz, self.typed_permittivity = line.antenna_ghz, line.typed_permittivity
        self.details = dict(line.details)
        self._set_chainage(line.chainage_m if line.distance_known else None)

    def warn(self, warning: str) -> None:
        self._warnings.append(warning)

    def _set_records(self, records: Records, samples: np.dtype | None = None) -> None:
        """Each record is a scan. `samples` is their type, unless the record has a field of that name."""
        self._records, self.scan_count, self._missing = records, records.count, records.missing
        self._warnings += records.warnings
        stored = (records.record["samples"] if samples is None else samples).base
        if stored.kind == "i" and stored.itemsize == 4:
            self.sample_type = np.int32

    def _set_separation(self, separation_m: float | None, channels: int = 1, across_m: float = 0.0) -> None:
        """The antennas are taken to lie one behind the other, about the scan's chainage."""
        known_m = within(separation_m, 1e-3, 1e3)
        self.separation_known = known_m is not None
        half_m = (known_m or 0.0) / 2
        tx_m, rx_m = (np.tile([across_m, along_m], (channels, 1)) for along_m in (half_m, 0.0 - half_m))
        self.geometry = Geometry(tx_m, rx_m, 0.0)

    def _set_chainage(self, chainage_m: np.ndarray | None) -> None:
        """Without distances, the chainage counts traces from 0."""
        self.distance_known = chainage_m is not None and bool((np.abs(chainage_m) < MAX_CHAINAGE_M).all())
        if chainage_m is None or not self.distance_known:
            chainage_m = np.arange(self.scan_count, dtype=float)
        self.chainage_m = chainage_m
        self.chainage_range_m = float(chainage_m.min()), float(chainage_m.max())

    def _set_spacing(self, spacing_m: float | None, start_m: float | None = None) -> None:
        spacing_m = within(spacing_m, 1e-5, 1e3)
        steps = np.arange(self.scan_count)
        self._set_chainage(None if spacing_m is None else (start_m or 0.0) + spacing_m * steps)

    def _set_positions(
        self, sidecar: Stored | None, read: Reader, starts: Sequence[int] = (), travels: bool = True
    ) -> None:
        if sidecar is not None:
            self._set_fixes(FixSource(lambda: read_fixes(sidecar, read), starts, travels))

    def _set_fixes(self, source: FixSource) -> None:
        """Call once the file's own chainage is set."""
        self.fix_source = source
        if self._alone:
            track = self._follow(source.read(), source.starts)
            if source.travels:
                own_m = self.chainage_m if self.distance_known else None
                self._take(distances.checked(own_m, track))

    def _set_coordinates(self, fixes: Fixes) -> positions.Track:
        """For a file whose traces carry coordinates, and no distances beside them."""
        if fixes.on_grid and not fixes.point[:, 1].any():  # X alone is a chainage
            fixes.point[:, 0], warnings = distances.mended(fixes.point[:, 0], self.path)
            self._distance_warnings += warnings
        track = self._follow(fixes)
        self._take(distances.of_coordinates(track))
        return track

    def _follow(self, fixes: Fixes, starts: Sequence[int] = ()) -> positions.Track:
        track = positions.follow(fixes, self.scan_count, self._missing, starts)
        self._warnings += track.warnings
        if not fixes.on_grid and track.placed.any():
            self._degrees = track.point
        return track

    def _take(self, chainage: distances.Chainage) -> None:
        self._set_chainage(chainage[0])
        self._distance_warnings += chainage[1]

    def scans(self) -> Iterator[Scan]:
        wanted = (self.chainage_m >= self.window_m[0]) & (self.chainage_m <= self.window_m[1])
        if not wanted.any():
            return
        known = {"chainage_m": self.chainage_m}
        if self._time_s is not None:
            known["time_s"] = self._time_s
        if self._degrees is not None:
            known["latitude"], known["longitude"] = self._degrees.T
            known["heading_deg"] = positions.headings_deg(self._degrees)
        number, last = np.flatnonzero(wanted)[[0, -1]].tolist()
        for block in self.stored(number, last + 1):
            for traces, clipped in zip(self._centred(block), self._clipped(block), strict=True):
                if wanted[number]:
                    stamp = Stamp(number, **{name: float(values[number]) for name, values in known.items()})
                    yield Scan(stamp, self._examined(number, traces), clipped if clipped.any() else None)
                number += 1

    def losses(self) -> dict[str, Any]:
        losses = super().losses()
        if self._missing:
            last_m = round(float(self.chainage_m[-1]), 4)
            spacing_m = (last_m - float(self.chainage_m[0])) / max(self.scan_count - 1, 1)
            end_m = round(last_m + self._missing * spacing_m, 4)
            gap = {"from_m": last_m, "to_m": end_m, "scans": self._missing, "cause": "the file is cut short"}
            losses.update(
                scans_expected=self.scan_count + self._missing, scans_lost=self._missing, gaps=[gap]
            )
        return losses

    def describe(self) -> dict[str, Any]:
        placed = 0 if self._degrees is None else int(np.isfinite(self._degrees[:, 0]).sum())
        return {**super().describe(), "scans_placed": placed, "scans_lost": self._missing, **self.details}
