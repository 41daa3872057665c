"""The processing process: runs the chain on the feed, writes the results and publishes them.

A chain has no checkpoint, so one that is restarted begins again from the first scan. That is also what
keeps its files the same, byte for byte, as those of a run with no restart.
"""

import contextlib
import math
import sys
import time
from collections import Counter, deque
from typing import Any

import zmq

from daq.bus import sockets
from daq.bus.messages import Gathers, Results, Setup
from daq.live.child import Parent, serve
from daq.live.feed import Feed
from daq.live.jobs import REPORT_S, Solve
from daq.live.summary import write_orphan_summary
from daq.recording.drive import reader_of
from daq.recording.setup import unpack_arrays
from daq.results.solver import Solver, load_kernels
from processing.survey.results import ScanResult

_RESULTS_QUEUE = 8192


class Latency:
    """A histogram in steps of 1 %, so that it does not grow with the drive."""

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._counts[math.ceil(math.log(max(seconds * 1e3, 0.1), 1.01))] += 1

    def percentile_ms(self, percent: float) -> float | None:
        left = self._counts.total() * percent / 100
        for step in sorted(self._counts):
            if (left := left - self._counts[step]) <= 0:
                return round(1.01**step, 1)
        return None


class Solving:
    def __init__(
        self, parent: Parent, job: Solve, context: zmq.Context, address: str | None, setup: Setup, sent: int
    ) -> None:
        """`sent` is how many results an earlier process has published."""
        self._parent, self._job, self._setup, self._sent = parent, job, setup, sent
        self._reader = reader_of(job.drive)
        air = unpack_arrays(setup)[0]
        self._solver = Solver(
            setup.geometry(), setup.dt_ns, setup.samples, job.settings, air, job.calibration
        )
        self._solver.open(job.out)
        self._inlet = sockets.inlet(context)
        self._inlet.subscribe(Gathers.topic)
        if address:
            self._inlet.connect(address)
        self._feed = Feed(self._reader, job.window_m, self._inlet)
        self._outlet = sockets.Outlet(context, queue=_RESULTS_QUEUE)
        self._acquired_s: deque[float | None] = deque()
        self._latency = Latency()
        parent.report("ready", sockets.bind(self._outlet.socket))

    def run(self) -> dict[str, Any]:
        feed, solver = self._feed, self._solver
        revision, report_s, stopping = self._setup.revision, 0.0, False
        while not (stopping or feed.finished):
            for kind, value in self._parent.orders():
                if kind in ("published", "ended"):
                    feed.published, feed.ended = value, feed.ended or kind == "ended"
                stopping |= kind == "stop"
            stored = feed.from_recording
            if gathers := feed.next():
                if gathers.setup != revision:
                    revision = gathers.setup
                    self._publish(solver.level_with(unpack_arrays(self._reader.setup(revision))[0]))
                # A scan that a replay takes from the recording bears the time of the original drive.
                timed = self._job.live or feed.from_recording == stored
                self._acquired_s.append(gathers.acquired_s if timed else None)
                self._publish(solver.push(gathers.scan()))
            if time.monotonic() >= report_s:
                report_s = time.monotonic() + REPORT_S
                self._parent.report("state", self._figures())
        self._inlet.close()
        self._publish(solver.finish())
        self._parent.report("state", self._figures())
        self._outlet.close()
        solver.close(
            f"{self._setup.road or self._job.drive.resolve().name}: {self._job.settings.method} method"
        )
        return self._figures()

    def _publish(self, results: list[ScanResult]) -> None:
        if not results:
            return
        self._outlet.listen()
        for sequence, result in enumerate(results, self._solver.solved - len(results)):
            acquired_s = self._acquired_s.popleft()
            if sequence < self._sent:
                continue
            if self._outlet.wants(Results.topic, sequence):
                self._outlet.send(Results.of(result, sequence).frames())
            if acquired_s is not None:
                self._latency.add(time.time() - acquired_s)

    def _figures(self) -> dict[str, Any]:
        return self._solver.figures() | {
            "scans_from_recording": self._feed.from_recording,
            "latency_ms_p50": self._latency.percentile_ms(50),
            "latency_ms_p99": self._latency.percentile_ms(99),
        }


def _solve(parent: Parent, job: Solve) -> None:
    if job.live:  # opening the devices takes a while, and the kernels can load meanwhile
        load_kernels(job.settings)
    kind, source = parent.order()
    if kind != "begin":
        return
    with zmq.Context() as context:
        figures = Solving(parent, job, context, *source).run()
    parent.report("done", figures)
    if parent.gone:
        write_orphan_summary(job, figures)
        with contextlib.suppress(OSError):
            print(f"underlane: the supervisor died; the results so far are in {job.out}", file=sys.stderr)


if __name__ == "__main__":
    serve(_solve)
