"""Each mode's response to a dipping ground, and its derivative by each unknown.

To first order in dip, a channel sees flat layers as thick as they are under its midpoint. The field is
computed under a few points across the place and interpolated between them.
"""

import bisect
import functools
import itertools
import math
import operator

import numpy as np

from processing.compiled import Real, kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.waves.field import LayeredField
from processing.waves.hankel import lagrange
from processing.waves.modes import Modes
from processing.waves.unknowns import FILM, GAP, LAYERED, LEAD, SHIELDING, SIZE_ACROSS, SIZE_ALONG

# How many points serve up to what turn of phase, in radians, between the centre and the last midpoint.
# The Jacobian sets these limits; the field itself, which has its slopes to help, is interpolated better.
POINTS = (1, 2, 3, 4, 5, 6, 8, 10)
TURN_LIMITS = (0.12, 0.6, 1.2, 1.9, 2.6, 3.3, 5.0)
ROUGH_TURN = 1.0  # a turn of t more misses t^4 / 20 of the energy, which is then a twentieth of the clutter


class ChannelModel:
    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray, centre_ghz: float) -> None:
        self.centre_ghz = centre_ghz
        self.field = LayeredField(geometry, frequency_ghz)
        self.across_m = geometry.midpoint_m.astype(np.float32)
        self._middle_m = (self.across_m.max() + self.across_m.min()) / 2
        self.half_m = max(float(np.ptp(self.across_m)) / 2, 1e-6)
        self._turn_per_slope = 4 * np.pi * centre_ghz / LIGHT_M_PER_NS * self.half_m
        separation_m = self.field.separation_m
        self.offset_m = np.hypot(*separation_m.T)
        self._along = ((separation_m[:, 1] / self.offset_m) ** 2).astype(np.float32)  # cos^2 of each azimuth
        self.work = 0.0  # so far, in evaluations of the field over two layers
        self._modes = functools.lru_cache(16)(self._new_modes)
        self._rule = functools.lru_cache(48)(self._new_rule)

    def modes(self, trust: np.ndarray) -> Modes:
        return self._modes(tuple(trust.tolist()))

    def __call__(self, ground: Ground, modes: Modes, roughness: float = 0.0) -> np.ndarray:
        """[1 + unknown, mode, frequency]: the response, then its Jacobian, in the modes that hold any.

        `roughness` is the share of the data's energy that is clutter. The more there is, the fewer points do.
        """
        slope = [0.0, *ground.slope.tolist()]
        widening = [lower - upper for upper, lower in itertools.pairwise(slope)]
        turns = map(operator.mul, widening, map(math.sqrt, ground.permittivity.tolist()))
        tilt = max(map(abs, itertools.accumulate(turns)), default=0.0)
        turn = tilt * self._turn_per_slope - ROUGH_TURN * roughness**0.25
        point_m, shares = self._rule(modes, POINTS[bisect.bisect(TURN_LIMITS, turn)])
        self.work += len(point_m) * (ground.layers + 1 + 4 * np.count_nonzero(ground.gradient)) / 4
        fields = self.field.under(ground, ground.thickness_at_mm(point_m), derivatives=True)
        rows = np.zeros((LAYERED + 4 + 7 * ground.layers, shares.shape[1], fields.shape[3]), np.complex64)
        _by_mode(
            fields,
            modes.spread_of,
            shares,
            np.array(widening, np.float32),
            (1e-3 * np.ediff1d(ground.sag_mm, to_begin=ground.sag_mm[:1])).astype(np.float32),
            self._along,
            np.float32(1e-6 * (ground.size_along_mm2 - ground.size_across_mm2)),
            self._rates(ground),
            rows,
        )
        return rows

    def bow(self, across_m: np.ndarray) -> np.ndarray:
        """The shape of a sag: 1 in the middle of the place, and 0 on average."""
        return 1 - 3 * np.minimum(((across_m - self._middle_m) / self.half_m) ** 2, 1)

    def _rates(self, ground: Ground) -> np.ndarray:
        """[3, medium, frequency]: complex permittivity by ln(permittivity), conductivity and loss tangent."""
        field, tangent = self.field, ground.loss_tangent[:, None]
        rates = np.empty((3, ground.layers + 1, len(field.loss)), np.complex64)
        rates[0], rates[1] = (field.dispersion(ground) * ground.permittivity).T, field.loss
        rates[2] = rates[0] * (1 / (1j + tangent) - 2 / np.pi * field.log_frequency / (1 + tangent**2))
        return rates

    def _new_modes(self, trust: tuple[float, ...]) -> Modes:
        return Modes(self.field.spread_of, (self.across_m - self._middle_m) / self.half_m, np.array(trust))

    def _new_rule(self, modes: Modes, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The points, and [5, mode, point] of their weights: Lagrange's for the Jacobian, the same for
        a slope, Hermite's on values and on slopes for the field, and Lagrange's for a sag."""
        node = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        share = lagrange(node, (self.across_m - self._middle_m) / self.half_m)
        point_m = self._middle_m + self.half_m * node
        apart_m = self.across_m[:, None] - point_m
        steepness = (1 / (node[:, None] - node + np.eye(count))).sum(axis=1) - 1
        value = (1 - 2 * steepness * apart_m / self.half_m) * share**2
        bow = self.bow(self.across_m[:, None])
        by_channel = np.array([share, share * self.across_m[:, None], value, apart_m * share**2, share * bow])
        return point_m, (modes.mix[: modes.up_to(max(2 * count - 1, 2))] @ by_channel).astype(np.float32)


@kernel
def _add(total: np.ndarray, factor: Real, part: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * part[i]


@kernel
def _by_mode(
    fields: np.ndarray,
    spread_of: np.ndarray,
    shares: np.ndarray,
    widening: np.ndarray,
    bulge_m: np.ndarray,
    along: np.ndarray,
    longer_m2: Real,
    rates: np.ndarray,
    spectra: np.ndarray,
) -> None:
    """Mix the points' fields for each mode, and turn their derivatives into those by the unknowns.

    An antenna that is `longer_m2` longer than it is wide, and a layer that is `bulge_m`
    thicker in the middle, are taken to first order.
    """
    layers, per_mm, per_mm2 = len(widening), np.float32(1e-3), np.float32(1e-6)
    media, pairs, rows = layers + 1, fields.view(np.float32), spectra.view(np.float32)
    permittivity = 1 + LAYERED
    thickness = permittivity + 3 * media
    slope, gradient, sliced = thickness + layers, thickness + 2 * layers, fields.shape[1] > 5 + 2 * layers
    sag = gradient + layers
    for c in range(rows.shape[1]):
        s = spread_of[c]
        for point in range(len(fields)):
            field, share, lever = pairs[point], shares[0, c, point], shares[1, c, point]
            bow = shares[4, c, point]
            _add(rows[0, c], shares[2, c, point], field[0, s])
            _add(rows[0, c], share * along[s] * longer_m2, field[2, s])
            _add(rows[1 + SHIELDING, c], share, field[1, s])
            _add(rows[1 + SIZE_ACROSS, c], share * per_mm2 * (np.float32(1) - along[s]), field[2, s])
            _add(rows[1 + SIZE_ALONG, c], share * per_mm2 * along[s], field[2, s])
            _add(rows[1 + GAP, c], share * per_mm, field[3, s])
            if sliced:
                _add(rows[1 + FILM, c], share * per_mm, field[-1, s])
            for m in range(media):
                _add(rows[permittivity + m, c], share, field[4 + 2 * m, s])
            for j in range(layers):
                _add(rows[0, c], shares[3, c, point] * widening[j], field[5 + 2 * j, s])
                _add(rows[thickness + j, c], share * per_mm, field[5 + 2 * j, s])
                # Tilting an interface thickens the layer above it and thins the one below.
                _add(rows[slope + j, c], lever, field[5 + 2 * j, s])
                if j:
                    _add(rows[slope + j - 1, c], -lever, field[5 + 2 * j, s])
                _add(rows[0, c], bow * bulge_m[j], field[5 + 2 * j, s])
                _add(rows[sag + j, c], bow * per_mm, field[5 + 2 * j, s])
                if j:
                    _add(rows[sag + j - 1, c], -bow * per_mm, field[5 + 2 * j, s])
                if sliced:
                    _add(rows[gradient + j, c], share, field[5 + 2 * layers + j, s])
        for f in range(spectra.shape[2]):
            spectra[1 + LEAD, c, f] = np.complex64(1j) * spectra[1 + SHIELDING, c, f]
        for m in range(media):
            for kind in range(2, -1, -1):
                source, target = spectra[permittivity + m, c], spectra[permittivity + kind * media + m, c]
                for f in range(len(target)):
                    target[f] = source[f] * rates[kind, m, f]
