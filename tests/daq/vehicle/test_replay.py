"""Replays."""

import os
import signal

import psutil
import pytest

from daq import Subscriber
from daq.bus.messages import Gathers
from daq.bus.sockets import QUEUE
from daq.storage.recording.drive import Drive
from tests.daq.driving import (
    PATIENCE_S,
    Running,
    here,
    is_running,
    same_layers,
    same_tables,
    summary,
    underlane,
    vehicle_file,
    wait_for,
    write_yaml,
)

pytestmark = pytest.mark.slow


def test_at_the_speed_of_traffic_a_subscriber_hears_every_scan(clean_drive, tmp_path):
    with Running("replay", clean_drive, "--speed", 100, "--paused", out=tmp_path / "again") as replay:
        replay.until(lambda health: health.state == "paused")
        with Subscriber(replay.out, "gathers", "health", timeout_s=PATIENCE_S) as listener:
            heard = iter(listener)
            for _ in range(3):  # by now the player has the subscription
                next(heard)
            replay.order("start")
            numbers = [message.number for message in heard if isinstance(message, Gathers)]
        figures = replay.ends()
    assert numbers == list(range(figures["scans_solved"])) and listener.missed == 0
    assert figures["scans_from_recording"] < figures["scans_solved"] / 2
    assert same_layers(clean_drive, replay.out) and (replay.out / "profile.png").exists()


def test_a_replay_on_several_cores_that_is_killed_gives_the_files_of_one_core(clean_drive, tmp_path):
    legs = ("--settings", write_yaml(tmp_path / "legs.yaml", leg_scans=300))
    here("process", clean_drive, *legs, "--workers", 1, "--out", tmp_path / "one")
    with Running("replay", clean_drive, *legs, "--workers", 2, "--paused", out=tmp_path / "two") as replay:
        replay.until(lambda health: health.state == "paused")
        processing = psutil.Process(replay.pid("processing"))
        with Subscriber(replay.out, "gathers", "results", "health", timeout_s=PATIENCE_S) as listener:
            heard = iter(listener)
            for _ in range(3):  # by now the player has the subscription
                next(heard)
            replay.order("start")
            numbers, workers = [], []
            for message in heard:
                numbers += [message.number] if isinstance(message, Gathers) else []
                if message.topic == "results" and message.number > 700 and not workers:
                    workers = processing.children()
                    processing.kill()
        figures = replay.ends()
    # Flat out, a subscriber whose queue is full misses messages.
    assert numbers[:QUEUE] == list(range(QUEUE)) and numbers == sorted(set(numbers))
    assert figures["restarts"] == 1 and len(workers) >= 2 and same_tables(tmp_path / "one", replay.out)
    wait_for(lambda: not any(is_running(worker.pid) for worker in workers))


def test_a_second_air_shot_and_a_killed_processing_change_no_row(tmp_path):
    vehicle = vehicle_file(tmp_path, simulation={"paced": True}, array={"scan_spacing_mm": 15})
    with Running("run", "--config", vehicle, out=tmp_path / "drive") as run:
        run.until(lambda health: health.scans_solved > 200)
        assert all(run.order(command).ok for command in ("pause", "air-shot", "start"))
        taken = run.order("status").health.scans_recorded
        run.until(lambda health: health.scans_solved > taken + 400)
        run.order("stop")
        run.ends()
    assert len({gathers.setup for gathers in Drive(run.out).messages() if isinstance(gathers, Gathers)}) == 2
    underlane("replay", run.out, "--out", tmp_path / "again")
    figures = summary(tmp_path / "again")
    assert same_layers(run.out, tmp_path / "again")
    assert 0.05 < 1 - figures["scans_from_recording"] / figures["scans_solved"] < 0.13  # an eighth by the bus

    with Running("replay", run.out, "--paused", out=tmp_path / "killed") as replay:
        replay.until(lambda health: health.state == "paused")
        os.kill(replay.pid("processing"), signal.SIGSTOP)
        replay.order("start")
        replay.until(lambda health: health.scans_recorded > 100)
        os.kill(replay.pid("processing"), signal.SIGKILL)
        assert replay.ends()["restarts"] == 1
    assert same_layers(run.out, replay.out)


def test_a_refused_command_leaves_no_child_that_had_a_head_start(tmp_path):
    before = set(psutil.Process().children())
    here("replay", tmp_path / "nothing", "--out", tmp_path / "out", code=2)
    assert set(psutil.Process().children()) <= before
