"""The processing process: runs the chain on the feed, writes the results and publishes them.

As each leg begins it leaves a checkpoint with the supervisor. A process that is restarted goes on from the
last, and its files are the same, byte for byte, as those of a run with no restart.
"""

import contextlib
import gc
import math
import pickle
import sys
import time
from collections import Counter, deque
from typing import Any, get_args

import zmq

from daq.bus import sockets
from daq.bus.messages import Gathers, Results, Setup, ThinGathers
from daq.bus.topics import PLACED, UNPLACED
from daq.solving.compiling import load_on_all_cores
from daq.solving.job import Solve
from daq.solving.radar import radar_of_setup
from daq.solving.solver import Checkpoint, Solver
from daq.solving.summary import write_orphan_summary
from daq.solving.workers import Source, Workers, shares
from daq.storage.recording.drive import Drive, reader_of
from daq.storage.recording.setup import unpack_arrays
from daq.storage.results import folder
from daq.vehicle.live.child import Parent
from daq.vehicle.live.feed import Feed
from daq.vehicle.live.jobs import FLAT_OUT_QUEUE, REPORT_S
from processing.settings import ArrayMethod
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
        self,
        parent: Parent,
        job: Solve,
        context: zmq.Context,
        workers: Workers,
        resumed: tuple[Checkpoint | None, Latency],
        address: str | None,
        setup: Setup,
        sent: int,
    ) -> None:
        """`sent` is how many results earlier processes have published."""
        self._parent, self._job, self._setup, self._sent = parent, job, setup, sent
        self._reader = reader_of(job.drive)
        point, self._latency = resumed
        self._solver = Solver(radar_of_setup(setup, job.calibration), job.settings, paced=not job.flat_out)
        self._workers = workers
        self._solver.open(job.out, self._workers)
        self._solver.on_checkpoint = self._leave_checkpoint
        self._inlet = sockets.inlet(context, FLAT_OUT_QUEUE if job.flat_out else sockets.QUEUE)
        # Flat out, a few scans set the player's pace. The rest cost less from the disk than from the bus.
        replayed = ThinGathers.topic if job.flat_out else Gathers.topic
        for topic in (UNPLACED, PLACED) if job.live else (replayed.encode(),):
            self._inlet.subscribe(topic)
        if address:
            self._inlet.connect(address)
        self._feed = Feed(self._reader, job.window_m, self._inlet)
        if point:
            self._solver.resume(point)
            self._feed.skip(point.sequence, point.before)
        self._outlet = sockets.Outlet(context, queue=_RESULTS_QUEUE)
        self._acquired_s: deque[float | None] = deque()
        gc.freeze()  # a pass over all that the kernels brought in would hold up the results
        parent.report("ready", sockets.bind(self._outlet.socket))

    def run(self) -> dict[str, Any]:
        feed, solver = self._feed, self._solver
        revision, report_s, stopping, idle = self._setup.revision, 0.0, False, True
        while not (stopping or feed.finished):
            for kind, value in self._parent.orders():
                if kind in ("published", "ended"):
                    feed.published, feed.ended = value, feed.ended or kind == "ended"
                stopping |= kind == "stop"
            stored = feed.from_recording
            if (found := feed.next(wait=idle)) and found.setup != revision:
                revision = found.setup
                self._publish(solver.level_with(unpack_arrays(self._reader.setup(revision))[0]))
            if found:
                # A scan that a replay takes from the recording bears the time of the original drive.
                timed = self._job.live or feed.from_recording == stored
                if feed.taken > solver.solved:  # or it only leads in to a checkpoint
                    self._acquired_s.append(found.acquired_s if timed else None)
                self._publish(solver.push(found.scan()))
            early = None if found else feed.unplaced.get(feed.taken + solver.ahead)
            idle = not (found or (early and early.setup == revision and solver.solve_ahead(early.scan())))
            if idle:
                solver.legs.use_pause()
            if time.monotonic() >= report_s:
                report_s = time.monotonic() + REPORT_S
                self._parent.report("state", self._figures())
        self._inlet.close()
        self._publish(solver.finish())
        self._workers.close()
        self._parent.report("state", self._figures())
        self._outlet.close()
        solver.close()
        title = f"{self._setup.road or self._job.drive.resolve().name}: {self._job.settings.method} method"
        self.picture = solver.overview, title
        return self._figures()

    def _leave_checkpoint(self, point: Checkpoint) -> None:
        self._parent.report("checkpoint", pickle.dumps((point, self._latency)))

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


def _workers(job: Solve, point: Checkpoint | None) -> Workers:
    legs = []
    if job.flat_out:
        drive = Drive(job.drive)
        drive.window_m = job.window_m
        legs = shares(drive, job.settings, job.workers, point.leg if point else 0)
    return Workers(Source(job.drive, job.settings, job.calibration, job.window_m), legs)


def work(parent: Parent, job: Solve) -> None:
    resumed = pickle.loads(job.checkpoint) if job.checkpoint else (None, Latency())
    workers = _workers(job, resumed[0])  # first, so that they load beside this process
    if job.settings.method in get_args(ArrayMethod):  # the kernels can load while the source starts
        load_on_all_cores(job.settings.method)
    kind, source = parent.order()
    if kind != "begin":
        return
    with zmq.Context() as context:
        solving = Solving(parent, job, context, workers, resumed, *source)
        figures = solving.run()
    parent.report("picture", solving.picture)
    parent.report("done", figures)
    if parent.gone:
        from daq.storage.results.picture import draw

        write_orphan_summary(job, figures)
        draw(*solving.picture, job.out / folder.PICTURE)
        with contextlib.suppress(OSError):
            print(f"underlane: the supervisor died; the results so far are in {job.out}", file=sys.stderr)
