"""A simulated analyser on a TCP port or a pseudo-terminal."""

import contextlib
import select
import socket

from drivers import DeviceNotFound
from drivers.analyser.connect import check_model
from simulators.analyser.fieldfox import SimulatedFieldFox
from simulators.analyser.instrument import Instrument
from simulators.analyser.nanovna import SimulatedNanoVna
from simulators.analyser.targets import Target, cable
from simulators.faults import AnalyserScript, FaultScript, Unplugged
from simulators.running import Running, listen
from simulators.terminal import Pty

_POLL_S = 0.02


class OnSocket(Running):
    """Serves one host at a time; a new connection takes over."""

    def __init__(self, instrument: Instrument, host: str = "127.0.0.1", port: int = 0) -> None:
        super().__init__()
        self.instrument, self._listener = instrument, listen(host, port)
        self.address = "{}:{}".format(*self._listener.getsockname())

    def _run(self) -> None:
        while not self._closing.is_set():
            if select.select([self._listener], [], [], _POLL_S)[0]:
                with contextlib.suppress(OSError, Unplugged), self._listener.accept()[0] as connection:
                    self._serve(connection)

    def _serve(self, connection: socket.socket) -> None:
        connection.settimeout(10)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.instrument.connected()
        while not self._closing.is_set():
            readable = select.select([self._listener, connection], [], [], _POLL_S)[0]
            if connection in readable:
                if not (data := connection.recv(4096)):
                    return
                connection.sendall(self.instrument.feed(data))
            elif readable:
                return

    def _release(self) -> None:
        self._listener.close()


class OnTerminal(Running):
    """An unplugged instrument comes back at once under the same name."""

    def __init__(self, instrument: Instrument, link: str | None = None) -> None:
        super().__init__()
        try:
            self._line = Pty(link, "analyser")
        except OSError as error:
            raise DeviceNotFound(f"cannot make the port {link} ({error}); choose another") from None
        self.instrument, self.address = instrument, self._line.name

    def _run(self) -> None:
        unsent = b""
        while not self._closing.is_set():
            data = self._line.read(0.001 if unsent else _POLL_S)
            # A port that is closed and opened in a moment gives no sign of it, but the host's greeting does.
            if bytes(8) in data:
                self.instrument.wake()
            try:
                unsent += self.instrument.feed(data)
            except Unplugged:
                self._line.unplug()
                self._line.plug()
            if not self._line.listening():
                unsent = b""
                self._closing.wait(0.005)
            elif unsent:
                unsent = unsent[self._line.write(unsent) :]

    def _release(self) -> None:
        self._line.close()


def serve_analyser(
    model: str,
    target: Target = cable,
    script: FaultScript | None = None,
    host: str = "127.0.0.1",
    port: int = 0,
    link: str | None = None,
) -> OnSocket | OnTerminal:
    """A fieldfox at `host` and `port`, or a nanovna or litevna at `link`. Use it in a `with` block."""
    check_model(model)
    own = script.analyser if script else AnalyserScript()
    if model == "fieldfox":
        return OnSocket(SimulatedFieldFox(target, own), host, port)
    return OnTerminal(SimulatedNanoVna(target, own, lite=model == "litevna"), link)
