"""The Dask cluster, and how a task on it fails without taking others along."""

import contextlib
import logging
import signal
import traceback
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daq.errors import UserError, user_message

if TYPE_CHECKING:
    from distributed import Client

MAX_DEATHS = 3
_CONNECT_S = 20


@dataclass(frozen=True)
class Failure:
    reason: str
    traceback: str | None = None  # where the fault is ours


def attempt(marks: Path, work: Callable[..., Any], *arguments: Any) -> Any:
    """Runs on a worker, and returns what `work` does or a Failure.

    Each attempt leaves a file in `marks` until it ends, so those left count the workers that died in it.
    Dask's own count also blames the tasks that were only waiting on such a worker.
    """
    if not marks.parent.is_dir():
        return Failure(f"a worker cannot see {marks.parents[1]}; all must share it under that same path")
    marks.mkdir(exist_ok=True)
    if len(list(marks.iterdir())) >= MAX_DEATHS:
        return Failure(f"{MAX_DEATHS} workers died on it; see their logs, and check their memory")
    (mark := marks / uuid.uuid4().hex).touch()
    try:
        outcome = work(*arguments)
    except Exception as error:
        message = user_message(error)
        outcome = Failure(message) if message else Failure(repr(error), traceback.format_exc())
    with contextlib.suppress(OSError):
        mark.unlink()
        marks.rmdir()
    return outcome


def dask_setup(_: object) -> None:
    """Dask calls this in each local worker. Ctrl-C reaches them all, but the batch decides how they end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def connect(scheduler: str | None, workers: int) -> Iterator["Client"]:
    import dask
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        if scheduler:
            try:
                client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
            except (OSError, ValueError) as error:
                raise UserError(
                    f"no Dask scheduler answers at {scheduler} ({error}); start one, or leave out --scheduler"
                ) from None
        else:
            local = {
                "distributed.worker.multiprocessing-method": "spawn",
                "distributed.worker.profile.enabled": False,
                "distributed.scheduler.http.routes": [],
                "distributed.worker.http.routes": [],
            }
            stack.enter_context(dask.config.set(local))
            # Dask logs every worker's end at length. The batch says what matters of it in its own words.
            logging.getLogger("distributed").setLevel(logging.CRITICAL)
            # Workers inherit this, which covers them until their own setup.
            stack.callback(
                signal.signal, signal.SIGINT, before := signal.signal(signal.SIGINT, signal.SIG_IGN)
            )
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,  # the chain holds the interpreter's lock for much of its time
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard": False},
                preload=[__name__],
                memory_limit=0,  # Dask holds no data of ours that it could spill
                silence_logs=logging.CRITICAL,
            )
            signal.signal(signal.SIGINT, before)
            client = Client(stack.enter_context(cluster), set_as_default=False)
        yield stack.enter_context(client)
