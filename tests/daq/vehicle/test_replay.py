"""A flat-out replay, whose player transforms the scans for the processing."""

import itertools
import os
import random
import signal

import numpy as np
import psutil
import pytest
import zmq

from daq import Subscriber
from daq.bus import sockets
from daq.bus.messages import Gathers
from daq.bus.sockets import QUEUE
from daq.solving.radar import radar_of_survey
from daq.solving.solver import Solver
from daq.storage.recording.drive import Drive
from daq.storage.results import overview
from daq.vehicle.live.blocks import Spectra, Transformer
from daq.vehicle.live.feed import Feed
from tests.daq.driving import PATIENCE_S, Running, here, same_layers, summary, underlane, vehicle_file

pytestmark = pytest.mark.slow


def solver_of(drive, out):
    out.mkdir()
    solver = Solver(radar_of_survey(drive), drive.settings)
    solver.open(out)
    return solver


@pytest.mark.parametrize("delivered", [1.0, 0.6])
def test_blocks_and_the_recording_mix_into_the_same_rows_and_picture(
    clean_drive, tmp_path, monkeypatch, delivered
):
    monkeypatch.setattr(overview, "MAX_COLUMNS", 50)
    drive, chance = Drive(clean_drive), random.Random(1)
    plain, mixed = solver_of(drive, tmp_path / "plain"), solver_of(drive, tmp_path / "mixed")
    transformer, scans = Transformer(drive.setup, drive.settings), 203
    with zmq.Context() as context, sockets.inlet(context) as inlet:
        outlet = sockets.Outlet(context)
        inlet.subscribe(Spectra.topic)
        inlet.connect(sockets.bind(outlet.socket))
        assert outlet.socket.poll(PATIENCE_S * 1000)  # the subscription
        feed = Feed(drive.reader, drive.window_m, inlet, Spectra)

        def take():
            if isinstance(found := feed.next(), Spectra):
                mixed.push_block(found.block, found.near)
            elif found:
                mixed.push(found.scan())

        for gathers in itertools.islice((m for m in drive.messages() if isinstance(m, Gathers)), scans):
            plain.push(gathers.scan())
            if (spectra := transformer.push(gathers)) and chance.random() < delivered:
                outlet.relay(spectra.frames())
                while feed.taken <= spectra.sequence:
                    take()
            if delivered < 1 and gathers.sequence % 70 == 69:  # a pause part of the way through a block
                feed.published = gathers.sequence + 1
                while feed.taken < feed.published:
                    take()
        feed.published, feed.ended = scans, True
        while not feed.finished:
            take()
        outlet.close()
    for solver in (plain, mixed):
        solver.finish()
        solver.close()
    assert mixed.solved == scans and same_layers(tmp_path / "plain", tmp_path / "mixed")
    assert feed.from_recording <= 8 if delivered == 1 else 40 < feed.from_recording < scans - 40
    shown = [np.array([column.traces for column in solver.overview.columns]) for solver in (plain, mixed)]
    assert len(shown[0]) == 26 and np.array_equal(*shown)


def test_a_subscriber_hears_every_scan_though_the_processing_gets_spectra(clean_drive, tmp_path):
    with Running("replay", clean_drive, "--paused", out=tmp_path / "again") as replay:
        replay.until(lambda health: health.state == "paused")
        with Subscriber(replay.out, "gathers", "health", timeout_s=PATIENCE_S) as listener:
            heard = iter(listener)
            for _ in range(3):  # by now the player has the subscription
                next(heard)
            replay.order("start")
            numbers = [message.number for message in heard if isinstance(message, Gathers)]
        figures = replay.ends()
    # Once its queue is full, a subscriber on a busy computer misses messages.
    assert numbers[:QUEUE] == list(range(QUEUE)) and numbers == sorted(set(numbers))
    assert figures["scans_from_recording"] < figures["scans_solved"] / 2
    assert same_layers(clean_drive, replay.out) and (replay.out / "profile.png").exists()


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
    assert figures["scans_from_recording"] < figures["scans_solved"] / 2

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
