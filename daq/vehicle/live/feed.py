"""Every scan of a run, once and in order: from the bus while that keeps up, otherwise from the recording."""

import time
from collections import deque
from collections.abc import Iterator

import zmq

from daq.bus import sockets
from daq.bus.messages import Gathers
from daq.bus.topics import PLACED, UNPLACED, unthinned
from daq.storage.recording.mcap import Channel, Chunk
from daq.storage.recording.reader import Reader

_POLL_MS = 50


class Feed:
    """Set `published` as the source reports it, and `ended` once its recording is closed.

    The socket may bring whole scans, or each in two parts, or the thinned ones alone.
    """

    def __init__(self, reader: Reader, window_m: tuple[float, float], socket: zmq.Socket) -> None:
        self.published: float = 0
        self.ended = False
        self.taken = 0
        self.from_recording = 0
        self._reader, self._window_m, self._socket = reader, window_m, socket
        self._number = -1  # of the last scan taken
        self._ahead: Gathers | None = None  # from the bus, and not yet due
        self.unplaced: dict[int, Gathers] = {}  # by sequence: scans that are still to get their position
        self._chunk: Chunk | None = None
        self._chunks: Iterator[Chunk] = iter(())
        self._stored: deque[Gathers] = deque()
        self._exhausted = False

    @property
    def finished(self) -> bool:
        return self.ended and (self.taken >= self.published or self._exhausted)

    def skip(self, scans: int, last_number: int) -> None:
        """Start after so many scans, of which the last had this number."""
        self.taken, self._number, self._chunk = scans, last_number, self._reader.before_scan(last_number)

    def next(self, wait: bool = True) -> Gathers | None:
        """The next scan, or None if it cannot be had: at once, or with `wait` within a moment."""
        self._listen()
        if wait and self._ahead is None and self.taken >= self.published and self._socket.poll(_POLL_MS):
            self._listen()
        found = None
        if self._ahead and self._ahead.sequence == self.taken and len(self._ahead.payload):
            found, self._ahead = self._ahead, None
        elif self._ahead or self.taken < self.published:
            found = self._from_recording()
        if found:
            self.unplaced.pop(self.taken, None)
            self.taken, self._number = self.taken + 1, found.number
        return found

    def _listen(self) -> None:
        while self._ahead is None or self._ahead.sequence < self.taken:
            self._ahead = None
            if not (frames := sockets.receive(self._socket)):
                return
            topic, gathers = bytes(frames[0]), Gathers.from_parts(*frames[1:])
            gathers.sequence = unthinned(topic, gathers.sequence)
            if topic == PLACED and (first_part := self.unplaced.get(gathers.sequence)):
                gathers.payload = first_part.payload
            if topic != UNPLACED:
                self._ahead = gathers
            elif gathers.sequence >= self.taken:
                self.unplaced[gathers.sequence] = gathers

    def _unread(self) -> Iterator[Chunk]:
        """The folder is listed again only once the chunks that it had are used up."""
        for _ in range(2):
            while chunk := next(self._chunks, None):
                yield chunk
            self._chunks = self._reader.chunks(self._chunk)

    def _from_recording(self) -> Gathers | None:
        low_m, high_m = self._window_m
        while self._stored and self._stored[0].number <= self._number:
            self._stored.popleft()
        for chunk in () if self._stored else self._unread():
            self._chunk, label = chunk, chunk.label
            unseen = label.channel == Channel.SCAN and label.first + label.scans - 1 > self._number
            if (
                unseen
                and min(label.first_m, label.last_m) <= high_m
                and max(label.first_m, label.last_m) >= low_m
            ):
                self._stored.extend(
                    gathers
                    for gathers in self._reader.read(chunk) or ()
                    if isinstance(gathers, Gathers)
                    and gathers.number > self._number
                    and low_m <= gathers.chainage_m <= high_m
                )
                if self._stored:
                    break
        if not self._stored:
            self._exhausted = self.ended
            time.sleep(0.01)  # the recorder writes it within a moment
            return None
        self.from_recording += 1
        return self._stored.popleft()
