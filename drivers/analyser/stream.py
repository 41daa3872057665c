"""Lines and counted bytes from a transport, each within a deadline."""

import time

from drivers.errors import DeviceError, DeviceTimeout
from drivers.transports import Transport

_MAX_LINE_BYTES = 4096
_QUIET_S = 0.05


class Stream:
    def __init__(self, transport: Transport, name: str, timeout_s: float) -> None:
        self._transport, self._name, self.timeout_s = transport, name, timeout_s
        self._unread = bytearray()

    def write(self, data: bytes) -> None:
        self._transport.write(data, self.timeout_s)

    def take(self, count: int, extra_s: float = 0.0) -> bytes:
        """`extra_s` is the time that the instrument needs to measure."""
        deadline_s = time.monotonic() + self.timeout_s + extra_s
        while len(self._unread) < count:
            self._receive(deadline_s, extra_s)
        taken = bytes(self._unread[:count])
        del self._unread[:count]
        return taken

    def line(self, extra_s: float = 0.0) -> str:
        deadline_s = time.monotonic() + self.timeout_s + extra_s
        while (end := self._unread.find(b"\n", 0, _MAX_LINE_BYTES)) < 0:
            if len(self._unread) >= _MAX_LINE_BYTES:
                raise DeviceError(f"{self._name} sends something other than text; check the address")
            self._receive(deadline_s, extra_s)
        text = self.take(end + 1).decode(errors="replace").strip()
        return "".join(letter if letter.isprintable() else "?" for letter in text)

    def drain(self) -> bytes:
        """Throw away whatever is on its way, and return the last of it."""
        last, deadline_s = bytes(self._unread), time.monotonic() + self.timeout_s
        self._unread.clear()
        while data := self._transport.read(_QUIET_S):
            last = last[-64:] + bytes(data[-64:])
            if time.monotonic() > deadline_s:
                raise DeviceError(f"{self._name} sends without being asked; check the address")
        return last

    def close(self) -> None:
        self._transport.close()

    def _receive(self, deadline_s: float, extra_s: float) -> None:
        # Read before judging the time: a host that was held up may have the answer waiting.
        left_s = deadline_s - time.monotonic()
        data = self._transport.read(min(max(left_s, 0), 0.1))
        self._unread += data
        if not data and left_s <= 0:
            raise DeviceTimeout(
                f"{self._name} gave no whole answer in {self.timeout_s + extra_s:.3g} s; "
                "check its cable and power, and that no other program is using it"
            )
