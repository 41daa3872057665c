"""An analyser and a switch, or an operator's hands, as an array."""

import time
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from drivers.analyser.interface import Analyser, SweepSettings
from drivers.analyser.switch import Switch
from drivers.array.interface import ArraySettings, Frame, LinkCounts, Stopped, Trigger
from drivers.errors import DeviceError, DeviceGone


class SteppedRadar:
    """An ArrayDriver whose frames hold S21 [frequency, channel]. Each `read` sweeps one channel.

    Where it needs the operator it sets `prompt`, and sweeps nothing until the next `start`.
    A scan that is half taken outlasts a stop, and a `close` and `open`.

    Triggered by time it is on the move: it sweeps without a pause or a prompt, and times each sweep.
    """

    def __init__(
        self,
        open_analyser: Callable[[], Analyser],
        open_switch: Callable[[], Switch] | None,
        sweep: SweepSettings,
        channels: int,
        placings: Sequence[str] = (),
        move: Callable[[int | None], str] = lambda _: "",
        now_s: Callable[[], float] = time.monotonic,
    ) -> None:
        """`placings` tell the operator where each channel's antennas go, if they are moved by hand.

        `move` is called ahead of each scan with its number, or None for an air shot, and says what to do.
        """
        self._open_analyser, self._open_switch, self._sweep = open_analyser, open_switch, sweep
        self._channels, self._placings, self._move = channels, placings, move
        self._analyser: Analyser | None = None
        self._switch: Switch | None = None
        self.by_hand = bool(placings)
        self.prompt = ""
        self._air: list[Frame] = []
        self.counts, self.finished = LinkCounts(), False
        self._trigger: Trigger | None = None
        self._swept: list[np.ndarray] = []
        self._placed = self._lifted = False
        self._station = self._number = 0
        self._now_s, self._powered_s = now_s, now_s()
        self._swept_s = np.zeros(channels)  # the middle of each channel's last sweep

    def open(self) -> Self:
        try:
            self._analyser = self._open_analyser()
            self._analyser.configure(self._sweep)
            self._switch = self._open_switch() if self._open_switch else None
        except DeviceError:
            self.close()
            raise
        own = self._analyser.identity
        self.identity = type(own)(own.model, own.serial, own.firmware, self._channels)
        self.counts = LinkCounts()
        return self

    def configure(self, settings: ArraySettings) -> float:
        """There is no code to set. The rate is the most that the IF filter allows."""
        sweep = self._sweep
        return sweep.bandwidth_hz / (sweep.points * sweep.averages * self._channels)

    def start(self, trigger: Trigger) -> None:
        self._trigger, self._number, self.finished, self.prompt = trigger, 0, False, ""
        if self._moving:
            self._swept = []
            self._move(0)  # the antennas are down again, after any air shot

    def resume(self) -> bool:
        if self._moving:  # the channels swept so far are far behind
            self._swept = []
        return self._trigger is not None

    @property
    def _moving(self) -> bool:
        return bool(self._trigger and self._trigger.interval_s)

    def read(self, timeout_s: float) -> Frame | None:
        if self._trigger is None or self.finished or not self._ready():
            return None
        if (frame := self._sweep_next()) is None:
            return None
        self._station, self._number = self._station + 1, self._number + 1
        self.finished = self._number == self._trigger.scans
        return frame

    def lift(self) -> None:
        """Take an air shot: at once through a switch, and as the next scan, with its prompts, by hand."""
        self._swept, self._placed, self._lifted, self.prompt = [], False, True, ""
        if not self.by_hand:
            self._move(None)  # whoever asked for the shot has lifted the antennas
            try:
                while self._lifted:
                    self._sweep_next()
            finally:
                self._swept, self._lifted = [], False

    def air_shot(self) -> list[Frame]:
        """The one finished since the last call, if any."""
        frames, self._air = self._air, []
        return frames

    def stop(self) -> Stopped:
        self._trigger = None
        return Stopped(self._number)

    def close(self) -> None:
        for device in (self._analyser, self._switch):
            if device is not None:
                device.close()
        self._analyser = self._switch = None

    def _ready(self) -> bool:
        if not (self._placed or self._moving):
            channel, self._placed = len(self._swept), True
            moving = "" if channel else self._move(None if self._lifted else self._station)
            self.prompt = " ".join(filter(None, [moving, self._placings[channel] if self.by_hand else ""]))
        return not self.prompt

    def _sweep_next(self) -> Frame | None:
        if self._analyser is None:
            raise DeviceGone("the analyser is closed; open it again")
        if self._switch:
            self._switch.select(len(self._swept))
        before_s = self._now_s()
        self._swept.append(self._analyser.sweep().s21)
        after_s = self._now_s()
        self._swept_s[len(self._swept) - 1] = (before_s + after_s) / 2
        self._placed, self.counts.bad_frames = False, self._analyser.bad_records
        if len(self._swept) < self._channels:
            return None
        counts = self._station * (self._trigger.counts_per_scan if self._trigger else 0)
        frame = Frame(
            self._number,
            (counts + 2**31) % 2**32 - 2**31,
            after_s - self._powered_s,
            np.column_stack(self._swept),
            np.zeros(self._channels, bool),
            channel_age_s=after_s - self._swept_s,
        )
        self._swept = []
        if self._lifted:
            self._air, self._lifted = [frame], False
            return None
        return frame
