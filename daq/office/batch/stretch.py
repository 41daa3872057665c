"""One stretch solved on a worker, into a folder that appears only once it is whole."""

import itertools
import os
import shutil
import time
import uuid
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from daq.bus.messages import Gathers
from daq.errors import UserError
from daq.office.batch.plan import Job, Stretch
from daq.solving.radar import radar_of_setup
from daq.solving.single_channel import Completed, Given, Voids
from daq.solving.solver import Solver
from daq.storage.opening import open_survey
from daq.storage.recording.drive import Drive, reader_of
from daq.storage.recording.mcap import Channel
from daq.storage.recording.setup import unpack_arrays
from daq.storage.results import folder
from daq.storage.results.overview import MAX_COLUMNS, Overview
from daq.storage.results.picture import draw
from processing.legs import Legs

FIGURES, COLUMNS = "stretch.json", "columns.npz"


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
    survey, voids, given = open_survey(job.source), Voids(), Given(spacing_m=job.spacing_m)
    whole = Completed(survey, job.settings, given)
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
            "options": given.options(),
            "settings": whole.settings.model_dump(mode="json"),
        },
    }


class _Part:
    """Some legs of a drive."""

    def __init__(self, job: Job, stretch: Stretch) -> None:
        self._job, self._legs, self._reader = job, stretch.legs, reader_of(job.source)
        self._damaged: set[int] = set()

    def solve(self, out: Path) -> dict[str, Any]:
        reader = self._reader
        solver = Solver(radar_of_setup(reader.setup(0), self._job.calibration), self._job.settings)
        solver.open(out, legs=self._legs)
        for revision, scans in itertools.groupby(self._scans(solver.legs), lambda gathers: gathers.setup):
            solver.level_with(unpack_arrays(reader.setup(revision))[0])
            for gathers in scans:
                solver.push(gathers.scan())
        solver.finish()
        solver.close()
        self._save_columns(solver.overview, out / COLUMNS)
        return {"solver": solver.figures(), "damaged": sorted(self._damaged)}

    def _scans(self, legs: Legs) -> Iterator[Gathers]:
        """Its own with their lead-in, after the drive's opening if there is no air shot to level on."""
        first, stop = legs.grid.numbers(self._legs[0]).start, legs.grid.numbers(self._legs[-1]).stop
        yield from itertools.takewhile(lambda _: legs.is_opening, self._read(0, first))
        yield from self._read(first, stop)

    def _read(self, first: int, stop: int) -> Iterator[Gathers]:
        for chunk in self._reader.chunks(self._reader.before_scan(first)):
            label = chunk.label
            if label.channel != Channel.SCAN or label.first + label.scans <= first:
                continue
            if label.first >= stop:
                return
            if (messages := self._reader.read(chunk)) is None:
                self._damaged.add(label.serial)
            yield from (m for m in messages or () if isinstance(m, Gathers) and first <= m.number < stop)

    def _save_columns(self, overview: Overview, path: Path) -> None:
        """Its share of the drive's picture."""
        own = [c for c in overview.columns if c.layers is not None]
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
