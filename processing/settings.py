"""The chain's settings. With the scans, they alone decide its output."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from processing.horns.settings import SingleChannelSettings
from processing.moisture.settings import MoistureSettings

ArrayMethod = Literal["wave", "ray", "ground-wave", "dix", "interface-matching", "ray-modelling"]
HornMethod = Literal["wave", "plane-wave", "evolution", "network", "amplitude", "travel-time"]
Method = Literal[ArrayMethod, HornMethod]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Seed(_Settings):
    """An operator's word on one reflection, read off the radargram of the nearest offset."""

    chainage_m: float
    time_ns: float = Field(ge=0, le=1000)  # from the trace's first sample, as the radargram shows it
    reject: bool = False  # true: this is no interface
    length_m: float = Field(10.0, gt=0, le=1e6)  # the word holds from chainage_m up to this much more


class ChainSettings(_Settings):
    method: Method = "wave"
    # auto: the centre of an array narrower than 1.8 m, the wheel paths of a wider one.
    across: Literal["auto", "whole", "wheel-paths", "pairs"] = "auto"
    low_ghz: float = Field(0.3, ge=0.05, le=3)
    high_ghz: float = Field(2.2, ge=0.3, le=6)
    window_ns: float = Field(32.0, ge=8, le=200)  # of each trace, from just before the first arrival
    max_offset_m: float = Field(1.1, ge=0.3, le=2.5)
    max_layers: int = Field(5, ge=1, le=8)
    station_m: float = Field(0.48, ge=0.01, le=5)  # a full solve this often; scans between get one step
    min_semblance: float = Field(0.5, ge=0, le=1)
    seeds: tuple[Seed, ...] = Field((), max_length=10_000)
    moisture: MoistureSettings = MoistureSettings()
    single_channel: SingleChannelSettings = SingleChannelSettings()

    @model_validator(mode="after")
    def _band_is_wide(self) -> Self:
        if self.high_ghz < 2 * self.low_ghz:
            raise ValueError("high_ghz must be at least twice low_ghz")
        return self
