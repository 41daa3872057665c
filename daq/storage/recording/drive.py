"""A recorded drive as a survey: its scans, its marks, and an account of what is missing."""

import datetime
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.bus.messages import Event, Gathers, Message
from daq.configuration.loader import validate
from daq.storage.recording import mcap
from daq.storage.recording.mcap import Channel, Label
from daq.storage.recording.reader import Reader
from daq.storage.recording.setup import unpack_arrays
from daq.storage.results.folder import RECORDING
from daq.storage.survey import Survey
from processing.settings import ChainSettings
from processing.survey.scan import Scan

DAMAGED = "the recording is damaged"


def reader_of(drive: Path) -> Reader:
    return Reader(drive / RECORDING if (drive / RECORDING).is_dir() else drive)


class _Tally:
    """Scans are numbered as they are triggered, so every jump in number is a gap, whatever caused it."""

    def __init__(self, before_m: float) -> None:
        self.recorded = 0
        self.gaps: list[
            tuple[int, int, float, float]
        ] = []  # first number, count, and the chainages either side
        self.next_number = 0
        self.last_m = before_m
        self.complete = False

    def add(self, label: Label) -> None:
        if label.first > self.next_number:
            self.gaps.append((self.next_number, label.first - self.next_number, self.last_m, label.first_m))
        self.next_number, self.last_m = label.first + label.scans, label.last_m


class Drive(Survey):
    """Opening reads the chunks' labels. Damage inside a chunk comes to light when its scans are read."""

    format = "drive"

    @staticmethod
    def recognises(path: Path) -> bool:
        if path.is_dir():
            return any(path.glob(f"{RECORDING}/*.mcap")) or any(path.glob("*.mcap"))
        if not path.exists():  # as in FILE#PART
            return False
        with path.open("rb") as file:
            return file.read(len(mcap.MAGIC)) == mcap.MAGIC or path.suffix == ".mcap"

    def __init__(self, path: Path) -> None:
        self.path = path
        self.reader = reader_of(path)
        self.marks: list[Event] = []
        self.end: Event | None = None
        self._causes: dict[int, str] = {}
        self._damaged: set[int] = set()  # serials of the chunks that fail their CRC
        self._unlabelled = self._expected = 0
        start = self.reader.setup(0)
        self._tally = _Tally(start.start_chainage_m)
        self.setup = self.reader.setup(self._index())
        self.scan_count = self._tally.recorded
        self.geometry, self.dt_ns, self.samples = start.geometry(), start.dt_ns, start.samples
        self.air, self.calibration = unpack_arrays(self.setup)
        self.settings = validate(ChainSettings, self.setup.settings, str(path))

    def _index(self) -> int:
        """Walk the labels and the events. Returns the setup revision of the first scan."""
        first_setup = last_setup = None
        serial, ends_m = -1, []
        for chunk in self.reader.chunks():
            label = chunk.label
            self._unlabelled += label.serial - serial - 1
            serial, last_setup = label.serial, label.setup
            if label.channel == Channel.SCAN:
                first_setup = label.setup if first_setup is None else first_setup
                self._tally.add(label)
                self._tally.recorded += label.scans
                self.expect(label.first + label.scans)
                ends_m += [label.first_m, label.last_m]
                ends_m = [min(ends_m), max(ends_m)]
            elif label.channel == Channel.EVENT:
                stored = mcap.read_chunk(chunk)
                if stored is None:
                    self._damaged.add(serial)
                for channel, header, _ in stored or ():
                    if channel == Channel.EVENT:
                        self._note(Event.from_parts(header, b""))
        self._tally.complete = True
        self.chainage_range_m = (ends_m[0], ends_m[1]) if ends_m else (self._tally.last_m,) * 2
        return (last_setup or 0) if first_setup is None else first_setup

    def _note(self, event: Event) -> None:
        if event.kind == "mark":
            self.marks.append(event)
        elif event.kind == "gap":
            self._causes[event.number] = event.text
        elif event.kind == "end":
            self.end = event
            self.expect(event.number)

    def expect(self, scans: int) -> None:
        """At least this many were triggered, so any not in the recording are lost."""
        self._expected = max(self._expected, scans)

    def covers(self, one_m: float, other_m: float) -> bool:
        """Whether any of this stretch is within the chainages wanted."""
        return min(one_m, other_m) <= self.window_m[1] and max(one_m, other_m) >= self.window_m[0]

    def numbers(self) -> range:
        first = stop = 0
        for label in (chunk.label for chunk in self.reader.chunks()):
            if label.channel == Channel.SCAN and self.covers(label.first_m, label.last_m):
                first, stop = first if stop else label.first, label.first + label.scans
        return range(first, stop)

    def messages(self, packed: bool = False) -> Iterator[Message]:
        """The scans wanted, with the positions and events among them, in the order they were recorded."""
        tally = self._tally = _Tally(self.setup.start_chainage_m)
        for chunk in self.reader.chunks():
            label = chunk.label
            of_scans = label.channel == Channel.SCAN
            stretch_m = (label.first_m, label.last_m) if of_scans else (tally.last_m, tally.last_m)
            wanted = label.channel != Channel.SETUP and self.covers(*stretch_m)
            if wanted and self.needed:
                wanted = of_scans and self.needed(label.first, label.first + label.scans - 1)
            messages = self.reader.read(chunk, packed) if wanted else []
            if messages is None:
                self._damaged.add(label.serial)
                continue
            if of_scans:
                tally.add(label)
            for message in messages:
                if not isinstance(message, Gathers):
                    yield message
                elif self.covers(message.chainage_m, message.chainage_m):
                    tally.recorded += 1
                    yield message
        tally.complete = True

    def _gathers(self) -> Iterator[Gathers]:
        return (message for message in self.messages() if isinstance(message, Gathers))

    def scans(self) -> Iterator[Scan]:
        return (gathers.scan() for gathers in self._gathers())

    def stretches(self) -> Iterator[tuple[np.ndarray | None, Iterator[Scan]]]:
        for revision, stretch in itertools.groupby(self._gathers(), lambda gathers: gathers.setup):
            yield unpack_arrays(self.reader.setup(revision))[0], (gathers.scan() for gathers in stretch)

    def losses(self) -> dict[str, Any]:
        tally, spacing_m = self._tally, self.setup.spacing_m
        found = list(tally.gaps)
        if tally.complete and (count := self._expected - tally.next_number) > 0:
            found.append((tally.next_number, count, tally.last_m, tally.last_m + count * spacing_m))
        gaps: list[dict[str, Any]] = [
            {
                "from_m": round(from_m, 4),
                "to_m": round(to_m, 4),
                "scans": count,
                "cause": self._causes.get(first, DAMAGED),
            }
            for first, count, from_m, to_m in found
            if self.covers(from_m + spacing_m / 2, to_m - spacing_m / 2)
        ]
        lost = sum(gap["scans"] for gap in gaps)
        counts = {
            "scans_expected": tally.recorded + lost,
            "scans_recorded": tally.recorded,
            "scans_lost": lost,
        }
        return counts | {"gaps": gaps}

    def warnings(self) -> list[str]:
        found = []
        if count := len(self._damaged) + self._unlabelled:
            found.append(f"{self.path} is damaged: {count} of its chunks cannot be read")
        gaps = [gap for gap in self.losses()["gaps"] if gap["cause"] == DAMAGED]
        found += [
            f"{g['scans']} scans are missing from {g['from_m']:.2f} to {g['to_m']:.2f} m" for g in gaps[:20]
        ]
        if self.end is None:
            last_m = self.chainage_range_m[self.setup.spacing_m > 0]
            found.append(f"{self.path} was cut short or is still being written; it ends at {last_m:.2f} m")
        return found

    def describe(self) -> dict[str, Any]:
        setup = self.setup
        started = datetime.datetime.fromtimestamp(setup.started_s, datetime.UTC)
        return {
            **super().describe(),
            "scans": self._tally.recorded,
            "road": setup.road,
            "start_chainage_m": setup.start_chainage_m,
            "direction": "increasing" if setup.spacing_m > 0 else "decreasing",
            "started": started.isoformat(timespec="seconds"),
            "ended": self.end.text if self.end else "cut short",
            "instrument": setup.instrument,
            "content": setup.content,
            "calibrated": self.calibration is not None,
            "size_gb": round(sum(path.stat().st_size for path in self.reader.segments()) / 1e9, 4),
            **self.losses(),
            "marks": [{"chainage_m": mark.chainage_m, "note": mark.text} for mark in self.marks],
        }
