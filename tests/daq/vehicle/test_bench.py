"""`underlane bench`, and a run that outpaces its chain. No test here sets a limit on a time."""

import json
import os
import signal

import pytest

from daq.cli.bench import _as_text
from daq.configuration.vehicle import load_vehicle
from daq.vehicle.bench.stages import ACQUISITION, PROCESSING
from daq.vehicle.bench.trial import judge, simulated
from tests.daq.driving import Running, here, rows, vehicle_file, wait_for

pytestmark = pytest.mark.slow


def test_bench_tries_a_real_vehicles_array_without_its_devices_and_leaves_nothing(tmp_path, capsys):
    real = {"array": {"link": "usb"}, "gnss": {"link": "serial", "port": str(tmp_path / "absent")}}
    vehicle, disk = vehicle_file(tmp_path, **real), tmp_path / "disk"
    disk.mkdir()
    here("bench", "--config", vehicle, "--speed", 54, "--seconds", 1, "--disk", disk, "--json")
    report = json.loads(capsys.readouterr().out)
    live, stages_ms = report["live"], report["stages_ms"]
    assert (report["channels"], report["method"]) == (32, "ray")
    assert live["scans_expected"] == pytest.approx(report["scans_per_s"], abs=1)
    assert live["scans_solved"] == live["scans_recorded"] > 0 and live["memory_mb"] > 50
    assert stages_ms.pop("waveform") == 0 and min(stages_ms.values()) > 0
    assert report["disk"]["needed_mb_per_s"] == pytest.approx(32 * 640e-6 * report["scans_per_s"], rel=0.05)
    assert _as_text(report).endswith(report["verdict"])
    assert not list(disk.iterdir())


def test_the_trial_takes_no_port_and_no_fault_from_the_vehicle_file(tmp_path):
    given = {"bus": {"port": 5555}, "simulation": {"faults": "bad-day"}, "recording": {"content": "raw"}}
    vehicle = simulated(load_vehicle(vehicle_file(tmp_path, **given)), 80, None)
    assert (vehicle.bus.port, vehicle.simulation.faults, vehicle.simulation.paced) == (0, None, True)
    assert vehicle.recording.content == "raw"


@pytest.mark.parametrize(
    ("cores", "disk_mb_per_s", "live", "keeps_up", "top_kmh", "words"),
    [
        (2, 400, {}, True, 160, "The limit is processing"),
        (1, 400, {}, True, 116, "the number of cores"),
        (2, 20, {}, False, 40, "the disk cannot hold"),
        (2, 400, {"cpu_ms": {"processing": 4}}, False, 40, "Every scan was recorded"),
        (2, 400, {"cpu_ms": {"source": 1.9}}, True, 84, "little to spare"),
        (2, 400, {"latency_ms_p99": 900}, False, 160, "close other programs"),
        (2, 400, {"scans_lost": 3}, False, 160, "3 scans were lost"),
        (2, 400, {"scans_solved": 90}, False, 160, "10 scans were not solved"),
    ],
)
def test_the_verdict(cores, disk_mb_per_s, live, keeps_up, top_kmh, words):
    well = {"scans_recorded": 100, "scans_solved": 100, "scans_lost": 0, "latency_ms_p99": 60, "cpu_ms": {}}
    found = judge(
        {
            "speed_kmh": 100,
            "budget_ms": 2.0,
            "cores": cores,
            "stages_ms": dict.fromkeys(ACQUISITION, 0.125) | dict.fromkeys(PROCESSING, 0.25),
            "disk": {"needed_mb_per_s": 40, "write_mb_per_s": disk_mb_per_s},
            "live": well | {"latency_ms_allowed": 250} | live,
        }
    )
    assert (found["keeps_up"], found["top_speed_kmh"]) == (keeps_up, top_kmh)
    assert words in found["verdict"] and ("does not keep up" in found["verdict"]) != keeps_up


@pytest.mark.parametrize("mistake", [("--seconds", "nan"), ("--speed", 0), ("--disk", "absent")])
def test_a_mistake_is_named(mistake, capsys):
    here("bench", *mistake, code=2)
    assert mistake[0] in capsys.readouterr().err


def test_a_run_that_outpaces_its_chain_records_all_says_how_far_behind_and_finishes(tmp_path):
    """The chain is stopped for the whole drive, which is the slowest it can be on any computer."""
    with Running(
        "run", "--config", vehicle_file(tmp_path), "--seconds", 3, "--paused", out=tmp_path / "drive"
    ) as run:
        run.until(lambda health: health.state == "paused")
        os.kill(run.pid("processing"), signal.SIGSTOP)
        run.order("start")
        health = run.until(lambda health: health.state == "finishing")
        assert health.scans_solved == 0 and health.backlog_m == pytest.approx(45, abs=0.1)
        wait_for(lambda: "45 m behind" in run.output)
        os.kill(run.pid("processing"), signal.SIGCONT)
        figures = run.ends()
    assert figures["scans_lost"] == 0 and figures["scans_solved"] == figures["scans_expected"]
    assert len({row["chainage_m"] for row in rows(run.out)}) == health.scans_recorded
