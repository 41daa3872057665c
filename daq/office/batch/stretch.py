"""One stretch solved on a worker, into a folder that appears only once it is whole."""

import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from daq.bus.messages import Gathers
from daq.errors import UserError
from daq.office.batch.plan import LEAD_IN_STATIONS, LEAD_OUT_STATIONS, Job, Stretch
from daq.solving.radar import radar_of_setup
from daq.solving.single_channel import Completed, Given, Voids
from daq.solving.solver import Solver
from daq.storage.opening import open_survey
from daq.storage.recording.drive import Drive, reader_of
from daq.storage.recording.mcap import Channel, Chunk
from daq.storage.recording.setup import unpack_arrays
from daq.storage.results import folder
from daq.storage.results.overview import MAX_COLUMNS, Overview
from daq.storage.results.picture import draw
from daq.storage.results.remarks import RemarkTable
from processing.survey.results import ScanResult

FIGURES, COLUMNS = "stretch.json", "columns.npz"
_LEVELLING_SCANS = 2000  # how far into a drive with no air shot to look for its first signal


def solve(job: Job, stretch: Stretch) -> None:
    if (version := metadata.version("underlane")) != job.made_with["version"]:
        raise UserError(f"a worker has Underlane {version}; install {job.made_with['version']} on all")
    whole = job.folder_of(stretch.number)
    if whole.exists():  # by a worker that died before it could say so
        return
    # A name of its own, since a worker given up for dead may still be writing the same stretch.
    partial = whole.with_name(f"{whole.name}.{uuid.uuid4().hex}.part")
    partial.mkdir()
    try:
        started_s = time.thread_time()
        figures = _solve_all(job, partial) if job.stretches == 1 else _Part(job, stretch).solve(partial)
        folder.write_json(partial / FIGURES, figures | {"cpu_seconds": time.thread_time() - started_s})
        sync(partial.iterdir())
        partial.rename(whole)
    except OSError:
        if not whole.exists():
            raise
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def sync(paths: Iterable[Path]) -> None:
    """Before files count as done, so that a power cut cannot leave them done but empty."""
    for path in paths:
        if path.is_file():
            with path.open("r+b") as file:
                os.fsync(file.fileno())


def title(job: Job, method: str, road: str) -> str:
    return f"{road or job.source.name}: {method} method"


def _solve_all(job: Job, out: Path) -> dict[str, Any]:
    """A source that is not split, as `underlane process` solves it."""
    survey, voids = open_survey(job.source), Voids()
    whole = Completed(survey, job.settings, Given())
    single = whole.geometry.channels == 1
    solver = Solver(whole.radar(job.calibration), whole.settings)
    solver.open(out)
    for results in solver.solve_all(whole.stretches()):
        voids.add(results if single else ())
    solver.close()
    road = survey.setup.road if isinstance(survey, Drive) else ""
    draw(solver.overview, title(job, whole.settings.method, road), out / folder.PICTURE)
    least_m, greatest_m = survey.chainage_range_m
    return {
        "solver": solver.figures() | ({"voids": voids.stretches} if single else {}),
        "losses": survey.losses(),
        "warnings": survey.warnings() + whole.warnings,
        "length_m": greatest_m - least_m if whole.distance_known else 0.0,
        "chosen": {
            "distance_known": whole.distance_known,
            "settings": whole.settings.model_dump(mode="json"),
        },
    }


class _Part:
    """Part of a drive. The chain also solves the overlaps, whose rows are then cut from its tables."""

    def __init__(self, job: Job, stretch: Stretch) -> None:
        self._job, self._stretch, self._reader = job, stretch, reader_of(job.source)
        self._damaged: set[int] = set()
        self._solved = self._with_layers = 0
        # Depths in the overlap past its end, and at the same distance past its start: the join compares them.
        self._seams: dict[str, dict[str, float]] = {"start": {}, "end": {}}

    def solve(self, out: Path) -> dict[str, Any]:
        job, stretch, station_m = self._job, self._stretch, self._job.settings.station_m
        from_m = stretch.start_m - LEAD_IN_STATIONS * station_m
        to_m = stretch.end_m + LEAD_OUT_STATIONS * station_m
        radar = radar_of_setup(self._reader.setup(0), job.calibration)
        solver = Solver(replace(radar, air=None), job.settings)
        solver.open(out)
        # A row of remarks spans many scans and cannot be cut afterwards, so these are of its own scans only.
        own_remarks = (out / folder.REMARKS).with_suffix(".own")
        self._remarks = RemarkTable(own_remarks)
        levelled = False
        for revision, scans in itertools.groupby(self._read(stretch.after, from_m, to_m), lambda g: g.setup):
            air = unpack_arrays(self._reader.setup(revision))[0]
            if air is None and not levelled:
                self._level_as_a_replay_would(solver, from_m)
            levelled = True
            self._count(solver.level_with(air))
            for gathers in scans:
                self._count(solver.push(gathers.scan()))
        self._count(solver.finish())
        solver.close()
        for path in out.glob("*.csv"):
            self._cut(path)
        self._remarks.close()
        own_remarks.replace(out / folder.REMARKS)
        self._save_columns(solver.overview, out / COLUMNS)
        own = {"scans_solved": self._solved, "scans_with_layers": self._with_layers}
        return {
            "from_m": stretch.direction * stretch.start_m if stretch.number else None,
            "solver": solver.figures() | own | self._remarks.figures(),
            "damaged": sorted(self._damaged),
            "seams": self._seams,
        }

    def _read(self, after: Chunk | None, from_m: float, to_m: float) -> Iterator[Gathers]:
        direction = self._stretch.direction
        for chunk in self._reader.chunks(after):
            if chunk.label.channel != Channel.SCAN:
                continue
            if direction * chunk.label.first_m >= to_m:
                return
            if (messages := self._reader.read(chunk)) is None:
                self._damaged.add(chunk.label.serial)
            for message in messages or ():
                if isinstance(message, Gathers) and from_m <= direction * message.chainage_m < to_m:
                    yield message

    def _level_as_a_replay_would(self, solver: Solver, from_m: float) -> None:
        """With no air shot the chain levels on the drive's first signal, so every stretch is shown that."""
        for gathers in itertools.islice(self._read(None, -np.inf, from_m), _LEVELLING_SCANS):
            if any(len(result.layers) for result in solver.push(gathers.scan())):
                return

    def _owns(self, chainage_m: float) -> bool:
        """Judged on the chainage as the tables print it, so that rows and counts agree."""
        return self._stretch.start_m <= self._stretch.direction * round(chainage_m, 4) < self._stretch.end_m

    def _count(self, results: list[ScanResult]) -> None:
        stretch, seam_m = self._stretch, (LEAD_OUT_STATIONS - 1) * self._job.settings.station_m
        own = [result for result in results if self._owns(result.stamp.chainage_m)]
        self._solved += len(own)
        self._with_layers += sum(len(result.layers) > 0 for result in own)
        self._remarks.write(own)
        for result in results:
            for side, edge_m in (("start", stretch.start_m), ("end", stretch.end_m)):
                if 0 <= stretch.direction * result.stamp.chainage_m - edge_m < seam_m:
                    self._seams[side] |= {
                        f"{result.stamp.number} {row['lateral_m']:.3f} {row['layer']}": float(row["depth_mm"])
                        for row in result.layers[np.isfinite(result.layers["depth_mm"])]
                    }

    def _cut(self, table: Path) -> None:
        kept = table.with_suffix(".kept")
        with table.open("rb") as rows, kept.open("wb") as file:
            file.write(header := rows.readline())
            per_scan = header.startswith(b"chainage_m,")
            file.writelines(r for r in rows if not per_scan or self._owns(float(r.partition(b",")[0])))
        kept.replace(table)

    def _save_columns(self, overview: Overview, path: Path) -> None:
        """Its share of the drive's picture."""
        own = [c for c in overview.columns if c.layers is not None and self._owns(c.chainage_m)]
        own = own[:: max(len(own) * self._job.stretches // MAX_COLUMNS, 1)]
        if own:
            np.savez(
                path,
                places_m=overview.places_m,
                chainage_m=[column.chainage_m for column in own],
                traces=[column.traces for column in own],
                rows=[len(column.layers) for column in own if column.layers is not None],
                layers=np.concatenate([column.layers for column in own if column.layers is not None]),
            )
