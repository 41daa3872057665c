import io
import json
import random
import struct
import zlib
from collections import Counter
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import zmq
from mcap.reader import NonSeekingReader, make_reader
from mcap.records import Message, MessageIndex
from mcap.stream_reader import StreamReader

from daq import UserError, open_survey
from daq.bus import sockets
from daq.bus.messages import Event, Health, Position
from daq.bus.topics import PLACED, UNPLACED
from daq.storage.recording.drive import reader_of
from daq.storage.recording.mcap import Channel
from daq.vehicle.live.feed import Feed
from tests.daq.recordings import gathers_of, record, start_recording, traces_of

SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.mark.parametrize(("sample", "within"), [("drive-1", 0.01), ("drive-2", 0.3)])
def test_recording_of_each_version(sample, within):
    """The second is compact."""
    drive = open_survey(SAMPLES / sample)
    facts = drive.describe()
    assert (facts["scans"], facts["road"], facts["ended"]) == (6, "Sample Road", "finished")
    assert facts["marks"] == [{"chainage_m": 11, "note": "culvert"}]
    assert drive.settings.method == "ray" and drive.calibration["gain"].tolist() == [0, 1, 2]
    assert np.allclose([scan.traces for scan in drive.scans()], [traces_of(n) for n in range(6)], atol=within)


def test_the_mcap_library_reads_every_segment(tmp_path):
    topics = Counter()
    segments = reader_of(record(tmp_path, 60, segment_mb=0.01)).segments()
    for segment in segments:
        with segment.open("rb") as file:
            topics.update(
                channel.topic for _, channel, _ in make_reader(file, validate_crcs=True).iter_messages()
            )
    assert len(segments) > 2 and (topics["scan"], topics["event"]) == (60, 2)


class Counted(io.BytesIO):
    taken = 0

    def read(self, size=-1):
        self.taken += len(data := super().read(size))
        return data


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # the times' newer names are not in mcap 1.3
def test_the_mcap_library_seeks_to_a_scan_without_reading_the_rest(tmp_path):
    (segment,) = reader_of(record(tmp_path, 400)).segments()
    reader = make_reader(file := Counted(segment.read_bytes()), validate_crcs=True)
    statistics = reader.get_summary().statistics
    assert statistics.channel_message_counts[Channel.SCAN] == 400 and statistics.message_start_time == 10**18
    file.taken, start_ns = 0, (10**9 + 300) * 10**9
    ((_, _, message),) = reader.iter_messages(["scan"], start_ns, start_ns + 1)
    assert b'"number":300,' in message.data and file.taken < segment.stat().st_size / 50


def test_every_index_points_at_its_message_and_the_summary_has_its_checksum(tmp_path):
    data = reader_of(record(tmp_path, 10)).segments()[0].read_bytes()
    summary, messages = make_reader(io.BytesIO(data)).get_summary(), 0
    for chunk in summary.chunk_indexes:
        records_at = chunk.chunk_start_offset + chunk.chunk_length - chunk.uncompressed_size
        for channel, at in chunk.message_index_offsets.items():
            index = next(StreamReader(io.BytesIO(data[at:]), skip_magic=True).records)
            assert isinstance(index, MessageIndex) and index.channel_id == channel
            for time_ns, offset in index.records:
                found = next(StreamReader(io.BytesIO(data[records_at + offset :]), skip_magic=True).records)
                assert isinstance(found, Message) and (found.channel_id, found.log_time) == (channel, time_ns)
                messages += 1
    assert messages == summary.statistics.message_count > 10
    start, _, crc = struct.unpack("<QQI", data[-28:-8])
    assert zlib.crc32(data[start:-12]) == crc


def test_positions_events_and_health_are_json_that_fits_its_schemas(tmp_path):
    recorder = start_recording(tmp_path)
    fix = Position(
        time_s=1e9, latitude=-27.5, longitude=153, altitude_m=None, quality=4, satellites=9, hdop=1
    )
    for message in (
        fix,
        fix.model_copy(update={"latitude": None, "longitude": None, "quality": 0}),
        Event(kind="warning", text='道路 "A1"', time_s=1e9, chainage_m=11),
        Health(state="scanning", speed_kmh=99.5, alarms=("no GNSS fix",), dead_channels=(3,)),
    ):
        recorder.add(message)
    recorder.close()
    found = {}
    with reader_of(tmp_path).segments()[0].open("rb") as file:
        for schema, channel, message in NonSeekingReader(file).iter_messages():
            if channel.message_encoding == "json":
                rules, fields = json.loads(schema.data), json.loads(message.data)
                jsonschema.validate(fields, rules | {"additionalProperties": False})
                assert all(isinstance(field["type"], str) for field in rules["properties"].values())
                found.setdefault(schema.name, []).append(fields)
    (place,), (entry,), (health,) = map(
        found.get, ("foxglove.LocationFix", "foxglove.Log", "underlane.Health")
    )
    assert (place["latitude"], place["longitude"], place["satellites"]) == (-27.5, 153, 9)
    assert (entry["message"], entry["level"], entry["chainage_m"]) == ('道路 "A1"', 3, 11)
    assert (health["speed_kmh"], health["alarms"]) == (99.5, ["no GNSS fix"])
    assert [message.topic for message in open_survey(tmp_path).messages()] == [
        "position",
        "position",
        "event",
    ]


def test_a_late_scan_and_a_late_air_shot_are_found_without_the_early_segments(tmp_path):
    recorder = start_recording(tmp_path, segment_mb=0.01)
    for number in range(100):
        if number == 70:
            recorder.add(reader_of(tmp_path).setup(0).model_copy(update={"revision": 1, "road": "Late"}))
        recorder.add(gathers_of(number))
        recorder.flush()
    recorder.close()
    reader = reader_of(tmp_path)
    assert reader.setup(1).road == "Late" and reader.before_scan(0) is None
    for number in range(100):
        after = [c.label.first for c in reader.chunks(reader.before_scan(number)) if c.label.scans]
        assert number - 20 < after[0] <= number and after == list(range(after[0], 100))


def spoil(data, chance):
    """The data after one kind of damage, and the range of the original that is affected."""
    start = chance.randrange(len(data))
    end = min(start + chance.choice([1, 30, 3000]), len(data))
    flipped = bytes(byte ^ 0x55 for byte in data[start:end])
    return chance.choice(
        [
            (data[:start], start, len(data)),
            (data[:start] + bytes(len(data) - start), start, len(data)),
            (data[:start] + flipped + data[end:], start, end),
            (data[:start] + data[end:], start, end),
            (data[:start] + chance.randbytes(end - start) + data[start:], start - 1, start + 1),
        ]
    )


def test_any_cut_or_corruption_leaves_every_intact_chunk_and_an_honest_account(tmp_path):
    reader, chance = reader_of(record(tmp_path, 120, segment_mb=0.02)), random.Random(3)
    chunks = [chunk for chunk in reader.chunks() if chunk.label.channel == Channel.SCAN]
    for _ in range(200):
        segment = chance.choice(reader.segments())
        whole = segment.read_bytes()
        damaged, start, end = spoil(whole, chance)
        segment.write_bytes(damaged)
        drive = open_survey(tmp_path)
        scans = list(drive.scans())
        segment.write_bytes(whole)

        intact = [c.label for c in chunks if c.path != segment or c.end <= start or c.offset >= end]
        numbers = [scan.stamp.number for scan in scans]
        assert set(numbers) >= {n for label in intact for n in range(label.first, label.first + label.scans)}
        assert numbers == sorted(set(numbers))
        assert all(np.allclose(scan.traces, traces_of(scan.stamp.number), atol=0.2) for scan in scans[::4])
        losses = drive.losses()
        assert losses["scans_recorded"] == len(scans)
        assert losses["scans_expected"] == 120 or "cut short" in drive.warnings()[-1]
        for number in set(range(losses["scans_expected"])) - set(numbers):
            assert any(gap["from_m"] <= 10 + 0.5 * number <= gap["to_m"] for gap in losses["gaps"])
        assert len(scans) == 120 or drive.warnings()


def test_a_missing_segment_is_a_gap(tmp_path):
    reader_of(record(tmp_path, 60, segment_mb=0.01)).segments()[1].unlink()
    drive = open_survey(tmp_path)
    (gap,) = drive.losses()["gaps"]
    assert gap["scans"] == 60 - len(list(drive.scans())) > 0 and "damaged" in drive.warnings()[0]


def test_a_recording_with_nothing_left_is_refused(tmp_path):
    (segment,) = reader_of(record(tmp_path, 4)).segments()
    segment.write_bytes(segment.read_bytes()[:400])
    with pytest.raises(UserError, match="no intact description"):
        open_survey(tmp_path)


def sent_whole(numbers, sequence):
    return [gathers_of(numbers[sequence], sequence).frames()]


def sent_in_two_parts(numbers, sequence):
    """The traces come five scans before the position."""
    early = [gathers_of(numbers[n], n) for n in range(sequence + 5, len(numbers))[:1]]
    return [
        *([UNPLACED, each.model_copy(update={"latitude": None}).header(), each.payload] for each in early),
        [PLACED, gathers_of(numbers[sequence], sequence).header(), b""],
    ]


@pytest.mark.parametrize("sent", [sent_whole, sent_in_two_parts])
def test_the_feed_gives_each_scan_once_whatever_the_bus_drops(tmp_path, sent):
    chance, recorder = random.Random(4), start_recording(tmp_path, segment_mb=0.02)
    numbers = sorted(chance.sample(range(500), 400))
    with zmq.Context() as context, context.socket(zmq.PUB) as source, sockets.inlet(context) as inlet:
        inlet.subscribe("")
        inlet.connect(sockets.bind(source))
        feed, taken = Feed(reader_of(tmp_path), (-np.inf, np.inf), inlet), []
        for sequence, number in enumerate(numbers):
            recorder.add(gathers_of(number, sequence))
            for frames in sent(numbers, sequence):
                if chance.random() < 0.8:
                    source.send_multipart(frames)
            if sequence % 40 == 0:
                recorder.flush()
                feed.published = sequence + 1
                while feed.taken < feed.published:
                    taken.append(feed.next())
        recorder.close()
        feed.published, feed.ended = len(numbers), True
        while not feed.finished:
            taken.append(feed.next())
    assert [gathers.number for gathers in taken if gathers] == numbers
    for gathers in filter(None, taken):
        assert gathers.latitude == -27.5 and bytes(gathers.payload) == bytes(
            gathers_of(gathers.number).payload
        )
    assert 40 < feed.from_recording < 400 and not feed.unplaced
