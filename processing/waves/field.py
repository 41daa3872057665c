"""The field of a horizontal antenna over flat, lossy layers: the one full-wave forward model.

A bare antenna is an electric dipole. A shield makes its opening radiate too, which is
a magnetic dipole at right angles to it; `Ground.shielding` is the strength of that one over the first.
"""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from processing.arrays import Complex1, Complex2, Complex4, DoubleComplex1, Doubles1, Doubles2
from processing.compiled import inner, kernel
from processing.survey.geometry import Geometry
from processing.survey.ground import REFERENCE_GHZ, Ground
from processing.waves.hankel import Quadrature, air_field, quadrature
from processing.waves.recursion import reflected_field, step_responses
from processing.waves.slices import INDEX, MEDIUM, SHARE, by_layer, has_extras, slices_of, water
from processing.waves.unknowns import FILM, GAP, LAYERED, LEAD, SHIELDING, SIZE_ACROSS, starts, vector

# Imaginary permittivity of 1 S/m at 1 GHz.
LOSS_PER_S_PER_M = 17.975

# The integral's cost grows with the slowest shallow layer, so it is tabulated for the next ceiling up.
CEILINGS = (6.0, 7.2, 9.0, 11.0, 14.0, 21.0, 36.0, 90.0)
TUNNEL_MM = 100.0
FILM_SLOWING = 5.0  # a millimetre of water slows the guided wave as this much more permittivity, at most

# Rows of derivatives. The last two repeat for each deeper layer.
BY_SHIELDING, BY_SIZE, BY_GAP, BY_PERMITTIVITY, BY_THICKNESS = range(1, 6)


class Cover(NamedTuple):
    """All that is the same over any ground."""

    # Straight through the air, [spread, frequency]: between the electric dipoles, and the magnetic.
    electric: Complex2
    magnetic: Complex2
    # The media above the gap: the air around the antennas, then the skid. Bare antennas are in the gap.
    fixed_mm: Doubles1
    permittivity: Complex2  # [medium, frequency] of those, of the gap, and of water
    loss: Complex1  # d(complex permittivity) / d(conductivity)
    log_frequency: DoubleComplex1  # over the reference
    highest_ghz: float


class LayeredField:
    """Spectra at an array's distinct spreads. A frequency may be complex, to fade late arrivals."""

    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray) -> None:
        separation_m, self.spread_of = geometry.spreads()
        self.separation_m = geometry.to_dipoles(separation_m)  # [spread, broadside or axial]
        self.frequency_ghz, self._height_m = frequency_ghz, geometry.antenna_height_m
        self.air = air_field(self.separation_m, frequency_ghz).astype(np.complex64, order="C")
        self.loss = (-1j * LOSS_PER_S_PER_M / frequency_ghz).astype(np.complex64)
        above = [1.0, geometry.skid_permittivity, 1.0] if geometry.skid_mm else [1.0]
        self._slowest_above = max(above)
        self.cover = Cover(
            self.air,
            -air_field(self.separation_m[:, ::-1], frequency_ghz).astype(np.complex64, order="C"),
            np.array([0.0, geometry.skid_mm] if geometry.skid_mm else []),
            np.array(np.broadcast_arrays(*above, water(frequency_ghz)), np.complex64),
            self.loss,
            np.log(frequency_ghz / REFERENCE_GHZ).astype(complex),
            float(abs(frequency_ghz[-1])),
        )
        self._quadratures: dict[float, Quadrature] = {}

    def __call__(self, ground: Ground) -> np.ndarray:
        """[spread, frequency] over flat layers."""
        return self.under(ground, ground.thickness_mm[None])[0, 0]

    def under(self, ground: Ground, thickness_mm: np.ndarray, derivatives: bool = False) -> np.ndarray:
        """[point, row, spread, frequency], over flat layers as thick as thickness_mm[point, layer].

        Row 0 is the field. The derivatives follow: by shielding, by the antennas' size in square metres, by
        the gap in metres, then for each layer by complex permittivity and by thickness in metres, and by
        the half-space's permittivity. The antennas are as wide as they are long.
        With a gradient or a film, those by each layer's gradient and by the film in metres come last.
        """
        values, thickness_mm = vector(ground), np.array(thickness_mm, float, order="C")
        return fields_under(self.quadrature(slowest(values)), self.cover, values, thickness_mm, derivatives)[
            0
        ]

    def half_space(self, gap_mm: float, permittivity: float, shielding: float = 0.0) -> np.ndarray:
        """The air wave and the ground wave alone, [spread, frequency]."""
        return self(Ground.uniform(permittivity, gap_mm, shielding))

    def step_responses(self, ground: Ground, steps: np.ndarray, step_mm: np.ndarray) -> np.ndarray:
        """[depth, spread, frequency]: the echo of one more interface, per unit rise in ln(permittivity).

        Each layer, and the half-space, holds `steps` depths, `step_mm` apart from half a step below its top.
        Gradients and a film are left out.
        """
        cover, values = self.cover, vector(ground)
        above = np.zeros(len(cover.fixed_mm) + 1, int)
        field = np.empty((steps.sum(), *self.air.shape), np.complex64)
        depths = np.concatenate([above, steps]), np.concatenate([above, step_mm * 1e-3])
        media = np.concatenate(
            (cover.permittivity[:-1], _dispersed(values, cover.log_frequency, cover.loss)[0])
        )
        thickness_m = 1e-3 * np.concatenate([cover.fixed_mm, [ground.gap_mm], ground.thickness_mm, [0]])
        step_responses(
            self.quadrature(slowest(values)), media, thickness_m, *_antennas(values), *depths, field
        )
        return field

    def prepare(self, permittivity: float) -> None:
        """Tabulate now for every ground up to this, so that a live run need not stop for it."""
        for ceiling in CEILINGS[: bisect.bisect_left(CEILINGS, permittivity) + 1]:
            self.quadrature(ceiling)

    def quadrature(self, permittivity: float) -> Quadrature:
        """The wavenumbers that suit a ground whose `slowest` is this."""
        step = bisect.bisect_left(CEILINGS, max(permittivity, self._slowest_above), hi=len(CEILINGS) - 1)
        if (ceiling := CEILINGS[step]) not in self._quadratures:
            spreads_m, frequency_ghz = self.separation_m.ravel().tolist(), self.frequency_ghz.tolist()
            self._quadratures[ceiling] = _shared(
                tuple(spreads_m), tuple(frequency_ghz), self._height_m, ceiling
            )
        return self._quadratures[ceiling]


@kernel
def slowest(values: Doubles1) -> float:
    """The highest permittivity near the surface. Deeper media are reached at their own high wavenumbers only
    by tunnelling, which is nothing."""
    layers, _, thickness, _, _, _ = starts(values)
    most, depth_mm = np.exp(values[LAYERED]) + FILM_SLOWING * values[FILM], 0.0
    for j in range(layers):
        depth_mm += values[thickness + j]
        most = max(most, np.exp(values[LAYERED + j + 1])) if depth_mm < TUNNEL_MM else most
    return most * (1 - 1e-12)  # one that is a ceiling stays under it


@kernel
def fields_under(
    table: Quadrature, cover: Cover, values: Doubles1, thickness_mm: Doubles2, derivatives: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`LayeredField.under`, and what `_dispersed` gives."""
    permittivity = _dispersed(values, cover.log_frequency, cover.loss)
    slices = slices_of(values, cover.highest_ghz)
    fixed, extras, (spreads, frequencies) = len(cover.fixed_mm), has_extras(values), cover.electric.shape
    top = fixed + 1 + extras  # the first slice, among the media
    media, thickness_m = np.empty((top + len(slices), frequencies), np.complex64), np.zeros(top + len(slices))
    for m in range(top):
        thickness_m[m] = 1e-3 * (cover.fixed_mm[m] if m < fixed else values[GAP if m == fixed else FILM])
        for f in range(frequencies):
            media[m, f] = cover.permittivity[m, f]
    for n in range(len(slices)):
        for f in range(frequencies):
            media[top + n, f] = permittivity[0, int(slices[n, MEDIUM]), f] * slices[n, INDEX] ** 2
    rows, (shielding, size_m2) = 1 + 2 * (len(media) - fixed) if derivatives else 1, _antennas(values)
    fields = np.empty((len(thickness_mm), rows, spreads, frequencies), np.complex64)
    for point in range(len(fields)):
        for n in range(len(slices) - 1):
            thickness_m[top + n] = 1e-3 * slices[n, SHARE] * thickness_mm[point, int(slices[n, MEDIUM])]
        reflected_field(table, media, thickness_m, shielding, size_m2, fixed, fields[point])
    _add_air_wave(cover.electric, cover.magnetic, shielding, fields)
    return by_layer(fields, slices, permittivity[0]) if derivatives and extras else fields, permittivity


@inner
def _antennas(values: np.ndarray) -> tuple[complex, float]:
    """Their shielding, and their size in square metres."""
    return complex(values[SHIELDING], values[LEAD]), 1e-6 * values[SIZE_ACROSS]


@kernel
def _dispersed(values: Doubles1, log_frequency: DoubleComplex1, loss: Complex1) -> np.ndarray:
    """[4, medium, frequency]: the complex permittivity, then its derivatives by ln(permittivity), by
    conductivity and by loss tangent.

    The loss tangent is constant, and permittivity falls with frequency as causality then demands
    (Kjartansson 1979; Bano 1996).
    """
    media = starts(values)[0] + 1
    found = np.empty((4, media, len(loss)), np.complex64)
    for m in range(media):
        permittivity = np.exp(values[LAYERED + m])
        conductivity, tangent = values[LAYERED + media + m], values[LAYERED + 2 * media + m]
        exponent, share = -2 / np.pi * np.arctan(tangent), 1 / (1 + tangent * tangent)
        for f in range(len(loss)):
            fall = exponent * log_frequency[f]
            own = permittivity * (1 - 1j * tangent) * (np.exp(fall) if fall.imag else np.exp(fall.real))
            found[0, m, f], found[1, m, f], found[2, m, f] = own + conductivity * loss[f], own, loss[f]
            found[3, m, f] = own * share * (tangent - 1j - 2 / np.pi * log_frequency[f])
    return found


@kernel
def _add_air_wave(electric: Complex2, magnetic: Complex2, shielding: complex, fields: Complex4) -> None:
    for point in range(len(fields)):
        for spread in range(len(electric)):
            for f in range(electric.shape[1]):
                own = np.complex64(shielding) * magnetic[spread, f]
                fields[point, 0, spread, f] += electric[spread, f] + np.complex64(shielding) * own
                if fields.shape[1] > 1:
                    fields[point, BY_SHIELDING, spread, f] += own + own


@functools.lru_cache(maxsize=24)
def _shared(spreads_m: tuple, frequency_ghz: tuple, height_m: float, ceiling: float) -> Quadrature:
    """The places of one array, and the stages of one place, mostly want the same tables."""
    return quadrature(np.reshape(spreads_m, (-1, 2)), np.array(frequency_ghz), height_m, ceiling)
