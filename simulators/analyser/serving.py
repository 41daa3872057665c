"""A simulated analyser or switch on a TCP port, a pseudo-terminal or USB."""

import contextlib
import select
import socket
import time
from typing import Protocol

from drivers import DeviceNotFound
from drivers.analyser import librevna, minicircuits
from drivers.analyser.connect import check_model
from simulators.analyser.fieldfox import SimulatedFieldFox
from simulators.analyser.instrument import Instrument
from simulators.analyser.librevna import SimulatedLibreVna
from simulators.analyser.minicircuits import SimulatedSwitch
from simulators.analyser.nanovna import SimulatedNanoVna
from simulators.analyser.targets import Target, cable
from simulators.faults import AnalyserScript, FaultScript, Unplugged
from simulators.running import Running, listen
from simulators.terminal import Pty, has_pseudo_terminals
from simulators.usb import Plug

_POLL_S = 0.02


class Answering(Protocol):
    def connected(self) -> bytes | None: ...

    def feed(self, data: bytes) -> bytes: ...


class OnUsb:
    """An unplugged device comes back at once."""

    plugged = True

    def __init__(self, instrument: Answering) -> None:
        self.instrument, self._unsent = instrument, b""

    def opened(self) -> None:
        self._unsent = self.instrument.connected() or b""

    def write(self, data: bytes) -> None:
        self._unsent += self.instrument.feed(data)

    def read_into(self, buffer: memoryview, timeout_s: float) -> int:
        if not (count := min(len(buffer), len(self._unsent))):
            time.sleep(timeout_s)
        buffer[:count], self._unsent = self._unsent[:count], self._unsent[count:]
        return count


def plug(instrument: SimulatedLibreVna | SimulatedSwitch) -> Plug:
    """For a UsbBus."""
    is_switch = isinstance(instrument, SimulatedSwitch)
    vendor, product = minicircuits.USB_ID if is_switch else librevna.USB_IDS[0]
    return Plug(OnUsb(instrument), vendor, product, packet_bytes=64, hid=is_switch)


class OnSocket(Running):
    """Serves one host at a time; a new connection takes over."""

    def __init__(self, instrument: Answering, host: str = "127.0.0.1", port: int = 0) -> None:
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
        connection.sendall(self.instrument.connected() or b"")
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
    """A fieldfox or librevna at `host` and `port`, or a NanoVNA at `link`. Use it in a `with` block."""
    check_model(model)
    own = script.analyser if script else AnalyserScript()
    if model == "fieldfox":
        return OnSocket(SimulatedFieldFox(target, own), host, port)
    if model == "librevna":
        return OnSocket(SimulatedLibreVna(target, own), host, port)
    instrument = SimulatedNanoVna(target, own, lite=model == "litevna")
    return OnTerminal(instrument, link) if link or has_pseudo_terminals() else OnSocket(instrument)


def serve_switch(script: FaultScript | None = None, host: str = "127.0.0.1", port: int = 0) -> OnSocket:
    """A Mini-Circuits box of two four-way switches, on Ethernet."""
    return OnSocket(SimulatedSwitch(faults=script.analyser.switch_faults if script else ()), host, port)
