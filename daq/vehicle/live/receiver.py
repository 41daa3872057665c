"""Keeps the GNSS receiver or a wheel's counter open, in a thread that times each report's arrival."""

import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from drivers import DeviceError, Gnss
from drivers.wheel import WheelCounter

_RETRY_S = 0.25


class Receiver:
    def __init__(self, open_device: Callable[[], Gnss | WheelCounter]) -> None:
        """A port that cannot be opened now is an error. Later it is tried again for as long as it takes."""
        self._open = open_device
        self.rejection = ""  # why its sentences are being rejected, while they are
        self._news: queue.SimpleQueue[tuple[Any, float] | str] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(open_device(),), daemon=True)
        self._thread.start()

    def news(self) -> Iterator[tuple[Any, float] | str]:
        """Each Fix or WheelCount with its arrival time, or the text of a failure."""
        while not self._news.empty():
            yield self._news.get()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _listen(self, device: Gnss | WheelCounter | None) -> None:
        failing = False
        while not self._closing.is_set():
            try:
                device = device or self._open()
                for report in device.read(0.1):
                    self._news.put((report, time.time()))
                    failing = False
                rejection = device.parser.rejection if isinstance(device, Gnss) else ""
                if rejection and not self.rejection:
                    self._news.put(f"The GNSS receiver's {rejection}; check its cable and its NMEA settings.")
                self.rejection = rejection
            except DeviceError as error:
                if not failing:
                    self._news.put(f"{error}. Reopening it.")
                if device:
                    device.close()
                device, failing, self.rejection = None, True, ""
                self._closing.wait(_RETRY_S)
        if device:
            device.close()
