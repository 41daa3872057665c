"""Processes stopped, interrupted and killed."""

import os
import signal

import pytest

from daq import open_survey
from tests.daq.driving import (
    Running,
    here,
    is_running,
    rows,
    same_tables,
    summary,
    underlane,
    vehicle_file,
    wait_for,
)

pytestmark = pytest.mark.slow


def endless(folder, **sections):
    vehicle = vehicle_file(folder, simulation={"paced": True}, **sections)
    return Running("run", "--config", vehicle, out=folder / "drive")


def test_processing_that_is_held_up_and_then_killed_catches_up_exactly(tmp_path):
    with endless(tmp_path, array={"scan_spacing_mm": 15}, processing={"leg_scans": 400}) as run:
        start = run.until(lambda health: health.scans_solved > 100).scans_recorded
        first = run.pid("processing")
        os.kill(first, signal.SIGSTOP)
        held = run.until(lambda health: health.scans_recorded > start + 1500)
        assert held.backlog_scans > 1000 and held.backlog_m > 15
        os.kill(first, signal.SIGCONT)
        solved = run.until(lambda health: health.scans_solved > held.scans_recorded).scans_solved
        os.kill(first, signal.SIGKILL)
        run.until(lambda health: health.restarts == 1)
        run.order("stop")
        figures = run.ends()
    assert "restart 1 of 3" in run.output
    assert figures["scans_solved"] == figures["scans_recorded"]
    # The second process read the recording from the last leg's lead-in, and not from the start.
    assert 50 < figures["scans_from_recording"] < figures["scans_solved"] - solved + 2 * 400
    here("process", run.out, "--workers", 1, "--out", tmp_path / "again")
    assert same_tables(run.out, tmp_path / "again")


@pytest.mark.parametrize(
    ("victim", "code", "words"),
    [
        ("source", 1, "the acquisition process died"),
        ("processing", 1, "no restarts left"),
        ("supervisor", -signal.SIGKILL, "the supervisor died"),
    ],
)
def test_a_death_ends_the_run_with_its_results_so_far(tmp_path, victim, code, words):
    with endless(tmp_path, restarts=0) as run:
        solved = run.until(lambda health: health.scans_solved > 100).scans_solved
        os.kill(run.pid(victim), signal.SIGKILL)
        figures = run.ends(code)
    assert words in run.output and words in figures["ended"]
    assert figures["scans_solved"] >= solved and len(rows(run.out)) >= solved
    assert figures["scans_solved"] <= figures["scans_expected"]
    assert figures["scans_expected"] == figures["scans_recorded"] + figures["scans_lost"]


def test_ctrl_c_ends_the_run_with_its_results(tmp_path, capsys):
    with endless(tmp_path) as run:
        run.until(lambda health: health.scans_solved > 100)
        here("replay", run.out, "--out", run.out, "--overwrite", code=2)
        assert "a run is going" in capsys.readouterr().err
        run.signal_all(signal.SIGINT)
        figures = run.ends()
    assert figures["ended"] == "interrupted" and "Interrupted" in run.output
    assert figures["scans_solved"] > 100 and open_survey(run.out).warnings() == []


def test_ctrl_c_while_starting_leaves_nothing_behind(tmp_path):
    with endless(tmp_path) as run:
        children = [run.pid("source"), run.pid("processing")]
        os.kill(children[1], signal.SIGSTOP)
        run.signal_all(signal.SIGINT)
        assert run.process.wait(60) == 130
    assert not any(map(is_running, children)) and "Traceback" not in run.output
    assert [path.name for path in run.out.iterdir()] == ["run.log"]


def test_after_killing_everything_a_replay_recovers_all_but_the_last_two_seconds(tmp_path):
    with endless(tmp_path) as run:
        health = run.until(lambda health: health.scans_recorded > 700)
        run.signal_all(signal.SIGKILL)
        wait_for(lambda: run.process.poll() is not None)
    said = underlane("replay", run.out, "--out", tmp_path / "again").stderr
    assert "cut short" in said
    assert (
        summary(tmp_path / "again")["scans_solved"] >= health.scans_recorded + health.position_queue - 2 * 250
    )
