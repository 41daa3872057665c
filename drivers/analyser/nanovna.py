"""The NanoVNA V2 and LiteVNA: registers and a queue of records, over USB serial."""

import contextlib
import enum
import struct

import numpy as np

from drivers.analyser.interface import Sweep, SweepSettings
from drivers.analyser.stream import Stream
from drivers.array.interface import Identity
from drivers.errors import DeviceError, DeviceRefused, require
from drivers.transports import Transport

NO_OP, INDICATE, READ, READ_QUEUE, WRITE, WRITE_QUEUE = 0x00, 0x0D, 0x10, 0x18, 0x20, 0x28
MAX_POINTS = 1024  # of the smaller builds; a longer sweep is taken in parts
RECORD = np.dtype(
    [
        ("forward", "<i4", 2),
        ("reflected", "<i4", 2),
        ("through", "<i4", 2),
        ("index", "<u2"),
        ("spare", "u1", 5),
        ("check", "u1"),
    ]
)
_POINT_S = 0.035  # the longest that one takes
_TRIES = 4


class Register(enum.IntEnum):
    START_HZ = 0x00
    STEP_HZ = 0x10
    POINTS = 0x20
    REPEATS = 0x22
    MODE = 0x26
    QUEUE = 0x30
    VARIANT = 0xF0
    PROTOCOL = 0xF1
    BOARD = 0xF2
    MAJOR = 0xF3
    MINOR = 0xF4


class Mode(enum.IntEnum):
    MEASURE = 0
    LEAVE_USB = 2
    CALIBRATED = 3  # a LiteVNA then applies its stored calibration


def check_bytes(records: np.ndarray) -> np.ndarray:
    check = np.full(len(records), 0x46, np.uint8)
    for column in records.view(np.uint8).reshape(-1, RECORD.itemsize).T[:-1]:
        check = check ^ (check << 1 | 1) ^ column
    return check


class NanoVna:
    """An Analyser. It takes over the transport."""

    corrected: bool | None = False  # in the mode that we set

    def __init__(self, transport: Transport, timeout_s: float = 5.0) -> None:
        self._stream = Stream(transport, "the NanoVNA", timeout_s)
        self.bad_records = 0
        self._frequency_hz, self._averages = np.empty(0), 0
        self._checked = False  # whether this firmware has been seen to fill the check byte
        self._programmed = (0, 0, 0)
        try:
            self._greet()
        except DeviceError:
            self._stream.close()
            raise

    def _greet(self) -> None:
        self._stream.write(bytes([NO_OP] * 8))  # ends any command that an earlier program left unfinished
        self._stream.drain()
        self._stream.write(bytes([INDICATE]))
        if (answer := self._stream.take(1)) != b"2":
            if b"ch>" in answer + self._stream.drain():
                raise DeviceRefused("this is a NanoVNA-H, with a text shell; use a NanoVNA V2 or LiteVNA")
            raise DeviceError("the port does not answer as a NanoVNA V2 or LiteVNA does; check its name")
        self._stream.write(b"".join(bytes([READ, at]) for at in range(Register.VARIANT, Register.MINOR + 1)))
        variant, protocol, board, major, minor = self._stream.take(5)
        if major == 0xFF:
            raise DeviceRefused("the NanoVNA is in its bootloader; switch it off and on with no button held")
        if (variant, protocol) != (2, 1):
            raise DeviceRefused(f"the NanoVNA is variant {variant}, protocol {protocol}; use a V2 or LiteVNA")
        self._lite = (board, major, minor) == (2, 2, 2)
        self._lead = int((major, minor) <= (1, 1))  # old firmware spoils a sweep's first point
        self.identity = Identity("LiteVNA" if self._lite else "NanoVNA V2", "none", f"{major}.{minor}", 1)
        self._write(Register.MODE, Mode.MEASURE, 1)  # whatever an earlier program left

    def configure(self, settings: SweepSettings) -> np.ndarray:
        if settings.power_dbm is not None:
            raise DeviceRefused("a NanoVNA's power cannot be set in dBm; leave the power out")
        if settings.bandwidth_hz != SweepSettings().bandwidth_hz:
            raise DeviceRefused(
                "a NanoVNA's IF bandwidth cannot be set; leave it out, and average more sweeps"
            )
        start_hz = round(settings.start_hz)
        self._step_hz = round((settings.stop_hz - start_hz) / (settings.points - 1))
        lowest_hz, highest_hz = 50e3 + self._lead * self._step_hz, 6.3e9 if self._lite else 4.4e9
        for name, frequency_hz in (("first", settings.start_hz), ("last", settings.stop_hz)):
            require(f"the {name} frequency in MHz", frequency_hz / 1e6, lowest_hz / 1e6, highest_hz / 1e6)
        self._frequency_hz = start_hz + self._step_hz * np.arange(settings.points, dtype=float)
        self._averages = settings.averages
        return self._frequency_hz

    def sweep(self) -> Sweep:
        if not self._averages:
            raise DeviceRefused("the NanoVNA has no sweep set; configure it first")
        parts, size = [], MAX_POINTS - self._lead
        for first in range(0, len(self._frequency_hz), size):
            part_hz = self._frequency_hz[first : first + size]
            points = len(part_hz) + self._lead
            self._program(int(part_hz[0]) - self._lead * self._step_hz, self._step_hz, points)
            mean = np.mean([self._one_sweep(points) for _ in range(self._averages)], axis=0)
            parts.append(mean[:, self._lead :])
        return Sweep(self._frequency_hz, *np.hstack(parts))

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._write(Register.MODE, Mode.LEAVE_USB, 1)
        self._stream.close()

    def _write(self, register: Register, value: int, size: int) -> None:
        self._stream.write(bytes([WRITE + size.bit_length() - 1, register]) + value.to_bytes(size, "little"))

    def _program(self, start_hz: int, step_hz: int, points: int) -> None:
        if self._programmed != (start_hz, step_hz, points):
            self._write(Register.START_HZ, start_hz, 8)
            self._write(Register.STEP_HZ, step_hz, 8)
            self._write(Register.POINTS, points, 2)
            self._write(Register.REPEATS, 1, 2)
            self._programmed = (start_hz, step_hz, points)

    def _one_sweep(self, points: int) -> np.ndarray:
        """[S11 or S21, point]. The sweep runs freely, so records begin at any index, and some may be lost."""
        found = np.full((2, points), np.nan, complex)
        for _ in range(_TRIES):
            self._write(Register.QUEUE, 0, 1)  # what it holds is from before now, or from another sweep
            for first in range(0, points, 255):
                records = self._records(min(255, points - first), points)
                waves = np.array([records["reflected"], records["through"]]) @ [1, 1j]
                found[:, records["index"]] = waves / (records["forward"] @ [1, 1j])
            missing = int(np.isnan(found[0]).sum())
            if not missing:
                return found
            self.bad_records += missing
        raise DeviceError(f"the NanoVNA lost or damaged {missing} of {points} points; check its USB cable")

    def _records(self, count: int, points: int) -> np.ndarray:
        self._stream.write(struct.pack("BBB", READ_QUEUE, Register.QUEUE, count))
        records = np.frombuffer(self._stream.take(count * RECORD.itemsize, count * _POINT_S), RECORD)
        sound = (records["index"] < points) & records["forward"].any(axis=1)
        intact = check_bytes(records) == records["check"]
        self._checked |= bool(count >= 2 and intact.mean() > 0.5)
        if self._checked:
            sound &= intact
        elif count > 1:  # with no check byte, only the rising indices show that the bytes are in step
            sound &= np.mean(np.diff(records["index"].astype(int)) % points == 1) > 0.5
        if sound.mean() < 0.5:  # stray bytes have shifted the records, and the last are still to come
            self._stream.drain()
            return records[:0]
        return records[sound]
