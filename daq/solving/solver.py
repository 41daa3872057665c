"""The chain with its result files: the one path that live runs, replays and files all take."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from daq.solving.workers import Workers
from daq.storage.results.overview import Overview
from daq.storage.results.tables import Tables
from processing.legs import Legs
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.results import ScanResult
from processing.survey.scan import Scan, Stamp
from processing.traces.buffer import MAX_SCANS

WRITE_SCANS = 256  # writing costs by the call more than by the row
EVERY_LEG = range(2**62)


@dataclass(frozen=True)
class Checkpoint:
    """A solver as a leg begins. It shares its parts with that solver, so pickle it at once."""

    leg: int
    # To resume, push again from this scan, counting those pushed from 0. `before` is the last one's number.
    sequence: int
    before: int
    solved: int
    with_layers: int
    busy_s: float
    tables: list[Any]
    overview: Overview
    opening: list[Scan]


class Solver:
    """Making one checks the input and touches no file, so a refusal leaves earlier results alone."""

    def __init__(self, radar: Radar, settings: ChainSettings, paced: bool = False) -> None:
        """`paced` says that scans come at the road's pace, which leaves time between them."""
        # A threaded BLAS sums in an order that depends on the machine's load, and so would the results.
        threadpool_limits(1)
        self._settings = settings
        self.legs = Legs(radar, settings, beside=paced)
        self.legs.wanted = lambda leg: leg in self._own and not (self._workers and self._workers.solve(leg))
        self.overview = Overview(radar.geometry, radar.dt_ns, np.asarray(self.legs.places_m), settings)
        self.on_checkpoint: Callable[[Checkpoint], None] | None = None
        self._own = EVERY_LEG
        self._workers: Workers | None = None
        self._fetched: list[ScanResult] = []  # from the workers, of the station under way
        self._ahead: deque[list[ScanResult]] = deque()  # what the chain gave for each scan solved ahead
        self._placed: dict[int, Stamp] = {}  # by number, for the results of such scans
        self._pushed = 0
        self._recent = deque([-1], self.legs.grid.lead_in_scans + MAX_SCANS + 2)  # scans' numbers
        self._unwritten: list[ScanResult] = []
        self.solved = self._written = 0
        self.with_layers = 0  # of those written
        self.busy_s = 0.0
        self.dead_channels: tuple[int, ...] = ()

    def open(self, folder: Path, workers: Workers | None = None, legs: range = EVERY_LEG) -> None:
        """Start the result files, which will hold these `legs`, and load the kernels."""
        self._tables = Tables(folder, self._settings.moisture, self._settings.construction)
        self._workers, self._own = workers, legs
        self.legs.warm_up()
        threadpool_limits(1)  # again, for any library that the kernels brought in

    def resume(self, point: Checkpoint) -> None:
        """Go on in the files that the solver of this checkpoint left. Call it after `open`."""
        self._own, self._pushed, self._recent[0] = EVERY_LEG[point.leg :], point.sequence, point.before
        self.solved = self._written = point.solved
        self.with_layers, self.busy_s = point.with_layers, point.busy_s
        self.overview, self.legs.opening = point.overview, point.opening
        self._tables.go_to(point.tables)

    def level_with(self, air: np.ndarray | None) -> list[ScanResult]:
        """Use this air shot from here on."""
        started_s = time.perf_counter()
        return self._keep(self._with_positions(self.legs.level_with(air)), started_s)

    @property
    def ahead(self) -> int:
        """Scans solved ahead, and not yet pushed."""
        return len(self._ahead)

    def solve_ahead(self, scan: Scan) -> bool:
        """Give the chain the next scan before its time and position are known. Push it when they are.

        False, and nothing done, if it begins a leg: that leg's checkpoint needs every result before it.
        """
        if self.legs.begins_leg(scan.stamp):
            return False
        started_s = time.perf_counter()
        self._ahead.append(self.legs.push(scan))
        self.busy_s += time.perf_counter() - started_s
        return True

    def push(self, scan: Scan) -> list[ScanResult]:
        started_s, leg_before = time.perf_counter(), self.legs.leg
        if self._ahead:
            self._placed[scan.stamp.number] = scan.stamp
        results = self._with_positions(self._ahead.popleft() if self._ahead else self.legs.push(scan))
        leg, held = self.legs.leg, self._fetched
        # The workers' results are given out when a chain would give them: once their station is past.
        if held and (len(held) == MAX_SCANS or not self.legs.grid.same_station(held[-1].stamp, scan.stamp)):
            results = self._take_fetched() + results
        if leg != leg_before:
            results = self._keep(self._take_fetched() + results, started_s)
            self._checkpoint()
            started_s = time.perf_counter()
        self._pushed += 1
        self._recent.append(scan.stamp.number)
        if leg in self._own:
            self.overview.add_scan(scan)
            if self._workers and self._workers.solve(leg):
                self._fetched.append(self._workers.result(leg, scan.stamp.number))
        self._keep(results if leg == leg_before else [], started_s)
        return results

    def finish(self) -> list[ScanResult]:
        """A scan that was solved ahead and never pushed gets no result."""
        started_s = time.perf_counter()
        results = [result for given in (*self._ahead, self.legs.finish()) for result in given]
        del results[len(results) - len(self._ahead) :]
        return self._keep(self._take_fetched() + self._with_positions(results), started_s)

    def _with_positions(self, results: list[ScanResult]) -> list[ScanResult]:
        if not self._placed:
            return results
        return [replace(each, stamp=self._placed.pop(each.stamp.number, each.stamp)) for each in results]

    def _take_fetched(self) -> list[ScanResult]:
        fetched, self._fetched = self._fetched, []
        return fetched

    def _checkpoint(self) -> None:
        if self.on_checkpoint and self.legs.leg in self._own and self.solved == self._pushed:
            self._write()
            point = Checkpoint(
                leg=self.legs.leg,
                sequence=self._pushed - len(self._recent) + 1,
                before=self._recent[0],
                solved=self.solved,
                with_layers=self.with_layers,
                busy_s=self.busy_s,
                tables=self._tables.position(),
                overview=self.overview,
                opening=self.legs.opening,
            )
            self.on_checkpoint(point)

    def solve_all(
        self, stretches: Iterable[tuple[np.ndarray | None, Iterable[Scan]]]
    ) -> Iterator[list[ScanResult]]:
        """A whole survey, given as each air shot and its scans. Yields results as they come."""
        for air, scans in stretches:
            yield self.level_with(air)
            yield from filter(None, map(self.push, scans))
        yield self.finish()

    def _keep(self, results: list[ScanResult], started_s: float) -> list[ScanResult]:
        if results:
            self._unwritten += results
            for result in results:
                self.overview.add_result(result)
            self.solved += len(results)
            self.dead_channels = results[-1].dead_channels
        self.busy_s += time.perf_counter() - started_s
        if len(self._unwritten) >= WRITE_SCANS:
            self._write()
        return results

    def _write(self) -> None:
        if self._unwritten:
            started_s, results, self._unwritten = time.perf_counter(), self._unwritten, []
            self._tables.write(results)
            self._written += len(results)
            self.with_layers += sum([len(result.layers) > 0 for result in results])
            self.busy_s += time.perf_counter() - started_s

    def close(self) -> None:
        self._write()
        self._tables.close()

    def figures(self) -> dict[str, Any]:
        """The files then hold as much as these say."""
        self._write()
        return {
            "scans_solved": self._written,
            "scans_with_layers": self.with_layers,
            "places": len(self.legs.places_m),
            **self._tables.remarks.figures(len(self.legs.places_m)),
            "rows": self._tables.layers.rows,
            "processing_seconds": round(self.busy_s, 3),
            "dead_channels": [int(channel) for channel in self.dead_channels],
        }
