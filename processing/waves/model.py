"""Every channel's response to a dipping ground, and its derivative by each unknown.

To first order in dip, a channel sees flat layers as thick as they are under its midpoint. The field is
computed under a few points across the place and interpolated between them.
"""

import bisect
import itertools
import math
import operator

import numpy as np

from processing.compiled import Real, kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.waves.field import LayeredField
from processing.waves.hankel import lagrange

# How many points serve up to what turn of phase, in radians, between the centre and the last midpoint.
# The Jacobian sets these limits; the field itself, which has its slopes to help, is interpolated better.
POINTS = (1, 2, 3, 4, 5, 6, 8, 10)
TURN_LIMITS = (0.12, 0.6, 1.2, 1.9, 2.6, 3.3, 5.0)


class ChannelModel:
    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray, centre_ghz: float) -> None:
        self.field = LayeredField(geometry, frequency_ghz)
        self._loss = self.field.loss.imag.copy()
        self.across_m = geometry.midpoint_m.astype(np.float32)
        middle_m, half_m = (self.across_m.max() + self.across_m.min()) / 2, float(np.ptp(self.across_m)) / 2
        self._turn_per_slope = 4 * np.pi * centre_ghz / LIGHT_M_PER_NS * half_m
        self.work = 0.0  # so far, in evaluations of the field over two layers
        self._rules = []
        for count in POINTS:
            node = np.cos(np.pi * (np.arange(count) + 0.5) / count)
            share = lagrange(node, (self.across_m - middle_m) / max(half_m, 1e-6))
            point_m = middle_m + half_m * node
            # Lagrange's weights for the Jacobian; Hermite's, on values and slopes, for the field.
            apart_m = self.across_m[:, None] - point_m
            steepness = (1 / (node[:, None] - node + np.eye(count))).sum(axis=1) - 1
            value = (1 - 2 * steepness * apart_m / max(half_m, 1e-6)) * share**2
            slope = apart_m * share**2
            self._rules.append((point_m, np.array([share, value, slope], np.float32)))

    def __call__(self, ground: Ground, weight: np.ndarray) -> np.ndarray:
        """[1 + unknown, channel, frequency]: the weighted response, then its Jacobian."""
        slope = [0.0, *ground.slope.tolist()]
        widening = [lower - upper for upper, lower in itertools.pairwise(slope)]
        turns = map(operator.mul, widening, map(math.sqrt, ground.permittivity.tolist()))
        tilt = max(map(abs, itertools.accumulate(turns)), default=0.0)
        point_m, shares = self._rules[bisect.bisect(TURN_LIMITS, tilt * self._turn_per_slope)]
        self.work += len(point_m) * (ground.layers + 2) / 4
        fields = self.field.under(ground, ground.thickness_at_mm(point_m), derivatives=True)
        rows = np.empty((5 + 4 * ground.layers, len(weight), len(self.field.loss)), np.complex64)
        _by_channel(
            fields.view(np.float32),
            self.field.spread_of,
            shares * weight[:, None],
            np.array(widening, np.float32),
            ground.permittivity.astype(np.float32),
            self._loss,
            self.across_m,
            rows.view(np.float32),
        )
        return rows


@kernel
def _add(total: np.ndarray, factor: Real, part: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += factor * part[i]


@kernel
def _by_channel(
    fields: np.ndarray,
    spread_of: np.ndarray,
    shares: np.ndarray,
    widening: np.ndarray,
    permittivity: np.ndarray,
    loss: np.ndarray,
    across_m: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Mix the points' fields for each channel, and turn their derivatives into those by the unknowns.

    Spectra come as pairs of real numbers, [..., 2 * frequency].
    """
    layers, per_mm = len(widening), np.float32(1e-3)
    conductivity, thickness, slope = 4 + layers, 5 + 2 * layers, 5 + 3 * layers
    for c in range(len(spread_of)):
        for row in range(len(rows)):
            for i in range(rows.shape[2]):
                rows[row, c, i] = 0
        for point in range(len(fields)):
            field, s, share = fields[point], spread_of[c], shares[0, c, point]
            _add(rows[0, c], shares[1, c, point], field[0, s])
            _add(rows[1, c], share, field[1, s])
            _add(rows[2, c], share * per_mm, field[2, s])
            for m in range(layers + 1):
                _add(rows[3 + m, c], share * permittivity[m], field[3 + 2 * m, s])
            for j in range(layers):
                _add(rows[0, c], shares[2, c, point] * widening[j], field[4 + 2 * j, s])
                _add(rows[thickness + j, c], share * per_mm, field[4 + 2 * j, s])
        for m in range(layers + 1):  # conductivity is permittivity turned by a right angle
            real, lossy, scale = rows[3 + m, c], rows[conductivity + m, c], np.float32(1) / permittivity[m]
            for f in range(len(loss)):
                lossy[2 * f] = -real[2 * f + 1] * loss[f] * scale
                lossy[2 * f + 1] = real[2 * f] * loss[f] * scale
        for j in range(layers):  # tilting an interface thickens the layer above it and thins the one below
            _add(rows[slope + j, c], across_m[c] / per_mm, rows[thickness + j, c])
            if j:
                _add(rows[slope + j - 1, c], -across_m[c] / per_mm, rows[thickness + j, c])
