"""Mini-Circuits switches: our driver, and QCoDeS's, against the simulator."""

import contextlib
import sys
import types

import pytest

from drivers import DeviceError, DeviceNotFound, DeviceRefused
from drivers.analyser.connect import open_minicircuits
from drivers.analyser.minicircuits import AntennaSwitches, Way
from simulators.analyser.minicircuits import SimulatedSwitch
from simulators.analyser.serving import OnSocket, plug
from simulators.faults import SwitchFault
from simulators.usb import UsbBus


@contextlib.contextmanager
def opened(model, *faults):
    on_usb = model.startswith("USB")
    box = SimulatedSwitch(model, faults=[SwitchFault(**fault) for fault in faults], on_usb=on_usb)
    with contextlib.ExitStack() as stack:
        address = "usb" if on_usb else stack.enter_context(OnSocket(box)).address
        driver = open_minicircuits(address, 0.2 if on_usb else 30, UsbBus(plug(box)))
        stack.callback(driver.close)
        yield driver, box


@pytest.mark.parametrize(
    ("model", "switches", "ports", "last_move"),
    [
        ("RC-2SP4T-A18", 2, 4, b"SETP=136"),
        ("RC-2SP6T-A12", 2, 6, b"SP6TB:STATE:6"),
        ("RC-4SPDT-A18", 4, 2, b"SETD=1"),
        ("USB-1SP8T-63H", 1, 8, b"\x2a:SP8T:STATE:8"),
        ("USB-1SP8T-852H", 1, 8, b"\x2a:SP8T:STATE:8"),
        ("USB-2SP4T-63H", 2, 4, b"\x2a:SP4T:B:STATE:4"),
        ("USB-SP4T-63", 1, 4, b"\x04"),
    ],
)
def test_each_model_goes_to_each_port_and_leaves_its_other_switches(model, switches, ports, last_move):
    with opened(model) as (driver, box):
        assert (len(driver.letters), driver.ports, driver.identity.serial) == (switches, ports, box.serial)
        feed, sent, expected = box.feed, [], list(box.positions)
        box.feed = lambda data: sent.append(data.rstrip(b"\0\r\n")) or feed(data)
        for index, letter in enumerate(driver.letters):
            for expected[index] in range(1, ports + 1):
                driver.move(letter, expected[index])
                assert box.positions == expected
        assert sent[-2] == last_move
        with pytest.raises(DeviceRefused, match=f"ports 1 to {ports}"):
            driver.move("A", ports + 1)


@pytest.mark.parametrize(
    ("model", "kind", "cause"),
    [
        ("RC-2SP6T-A12", "stuck", "at port 0 after a move to 3"),
        ("USB-SP4T-63", "stuck", "at port 1 after a move to 3"),
        ("RC-2SP4T-A18", "unplug", "was lost"),
        ("USB-1SP8T-63H", "unplug", "was lost"),
        ("USB-1SP8T-63H", "silence", "no whole answer"),
    ],
)
def test_a_move_that_is_not_made_is_an_error(model, kind, cause):
    with opened(model, {"kind": kind, "at_move": 0}) as (driver, _), pytest.raises(DeviceError, match=cause):
        driver.move("A", 3)


def test_two_on_usb_are_told_apart_and_one_that_was_reset_is_put_back():
    one, other = (SimulatedSwitch("USB-1SP8T-63H", serial, on_usb=True) for serial in ("11", "22"))
    bus = UsbBus(plug(one), plug(other))
    for address in ("usb", "usb:33"):
        with pytest.raises(DeviceNotFound, match="USB has usb:11, usb:22"):
            open_minicircuits(address, backend=bus)
    channels = [[Way("usb:22", "A", 2), Way("usb:11", "A", port)] for port in (5, 6, 7)]
    switches = AntennaSwitches(lambda at: open_minicircuits(at, backend=bus), channels, 0)
    switches.select(0)
    switches.select(1)
    assert (other.positions, other.moves, one.positions) == ([2], 1, [6])
    other.positions = [1]
    switches.select(2)
    assert (other.positions, one.positions) == ([2], [7])
    with pytest.raises(DeviceRefused, match="no port 1 on a switch B"):
        AntennaSwitches(lambda at: open_minicircuits(at, backend=bus), [[Way("usb:11", "B", 1)]], 0)


def test_qcodes_clients_drive_the_simulator(monkeypatch):
    # The package imports .NET for its USB client, which is not used here.
    monkeypatch.setitem(sys.modules, "clr", types.ModuleType("clr"))
    from qcodes.instrument_drivers.Minicircuits import MiniCircuitsRCSP4T, MiniCircuitsRCSPDT

    for client_of, model, ports in (
        (MiniCircuitsRCSP4T, "RC-2SP4T-A18", [3, 4]),
        (MiniCircuitsRCSPDT, "RC-2SPDT-A18", [1, 2]),
    ):
        with OnSocket(box := SimulatedSwitch(model)) as server:
            host, port = server.address.split(":")
            with contextlib.closing(client_of("switch", host, int(port))) as client:
                client.set_timeout(60)
                assert client.IDN()["model"] == model and client.IDN()["serial"] == box.serial
                for channel, at in zip(client.channels, ports, strict=True):
                    channel.switch(at)
                assert box.positions == ports == [channel.switch() for channel in client.channels]
