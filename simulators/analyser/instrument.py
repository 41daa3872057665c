"""What the simulated analysers share: their receivers' noise and drift, and scripted faults."""

import numpy as np

from simulators.analyser.targets import Target
from simulators.faults import AnalyserScript, Unplugged


class Instrument:
    """Bytes in and bytes out, with no clock: a sweep takes no time, and the same commands repeat exactly."""

    def __init__(self, target: Target, script: AnalyserScript) -> None:
        self.target, self.script = target, script
        self.sweeps = 0
        self._random = np.random.default_rng(7)
        self._unread = bytearray()
        self._striking: set[str] = set()  # faults that have yet to show
        self._silent = False

    def connected(self) -> bytes | None:
        """A host has opened the link afresh. Returns the greeting, if there is one."""
        self._unread.clear()
        self.wake()
        return None

    def wake(self) -> None:
        self._silent = False

    def feed(self, data: bytes) -> bytes:
        self._unread += data
        answers = bytearray()
        while not self._silent and (answer := self._next_command()) is not None:
            answers += answer
        if self._silent:
            self._unread.clear()
            return b""
        return bytes(answers)

    def _next_command(self) -> bytes | None:
        """Obey one command from `_unread` and return its answer, or None if no whole one is there."""
        raise NotImplementedError

    def _begin_sweep(self) -> None:
        number, self.sweeps = self.sweeps, self.sweeps + 1
        self._striking |= {f.kind for f in self.script.faults if 0 <= number - f.at_sweep < f.sweeps}
        self._silent = self._strikes("silence")
        if self._strikes("unplug"):
            raise Unplugged

    def _strikes(self, kind: str) -> bool:
        striking = kind in self._striking
        self._striking.discard(kind)
        return striking

    def _measure(self, frequency_hz: np.ndarray, noise: float) -> np.ndarray:
        frequency_ghz = np.maximum(frequency_hz, 1.0) / 1e9
        late_ns = self.script.drift_ps_per_sweep * self.sweeps / 1e3
        clean = self.target(frequency_ghz) * np.exp(-2j * np.pi * frequency_ghz * late_ns)
        scatter = self._random.normal(size=(*clean.shape, 2)) @ [1, 1j] / np.sqrt(2)
        return clean + noise * self.script.noise_factor * scatter

    def _damaged(self, data: bytes) -> bytes:
        if self._strikes("garbage"):
            data = self._random.bytes(7) + data
        return data[: len(data) // 2] if self._strikes("cut") else data
