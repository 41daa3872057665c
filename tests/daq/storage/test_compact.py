"""The compact content of a recording, against the layout that docs/files.md gives."""

import json

import numpy as np
import pytest
from mcap.reader import make_reader

from daq import open_survey
from daq.storage.recording import compact
from processing import Scan
from tests.daq.driving import here, same_tables, summary, underlane, vehicle_file
from tests.processing.drives import DT_NS, Drive, drive, road


def as_documented(stored, channels, samples):
    """In plain Python, with the cosines written out."""
    fine_blocks, steps = int.from_bytes(stored[:4], "little"), np.frombuffer(stored, "<f4", channels, 4)
    rows, traces = np.frombuffer(stored, np.uint8, offset=4 + 4 * channels).reshape(channels, -1), []
    cosines = np.cos(np.pi * np.outer(np.arange(samples), np.arange(samples) + 0.5) / samples)
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    for step, row in zip(steps, rows, strict=True):
        bits, coefficients = int.from_bytes(row.tobytes(), "little"), []
        for block in range(-(-samples // 16)):
            bits, width = divmod(bits, 16)
            for _ in range(16):
                bits, count = divmod(bits, 2**width)
                coefficients.append((count - 2**width // 2) * float(step) * (1 if block < fine_blocks else 8))
        traces.append(coefficients[:samples] @ cosines)
    return np.array(traces), steps


def kept(traces):
    return compact.unpack(compact.pack(traces, DT_NS, 2.2), *traces.shape)


@pytest.mark.parametrize("seed", range(12))
def test_any_traces_fit_and_come_back_within_the_rounding(seed):
    rng = np.random.default_rng(seed)
    samples = rng.choice([16, 64, 77, 320, 1001])
    traces = rng.standard_normal((5, samples)) * 10 ** rng.uniform(-9, 9, (5, 1))
    traces[1] = traces[1].cumsum()
    traces[2, rng.integers(samples)] *= 1e5
    traces[3] = traces[3, 0]
    stored = compact.pack(traces, DT_NS, rng.uniform(0.3, 6))
    assert len(stored) == 4 + 5 * max(samples * 6 // 8, 32)
    documented, steps = as_documented(stored.tobytes(), 5, samples)
    size = np.linalg.norm(traces, axis=1)
    assert (np.linalg.norm(compact.unpack(stored, 5, samples) - documented, axis=1) < 1e-5 * size).all()
    error = np.linalg.norm(documented - traces, axis=1)
    assert (error <= 4 * steps * samples**0.5).all() and (error < 0.15 * size).all()


def test_silence_and_non_numbers_are_silent_and_any_bytes_can_be_read():
    traces = np.ones((4, 64), np.float32)
    traces[0], traces[1, 5], traces[2, 9] = 0, np.nan, np.inf
    assert np.allclose(kept(traces), [[0], [0], [0], [1]], atol=1e-3)
    for fill in (bytes([255]) * 196, np.random.default_rng(0).bytes(196)):
        assert compact.unpack(memoryview(fill), 4, 64).shape == (4, 64)


def test_a_weak_tone_far_above_the_chains_band_is_kept():
    time_ns = DT_NS * np.arange(320)
    pulse, tone = np.sinc(4 * (time_ns - 5)), 1e-3 * np.sin(2 * np.pi * 4.5 * time_ns)
    both, alone = kept(np.array([pulse + tone, pulse]))
    assert (both - alone) @ tone / (tone @ tone) == pytest.approx(1, abs=0.1)


def test_depths_move_by_under_a_fifth_of_a_millimetre():
    full = drive(road([130, 190], [5.2, 8, 15]), scans=24)
    compacted = Drive(full.geometry, full.air, [Scan(scan.stamp, kept(scan.traces)) for scan in full.scans])
    one, other = (np.array([r.layers["depth_mm"] for r in each.results()]) for each in (full, compacted))
    assert one.shape == (24, 2) and 0 < np.abs(one - other).max() < 0.2


@pytest.mark.slow
def test_a_compact_run_is_solved_again_byte_for_byte_and_records_its_health(tmp_path):
    vehicle = vehicle_file(tmp_path, recording={"content": "compact"}, simulation={"paced": True})
    underlane("run", "--config", vehicle, "--seconds", 2, "--out", tmp_path / "drive")
    here("process", tmp_path / "drive", "--out", tmp_path / "again")
    assert same_tables(tmp_path / "drive", tmp_path / "again")
    (segment,) = open_survey(tmp_path / "drive").reader.segments()
    assert segment.stat().st_size < 0.48 * summary(tmp_path / "drive")["scans_recorded"] * 32 * 640
    with segment.open("rb") as file:
        health = [json.loads(m.data) for *_, m in make_reader(file).iter_messages(topics=["health"])]
    assert any(one["state"] == "scanning" and one["scans_recorded"] for one in health)
