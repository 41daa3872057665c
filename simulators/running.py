"""Simulators that work by themselves, in a thread."""

import socket
import threading
from typing import Self

from drivers import DeviceNotFound


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except (OSError, OverflowError, TypeError) as error:
        raise DeviceNotFound(f"cannot listen on {host}:{port} ({error}); choose another address") from None


class Running:
    """Works from `start`, or inside a `with` block, until `close`. `address` is what a driver opens."""

    address: str

    def __init__(self) -> None:
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)

    @property
    def alive(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> Self:
        self._thread.start()
        return self

    def close(self) -> None:
        self._closing.set()
        if self.alive:
            self._thread.join()
        self._release()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.close()

    def _run(self) -> None:
        raise NotImplementedError

    def _release(self) -> None:
        raise NotImplementedError
