"""A stand-in for Ilmsens's library, with its modules behind it. The USB bytes are not public.

Its calls are C function pointers, which take raw addresses, so the driver's own ctypes code runs.
Structures are packed here by their published offsets, and share nothing with the driver's.
"""

import ctypes
import math
import struct
import time
from collections import deque
from collections.abc import Callable
from ctypes import c_int, c_size_t, c_uint, c_void_p
from typing import Any, NamedTuple

import numpy as np

from drivers import ArraySettings, DeviceRefused
from drivers.ilmsens.code import chips
from simulators.array.receivers import Receivers
from simulators.faults import Fault, FaultScript
from simulators.ground.scenes import Scene
from simulators.vehicle import Vehicle

_BAD_PARAMETER, _WRONG_STATE, _UNPLUGGED, _TRY_AGAIN, _TIMEOUT = -1, -2, -5, -7, -8
_CONFIG = struct.Struct("=IIdIII4x")
_INFO = struct.Struct("=32s5d8I")
# As a real module of order 9 reported them.
_DIVIDER, _SUMS, _MOST_AVERAGES, _MOST_WAITS, _VOLTS_PER_COUNT = 512, 48, 5461, 16_383, 0.8 / 8192
_QUEUE_SCANS = 4096  # a real one's depth is not known
_CLOCK_RATE = 1 + 20e-6


class _Scan(NamedTuple):
    number: int
    time_s: float
    distance_m: float | None
    faults: list[Fault]


class _Module:
    def __init__(self, name: str) -> None:
        self.name = name
        self.config = b""  # as the host gave it
        self.opened = self.synchronised = self.coded = False
        self.master = self.transmitting = True
        self.queue: deque[_Scan] = deque()


class SimulatedHal:
    """Give it to the driver as its library. The first module is cabled as master, and feeds the transmitter.

    The library cannot know that the antennas are lifted, so whoever lifts them sets `lifted`.
    """

    def __init__(
        self,
        scene: Scene,
        vehicle: Vehicle,
        script: FaultScript | None = None,
        order: int = 9,
        clock_ghz: float = 13.312,
        cable_ns: float = 0.0,
        names: tuple[str, ...] = (),
    ) -> None:
        self._vehicle, self._script, self._order = vehicle, script or FaultScript(), order
        if order > 12:
            raise DeviceRefused(f"modules of order {order} are not simulated; use order 9 or 12")
        self._script.check_channels(scene.geometry.channels)
        settings = ArraySettings(order, 1, clock_ghz)
        self._receivers = Receivers(scene, settings, self._script.defects, np.array(chips(order)))
        self._cycle_s = (_SUMS + 1) * _DIVIDER * settings.samples / (1e9 * clock_ghz * _CLOCK_RATE)
        self._late = round(cable_ns * clock_ghz)
        count = -(-scene.geometry.channels // 2)
        self.modules = [_Module(name) for name in names or (f"SIM-{n + 1:02d}" for n in range(count))]
        self.lifted = False
        self._numbered: list[_Module] = []  # in the order of their sensor numbers
        self._running: list[_Module] = []
        self._averages, self._waits, self._starts = 1, 0, 0
        self._struck: set[Fault] = set()
        self._outage: Fault | None = None
        self._back_s = -math.inf

        self._export("initHAL", self._init)
        self._export("deinitHAL", self._deinit)
        self._export("setDEBLevel", lambda level: level, c_uint)
        self._export("getVersion", lambda to: _put(to, struct.pack("=3I", 1, 1, 1)), c_void_p)
        self._export("getModId", self._identify, c_uint, c_void_p, c_size_t)
        self._export("getModInfo", self._describe, c_uint, c_void_p)
        self._export_listed("openSensors", lambda modules: _set(modules, opened=True), must_be_open=False)
        self._export_listed("closeSensors", lambda modules: _set(modules, opened=False))
        self._export_listed("setupSensors", self._set_up, c_void_p)
        self._export_listed("setMaster", lambda m, on: _set(m, master=on == 1, synchronised=False), c_int)
        self._export_listed("synchMS", lambda m, on: _set(m, synchronised=on == 1, coded=False), c_int)
        self._export_listed("setMLBS", lambda modules: _set(modules, coded=True))
        self._export_listed("setAvg", self._set_averages, c_uint, c_uint)
        self._export_listed("setPD", lambda modules, down: _set(modules, transmitting=not down), c_int)
        self._export_listed("measRun", self._run, c_int)
        self._export_listed("measRdy", self._ready, in_a_run=True)
        self._export_listed("measRead", self._read, c_void_p, c_size_t, in_a_run=True)
        self._export_listed("measGet", self._get, c_void_p, c_size_t, c_uint, in_a_run=True)
        self._export_listed("measStop", self._stop, in_a_run=True)

    def _export(self, name: str, function: Callable[..., int], *arguments: Any) -> None:
        setattr(self, f"ilmsens_hal_{name}", ctypes.CFUNCTYPE(c_int, *arguments)(function))

    def _export_listed(
        self,
        name: str,
        function: Callable[..., int],
        *rest: Any,
        in_a_run: bool = False,
        must_be_open: bool = True,
    ) -> None:
        """A call whose first two arguments are a list of sensors."""

        def call(address: int, count: int, *others: Any) -> int:
            numbers = struct.unpack(f"={count}I", ctypes.string_at(address, 4 * count))
            if not numbers or not all(1 <= number <= len(self._numbered) for number in numbers):
                return _BAD_PARAMETER
            modules = [self._numbered[number - 1] for number in numbers]
            if in_a_run != bool(self._running) or (must_be_open and not all(m.opened for m in modules)):
                return _WRONG_STATE
            return function(modules, *others)

        self._export(name, call, c_void_p, c_uint, *rest)

    def _init(self) -> int:
        self._deinit()
        if not self._vehicle.paced:
            self._vehicle.advance(self._back_s)
        if self._vehicle.now_s() >= self._back_s:
            # Sensor numbers can change at each start. With no names to tell that by, they stay.
            turn = self._starts % len(self.modules) if self.modules[0].name else 0
            self._numbered, self._starts = self.modules[turn:] + self.modules[:turn], self._starts + 1
        return len(self._numbered)

    def _deinit(self) -> int:
        self._numbered, self._running, self._outage = [], [], None
        return _set(self.modules, opened=False, config=b"", synchronised=False, coded=False)

    def _identify(self, sensor: int, to: int, size: int) -> int:
        if not 1 <= sensor <= len(self._numbered):
            return _BAD_PARAMETER
        name = self._numbered[sensor - 1].name.encode()[: size - 1]
        return _put(to, name + b"\0") + len(name)

    def _describe(self, sensor: int, to: int) -> int:
        if not 1 <= sensor <= len(self._numbered):
            return _BAD_PARAMETER
        volts = 0.0, 32.5, _VOLTS_PER_COUNT, -0.8, 0.8 - _VOLTS_PER_COUNT
        counts = _SUMS, self._averages, 1, _MOST_AVERAGES, self._waits, 0, _MOST_WAITS, 2**self._order - 1
        return _put(to, _INFO.pack(self._numbered[sensor - 1].config, *volts, *counts))

    def _set_up(self, modules: list[_Module], address: int) -> int:
        order, divider, clock_ghz, oversampling, _, receivers = _CONFIG.unpack(ctypes.string_at(address, 32))
        if (
            order != self._order
            or divider not in (0, _DIVIDER)
            or oversampling > 1
            or receivers not in (0, 2)
        ):
            return _BAD_PARAMETER
        return _set(modules, config=_CONFIG.pack(order, _DIVIDER, clock_ghz, 1, 1, 2), synchronised=False)

    def _set_averages(self, _: list[_Module], averages: int, waits: int) -> int:
        if not (1 <= averages <= _MOST_AVERAGES and waits <= _MOST_WAITS):
            return _BAD_PARAMETER
        self._averages, self._waits = averages, waits
        return 0

    def _run(self, modules: list[_Module], mode: int) -> int:
        if mode not in (1, 2):
            return _BAD_PARAMETER
        prepared = all(module.config and module.synchronised and module.coded for module in modules)
        if not prepared or [module for module in modules if module.master] != self.modules[:1]:
            return _WRONG_STATE
        for module in modules:
            module.queue.clear()
        self._running, self._number, self._started_s = modules, 0, self._vehicle.now_s()
        self._last_m = self._vehicle.motion(self._started_s)[0]
        return 0

    def _stop(self, _: list[_Module]) -> int:
        self._running = []
        return 0

    @property
    def _due_s(self) -> float:
        return self._started_s + (self._number + 1) * (self._averages + self._waits) * self._cycle_s

    def _ready(self, modules: list[_Module]) -> int:
        now_s = self._vehicle.now_s()
        while self._due_s <= now_s and not self._outage:
            self._take_scan()
        return min(len(module.queue) for module in modules)

    def _take_scan(self) -> None:
        time_s = self._due_s
        self._vehicle.advance(time_s)
        distance_m = self._vehicle.motion(time_s)[0]
        faults = [] if self.lifted else self._script.at(distance_m, distance_m - self._last_m)
        for fault in faults:
            if fault.kind in ("unplug", "power_cut", "stall") and fault not in self._struck:
                back_s = self._vehicle.time_at(fault.at_m + fault.length_m, time_s)
                self._struck.add(fault)
                self._outage, self._back_s = fault, back_s if math.isfinite(back_s) else time_s
                return
        kinds, every = {fault.kind for fault in faults}, self._script.defects.corrupt_every
        losing = self._running if kinds & {"drop", "overflow"} else []
        if kinds & {"cut", "corrupt"} or (every and (self._number + 1) % every == 0):
            losing = losing or self.modules[-1:]  # one module alone, whose queue is then ahead of the rest
        scan = _Scan(self._number, time_s, None if self.lifted else distance_m, faults)
        for module in self._running:
            if module not in losing and len(module.queue) < _QUEUE_SCANS:
                module.queue.append(scan)
        self._number, self._last_m = self._number + 1, distance_m

    def _get(self, modules: list[_Module], to: int, size: int, timeout_ms: int) -> int:
        deadline_s = time.monotonic() + (timeout_ms / 1e3 or math.inf)
        while (result := self._read(modules, to, size)) == _TRY_AGAIN:
            if not (self._vehicle.paced or self._outage):
                self._take_scan()
            elif (left_s := deadline_s - time.monotonic()) <= 0:
                return _TIMEOUT
            else:
                due_s = 0.02 if self._outage else self._due_s - self._vehicle.now_s()
                time.sleep(max(min(left_s, due_s), 0))
        return result

    def _read(self, modules: list[_Module], to: int, size: int) -> int:
        words = np.zeros((len(modules), 2, 2**self._order), np.int32)
        if size < words.nbytes:
            return _BAD_PARAMETER
        if not self._ready(modules):
            return _UNPLUGGED if self._outage and self._outage.kind != "stall" else _TRY_AGAIN
        sums: dict[int, np.ndarray] = {}
        for own, module in zip(words, modules, strict=True):
            scan, first = module.queue.popleft(), 2 * self.modules.index(module)
            if scan.number not in sums:
                sums[scan.number] = self._sums(scan)
            heard = sums[scan.number][first : first + 2]
            own[: len(heard), :-1], own[0, -1] = heard, scan.number
        return _put(to, words.tobytes()) + words.size

    def _sums(self, scan: _Scan) -> np.ndarray:
        """[channel, sample]. A count of the 14-bit converter is four of the receivers' 16 bits."""
        samples = np.empty(self._receivers.shape, np.int16)
        spoilers = [
            fault for fault in scan.faults if fault.kind in ("dead_channel", "clipping", "interference")
        ]
        if not self.modules[0].transmitting:
            spoilers = [Fault(kind="dead_channel", at_m=0, channels=tuple(range(samples.shape[1])))]
        self._receivers.sample(samples, scan.number, scan.distance_m, scan.time_s - self._started_s, spoilers)
        return np.roll(samples.T, self._late, axis=1).astype(np.int32) * (_SUMS * self._averages // 4)


def _put(address: int, data: bytes) -> int:
    ctypes.memmove(address, data, len(data))
    return 0


def _set(modules: list[_Module], **state: Any) -> int:
    for module in modules:
        vars(module).update(state)
    return 0
