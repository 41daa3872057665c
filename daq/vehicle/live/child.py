"""A run's child processes, and the pipes that carry orders down to them and reports back.

Only the supervisor and its own child hold a pipe's ends, so they exchange pickles of (kind, value).
When the supervisor dies the pipe closes, which tells the child to finish and exit.
"""

import contextlib
import gc
import importlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Iterator
from typing import IO, Any

from daq.errors import user_message
from daq.vehicle.live.processes import Process

ORPHAN_GRACE_S = 15.0
# The terminal sends these to every process of the run, but only the supervisor decides how it ends.
_TERMINAL_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGHUP", "SIGBREAK") if hasattr(signal, name)
]
# Else glibc gives each megabyte of scans back to the system, and pays in page faults for the next.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**25), "MALLOC_MMAP_THRESHOLD_": str(2**23)}
_waiting: dict[Process, "subprocess.Popen[bytes]"] = {}


def _items(pipe: IO[bytes]) -> Iterator[tuple[str, Any]]:
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)


@contextlib.contextmanager
def _signals_held() -> Iterator[None]:
    """A child inherits the block, so that Ctrl-C cannot catch it before it has chosen to ignore it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, _TERMINAL_SIGNALS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _launch(process: Process) -> "subprocess.Popen[bytes]":
    # -P: a folder called `processing` is not ours.
    command = [sys.executable, "-P", "-m", __name__, process.module]
    apart = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # Windows then keeps Ctrl-C from the child
    with _signals_held():
        pipe, environment = subprocess.PIPE, _KEEP_MEMORY | dict(os.environ)
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, creationflags=apart, env=environment)


@contextlib.contextmanager
def head_start(*processes: Process) -> Iterator[None]:
    """Start these children now, to load their libraries while this process loads its own.

    Each does nothing more until a `Child` takes it over and gives it a job.
    """
    try:
        for process in processes:
            _waiting[process] = _launch(process)
        yield
    finally:
        while _waiting:
            with _waiting.popitem()[1] as unused:
                unused.kill()


class Child:
    """The supervisor's end. The child's reports go to `inbox` as (child, kind, value); the last is "exit"."""

    def __init__(
        self, process: Process, job: Any, inbox: "queue.SimpleQueue[tuple[Child, str, Any]]"
    ) -> None:
        self._process = _waiting.pop(process) if process in _waiting else _launch(process)
        self.pid = self._process.pid
        self.alive = True  # until the supervisor has taken in its exit
        self._orders: queue.SimpleQueue[tuple[str, Any] | None] = queue.SimpleQueue()
        self.tell("job", job)
        threading.Thread(target=self._write, daemon=True).start()
        threading.Thread(target=self._read, args=(inbox,), daemon=True).start()

    def tell(self, kind: str, value: Any = None) -> None:
        self._orders.put((kind, value))

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def _write(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            while order := self._orders.get():
                pickle.dump(order, pipe)
                pipe.flush()

    def _read(self, inbox: "queue.SimpleQueue[tuple[Child, str, Any]]") -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            for kind, value in _items(pipe):
                inbox.put((self, kind, value))
        inbox.put((self, "exit", self._process.wait()))
        self._orders.put(None)


class Parent:
    """The child's end."""

    def __init__(self) -> None:
        self.gone = False
        self._in, self._out = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)  # whatever a plug-in prints must not reach the pipe
        # SciPy's Fortran library inspects standard input as it loads. On Windows that waits for any read of
        # the same pipe to end, which ours never does (github.com/numpy/numpy/issues/24290).
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        self._orders: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        for order in _items(self._in):
            self._orders.put(order)
        self.gone = True
        self._orders.put(("stop", "the supervisor died"))
        threading.Event().wait(ORPHAN_GRACE_S)
        os._exit(1)

    def order(self) -> tuple[str, Any]:
        return self._orders.get()

    def orders(self) -> Iterator[tuple[str, Any]]:
        """Those waiting now."""
        while not self._orders.empty():
            yield self._orders.get()

    def report(self, kind: str, value: Any = None) -> None:
        with contextlib.suppress(OSError):
            self._out.write(pickle.dumps((kind, value)))
            self._out.flush()


def _serve(module: str) -> None:
    """The whole life of a child."""
    for number in _TERMINAL_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    gc.disable()  # libraries load a tenth quicker, and what they make is never garbage
    work = importlib.import_module(module).work
    gc.freeze()
    gc.enable()
    parent, code = Parent(), 0
    try:
        kind, job = parent.order()
        if kind == "job":
            work(parent, job)
    except Exception as error:
        message, code = user_message(error), 1
        parent.report(*(("refused", message) if message else ("crashed", traceback.format_exc())))
    with contextlib.suppress(OSError):
        sys.stderr.flush()
    os._exit(code)  # the thread that reads the pipe would hold up an ordinary exit


if __name__ == "__main__":
    _serve(sys.argv[1])
