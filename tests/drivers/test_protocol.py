import re
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest

from drivers.array import protocol
from drivers.array.protocol import Kind, Parser, pack


def pieces(stream, random, longest):
    at = 0
    while at < len(stream):
        yield stream[at : (at := at + int(random.integers(1, longest)))]


def test_the_documented_example_is_what_goes_on_the_wire():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    example = bytes.fromhex(re.search(r"```hex\n(.*?)```", page, re.S)[1])
    head, body = b"\xa5ULN" + struct.pack("<BBHI", 1, 2, 7, 12), struct.pack("<BBHQ", 9, 2, 8, 5 * 10**9)
    by_hand = b"".join(part + struct.pack("<I", zlib.crc32(part)) for part in (head, body))
    assert example == by_hand == pack(Kind.CONFIGURE, 7, protocol.pack_settings(protocol.ArraySettings()))


@pytest.mark.parametrize("seed", range(40))
def test_finds_every_intact_packet_and_no_other_however_the_stream_is_cut(seed):
    random = np.random.default_rng(seed)
    stream, intact = b"", []
    for tag in range(40):
        body = random.bytes(random.integers(300)) + protocol.SYNC * int(random.integers(3))
        packet = bytearray(pack(Kind.SCAN, tag, body))
        match random.integers(6):
            case 0:
                del packet[random.integers(1, len(packet) - 4) :]
            case 1:
                packet[random.integers(len(packet))] ^= 1 << int(random.integers(8))
            case 2:
                packet = random.bytes(random.integers(50)) + protocol.SYNC[: random.integers(5)]
            case _:
                intact.append((tag, body))
        stream += packet
    parser = Parser()
    found = [
        p for piece in [*pieces(stream, random, (3, 40, 5000)[seed % 3]), b""] for p in parser.feed(piece)
    ]
    assert [(packet.tag, bytes(packet.body)) for packet in found] == intact


def test_a_reply_behind_a_cut_frame_comes_out_when_the_line_goes_quiet():
    parser = Parser()
    assert not parser.feed(pack(Kind.SCAN, 0, bytes(100_000))[:500] + pack(Kind.REPLY, 9))
    assert [packet.tag for packet in parser.feed(b"")] == [9]
    assert (parser.counts.bad_frames, parser.counts.skipped_bytes) == (1, 500)


@pytest.mark.parametrize(
    "garbage",
    [
        np.random.default_rng(0).bytes(65_536),
        protocol.SYNC * 1024,
        protocol.header(Kind.SCAN, 0, 100_000) * 512,
        protocol.header(Kind.SCAN, 0, 2**32 - 1) + bytes(65_536),
    ],
    ids=["noise", "sync words", "headers", "endless body"],
)
def test_garbage_costs_bounded_memory_and_work_in_proportion(garbage, monkeypatch):
    summed = []
    monkeypatch.setattr(protocol, "crc32", lambda data: summed.append(len(data)) or zlib.crc32(data))
    parser = Parser()
    for _ in range(40):
        assert not parser.feed(garbage)
        assert len(parser._held) < 110_000
    assert sum(summed) < 4 * 40 * len(garbage)
    assert [packet.tag for packet in parser.feed(pack(Kind.REPLY, 5)) + parser.feed(b"")] == [5]
