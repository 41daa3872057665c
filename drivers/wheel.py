"""A counter on a separate wheel, which reports on a serial line. The sentence is our own.

`$PULW,milliseconds,count*hh`: its clock and its signed count since power-up, with NMEA's checksum.
"""

import re
import time
from dataclasses import dataclass

from drivers.errors import DeviceTimeout
from drivers.gnss import checksum
from drivers.transports import Transport

_SENTENCE = re.compile(rb"\$(PULW,([0-9]{1,10}),(-?[0-9]{1,10}))\*([0-9A-Fa-f]{2})\s*$")
_LONGEST = 64
_POLL_S = 0.05


@dataclass(frozen=True, slots=True)
class WheelCount:
    clock_s: float  # the counter's own
    count: int  # it wraps at 32 bits: subtract with `encoder_step`


class WheelCounter:
    """It takes over the transport. `silence_s` without a valid sentence is a DeviceTimeout."""

    def __init__(self, transport: Transport, silence_s: float = 5.0) -> None:
        self._transport, self._silence_s = transport, silence_s
        self.bad_sentences = 0
        self._held, self._quiet_s, self._heard = b"", 0.0, False

    def read(self, timeout_s: float) -> list[WheelCount]:
        """The reports that have arrived. Waits for one."""
        deadline_s = time.monotonic() + timeout_s
        while True:
            before_s = time.monotonic()
            *lines, rest = (self._held + self._transport.read(_POLL_S)).split(b"\n")
            self._held = rest[-_LONGEST:]
            if counts := [count for line in lines if (count := self._parse(line[-_LONGEST:]))]:
                self._quiet_s = 0.0
                return counts
            self._quiet_s += min(time.monotonic() - before_s, 2 * _POLL_S)  # a host held up heard no silence
            if self._quiet_s > self._silence_s:
                raise DeviceTimeout(
                    f"the wheel's counter has sent no $PULW sentence for {self._silence_s:g} s; "
                    "check its cable and baud rate"
                )
            if time.monotonic() >= deadline_s:
                return []

    def close(self) -> None:
        self._transport.close()

    def _parse(self, line: bytes) -> WheelCount | None:
        if (parts := _SENTENCE.search(line)) and checksum(parts[1]) == int(parts[4], 16):
            self._heard = True
            return WheelCount(int(parts[2]) / 1e3, int(parts[3]))
        self.bad_sentences += self._heard  # the port may have been opened in the middle of the first
        return None
