"""Whole runs and replays: real processes, sockets and pseudo-terminals."""

import json
import os
import re
import resource
import subprocess
import sys

import numpy as np
import pytest

from daq import Subscriber, open_survey
from processing.earth import course
from simulators import Route, Vehicle
from tests.daq.driving import (
    COMMAND,
    PATIENCE_S,
    Running,
    here,
    mean_difference_mm,
    rows,
    same_layers,
    summary,
    underlane,
    vehicle_file,
    wait_for,
    write_yaml,
)
from tests.manual import DOCS

pytestmark = pytest.mark.slow


def test_demo_finds_an_ideal_road(tmp_path):
    (tmp_path / "underlane-demo").mkdir()
    (tmp_path / "processing").mkdir()  # a user's folder with the name of one of our packages
    (tmp_path / "processing" / "notes.txt").touch()
    shown = underlane("demo", "--road", "demo", cwd=tmp_path).stdout
    drive = tmp_path / "underlane-demo-2"
    errors = re.findall(r"(\d+) % +([\d.]+) mm +([\d.]+) %", shown)
    assert len(errors) == 2
    assert all(int(found) >= 95 and float(mm) < 2 and float(pct) < 2 for found, mm, pct in errors)
    assert (drive / "profile.png").read_bytes().startswith(b"\x89PNG")
    assert all("from_amplitude" in row["flags"] for row in rows(drive, "subgrade.csv"))


def test_a_clean_run_accounts_for_every_scan(clean_drive):
    figures = summary(clean_drive)
    assert [figures[f"scans_{what}"] for what in ("expected", "recorded", "solved", "lost")] == [2500] * 3 + [
        0
    ]
    assert figures["latency_ms_p99"] > 0 and figures["processing_seconds"] > 0
    assert (figures["road"], figures["settings"]["method"], figures["gaps"]) == ("A1", "ray", [])
    assert abs(figures["counts_per_m_by_gnss"] - 2000) < 4
    fixes = [message for message in open_survey(clean_drive).messages() if message.topic == "position"]
    assert len(fixes) >= 100 and fixes[0].quality == 4
    assert "health:" in (clean_drive / "run.log").read_text()


def test_positions_are_those_of_the_array_and_not_of_the_gnss_antenna(clean_drive):
    vehicle, table = Vehicle(Route(speed_kmh=54)), rows(clean_drive)
    for row in table[::25]:
        true = vehicle.place(float(row["chainage_m"]))[:2]
        assert course(true, (float(row["latitude"]), float(row["longitude"])))[0] < 0.03


def test_the_documented_subscriber_gets_gathers_and_results(clean_drive, tmp_path):
    example = re.search(r"```python\n(.*?)```", (DOCS / "bus.md").read_text(), re.DOTALL)[1]
    assert len(example.strip().splitlines()) <= 10
    out = tmp_path / "drive"
    with Running(
        "replay", clean_drive, "--from", 30, "--to", 36, "--speed", 30, "--paused", out=out
    ) as replay:
        replay.until(lambda health: health.state == "paused")
        command = [sys.executable, "-u", "-c", example]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as program:
            assert program.stdout.readline().startswith("listening")
            with Subscriber(out, timeout_s=PATIENCE_S) as listener:
                assert not replay.order("mark").ok
                replay.order("start")
                heard = list(listener)
            printed = program.stdout.read()
        figures = replay.ends()
    assert program.returncode == 0 and "(32, 320)" in printed and "depth" in printed
    assert {message.topic for message in heard} >= {
        "setup",
        "gathers",
        "results",
        "health",
        "end",
    }
    gathers, results = ([m for m in heard if m.topic == topic] for topic in ("gathers", "results"))
    assert figures["scans_solved"] == figures["scans_expected"] == len(results) == 101
    assert (results[0].chainage_m, results[-1].chainage_m, listener.missed) == (30, 36, 0)
    assert gathers[-1].acquired_s - gathers[0].acquired_s > 0.3  # 0.72 s at that speed, less a late start
    recorded = next(
        scan for scan in open_survey(clean_drive).scans() if scan.stamp.number == gathers[-1].number
    )
    assert np.array_equal(gathers[-1].traces, recorded.traces)
    assert round(results[-1].layers[-1]["depth_mm"], 1) == float(rows(out)[-1]["depth_mm"])


def test_a_reference_drive_played_as_the_ground_gives_its_own_depths(shared, tmp_path):
    gathers = shared / "reference" / "plain.npz"
    here("process", gathers, "--out", tmp_path / "file")
    underlane(
        "run", "--simulate", "--ground", gathers, "--unpaced", "--seconds", 1.3, "--out", tmp_path / "run"
    )
    assert mean_difference_mm(tmp_path / "file", tmp_path / "run") < 2


def test_stopping_and_reversing_repeat_no_road_and_raw_samples_replay_exactly(tmp_path):
    speeds = [(0.5, 36), (0.7, 0), (1.5, 0), (1.7, -10), (2.5, -10), (2.7, 0), (3.0, 36)]
    vehicle = vehicle_file(
        tmp_path,
        simulation={"speed_kmh": 36, "route": {"speeds": [{"at_s": s, "kmh": kmh} for s, kmh in speeds]}},
        encoder={"counts_per_m": 1234.5, "counts_down": True},
        survey={"start_chainage_m": 500, "direction": "decreasing"},
        recording={"content": "raw", "segment_mb": 3},
    )
    underlane("run", "--config", vehicle, "--seconds", 4, "--out", tmp_path / "drive")
    chainage_m = np.array([scan.stamp.chainage_m for scan in open_survey(tmp_path / "drive").scans()])
    assert chainage_m[0] == 500 and len(chainage_m) > 200
    assert np.allclose(np.diff(chainage_m), -74 / 1234.5, atol=1e-5)
    assert len(list((tmp_path / "drive" / "recording").iterdir())) >= 4
    here("process", tmp_path / "drive", "--out", tmp_path / "again")
    assert same_layers(tmp_path / "drive", tmp_path / "again")


def test_an_operator_at_the_terminal_with_the_devices_in_another_program(tmp_path):
    simulated = vehicle_file(tmp_path, simulation={"paced": True, "speed_kmh": 20})
    command = [*COMMAND, "simulate", "array", "gnss", "--config", simulated, "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as devices:
        try:
            addresses = dict(devices.stdout.readline().split() for _ in range(2))
            port = int(addresses["array"].split(":")[1])
            real = write_yaml(
                tmp_path / "real.yaml",
                array={"layout": "t02", "link": "tcp", "port": port, "silence_s": 30},
                gnss={"port": addresses["gnss"]},
                processing={"method": "ray"},
                recording={"reserve_gb": 0.05},
            )
            drive_by_keys(real, tmp_path / "drive")
        finally:
            devices.terminate()
    marks = rows(tmp_path / "drive", "marks.csv")
    assert [mark["note"] for mark in marks] == ["'=pothole é"]
    assert float(marks[0]["chainage_m"]) > 1
    assert not any("no_air_shot" in row["flags"] for row in rows(tmp_path / "drive"))
    assert len([*open_survey(tmp_path / "drive").stretches()]) == 2
    underlane("replay", tmp_path / "drive", "--out", tmp_path / "again")
    assert same_layers(tmp_path / "drive", tmp_path / "again")
    assert summary(tmp_path / "again")["marks"][0]["note"] == "=pothole é"


def drive_by_keys(vehicle, out):
    import fcntl
    import termios

    keyboard, terminal = os.openpty()
    options = {"stdin": terminal, "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)}
    with Running("run", "--config", vehicle, out=out, **options) as run:
        assert not run.until(lambda health: health.state == "paused").air_shot
        assert "Lift the antennas" in run.output
        os.write(keyboard, b"a")
        run.until(lambda health: health.air_shot)
        os.write(keyboard, b" ")
        run.until(lambda health: health.scans_recorded > 40)
        assert not run.order("air-shot").ok
        os.write(keyboard, "m=potholex\x7f é\n".encode())
        wait_for(lambda: "Mark at" in run.output)
        assert underlane("control", out, "pause").stdout == "Paused.\n"
        assert run.order("air-shot").ok and run.order("start").ok
        before = json.loads(underlane("control", out, "status").stdout)["scans_recorded"]
        run.until(lambda health: health.scans_recorded > before + 40)
        os.write(keyboard, b"q")
        figures = run.ends()
    assert figures["ended"] == "stopped" and figures["scans_solved"] == figures["scans_expected"]
    os.close(keyboard)
    os.close(terminal)


def test_a_run_stops_cleanly_when_its_space_is_used_up(clean_drive, tmp_path):
    vehicle = vehicle_file(tmp_path, recording={"max_gb": 0.004}, simulation={"paced": True})
    done = underlane(
        "run", "--config", vehicle, "--air-shot", clean_drive, "--out", tmp_path / "drive", code=1
    )
    figures = summary(tmp_path / "drive")
    assert "full" in done.stderr and figures["scans_solved"] == figures["scans_recorded"] > 150
    assert open_survey(tmp_path / "drive").warnings() == []
    assert np.array_equal(open_survey(tmp_path / "drive").air, open_survey(clean_drive).air)


def test_a_write_that_fails_ends_the_run_and_counts_what_was_lost(clean_drive, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, 5_000_000))

    vehicle = vehicle_file(tmp_path, simulation={"paced": True})
    done = underlane("run", "--config", vehicle, "--out", tmp_path / "drive", code=1, preexec_fn=limit)
    figures = summary(tmp_path / "drive")
    assert "cannot be written" in done.stderr
    assert figures["scans_lost"] > 0 and figures["scans_recorded"] > 150
    assert figures["scans_expected"] == figures["scans_recorded"] + figures["scans_lost"]


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"recording": {"reserve_gb": 1e6}}, "GB free"),
        ({"gnss": {"link": "serial", "port": "no-such-port"}, "simulation": {"paced": True}}, "no-such-port"),
    ],
)
def test_a_run_that_cannot_start_says_why_and_leaves_no_folder(tmp_path, sections, words):
    done = underlane(
        "run", "--config", vehicle_file(tmp_path, **sections), "--out", tmp_path / "drive", code=2
    )
    (said,) = [
        line for line in done.stderr.splitlines() if not line.startswith("Starting")
    ]  # on a slow start
    assert words in said and not (tmp_path / "drive").exists()
