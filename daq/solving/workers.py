"""A stored drive's later legs, solved ahead on other cores.

Each worker reads the drive for itself and takes every nth leg. The process that started them still passes
through every scan, and for these legs takes the results from here.
"""

import contextlib
import gc
import itertools
import multiprocessing
import operator
import os
import queue
import signal
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from daq.errors import UserError
from daq.solving.single_channel import Completed, Given
from daq.storage.opening import open_survey
from daq.storage.results import folder
from daq.storage.survey import Arrays, Survey
from processing.legs import Legs, has_legs
from processing.settings import ChainSettings
from processing.survey.results import LAYER, REMARK, SUBGRADE, ScanResult
from processing.survey.scan import Stamp

_WORKER_BYTES = 600e6
_SEND_SCANS = 256
_AHEAD_SCANS = 16384  # results that a worker holds before it waits
_STAMP = operator.attrgetter(*(each.name for each in fields(Stamp)))
_Plain = tuple[Any, ...]


def default_workers() -> int:
    """One a core, as far as memory allows."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(min(cores, int(psutil.virtual_memory().available / _WORKER_BYTES)), 1)


@dataclass(frozen=True)
class Source:
    """All that a worker needs to open the same scans."""

    path: Path
    settings: ChainSettings
    calibration: Arrays | None
    window_m: tuple[float, float]
    given: Given = field(default_factory=Given)


def shares(survey: Survey, settings: ChainSettings, workers: int | None, done: int = 0) -> list[range]:
    """Each worker's legs. The first that is not `done` is the caller's, to solve while the workers start."""
    workers = workers or default_workers()
    # A drive that is still being recorded would show each reader other scans.
    if workers == 1 or not has_legs(survey.geometry) or folder.is_in_use(survey.path):
        return []
    numbers, size = survey.numbers(), settings.leg_scans
    legs = range(max(numbers.start // size, done) + 1, (numbers.stop - 1) // size + 1)
    # Starting a worker takes as long as a good part of a leg.
    count = min(workers, round((numbers.stop - legs.start * size) / size))
    return [legs[first::count] for first in range(count)]


def solve_legs(source: Source, legs: range) -> Iterator[ScanResult]:
    survey = open_survey(source.path)
    whole = Completed(survey, source.settings, source.given)
    threadpool_limits(1)
    chain = Legs(whole.radar(source.calibration), whole.settings)
    chain.wanted, survey.needed, survey.window_m = legs.__contains__, chain.needs, source.window_m
    for air, scans in whole.stretches():
        yield from chain.level_with(air)
        for scan in scans:
            yield from chain.push(scan)
            if chain.leg > legs[-1]:
                return
    yield from chain.finish()


def _plain(result: ScanResult) -> _Plain:
    """Numbers and bytes, which are quicker to pickle than arrays with named fields."""
    rows = (each.tobytes() for each in (result.layers, result.subgrade, result.remarks))
    return _STAMP(result.stamp), *rows, result.dead_channels, result.materials


def _from_plain(plain: _Plain) -> ScanResult:
    stamp, layers, subgrade, remarks, dead_channels, materials = plain
    rows = np.frombuffer(layers, LAYER), np.frombuffer(subgrade, SUBGRADE)
    return ScanResult(Stamp(*stamp), *rows, dead_channels, np.frombuffer(remarks, REMARK), materials)


def _work(source: Source, legs: range, pipe: Connection) -> None:
    """A worker's whole life. It ends at any error, which the caller then meets for itself."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.freeze()  # or each search for garbage goes through all that the libraries made
    batches: queue.Queue[list[_Plain]] = queue.Queue(_AHEAD_SCANS // _SEND_SCANS)

    def solve() -> None:
        with contextlib.suppress(Exception):
            results = solve_legs(source, legs)
            while batch := list(itertools.islice(results, _SEND_SCANS)):
                batches.put(list(map(_plain, batch)))
        batches.put([])

    threading.Thread(target=solve, daemon=True).start()
    with contextlib.suppress(OSError):  # the caller is gone
        while batch := batches.get():
            pipe.send(batch)
    os._exit(0)


class _Worker:
    def __init__(self, source: Source, legs: range) -> None:
        self.legs, self._source = legs, source
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe(duplex=False)
        self._process = context.Process(target=_work, args=(source, legs, theirs), daemon=True)
        # It inherits this. Ctrl-C reaches the workers too, but the caller decides how they end.
        before = signal.signal(signal.SIGINT, signal.SIG_IGN)
        with theirs, contextlib.ExitStack() as stack:
            stack.callback(signal.signal, signal.SIGINT, before)
            self._process.start()
        self.results = self._results()

    def _results(self) -> Iterator[ScanResult]:
        last = -1
        with contextlib.suppress(EOFError, OSError):
            while True:
                batch = list(map(_from_plain, self._pipe.recv()))
                last = batch[-1].stamp.number
                yield from batch
        # More is wanted, so it died. The rest of its share is solved here.
        size = self._source.settings.leg_scans
        done = sum((leg + 2) * size <= last for leg in self.legs)
        yield from (one for one in solve_legs(self._source, self.legs[done:]) if one.stamp.number > last)

    def close(self) -> None:
        self._process.kill()
        self._process.join()
        self._pipe.close()


class Workers:
    def __init__(self, source: Source, shares: list[range]) -> None:
        self._path = source.path
        self._workers = [_Worker(source, legs) for legs in shares]
        self._worker_of = {leg: worker for worker in self._workers for leg in worker.legs}

    def solve(self, leg: int) -> bool:
        return leg in self._worker_of

    def result(self, leg: int, number: int) -> ScanResult:
        """The next one of that leg, which must be of the scan with this number."""
        result = next(self._worker_of[leg].results, None)
        if result is None or result.stamp.number != number:
            raise UserError(f"{self._path} changed while it was being read; try again, or add --workers 1")
        return result

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
