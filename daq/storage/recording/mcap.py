"""The chunks of an MCAP segment (mcap.dev/spec), written and found again.

Any MCAP reader opens a segment. The mcap package is not used here because its reader stops at the first
damaged chunk, and its writer copies each scan several times. Every chunk begins with a label, a message
that describes the chunk and has a CRC of its own: a drive is indexed by reading only the labels, and after
damage the next intact chunk is found by searching for one.
"""

import enum
import os
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

from zlib_ng.zlib_ng import crc32

MAGIC = b"\x89MCAP0\r\n"
VERSION = 2

RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK = struct.Struct("<BQQQQIIQ")  # record, first and last time, size, CRC, no compression, size
_MESSAGE = struct.Struct("<BQHIQQ")  # record, channel, sequence, log and publish time
_U32 = struct.Struct("<I")
_SIGN = b"\x89ULCHUNK"
_LABEL = struct.Struct("<8sQBBQIQIdd")  # sign, bytes of records, then the fields of Label
_SIGN_AT = _CHUNK.size + _MESSAGE.size
_HEAD_BYTES = _SIGN_AT + _LABEL.size + _U32.size
_SEARCH_BYTES = 1 << 18


class Op(enum.IntEnum):
    HEADER = 0x01
    FOOTER = 0x02
    SCHEMA = 0x03
    CHANNEL = 0x04
    MESSAGE = 0x05
    CHUNK = 0x06
    MESSAGE_INDEX = 0x07
    CHUNK_INDEX = 0x08
    STATISTICS = 0x0B
    SUMMARY_OFFSET = 0x0E
    DATA_END = 0x0F


class Channel(enum.IntEnum):
    LABEL = 1
    SETUP = 2
    SCAN = 3
    POSITION = 4
    EVENT = 5
    # Plain JSON, for other tools.
    FIX = 6
    LOG = 7
    HEALTH = 8


_PLAIN = (Channel.FIX, Channel.LOG, Channel.HEALTH)


class Schema(NamedTuple):
    name: str
    text: bytes


class Label(NamedTuple):
    version: int
    channel: int  # SETUP, SCAN, or EVENT for a chunk of all the rest
    serial: int  # counts the drive's chunks, so that a missing one is noticed
    setup: int  # revision
    first: int = 0  # number of the first scan; those in one chunk are consecutive
    scans: int = 0
    first_m: float = 0.0
    last_m: float = 0.0


class Entry(NamedTuple):
    """A message to write: the length of its JSON header unless that is all, the header, and the payload."""

    channel: Channel
    time_ns: int
    header: bytes
    payload: Any = b""


class Chunk(NamedTuple):
    path: Path
    offset: int
    end: int
    label: Label


def _message_head(channel: Channel, time_ns: int, size: int) -> bytes:
    return _MESSAGE.pack(Op.MESSAGE, _MESSAGE.size - RECORD.size + size, channel, 0, time_ns, time_ns)


def chunk_parts(label: Label, entries: Sequence[Entry]) -> list[Any]:
    """The buffers of one chunk: its head, its label, then each entry's head and uncopied payload."""
    parts = []
    for channel, time_ns, header, payload in entries:
        head = header if channel in _PLAIN else _U32.pack(len(header)) + header
        parts += [_message_head(channel, time_ns, len(head) + len(payload)) + head, payload]
    size = _HEAD_BYTES - _CHUNK.size + sum(map(len, parts))
    times_ns = [entry.time_ns for entry in entries]
    fields = _LABEL.pack(_SIGN, size, *label)
    fields += _U32.pack(crc32(fields))
    parts.insert(0, _message_head(Channel.LABEL, min(times_ns), len(fields)) + fields)
    crc = 0
    for part in parts:
        crc = crc32(part, crc)
    length = _CHUNK.size - RECORD.size + size
    return [_CHUNK.pack(Op.CHUNK, length, min(times_ns), max(times_ns), size, crc, 0, size), *parts]


def _chunk_at(file: IO[bytes], path: Path, offset: int) -> Chunk | None:
    file.seek(offset)
    head = file.read(_HEAD_BYTES)
    fields = head[_SIGN_AT : -_U32.size]
    if len(head) < _HEAD_BYTES or not fields.startswith(_SIGN) or _U32.pack(crc32(fields)) != head[-4:]:
        return None
    _, size, *label = _LABEL.unpack(fields)
    return Chunk(path, offset, offset + _CHUNK.size + size, Label(*label))


def _past_indexes(file: IO[bytes], offset: int, size: int) -> int:
    """Where the next chunk should be, after one that ends at `offset`."""
    while offset + RECORD.size <= size:
        file.seek(offset)
        op, length = RECORD.unpack(file.read(RECORD.size).ljust(RECORD.size))
        if op != Op.MESSAGE_INDEX:
            break
        offset += RECORD.size + length
    return min(offset, size)


def _search(file: IO[bytes], path: Path, start: int, size: int) -> Chunk | None:
    """The first chunk from `start` on that has an intact label and is all there."""
    for block_at in range(start + _SIGN_AT, size, _SEARCH_BYTES):
        file.seek(block_at)
        block, found = file.read(_SEARCH_BYTES + len(_SIGN) - 1), -1
        while (found := block.find(_SIGN, found + 1)) >= 0:
            chunk = _chunk_at(file, path, block_at + found - _SIGN_AT)
            if chunk and chunk.end <= size:
                return chunk
    return None


def find_chunks(path: Path, after: Chunk | None = None) -> Iterator[Chunk]:
    """The labelled chunks of a segment, which may be damaged or still growing."""
    with path.open("rb", buffering=0) as file:
        size = os.fstat(file.fileno()).st_size
        while True:
            chunk = after and _chunk_at(file, path, _past_indexes(file, after.end, size))
            if not chunk or chunk.end > size:
                # From inside the last chunk, since bytes lost from it bring the next one nearer.
                chunk = _search(file, path, after.offset + 1 if after else 0, size)
            if not chunk:
                return
            yield (after := chunk)


def read_chunk(chunk: Chunk) -> list[tuple[int, memoryview, memoryview]] | None:
    """The channel, header and payload of each message of our own, or None if the chunk is damaged."""
    with chunk.path.open("rb", buffering=0) as file:
        file.seek(chunk.offset)
        try:
            data = memoryview(file.read(chunk.end - chunk.offset))
        except OSError:  # a bad sector
            return None
    if len(data) < chunk.end - chunk.offset or crc32(data[_CHUNK.size :]) != _CHUNK.unpack_from(data)[5]:
        return None
    messages, at = [], _HEAD_BYTES
    while at < len(data):
        _, length, channel, *_ = _MESSAGE.unpack_from(data, at)
        header_at, at = at + _MESSAGE.size + _U32.size, at + RECORD.size + length
        if channel not in _PLAIN:
            payload_at = header_at + _U32.unpack_from(data, header_at - _U32.size)[0]
            messages.append((channel, data[header_at:payload_at], data[payload_at:at]))
    return messages
