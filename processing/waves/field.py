"""The field of a horizontal dipole over flat, lossy layers: the one full-wave forward model."""

import bisect

import numpy as np

from processing.survey.geometry import Geometry
from processing.waves.hankel import Quadrature, air_field, air_wavenumber, quadrature
from processing.waves.recursion import reflected_field

# Imaginary permittivity of 1 S/m at 1 GHz.
LOSS_PER_S_PER_M = 17.975

# The integral's cost grows with the slowest layer, so it is tabulated for the next ceiling up.
CEILINGS = (9.0, 14.0, 21.0, 36.0, 90.0)
HALF_SPACE_M = np.float32(1e4)  # thick enough that nothing comes back


class LayeredField:
    """Spectra at an array's distinct spreads. A frequency may be complex, to fade late arrivals."""

    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        self.separation_m, self.spread_of = geometry.spreads()
        self.frequency_ghz = frequency_ghz
        self.air = air_field(self.separation_m, frequency_ghz).astype(np.complex64)  # [spread, frequency]
        # d(complex permittivity) / d(conductivity)
        self.loss = (-1j * LOSS_PER_S_PER_M / frequency_ghz).astype(np.complex64)
        self._k0_squared = (air_wavenumber(frequency_ghz) ** 2).astype(np.complex64)
        self._height_m = geometry.antenna_height_m
        # The media that never change: the air around the antennas, then the skid.
        self._fixed_mm = [0.0, geometry.skid_mm] if geometry.skid_mm else [0.0]
        self._fixed_permittivity = [1.0, geometry.skid_permittivity][: len(self._fixed_mm)]
        self._quadratures: dict[float, Quadrature] = {}

    def __call__(
        self,
        gap_mm: float,
        thickness_mm: np.ndarray,
        permittivity: np.ndarray,
        conductivity_s_per_m: np.ndarray,
        derivatives: bool = False,
    ) -> np.ndarray:
        """[frequency, row, spread]. Row 0 is the field.

        With `derivatives`, two rows follow for the gap, then for each layer and the half-space: the
        derivative by complex permittivity, and that by thickness in metres.
        """
        fixed = len(self._fixed_mm)
        thickness_m = np.empty(fixed + len(permittivity) + 1, np.float32)
        thickness_m[: fixed + 1] = *self._fixed_mm, gap_mm
        thickness_m[fixed + 1 : -1] = thickness_mm
        thickness_m *= 1e-3
        thickness_m[-1] = HALF_SPACE_M
        media = np.empty((len(self.loss), len(thickness_m)), np.complex64)
        media[:, : fixed + 1] = *self._fixed_permittivity, 1.0
        media[:, fixed + 1 :] = permittivity + self.loss[:, None] * conductivity_s_per_m

        rows = 3 + 2 * len(permittivity) if derivatives else 1
        field = np.empty((len(self.loss), rows, len(self.separation_m)), np.complex64)
        rule = self._quadrature(max(*permittivity, *self._fixed_permittivity))
        reflected_field(*rule, self._k0_squared, media, thickness_m, fixed, field.view(np.float32))
        field[:, 0] += self.air.T
        return field

    def _quadrature(self, permittivity: float) -> Quadrature:
        ceiling = CEILINGS[min(bisect.bisect_left(CEILINGS, permittivity), len(CEILINGS) - 1)]
        if ceiling not in self._quadratures:
            self._quadratures[ceiling] = quadrature(
                self.separation_m, self.frequency_ghz, self._height_m, ceiling
            )
        return self._quadratures[ceiling]
