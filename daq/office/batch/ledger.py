"""A batch's own folder: who is using it, what it was begun with, and how each drive came out."""

import contextlib
import os
import shutil
import socket
import time
import uuid
from collections import Counter
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import psutil

from daq.errors import UserError
from daq.office.batch.cluster import Failure
from daq.office.batch.plan import STRETCHES, Request, read_json, refuse_other
from daq.storage.results import folder
from processing.settings import ChainSettings

SUMMARY = "batch.json"
FORMAT_VERSION = 1
_WORKING = ".working"
_COUNTS = ("scans_expected", "scans_recorded", "scans_lost", "scans_solved", "scans_with_layers")
_WRITE_EVERY_S = 30.0


class Ledger:
    """Entering it claims the folder. Leaving it writes the summary, however the batch ended."""

    def __init__(self, request: Request, sources: dict[str, Path], overwrite: bool) -> None:
        self.sources, self._out, self._overwrite = sources, request.out, overwrite
        self.outcomes: dict[str, dict[str, Any]] = {}
        self.stretches_solved = self.finished_earlier = 0
        self.attempts = self._out / _WORKING / uuid.uuid4().hex
        self._made_with = request.made_with(request.settings(ChainSettings()), request.calibration)
        self._made_with |= request.options  # None leaves each drive its own, which is not the default
        self._started_s = self._written_s = time.monotonic()
        if self._out.exists() and not self._out.is_dir():
            raise UserError(f"{self._out} is a file; give --out a folder")
        self._refuse_if_in_use()
        earlier = {} if overwrite else read_json(self._out / SUMMARY)
        if earlier.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise UserError(f"{self._out} was made by a later version; upgrade Underlane")
        refuse_other(earlier.get("made_with", self._made_with), self._made_with, self._out)
        # Drives that an earlier command named, and this one does not, stay in the summary.
        self._others = {name: one for name, one in earlier.get("drives", {}).items() if name not in sources}

    def _refuse_if_in_use(self) -> None:
        owner = read_json(self._out / _WORKING / "owner.json")
        with contextlib.suppress(psutil.Error):
            if owner and owner == _process(owner["pid"]):
                raise UserError(f"a batch is going in {self._out}; wait for it, or choose another --out")

    def __enter__(self) -> Self:
        self._refuse_if_in_use()
        shutil.rmtree(self._out / _WORKING, ignore_errors=True)
        self.attempts.mkdir(parents=True)
        folder.write_json(self._out / _WORKING / "owner.json", _process(os.getpid()))
        for name in self.sources if self._overwrite else ():
            self._clear(self._out / name)
        self._write("running")
        return self

    @staticmethod
    def _clear(results: Path) -> None:
        """All at the start, so that a batch which overwrites can be resumed like any other."""
        if results.exists():
            with contextlib.suppress(UserError, OSError):  # the drive's plan meets it again, and reports it
                folder.prepare(results, overwrite=True)
                shutil.rmtree(results / STRETCHES)

    def __exit__(self, *_: object) -> None:
        self.summary = self._write("finished" if len(self.outcomes) == len(self.sources) else "interrupted")
        shutil.rmtree(self._out / _WORKING, ignore_errors=True)

    def finished(self, name: str, summary: dict[str, Any], earlier: bool = False) -> None:
        self.finished_earlier += earlier
        own = {key: value for key, value in summary["batch"].items() if key != "made_with"}
        self._note(name, {"state": "finished", **{key: summary[key] for key in _COUNTS}, **own})

    def failed(self, name: str, failures: list[Failure]) -> str:
        """Returns the reason."""
        more = f" (and {len(failures) - 1} more stretches)" if failures[1:] else ""
        reason = failures[0].reason + more
        self._note(name, {"state": "failed", "reason": reason, "traceback": failures[0].traceback})
        return reason

    def _note(self, name: str, outcome: dict[str, Any]) -> None:
        self.outcomes[name] = outcome
        if time.monotonic() > self._written_s + _WRITE_EVERY_S:
            self._write("running")

    def _write(self, ended: str) -> dict[str, Any]:
        drives: dict[str, dict[str, Any]] = self._others | {
            name: {"source": str(source)} | self.outcomes.get(name, {"state": "unfinished"})
            for name, source in self.sources.items()
        }
        states = Counter(one["state"] for one in drives.values())
        done = [one for one in drives.values() if one["state"] == "finished"]
        km, cpu_s = sum(one["length_m"] for one in done) / 1e3, sum(one["cpu_seconds"] for one in done)
        summary = {
            "format_version": FORMAT_VERSION,
            "version": metadata.version("underlane"),
            "ended": ended,
            **{f"drives_{state}": states[state] for state in ("finished", "failed", "unfinished")},
            **{key: sum(one[key] for one in done) for key in _COUNTS},
            "lane_km": round(km, 4),
            "cpu_seconds": round(cpu_s, 1),
            "cpu_seconds_per_lane_km": round(cpu_s / km, 1) if km else None,
            "this_run": {
                "seconds": round(time.monotonic() - self._started_s, 1),
                "stretches_solved": self.stretches_solved,
                "drives_finished_earlier": self.finished_earlier,
            },
            "made_with": self._made_with,
            "drives": drives,
        }
        folder.write_json(self._out / SUMMARY, summary)
        self._written_s = time.monotonic()
        return summary


def _process(pid: int) -> dict[str, Any]:
    """With its start, since a dead batch's number may have gone to another program."""
    return {"host": socket.gethostname(), "pid": pid, "started_s": psutil.Process(pid).create_time()}
