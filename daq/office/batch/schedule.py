"""Sees every drive through its plan, its stretches and its join, a few tasks at a time."""

import contextlib
import functools
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, Future, KilledWorker

from daq.errors import UserError
from daq.office.batch.cluster import Failure, attempt
from daq.office.batch.join import join
from daq.office.batch.ledger import Ledger
from daq.office.batch.plan import Job, Plan, Request, Stretch, plan
from daq.office.batch.stretch import solve

_POLL_S = 1.0
_NO_WORKER_S = 600.0
_MAX_SUBMISSIONS = 3  # of a task that Dask gives up on because workers keep dying around it


@dataclass(frozen=True)
class _Task:
    name: str  # the drive's
    step: str
    work: Callable[..., Any]
    arguments: tuple[Any, ...]
    marks: str
    submissions: int = 0


@dataclass
class _Open:
    job: Job
    unsolved: int
    failures: list[Failure]


class Schedule:
    """Dask is given only about as many tasks as it has workers, so memory stays bounded."""

    def __init__(self, client: Client, request: Request, ledger: Ledger, say: Callable[[str], None]) -> None:
        self._client, self._request, self._ledger, self._say = client, request, ledger, say
        self._unplanned = deque(ledger.sources.items())
        self._ready: deque[_Task] = deque()
        self._running: dict[Future, _Task] = {}
        self._open: dict[str, _Open] = {}
        self._news = threading.Event()

    def run(self, progress: Callable[[float], None]) -> None:
        """`progress` is told how many drives are done, with those begun as fractions."""
        staffed_s, warned = time.monotonic(), False
        while self._unplanned or self._ready or self._running:
            threads = self._threads()
            if threads:
                staffed_s, warned = time.monotonic(), False
            elif (idle_s := time.monotonic() - staffed_s) > _NO_WORKER_S:
                raise UserError("the cluster has no worker; start some, and run the same command to resume")
            elif idle_s > 10 and not warned:
                self._say("Waiting for a worker to join the cluster.")
                warned = True
            # A few more than the workers, so that none waits for us and an adaptive cluster grows.
            while len(self._running) <= 1.25 * threads and (task := self._next()):
                self._submit(task)
            self._news.wait(_POLL_S)
            self._news.clear()
            for future in [future for future in self._running if future.done()]:
                self._collect(future)
            begun = sum(1 - one.unsolved / one.job.stretches for one in self._open.values())
            progress(len(self._ledger.outcomes) + 0.99 * begun)

    def _threads(self) -> int:
        with contextlib.suppress(OSError):
            if self._client.status == "running":
                return sum(self._client.nthreads().values())
        raise UserError("the scheduler is gone; start it again, and run the same command to resume")

    def _next(self) -> _Task | None:
        if not self._ready and self._unplanned:
            name, source = self._unplanned.popleft()
            self._queue(name, "", plan, self._request, name, source)
        return self._ready.popleft() if self._ready else None

    def _queue(self, name: str, step: str, work: Callable[..., Any], *arguments: Any) -> None:
        task = _Task(name, step, work, arguments, uuid.uuid4().hex)
        # A join goes first, since it frees the disk that its stretches take.
        (self._ready.appendleft if work is join else self._ready.append)(task)

    def _submit(self, task: _Task) -> None:
        marks = self._ledger.attempts / task.marks
        key = f"{task.work.__name__}-{uuid.uuid4().hex}"
        # As one callable, or Dask would take our tuples and dataclasses apart to look for tasks in them.
        future = self._client.submit(functools.partial(attempt, marks, task.work, *task.arguments), key=key)
        future.add_done_callback(lambda _: self._news.set())
        self._running[future] = replace(task, submissions=task.submissions + 1)

    def _collect(self, future: Future) -> None:
        task = self._running.pop(future)
        try:
            outcome = future.result(timeout=10 * _POLL_S)
        except TimeoutError:  # its worker died holding the answer, and Dask is running it again
            self._running[future] = task
            return
        except (KilledWorker, CancelledError) as error:
            if task.submissions < _MAX_SUBMISSIONS:
                self._ready.append(task)
                return
            outcome = Failure(f"the cluster kept losing it ({type(error).__name__}); see the workers' logs")
        except Exception as error:
            outcome = Failure(f"a worker could not run it ({error!r}); install the same Underlane on all")
        if task.work is solve:
            self._solved(task, outcome)
        elif isinstance(outcome, Failure):
            self._close(task.name, [outcome])
        elif isinstance(outcome, Plan):
            self._planned(task.name, outcome)
        else:
            self._open.pop(task.name)
            self._ledger.finished(task.name, outcome)

    def _planned(self, name: str, found: Plan) -> None:
        if found.summary is not None:
            self._ledger.finished(name, found.summary, earlier=True)
            return
        self._open[name] = _Open(found.job, len(found.to_solve), [])
        for stretch in found.to_solve:
            self._queue(name, _describe(found.job, stretch), solve, found.job, stretch)
        if not found.to_solve:
            self._queue(name, "", join, found.job)

    def _solved(self, task: _Task, outcome: Failure | None) -> None:
        """A drive's other stretches are solved even if one fails, so that a resumed batch needs only that."""
        drive = self._open[task.name]
        drive.unsolved -= 1
        if outcome:
            drive.failures.append(replace(outcome, reason=task.step + outcome.reason))
        else:
            self._ledger.stretches_solved += 1
        if not drive.unsolved and drive.failures:
            self._close(task.name, drive.failures)
        elif not drive.unsolved:
            self._queue(task.name, "", join, drive.job)

    def _close(self, name: str, failures: list[Failure]) -> None:
        self._open.pop(name, None)
        self._say(f"{name} failed: {self._ledger.failed(name, failures)}")


def _describe(job: Job, stretch: Stretch) -> str:
    if job.stretches == 1:
        return ""
    start = f"{stretch.from_m:.0f} m" if stretch.number else "the start"
    end = f"{stretch.to_m:.0f} m" if stretch.number < job.stretches - 1 else "the end"
    return f"from {start} to {end}: "
