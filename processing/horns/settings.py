"""The settings that only a single channel uses."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

Permittivity = Annotated[float, Field(ge=1, le=81)]
Thickness = Annotated[float, Field(ge=2, le=3000)]


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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
