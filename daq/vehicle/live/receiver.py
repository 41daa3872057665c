"""Keeps the GNSS receiver open, in a thread, so that each fix's arrival is timed as it comes."""

import queue
import threading
import time
from collections.abc import Callable, Iterator

from drivers import DeviceError, Fix, Gnss

_RETRY_S = 0.25


class Receiver:
    def __init__(self, open_gnss: Callable[[], Gnss]) -> None:
        """A port that cannot be opened now is an error. Later it is tried again for as long as it takes."""
        self._open = open_gnss
        self.rejection = ""  # why its sentences are being rejected, while they are
        self._news: queue.SimpleQueue[tuple[Fix, float] | str] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, args=(open_gnss(),), daemon=True)
        self._thread.start()

    def news(self) -> Iterator[tuple[Fix, float] | str]:
        """Each fix with its arrival time, or the text of a failure."""
        while not self._news.empty():
            yield self._news.get()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _listen(self, gnss: Gnss | None) -> None:
        failing = False
        while not self._closing.is_set():
            try:
                gnss = gnss or self._open()
                for fix in gnss.read(0.1):
                    self._news.put((fix, time.time()))
                    failing = False
                if (rejection := gnss.parser.rejection) and not self.rejection:
                    self._news.put(f"The GNSS receiver's {rejection}; check its cable and its NMEA settings.")
                self.rejection = rejection
            except DeviceError as error:
                if not failing:
                    self._news.put(f"{error}. Reopening it.")
                if gnss:
                    gnss.close()
                gnss, failing, self.rejection = None, True, ""
                self._closing.wait(_RETRY_S)
        if gnss:
            gnss.close()
