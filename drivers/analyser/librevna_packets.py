"""The LibreVNA's packets, protocols 13 and 14, as its maker's protocol document and firmware give them."""

import enum
import math
import struct
import zlib
from typing import NamedTuple

import numpy as np

PROTOCOLS = (13, 14)
SYNC = 0x5A
HEADER = struct.Struct("<BHB")  # sync, bytes in the whole packet, type
CRC = struct.Struct("<I")
_MAX_BYTES = 512

INFO = struct.Struct("<HBBBBcQQIIHhh")
# First and last Hz, points, IF bandwidth, first power, flags, stages, last power. Protocol 14 adds a dwell.
SETTINGS = struct.Struct("<QQHIhBHh")
STANDBY, SUPPRESS_PEAKS = 0x01, 0x04
PORT_1_ONLY = 0x0040  # one stage, in which port 1 sends; port 2 is given the second, which never comes
OVERLOAD = 0x20  # in the first byte of a status

# A point of a one-stage sweep. The tags say which receiver each value is from, in any order.
POINT = np.dtype(
    [
        ("hz", "<u8"),
        ("power", "<i2"),
        ("index", "<u2"),
        ("real", "<f4", 3),
        ("imaginary", "<f4", 3),
        ("tag", "u1", 3),
    ]
)
TAGS = (0x01, 0x02, 0x13)  # port 1, port 2, reference
_POINT_PACKET_BYTES = HEADER.size + POINT.itemsize + CRC.size


class Kind(enum.IntEnum):
    SETTINGS = 2
    INFO = 5
    DONE = 7
    REFUSED = 10
    ASK_INFO = 15
    IDLE = 20
    STATUS = 25
    ASK_STATUS = 26
    POINT = 27
    SWEEP = 32


class Info(NamedTuple):
    protocol: int
    major: int
    minor: int
    patch: int
    hardware: int
    revision: bytes
    lowest_hz: int
    highest_hz: int
    narrowest_hz: int
    widest_hz: int
    most_points: int
    least_power: int  # in 0.01 dBm
    most_power: int


def pack(kind: int, payload: bytes = b"") -> bytes:
    packet = HEADER.pack(SYNC, HEADER.size + len(payload) + CRC.size, kind) + payload
    return packet + CRC.pack(0 if kind == Kind.POINT else zlib.crc32(packet))


def grid_hz(first_hz: int, last_hz: int, points: int) -> np.ndarray:
    return first_hz + (last_hz - first_hz) * np.arange(points, dtype=np.int64) // max(points - 1, 1)


def true_bandwidth_hz(asked_hz: float) -> float:
    """A point is a multiple of 16 samples at 800 kHz, so the filter may be narrower than was asked."""
    return 50_000 / math.ceil(800_000 // asked_hz / 16)


class Parser:
    """Finds whole packets in a byte stream. A point's CRC is always 0, so its contents need checking."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, data: bytes | memoryview) -> list[tuple[int, bytes]]:
        """Each packet's type and payload. Feed nothing to say that the line has gone quiet."""
        held, at, packets = self._held + data, 0, []
        while 0 <= (at := held.find(SYNC, at)) <= len(held) - HEADER.size:
            _, size, kind = HEADER.unpack_from(held, at)
            point, crc_at = kind == Kind.POINT, at + size - CRC.size
            if (size == _POINT_PACKET_BYTES) if point else (HEADER.size + CRC.size <= size <= _MAX_BYTES):
                if at + size > len(held):
                    if data:
                        break
                elif CRC.unpack_from(held, crc_at)[0] == (0 if point else zlib.crc32(held[at:crc_at])):
                    packets.append((kind, held[at + HEADER.size : crc_at]))
                    at += size
                    continue
            at += 1
        self._held = held[at:] if at >= 0 else b""
        return packets
