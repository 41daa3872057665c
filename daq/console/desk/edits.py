"""An engineer's seeds, and the stretches reprocessed with them. Each try has a folder of its own."""

import itertools
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from daq.configuration.loader import validate
from daq.configuration.user_tables import read_table
from daq.console.desk.layers import Results
from daq.errors import UserError
from daq.storage.archive import replacing
from daq.storage.results.folder import write_json
from processing.settings import ChainSettings, Seed

SEEDS, STRETCH, SETTINGS = "seeds.csv", "stretch.json", "settings.yaml"
VERSION = 1


class Stretch(NamedTuple):
    from_m: float
    to_m: float
    folder: Path
    results: Results


def _stretch_in(folder: Path) -> Stretch:
    try:
        content = json.loads((folder / STRETCH).read_bytes())
        if content["version"] > VERSION:
            raise UserError(f"{folder} was written by a later version; upgrade Underlane")
        return Stretch(float(content["from_m"]), float(content["to_m"]), folder, Results(folder))
    except (ValueError, KeyError, TypeError):
        raise UserError(f"{folder / STRETCH} is damaged; move {folder} away") from None


class Edits:
    def __init__(self, folder: Path, settings: ChainSettings) -> None:
        self.folder, self._settings = folder, settings
        self.seeds = read_table(folder / SEEDS, Seed) if (folder / SEEDS).exists() else list(settings.seeds)
        tries = (path.parent for path in folder.glob(f"*/{STRETCH}") if path.parent.name.isdecimal())
        self.stretches = [_stretch_in(path) for path in sorted(tries, key=lambda path: int(path.name))]
        self._lock = threading.Lock()
        self._process: subprocess.Popen[str] | None = None
        self._waiter: threading.Thread | None = None
        self._error, self._cancelled = "", False

    def state(self) -> dict[str, Any]:
        with self._lock:
            return {
                "seeds": self.seeds,
                "stretches": [
                    {"from_m": s.from_m, "to_m": s.to_m, "folder": s.folder} for s in self.stretches
                ],
                "busy": self._process is not None,
                "error": self._error,
            }

    def change_seeds(self, add: Seed | None, remove: Seed | None) -> None:
        with self._lock:
            seeds = [seed for seed in self.seeds if seed not in (add, remove)] + ([add] if add else [])
            validate(ChainSettings, {"seeds": seeds}, "the seeds")
            _write_seeds(self.folder / SEEDS, seeds)
            self.seeds = seeds

    def reprocess(self, source: Path, from_m: float, to_m: float, given: dict[str, Any]) -> None:
        """Start `underlane process` on this stretch, in a new folder, with these options too."""
        with self._lock:
            if self._process:
                raise UserError("a stretch is being reprocessed; wait for it, or cancel it")
            out = self._new_folder()
            settings: dict[str, Any] = self._settings.model_dump(mode="json") | {"seeds": []}
            (out / SETTINGS).write_text(yaml.safe_dump(settings), "utf-8")
            _write_seeds(out / SEEDS, self.seeds)
            options = given | {"--from": from_m, "--to": to_m, "--settings": out / SETTINGS, "--out": out}
            if self.seeds:
                options["--seeds"] = out / SEEDS
            command = [sys.executable, "-P", "-m", "daq", "process", str(source.resolve())]
            self._process = subprocess.Popen(
                command + [f"{name}={value}" for name, value in options.items()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                text=True,
                errors="replace",
            )
            self._error, self._cancelled = "", False
            self._waiter = threading.Thread(target=self._wait, args=(self._process, out, from_m, to_m))
            self._waiter.start()

    def _new_folder(self) -> Path:
        self.folder.mkdir(parents=True, exist_ok=True)
        taken = [int(path.name) for path in self.folder.iterdir() if path.name.isdecimal()]
        for number in itertools.count(max(taken, default=0) + 1):
            try:
                (out := self.folder / f"{number:03d}").mkdir()
            except FileExistsError:  # another viewer was quicker
                continue
            break
        return out

    def _wait(self, process: "subprocess.Popen[str]", out: Path, from_m: float, to_m: float) -> None:
        said = process.communicate()[1].strip().splitlines()
        with self._lock:
            self._process = None
            try:
                if process.returncode:
                    raise UserError(said[-1].removeprefix("underlane: ") if said else "the processing died")
                write_json(out / STRETCH, {"version": VERSION, "from_m": from_m, "to_m": to_m})
                self.stretches = [*self.stretches, _stretch_in(out)]
            except (UserError, OSError) as error:
                self._error = "it was cancelled" if self._cancelled else str(error)
                shutil.rmtree(out, ignore_errors=True)

    def cancel(self) -> None:
        with self._lock:
            if self._process:
                self._cancelled = True
                self._process.kill()
        if self._waiter:
            self._waiter.join()


def _write_seeds(path: Path, seeds: list[Seed]) -> None:
    if not seeds:  # --seeds refuses a table with no rows
        path.unlink(missing_ok=True)
        return
    rows = [f"{s.chainage_m},{s.time_ns},{'yes' if s.reject else 'no'},{s.length_m}\n" for s in seeds]
    with replacing(path) as file:
        file.write("".join(["chainage_m,time_ns,reject,length_m\n", *rows]).encode())
