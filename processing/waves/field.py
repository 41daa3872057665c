"""The field of a horizontal antenna over flat, lossy layers: the one full-wave forward model.

A bare antenna is an electric dipole. A shield makes its opening radiate too, which is
a magnetic dipole at right angles to it; `Ground.shielding` is the strength of that one over the first.
"""

import bisect
import functools
import itertools

import numpy as np

from processing.compiled import kernel
from processing.survey.geometry import Geometry
from processing.survey.ground import REFERENCE_GHZ, Ground
from processing.waves.hankel import Quadrature, air_field, quadrature
from processing.waves.recursion import reflected_field, step_responses
from processing.waves.slices import Slices

# Imaginary permittivity of 1 S/m at 1 GHz.
LOSS_PER_S_PER_M = 17.975

# The integral's cost grows with the slowest shallow layer, so it is tabulated for the next ceiling up.
CEILINGS = (6.0, 9.0, 14.0, 21.0, 36.0, 90.0)
TUNNEL_MM = 100.0
FILM_SLOWING = 5.0  # a millimetre of water slows the guided wave as this much more permittivity, at most

# Rows of derivatives. The last two repeat for each deeper layer.
BY_SHIELDING, BY_SIZE, BY_GAP, BY_PERMITTIVITY, BY_THICKNESS = range(1, 6)


class LayeredField:
    """Spectra at an array's distinct spreads. A frequency may be complex, to fade late arrivals."""

    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        separation_m, self.spread_of = geometry.spreads()
        self.separation_m = geometry.to_dipoles(separation_m)  # [spread, broadside or axial]
        self.frequency_ghz = frequency_ghz
        # Straight through the air, [spread, frequency]: between the electric dipoles, and the magnetic.
        self.air = air_field(self.separation_m, frequency_ghz).astype(np.complex64)
        self._air_magnetic = -air_field(self.separation_m[:, ::-1], frequency_ghz).astype(np.complex64)
        # d(complex permittivity) / d(conductivity)
        self.loss = (-1j * LOSS_PER_S_PER_M / frequency_ghz).astype(np.complex64)
        self._log_frequency = np.log(frequency_ghz / REFERENCE_GHZ).astype(complex)
        self._height_m = geometry.antenna_height_m
        # The media above the gap: the air around the antennas, then the skid. Bare antennas are in the gap.
        self._fixed_mm = [0.0, geometry.skid_mm] if geometry.skid_mm else []
        self._fixed_permittivity = [1.0, geometry.skid_permittivity][: len(self._fixed_mm)]
        self._above = np.outer([*self._fixed_permittivity, 1], np.ones(len(frequency_ghz))).astype(
            np.complex64
        )
        self._quadratures: dict[float, Quadrature] = {}

    def __call__(self, ground: Ground) -> np.ndarray:
        """[spread, frequency] over flat layers."""
        return self.under(ground, ground.thickness_mm[None])[0, 0]

    def under(
        self,
        ground: Ground,
        thickness_mm: np.ndarray,
        derivatives: bool = False,
        permittivity: np.ndarray | None = None,
    ) -> np.ndarray:
        """[point, row, spread, frequency], over flat layers as thick as thickness_mm[point, layer].

        Row 0 is the field. The derivatives follow: by shielding, by the antennas' size in square metres, by
        the gap in metres, then for each layer by complex permittivity and by thickness in metres, and by
        the half-space's permittivity. The antennas are as wide as they are long.
        With a gradient or a film, those by each layer's gradient and by the film in metres come last.
        A caller that has the ground's complex `permittivity` may give it.
        """
        permittivity = self.permittivity(ground)[0] if permittivity is None else permittivity
        shielding, size_m2 = _antennas(ground)
        sliced = ground.film_mm or any(ground.gradient.tolist())
        slices = Slices(ground, self.frequency_ghz) if sliced else None
        media = slices.permittivity(permittivity) if slices else permittivity
        thickness_mm = slices.thickness_mm(thickness_mm) if slices else thickness_mm
        rows = 5 + 2 * thickness_mm.shape[1] if derivatives else 1
        fields = np.empty((len(thickness_mm), rows, *self.air.shape), np.complex64)
        table, media, fixed = self._table(ground), np.concatenate((self._above, media)), len(self._fixed_mm)
        for field, own_mm in zip(fields, thickness_mm.tolist(), strict=True):
            reflected_field(
                *table, media, self._thickness_m(ground, own_mm), shielding, size_m2, fixed, field
            )
        _add_air_wave(self.air, self._air_magnetic, shielding, fields)
        return slices.by_layer(fields, permittivity) if derivatives and slices else fields

    def permittivity(self, ground: Ground) -> np.ndarray:
        """[4, medium, frequency]: the ground's complex permittivity, then its derivatives by
        ln(permittivity), by conductivity and by loss tangent."""
        media = np.array([ground.permittivity, ground.conductivity_s_per_m, ground.loss_tangent], float)
        return _dispersed(media, self._log_frequency, self.loss)

    def half_space(self, gap_mm: float, permittivity: float, shielding: float = 0.0) -> np.ndarray:
        """The air wave and the ground wave alone, [spread, frequency]."""
        return self(Ground.uniform(permittivity, gap_mm, shielding))

    def step_responses(self, ground: Ground, steps: np.ndarray, step_mm: np.ndarray) -> np.ndarray:
        """[depth, spread, frequency]: the echo of one more interface, per unit rise in ln(permittivity).

        Each layer, and the half-space, holds `steps` depths, `step_mm` apart from half a step below its top.
        Gradients and a film are left out.
        """
        above = np.zeros(len(self._fixed_mm) + 1, int)
        field = np.empty((steps.sum(), *self.air.shape), np.complex64)
        depths = np.concatenate([above, steps]), np.concatenate([above, step_mm * 1e-3])
        media = np.concatenate((self._above, self.permittivity(ground)[0]))
        thickness_m = self._thickness_m(ground, ground.thickness_mm.tolist())
        step_responses(*self._table(ground), media, thickness_m, *_antennas(ground), *depths, field)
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

    def _thickness_m(self, ground: Ground, thickness_mm: list[float]) -> np.ndarray:
        return np.array([mm / 1000 for mm in (*self._fixed_mm, ground.gap_mm, *thickness_mm, 0)])

    def _table(self, ground: Ground) -> Quadrature:
        """The wavenumbers that suit this ground."""
        # Deeper media are reached at their own high wavenumbers only by tunnelling, which is nothing.
        thickness_mm, permittivity = ground.thickness_mm.tolist(), ground.permittivity.tolist()
        shallow = 1 + bisect.bisect_left(list(itertools.accumulate(thickness_mm)), TUNNEL_MM)
        permittivity[0] += FILM_SLOWING * ground.film_mm
        slowest = max(permittivity[:shallow] + self._fixed_permittivity)
        return self._quadrature(CEILINGS[min(bisect.bisect_left(CEILINGS, slowest), len(CEILINGS) - 1)])


def _antennas(ground: Ground) -> tuple[complex, float]:
    """Their shielding, and their size in square metres."""
    return complex(ground.shielding, ground.shielding_lead), 1e-6 * ground.size_across_mm2


@kernel
def _dispersed(media: np.ndarray, log_frequency: np.ndarray, loss: np.ndarray) -> np.ndarray:
    """A constant loss tangent, and the fall with frequency that causality then demands (Kjartansson 1979;
    Bano 1996). `media` has rows of permittivity at the reference frequency, conductivity and loss tangent."""
    found = np.empty((4, media.shape[1], len(loss)), np.complex64)
    for m in range(media.shape[1]):
        permittivity, conductivity, tangent = media[0, m], media[1, m], media[2, m]
        exponent, share = -2 / np.pi * np.arctan(tangent), 1 / (1 + tangent * tangent)
        for f in range(len(loss)):
            fall = exponent * log_frequency[f]
            own = permittivity * (1 - 1j * tangent) * (np.exp(fall) if fall.imag else np.exp(fall.real))
            found[0, m, f], found[1, m, f], found[2, m, f] = own + conductivity * loss[f], own, loss[f]
            found[3, m, f] = own * share * (tangent - 1j - 2 / np.pi * log_frequency[f])
    return found


@kernel
def _add_air_wave(electric: np.ndarray, magnetic: np.ndarray, shielding: complex, fields: np.ndarray) -> None:
    for point in range(len(fields)):
        for spread in range(len(electric)):
            for f in range(electric.shape[1]):
                own = np.complex64(shielding) * magnetic[spread, f]
                fields[point, 0, spread, f] += electric[spread, f] + np.complex64(shielding) * own
                if fields.shape[1] > 1:
                    fields[point, BY_SHIELDING, spread, f] += own + own


@functools.lru_cache(maxsize=12)
def _shared(spreads_m: tuple, frequency_ghz: tuple, height_m: float, ceiling: float) -> Quadrature:
    """The places of one array, and the stages of one place, mostly want the same tables."""
    return quadrature(np.reshape(spreads_m, (-1, 2)), np.array(frequency_ghz), height_m, ceiling)
