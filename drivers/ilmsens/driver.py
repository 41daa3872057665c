"""Synchronised m:explore modules as one array: the first transmits, and every receiver is a channel."""

import contextlib
import ctypes
import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from drivers.array.interface import ArraySettings, Frame, Identity, LinkCounts, Sampling, Stopped, Trigger
from drivers.errors import DeviceError, DeviceNotFound, DeviceRefused, DeviceTimeout, require
from drivers.ilmsens import code
from drivers.ilmsens.hal import BUFFERED, MUTE, TIMEOUT, TRANSMIT, TRY_AGAIN, Hal, ModConfig, ModInfo

RECEIVERS = 2  # of a module
_POLL_S = 0.1
_MAX_SKEW_SCANS = 4096  # by which one module's numbers may lead another's


@dataclass(frozen=True, slots=True)
class IlmsensSettings:
    """The order and clock are as the modules were built. The library believes what it is told of them."""

    channels: int
    order: int = 9
    clock_ghz: float = 13.312
    averages: int = 2  # in software, of the sums that a module makes itself
    cable_ns: float = 0.0  # delay to take off; the response is circular, so echoes would wrap round
    modules: Sequence[str] = ()  # their identity strings, master first; else in alphabetical order

    def __post_init__(self) -> None:
        if self.order not in code.ORDERS:
            raise DeviceRefused(f"order is {self.order}; an m:explore's is 9, 12 or 15")
        if self.modules and not len(set(self.modules)) == len(self.modules) == self.module_count:
            raise DeviceRefused(f"{self.channels} receivers take {self.module_count} modules; name each once")

    @property
    def module_count(self) -> int:
        return -(-self.channels // RECEIVERS)


def _number(words: np.ndarray) -> int:
    """Of one module's scan [receiver, word]: it follows the first receiver's samples."""
    return int(words[0, -1]) % 2**32


class Ilmsens:
    """An ArrayDriver that runs freely. Its frames are in volts. `library` is the loaded HAL."""

    def __init__(self, library: Any, settings: IlmsensSettings, silence_s: float = 2.0) -> None:
        self._hal, self._settings, self._silence_s = Hal(library), settings, silence_s
        self.counts, self.finished, self.warning = LinkCounts(), False, ""
        self._opened: list[int] = []
        self._trigger: Trigger | None = None
        self._next_number, self._loaded = 0, True
        samples = 2**settings.order - 1
        self.sampling = Sampling(
            1 / settings.clock_ghz, samples, code.chips(settings.order), free_running=True
        )
        # [module, receiver, word]
        self._words = np.zeros((settings.module_count, RECEIVERS, samples + 1), np.int32)
        try:
            self._open()
        except DeviceError:
            self.close()
            raise

    def _open(self) -> None:
        hal, wanted = self._hal, self._settings.module_count
        hal("setDEBLevel", 0)  # its log would go to our terminal
        if (found := hal("initHAL")) < wanted:
            raise DeviceNotFound(
                f"{found} Ilmsens modules are plugged in and the layout needs {wanted}; check their cables"
            )
        self._opened = list(range(1, found + 1))
        hal("openSensors", self._opened)
        names = {sensor: self._name(sensor) for sensor in self._opened}
        self._sensors = self._in_order(names)
        hal("getVersion", version := (ctypes.c_uint * 3)())
        serial = ", ".join(names[sensor] or "unnamed" for sensor in self._sensors)
        firmware = f"library {'.'.join(map(str, version))}"
        self.identity = Identity("Ilmsens m:explore", serial, firmware, self._settings.channels)

    def _name(self, sensor: int) -> str:
        text = ctypes.create_string_buffer(1024)
        self._hal("getModId", sensor, text, len(text))
        return "".join(c if c.isprintable() else "?" for c in text.value.decode(errors="replace").strip())

    def _in_order(self, names: dict[int, str]) -> list[int]:
        """Sensor numbers can change each time that the library starts, so names decide where they exist."""
        settings, sensor_of = self._settings, {name: sensor for sensor, name in names.items() if name}
        if settings.modules:
            for missing in set(settings.modules) - sensor_of.keys():
                others = ", ".join(repr(name) for name in names.values())
                raise DeviceNotFound(
                    f"no Ilmsens module is called {missing!r}; those plugged in are {others}"
                )
            return [sensor_of[name] for name in settings.modules]
        if len(names) > settings.module_count:
            raise DeviceRefused(
                f"{len(names)} Ilmsens modules are plugged in and the layout needs {settings.module_count}; "
                "name them under modules, or unplug the others"
            )
        if len(sensor_of) == len(names):
            return [sensor_of[name] for name in sorted(sensor_of)]
        if len(names) > 1:
            self.warning = (
                "The Ilmsens modules give no names, so their order is the library's, which can change "
                "whenever they are opened. `underlane check` shows whether it is right."
            )
        return list(names)

    def configure(self, settings: ArraySettings) -> float:
        """Its code and rate are its own, so `settings` play no part."""
        hal, own, sensors = self._hal, self._settings, self._sensors
        self._halt()
        hal("setupSensors", sensors, ModConfig(own.order, 0, own.clock_ghz, 0, 0, RECEIVERS))
        hal("setMaster", sensors[:1], 1)
        if sensors[1:]:
            hal("setMaster", sensors[1:], 0)
        hal("synchMS", sensors, 0)
        hal("synchMS", sensors, 1)
        hal("setMLBS", sensors)
        hal("setPD", self._opened, MUTE)
        infos = [ModInfo() for _ in sensors]
        for sensor, info in zip(sensors, infos, strict=True):
            hal("getModInfo", sensor, info)
            if (info.samples, info.hardware_averages) != (self.sampling.samples, infos[0].hardware_averages):
                raise DeviceRefused(
                    f"Ilmsens module {sensor} gives {info.samples} samples of {info.hardware_averages} sums; "
                    f"all must be alike, and of order {own.order}"
                )
            require("averages", own.averages, *info.average_limits)
        sums, divider = infos[0].hardware_averages, infos[0].config.divider
        # One more period of the code passes than is summed (programming guide).
        self._cycle_s = (sums + 1) * divider * self.sampling.samples / (1e9 * own.clock_ghz)
        self._most_waits = infos[0].wait_limits[1]
        each = np.repeat([(i.volts_per_count, i.volt_limits[1]) for i in infos], RECEIVERS, axis=0)[
            : own.channels
        ]
        self._volts_per_word, self._full_volts = each[:, 0] / (sums * own.averages), each[:, 1]
        return 1 / (own.averages * self._cycle_s)

    def start(self, trigger: Trigger) -> None:
        """It scans at the longest interval that it has within `interval_s`, or else at its shortest."""
        if not trigger.interval_s:
            raise DeviceRefused("an m:explore has no encoder; trigger it by time")
        self._halt()
        averages = self._settings.averages
        waits = min(
            max(math.floor(trigger.interval_s / self._cycle_s + 1e-6) - averages, 0), self._most_waits
        )
        self._interval_s = (averages + waits) * self._cycle_s
        self._hal("setAvg", self._sensors, averages, waits)
        self._hal("setPD", self._sensors[:1], TRANSMIT)
        self._hal("measRun", self._sensors, BUFFERED)
        self._unmatched: list[deque[np.ndarray]] = [deque() for _ in self._sensors]
        self._trigger, self._next_number, self._quiet_s, self.finished = trigger, 0, 0.0, False
        self.counts.overflowed_scans = 0

    def resume(self) -> bool:
        return False

    def read(self, timeout_s: float) -> Frame | None:
        deadline_s = time.monotonic() + timeout_s
        while self._trigger and not self.finished:
            before_s = time.monotonic()
            if frame := self._fetch(min(deadline_s - before_s, _POLL_S)):
                self._quiet_s = 0.0
                return frame
            self._quiet_s += min(time.monotonic() - before_s, 2 * _POLL_S)  # a host held up heard no silence
            if self._quiet_s > self._silence_s + self._interval_s:
                raise DeviceTimeout(
                    f"the Ilmsens modules have sent no whole scan for {self._silence_s:g} s; "
                    "check their power, and the clock and synchronising cables"
                )
            if time.monotonic() >= deadline_s:
                break
        return None

    def stop(self) -> Stopped:
        waiting = self._hal("measRdy", self._sensors) if self._trigger else 0
        frames = tuple(frame for _ in range(waiting) if not self.finished and (frame := self._fetch(0)))
        triggered = self._next_number
        if self._trigger:  # one module may have begun scans that the others have yet to send
            triggered = max([triggered, *(_number(queue[-1]) + 1 for queue in self._unmatched if queue)])
            triggered = min(triggered, self._trigger.scans or triggered)
        self.counts.overflowed_scans += triggered - self._next_number
        self._next_number = triggered
        self._halt()
        return Stopped(triggered, frames)

    def close(self) -> None:
        with contextlib.suppress(DeviceError):
            self._halt()
        if self._opened:
            self._hal("closeSensors", self._opened)
        if self._loaded:
            self._hal("deinitHAL")
        self._opened, self._loaded = [], False

    def _halt(self) -> None:
        if self._trigger:
            self._trigger = None
            self._hal("measStop", self._sensors)
            self._hal("setPD", self._sensors[:1], MUTE)

    def _fetch(self, timeout_s: float) -> Frame | None:
        """One read. A module that lost a scan is then ahead of the others, so scans are matched by number."""
        words, milliseconds = self._words, max(1, math.ceil(1e3 * timeout_s))  # to the library, 0 is for ever
        buffer = words.ctypes.data_as(ctypes.POINTER(ctypes.c_int32))
        count = self._hal(
            "measGet", self._sensors, buffer, words.nbytes, milliseconds, allowed=(TRY_AGAIN, TIMEOUT)
        )
        if count != words.size:
            self.counts.bad_frames += count >= 0
            return None
        for queue, own in zip(self._unmatched, words.copy(), strict=True):
            queue.append(own)
            if len(queue) > _MAX_SKEW_SCANS:
                raise DeviceError(
                    "the Ilmsens modules' scans are far out of step; check the synchronising cable"
                )
        while all(self._unmatched):
            numbers = [_number(queue[0]) for queue in self._unmatched]
            oldest = min(numbers)
            taken = [
                q.popleft() for q, number in zip(self._unmatched, numbers, strict=True) if number == oldest
            ]
            if len(taken) == len(numbers):
                return self._frame(oldest, np.concatenate(taken)[: self._settings.channels, :-1])
        return None

    def _frame(self, number: int, sums: np.ndarray) -> Frame | None:
        assert self._trigger
        if number < self._next_number:
            self.counts.repeated_frames += 1
            return None
        limit = self._trigger.scans or number + 1
        self.counts.overflowed_scans += min(number, limit) - self._next_number
        self._next_number = min(number + 1, limit)
        self.finished = self._next_number == self._trigger.scans
        if number >= limit:
            return None
        volts = (sums.T * self._volts_per_word).astype(np.float32)
        # The library has no flag for it. An average at full scale was clipped in every period.
        clipped = np.abs(volts).max(axis=0) >= 0.999 * self._full_volts
        early = round(self._settings.cable_ns * self._settings.clock_ghz)
        return Frame(number, 0, number * self._interval_s, np.roll(volts, -early, axis=0), clipped)
