"""What Windows lacks, withheld here. This is no test on Windows itself."""

import collections
import os
import queue
import sys

import pytest

import drivers
import simulators
from daq.cli.dashboard import Dashboard
from daq.vehicle.live import child
from tests.daq.driving import rows, summary, underlane, vehicle_file, wait_for, write_yaml

# Libraries choose their own way by the platform's name, so they load first.
WITHOUT_POSIX = """
import asyncio, os, posix, select, signal, subprocess, sys, psutil, serial
for module, names in (
    (os, "openpty ttyname fork kill killpg getpgrp tcgetpgrp nice sched_getaffinity symlink"),
    (select, "poll"),
    (signal, "pthread_sigmask SIGHUP"),
):
    for name in names.split():
        delattr(module, name)
subprocess.Popen.kill = lambda process: process.poll() is None and posix.kill(process.pid, 9)
sys.modules.update(termios=None, tty=None, pty=None, fcntl=None)
"""


@pytest.mark.slow
def test_a_simulated_run_needs_no_pseudo_terminal_or_signal_mask(tmp_path, clean_drive):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT_POSIX)
    faults = write_yaml(
        tmp_path / "faults.yaml", faults=[{"kind": "serial_unplug", "at_m": 15, "length_m": 9}]
    )
    options = (
        "--config",
        vehicle_file(tmp_path),
        "--faults",
        faults,
        "--seconds",
        3,
        "--out",
        tmp_path / "drive",
    )
    said = underlane("run", *options, env=os.environ | {"PYTHONPATH": str(tmp_path)}).stderr
    assert "127.0.0.1" in said and "Reopening it" in said
    assert summary(tmp_path / "drive")["scans_solved"] == 750
    true = {row["chainage_m"]: row["latitude"] for row in rows(clean_drive)}
    for row in rows(tmp_path / "drive"):
        if not 13 < float(row["chainage_m"]) < 26:
            assert float(row["latitude"]) == pytest.approx(float(true[row["chainage_m"]]), abs=1e-7)


def test_the_simulated_nanovna_needs_no_pseudo_terminal(monkeypatch):
    monkeypatch.delattr(os, "openpty")
    with simulators.serve_analyser("nanovna") as server:
        analyser = drivers.open_analyser("nanovna", server.address)
        assert server.address.startswith("127.0.0.1:") and analyser.identity.model
        analyser.close()
    with pytest.raises(drivers.DeviceNotFound, match="leave out --link"):
        simulators.serve_analyser("nanovna", link="analyser")


class Console:
    """As msvcrt: `kbhit` does not see the second half of a special key, and `getwch` waits for a key."""

    def __init__(self):
        self.keys, self.rest = queue.SimpleQueue(), ""

    def kbhit(self):
        return not self.keys.empty()

    def getwch(self):
        key = self.rest or self.keys.get()
        self.rest = key[1:]
        return key[0]


def test_the_keys_come_from_the_console_where_there_is_no_termios(monkeypatch):
    console, orders = Console(), []
    monkeypatch.setitem(sys.modules, "termios", None)
    monkeypatch.setitem(sys.modules, "msvcrt", console)
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    with Dashboard(None) as dashboard:  # standard input is NUL
        assert not dashboard.ask_for_air_shot()
    monkeypatch.setattr(os, "device_encoding", lambda descriptor: "cp850")
    with Dashboard(None) as dashboard:
        assert dashboard.ask_for_air_shot()
        page_down, alt_f2 = "\xe0Q", "\x00m"
        for key in ["a", page_down, alt_f2, *" mtrou x\bà 路\rq", "à"]:
            console.keys.put(key)
        wait_for(lambda: orders.extend(dashboard.requests()) or (not console.kbhit() and len(orders) > 3))
        assert not list(dashboard.requests())  # the last letter holds up no run
        console.keys.put("z")
    assert [order.command for order in orders] == ["air-shot", "start", "mark", "stop"]
    assert orders[2].note == "trou à 路"


def test_a_childs_standard_input_is_not_the_pipe_that_it_reads(tmp_path, monkeypatch):
    (tmp_path / "probe.py").write_text(
        "import os\n"
        "def work(parent, job):\n"
        "    parent.report('seen', (os.path.samestat(os.fstat(0), os.stat(os.devnull)), parent.order()))\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    inbox = queue.SimpleQueue()
    probe = child.Child(collections.namedtuple("Process", "module")("probe"), None, inbox)
    probe.tell("order", 7)
    try:
        assert inbox.get(timeout=300)[1:] == ("seen", (True, ("order", 7)))
    finally:
        probe.kill()
