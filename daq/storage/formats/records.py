"""A file of equal records, read a block at a time. It may lie inside a zip archive."""

import contextlib
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from daq.errors import UserError

BLOCK_BYTES = 1 << 22
MAX_CHANNELS, MAX_SAMPLES = 1024, 65535
_ZIP_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError, OSError)


@contextlib.contextmanager
def opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    except _ZIP_DAMAGE as error:
        raise UserError(f"{path} is a damaged or locked archive ({error}); copy it again") from None


@dataclass(frozen=True)
class Stored:
    """A file on disk, or the member of a zip archive."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return str(self.path) if self.member is None else f"{self.path}#{self.member}"

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        else:
            with opened_zip(self.path) as archive, archive.open(self.member) as member:
                yield member

    @property
    def size(self) -> int:
        if self.member is None:
            return self.path.stat().st_size
        with opened_zip(self.path) as archive:
            return archive.getinfo(self.member).file_size

    def head(self, size: int) -> bytes:
        with self.open() as file:
            return file.read(size)

    def beside(self, suffix: str, stem: str | None = None) -> "Stored | None":
        """The sidecar with this extension, in any letter case. An exact stem is preferred."""
        if self.member is not None:
            with opened_zip(self.path) as archive:
                names = {name.lower(): name for name in archive.namelist()}
            name = names.get((self.member.rpartition(".")[0] + suffix).lower())
            return None if name is None else Stored(self.path, name)
        stem = stem or self.path.stem
        found = [path for path in self.path.parent.iterdir() if path.name.lower() == (stem + suffix).lower()]
        found = sorted(filter(Path.is_file, found), key=lambda path: (path.stem != stem, path.name))
        if found and found[0].stem != stem == self.path.stem:
            other = found[0].with_suffix(self.path.suffix)  # LINE.DZG is LINE.DZT's, and not line.DZT's
            if other.exists() and not other.samefile(self.path):
                return None
        return Stored(found[0]) if found else None


def check_shape(file: object, channels: float, samples: float) -> None:
    for name, count, least, most in (
        ("channels", channels, 1, MAX_CHANNELS),
        ("samples", samples, 3, MAX_SAMPLES),
    ):
        if not least <= count <= most or count % 1:
            raise UserError(
                f"{file}: the header claims {count:g} {name}, where {least} to {most} are possible; "
                "it is damaged, so copy it again"
            )


class Records:
    """The whole records from byte `start` up to `end`. `claimed` is how many the header says there are."""

    def __init__(
        self, file: Stored, start: int, record: np.dtype, claimed: float | None = None, end: int | None = None
    ) -> None:
        self.file, self.start, self.record = file, start, record
        size = file.size
        self.count, spare = divmod(min(size, size if end is None else end) - start, record.itemsize)
        # A cut file also holds less than its header says, but not a thousand times less.
        absurd = claimed is not None and claimed > 1000 * self.count
        if self.count < 1 or absurd:
            needed = start + record.itemsize * max(claimed or 1, 1)
            raise UserError(
                f"{file}: the header claims {needed:.0f} bytes but the file holds {size}; "
                "one of them is damaged, so copy it again"
            )
        self.warnings = []
        if spare:
            self.warnings.append(
                f"{file} is cut mid-trace: its {self.count} whole scans are read, and {spare} bytes left out"
            )
        if claimed and claimed != self.count:
            self.warnings.append(f"{file} holds {self.count} scans, though its header says {claimed:.0f}")
        self.missing = max(int(claimed or 0) - self.count, int(spare > 0))

    def blocks(self, first: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        end = self.count if end is None else end
        each = self.record.itemsize
        step = max(BLOCK_BYTES // each, 1)
        with self.file.open() as stream:
            stream.seek(self.start + first * each)
            for at in range(first, end, step):
                yield np.frombuffer(self._read(stream, min(step, end - at) * each), self.record)

    def heads(self, head: np.dtype) -> np.ndarray:
        """The fields at the start of every record, without the samples."""
        packed = np.dtype([(name, head[name]) for name in head.names or ()])
        parts = []
        with self.file.open() as stream:
            for first in range(0, self.count, 4096):
                content = bytearray()
                for index in range(first, min(first + 4096, self.count)):
                    stream.seek(self.start + index * self.record.itemsize)
                    content += self._read(stream, head.itemsize)
                parts.append(np.frombuffer(content, head).astype(packed))
        return np.concatenate(parts)

    def _read(self, stream: IO[bytes], size: int) -> bytes:
        content = stream.read(size)
        if len(content) < size:
            raise UserError(f"{self.file} ended early while it was being read; copy it again")
        return content
