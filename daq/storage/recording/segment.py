"""One MCAP file being written, with the indexes and the summary by which other tools seek (mcap.dev/spec).

Underlane's own reader goes by the chunks' labels, so a segment that is cut before its summary loses nothing.
"""

import struct
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from zlib_ng.zlib_ng import crc32

from daq.storage.recording import mcap, viewers
from daq.storage.recording.mcap import Channel, Entry, Label, Op


def _record(op: Op, *body: bytes) -> bytes:
    return mcap.RECORD.pack(op, sum(map(len, body))) + b"".join(body)


def _sized(data: bytes) -> bytes:
    """A string, an array or a map."""
    return struct.pack("<I", len(data)) + data


def _by_channel(values: dict[Channel, int]) -> bytes:
    return _sized(b"".join(struct.pack("<HQ", *pair) for pair in sorted(values.items())))


def _definitions() -> dict[Op, bytes]:
    """A channel's schema has the channel's own number."""
    schemas, channels = [], []
    for channel in Channel:
        if schema := viewers.schemas().get(channel):
            texts = schema.name.encode(), b"jsonschema", schema.text
            schemas.append(_record(Op.SCHEMA, struct.pack("<H", channel), *map(_sized, texts)))
        texts = channel.name.lower().encode(), b"json" if schema else b"underlane", b""
        numbers = struct.pack("<HH", channel, channel if schema else 0)
        channels.append(_record(Op.CHANNEL, numbers, *map(_sized, texts)))
    return {Op.SCHEMA: b"".join(schemas), Op.CHANNEL: b"".join(channels)}


class Segment:
    def __init__(self, path: Path) -> None:
        self.file = path.open("xb")
        self._definitions = _definitions()
        self._chunk_indexes: list[bytes] = []
        self._counts: Counter[Channel] = Counter()
        self._span_ns: list[int] = []
        header = _record(Op.HEADER, _sized(b""), _sized(f"underlane recording {mcap.VERSION}".encode()))
        self.file.writelines([mcap.MAGIC, header, *self._definitions.values()])

    def write(self, label: Label, entries: Sequence[Entry]) -> int:
        """A chunk and its message indexes. Returns their size."""
        parts, start = mcap.chunk_parts(label, entries), self.file.tell()
        chunk_bytes, span_ns = sum(map(len, parts)), [end(e.time_ns for e in entries) for end in (min, max)]
        places = defaultdict(list, {Channel.LABEL: [(span_ns[0], 0)]})
        offset = len(parts[1])  # counted from the end of the chunk's own head, where the label starts
        for entry, head, payload in zip(entries, parts[2::2], parts[3::2], strict=True):
            places[entry.channel].append((entry.time_ns, offset))
            offset += len(head) + len(payload)
        indexes, index_at = b"", {}
        for channel, own in places.items():
            index_at[channel] = start + chunk_bytes + len(indexes)
            listed = b"".join(struct.pack("<QQ", *place) for place in sorted(own))
            indexes += _record(Op.MESSAGE_INDEX, struct.pack("<H", channel), _sized(listed))
            self._counts[channel] += len(own)
        self.file.writelines([*parts, indexes])
        self.file.flush()
        where = struct.pack("<4Q", *span_ns, start, chunk_bytes)
        sizes = struct.pack("<QIQQ", len(indexes), 0, offset, offset)  # the 0 is no compression
        self._chunk_indexes.append(_record(Op.CHUNK_INDEX, where, _by_channel(index_at), sizes))
        self._span_ns = [end(self._span_ns + span_ns) for end in (min, max)]
        return chunk_bytes + len(indexes)

    def finish(self) -> None:
        """Write the summary. The file is left open."""
        self.file.write(_record(Op.DATA_END, bytes(4)))
        counts = self._counts.total(), len(viewers.schemas()), len(Channel), 0, 0, len(self._chunk_indexes)
        statistics = struct.pack("<QH4I2Q", *counts, *self._span_ns), _by_channel(self._counts)
        groups = self._definitions | {
            Op.STATISTICS: _record(Op.STATISTICS, *statistics),
            Op.CHUNK_INDEX: b"".join(self._chunk_indexes),
        }
        start, summary, offsets = self.file.tell(), b"", b""
        for op, records in groups.items():
            offsets += _record(Op.SUMMARY_OFFSET, struct.pack("<BQQ", op, start + len(summary), len(records)))
            summary += records
        footer = _record(Op.FOOTER, struct.pack("<QQI", start, start + len(summary), 0))
        checked = summary + offsets + footer[:-4]
        self.file.writelines([checked, struct.pack("<I", crc32(checked)), mcap.MAGIC])
        self.file.flush()
