"""A drive's stretches joined into the results folder that a replay gives."""

import json
import shutil
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from daq.office.batch.plan import STRETCHES, Job, read_json
from daq.office.batch.stretch import COLUMNS, FIGURES, sync, title
from daq.solving.job import Solve
from daq.solving.summary import write_run_summary
from daq.storage.archive import replacing
from daq.storage.calibration_file import described
from daq.storage.recording.drive import Drive
from daq.storage.recording.mcap import Chunk
from daq.storage.recording.reader import Reader
from daq.storage.results import folder
from daq.storage.results.overview import Column, Overview
from daq.storage.results.picture import draw
from daq.storage.results.remarks import WARN_SHARE, RemarkTable, no_layer_words, read_remarks


def join(job: Job) -> dict[str, Any]:
    """The summary is written last, and marks the drive as finished."""
    if "batch" in (summary := read_json(job.out / folder.SUMMARY)):  # by a worker that then died
        return summary
    started_s = time.thread_time()
    parts = [job.folder_of(number) for number in range(job.stretches)]
    figures = [json.loads((part / FIGURES).read_bytes()) for part in parts]
    if job.stretches == 1:
        shutil.copytree(parts[0], job.out, ignore=shutil.ignore_patterns(FIGURES), dirs_exist_ok=True)
        whole = figures[0]
    else:
        whole = _join_parts(job, parts, figures)
    sync(job.out.iterdir())
    share, why = no_layer_words(whole["solver"])
    batch = {
        "stretches": job.stretches,
        "length_m": round(whole["length_m"], 3),
        "cpu_seconds": round(sum(one["cpu_seconds"] for one in figures) + time.thread_time() - started_s, 3),
        "seam_mm": 0.0 if job.stretches > 1 else None,  # each leg is solved as a replay solves it
        "warnings": whole["warnings"] + [why] * (share >= WARN_SHARE),
        "made_with": job.made_with,
    }
    found = whole["losses"] | whole["solver"] | {"latency_ms_p99": None, "batch": batch}
    if Drive.recognises(job.source):
        summary = write_run_summary(
            Solve(job.source, job.out, job.settings, job.calibration), "finished", found
        )
    else:
        chosen = described(job.calibration) | whole["chosen"]
        summary = folder.write_summary(
            job.out, {"source": str(job.source), "ended": "finished"} | found | chosen
        )
    sync([job.out / folder.SUMMARY])
    shutil.rmtree(job.out / STRETCHES, ignore_errors=True)
    return summary


def _join_parts(job: Job, parts: list[Path], figures: list[dict[str, Any]]) -> dict[str, Any]:
    tables = sorted({path.name for part in parts for path in part.glob("*.csv")} - {folder.REMARKS})
    rows = {
        name: _concatenate([p / name for p in parts if (p / name).exists()], job.out / name)
        for name in tables
    }
    last = max(reversed(figures), key=lambda one: one["solver"]["scans_solved"] > 0)
    solver = last["solver"] | {"rows": rows[folder.LAYERS]}
    for name in ("scans_solved", "scans_with_layers", "processing_seconds"):
        solver[name] = round(sum(one["solver"][name] for one in figures), 3)
    _join_remarks(parts, job.out / folder.REMARKS)
    for name in ("no_layer", "layer_may_be_missing"):
        counts = sum((Counter(one["solver"].get(name)) for one in figures), Counter())
        solver[name] = dict(sorted(counts.items()))
    drive = _AsRead(job.source, {serial for one in figures for serial in one["damaged"]})
    _draw(job, drive, parts)
    least_m, greatest_m = drive.chainage_range_m
    return {
        "solver": solver,
        "losses": drive.losses(),
        "warnings": drive.warnings(),
        "length_m": greatest_m - least_m,
    }


def _join_remarks(parts: list[Path], joined: Path) -> None:
    """Rows that meet at a seam become one, as a replay has them."""
    joined.unlink(missing_ok=True)
    table = RemarkTable(joined)
    for part in parts:
        for remark in read_remarks(part):
            table.add(remark)
    table.close()


def _concatenate(tables: list[Path], joined: Path) -> int:
    """Returns the number of rows."""
    rows = 0
    with replacing(joined) as file:
        for table in tables:
            with table.open("rb") as part:
                header = part.readline()
                file.write(b"" if file.tell() else header)
                while block := part.read(2**20):
                    file.write(block)
                    rows += block.count(b"\n")
    return rows


def _draw(job: Job, drive: Drive, parts: list[Path]) -> None:

    columns: list[Column] = []
    places_m = np.zeros(1)
    for path in (part / COLUMNS for part in parts if (part / COLUMNS).exists()):
        with np.load(path, allow_pickle=False) as saved:
            layers, places_m = np.split(saved["layers"], saved["rows"].cumsum()[:-1]), saved["places_m"]
            columns += map(Column, saved["chainage_m"].tolist(), saved["traces"], layers)
    if columns:
        draw(
            _Joined(drive, places_m, columns, job),
            title(job, job.settings.method, drive.setup.road),
            job.out / folder.PICTURE,
        )


class _Joined(Overview):
    def __init__(self, drive: Drive, places_m: np.ndarray, columns: list[Column], job: Job) -> None:
        super().__init__(drive.geometry, drive.dt_ns, places_m, job.settings)
        self._columns = dict(enumerate(columns))


class _Intact(Reader):
    def __init__(self, path: Path, damaged: set[int]) -> None:
        super().__init__(path)
        self._damaged = damaged

    def chunks(self, after: Chunk | None = None) -> Iterator[Chunk]:
        return (chunk for chunk in super().chunks(after) if chunk.label.serial not in self._damaged)


class _AsRead(Drive):
    """Counts as lost the chunks that the workers found damaged, without reading the whole drive again."""

    def __init__(self, path: Path, damaged: set[int]) -> None:
        self._unread = damaged
        super().__init__(path)

    def _index(self) -> int:
        for chunk in self.reader.chunks():  # a damaged last chunk's scans were still expected
            self.expect(chunk.label.first + chunk.label.scans)
        self.reader = _Intact(self.reader.path, self._unread)
        return super()._index()
