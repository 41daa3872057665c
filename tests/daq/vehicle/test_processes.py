import psutil

from daq.vehicle.live.processes import CONSOLE, PLAYER, PROCESSES, SOLVING, SUPERVISOR
from tests.daq.driving import Running
from tests.manual import table


def test_the_manual_lists_the_processes():
    assert table("vehicle.md", "Process") == [[p.name, f"`{p.role}`", p.runs, p.does] for p in PROCESSES]


def test_a_replay_starts_those_declared_and_no_others(clean_drive, tmp_path):
    with Running("replay", clean_drive, "--paused", "--console", out=tmp_path / "again") as replay:
        replay.until(lambda health: health.state == "paused")
        children = psutil.Process(replay.pid(SUPERVISOR.role)).children()
        declared = {replay.pid(process.role): process.module for process in (PLAYER, SOLVING, CONSOLE)}
        assert {child.pid: child.cmdline()[-1] for child in children} == declared
