"""An array's layout, as the files in config/arrays/ give it."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_serializer, field_validator, model_validator

from daq.configuration.loader import Settings, find, load
from processing.survey.geometry import Geometry, Polarisation

_Position = Annotated[float, Field(ge=-5, le=5)]


class Row(Settings):
    """Antennas evenly pitched across the lane and numbered from the left, or each one placed."""

    count: int | None = Field(None, ge=1, le=64)
    pitch_m: float | None = Field(None, ge=0.01, le=2)
    centre_m: _Position = 0.0
    across_m: tuple[_Position, ...] = Field((), max_length=64)
    along_m: tuple[_Position, ...] = Field((0.0,), min_length=1, max_length=64)  # one for all, or one each

    @field_validator("along_m", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        return value if isinstance(value, list | tuple) else (value,)

    @field_serializer("along_m")
    def _as_written(self, along_m: tuple[float, ...]) -> float | tuple[float, ...]:
        return along_m[0] if len(along_m) == 1 else along_m

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        pitched = [self.count is not None, self.pitch_m is not None]
        in_line = len(self.along_m) > 1 and not any(pitched)
        if any(pitched) if self.across_m else not (all(pitched) or in_line):
            raise ValueError("give either count and pitch_m, or across_m, or a list along_m")
        count = self.count or len(self.across_m)
        if count > 1 and len(self.along_m) not in (1, count):
            raise ValueError(f"along_m has {len(self.along_m)} values; give one, or all {count}")
        return self

    def positions_m(self) -> np.ndarray:
        across_m = np.array(self.across_m or [0.0])
        if self.count and self.pitch_m:
            across_m = (np.arange(self.count) - (self.count - 1) / 2) * self.pitch_m
        return np.column_stack(np.broadcast_arrays(across_m + self.centre_m, self.along_m)).round(6)


class Layout(Settings):
    version: Literal[1] = 1
    transmitters: Row
    receivers: Row
    # Channels run through the first transmitter's receivers, then the second's, unless `pairs` lists them.
    nearest_receivers: int | None = Field(None, ge=1, le=64)
    pairs: tuple[tuple[int, int], ...] = Field((), max_length=1024)
    antenna_height_m: float = Field(0.01, ge=0, le=5)
    skid_mm: float = Field(0.0, ge=0, le=100)
    skid_permittivity: float = Field(1.0, ge=1, le=12)
    scan_spacing_mm: float = Field(60.0, ge=5, le=1000)
    polarisation: Polarisation = "along"

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.pairs and self.nearest_receivers:
            raise ValueError("give either pairs or nearest_receivers")
        counts = len(self.transmitters.positions_m()), len(self.receivers.positions_m())
        for tx, rx in self.pairs:
            if not (1 <= tx <= counts[0] and 1 <= rx <= counts[1]):
                raise ValueError(f"pairs has [{tx}, {rx}]; each must be within [1, 1] to {list(counts)}")
        if self.geometry().channels > 1024:
            raise ValueError("the array has over 1024 channels; set nearest_receivers")
        return self

    def geometry(self) -> Geometry:
        tx_m, rx_m = self.transmitters.positions_m(), self.receivers.positions_m()
        pairs = [(tx - 1, rx - 1) for tx, rx in self.pairs]
        if not pairs:
            for tx, position_m in enumerate(tx_m):
                across_m, along_m = np.abs(rx_m - position_m).round(6).T
                nearest = np.hypot(across_m, along_m).argsort(kind="stable")
                pairs += [(tx, rx) for rx in sorted(nearest[: self.nearest_receivers])]
        tx_of, rx_of = np.array(pairs).T
        cover = self.antenna_height_m, self.skid_mm, self.skid_permittivity
        return Geometry(tx_m[tx_of], rx_m[rx_of], *cover, self.polarisation)


def load_layout(name: str | Path, beside: Path = Path()) -> Layout:
    """A shipped array by its name, or a user's file."""
    return load(Layout, find("arrays", name, beside))
