"""One place under antennas of another scale.

The rays and the fit hold lengths and times that suit antennas of 1 GHz. So they are given the road that such
antennas would see with the same traces, and their answers are scaled back.
"""

from dataclasses import replace

from processing.multi_offset.solver import PlaceSolver, Rows
from processing.settings import ChainSettings
from processing.survey.geometry import Geometry
from processing.traces.band import Band
from processing.traces.levelling import DepthOffset, Levelling
from processing.traces.stations import Station

_SEED_SIZES = ("chainage_m", "length_m", "time_ns")


def place_solver(
    geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings
) -> PlaceSolver:
    return (PlaceSolver if levelling.scale == 1 else _ScaledSolver)(geometry, band, levelling, settings)


class _ScaledSolver(PlaceSolver):
    def __init__(self, geometry: Geometry, band: Band, levelling: Levelling, settings: ChainSettings) -> None:
        self._scale = scale = levelling.scale
        offset = levelling.depth_offset
        levelling = replace(
            levelling,
            wavelet=levelling.wavelet * scale**2,  # the field goes as one over length squared
            zero_ns=levelling.zero_ns * scale,
            depth_offset=offset and DepthOffset(offset.mm * scale, offset.sd_mm * scale),
            scale=1.0,
        )
        seeds = tuple(
            seed.model_copy(update={name: getattr(seed, name) * scale for name in _SEED_SIZES})
            for seed in settings.seeds
        )
        settings = settings.model_copy(update={"seeds": seeds})
        super().__init__(geometry.scaled(scale), band.scaled(scale), levelling, settings)

    def solve(self, station: Station) -> Rows:
        tables = super().solve(station.scaled(self._scale))
        for table in tables:
            for name in table.dtype.names or ():
                if name.endswith(("_mm", "_ns")):
                    table[name] /= self._scale
        return tables
