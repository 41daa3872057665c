"""What joins the analyser to one pair of antennas at a time."""

import time
from collections.abc import Sequence
from typing import Protocol

from drivers.analyser.stream import Stream
from drivers.errors import DeviceRefused
from drivers.transports import Transport


class Switch(Protocol):
    def select(self, channel: int) -> None:
        """Return once this channel's antennas, counted from 0, are on the analyser's ports."""

    def close(self) -> None: ...


class CommandSwitch:
    """An RF switch that takes a line of text for each channel, and answers `reply` if that is given."""

    def __init__(
        self,
        transport: Transport,
        commands: Sequence[str],
        reply: str | None = None,
        settle_s: float = 0.05,
        timeout_s: float = 5.0,
    ) -> None:
        self._stream = Stream(transport, "the RF switch", timeout_s)
        self._commands, self._reply, self._settle_s = commands, reply, settle_s

    def select(self, channel: int) -> None:
        command = self._commands[channel]
        self._stream.drain()  # a greeting, or an answer that nobody waited for
        self._stream.write(command.encode() + b"\r\n")
        if self._reply is not None and (answer := self._stream.line()) != self._reply:
            raise DeviceRefused(
                f"the RF switch answered {answer[:60]!r} to {command!r}, not {self._reply!r}; "
                "check its commands"
            )
        time.sleep(self._settle_s)

    def close(self) -> None:
        self._stream.close()
