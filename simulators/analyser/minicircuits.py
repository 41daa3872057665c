"""A Mini-Circuits switch box, as its clients show it: lines of text on Ethernet, or reports on USB."""

import re
from collections.abc import Callable, Sequence

from simulators.faults import SwitchFault, Unplugged

ETHERNET_MODEL = "RC-2SP4T-A18"
_REPORT_BYTES = 64


class SimulatedSwitch:
    """`positions` has each switch's port, or 0 for none. `moved` is called after each change."""

    def __init__(
        self,
        model: str = ETHERNET_MODEL,
        serial: str = "11900000001",
        faults: Sequence[SwitchFault] = (),
        on_usb: bool = False,
        moved: Callable[[], None] = lambda: None,
    ) -> None:
        parts = re.match(r"(\w+)-(\d?)SP(D|\d+)T", model)
        assert parts
        self.model, self.serial, self._faults, self._on_usb, self._moved = (
            model,
            serial,
            faults,
            on_usb,
            moved,
        )
        self._two_way, self._relays = parts[3] == "D", parts[1] == "RC"
        self._ports = 2 if self._two_way else int(parts[3])
        self.positions = [int(self._two_way or not self._relays)] * int(parts[2] or 1)
        self.moves = 0
        self._unread, self._silent = b"", False

    def connected(self) -> bytes:
        self._unread, self._silent = b"", False
        return b"" if self._on_usb else b"\r\n"

    def feed(self, data: bytes) -> bytes:
        if self._on_usb:
            answer = self._report(data) if len(data) == _REPORT_BYTES else b""
        else:
            *lines, self._unread = (self._unread[-256:] + data).split(b"\n")
            answer = b"".join(self._obey(line).encode() + b"\n\r" for line in lines if line.strip())
        return b"" if self._silent else answer

    def _report(self, report: bytes) -> bytes:
        code, by_codes, answer = report[0], self.model == "USB-SP4T-63", b""
        if code in (40, 41):
            answer = (self.model, self.serial)[code - 40].encode()
        elif code == 42 and not by_codes:
            answer = self._obey(report[1:].split(b"\0")[0]).encode()
        elif code == 15 and by_codes:
            answer = bytes(self.positions)
        elif 1 <= code <= 4 and by_codes:
            self._move({0: code})
        return (bytes([code]) + answer + b"\0").ljust(_REPORT_BYTES, b"\xff")

    def _obey(self, line: bytes) -> str:
        command, count = line.decode("latin-1").strip().upper(), len(self.positions)
        names = {"MN?": f"MN={self.model}", "SN?": f"SN={self.serial}", "FIRMWARE?": "C3"}
        if command.lstrip(":") in names:
            return names[command.lstrip(":")]
        if self._two_way:
            if command == "SWPORT?":
                return str(sum((port - 1) << n for n, port in enumerate(self.positions)))
            if parts := re.fullmatch(r"SET([A-H])=([01])", command):
                return self._move({ord(parts[1]) - ord("A"): int(parts[2]) + 1})
        elif self._relays and self._ports == 4:  # early firmware, which has no SP4T command
            if command == "SWPORT?":
                return str(sum((1 << port >> 1) << 4 * n for n, port in enumerate(self.positions)))
            if parts := re.fullmatch(r"SETP=([0-9]{1,10})", command):
                fours = [int(parts[1]) >> 4 * n & 0xF for n in range(count)]
                if all(bits.bit_count() <= 1 for bits in fours):
                    return self._move({n: bits.bit_length() for n, bits in enumerate(fours)})
        else:
            way = f"SP{self._ports}T"
            name = f"{way}([A-H])" if self._relays else f":{way}:([A-H])" if count > 1 else f":{way}()"
            parts = re.fullmatch(name + r":STATE(?:\?|:([0-9]{1,2}))", command)
            if parts and (switch := ord(parts[1] or "A") - ord("A")) < count:
                if parts[2] is None:
                    return str(self.positions[switch])
                done = self._move({switch: int(parts[2])})
                return parts[2] if done == "1" and self.model.endswith("852H") else done
        return "0"

    def _move(self, ports: dict[int, int]) -> str:
        if not all(switch < len(self.positions) and port <= self._ports for switch, port in ports.items()):
            return "0"
        kinds = {fault.kind for fault in self._faults if 0 <= self.moves - fault.at_move < fault.moves}
        self.moves += 1
        if "unplug" in kinds:
            raise Unplugged
        self._silent |= "silence" in kinds
        if "stuck" not in kinds:  # it says that it has moved, all the same
            self.positions = [ports.get(switch, port) for switch, port in enumerate(self.positions)]
            self._moved()
        return "1"
