"""The array's wire protocol, as docs/protocol.md gives it: packets, their bodies, and the parser."""

import enum
import struct
from typing import NamedTuple

from zlib_ng.zlib_ng import crc32

from drivers.array.interface import ArraySettings, LinkCounts, Trigger

SYNC = b"\xa5ULN"
VERSION = 1
MAX_BODY_BYTES = 16 * 2**20
HEARTBEAT_S = 0.2

HEADER = struct.Struct("<4sBBHI")  # sync, version, kind, tag, body bytes
CRC = struct.Struct("<I")  # after the header, and again after the body
BODY_AT = HEADER.size + CRC.size

IDENTITY = struct.Struct("<H32s32s16s")  # channels, model, serial, firmware
SETTINGS = struct.Struct("<BBHQ")  # code order, samples a chip, stacks, chips a second
RATE = struct.Struct("<f")  # most scans a second
TRIGGER = struct.Struct("<iQQ?")  # counts a scan, interval ns, scans, lifted
STATUS = struct.Struct("<QIIB")  # triggered, overflowed, missed, state
# number, clock ns, clock ns at the last GNSS pulse, that pulse's Unix second, clock ns in the second before
# it, encoder, overflowed, missed, channels, samples. Then the clipping flags, then the samples.
SCAN = struct.Struct("<QQQQIiIIII")


class Kind(enum.IntEnum):
    IDENTIFY = 0x01
    CONFIGURE = 0x02
    START = 0x03
    RESUME = 0x04
    STOP = 0x05
    REPLY = 0x80
    REFUSAL = 0x81
    SCAN = 0x82
    HEARTBEAT = 0x83


class State(enum.IntEnum):
    IDLE = 0
    SCANNING = 1
    FINISHED = 2


class Packet(NamedTuple):
    version: int
    kind: int
    tag: int
    body: memoryview


def header(kind: int, tag: int, body_bytes: int) -> bytes:
    fields = HEADER.pack(SYNC, VERSION, kind, tag, body_bytes)
    return fields + CRC.pack(crc32(fields))


def pack(kind: int, tag: int = 0, body: bytes = b"") -> bytes:
    return header(kind, tag, len(body)) + body + CRC.pack(crc32(body))


def flag_bytes(channels: int) -> int:
    """A bit a channel, padded so that the samples after them stay aligned."""
    return -(-channels // 64) * 8


def pack_settings(settings: ArraySettings) -> bytes:
    rate_hz = round(settings.chip_rate_ghz * 1e9)
    return SETTINGS.pack(settings.code_order, settings.samples_per_chip, settings.stacks, rate_hz)


def unpack_settings(body: memoryview) -> ArraySettings:
    order, samples_per_chip, stacks, rate_hz = SETTINGS.unpack(body)
    return ArraySettings(order, samples_per_chip, rate_hz / 1e9, stacks)


def pack_trigger(trigger: Trigger) -> bytes:
    interval_ns = round(trigger.interval_s * 1e9)
    return TRIGGER.pack(trigger.counts_per_scan, interval_ns, trigger.scans, trigger.lifted)


def unpack_trigger(body: memoryview) -> Trigger:
    counts_per_scan, interval_ns, scans, lifted = TRIGGER.unpack(body)
    return Trigger(counts_per_scan, interval_ns / 1e9, scans, lifted)


class Parser:
    """Finds intact packets in a byte stream, however it is cut up and whatever lies between them.

    It holds at most one packet and one read, and its time is proportional to the bytes fed.
    """

    def __init__(self, counts: LinkCounts | None = None, max_body_bytes: int = MAX_BODY_BYTES) -> None:
        self.counts = counts or LinkCounts()
        self._max_body_bytes = max_body_bytes
        self._held = bytearray()
        # While wary, a packet with another's header inside it is known to be cut, without waiting for its end
        # or summing it. That search costs more than the CRC, so it is made only after trouble.
        self._wary = False
        self._searched = BODY_AT

    def feed(self, data: bytes | memoryview) -> list[Packet]:
        """The packets that these bytes complete. Feed nothing to say that the line has gone quiet."""
        packets: list[Packet] = []
        held = self._held
        held += data
        self._wary |= not data and bool(held)
        while True:
            start = self._find_header(0, len(held))
            if start < 0:
                self._skip(len(held) - BODY_AT + 1)
                return packets
            self._skip(start)
            _, version, kind, tag, body_bytes = HEADER.unpack_from(held)
            end = BODY_AT + body_bytes + CRC.size
            if self._wary:
                inner = self._find_header(self._searched, end)
                if inner >= 0:
                    self._reject(inner)
                    continue
                self._searched = max(BODY_AT, min(end, len(held) - BODY_AT))
            if len(held) < end:
                return packets
            body = memoryview(held[BODY_AT : end - CRC.size])
            if crc32(body) != CRC.unpack_from(held, end - CRC.size)[0]:
                self._reject(len(SYNC))
                continue
            packets.append(Packet(version, kind, tag, body))
            del held[:end]
            self._wary, self._searched = False, BODY_AT

    def _find_header(self, start: int, stop: int) -> int:
        """Where the first whole, valid header begins in this range, or -1."""
        held = self._held
        stop = max(0, min(stop - 1, len(held) - BODY_AT) + len(SYNC))
        while (start := held.find(SYNC, start, stop)) >= 0:
            fields = held[start : start + HEADER.size]
            intact = crc32(fields) == CRC.unpack_from(held, start + HEADER.size)[0]
            if intact and HEADER.unpack(fields)[-1] <= self._max_body_bytes:
                break
            start += 1
        return start

    def _skip(self, count: int) -> None:
        if count > 0:
            del self._held[:count]
            self.counts.skipped_bytes += count
            self._searched = BODY_AT

    def _reject(self, count: int) -> None:
        self.counts.bad_frames += 1
        self._wary = True
        self._skip(count)
