"""The field of a horizontal antenna over flat, lossy layers: the one full-wave forward model.

A bare antenna is an electric dipole along the road. A shield makes its opening radiate too, which is
a magnetic dipole across the road; `Ground.shielding` is the strength of that one over the first.
"""

import bisect
import functools

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.hankel import Quadrature, air_field, air_wavenumber, quadrature
from processing.waves.recursion import reflected_field, step_responses

# Imaginary permittivity of 1 S/m at 1 GHz.
LOSS_PER_S_PER_M = 17.975

# The integral's cost grows with the slowest shallow layer, so it is tabulated for the next ceiling up.
CEILINGS = (6.0, 9.0, 14.0, 21.0, 36.0, 90.0)
TUNNEL_M = 0.1
HALF_SPACE_M = np.float32(1e4)  # thick enough that nothing comes back

_Media = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.float32]


class LayeredField:
    """Spectra at an array's distinct spreads. A frequency may be complex, to fade late arrivals."""

    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        self.separation_m, self.spread_of = geometry.spreads()
        self.frequency_ghz = frequency_ghz
        # Straight through the air, [frequency, spread]: between the electric dipoles, and the magnetic.
        self.air = air_field(self.separation_m, frequency_ghz).T.astype(np.complex64)
        self._air_magnetic = -air_field(self.separation_m[:, ::-1], frequency_ghz).T.astype(np.complex64)
        # d(complex permittivity) / d(conductivity)
        self.loss = (-1j * LOSS_PER_S_PER_M / frequency_ghz).astype(np.complex64)
        self._k0 = air_wavenumber(frequency_ghz).astype(np.complex64)
        self._height_m = geometry.antenna_height_m
        # The media above the gap: the air around the antennas, then the skid. Bare antennas are in the gap.
        self._fixed_mm = [0.0, geometry.skid_mm] if geometry.skid_mm else []
        self._fixed_permittivity = [1.0, geometry.skid_permittivity][: len(self._fixed_mm)]
        self._quadratures: dict[float, Quadrature] = {}

    def __call__(
        self, ground: Ground, thickness_mm: np.ndarray | None = None, derivatives: bool = False
    ) -> np.ndarray:
        """[frequency, row, spread] over flat layers, as thick as the ground's or as `thickness_mm`.

        Row 0 is the field. The derivatives follow: by shielding, by the gap in metres, then for each
        layer by complex permittivity and by thickness in metres, and last by the half-space's permittivity.
        """
        rows = 4 + 2 * ground.layers if derivatives else 1
        field = np.empty((len(self.loss), rows, len(self.separation_m)), np.complex64)
        reflected_field(*self._media(ground, thickness_mm), len(self._fixed_mm), field)
        shielding = float(ground.shielding)
        field[:, 0] += self.air + shielding**2 * self._air_magnetic
        if derivatives:
            field[:, 1] += 2 * shielding * self._air_magnetic
        return field

    def half_space(self, gap_mm: float, permittivity: float, shielding: float = 0.0) -> np.ndarray:
        """The air wave and the ground wave alone, [spread, frequency]."""
        return self(Ground.uniform(permittivity, gap_mm, shielding))[:, 0].T

    def step_responses(self, ground: Ground, steps: np.ndarray, step_mm: np.ndarray) -> np.ndarray:
        """[frequency, depth, spread]: the echo of one more interface, per unit rise in ln(permittivity).

        Each layer, and the half-space, holds `steps` depths, `step_mm` apart from half a step below its top.
        """
        above = np.zeros(len(self._fixed_mm) + 1, int)
        field = np.empty((len(self.loss), steps.sum(), len(self.separation_m)), np.complex64)
        step_m = np.concatenate([above, step_mm * 1e-3], dtype=np.float32)
        step_responses(*self._media(ground, None), np.concatenate([above, steps]), step_m, field)
        return field

    def prepare(self, permittivity: float) -> None:
        """Tabulate now for every ground up to this, so that a live run need not stop for it."""
        for ceiling in CEILINGS[: bisect.bisect_left(CEILINGS, permittivity) + 1]:
            self._quadrature(ceiling)

    def _quadrature(self, ceiling: float) -> Quadrature:
        if ceiling not in self._quadratures:
            spreads_m, frequency_ghz = self.separation_m.ravel().tolist(), self.frequency_ghz.tolist()
            self._quadratures[ceiling] = _shared(
                tuple(spreads_m), tuple(frequency_ghz), self._height_m, ceiling
            )
        return self._quadratures[ceiling]

    def _media(self, ground: Ground, thickness_mm: np.ndarray | None) -> _Media:
        """The arguments that both kernels begin with."""
        fixed = len(self._fixed_mm)
        thickness_m = np.empty(fixed + ground.layers + 2, np.float32)
        thickness_m[: fixed + 1] = *self._fixed_mm, ground.gap_mm
        thickness_m[fixed + 1 : -1] = ground.thickness_mm if thickness_mm is None else thickness_mm
        thickness_m[-1] = 0
        thickness_m *= 1e-3
        thickness_m[-1] = HALF_SPACE_M
        media = np.empty((len(self.loss), len(thickness_m)), np.complex64)
        media[:, : fixed + 1] = *self._fixed_permittivity, 1.0
        media[:, fixed + 1 :] = ground.permittivity + self.loss[:, None] * ground.conductivity_s_per_m

        # Deeper media are reached at their own high wavenumbers only by tunnelling, which is nothing.
        shallow = 1 + int(np.count_nonzero(thickness_m[fixed + 1 : -1].cumsum() < TUNNEL_M))
        slowest = max(ground.permittivity[:shallow].tolist() + self._fixed_permittivity)
        ceiling = CEILINGS[min(bisect.bisect_left(CEILINGS, slowest), len(CEILINGS) - 1)]
        start, k_squared, weights = self._quadrature(ceiling)
        return start, k_squared, weights, self._k0, media, thickness_m, np.float32(ground.shielding)


@functools.lru_cache(maxsize=12)
def _shared(spreads_m: tuple, frequency_ghz: tuple, height_m: float, ceiling: float) -> Quadrature:
    """The places of one array, and the stages of one place, mostly want the same tables."""
    return quadrature(np.reshape(spreads_m, (-1, 2)), np.array(frequency_ghz), height_m, ceiling)
