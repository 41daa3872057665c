"""Open an analyser or a switch by its address. No address is ever assumed."""

import re

from drivers.analyser.fieldfox import PORT, FieldFox
from drivers.analyser.interface import Analyser
from drivers.analyser.nanovna import NanoVna
from drivers.errors import DeviceRefused
from drivers.transports import SerialTransport, TcpTransport, Transport

MODELS = ("fieldfox", "nanovna", "litevna")


def _tcp(address: str, port: int | None) -> TcpTransport:
    parts = re.fullmatch(r"(?:([\w.-]+)|\[([0-9a-fA-F:]+)\])(?::([0-9]{1,5}))?", address.strip())
    if parts is None or not 0 < int(parts[3] or port or 0) < 65536:
        raise DeviceRefused(f"{address!r} is no network address; write it as HOST:PORT")
    return TcpTransport(parts[1] or parts[2], int(parts[3] or port or 0))


def check_model(model: str) -> None:
    if model not in MODELS:
        raise DeviceRefused(f"there is no driver for {model!r}; choose from {', '.join(MODELS)}")


def open_analyser(model: str, address: str, timeout_s: float = 5.0) -> Analyser:
    """`address` is HOST or HOST:PORT for a FieldFox, and the serial port of the others."""
    check_model(model)
    if model == "fieldfox":
        return FieldFox(_tcp(address, PORT), timeout_s)
    return NanoVna(SerialTransport(address), timeout_s)


def open_link(address: str, baud: int) -> Transport:
    """HOST:PORT is on the network, and anything else is a serial port."""
    return _tcp(address, None) if re.fullmatch(r"[^/]+:\d+", address) else SerialTransport(address, baud)
