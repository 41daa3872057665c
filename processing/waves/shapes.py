"""How a strip's layers may vary across it: as a straight line, then cosines.

A strip's unknowns are those of its ground, then how much there is of each shape in the air gap, in each
buried interface's depth, and in each buried medium's ln(permittivity). A permittivity changes at the same
travel time, so that it stays linear.
"""

import functools
from typing import NamedTuple

import numpy as np

from processing.arrays import Doubles1, Doubles2
from processing.compiled import inner, kernel
from processing.survey.geometry import Geometry
from processing.waves.joints import footprint_m
from processing.waves.priors import Prior, expected
from processing.waves.unknowns import GAP, HIGH, LOW, STRIDE, is_absent, layout, limits, starts

SHORTEST_M = 0.13  # half a cosine's period
# What is expected of a shape whose half period is 1 m. Shorter ones are smaller by the root of their length.
GAP_SD_MM, DEPTH_SD_MM = 3.0, 8.0
PERMITTIVITY_SD = 0.05  # and in proportion to their length, since only long offsets measure them
GAP_SHAPES, DEPTH_SHAPES, PERMITTIVITY_SHAPES = 4, 8, 2


class Seen(NamedTuple):
    """Each shape as each channel sees it, [shape, channel]."""

    gap: Doubles2  # at the antennas
    depth: Doubles2  # around the midpoint; the straight line is the ground's own slope
    permittivity: Doubles2  # on the way


class Shapes:
    def __init__(self, geometry: Geometry, left_m: float, right_m: float, centre_m: float) -> None:
        """`geometry` holds the strip's channels. Its ground is given at `centre_m`."""
        self._left_m, self._width_m, self.centre_m = left_m, max(right_m - left_m, 1e-3), centre_m
        self._orders = np.arange(1, min(int(self._width_m / SHORTEST_M), DEPTH_SHAPES) + 1)
        tx_m, rx_m, wide_m = geometry.tx_m[:, 0], geometry.rx_m[:, 0], footprint_m(geometry)

        def mean(count: int, *across_m: np.ndarray) -> np.ndarray:
            return np.array([self._shapes(each_m)[:count] for each_m in across_m]).mean(axis=0)

        self.seen = Seen(
            mean(GAP_SHAPES, tx_m, rx_m),
            mean(DEPTH_SHAPES, *(geometry.midpoint_m + n * wide_m for n in (-1, 0, 1)))[1:],
            mean(PERMITTIVITY_SHAPES, *(tx_m + n / 6 * (rx_m - tx_m) for n in (1, 3, 5))),
        )
        self._sds = functools.cache(self._new_sds)
        self._readings = functools.lru_cache(16)(self._new_readings)

    def count(self, layers: int) -> int:
        """Of the strip's unknowns."""
        return layout(layers).size + len(self._sds(layers))

    def known(
        self, prior: Prior, values: np.ndarray, sizes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The precision of what is known beforehand; rows of the unknowns' values, pull, bounds and strides;
        and the cost."""
        return _known(values, prior, sizes, self._sds(starts(values)[0]))

    def reading(self, values: np.ndarray, across_m: np.ndarray) -> np.ndarray:
        """[place, the ground's unknown there, the strip's unknown]."""
        layers = starts(values)[0]
        fixed, per_mm = self._readings(layers, tuple(across_m.tolist()))
        return fixed + (values[layout(layers).thickness] @ per_mm).reshape(fixed.shape)

    def _new_readings(self, layers: int, across_m: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """A reading is linear in the thicknesses."""
        fixed, *rest = (self._reading(each, np.array(across_m)) for each in np.eye(layers + 1, layers, -1))
        return fixed, (rest - fixed).reshape(layers, -1)

    def _reading(self, thickness_mm: np.ndarray, across_m: np.ndarray) -> np.ndarray:
        at, count = layout(layers := len(thickness_mm)), layout(layers).size
        gap, depth, permittivity = self.split(layers, np.arange(count, self.count(layers)))
        here, right, left = (self._shapes(across_m + step_m).T for step_m in (0, 0.02, -0.02))
        reading = np.tile(np.eye(count, self.count(layers)), (len(across_m), 1, 1))
        reading[:, GAP, gap] = here[:, : len(gap)]
        for medium, own in enumerate(permittivity, 1):
            reading[:, at.permittivity.start + medium, own] = here[:, : len(own)]
        reading[:, at.permittivity.start, permittivity[0]] = here[:, : permittivity.shape[1]]

        def depths_mm(shapes: np.ndarray) -> np.ndarray:
            """[place, interface, the strip's shape]."""
            thicker = np.zeros((len(across_m), layers, reading.shape[2]))
            for j in range(layers):
                own = permittivity[max(j - 1, 0)]
                thicker[:, j, own] = -thickness_mm[j] / 2 * shapes[:, : len(own)]
            deeper = thicker.cumsum(axis=1)
            for j, own in enumerate(depth, 1):
                deeper[:, j, own] = shapes[:, 1:]
            return deeper

        deeper = depths_mm(here) + 1e3 * (across_m - self.centre_m)[:, None, None] * reading[:, at.slope]
        reading[:, at.thickness] += np.diff(deeper, axis=1, prepend=0)
        reading[:, at.slope] += depths_mm(right - left) / 40
        return reading

    def _shapes(self, across_m: np.ndarray) -> np.ndarray:
        """[shape, position]. They stay as they are beyond the strip's edges."""
        share = np.clip((across_m - self._left_m) / self._width_m, 0, 1)
        shapes = np.cos(np.pi * self._orders[:, None] * share)
        shapes[:1] = 2 * share - 1
        return shapes

    def split(self, layers: int, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the gap, of depth [buried interface, shape] and of permittivity [buried medium, shape]."""
        gaps, depths = len(self.seen.gap), len(self.seen.depth)
        last = gaps + (layers - 1) * depths
        depth, permittivity = sizes[gaps:last], sizes[last:]
        return (
            sizes[:gaps],
            depth.reshape(layers - 1, depths),
            permittivity.reshape(layers, len(self.seen.permittivity)),
        )

    def _new_sds(self, layers: int) -> np.ndarray:
        half_m = self._width_m / self._orders
        return np.concatenate(
            [
                GAP_SD_MM * half_m[:GAP_SHAPES] ** 0.5,
                np.tile(DEPTH_SD_MM * half_m[1:] ** 0.5, layers - 1),
                np.tile(PERMITTIVITY_SD * half_m[:PERMITTIVITY_SHAPES], layers),
            ]
        )


@inner
def is_free(values: np.ndarray, u: int) -> bool:
    """Not so the extras that the ground lacks, nor the sags, whose place the shapes take. Nor the
    subgrade's loss tangent: beside shapes that follow a rough interface, it would pass for the contrast."""
    _, _, thickness, _, _, sag = starts(values)
    return u >= len(values) or (u < sag and not (is_absent(values, u) or u == thickness - 1))


@kernel
def _known(
    values: Doubles1, prior: Prior, sizes: Doubles1, sds: Doubles1
) -> tuple[np.ndarray, np.ndarray, float]:
    (own, pull, cost), count, table = expected(values, prior), len(values), limits(values)
    precision, vectors = np.zeros((count + len(sds), count + len(sds))), np.empty((5, count + len(sds)))
    for u in range(len(precision)):
        if u < count:
            for other in range(count):
                precision[u, other] = own[u, other]
            precision[u, u] += 0 if is_free(values, u) else 1e12
            each = values[u], pull[u], table[LOW, u], table[HIGH, u], table[STRIDE, u]
        else:
            size, sd = sizes[u - count], sds[u - count]
            precision[u, u], cost = sd**-2, cost + (size / sd) ** 2
            each = size, -size / sd**2, -8 * sd, 8 * sd, 2 * sd
        for row in range(5):
            vectors[row, u] = each[row]
    return precision, vectors, cost
