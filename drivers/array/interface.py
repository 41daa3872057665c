"""What the application asks of an array, whoever made it."""

import math
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from drivers.errors import DeviceError, DeviceRefused, require


@dataclass(frozen=True, slots=True)
class Identity:
    model: str
    serial: str
    firmware: str
    channels: int


@dataclass(frozen=True, slots=True)
class ArraySettings:
    code_order: int = 9
    samples_per_chip: int = 2
    chip_rate_ghz: float = 5.0
    stacks: int = 8  # code periods averaged into one scan

    def __post_init__(self) -> None:
        require("code_order", self.code_order, 8, 12)
        require("samples_per_chip", self.samples_per_chip, 1, 8)
        require("chip_rate_ghz", self.chip_rate_ghz, 1, 20)
        require("stacks", self.stacks, 1, 4096)

    @property
    def samples(self) -> int:
        """Raw samples of one channel in one scan."""
        return (2**self.code_order - 1) * self.samples_per_chip

    @property
    def dt_ns(self) -> float:
        return 1 / (self.chip_rate_ghz * self.samples_per_chip)


@dataclass(frozen=True, slots=True)
class Sampling:
    """How an instrument samples, where that is its own choice. Its driver has this as `sampling` once open.

    Its frames may then hold integers or floats of any width, and it need not apply the ArraySettings.
    """

    dt_ns: float
    samples: int  # of one channel in one frame
    code: tuple[float, ...] = ()  # the chips of one period, as sent; none if its frames are ready traces
    free_running: bool = False  # it has no encoder, and meets a Trigger's interval only roughly

    def __post_init__(self) -> None:
        object.__setattr__(self, "code", tuple(map(float, self.code)))
        require("dt_ns", self.dt_ns, 0.001, 10)
        require("samples", self.samples, 64, 2**20)
        if self.code and (self.samples % len(self.code) or not 0 < sum(map(abs, self.code)) < math.inf):
            raise DeviceRefused("a code needs chips that are numbers, and a whole number of samples for each")


@dataclass(frozen=True, slots=True)
class Trigger:
    """When to scan: give `counts_per_scan` or `interval_s`. Scan 0 is taken at once."""

    counts_per_scan: int = 0  # of the encoder, at each new furthest distance; negative if it counts down
    interval_s: float = 0.0
    scans: int = 0  # finish after this many triggers; 0 goes on until stopped
    lifted: bool = False  # the antennas are clear of the ground, for an air shot

    def __post_init__(self) -> None:
        if bool(self.counts_per_scan) == bool(self.interval_s):
            raise DeviceRefused("a trigger needs counts_per_scan or interval_s; give exactly one")
        require("counts_per_scan", self.counts_per_scan, -(10**9), 10**9)
        require("scans", self.scans, 0, 2**63)
        if self.interval_s:
            require("interval_s", self.interval_s, 1e-5, 3600)


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """One scan as the array sent it. It owns its samples, so it may be kept."""

    number: int  # triggers since the start: a jump is that many scans lost
    encoder: int  # signed 32-bit count since power-up, which wraps: subtract with `encoder_step`
    clock_s: float  # the array's own clock, since power-up
    samples: (
        np.ndarray
    )  # int16 [sample, channel], but see Sampling; a SteppedRadar's are [frequency, channel]
    clipped: np.ndarray  # bool [channel]
    utc_s: float = math.nan  # Unix time by the GNSS pulse, if the array has it: see ScanClock
    channel_age_s: np.ndarray | None = None  # where channels are taken in turn: how long before `clock_s`


@dataclass(frozen=True, slots=True, eq=False)
class Stopped:
    triggered: int  # since the start, delivered or not: the scans to expect
    frames: tuple[Frame, ...] = ()  # those that were still on their way


@dataclass(slots=True)
class LinkCounts:
    """Trouble since the driver was opened."""

    bad_frames: int = 0  # cut or corrupt
    repeated_frames: int = 0
    skipped_bytes: int = 0
    overflowed_scans: int = 0  # dropped by the array, since the start, because its queue was full
    missed_triggers: int = 0  # since the start, that came while it was still scanning: too fast


@runtime_checkable
class ArrayDriver(Protocol):
    """Every call returns or raises a DeviceError within a bounded time. One thread makes them all.

    A driver may also have a `sampling`, and a `warning` for the operator each time that it is opened.
    """

    identity: Identity
    counts: LinkCounts
    finished: bool  # all of `Trigger.scans` have been read or lost

    def configure(self, settings: ArraySettings) -> float:
        """End any scanning and apply these settings exactly. Returns the most scans a second they allow."""

    def start(self, trigger: Trigger) -> None:
        """Scan, numbering from 0."""

    def resume(self) -> bool:
        """After reopening, instead of configure and start: go on with the same numbers, encoder and clock.

        False if the array has been off meanwhile. All three then begin again, after configure and start.
        """

    def read(self, timeout_s: float) -> Frame | None:
        """The next intact scan, in rising order. None if there is none yet, as when the vehicle stands."""

    def stop(self) -> Stopped: ...

    def close(self) -> None:
        """Let go of the link, without stopping the array. Never raises."""


def encoder_step(earlier: int, later: int) -> int:
    """Counts from one encoder reading to another, across the wrap."""
    return (later - earlier + 2**31) % 2**32 - 2**31


def air_shot(array: ArrayDriver, scans: int = 32, interval_s: float = 0.005) -> list[Frame]:
    """Scans by the clock from a configured array whose antennas are lifted. Demodulate and average them."""
    array.start(Trigger(interval_s=interval_s, scans=scans, lifted=True))
    frames = []
    while not array.finished and (frame := array.read(interval_s + 2.0)) is not None:
        frames.append(frame)
    frames += array.stop().frames
    if not frames:
        raise DeviceError("the array sent no intact scan for the air shot; check its cable")
    return frames
