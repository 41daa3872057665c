"""The voxels of a volume. Their size and the migration's reach follow the wavelength in the ground."""

import math
from dataclasses import dataclass

import numpy as np

from processing.errors import ProcessingError
from processing.survey.geometry import Geometry

DEPTHS, MOST_DEPTHS = 70, 400
BLOCK_WAVELENGTHS, LEAST_CELLS = 6.5, 16  # one model of the layers serves a block


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells count along the road in the direction of travel. Lateral is to the vehicle's right."""

    origin_m: float  # chainage of cell 0
    step_m: float  # negative where chainage falls
    lateral_m: np.ndarray  # [column]
    depth_m: np.ndarray  # [depth], from 0
    wavelength_m: float
    radius_m: np.ndarray  # [depth], a voxel takes the traces whose midpoints lie this near
    halo: int  # so it needs this many cells either side
    block: int  # cells

    @classmethod
    def under(
        cls,
        geometry: Geometry,
        wavelength_m: float,
        origin_m: float,
        spacing_m: float,
        depth_mm: float | None = None,
        lateral_m: np.ndarray | None = None,
    ) -> "Grid":
        """`spacing_m` is between scans. Those much closer than the wavelength share a cell."""
        step_m = spacing_m * max(round(wavelength_m / 12 / abs(spacing_m)), 1)
        down_m = round_size(wavelength_m / 14)
        depths = DEPTHS if depth_mm is None else math.ceil(depth_mm / 1e3 / down_m - 1e-6)
        if not DEPTHS // 7 <= depths <= MOST_DEPTHS:
            raise ProcessingError(
                f"a depth of {depth_mm:g} mm does not suit this wavelength; "
                f"give {1e3 * down_m * (DEPTHS // 7):g} to {1e3 * down_m * MOST_DEPTHS:g}"
            )
        depth_m = down_m * np.arange(depths + 1)
        if lateral_m is None:
            across_m, (left_m, right_m) = round_size(wavelength_m / 3), np.sort(geometry.midpoint_m)[[0, -1]]
            lateral_m = across_m * np.arange(round(left_m / across_m) - 1, round(right_m / across_m) + 2)
        # The first Fresnel zone and rays to 35 degrees. Little comes back from farther out.
        radius_m = np.minimum(0.8 * wavelength_m + 0.7 * depth_m, 3 * wavelength_m + 0.2 * depth_m)
        radius_m += geometry.antenna_height_m / 3
        ahead_m = np.abs(geometry.tx_m[:, 1] + geometry.rx_m[:, 1]).max() / 2
        halo = math.ceil((radius_m[-1] + ahead_m) / abs(step_m))
        block = max(LEAST_CELLS, halo, 8 * round(BLOCK_WAVELENGTHS * wavelength_m / abs(step_m) / 8))
        return cls(
            origin_m, step_m, lateral_m.round(6), depth_m.round(6), wavelength_m, radius_m, halo, block
        )

    @property
    def voxel_m(self) -> tuple[float, float, float]:
        """Down, across and along."""
        return float(self.depth_m[1]), float(self.lateral_m[1] - self.lateral_m[0]), abs(self.step_m)

    def cell(self, chainage_m: float) -> int:
        return round((chainage_m - self.origin_m) / self.step_m)


def round_size(size_m: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    sizes_m = 10.0 ** math.floor(math.log10(size_m)) * np.array([1, 2, 5, 10])
    return float(sizes_m[np.abs(np.log(sizes_m / size_m)).argmin()])
