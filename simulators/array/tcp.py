"""The simulated array on a TCP port, with the same packets as on USB."""

import contextlib
import select
import socket

from simulators.array.device import SimulatedArray
from simulators.faults import Unplugged
from simulators.running import Running, listen

_POLL_S = 0.005


class TcpServer(Running):
    """Serves one host at a time; a new connection takes over. Port 0 picks a free one, found in `port`."""

    def __init__(self, device: SimulatedArray, host: str = "127.0.0.1", port: int = 0) -> None:
        super().__init__()
        self._device = device
        self._listener = listen(host, port)
        self.host, self.port = self._listener.getsockname()
        self.address = f"{self.host}:{self.port}"
        self._buffer = memoryview(bytearray(512 * 1024))

    def _run(self) -> None:
        while not self._closing.is_set():
            self._device.catch_up()
            if select.select([self._listener], [], [], 0.05)[0]:
                with contextlib.suppress(OSError, Unplugged), self._listener.accept()[0] as connection:
                    self._serve(connection)

    def _serve(self, connection: socket.socket) -> None:
        connection.setblocking(False)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        unsent, greeted = self._buffer[:0], False
        while not self._closing.is_set():
            self._device.catch_up()
            wait_s = 0 if greeted and not unsent else 0.05
            readable, writable, _ = select.select(
                [self._listener, connection], [connection] if unsent else [], [], wait_s
            )
            if self._listener in readable:
                return
            if readable:
                if not (data := connection.recv(4096)):
                    return
                self._device.write(data)
                greeted = True
            if writable:
                unsent = unsent[connection.send(unsent) :]
            elif greeted and not unsent:
                unsent = self._buffer[: self._device.read_into(self._buffer, _POLL_S)]

    def _release(self) -> None:
        self._listener.close()
