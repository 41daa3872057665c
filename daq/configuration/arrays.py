"""An array's layout, as the files in config/arrays/ give it."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from daq.configuration.loader import Settings, find, load
from processing.survey.geometry import Geometry

_Position = Annotated[float, Field(ge=-5, le=5)]


class Row(Settings):
    """Antennas in a line across the lane, numbered from the left: evenly pitched, or each one placed."""

    count: int | None = Field(None, ge=1, le=64)
    pitch_m: float | None = Field(None, ge=0.01, le=2)
    centre_m: _Position = 0.0
    across_m: tuple[_Position, ...] = Field((), max_length=64)
    along_m: _Position = 0.0

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        pitched = [self.count is not None, self.pitch_m is not None]
        if any(pitched) if self.across_m else not all(pitched):
            raise ValueError("give either count and pitch_m, or across_m")
        return self

    def positions_m(self) -> np.ndarray:
        across_m = np.array(self.across_m)
        if self.count and self.pitch_m:
            across_m = (np.arange(self.count) - (self.count - 1) / 2) * self.pitch_m
        return np.column_stack([across_m + self.centre_m, np.full(len(across_m), self.along_m)]).round(6)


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
            for tx, (across_m, _) in enumerate(tx_m):
                nearest = np.abs(rx_m[:, 0] - across_m).round(6).argsort(kind="stable")
                pairs += [(tx, rx) for rx in sorted(nearest[: self.nearest_receivers])]
        tx_of, rx_of = np.array(pairs).T
        return Geometry(tx_m[tx_of], rx_m[rx_of], self.antenna_height_m, self.skid_mm, self.skid_permittivity)


def load_layout(name: str | Path, beside: Path = Path()) -> Layout:
    """A shipped array by its name, or a user's file."""
    return load(Layout, find("arrays", name, beside))
