"""NumPy archives (.npz) read without pickles or surprises, and files written whole or not at all."""

import codecs
import contextlib
import lzma
import math
import os
import shutil
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy

from daq.errors import UserError

MAX_WHOLE_BYTES = 1_000_000_000  # of an array that is read in one piece

# zipfile reports a locked or oddly packed member as RuntimeError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)
_BAD_HEADER = (SyntaxError, tokenize.TokenError)


class Member(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype
    stream: IO[bytes]

    def read(self, shape: tuple[int, ...]) -> np.ndarray:
        values = np.frombuffer(self.stream.read(math.prod(shape) * self.dtype.itemsize), self.dtype)
        return values.reshape(shape, order="F" if self.fortran_order else "C")


class Archive:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._zip() as archive:
            self.names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    @contextlib.contextmanager
    def _zip(self) -> Iterator[zipfile.ZipFile]:
        try:
            with zipfile.ZipFile(self.path) as archive:
                yield archive
        except (*_DAMAGE, *_BAD_HEADER, OSError) as error:
            if getattr(error, "filename", None):  # it could not be opened at all
                raise
            raise UserError(f"{self.path} is damaged or no .npz file ({error}); copy it again") from None

    @contextlib.contextmanager
    def member(self, name: str) -> Iterator[Member]:
        with self._zip() as archive, archive.open(f"{name}.npy") as stream:
            old = npy.read_magic(stream) == (1, 0)
            shape, order, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
            if dtype.hasobject:
                raise UserError(f"{self.path}: {name} is a pickle, which is never read; save plain arrays")
            if math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
                raise EOFError(f"{name} is shorter than its shape")
            yield Member(shape, order, dtype, stream)

    def read(self, name: str) -> np.ndarray:
        with self.member(name) as member:
            if math.prod(member.shape) * member.dtype.itemsize > MAX_WHOLE_BYTES:
                raise UserError(f"{self.path}: {name} is over 1 GB; split the file, or save it in C order")
            return member.read(member.shape).copy()


def refuse_existing(path: Path, overwrite: bool, source: Path) -> None:
    if path.exists() and source.exists() and path.samefile(source):
        raise UserError(f"{path} is the file being read; choose another name")
    if path.is_dir():
        raise UserError(f"{path} is a folder; name a file")
    if path.exists() and not overwrite:
        raise UserError(f"{path} already exists; choose another name, or add --overwrite")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def excel_copy(path: Path) -> Path:
    return path.with_suffix(".excel.csv")


def copy_for_excel(path: Path) -> None:
    """Excel takes a CSV for UTF-8 only after a byte order mark, which other programs would read as part of
    the first heading. So a table with letters beyond ASCII gets a marked copy, and stays as it is."""
    with path.open("rb") as table:
        if all(block.isascii() for block in iter(lambda: table.read(1 << 20), b"")):
            excel_copy(path).unlink(missing_ok=True)
            return
        table.seek(0)
        with replacing(excel_copy(path)) as copy:
            copy.write(codecs.BOM_UTF8)
            shutil.copyfileobj(table, copy)
