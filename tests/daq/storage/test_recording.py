import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import zmq
from mcap.reader import make_reader

from daq import UserError, open_survey
from daq.bus import sockets
from daq.storage.recording.drive import reader_of
from daq.storage.recording.mcap import Channel
from daq.vehicle.live.feed import Feed
from tests.daq.recordings import gathers_of, record, start_recording, traces_of

SAMPLES = Path(__file__).parents[1] / "samples"


def test_recording_of_version_1():
    drive = open_survey(SAMPLES / "drive-1")
    facts = drive.describe()
    assert (facts["scans"], facts["road"], facts["ended"]) == (6, "Sample Road", "finished")
    assert facts["marks"] == [{"chainage_m": 11, "note": "culvert"}]
    assert drive.settings.method == "ray" and drive.calibration["gain"].tolist() == [0, 1, 2]
    assert np.allclose([scan.traces for scan in drive.scans()], [traces_of(n) for n in range(6)], atol=0.01)


def test_the_mcap_library_reads_every_segment(tmp_path):
    topics = Counter()
    segments = reader_of(record(tmp_path, 60, segment_mb=0.01)).segments()
    for segment in segments:
        with segment.open("rb") as file:
            topics.update(
                channel.topic for _, channel, _ in make_reader(file, validate_crcs=True).iter_messages()
            )
    assert len(segments) > 2 and (topics["scan"], topics["event"]) == (60, 2)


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


def test_the_feed_gives_each_scan_once_whatever_the_bus_drops(tmp_path):
    chance, recorder = random.Random(4), start_recording(tmp_path, segment_mb=0.02)
    numbers = sorted(chance.sample(range(500), 400))
    with zmq.Context() as context, context.socket(zmq.PUB) as source, sockets.inlet(context) as inlet:
        inlet.subscribe("")
        inlet.connect(sockets.bind(source))
        feed, taken = Feed(reader_of(tmp_path), (-np.inf, np.inf), inlet), []
        for sequence, number in enumerate(numbers):
            recorder.add(gathers_of(number, sequence))
            if chance.random() < 0.8:
                source.send_multipart(gathers_of(number, sequence).frames())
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
    assert feed.from_recording > 40
