"""The run's end of the console's process. Once the run has begun, nothing here waits or raises."""

import contextlib
import queue
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from daq.configuration.console import Address
from daq.errors import UserError
from daq.vehicle.live.child import Child
from daq.vehicle.live.processes import CONSOLE

RESTARTS = 3
_START_S, _EXIT_S = 120.0, 4.0


@dataclass(frozen=True)
class Serve:
    address: Address
    replay: bool


class ConsoleProcess:
    def __init__(self, address: Address, replay: bool) -> None:
        """Returns once it listens, so that a port in use is known before the drive."""
        self._job = Serve(address, replay)
        self._inbox: queue.SimpleQueue[tuple[Child, str, Any]] = queue.SimpleQueue()
        self._bus: dict[str, Any] | None = None
        self._restarts = 0
        self._start()
        try:
            _, kind, value = self._inbox.get(timeout=_START_S)
        except BaseException as error:
            self._child.kill()
            if not isinstance(error, queue.Empty):
                raise
            kind, value = "silent", "it did not answer"
        if kind != "ready":
            self._child.kill()
            cause = f"exit code {value}" if kind == "exit" else value.splitlines()[-1]
            failed = f"the console could not start ({cause}); run without --console"
            raise UserError(value if kind == "refused" else failed)
        self._job = replace(self._job, address=replace(address, port=value))  # where browsers will look again
        self.url = address.url(value)

    @property
    def pid(self) -> int:
        return self._child.pid

    def _start(self) -> None:
        self._child = Child(CONSOLE, self._job, self._inbox)

    def attach(self, bus: dict[str, Any]) -> None:
        self._bus = bus
        self._child.tell("bus", bus)

    def mind(self) -> Iterator[str]:
        """Restart it if it has died. Yields what the operator should be told."""
        while not self._inbox.empty():
            _, kind, value = self._inbox.get()
            if kind in ("refused", "crashed"):
                yield f"the console failed: {value.splitlines()[-1]}"
            elif kind == "exit":
                self._child.alive = False
                if self._restarts < RESTARTS:
                    self._restarts += 1
                    with contextlib.suppress(OSError):
                        self._start()
                        self._child.tell("bus", self._bus)
                again = "it is starting again" if self._child.alive else "it stays closed"
                yield f"the console died; {again}, and the run goes on"

    def close(self) -> None:
        self._child.tell("stop")
        try:
            with contextlib.suppress(queue.Empty):
                while self._child.alive and self._inbox.get(timeout=_EXIT_S)[1] != "exit":
                    pass
        finally:
            self._child.kill()
