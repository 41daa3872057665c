"""Runs the real command, and reads what it wrote."""

import contextlib
import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import pytest
import yaml

from daq import control
from daq.cli import main

PATIENCE_S = 300
COMMAND = [sys.executable, "-m", "daq"]


def underlane(*arguments, code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=PATIENCE_S,
        **options,
    )
    assert done.returncode == code, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def here(*arguments, code=0):
    """The command line in this process, which is quicker where no run is started."""
    with (
        mock.patch.object(sys, "argv", ["underlane", *map(str, arguments)]),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    assert ended.value.code == code


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def rows(folder, name="layers.csv"):
    with (folder / name).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def depths(folder):
    return {
        (float(r["chainage_m"]), int(r["layer"])): float(r["depth_mm"]) for r in rows(folder) if r["depth_mm"]
    }


def mean_difference_mm(processed, played):
    processed, played = depths(processed), depths(played)
    both = processed.keys() & played.keys()
    assert len(both) > 0.95 * len(processed) > 0
    return sum(abs(processed[key] - played[key]) for key in both) / len(both)


def same_layers(one, other):
    return len(rows(one)) > 0 and (one / "layers.csv").read_bytes() == (other / "layers.csv").read_bytes()


def same_tables(one, other):
    """All but the marks, which `process` leaves to its summary."""
    tables = [{path.name: path.read_bytes() for path in folder.glob("*.csv")} for folder in (one, other)]
    for each in tables:
        each.pop("marks.csv", None)
    return len(rows(one)) > 0 and tables[0] == tables[1]


def write_yaml(path, **content):
    path.write_text(yaml.safe_dump(content))
    return path


def vehicle_file(folder, **sections):
    """A simulated vehicle on a short road, which is quick to render, with the quick method."""
    layers = [
        {"thickness_mm": 170, "thickness_wander_mm": 5, "permittivity": 5},
        {"thickness_mm": 200, "thickness_wander_mm": 5, "permittivity": 9},
    ]
    write_yaml(folder / "road.yaml", length_m=12, station_m=1, layers=layers, subgrade={"permittivity": 16})
    content = {
        "array": {"layout": "t02", "link": "simulated"},
        "gnss": {"link": "simulated", "ahead_m": 2.0, "right_m": -0.5},
        "processing": {"method": "ray"},
        "recording": {"reserve_gb": 0.05},
        "simulation": {"road": "road.yaml", "speed_kmh": 54, "paced": False},
    }
    for name, section in sections.items():
        content[name] = content[name] | section if name in content else section
    return write_yaml(folder / "vehicle.yaml", **content)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] != "Z"
    except OSError:
        return False


class Running:
    """A run or replay in the background, in a process group of its own that is killed afterwards."""

    def __init__(self, *arguments, out, **options):
        self.out = out
        self._log = out.with_suffix(".txt")
        self._seen = set()
        with self._log.open("w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log} | options
            command = [*COMMAND, *map(str, arguments), "--out", str(out)]
            self.process = subprocess.Popen(command, start_new_session=True, **streams)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.signal_all(signal.SIGKILL)
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def pid(self, role):
        wait_for(lambda: (self.out / "bus.json").exists() or self.process.poll() is not None)
        assert self.process.poll() is None, self.output
        processes = json.loads((self.out / "bus.json").read_text())["processes"]
        self._seen |= set(processes.values())
        return processes[role]

    def order(self, command, note=""):
        self.pid("supervisor")
        return control(self.out, command, note, timeout_s=PATIENCE_S)

    def until(self, condition):
        return wait_for(lambda: condition(health := self.order("status").health) and health)

    def signal_all(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)

    def ends(self, code=0):
        assert self.process.wait(PATIENCE_S) == code, self.output
        wait_for(lambda: not any(map(is_running, self._seen)))
        assert "Traceback" not in self.output
        assert not (self.out / "bus.json").exists()
        return summary(self.out)
