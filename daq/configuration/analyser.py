"""A network analyser as the radar: the `analyser` section of a vehicle's array."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from daq.configuration.loader import Settings
from drivers import SweepSettings
from drivers.analyser.minicircuits import Way
from processing.survey.geometry import Geometry

_Line = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[ -~]+$")]


class AntennaSwitch(Settings):
    """One switch of a Mini-Circuits box."""

    address: _Line  # HOST[:PORT], usb:SERIAL, or usb where only one box is plugged in
    letter: Literal["a", "b", "c", "d", "e", "f", "g", "h"] = "a"
    # Each antenna's port, from the left; 1, 2, 3 and so on if left out.
    ports: tuple[Annotated[int, Field(ge=1, le=16)], ...] = Field((), max_length=16)


class SwitchConfig(Settings):
    """Either Mini-Circuits switches for the `transmitters` and `receivers`, or any that takes `commands`."""

    address: str | None = None  # HOST:PORT or a serial port; a simulated analyser needs none
    baud: int = Field(9600, ge=1200, le=4_000_000)
    commands: tuple[_Line, ...] = Field((), max_length=1024)  # one for each channel
    reply: _Line | None = None
    settle_ms: float = Field(50.0, ge=0, le=5000)
    transmitters: AntennaSwitch | None = None
    receivers: AntennaSwitch | None = None

    @property
    def addresses(self) -> list[str]:
        """Of the Mini-Circuits boxes."""
        return list(dict.fromkeys(side.address for side in (self.transmitters, self.receivers) if side))

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.addresses and (self.address or self.commands or self.reply):
            raise ValueError("give either transmitters and receivers, or address and commands")
        tx, rx = self.transmitters, self.receivers
        if tx and rx and (tx.address, tx.letter) == (rx.address, rx.letter):
            raise ValueError("transmitters and receivers name one switch; give another address or letter")
        return self

    def ways(self, geometry: Geometry) -> list[list[Way]]:
        """Where the Mini-Circuits switches stand for each channel. Raises ValueError if they cannot."""
        ways: list[list[Way]] = [[] for _ in range(geometry.channels)]
        for name, side, position_m in (
            ("transmitters", self.transmitters, geometry.tx_m),
            ("receivers", self.receivers, geometry.rx_m),
        ):
            antenna_of = np.unique(position_m, axis=0, return_inverse=True)[1].ravel()
            count = int(antenna_of.max()) + 1
            if side is None and count == 1:
                continue
            ports = (side.ports or range(1, min(count, 16) + 1)) if side else ()
            if side is None or not len(set(ports)) == len(ports) == count:
                raise ValueError(
                    f"the layout has {count} {name}; switch.{name} must give each a port of its own, 1 to 16"
                )
            for own, antenna in zip(ways, antenna_of, strict=True):
                own.append(Way(side.address, side.letter.upper(), ports[antenna]))
        return ways


class AnalyserConfig(Settings):
    model: Literal["fieldfox", "nanovna", "litevna", "librevna"]
    address: str | None = None
    start_mhz: float = Field(100.0, ge=1, le=2000)
    stop_mhz: float = Field(3000.0, ge=300, le=10_000)
    points: int = Field(201, ge=32, le=2001)
    averages: int = Field(1, ge=1, le=100)
    bandwidth_hz: int = Field(1000, ge=10, le=100_000)
    power_dbm: float | None = Field(None, ge=-60, le=20)
    cable_ns: float = Field(0.0, ge=0, le=1000)  # the delay that the analyser's calibration leaves in
    switch: SwitchConfig | None = None  # without one, the antennas are moved by hand
    stations: int | None = Field(None, ge=1, le=1_000_000)  # the run ends after this many gathers

    @field_validator("switch", mode="before")
    @classmethod
    def _by_hand(cls, switch: object) -> object:
        return None if isinstance(switch, str) and switch.lower() == "hand" else switch

    @model_validator(mode="after")
    def _is_wide(self) -> Self:
        if self.stop_mhz < 3 * self.start_mhz:
            raise ValueError("stop_mhz must be at least three times start_mhz")
        return self

    def sweep(self) -> SweepSettings:
        band_hz = 1e6 * self.start_mhz, 1e6 * self.stop_mhz
        return SweepSettings(*band_hz, self.points, self.averages, self.bandwidth_hz, self.power_dbm)

    def check(self, geometry: Geometry, trace_ns: float, dt_ns: float, simulated: bool) -> None:
        """Raises ValueError unless it can give this array's traces."""
        switch, channels = self.switch, geometry.channels
        if not (simulated or self.address):
            raise ValueError(
                "the analyser needs an address: its host, its serial port, or usb for a LibreVNA"
            )
        if switch and switch.addresses:
            switch.ways(geometry)
        elif switch and not simulated and not (switch.address and len(switch.commands) == channels):
            raise ValueError(
                f"the analyser's switch needs an address, and a command for each of {channels} channels"
            )
        # A stepped sweep's traces repeat after one over the step, and later echoes would fold into them.
        if self.points < (least := int((self.stop_mhz - self.start_mhz) * trace_ns / 1e3) + 2):
            raise ValueError(f"for traces of {trace_ns:g} ns the analyser needs {least} points or more")
        if self.stop_mhz > 500 / dt_ns:
            raise ValueError(
                f"samples {dt_ns:g} ns apart need the analyser's stop_mhz at {500 / dt_ns:g} or less"
            )
