"""Where the antennas are."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from processing.errors import ProcessingError

LIGHT_M_PER_NS = 0.299792458
SAME_OFFSET_M = 0.02  # offsets this close give no velocity

Polarisation = Literal["along", "across"]


@dataclass(frozen=True, eq=False)
class Geometry:
    """Each channel's two antennas as (across, along), across positive to the right.

    The antennas are all polarised along the road, or all across it. A skid lies against them and is part
    of their height.
    """

    tx_m: np.ndarray  # [channel, 2]
    rx_m: np.ndarray  # [channel, 2]
    antenna_height_m: float
    skid_mm: float = 0.0
    skid_permittivity: float = 1.0
    polarisation: Polarisation = "along"

    def __post_init__(self) -> None:
        for name in ("tx_m", "rx_m"):
            position_m = np.array(getattr(self, name), dtype=float)
            if position_m.ndim != 2 or position_m.shape[1] != 2 or not len(position_m):
                raise ProcessingError(f"{name} has shape {position_m.shape}; it must be [channel, 2]")
            if not np.isfinite(position_m).all():
                raise ProcessingError(f"{name} has a missing position; give one for every channel")
            position_m.flags.writeable = False
            object.__setattr__(self, name, position_m)
        if len(self.tx_m) != len(self.rx_m):
            raise ProcessingError(
                f"tx_m has {len(self.tx_m)} channels and rx_m {len(self.rx_m)}; give both for every channel"
            )
        if not 0 <= self.antenna_height_m <= 5:
            raise ProcessingError(f"antenna_height_m is {self.antenna_height_m}; it must be 0 to 5")
        if not 0 <= self.skid_mm <= self.antenna_height_m * 1e3 + 1e-9:
            raise ProcessingError(f"skid_mm is {self.skid_mm}; it must be 0 to the antennas' height")
        if not 1 <= self.skid_permittivity <= 12:
            raise ProcessingError(f"skid_permittivity is {self.skid_permittivity}; it must be 1 to 12")
        if self.polarisation not in ("along", "across"):
            raise ProcessingError(f"polarisation is {self.polarisation!r:.40}; it must be along or across")

    @property
    def channels(self) -> int:
        return len(self.tx_m)

    @property
    def offset_m(self) -> np.ndarray:
        """Distance from transmitter to receiver, [channel]."""
        return np.hypot(*(self.rx_m - self.tx_m).T)

    @property
    def midpoint_m(self) -> np.ndarray:
        """Position across the lane halfway between the two antennas, [channel]."""
        return (self.tx_m[:, 0] + self.rx_m[:, 0]) / 2

    @property
    def gap_mm(self) -> float:
        """Air between the skid, or the bare antennas, and the road."""
        return max(self.antenna_height_m * 1e3 - self.skid_mm, 0.0)

    def spreads(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct (across, along) separations, nearest first, and which one each channel has.

        Over flat layers, channels of one spread record the same trace.
        """
        separation_m = np.abs(self.rx_m - self.tx_m).round(4)
        keyed = np.column_stack([np.hypot(*separation_m.T), separation_m])
        distinct, spread_of = np.unique(keyed, axis=0, return_inverse=True)
        return distinct[:, 1:], spread_of.ravel()

    def to_dipoles(self, vector_m: np.ndarray) -> np.ndarray:
        """Vectors [n, 2] of (across, along) as (broadside, axial) to the antennas, and back again."""
        return vector_m if self.polarisation == "along" else np.ascontiguousarray(vector_m[:, ::-1])

    def scaled(self, scale: float) -> "Geometry":
        tx_m, rx_m, height_m = self.tx_m * scale, self.rx_m * scale, self.antenna_height_m * scale
        return replace(self, tx_m=tx_m, rx_m=rx_m, antenna_height_m=height_m, skid_mm=self.skid_mm * scale)

    def select(self, channels: np.ndarray, centre_m: float = 0.0) -> "Geometry":
        """These channels alone, with across measured from `centre_m`."""
        shift_m = np.array([centre_m, 0.0])
        return replace(self, tx_m=self.tx_m[channels] - shift_m, rx_m=self.rx_m[channels] - shift_m)


def is_swath(geometry: Geometry) -> bool:
    """Whether it has one offset at several places across: lines side by side, and no gather."""
    places = len(np.unique(geometry.midpoint_m.round(3)))
    return 1 < places == geometry.channels and bool(np.ptp(geometry.offset_m) <= SAME_OFFSET_M)
