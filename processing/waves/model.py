"""Every channel's response to a dipping ground, and its derivative by each unknown.

To first order in dip, a channel sees flat layers as thick as they are under its midpoint. The field is
computed under a few points across the place and interpolated between them.
"""

import bisect

import numpy as np

from processing.compiled import kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground
from processing.waves.field import LayeredField
from processing.waves.hankel import lagrange

# How many points serve up to what turn of phase, in radians, between the centre and the last midpoint.
# The Jacobian sets these limits; the field itself, which has its slopes to help, is then good to under 1 %.
POINTS = (1, 2, 3, 4, 5, 6, 8, 10)
TURN_LIMITS = (0.12, 0.6, 1.2, 1.9, 2.6, 3.3, 5.0)


class ChannelModel:
    def __init__(self, geometry: Geometry, frequency_ghz: np.ndarray, centre_ghz: float) -> None:
        self.field = LayeredField(geometry, frequency_ghz)
        self.across_m = geometry.midpoint_m.astype(np.float32)
        middle_m, half_m = (self.across_m.max() + self.across_m.min()) / 2, float(np.ptp(self.across_m)) / 2
        self._turn_per_slope = 4 * np.pi * centre_ghz / LIGHT_M_PER_NS * half_m
        self.evaluations = 0  # of the field, so far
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
        """[1 + unknown, frequency, channel]: the weighted response, then its Jacobian."""
        widening = ground.slope.copy()
        widening[1:] -= ground.slope[:-1]
        tilt = np.abs((widening * np.sqrt(ground.permittivity[:-1])).cumsum()).max(initial=0)
        point_m, shares = self._rules[bisect.bisect(TURN_LIMITS, tilt * self._turn_per_slope)]
        self.evaluations += len(point_m)
        shape = 5 + 4 * ground.layers, len(self.field.loss), len(weight)
        rows = np.zeros(shape, np.complex64)
        for point, thickness_mm in enumerate(ground.thickness_at_mm(point_m)):
            _spread_out(
                self.field(ground, thickness_mm, derivatives=True),
                self.field.spread_of,
                shares[:, :, point] * weight,
                widening.astype(np.float32),
                rows,
            )
        _by_unknowns(ground.permittivity.astype(np.float32), self.field.loss, self.across_m, rows)
        return rows


@kernel
def _spread_out(
    field: np.ndarray, spread_of: np.ndarray, shares: np.ndarray, widening: np.ndarray, rows: np.ndarray
) -> None:
    """Add one point's share of the field's rows to each channel, in the order of the unknowns."""
    layers = len(widening)
    for f in range(field.shape[0]):
        for c in range(len(spread_of)):
            s = np.uint32(spread_of[c])
            across = np.complex64(0)
            for j in range(layers):
                across += widening[j] * field[f, 4 + 2 * j, s]
            rows[0, f, c] += shares[1, c] * field[f, 0, s] + shares[2, c] * across
        for row in range(1, field.shape[1]):
            medium = (row - 3) // 2
            target = row if row < 3 else 3 + medium if row % 2 else 5 + 2 * layers + medium
            source, out = field[f, row], rows[target, f]
            for c in range(len(spread_of)):
                value = source[np.uint32(spread_of[c])]
                out[c] += complex(shares[0, c] * value.real, shares[0, c] * value.imag)


@kernel
def _by_unknowns(permittivity: np.ndarray, loss: np.ndarray, across_m: np.ndarray, rows: np.ndarray) -> None:
    """From derivatives by complex permittivity and by metres to those by the unknowns themselves."""
    media, per_mm = len(permittivity), np.float32(1e-3)
    thickness = 3 + 2 * media
    for f in range(rows.shape[1]):
        for c in range(rows.shape[2]):
            rows[2, f, c] *= per_mm
        for m in range(media):
            own, lossy = rows[3 + m, f], rows[3 + media + m, f]
            for c in range(len(own)):
                lossy[c] = own[c] * loss[f]
                own[c] *= permittivity[m]
        for j in range(media - 1):
            # Tilting an interface thickens the layer above it and thins the one below.
            own, below, tilted = (
                rows[thickness + j, f],
                rows[thickness + j + 1, f],
                rows[thickness + media - 1 + j, f],
            )
            thins = np.float32(j < media - 2)
            for c in range(len(own)):
                tilted[c] = across_m[c] * (own[c] - thins * below[c])
                own[c] *= per_mm
