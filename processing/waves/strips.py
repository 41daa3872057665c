"""A strip of the lane with one set of layers, and its channels' response when those vary smoothly across it.

The shapes are a straight line, then cosines. A strip's unknowns are those of its ground, then how much there
is of each shape in the air gap, in each buried interface's depth, and in each buried medium's
ln(permittivity). A permittivity changes at the same travel time, so that it stays linear.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools2, Complex2, Complex3, Doubles1, Doubles2, Singles1
from processing.compiled import inner, kernel
from processing.simd import as_floats, floats, totals
from processing.survey.geometry import Geometry
from processing.survey.ground import Ground
from processing.waves.fit import Problem
from processing.waves.hankel import air_wavenumber
from processing.waves.joints import footprint_m, share_right
from processing.waves.model import ChannelModel, Response, jacobian_of
from processing.waves.modes import Modes
from processing.waves.priors import Prior, expected
from processing.waves.traces import Sets, whole
from processing.waves.unknowns import (
    GAP,
    HIGH,
    LAYERED,
    LOW,
    STRIDE,
    is_absent,
    layout,
    limits,
    starts,
    vector,
)

SHORTEST_M = 0.13  # half a cosine's period
# What is expected of a shape whose half period is 1 m. Shorter ones are smaller by the root of their length.
GAP_SD_MM, DEPTH_SD_MM = 3.0, 8.0
PERMITTIVITY_SD = 0.05  # and in proportion to their length, since only long offsets measure them
GAP_SHAPES, DEPTH_SHAPES, PERMITTIVITY_SHAPES = 4, 8, 2
UNHEARD_SHARE = 0.03  # of a derivative's mean power, so at most this share of its energy is left out
LEAST_SHARE = 0.03  # of a channel's reflection, for a strip to be modelled in it


@dataclass(frozen=True)
class Strip:
    left_m: float  # infinite at the array's edges
    right_m: float
    centre_m: float  # where its ground is given
    joint_left: bool  # else the layers go on into the strip on its left


class Shaped(NamedTuple):
    field: np.ndarray  # [channel, frequency], the strip's share
    response: Response  # of its ground with no shapes
    turned: np.ndarray  # [buried interface, channel, frequency], the derivative by its depth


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
        self._k0_per_mm = 1e-3 * air_wavenumber(frequency_ghz)
        self._spreads = np.unique(lane.field.spread_of[self.channels])  # its own, among the lane's
        tx_m, rx_m, wide_m = own.tx_m[:, 0], own.rx_m[:, 0], footprint_m(own)

        def mean(count: int, *across_m: np.ndarray) -> np.ndarray:
            return np.array([self._shapes(each_m)[:count] for each_m in across_m]).mean(axis=0)

        # [shape, channel]: the gap acts at the antennas, depth around the midpoint, permittivity on the way.
        self._gap = mean(GAP_SHAPES, tx_m, rx_m)
        self._depth = mean(DEPTH_SHAPES, *(own.midpoint_m + n * wide_m for n in (-1, 0, 1)))[1:]
        self._permittivity = mean(PERMITTIVITY_SHAPES, *(tx_m + n / 6 * (rx_m - tx_m) for n in (1, 3, 5)))
        self._bases = self._gap, self._depth, self._permittivity
        self._sds, self._readings = (
            functools.cache(self._new_sds),
            functools.lru_cache(16)(self._new_readings),
        )

    def count(self, layers: int) -> int:
        return layout(layers).size + len(self._sds(layers))

    def __call__(self, ground: Ground, shapes: np.ndarray) -> Shaped:
        response, sizes = self._model(vector(ground), self._modes), self._split(ground.layers, shapes)
        gap_mm, deeper_mm, slower = (size @ shape for size, shape in zip(sizes, self._bases, strict=True))
        rows, field = jacobian_of(response.rows, response.values, response.rule).traces, response.field
        turned = _vary(
            response.values, rows, gap_mm, deeper_mm, slower, self._offset_mm, self._k0_per_mm, field
        )
        return Shaped(field * self.share[:, None], response, turned)

    def jacobian(
        self, shaped: Shaped, problem: Problem, trust: np.ndarray, wavelet: np.ndarray
    ) -> tuple[Sets, np.ndarray, np.ndarray]:
        """For each free unknown, the pieces of its weighted traces that hold anything, end to end. Then which
        unknowns those are, and which pieces of the lane's traces [channel, time]. A piece is four samples.

        `trust` weighs each of the lane's channels, beyond its spread's weight.
        """
        response, timing, spread_of = shaped.response, problem.array.timing, self._modes.spread_of
        weight = problem.weight[self._spreads]
        rows, turned = (
            timing.traces(response.rows, weight, wavelet[None]),
            timing.traces(shaped.turned, weight[spread_of], wavelet[None]),
        )
        heard, scale = _heard(rows)[spread_of], self.share * trust[self.channels]
        plain, shapes = (
            jacobian_of(rows, response.values, response.rule).traces,
            (*self._bases, self._model.across_m),
        )
        traces, free = _shaped_jacobian(response.values, plain, turned, *shapes, scale, heard)
        channel, piece = heard.nonzero()
        return whole(traces), free, self.channels[channel] * heard.shape[1] + piece

    def known(
        self, problem: Problem, ground: Ground, shapes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The precision of what is known beforehand; rows of the unknowns' values, pull, bounds and strides;
        and the cost."""
        return _with_shapes(vector(ground), problem.prior, shapes, self._sds(ground.layers))

    def reading(self, ground: Ground, across_m: np.ndarray) -> np.ndarray:
        """[place, the ground's unknown there, the strip's unknown]."""
        fixed, per_mm = self._readings(ground.layers, tuple(across_m.tolist()))
        return fixed + (ground.thickness_mm @ per_mm).reshape(fixed.shape)

    def _new_readings(self, layers: int, across_m: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        """A reading is linear in the thicknesses."""
        fixed, *rest = (self._reading(each, np.array(across_m)) for each in np.eye(layers + 1, layers, -1))
        return fixed, (rest - fixed).reshape(layers, -1)

    def _reading(self, thickness_mm: np.ndarray, across_m: np.ndarray) -> np.ndarray:
        at, count = layout(layers := len(thickness_mm)), layout(layers).size
        gap, depth, permittivity = self._split(layers, np.arange(count, self.count(layers)))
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


@inner
def _is_free(values: np.ndarray, u: int) -> bool:
    """Not so the extras that the ground lacks, nor the sags, whose place the shapes take. Nor the
    subgrade's loss tangent: beside shapes that follow a rough interface, it would pass for the contrast."""
    _, _, thickness, _, _, sag = starts(values)
    return u >= len(values) or (u < sag and not (is_absent(values, u) or u == thickness - 1))


@kernel
def _with_shapes(
    values: Doubles1, prior: Prior, shapes: Doubles1, sds: Doubles1
) -> tuple[np.ndarray, np.ndarray, float]:
    (own, pull, cost), count, table = expected(values, prior), len(values), limits(values)
    precision, vectors = np.zeros((count + len(sds), count + len(sds))), np.empty((5, count + len(sds)))
    for u in range(len(precision)):
        if u < count:
            for other in range(count):
                precision[u, other] = own[u, other]
            precision[u, u] += 0 if _is_free(values, u) else 1e12
            each = values[u], pull[u], table[LOW, u], table[HIGH, u], table[STRIDE, u]
        else:
            size, sd = shapes[u - count], sds[u - count]
            precision[u, u], cost = sd**-2, cost + (size / sd) ** 2
            each = size, -size / sd**2, -8 * sd, 8 * sd, 2 * sd
        for row in range(5):
            vectors[row, u] = each[row]
    return precision, vectors, cost


@kernel
def _vary(
    values: Doubles1,
    rows: Complex3,
    gap_mm: Doubles1,
    deeper_mm: Doubles2,
    slower: Doubles2,
    offset_mm: Doubles1,
    k0_per_mm: Doubles1,
    field: Complex2,
) -> np.ndarray:
    """Add to each channel's field what the shapes change under it, and give `Shaped.turned`.

    `rows` is the Jacobian [unknown, channel, frequency]. A deeper interface turns its reflection's phase,
    which is followed exactly. The rest is taken to first order. The frequencies are evenly spaced.
    """
    layers, _, thickness, _, _, _ = starts(values)
    turned = np.empty((layers - 1, len(field), field.shape[1]), np.complex64)
    given, summed = rows.view(np.float32), field.view(np.float32)
    for c in range(len(field)):
        for m in range(layers + 1):
            rise = slower[max(m - 1, 0), c]  # the surface layer goes with the one below it
            other, by = (thickness + m, -rise * values[thickness + m] / 2) if m < layers else (GAP, gap_mm[c])
            for i in range(summed.shape[1]):
                summed[c, i] += (
                    np.float32(rise) * given[LAYERED + m, c, i] + np.float32(by) * given[other, c, i]
                )
        depth_mm = values[thickness]
        for j in range(1, layers):
            depth_mm += values[thickness + j]
            slowness = 2 * np.exp(values[LAYERED + j] / 2) * depth_mm / np.hypot(depth_mm, offset_mm[c] / 2)
            path_mm = slowness * deeper_mm[j - 1, c]
            phase, turn = (
                np.exp(-1j * k0_per_mm[0] * path_mm),
                np.exp(-1j * (k0_per_mm[1] - k0_per_mm[0]) * path_mm),
            )
            for f in range(field.shape[1]):
                deeper = rows[thickness + j, c, f] - (rows[thickness + j + 1, c, f] if j + 1 < layers else 0)
                turned[j - 1, c, f] = deeper * phase
                field[c, f] += deeper * (phase - 1) * complex(0, 1 / (slowness * k0_per_mm[f]))
                phase *= turn
    return turned


@kernel
def _heard(rows: Complex3) -> np.ndarray:
    """[spread, piece]: where any of traces[row, spread, time] is more than next to nothing. That is about
    half of them, since the window is far longer than a pavement's echoes."""
    pieces = as_floats(rows)
    heard, energy = np.zeros(pieces.shape[1:], np.bool_), np.empty(pieces.shape[1:])
    for row in range(len(pieces)):
        total = 0.0
        for spread in range(len(heard)):
            for n in range(heard.shape[1]):
                squares = pieces[row, spread, n] * pieces[row, spread, n]
                energy[spread, n] = totals(squares, squares, squares, squares)[0]
                total += energy[spread, n]
        for spread in range(len(heard)):
            for n in range(heard.shape[1]):
                heard[spread, n] |= energy[spread, n] * energy.size > UNHEARD_SHARE * total
    return heard


@kernel
def _shaped_jacobian(
    values: Doubles1,
    plain: Complex3,
    turned: Complex3,
    gap: Doubles2,
    depth: Doubles2,
    permittivity: Doubles2,
    across_m: Singles1,
    scale: Doubles1,
    heard: Bools2,
) -> tuple[np.ndarray, np.ndarray]:
    """From the traces of the Jacobian with no shapes, and of `Shaped.turned`. The shapes are [n, channel]."""
    layers, _, thickness, slope, gradient, _ = starts(values)
    shapes = len(gap) + (layers - 1) * len(depth) + layers * len(permittivity)
    free, count = np.empty(len(values) + shapes, np.int64), 0
    for u in range(len(free)):
        if _is_free(values, u):
            free[count], count = u, count + 1
    used, first = np.empty(heard.shape[1], np.uint64), 0
    for c in range(len(heard)):
        for n in range(len(used)):
            first += heard[c, n]
    jacobian, first = np.empty((count, 1, 4 * first), np.complex64), 0
    given, moved, found = as_floats(plain), as_floats(turned), as_floats(jacobian)
    # One channel's derivatives by each interface's depth, by each layer's thickness, and by each medium's
    # ln(permittivity) at the same travel time. Then the last of those that a shape changes.
    own = as_floats(np.empty((4, layers + 1, plain.shape[2]), np.complex64))
    deeper, thicker, slower, shaped = 0, 1, 2, 3
    for c in range(plain.shape[1]):
        pieces = 0
        for piece in range(len(used)):
            used[pieces] = piece
            pieces += heard[c, piece]
        for i in range(pieces):
            n = used[i]
            own[thicker, layers, n], own[slower, layers, n] = floats(0), given[LAYERED + layers, c, n]
            for j in range(layers - 1, -1, -1):
                below = given[thickness + 1, c, n] if layers > 1 else floats(0)
                own[deeper, j, n] = moved[j - 1, c, n] if j else given[thickness, c, n] - below
                own[thicker, j, n] = own[thicker, j + 1, n] + own[deeper, j, n]
                own[slower, j, n] = (
                    given[LAYERED + j, c, n] - values[thickness + j] / 2 * given[thickness + j, c, n]
                )
                own[shaped, j + 1, n] = own[slower, j + 1, n] + (floats(0) if j else own[slower, 0, n])
        for row in range(count):
            u, kind, j, factor = free[row], -1, 0, scale[c]
            shape = u - len(values) - len(gap)
            if thickness <= u < slope:
                kind, j = thicker, u - thickness
            elif slope <= u < gradient:
                kind, j, factor = deeper, u - slope, factor * 1e3 * across_m[c]
            elif shape >= (layers - 1) * len(depth):
                j, shape = divmod(shape - (layers - 1) * len(depth), len(permittivity))
                kind, j, factor = shaped, j + 1, factor * permittivity[shape, c]
            elif shape >= 0:
                j, shape = divmod(shape, len(depth))
                kind, j, factor = deeper, j + 1, factor * depth[shape, c]
            elif u >= len(values):
                u, factor = GAP, factor * gap[u - len(values), c]
            is_permittivity = LAYERED <= u < LAYERED + layers
            for i in range(pieces):
                n = used[i]
                if is_permittivity:
                    j = u - LAYERED
                    value = own[slower, j, n] + values[thickness + j] / 2 * own[thicker, j, n]
                else:
                    value = given[u, c, n] if kind < 0 else own[kind, j, n]
                found[row, 0, first + i] = factor * value
        first += pieces
    return jacobian, free[:count]
