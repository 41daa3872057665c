"""Writes a drive's recording, off the thread that reads the array."""

import contextlib
import os
import queue
import threading
import time
from pathlib import Path
from typing import Any

from daq.bus.messages import Event, Gathers, Health, Message, Position, Setup
from daq.storage.recording import mcap, viewers
from daq.storage.recording.mcap import Channel, Entry, Label
from daq.storage.recording.segment import Segment
from daq.storage.recording.sizes import waiting_bytes

CHUNK_BYTES = 2**20
CHUNK_S = 0.2  # the longest that a message stays in memory
SYNC_S = 1.0
SETUP_EVERY_S = 30.0  # no scan can be read without the setup, so it is repeated
QUEUE_BYTES = 200 * 2**20


class Recorder:
    """If the disk falls far behind, `add` waits; the array then drops scans, and those are counted as lost.

    After a failure to write, `error` is set and later messages are dropped.
    """

    def __init__(self, folder: Path, setup: Setup, segment_mb: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self.written_bytes = 0
        self.error: OSError | None = None
        self._segment_bytes = segment_mb * 1e6
        self._queue: queue.Queue[Any] = queue.Queue(max(QUEUE_BYTES // waiting_bytes(setup), 16))
        self._setup = setup
        self._scans: list[tuple[Gathers, Entry]] = []
        self._events: list[Entry] = []
        self._serial = self._segments = 0
        self._to_close: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._open_segment()
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._write_all, self._sync_all)
        ]
        for thread in self._threads:
            thread.start()

    @property
    def queued(self) -> int:
        return self._queue.qsize()

    def add(self, message: Message, payload: Any = None) -> None:
        """Record a message, with `payload` in place of its own if given. Neither may change afterwards."""
        self._queue.put((message, message.payload if payload is None else payload))

    def flush(self) -> None:
        """Return once everything added can be read back."""
        done = threading.Event()
        self._queue.put(done)
        done.wait()

    def close(self) -> None:
        self._queue.put(None)
        self._threads[0].join()
        self._closed.set()
        self._threads[1].join()

    def _write_all(self) -> None:
        due_s = time.monotonic() + CHUNK_S
        while True:
            try:
                item = self._queue.get(timeout=max(due_s - time.monotonic(), 0.001))
            except queue.Empty:
                item = ()
            try:
                if item is None:
                    self._finish()
                elif self.error is None:
                    if item and isinstance(item, tuple):
                        self._take(*item)
                    if isinstance(item, threading.Event) or time.monotonic() >= due_s:
                        self._write_held()
            except OSError as error:
                self.error = self.error or error
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + CHUNK_S
            if item is None:
                return
            if isinstance(item, threading.Event):
                item.set()

    def _take(self, message: Message, payload: Any) -> None:
        if isinstance(message, Gathers):
            if self._scans and message.number != self._scans[-1][0].number + 1:
                self._write_scans()
            entry = Entry(Channel.SCAN, round(message.acquired_s * 1e9), message.header(), payload)
            self._scans.append((message, entry))
            if len(self._scans) * len(payload) >= CHUNK_BYTES:
                self._write_scans()
        elif isinstance(message, Setup):
            self._write_held()
            self._setup = message
            self._write_setup(copies=2)
        elif isinstance(message, Position | Event | Health):
            now_ns = time.time_ns()
            if not isinstance(message, Health):
                channel = Channel.EVENT if isinstance(message, Event) else Channel.POSITION
                self._events.append(Entry(channel, now_ns, message.header()))
            self._events += viewers.entries(message, now_ns)

    def _write_held(self) -> None:
        self._write_scans()
        if self._events:
            self._write_chunk(Channel.EVENT, self._events)
            self._events = []

    def _write_scans(self) -> None:
        if not self._scans:
            return
        if self._segment.file.tell() >= self._segment_bytes:
            self._segment.finish()
            full = self._segment.file
            self._open_segment()
            self._to_close.put(full)
        elif time.monotonic() - self._setup_written_s > SETUP_EVERY_S:
            self._write_setup()
        first, last = self._scans[0][0], self._scans[-1][0]
        entries = [entry for _, entry in self._scans]
        self._write_chunk(
            Channel.SCAN, entries, first.number, len(entries), first.chainage_m, last.chainage_m
        )
        self._scans = []

    def _write_setup(self, copies: int = 1) -> None:
        entry = Entry(Channel.SETUP, time.time_ns(), self._setup.header(), self._setup.payload)
        for _ in range(copies):
            self._write_chunk(Channel.SETUP, [entry])
        self._setup_written_s = time.monotonic()

    def _write_chunk(self, channel: Channel, entries: list[Entry], *scans: Any) -> None:
        label = Label(mcap.VERSION, channel, self._serial, self._setup.revision, *scans)
        self.written_bytes += self._segment.write(label, entries)
        self._serial += 1

    def _open_segment(self) -> None:
        self._segment = Segment(self.folder / f"{self._segments:05d}.mcap")
        self._segments += 1
        self._write_setup(copies=2)

    def _finish(self) -> None:
        if self.error is None:
            self._write_held()
            self._write_setup()
            self._segment.finish()

    def _sync_all(self) -> None:
        """Waiting for the disk has its own thread, which alone closes files, so that writing never waits."""
        named = 0
        while True:
            closed = self._closed.wait(SYNC_S)
            try:
                while not self._to_close.empty():
                    with self._to_close.get() as full:
                        full.flush()
                        os.fsync(full.fileno())
                os.fsync(self._segment.file.fileno())
                if named < self._segments and os.name == "posix":
                    named = self._segments
                    _sync_names(self.folder)
            except OSError as error:
                self.error = self.error or error
            if closed:
                with contextlib.suppress(OSError):  # what it could not flush has been reported
                    self._segment.file.close()
                return


def _sync_names(folder: Path) -> None:
    """A new file outlives a power cut only once its folder is synced too."""
    for each in (folder, folder.parent):
        descriptor = os.open(each, os.O_RDONLY)
        try:
            with contextlib.suppress(OSError):  # some network file systems cannot
                os.fsync(descriptor)
        finally:
            os.close(descriptor)
