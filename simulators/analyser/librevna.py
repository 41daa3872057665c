"""A LibreVNA in standby. Its values are raw: each receiver's wave, through the board's own paths."""

import struct

import numpy as np

from drivers.analyser import librevna_packets as wire
from drivers.analyser.librevna_packets import Kind
from simulators.analyser.instrument import Instrument
from simulators.analyser.targets import Target
from simulators.faults import AnalyserScript

_NOISE = 10 ** (-105 / 20)  # its maker's figure for S21, at 10 Hz and full power
_LEAK, _LEAK_ABOVE_GHZ = 10 ** (-60 / 20), 2.94  # from port to port
_LOCKED = 0x1C  # of the status: FPGA ready, source and oscillator locked
_DONE, _REFUSED = wire.pack(Kind.DONE), wire.pack(Kind.REFUSED)


def uncorrected(frequency_ghz: np.ndarray) -> np.ndarray:
    """What the board adds to a ratio: 0.7 ns, and a ripple of half a decibel. The figures are our own."""
    return 0.9 * (1 + 0.06 * np.cos(5 * frequency_ghz)) * np.exp(-1.4j * np.pi * frequency_ghz)


class SimulatedLibreVna(Instrument):
    def __init__(self, target: Target, script: AnalyserScript) -> None:
        super().__init__(target, script)
        self.protocol = 13 if script.old_firmware else 14
        self.settings: tuple[int, ...] | None = None
        self._parser = wire.Parser()

    def connected(self) -> None:
        super().connected()
        self._parser = wire.Parser()

    def _next_command(self) -> bytes | None:
        if not self._unread:
            return None
        packets = self._parser.feed(bytes(self._unread))
        self._unread.clear()
        return b"".join(self._obey(*packet) for packet in packets)

    def _obey(self, kind: int, payload: bytes) -> bytes:
        match kind:
            case Kind.ASK_INFO:
                return _DONE + wire.pack(Kind.INFO, self._info())
            case Kind.ASK_STATUS:
                return _DONE + self._status(overloaded=False)
            case Kind.IDLE:
                self.settings = None
                return _DONE
            case Kind.SETTINGS:  # acknowledged whatever they hold
                sized = len(payload) == wire.SETTINGS.size + 2 * (self.protocol == 14)
                self.settings = wire.SETTINGS.unpack_from(payload) if sized else None
                return _DONE
            case Kind.SWEEP if self.settings and self.settings[5] & wire.STANDBY:
                return _DONE + self._sweep(*self.settings)
        return _REFUSED

    def _info(self) -> bytes:
        firmware = (1, 6, 5) if self.protocol == 14 else (1, 5, 0)
        limits = 0, 6 * 10**9, 6, 50_000, 4501, -4000, 0
        rest = struct.pack("<IIBQB", 13, 111_500, 64, 18 * 10**9, 2)  # of the spectrum analyser; then ports
        dwell = struct.pack("<H", 10_239) if self.protocol == 14 else b""
        return wire.INFO.pack(self.protocol, *firmware, 1, b"B", *limits) + rest + dwell

    def _status(self, overloaded: bool) -> bytes:
        return wire.pack(Kind.STATUS, bytes([_LOCKED | wire.OVERLOAD * overloaded, 45, 47, 40]))

    def _sweep(
        self, first_hz: int, last_hz: int, count: int, asked_hz: int, power: int, _: int, stages: int, __: int
    ) -> bytes:
        possible = first_hz <= last_hz <= 6e9 and 6 <= asked_hz <= 50_000 and -4000 <= power <= 0
        if not (possible and 1 <= count <= 4501 and stages == wire.PORT_1_ONLY):
            return b""  # what a real one does with these is not known
        self._begin_sweep()
        points = np.zeros(count, wire.POINT)
        points["hz"], points["index"] = wire.grid_hz(first_hz, last_hz, count), np.arange(count)
        frequency_ghz, level = points["hz"] / 1e9, 10 ** (power / 2000)
        ratios = self._measure(
            1e9 * frequency_ghz, _NOISE * np.sqrt(wire.true_bandwidth_hz(asked_hz) / 10) / level
        )
        ratios[1] += _LEAK * (frequency_ghz > _LEAK_ABOVE_GHZ)
        reference = level * np.exp(2j * np.pi * self._random.random(count))  # the synthesisers' phase is free
        waves = (np.vstack([ratios * uncorrected(frequency_ghz), np.ones(count)]) * reference).T
        points["real"], points["imaginary"] = waves.real, waves.imag
        points["power"], points["tag"] = power, wire.TAGS
        if self._strikes("corrupt"):
            points["hz"][count // 2] ^= 1 << 20
        if self._strikes("drop"):
            points = np.delete(points, [count // 2, count - 1])
        if self._strikes("restart"):  # it timed out, applied the settings again, and waits in standby
            points = points[: count // 3 + 1]
        data = b"".join(wire.pack(Kind.POINT, point.tobytes()) for point in points)
        return self._damaged(data) + self._status(self._strikes("overload"))
