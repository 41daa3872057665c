"""Open an analyser or a switch by its address. No address is ever assumed."""

import re
from typing import Any

from drivers.analyser import fieldfox, librevna, minicircuits
from drivers.analyser.interface import Analyser
from drivers.analyser.minicircuits import EthernetLink, MiniCircuits, UsbLink
from drivers.analyser.nanovna import NanoVna
from drivers.errors import DeviceError, DeviceNotFound, DeviceRefused
from drivers.transports import SerialTransport, TcpTransport, Transport, UsbTransport, usb_devices

MODELS = ("fieldfox", "nanovna", "litevna", "librevna")
SWITCH = "minicircuits"


def _tcp(address: str, port: int | None) -> TcpTransport:
    parts = re.fullmatch(r"(?:([\w.-]+)|\[([0-9a-fA-F:]+)\])(?::([0-9]{1,5}))?", address.strip())
    if parts is None or not 0 < int(parts[3] or port or 0) < 65536:
        raise DeviceRefused(f"{address!r} is no network address; write it as HOST:PORT")
    return TcpTransport(parts[1] or parts[2], int(parts[3] or port or 0))


def usb_serial(address: str) -> str | None:
    """What follows `usb:`, which is nothing for plain `usb`. None for any other address."""
    scheme, _, serial = address.partition(":")
    return serial.strip() if scheme.strip().lower() == "usb" else None


def check_model(model: str) -> None:
    if model not in MODELS:
        raise DeviceRefused(f"there is no driver for {model!r}; choose from {', '.join(MODELS)}")


def open_analyser(model: str, address: str, timeout_s: float = 5.0, backend: Any = None) -> Analyser:
    """`address` is a NanoVNA's serial port, HOST or HOST:PORT for the others, or `usb` for a LibreVNA.

    A NanoVNA may be at HOST:PORT too. `backend` is a pyusb backend; the default is the system's libusb.
    """
    check_model(model)
    if model == "fieldfox":
        return fieldfox.FieldFox(_tcp(address, fieldfox.PORT), timeout_s)
    if model != "librevna":
        return NanoVna(open_link(address, 115_200), timeout_s)
    if (serial := usb_serial(address)) is None:
        return librevna.LibreVna(_tcp(address, librevna.PORT), timeout_s)
    found = [ids for ids in librevna.USB_IDS for _ in usb_devices(*ids, backend)]
    if serial or len(found) > 1:
        raise DeviceRefused("LibreVNAs on USB are not told apart; plug in one, and give its address as usb")
    if not found:
        raise DeviceNotFound("no LibreVNA is plugged in; check its cable and power")
    return librevna.LibreVna(UsbTransport(*found[0], backend), timeout_s)


def open_minicircuits(address: str, timeout_s: float = 5.0, backend: Any = None) -> MiniCircuits:
    """`address` is HOST or HOST:PORT, `usb:SERIAL`, or `usb` where only one is plugged in."""
    if (serial := usb_serial(address)) is None:
        return MiniCircuits(EthernetLink(_tcp(address, minicircuits.PORT), timeout_s))
    # They all have one USB identity, so each is asked for its serial number.
    count, seen = len(usb_devices(*minicircuits.USB_ID, backend)), []
    for index in range(count):
        try:
            transport = UsbTransport(*minicircuits.USB_ID, backend, index, minicircuits.REPORT_BYTES)
            box = MiniCircuits(UsbLink(transport, timeout_s))
        except DeviceError as error:  # it may be the other switch, which we have open
            seen.append(f"one that cannot be asked ({error})")
            continue
        if box.identity.serial == serial or (count == 1 and not serial):
            return box
        seen.append(f"usb:{box.identity.serial}")
        box.close()
    mend = f"USB has {', '.join(seen)}" if seen else "check its cable and power"
    raise DeviceNotFound(f"the address {address} names no one Mini-Circuits switch; {mend}")


def open_link(address: str, baud: int) -> Transport:
    """HOST:PORT is on the network, and anything else is a serial port."""
    return _tcp(address, None) if re.fullmatch(r"[^/]+:\d+", address) else SerialTransport(address, baud)
