"""The chain with its result files: the one path that live runs, replays and files all take."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from daq.storage.results.overview import Overview
from daq.storage.results.tables import Tables
from processing.chain import chain_for
from processing.multi_offset.chain import MultiOffsetChain
from processing.multi_offset.front import is_new_shot
from processing.radar import Radar
from processing.settings import ChainSettings
from processing.survey.results import ScanResult
from processing.survey.scan import Scan
from processing.traces.buffer import Block

WRITE_SCANS = 256  # writing costs by the call more than by the row


class Solver:
    """Making one checks the input and touches no file, so a refusal leaves earlier results alone."""

    def __init__(self, radar: Radar, settings: ChainSettings) -> None:
        # A threaded BLAS sums in an order that depends on the machine's load, and so would the results.
        threadpool_limits(1)
        self._radar, self._settings = radar, settings
        self._chain = chain_for(radar, settings)
        self.overview = Overview(radar.geometry, radar.dt_ns, np.asarray(self._chain.places_m))
        self._unwritten: list[ScanResult] = []
        self.solved = self._written = 0
        self.with_layers = 0  # of those written
        self.busy_s = 0.0
        self.dead_channels: tuple[int, ...] = ()

    def open(self, folder: Path) -> None:
        """Start the result files and load the kernels."""
        self._tables = Tables(folder, self._settings.moisture)
        self._chain.warm_up()
        threadpool_limits(1)  # again, for any library that the kernels brought in

    def level_with(self, air: np.ndarray | None) -> list[ScanResult]:
        """Use this air shot from here on. A new one ends the chain and starts another."""
        if not is_new_shot(air, self._radar.air):
            return []
        results = self.finish()
        self._radar = replace(self._radar, air=air)
        self._chain = chain_for(self._radar, self._settings)
        return results

    def push(self, scan: Scan) -> list[ScanResult]:
        started_s = time.perf_counter()
        self.overview.add_scan(scan)
        return self._keep(self._chain.push(scan), started_s)

    def push_block(self, block: Block, near: np.ndarray) -> list[ScanResult]:
        started_s = time.perf_counter()
        self.overview.add_near(block.stamps, near)
        assert isinstance(self._chain, MultiOffsetChain)
        return self._keep(self._chain.push_block(block), started_s)

    def finish(self) -> list[ScanResult]:
        started_s = time.perf_counter()
        return self._keep(self._chain.finish(), started_s)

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
            "places": len(self._chain.places_m),
            **self._tables.remarks.figures(),
            "rows": self._tables.layers.rows,
            "processing_seconds": round(self.busy_s, 3),
            "dead_channels": [int(channel) for channel in self.dead_channels],
        }
