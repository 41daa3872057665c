"""Scripts of what goes wrong on a simulated drive, and of what is wrong with the array itself."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers import DeviceRefused
from simulators.model import Model

Kind = Literal[
    "drop",
    "cut",
    "corrupt",
    "repeat",
    "garbage",
    "overflow",
    "unplug",
    "power_cut",
    "stall",
    "dead_channel",
    "clipping",
    "interference",
    "wheel_slip",
    "lost_fix",
    "serial_garbage",
    "serial_unplug",
    "serial_corrupt",
    "time_step",
]

_KEYS_OF = {
    "garbage": {"bytes"},
    "serial_garbage": {"bytes"},
    "dead_channel": {"channels"},
    "clipping": {"channels"},
    "interference": {"channels", "frequency_ghz", "level"},
    "wheel_slip": {"slip"},
    "time_step": {"back_s"},
}
_ROUNDING_M = 1e-6


class Unplugged(Exception):
    """The cable is out. What serves the device turns this into what its host would see."""


class Fault(Model):
    """It holds from `at_m` up to, but not at, `at_m + length_m`, in true distance from the departure."""

    kind: Kind
    at_m: float = Field(ge=0, le=1e8)
    length_m: float = Field(default=0, ge=0, le=1e8)  # 0: the first scan or fix from at_m on
    channels: tuple[int, ...] = ()  # counted from 0; all of them if left out
    bytes: int = Field(default=1000, ge=1, le=10_000_000)  # ahead of each frame or fix
    frequency_ghz: float = Field(default=0.95, gt=0, le=10)
    level: float = Field(default=0.1, gt=0, le=10)  # amplitude, over the receiver's full scale
    slip: float = Field(
        default=0.1, ge=-1, le=0.99
    )  # the share of the distance that the wheel does not count
    back_s: int = Field(default=1, ge=1, le=60)  # by which the receiver's time steps back, for good

    @field_validator("kind", mode="before")
    @classmethod
    def _as_typed(cls, kind: Any) -> Any:
        return kind.strip().lower().replace("-", "_").replace(" ", "_") if isinstance(kind, str) else kind

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        for key in sorted(set().union(*_KEYS_OF.values()) - _KEYS_OF.get(self.kind, set())):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} means nothing to a {self.kind} fault; remove it")
        if self.kind == "dead_channel" and not self.channels:
            raise ValueError("a dead_channel fault needs channels, such as [5]")
        if self.kind == "wheel_slip" and not self.length_m:
            raise ValueError("a wheel_slip fault needs a length_m")
        if self.kind == "time_step" and self.length_m:
            raise ValueError("a time_step holds for the rest of the drive; remove its length_m")
        return self

    def covers(self, distance_m: float, step_m: float) -> bool:
        """Whether it holds for a scan or fix here, `step_m` after the one before."""
        past_m = distance_m - self.at_m + _ROUNDING_M
        return 0 <= past_m < max(self.length_m, step_m)


class Defects(Model):
    """What is wrong with the array all the time, lifted or not. `underlane check` should find each."""

    noise_factor: float = Field(default=1, ge=0, le=1000)
    jitter_ps: float = Field(default=0, ge=0, le=1000)  # rms, of time zero from scan to scan
    trigger_jitter_us: float = Field(default=0, ge=0, le=1000)  # the most that a timed scan is late
    drift_ps_per_s: float = Field(default=0, ge=-1000, le=1000)  # of time zero
    gain_drift_pct_per_s: float = Field(default=0, ge=-100, le=100)
    dead_channels: tuple[int, ...] = ()
    swapped_channels: tuple[tuple[int, int], ...] = ()
    corrupt_every: int = Field(default=0, ge=0)  # one frame in this many
    link_mb_per_s: float | None = Field(default=None, ge=0.1)
    no_pulse: bool = False  # the GNSS pulse is not wired to the array


class SweepFault(Model):
    """It strikes each of `sweeps` sweeps from `at_sweep` on, counted from 0 since the analyser was made."""

    kind: Literal["silence", "unplug", "cut", "corrupt", "garbage", "drop", "overload", "restart"]
    at_sweep: int = Field(ge=0)
    sweeps: int = Field(default=1, ge=1)


class SwitchFault(Model):
    """It strikes each of `moves` moves from `at_move` on, counted from 0 for each box."""

    kind: Literal["stuck", "silence", "unplug"]
    at_move: int = Field(ge=0)
    moves: int = Field(default=1, ge=1)


class AnalyserScript(Model):
    """What goes wrong with a network analyser, and which of the known quirks it has."""

    faults: tuple[SweepFault, ...] = Field(default=(), max_length=1000)
    switch_faults: tuple[SwitchFault, ...] = Field(default=(), max_length=1000)
    noise_factor: float = Field(default=1, ge=0, le=1000)
    drift_ps_per_sweep: float = Field(default=0, ge=-1000, le=1000)
    refuses: tuple[str, ...] = ()  # FieldFox commands that it does not know, such as CALC:PAR:DEF
    other_mode: bool = False  # FieldFox: it was left in cable test mode
    big_endian: bool = False  # FieldFox
    left_on: tuple[Literal["smoothing", "gating", "port_extension"], ...] = ()  # FieldFox: at its panel
    left_calibrated: bool = False  # LiteVNA: another program asked for calibrated data
    no_check_byte: bool = False  # NanoVNA
    old_firmware: bool = False  # a NanoVNA's first S21 is bad; a FieldFox has A.07, a LibreVNA protocol 13


class FaultScript(Model):
    version: Literal[1] = 1
    faults: tuple[Fault, ...] = Field(default=(), max_length=1000)
    defects: Defects = Defects()
    analyser: AnalyserScript = AnalyserScript()

    @model_validator(mode="after")
    def _one_slip_at_a_time(self) -> Self:
        end_m = 0.0
        for slip in self._slips():
            if slip.at_m < end_m:
                raise ValueError(f"two wheel_slip faults overlap at {slip.at_m:g} m; shorten the first")
            end_m = slip.at_m + slip.length_m
        return self

    def at(self, distance_m: float, step_m: float) -> list[Fault]:
        return [fault for fault in self.faults if fault.covers(distance_m, step_m)]

    def named_channels(self) -> set[int]:
        groups = [
            self.defects.dead_channels,
            *self.defects.swapped_channels,
            *(f.channels for f in self.faults),
        ]
        return {channel for group in groups for channel in group}

    def time_back_s(self, distance_m: float) -> int:
        """How far the receiver has stepped its time back by this true distance."""
        return sum(f.back_s for f in self.faults if f.kind == "time_step" and f.at_m < distance_m)

    def check_channels(self, channels: int) -> None:
        for channel in self.named_channels():
            if not 0 <= channel < channels:
                raise DeviceRefused(f"the fault script names channel {channel}; use 0 to {channels - 1}")

    def wheel_m(self, distance_m: float) -> float:
        """What the wheel has counted by this true distance."""
        return distance_m - sum(f.slip * min(max(distance_m - f.at_m, 0), f.length_m) for f in self._slips())

    def distance_m(self, wheel_m: float) -> float:
        """The true distance at which the wheel has counted this."""
        for fault in self._slips():
            wheel_m += fault.slip * min(max(wheel_m - fault.at_m, 0) / (1 - fault.slip), fault.length_m)
        return wheel_m

    def _slips(self) -> list[Fault]:
        return sorted((f for f in self.faults if f.kind == "wheel_slip"), key=lambda fault: fault.at_m)
