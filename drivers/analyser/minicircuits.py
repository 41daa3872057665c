"""Mini-Circuits' RF switches, on Ethernet or USB. Every move is confirmed by reading the position back."""

import re
import string
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from drivers.analyser.stream import Stream
from drivers.array.interface import Identity
from drivers.errors import DeviceError, DeviceRefused
from drivers.transports import Transport

PORT = 23
USB_ID = (0x20CE, 0x0022)
REPORT_BYTES = 64
MODEL_CODE, SERIAL_CODE, TEXT_CODE, POSITION_CODE = 40, 41, 42, 15  # a USB report's first byte
BY_CODES = "USB-SP4T-63"  # it takes no text: a report's first byte is the port
_NAME = "the Mini-Circuits switch"


class Link(Protocol):
    def names(self) -> tuple[str, str]:
        """Model and serial number."""

    def ask(self, command: str) -> str: ...

    def close(self) -> None: ...


class EthernetLink:
    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self._stream = Stream(transport, _NAME, timeout_s)

    def names(self) -> tuple[str, str]:
        self._stream.drain()  # its greeting
        return self.ask("MN?").removeprefix("MN="), self.ask("SN?").removeprefix("SN=")

    def ask(self, command: str) -> str:
        self._stream.write(command.encode() + b"\r\n")
        for _ in range(3):  # answers end in CR LF or LF CR, and a late greeting is an empty line
            if answer := self._stream.line():
                break
        return answer

    def close(self) -> None:
        self._stream.close()


class UsbLink:
    def __init__(self, transport: Transport, timeout_s: float) -> None:
        self._stream = Stream(transport, _NAME, timeout_s)

    def names(self) -> tuple[str, str]:
        self._stream.drain()  # an answer that an earlier program did not wait for
        return _text(self.report(MODEL_CODE)), _text(self.report(SERIAL_CODE))

    def ask(self, command: str) -> str:
        return _text(self.report(TEXT_CODE, command.encode()))

    def report(self, code: int, data: bytes = b"") -> bytes:
        self._stream.write((bytes([code]) + data).ljust(REPORT_BYTES, b"\0"))
        answer = self._stream.take(REPORT_BYTES)
        if answer[0] != code:
            raise DeviceError(f"{_NAME}'s answers are out of step; plug it in again")
        return answer[1:]

    def close(self) -> None:
        self._stream.close()


def _text(data: bytes) -> str:
    text = re.split(rb"[\x00\xff]", data)[0].decode(errors="replace").strip()
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class MiniCircuits:
    """One box. Its model's name gives its switches, lettered from A, and their ports, numbered from 1."""

    def __init__(self, link: Link) -> None:
        self._link = link
        try:
            model, serial = link.names()
            if not (parts := re.match(r"(\w+)-([1-8]?)SP(D|[2-9]|1[0-6])T", model)):
                raise DeviceRefused(
                    f"the device is {model[:40]!r}, not a switch that we know; check the address"
                )
        except DeviceError:
            link.close()
            raise
        self.letters = string.ascii_uppercase[: int(parts[2] or 1)]
        self.ports = 2 if parts[3] == "D" else int(parts[3])
        self.identity = Identity(model, serial, "not asked", len(self.letters))
        self._relays = parts[1] in ("RC", "RCM")  # solid-state models spell their commands otherwise
        # These are read as one number, with so many bits a switch. Early four-way firmware has no other way.
        self._bits = 1 if parts[3] == "D" else 4 if self._relays and self.ports == 4 else 0
        self._coded = link if model == BY_CODES and isinstance(link, UsbLink) else None

    def check(self, letter: str, port: int) -> None:
        if letter not in set(self.letters) or not 1 <= port <= self.ports:
            raise DeviceRefused(
                f"the {self.identity.model} has no port {port} on a switch {letter}; "
                f"it has ports 1 to {self.ports} on {', '.join(self.letters)}"
            )

    def move(self, letter: str, port: int) -> None:
        """Models differ in what they answer to a move, so only the position read back is believed."""
        self.check(letter, port)
        shift = self._bits * self.letters.index(letter)
        if self._coded:
            self._coded.report(port)
        elif self._bits == 1:
            self._link.ask(f"SET{letter}={port - 1}")
        elif self._bits == 4:
            self._link.ask(f"SETP={self._number('SWPORT?') & ~(0xF << shift) | 1 << (shift + port - 1)}")
        else:
            self._link.ask(f"{self._state(letter)}:{port}")
        if (found := self.position(letter)) != port:
            raise DeviceRefused(
                f"switch {letter} of the {self.identity.model} is at port {found} after a move to {port}; "
                "check its power supply, and that it is not worn out"
            )

    def position(self, letter: str) -> int:
        """0 is no port."""
        if self._coded:
            return self._coded.report(POSITION_CODE)[0]
        if not self._bits:
            return self._number(f"{self._state(letter)}?")
        own = self._number("SWPORT?") >> self._bits * self.letters.index(letter)
        return (own & 1) + 1 if self._bits == 1 else (own & 0xF).bit_length()

    def close(self) -> None:
        self._link.close()

    def _state(self, letter: str) -> str:
        if self._relays:
            return f"SP{self.ports}T{letter}:STATE"
        return f":SP{self.ports}T:{letter}:STATE" if len(self.letters) > 1 else f":SP{self.ports}T:STATE"

    def _number(self, query: str) -> int:
        if not re.fullmatch(r"[0-9]{1,10}", answer := self._link.ask(query)):
            raise DeviceError(
                f"the {self.identity.model} answered {answer[:60]!r} to `{query}`; check its cable"
            )
        return int(answer)


class Way(NamedTuple):
    """Where one switch must stand for a channel."""

    address: str  # of its box
    letter: str
    port: int


class AntennaSwitches:
    """A Switch made of these: one among the transmitters, one among the receivers, or both."""

    def __init__(
        self, open_box: Callable[[str], MiniCircuits], channels: Sequence[Sequence[Way]], settle_s: float
    ) -> None:
        """`channels` has each channel's ways. Two switches may share a box."""
        self._channels, self._settle_s = channels, settle_s
        self._boxes: dict[str, MiniCircuits] = {}
        try:
            for way in (way for ways in channels for way in ways):
                if way.address not in self._boxes:
                    self._boxes[way.address] = open_box(way.address)
                self._boxes[way.address].check(way.letter, way.port)
        except DeviceError:
            self.close()
            raise

    def select(self, channel: int) -> None:
        # A switch that should be there already is asked too: a dip in its power resets it.
        astray = [w for w in self._channels[channel] if self._boxes[w.address].position(w.letter) != w.port]
        for way in astray:
            self._boxes[way.address].move(way.letter, way.port)
        time.sleep(self._settle_s if astray else 0)

    def close(self) -> None:
        for box in self._boxes.values():
            box.close()
