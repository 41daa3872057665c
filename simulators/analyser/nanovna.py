"""A NanoVNA V2 or LiteVNA. It sweeps freely, so its queue is full of old records until it is cleared."""

import numpy as np

from drivers.analyser import nanovna as wire
from drivers.analyser.nanovna import RECORD, Mode, Register
from simulators.analyser.instrument import Instrument
from simulators.analyser.targets import Target
from simulators.faults import AnalyserScript

_QUEUE_RECORDS = 127
_FORWARD = 2**30
_NOISE = 3e-4  # rms of one point


class SimulatedNanoVna(Instrument):
    def __init__(self, target: Target, script: AnalyserScript, lite: bool = False) -> None:
        super().__init__(target, script)
        self.registers = bytearray(256 + 8)
        firmware = (2, 2) if lite else (1, 1) if script.old_firmware else (1, 3)
        self.registers[Register.VARIANT : Register.MINOR + 1] = bytes([2, 1, 2 if lite else 3, *firmware])
        for at, value in ((Register.START_HZ, 10**8), (Register.STEP_HZ, 8 * 10**6), (Register.POINTS, 101)):
            self.registers[at : at + 4] = value.to_bytes(4, "little")
        self.registers[Register.MODE] = Mode.CALIBRATED if lite and script.left_calibrated else Mode.LEAVE_USB
        self._place = 0  # in the sweep, of the next record
        self._queue = np.empty(0, RECORD)

    def _value(self, register: Register, size: int) -> int:
        return int.from_bytes(self.registers[register : register + size], "little")

    @property
    def _points(self) -> int:
        return min(max(self._value(Register.POINTS, 2), 1), wire.MAX_POINTS)

    def _next_command(self) -> bytes | None:
        unread = self._unread
        if not unread:
            return None
        code, at, count = unread[0], *bytes(unread[1:3]).ljust(2, b"\0")
        reads, writes, size = 0 <= code - wire.READ < 4, 0 <= code - wire.WRITE < 4, 1 << (code & 3)
        length = {wire.READ_QUEUE: 3, wire.WRITE_QUEUE: 3 + count}.get(code, 1 + reads + writes * (1 + size))
        if len(unread) < length:
            return None
        operand, self._unread = unread[2:length], unread[length:]
        if code == wire.INDICATE:
            return b"2"
        if reads:
            return bytes(self.registers[at : at + size])
        if code == wire.READ_QUEUE and at == Register.QUEUE:
            return self._read_queue(count or self._points)
        if writes and at == Register.QUEUE:
            self._queue, self._place = self._queue[:0], int(self._random.integers(2**20))
            self._begin_sweep()
        elif writes and at + size <= Register.VARIANT:
            if at <= Register.REPEATS:  # changing the sweep leaves the old one's records in the queue
                self._queue = np.append(self._queue, self._records(_QUEUE_RECORDS - len(self._queue)))
            self.registers[at : at + size] = operand
        return b""

    def _read_queue(self, count: int) -> bytes:
        stale, self._queue = self._queue[:count], self._queue[count:]
        if self._strikes("drop"):  # the queue was full for a moment, after the next record
            stale = np.append(stale, self._records(int(len(stale) < count)))
            self._place += 3
        records = np.append(stale, self._records(count - len(stale)))
        if self._strikes("corrupt"):
            records["through"][count // 2, 0] ^= 1 << 28
        return self._damaged(records.tobytes())

    def _records(self, count: int) -> np.ndarray:
        repeats = max(self._value(Register.REPEATS, 2), 1)
        index = (self._place + np.arange(count)) // repeats % self._points
        self._place += count
        frequency_hz = self._value(Register.START_HZ, 8) + self._value(Register.STEP_HZ, 8) * (1.0 * index)
        records = np.zeros(count, RECORD)
        if not count:
            return records
        measured = self._measure(frequency_hz, _NOISE)
        if self.registers[Register.MODE] == Mode.CALIBRATED:  # on a through cable of 2 ns
            measured[1] *= np.exp(4e-9j * np.pi * frequency_hz)
        if self.script.old_firmware:
            measured[1, index == 0] = 0.5
        records["index"], records["forward"] = index, (_FORWARD * (not self._strikes("overload")), 0)
        for name, ratio in zip(("reflected", "through"), measured, strict=True):
            records[name] = np.rint(np.column_stack([ratio.real, ratio.imag]).clip(-1.99, 1.99) * _FORWARD)
        if not self.script.no_check_byte:
            records["check"] = wire.check_bytes(records)
        return records
