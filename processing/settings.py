"""The chain's settings. With the scans, they alone decide its output."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from processing.moisture.construction import Construction
from processing.moisture.settings import MoistureSettings

ArrayMethod = Literal["wave", "ray", "ground-wave", "dix", "interface-matching", "ray-modelling"]
HornMethod = Literal["wave", "plane-wave", "evolution", "network", "amplitude", "travel-time"]
Method = Literal[ArrayMethod, HornMethod]
Permittivity = Annotated[float, Field(ge=1, le=81)]
Thickness = Annotated[float, Field(ge=2, le=3000)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Seed(_Settings):
    """An operator's word on one reflection, read off the radargram of the nearest offset."""

    chainage_m: float
    time_ns: float = Field(ge=0, le=1000)  # from the trace's first sample, as the radargram shows it
    reject: bool = False  # true: this is no interface
    length_m: float = Field(10.0, gt=0, le=1e6)  # the word holds from chainage_m up to this much more


class Range(_Settings):
    """Where evolution looks for one medium: least and greatest. A half-space has no thickness."""

    permittivity: tuple[Permittivity, Permittivity]
    thickness_mm: tuple[Thickness, Thickness] | None = None

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if any(pair and pair[0] >= pair[1] for pair in (self.permittivity, self.thickness_mm)):
            raise ValueError("a range is its least value, then a greater one")
        return self


class SingleChannelSettings(_Settings):
    antenna_ghz: float | None = Field(None, ge=0.001, le=10)  # narrows the search for the band
    distance_known: bool = True  # false: scans were triggered by time, and chainage only orders them
    plate_sd_pct: float = Field(0.5, ge=0, le=20)  # of the plate echo's size: tilt, sag, finite width
    # For travel-time: each layer's from the top. The last holds for all below.
    permittivity: tuple[Permittivity, ...] = Field((), max_length=8)
    permittivity_sd_pct: float = Field(15.0, ge=0, le=100)
    # For evolution: each medium's from the top. With none, they lie around the amplitude method's answer.
    ranges: tuple[Range, ...] = Field((), max_length=5)
    single_frequency: bool = False

    @field_validator("permittivity", mode="before")
    @classmethod
    def _one_for_all(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value

    @field_validator("ranges")
    @classmethod
    def _end_in_a_half_space(cls, ranges: tuple[Range, ...]) -> tuple[Range, ...]:
        layers = [medium.thickness_mm is not None for medium in ranges]
        if ranges and (len(ranges) < 2 or layers[-1] or not all(layers[:-1])):
            raise ValueError("list each layer with its thickness_mm, then the half-space without one")
        return ranges


class ChainSettings(_Settings):
    method: Method = "wave"
    # auto: the centre of an array narrower than 1.8 m, the wheel paths of a wider one.
    across: Literal["auto", "whole", "wheel-paths", "pairs", "map"] = "auto"
    low_ghz: float = Field(0.3, ge=0.01, le=3)
    high_ghz: float = Field(2.2, ge=0.05, le=8)
    window_ns: float = Field(32.0, ge=8, le=600)  # of each trace, from just before the first arrival
    max_offset_m: float = Field(1.1, ge=0.2, le=30)
    max_layers: int = Field(5, ge=1, le=8)
    station_m: float = Field(0.48, ge=0.01, le=5)  # a full solve this often; scans between get one step
    min_semblance: float = Field(0.5, ge=0, le=1)
    seeds: tuple[Seed, ...] = Field((), max_length=10_000)
    moisture: MoistureSettings = MoistureSettings()
    single_channel: SingleChannelSettings = SingleChannelSettings()
    leg_scans: int = Field(8192, ge=128, le=10**9)  # the chain begins afresh this often
    common_midpoint: bool = False  # sort the channels of receivers towed in line to one spot of the road
    construction: Construction = Construction()

    @model_validator(mode="after")
    def _band_is_wide(self) -> Self:
        if self.high_ghz < 2 * self.low_ghz:
            raise ValueError("high_ghz must be at least twice low_ghz")
        return self
