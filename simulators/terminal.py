"""A pseudo-terminal, which a driver opens as a serial port, and a socket in its place for Windows."""

import contextlib
import os
import select
import socket
import tempfile
from pathlib import Path

from drivers import DeviceNotFound
from simulators.running import listen


def has_pseudo_terminals() -> bool:
    return hasattr(os, "openpty")


class Pty:
    """The host opens a link that outlasts an unplug, as /dev/serial/by-id does."""

    def __init__(self, link: str | None, device: str) -> None:
        if not has_pseudo_terminals():
            raise DeviceNotFound("this system has no pseudo-terminals; leave out --link, and TCP is used")
        self._folder = None if link else tempfile.TemporaryDirectory(prefix="underlane-")
        self.name = os.path.join(self._folder.name, device) if self._folder else str(link)
        self._master: int | None = None
        self.plug()

    def plug(self) -> None:
        import tty

        if self._master is not None:
            return
        master, slave = os.openpty()
        try:
            tty.setraw(slave)
            os.set_blocking(master, False)
            Path(self.name).symlink_to(os.ttyname(slave))
        except OSError:
            os.close(master)
            raise
        finally:
            os.close(slave)
        self._master = master

    def unplug(self) -> None:
        if self._master is not None:
            Path(self.name).unlink(missing_ok=True)
            os.close(self._master)
            self._master = None

    def listening(self) -> bool:
        if self._master is None:
            return False
        poll = select.poll()
        poll.register(self._master, select.POLLHUP)
        return not poll.poll(0)

    def read(self, timeout_s: float) -> bytes:
        with contextlib.suppress(OSError):  # no host has it open
            if self._master is not None and select.select([self._master], [], [], timeout_s)[0]:
                return os.read(self._master, 4096)
        return b""

    def write(self, data: bytes) -> int:
        with contextlib.suppress(OSError):
            if self._master is not None and self.listening():
                return os.write(self._master, data)
        return 0

    def close(self) -> None:
        self.unplug()
        if self._folder:
            self._folder.cleanup()


class SocketLine:
    """Sends as a `Pty` does, to one host at a time on loopback. A new connection takes over."""

    def __init__(self) -> None:
        self._listener = listen("127.0.0.1", 0)
        self._listener.setblocking(False)
        self.name = "{}:{}".format(*self._listener.getsockname())
        self._host: socket.socket | None = None

    def plug(self) -> None: ...

    def unplug(self) -> None:
        """The port is kept, so that no other program takes it, and whoever connects is sent away."""
        if self.listening():
            self._hang_up()

    def listening(self) -> bool:
        with contextlib.suppress(OSError):
            while True:
                newer = self._listener.accept()[0]
                self._hang_up()
                self._host = newer
                newer.setblocking(False)
                newer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._host is not None

    def write(self, data: bytes) -> int:
        try:
            return self._host.send(data) if self.listening() and self._host else 0
        except BlockingIOError:
            return 0
        except OSError:
            self._hang_up()
            return 0

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._host:
            self._host.close()
        self._host = None
