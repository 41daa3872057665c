"""Ilmsens m:explore modules as the radar: the `ilmsens` section of a vehicle's array."""

from typing import Literal

import numpy as np
from pydantic import Field

from daq.configuration.loader import FilePath, Settings
from drivers.ilmsens.driver import RECEIVERS, IlmsensSettings
from processing.survey.geometry import Geometry


class IlmsensConfig(Settings):
    order: Literal[9, 12, 15] = 9
    clock_ghz: float = Field(13.312, ge=1, le=20)
    averages: int = Field(2, ge=1, le=5461)
    cable_ns: float = Field(0.0, ge=-5000, le=5000)
    modules: tuple[str, ...] = Field((), max_length=32)  # their identity strings, master first
    library: FilePath | None = None  # the system's, unless given

    def settings(self, channels: int) -> IlmsensSettings:
        return IlmsensSettings(
            channels, self.order, self.clock_ghz, self.averages, self.cable_ns, self.modules
        )

    def check(self, geometry: Geometry) -> None:
        """Raises ValueError unless the modules can give this array's channels."""
        if len(np.unique(geometry.tx_m, axis=0)) > 1:
            raise ValueError("Ilmsens modules cannot change transmitter as they scan; use a layout with one")
        needed = -(-geometry.channels // RECEIVERS)
        if self.modules and not len(set(self.modules)) == len(self.modules) == needed:
            raise ValueError(f"{geometry.channels} receivers take {needed} Ilmsens modules; name each once")
