"""A strip of the lane with one set of layers, and its channels' response when those vary smoothly across it.

The shapes are a straight line, then cosines. A strip's unknowns are those of its ground, then how much there
is of each shape in the air gap, in each buried interface's depth, and in each buried medium's
ln(permittivity). A permittivity changes at the same travel time, so that it stays linear.
"""

import functools
from dataclasses import dataclass

import numpy as np

from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.fit import Problem
from processing.waves.hankel import air_wavenumber
from processing.waves.joints import footprint_m, share_right
from processing.waves.model import ChannelModel
from processing.waves.modes import Modes
from processing.waves.unknowns import GAP, layout, optional, vector

SHORTEST_M = 0.13  # half a cosine's period
# What is expected of a shape whose half period is 1 m. Shorter ones are smaller by the root of their length.
GAP_SD_MM, DEPTH_SD_MM = 3.0, 8.0
PERMITTIVITY_SD = 0.05  # and in proportion to their length, since only long offsets measure them
GAP_SHAPES, DEPTH_SHAPES, PERMITTIVITY_SHAPES = 4, 8, 2
LEAST_SHARE = 0.03  # of a channel's reflection, for a strip to be modelled in it


@dataclass(frozen=True)
class Strip:
    left_m: float  # infinite at the array's edges
    right_m: float
    centre_m: float  # where its ground is given
    joint_left: bool  # else the layers go on into the strip on its left


class StripModel:
    def __init__(self, geometry: Geometry, strip: Strip, lane: ChannelModel) -> None:
        share = share_right(geometry, strip.left_m) - share_right(geometry, strip.right_m)
        self.channels, self.centre_m = np.flatnonzero(share > LEAST_SHARE), strip.centre_m
        self.share = share[self.channels].astype(np.float32)
        self._left_m = max(strip.left_m, geometry.midpoint_m.min())
        self._width_m = max(min(strip.right_m, geometry.midpoint_m.max()) - self._left_m, 1e-3)
        self._orders = np.arange(1, min(int(self._width_m / SHORTEST_M), DEPTH_SHAPES) + 1)

        own, frequency_ghz = geometry.select(self.channels), lane.field.frequency_ghz
        self._model = ChannelModel(
            own.select(np.arange(own.channels), strip.centre_m), frequency_ghz, lane.centre_ghz
        )
        self._modes, self._offset_mm = Modes.of_each(self._model.field.spread_of), 1e3 * own.offset_m
        self._k0_per_mm = (1e-3 * air_wavenumber(frequency_ghz)).astype(np.float32)
        tx_m, rx_m, wide_m = own.tx_m[:, 0], own.rx_m[:, 0], footprint_m(own)

        def mean(count: int, *across_m: np.ndarray) -> np.ndarray:
            return np.array([self._shapes(each_m)[:count] for each_m in across_m], np.float32).mean(axis=0)

        # [shape, channel]: the gap acts at the antennas, depth around the midpoint, permittivity on the way.
        self._gap = mean(GAP_SHAPES, tx_m, rx_m)
        self._depth = mean(DEPTH_SHAPES, *(own.midpoint_m + n * wide_m for n in (-1, 0, 1)))[1:]
        self._permittivity = mean(PERMITTIVITY_SHAPES, *(tx_m + n / 6 * (rx_m - tx_m) for n in (1, 3, 5)))
        self._sds = functools.cache(self._new_sds)

    def count(self, ground: Ground) -> int:
        return len(layout(ground.layers).low) + len(self._sds(ground.layers))

    def __call__(self, ground: Ground, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The field [channel, frequency], its Jacobian by each free unknown, and which those are."""
        at, rows = layout(ground.layers), self._model(ground, self._modes) * self.share[:, None]
        field, rows = rows[0], rows[1:]
        gap, depth, permittivity = self._split(ground.layers, shapes.astype(np.float32))
        half_mm = (ground.thickness_mm / 2).astype(np.float32)[:, None, None]
        slower, deeper = rows[at.permittivity].copy(), rows[at.thickness].copy()
        slower[:-1] -= half_mm * deeper
        deeper[:-1] -= rows[at.thickness][1:]

        # A deeper interface turns its reflection's phase, which is followed exactly and not to first order.
        for j in range(1, ground.layers):
            steep = ground.depth_mm[j] / np.hypot(ground.depth_mm[j], self._offset_mm / 2)
            turn = np.outer(2 * ground.permittivity[j] ** 0.5 * steep, self._k0_per_mm).astype(np.float32)
            angle = turn * (depth[j - 1] @ self._depth)[:, None]
            phase = np.cos(angle) - 1j * np.sin(angle)
            field += deeper[j] * (phase - 1) * (1j / turn)
            deeper[j] *= phase
        rows[at.thickness] = deeper[::-1].cumsum(axis=0)[::-1]
        rows[at.slope] = deeper * (1e3 * self._model.across_m)[:, None]
        rows[at.permittivity] = slower
        rows[at.permittivity][:-1] += half_mm * rows[at.thickness]

        slower[1] += slower[0]  # the surface layer goes with the one below it
        field += rows[GAP] * (gap @ self._gap)[:, None]
        field += (slower[1:] * (permittivity @ self._permittivity)[..., None]).sum(axis=0)
        varied = [
            (by[:, None] * shape[..., None]).reshape(-1, *field.shape)
            for by, shape in (
                (rows[GAP : GAP + 1], self._gap),
                (deeper[1:], self._depth),
                (slower[1:], self._permittivity),
            )
        ]
        free = np.flatnonzero(~_held(ground))
        return field, np.vstack([rows[free], *varied]), np.append(free, np.arange(len(shapes)) + len(rows))

    def known(
        self, problem: Problem, ground: Ground, shapes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The precision of what is known beforehand; rows of the unknowns' values, pull, bounds and strides;
        and the cost."""
        at, values, sds = layout(ground.layers), vector(ground), self._sds(ground.layers)
        own, pull, cost = problem.known(ground, values)
        precision = np.diag(np.append(1e12 * _held(ground), sds**-2))
        precision[: len(own), : len(own)] += own
        vectors = (
            (values, pull, at.low, at.high, at.stride),
            (shapes, -shapes / sds**2, -8 * sds, 8 * sds, 2 * sds),
        )
        return precision, np.hstack(vectors), cost + float(((shapes / sds) ** 2).sum())

    def reading(self, ground: Ground, across_m: np.ndarray) -> np.ndarray:
        """[place, the ground's unknown there, the strip's unknown]."""
        at, layers, count = layout(ground.layers), ground.layers, len(layout(ground.layers).low)
        gap, depth, permittivity = self._split(layers, np.arange(count, self.count(ground)))
        here, right, left = (self._shapes(across_m + step_m).T for step_m in (0, 0.02, -0.02))
        reading = np.tile(np.eye(count, self.count(ground)), (len(across_m), 1, 1))
        reading[:, GAP, gap] = here[:, : len(gap)]
        for medium, own in enumerate(permittivity, 1):
            reading[:, at.permittivity.start + medium, own] = here[:, : len(own)]
        reading[:, at.permittivity.start, permittivity[0]] = here[:, : permittivity.shape[1]]

        def depths_mm(shapes: np.ndarray) -> np.ndarray:
            """[place, interface, the strip's shape]."""
            thicker = np.zeros((len(across_m), layers, reading.shape[2]))
            for j in range(layers):
                own = permittivity[max(j - 1, 0)]
                thicker[:, j, own] = -ground.thickness_mm[j] / 2 * shapes[:, : len(own)]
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

    def _split(self, layers: int, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those of the gap, of depth [buried interface, shape] and of permittivity [buried medium, shape]."""
        gaps, depths = len(self._gap), len(self._depth)
        last = gaps + (layers - 1) * depths
        depth, permittivity = shapes[gaps:last], shapes[last:]
        return (
            shapes[:gaps],
            depth.reshape(layers - 1, depths),
            permittivity.reshape(layers, len(self._permittivity)),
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


def _held(ground: Ground) -> np.ndarray:
    """[unknown]: the extras that it lacks, and the sags, whose place the shapes take."""
    held, extras = np.zeros(len(layout(ground.layers).low), bool), optional(ground.layers)
    held[extras], held[layout(ground.layers).sag] = vector(ground)[extras] == 0, True
    return held
