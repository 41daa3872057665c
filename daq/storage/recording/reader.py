"""Reads a recording's chunks in order, even while it is being written."""

import bisect
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from daq.bus.messages import Event, Gathers, Message, Position, Setup, pack_traces
from daq.errors import UserError
from daq.storage.recording import mcap
from daq.storage.recording.mcap import Channel, Chunk, Label

_MESSAGES: dict[int, type[Message]] = {
    Channel.SETUP: Setup,
    Channel.SCAN: Gathers,
    Channel.POSITION: Position,
    Channel.EVENT: Event,
}


class Reader:
    def __init__(self, path: Path) -> None:
        """`path` is the folder of segments, or one segment."""
        self.path = path
        self._setups: dict[int, Setup] = {}
        self._demodulate: Callable[[np.ndarray], np.ndarray] | None = None

    def segments(self) -> list[Path]:
        return sorted(self.path.glob("[0-9]*.mcap")) if self.path.is_dir() else [self.path]

    def chunks(self, after: Chunk | None = None) -> Iterator[Chunk]:
        serial = after.label.serial if after else -1
        for path in self.segments():
            if after and path < after.path:
                continue
            for chunk in mcap.find_chunks(path, after if after and after.path == path else None):
                if chunk.label.version > mcap.VERSION:
                    raise UserError(f"{path} was recorded by a later version; upgrade Underlane")
                if chunk.label.serial > serial:  # a stray copy of a segment adds nothing
                    serial = chunk.label.serial
                    yield chunk

    def before_scan(self, number: int) -> Chunk | None:
        """A chunk for `chunks` to start after, so as to reach this scan without walking the whole drive."""
        return self._last_segment(Channel.SCAN, lambda label: label.first + label.scans <= number)

    def _last_segment(self, channel: Channel, early: Callable[[Label], bool]) -> Chunk | None:
        """A segment's first chunk of this channel: the last such that is `early`, by bisection."""

        def first(path: Path) -> Chunk | None:
            return next((chunk for chunk in mcap.find_chunks(path) if chunk.label.channel == channel), None)

        def late(path: Path) -> bool:
            return not ((chunk := first(path)) and early(chunk.label))

        segments = self.segments()
        at = bisect.bisect_left(segments, True, key=late)
        return first(segments[at - 1]) if at else None

    def setup(self, revision: int) -> Setup:
        """That revision or, if every copy of it is damaged, the nearest that is left."""
        if revision not in self._setups:
            intact: dict[int, Setup] = {}
            near = self._last_segment(Channel.SETUP, lambda label: label.setup < revision)
            for chunk in itertools.chain(self.chunks(near) if near else (), self.chunks()):
                if chunk.label.channel == Channel.SETUP and chunk.label.setup not in intact:
                    intact |= {s.revision: s for s in self.read(chunk) or () if isinstance(s, Setup)}
                    if revision in intact:
                        break
            if not intact:
                raise UserError(f"{self.path} has no intact description of its drive; restore it from a copy")
            self._setups[revision] = intact[min(intact, key=lambda other: abs(other - revision))]
        return self._setups[revision]

    def read(self, chunk: Chunk, packed: bool = False) -> list[Message] | None:
        """A chunk's messages, or None if it is damaged. Scans are unpacked, unless wanted as stored."""
        stored = mcap.read_chunk(chunk)
        if stored is None:
            return None
        messages = [_MESSAGES[kind].from_parts(*parts) for kind, *parts in stored if kind in _MESSAGES]
        for message in messages:
            if not isinstance(message, Gathers):
                message.payload = bytes(message.payload)
            elif not packed:
                self.unpack(message)
        return messages

    def unpack(self, scan: Gathers) -> None:
        """Give a stored scan of any content the payload that it had live."""
        if (setup := self.setup(scan.setup)).content == "raw":
            samples = np.frombuffer(scan.payload, "<i2").reshape(-1, scan.channels)
            scan.payload = pack_traces(self.demodulator(setup)(samples))
        elif setup.content == "compact":
            from daq.storage.recording import compact  # the compiler is slow to load

            scan.payload = pack_traces(compact.unpack(scan.payload, scan.channels, scan.samples))

    def demodulator(self, setup: Setup) -> Callable[[np.ndarray], np.ndarray]:
        if self._demodulate is None:
            from processing.traces.demodulation import Demodulator

            self._demodulate = Demodulator(setup.code_order, setup.samples_per_chip, setup.samples)
        return self._demodulate
