"""A pseudo-terminal, which a driver opens as a serial port."""

import contextlib
import os
import select
import tempfile
from pathlib import Path

from drivers import DeviceNotFound


class Pty:
    """The host opens a link that outlasts an unplug, as /dev/serial/by-id does."""

    def __init__(self, link: str | None, device: str) -> None:
        if not hasattr(os, "openpty"):
            raise DeviceNotFound("this system has no pseudo-terminals; give the simulator a serial port")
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
