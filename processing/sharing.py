"""Independent jobs, which go to other cores only when that is worth it.

Most stations are solved in less time than threads would lose by passing Python's lock to and fro. A search
takes tens of times as long, most of it in kernels that hold no lock. So jobs run in turn, until one
says that it will be long. Which thread runs a job changes nothing in its result.
"""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

Result = TypeVar("Result")
_Job = tuple[Callable[[], Any], Future[Any] | None]


class _ThisThread(threading.local):
    def __init__(self) -> None:
        self.helpers: Executor | None = None
        self.waiting: list[deque[_Job]] = []  # for each `each` under way


_here = _ThisThread()


class HelpedBy:
    """Outside this context, every job runs on the caller's thread."""

    def __init__(self, helpers: Executor | None) -> None:
        self._helpers = helpers

    def __enter__(self) -> None:
        _here.helpers = self._helpers

    def __exit__(self, *_: object) -> None:
        _here.helpers = None


def each(jobs: Sequence[Callable[[], Result]]) -> list[Result]:
    """Their results, in order."""
    if _here.helpers is None or len(jobs) == 1:
        return [job() for job in jobs]
    waiting: deque[_Job] = deque((job, None) for job in jobs)
    results = []
    _here.waiting.append(waiting)
    try:
        while waiting:
            job, offered = waiting.popleft()
            results.append(job() if offered is None or offered.cancel() else offered.result())
    finally:
        _here.waiting.pop()
    return results


def will_be_long() -> None:
    """Offer the jobs that wait behind the caller's to the helpers."""
    if _here.helpers is not None:
        for waiting in _here.waiting:
            for n in reversed(range(len(waiting))):  # the last first, since the caller goes on with the next
                job, offered = waiting[n]
                waiting[n] = job, offered or _here.helpers.submit(job)
