"""Samples that wait for their distance. In a long tunnel they would not fit in memory."""

import tempfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

MEMORY_BYTES = 64 * 2**20


class _Stored(NamedTuple):
    at: int
    shape: tuple[int, ...]
    dtype: np.dtype


Ticket = np.ndarray | _Stored


class WaitingSamples:
    """What is beyond MEMORY_BYTES goes to a nameless file in `folder`. Take each ticket once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._in_memory_bytes = self._stored = self._end = 0

    def put(self, samples: np.ndarray) -> Ticket:
        """Raises OSError if the disk is full."""
        if self._in_memory_bytes + samples.nbytes <= MEMORY_BYTES:
            self._in_memory_bytes += samples.nbytes
            return samples.copy()  # a plug-in may reuse its buffer
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._file.seek(self._end)
        self._file.write(samples.tobytes())
        self._file.flush()
        self._stored, self._end = self._stored + 1, self._end + samples.nbytes
        return _Stored(self._end - samples.nbytes, samples.shape, samples.dtype)

    def take(self, ticket: Ticket) -> np.ndarray:
        if isinstance(ticket, np.ndarray):
            self._in_memory_bytes -= ticket.nbytes
            return ticket
        assert self._file
        samples = np.empty(ticket.shape, ticket.dtype)
        self._file.seek(ticket.at)
        samples.ravel()[:] = np.frombuffer(self._file.read(samples.nbytes), ticket.dtype)
        self._stored -= 1
        if not self._stored:
            self.close()
        return samples

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file, self._end = None, 0
