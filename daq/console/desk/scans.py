"""The scans of any survey, found by chainage."""

import struct
import tempfile
import zipfile
from array import array
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daq.bus.messages import Gathers
from daq.console.desk.index import Index
from daq.errors import UserError
from daq.storage.archive import Archive
from daq.storage.gather_file import GatherFile
from daq.storage.recording.drive import Drive
from daq.storage.recording.mcap import Channel
from daq.storage.survey import Survey

_BLOCK_SCANS = 256
_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of a member's name and extra field


class Found(NamedTuple):
    chainage_m: float
    latitude: float | None
    longitude: float | None
    traces: np.ndarray  # [channel, sample] of the channels asked for


Block = tuple[Sequence[float], Callable[[int], Found]]


class Scans:
    """A drive is read by its chunks, and a plain gather file in place. Any other file can only be read
    from its start, so it is copied once to a temporary file."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        if isinstance(survey, Drive):
            self._reader = survey.reader
            self._chunks = [chunk for chunk in survey.reader.chunks() if chunk.label.channel == Channel.SCAN]
            self._spans_m = np.array([(chunk.label.first_m, chunk.label.last_m) for chunk in self._chunks])
            self.rising, self.spacing_m = survey.setup.spacing_m > 0, abs(survey.setup.spacing_m)
        else:
            self._traces, self._stamps = _in_place(survey) or _copied(survey)
            chainage_m, starts = self._stamps[:, 0], np.arange(0, len(self._stamps), _BLOCK_SCANS)
            self._spans_m = np.column_stack(
                [end.reduceat(chainage_m, starts) for end in (np.minimum, np.maximum)]
            )
            step_m = float(np.median(np.diff(chainage_m))) if len(chainage_m) > 1 else 0.0
            self.rising, self.spacing_m = step_m >= 0, abs(step_m)

    def last_in(self, low_m: np.ndarray, high_m: np.ndarray, channels: slice) -> dict[int, Found]:
        read = self._chunk if isinstance(self._survey, Drive) else self._block
        return Index(self._spans_m, lambda block: read(block, channels)).last_in(low_m, high_m)

    def _chunk(self, block: int, channels: slice) -> Block:
        scans = [m for m in self._reader.read(self._chunks[block]) or () if isinstance(m, Gathers)]

        def found(position: int) -> Found:
            scan = scans[position]
            traces = np.array([scan.trace(channel) for channel in range(scan.channels)[channels]])
            return Found(scan.chainage_m, scan.latitude, scan.longitude, traces)

        return [scan.chainage_m for scan in scans], found

    def _block(self, block: int, channels: slice) -> Block:
        first = block * _BLOCK_SCANS
        stamps = self._stamps[first : first + _BLOCK_SCANS]

        def found(position: int) -> Found:
            chainage_m, latitude, longitude = stamps[position].tolist()
            fixed = np.isfinite(latitude + longitude)
            traces = np.array(self._traces[first + position, channels], float)
            return Found(chainage_m, latitude if fixed else None, longitude if fixed else None, traces)

        return stamps[:, 0].tolist(), found


def _offset_of_traces(path: Path) -> int | None:
    """Where a gather file's traces.npy lies, unless it is compressed."""
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        member = archive.getinfo("traces.npy")
        if member.compress_type != zipfile.ZIP_STORED:
            return None
        file.seek(member.header_offset)
        return member.header_offset + _ZIP_HEADER.size + sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))


def _in_place(survey: Survey) -> tuple[np.ndarray, np.ndarray] | None:
    if not isinstance(survey, GatherFile) or (offset := _offset_of_traces(survey.path)) is None:
        return None
    archive = Archive(survey.path)
    with archive.member("traces") as member:
        offset += member.stream.tell()
        traces = np.memmap(
            survey.path, member.dtype, "r", offset, member.shape, "F" if member.fortran_order else "C"
        )
    degrees = [survey.stamps.get(name, np.full(len(traces), np.nan)) for name in ("latitude", "longitude")]
    return traces, np.column_stack([survey.chainage_m, *degrees])


def _copied(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    stamps = array("d")
    with tempfile.TemporaryFile() as copy:
        for scan in survey.scans():
            copy.write(np.ascontiguousarray(scan.traces, np.float32).data)
            stamps.extend((scan.stamp.chainage_m, scan.stamp.latitude, scan.stamp.longitude))
        if not stamps:
            raise UserError(f"{survey.path} has no scan to show; `underlane info` shows what it holds")
        copy.flush()
        shape = (len(stamps) // 3, survey.geometry.channels, survey.samples)
        return np.memmap(copy, np.float32, "r", shape=shape), np.array(stamps).reshape(-1, 3)
