"""Keeps the array scanning: reopens it after a fault, and numbers its scans through the whole run."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Literal, NamedTuple

import drivers
from daq.vehicle.live.devices import Devices
from drivers import DeviceError, Frame

TOO_FAST = "too fast for the scan spacing"
_RETRY_S = 0.25
_RECENT_SCANS = 64  # the driver reads this far ahead at most, so its count of bad frames leads ours


class Taken(NamedTuple):
    number: int  # counts the scans lost too, except in a power cut, when the array could not count them
    frame: Frame
    arrival_s: float
    cause: str  # of the gap just before it, if there is one
    reset: Literal["", "scanning", "paused"]  # what we were doing if the array, and so its encoder, restarted


class Scanner:
    def __init__(self, devices: Devices, limit: int, say: Callable[[str, str], None]) -> None:
        """`limit` is the scans to finish after, or 0. `say` takes an event's kind and text."""
        self._devices, self._limit, self._say = devices, limit, say
        array = devices.open_array()
        try:
            self.max_scans_per_s = array.configure(devices.settings)
        except DeviceError:
            array.close()
            raise
        self._array: drivers.ArrayDriver | None = array
        self.identity = array.identity
        self._warning = getattr(
            array, "warning", ""
        )  # said as it starts, when there is a recording to hold it
        self.triggered = 0
        self.wanted = False  # whether it should be scanning
        self._running = False  # whether it was, when last heard from
        self._first = 0  # our number for the array's scan 0
        self._reset: Literal["", "scanning", "paused"] = ""
        self._outage = ""
        self._retry_s = 0.0
        self._earlier: Counter[str] = Counter()  # the counts of links since closed
        self._explained: Counter[str] = Counter()
        self._bad_frames, self._bad_at = 0, -math.inf
        self._missed, self._missed_s = 0, -math.inf
        self.tail_cause = ""  # why the scans after the last one taken did not arrive

    @property
    def connected(self) -> bool:
        return self._array is not None

    @property
    def finished(self) -> bool:
        return 0 < self._limit <= self.triggered or bool(
            self._running and self._array and self._array.finished
        )

    @property
    def too_fast(self) -> bool:
        return time.monotonic() - self._missed_s < 2

    def count(self, name: str) -> int:
        return self._earlier[name] + (getattr(self._array.counts, name) if self._array else 0)

    def read(self, timeout_s: float) -> list[Taken]:
        """Bring the array to the state wanted, and return any scans that gives."""
        try:
            if self._array is None and time.monotonic() >= self._retry_s:
                self._reopen()
            if self._array is not None and self.wanted != self._running:
                return self._start(self._array) if self.wanted else self._stop(self._array)
            if self._array is not None and self._running:
                frame = self._array.read(timeout_s)
                return [self._take(self._array, frame)] if frame else self._attend(self._array)
        except DeviceError as error:
            self._lose(error)
        time.sleep(timeout_s)
        return []

    def air_shot(self) -> list[Frame]:
        """Empty where an analyser's antennas are moved by hand: the prompts then lead through the shot."""
        if self._array is None or self._running:
            raise DeviceError("the array is not standing by; pause, and check that it is connected")
        try:
            if (radar := self._devices.radar) is None:
                return drivers.air_shot(self._array)
            radar.lift()
            self.wanted = radar.by_hand
            return radar.air_shot()
        except drivers.DeviceRefused:
            raise
        except DeviceError as error:
            self._lose(error)
            raise

    def close(self) -> None:
        if self._array:
            self._array.close()

    def _attend(self, array: drivers.ArrayDriver) -> list[Taken]:
        """An analyser that needs the operator pauses the run. The next start is the answer."""
        radar = self._devices.radar
        if radar is None or not radar.prompt:
            return []
        self.wanted = False
        self._say("note", f"{radar.prompt} Then start.")
        return self._stop(array)

    def _start(self, array: drivers.ArrayDriver) -> list[Taken]:
        vehicle, scans = self._devices.vehicle, self._limit and max(self._limit - self.triggered, 1)
        if vehicle.free_running:
            step_s = abs(vehicle.spacing_m) * 3.6 / vehicle.array.top_speed_kmh
            self._depart()
            array.start(drivers.Trigger(interval_s=max(step_s, 1.001 / self.max_scans_per_s), scans=scans))
        else:
            counts = int(math.copysign(vehicle.counts_per_scan, self._devices.counts_per_m))
            array.start(drivers.Trigger(counts, scans=scans))
            self._depart()
        if self._warning:
            self._say("warning", self._warning)
            self._warning = ""
        self._running, self._first, self._missed = True, self.triggered, 0
        self._explained.clear()
        return []

    def _depart(self) -> None:
        """Only a simulated array that is triggered by distance sets its vehicle off by itself."""
        if self._devices.motion:
            self._devices.motion.depart()

    def _stop(self, array: drivers.ArrayDriver) -> list[Taken]:
        stopped = array.stop()
        taken = [self._take(array, frame) for frame in stopped.frames]
        if (lost := self._first + stopped.triggered - self.triggered) > 0:
            self.tail_cause = self.tail_cause or self._cause(array, lost)
            self.triggered += lost
        self._running = False
        return taken

    def _take(self, array: drivers.ArrayDriver, frame: Frame) -> Taken:
        number = self._first + frame.number
        if self.count("bad_frames") != self._bad_frames:
            self._bad_frames, self._bad_at = self.count("bad_frames"), self.triggered
        if array.counts.missed_triggers > self._missed:
            self._missed, self._missed_s = array.counts.missed_triggers, time.monotonic()
        cause = self._cause(array, number - self.triggered) if number > self.triggered else ""
        if self._devices.vehicle.free_running:  # an outage costs road even where the numbers go on
            cause, self._outage, frame = cause or self._outage, "", self._devices.stamped(frame)
        taken = Taken(number, frame, time.time(), self.tail_cause or cause, self._reset)
        if self._reset:
            self._outage = ""
        self.triggered, self._reset, self.tail_cause = number + 1, "", ""
        return taken

    def _cause(self, array: drivers.ArrayDriver, lost: int) -> str:
        counted = {
            TOO_FAST: array.counts.missed_triggers,
            "the array's queue overflowed": array.counts.overflowed_scans,
        }
        for cause, count in counted.items():
            if count > self._explained[cause]:
                self._explained[cause] = min(count, self._explained[cause] + lost)
                return cause
        if self._outage:
            cause, self._outage = self._outage, ""
            return cause
        return "damaged frames" if self.triggered - self._bad_at < _RECENT_SCANS else "frames never arrived"

    def _lose(self, error: DeviceError) -> None:
        if self._array is not None:
            self._say("warning", f"{error}. Reopening it.")
            self._earlier.update(
                {name: getattr(self._array.counts, name) for name in ("bad_frames", "repeated_frames")}
            )
            self._array.close()
            self._array = None
            self._outage = "the array was " + (
                "silent" if isinstance(error, drivers.DeviceTimeout) else "disconnected"
            )
        if self._devices.radar and isinstance(error, drivers.DeviceRefused):
            self.wanted = False  # it would refuse again, so wait for the operator
        self._retry_s = time.monotonic() + _RETRY_S

    def _reopen(self) -> None:
        array = self._devices.open_array()
        try:
            if not (self._running and array.resume()):
                array.configure(self._devices.settings)
                if not self._devices.radar:  # an analyser's stations are counted here, and never restart
                    self._reset = self._reset or ("scanning" if self._running else "paused")
                self._running = False
        except DeviceError:
            array.close()
            raise
        self._array, self._warning = array, getattr(array, "warning", "")
        self._say("note", "The array is back.")
