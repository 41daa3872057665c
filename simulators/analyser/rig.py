"""A simulated analyser and its switches, each on the kind of link that its real address names."""

import contextlib
from collections.abc import Callable, Sequence

from drivers.analyser.connect import usb_serial
from drivers.analyser.minicircuits import Way
from simulators.analyser.librevna import SimulatedLibreVna
from simulators.analyser.minicircuits import SimulatedSwitch
from simulators.analyser.serving import OnSocket, plug, serve_analyser
from simulators.analyser.targets import Target
from simulators.faults import FaultScript
from simulators.usb import UsbBus


class Rig:
    """Open what it adds by the addresses returned, with `usb` as the backend. No real address is used."""

    def __init__(self, script: FaultScript, running: contextlib.ExitStack) -> None:
        self._script, self._running = script, running
        self.usb = UsbBus()

    def add_analyser(self, model: str, address: str, target: Target) -> str:
        if model == "librevna" and usb_serial(address) is not None:
            self.usb.plugs.append(plug(SimulatedLibreVna(target, self._script.analyser)))
            return address
        return self._running.enter_context(serve_analyser(model, target, self._script)).address

    def add_switches(
        self, channels: Sequence[Sequence[Way]], select: Callable[[int | None], None]
    ) -> dict[str, str]:
        """`select` is told which channel the switches' true positions make, if any."""
        boxes: dict[str, SimulatedSwitch] = {}

        def stands(way: Way) -> bool:
            return boxes[way.address].positions[ord(way.letter) - ord("A")] == way.port

        def moved() -> None:
            select(next((n for n, ways in enumerate(channels) if all(map(stands, ways))), None))

        ways, addresses = [way for own in channels for way in own], {}
        for address in dict.fromkeys(way.address for way in ways):
            own, serial = [way for way in ways if way.address == address], usb_serial(address)
            model = _smallest_model(own, on_usb=serial is not None)
            box = boxes[address] = SimulatedSwitch(
                model, serial or "11900000000", self._script.analyser.switch_faults, serial is not None, moved
            )
            if serial is None:
                addresses[address] = self._running.enter_context(OnSocket(box)).address
            else:
                self.usb.plugs.append(plug(box))
                addresses[address] = address
        if boxes:
            moved()
        return addresses


def _smallest_model(ways: Sequence[Way], on_usb: bool) -> str:
    """A name of the maker's pattern: solid state on USB, and relays on Ethernet."""
    switches, highest = ord(max(way.letter for way in ways)) - ord("A") + 1, max(way.port for way in ways)
    ports = next(size for size in ((4, 8, 16) if on_usb else (2, 4, 6, 8, 16)) if size >= highest)
    return f"{'USB' if on_usb else 'RC'}-{switches}SP{'D' if ports == 2 else ports}T-SIM"
