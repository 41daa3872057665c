"""A real `underlane run` or `replay`, watched from outside: its memory, CPU time and backlog."""

import contextlib
import json
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from daq.bus.clients import Subscriber
from daq.bus.messages import Gathers, Health
from daq.errors import UserError
from daq.storage.recording.drive import Drive
from daq.storage.results import folder

COMMAND = (sys.executable, "-P", "-m", "daq")
_MEMORY_EVERY_S = 1.0  # reading it takes some milliseconds, which the run would miss
_PATIENCE_S = 600.0


class _Sample(NamedTuple):
    health: Health
    cpu_s: dict[str, float]  # by the process's role


@dataclass(frozen=True)
class Watched:
    summary: dict[str, Any]
    output: str
    launched_s: float  # Unix time
    wall_s: float
    # The most that all processes held at once. As PSS, which counts a shared page once, on Linux; else RSS.
    memory_mb: float
    rss_mb: float
    backlog_m: float  # the most that the run reported
    cpu_ms: dict[str, float]  # a scan, by role, while scanning; empty if that was too brief to tell

    def first_scan_s(self, drive: Path) -> float:
        """From launching a run to the first scan in its recording."""
        scans = (message for message in Drive(drive).messages() if isinstance(message, Gathers))
        return next(scans).acquired_s - self.launched_s


def watch(*arguments: object, out: Path) -> Watched:
    samples: list[_Sample] = []
    memory_mb = rss_mb = 0.0
    with tempfile.TemporaryFile() as log:
        launched_s, started_s = time.time(), time.monotonic()
        command = [*COMMAND, *map(str, arguments), "--out", str(out)]
        with psutil.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log) as process:
            threading.Thread(target=_listen, args=(out, samples), daemon=True).start()
            try:
                while process.poll() is None:
                    with contextlib.suppress(psutil.Error):
                        held = [one.memory_full_info() for one in (process, *process.children(True))]
                        memory_mb = max(memory_mb, sum(getattr(one, "pss", one.rss) for one in held) / 1e6)
                        rss_mb = max(rss_mb, sum(one.rss for one in held) / 1e6)
                    with contextlib.suppress(psutil.TimeoutExpired):
                        process.wait(_MEMORY_EVERY_S)
            finally:
                with contextlib.suppress(psutil.Error):
                    process.terminate()
        wall_s = time.monotonic() - started_s
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode:
        reason = output.strip().rpartition("\n")[2].removeprefix("underlane: ")
        raise UserError(f"the trial run failed: {reason or f'exit code {process.returncode}'}")
    summary = json.loads((out / folder.SUMMARY).read_bytes())
    backlog_m = max((sample.health.backlog_m for sample in samples), default=0.0)
    return Watched(summary, output, launched_s, wall_s, memory_mb, rss_mb, backlog_m, _cpu_ms(samples))


def _listen(out: Path, samples: list[_Sample]) -> None:
    with contextlib.suppress(UserError, OSError), Subscriber(out, "health", timeout_s=_PATIENCE_S) as bus:
        pids = json.loads((out / folder.BUS).read_bytes())["processes"]
        for health in bus:
            assert isinstance(health, Health)
            cpu_s = {}
            with contextlib.suppress(psutil.Error):  # the source ends before the processing does
                cpu_s = {role: sum(psutil.Process(pid).cpu_times()[:2]) for role, pid in pids.items()}
            samples.append(_Sample(health, cpu_s))


def _cpu_ms(samples: list[_Sample]) -> dict[str, float]:
    busy = [
        one for one in samples if one.cpu_s and one.health.state == "scanning" and one.health.scans_solved
    ]
    if len(busy) < 4:
        return {}
    (first, before_s), (last, after_s) = busy[0], busy[-1]
    recorded, solved = last.scans_recorded - first.scans_recorded, last.scans_solved - first.scans_solved
    if not (recorded and solved):
        return {}
    return {
        role: 1e3 * (after_s[role] - before_s[role]) / (solved if role == "processing" else recorded)
        for role in after_s
    }
