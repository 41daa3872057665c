"""A strip of the lane with one set of layers, and its channels' response when those have shapes across it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from processing.arrays import Bools2, Complex2, Complex3, Doubles1, Doubles2, Ints2, Singles1, Singles2
from processing.compiled import inner, kernel
from processing.simd import as_floats, floats, totals
from processing.survey.geometry import Geometry
from processing.waves.fit import Problem
from processing.waves.hankel import air_wavenumber
from processing.waves.joints import share_right
from processing.waves.model import ChannelModel, Response, jacobian_of
from processing.waves.modes import Modes
from processing.waves.shapes import Seen, Shapes, is_free
from processing.waves.traces import Sets, whole
from processing.waves.unknowns import GAP, LAYERED, starts

UNHEARD_SHARE = 0.03  # of a derivative's mean power, so at most this share of its energy is left out
LEAST_SHARE = 0.03  # of a channel's reflection, for a strip to be modelled in it

# One channel's derivatives: by each interface's depth, by each layer's thickness, by each medium's
# ln(permittivity), by that at the same travel time, and by a shape of that. PLAIN are the ground's own.
DEEPER, THICKER, DENSER, SLOWER, SHAPED, PLAIN = range(6)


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
        self.channels = np.flatnonzero(share > LEAST_SHARE)
        self.share, own = share[self.channels].astype(np.float32), geometry.select(self.channels)
        edges_m = max(strip.left_m, geometry.midpoint_m.min()), min(strip.right_m, geometry.midpoint_m.max())
        self.shapes, frequency_ghz = Shapes(own, *edges_m, strip.centre_m), lane.field.frequency_ghz
        self._model = ChannelModel(
            geometry.select(self.channels, strip.centre_m), frequency_ghz, lane.centre_ghz
        )
        self._modes, self._offset_mm = Modes.of_each(self._model.field.spread_of), 1e3 * own.offset_m
        self._k0_per_mm = 1e-3 * air_wavenumber(frequency_ghz)
        self._spreads = np.unique(lane.field.spread_of[self.channels])  # its own, among the lane's

    def __call__(self, values: np.ndarray, sizes: np.ndarray) -> Shaped:
        """`sizes` say how much there is of each shape."""
        response, by_kind = self._model(values, self._modes), self.shapes.split(starts(values)[0], sizes)
        gap_mm, deeper_mm, slower = map(np.matmul, by_kind, self.shapes.seen)
        rows, field = jacobian_of(response.rows, values, response.rule).traces, response.field
        turned = _vary(values, rows, gap_mm, deeper_mm, slower, self._offset_mm, self._k0_per_mm, field)
        return Shaped(field * self.share[:, None], response, turned)

    def jacobian(
        self, shaped: Shaped, problem: Problem, trust: np.ndarray, wavelet: np.ndarray
    ) -> tuple[Sets, np.ndarray, np.ndarray]:
        """For each free unknown, the pieces of its weighted traces that hold anything, end to end. Then which
        unknowns those are, and which pieces of the lane's traces [channel, time]. A piece is four samples.

        `trust` weighs each of the lane's channels, beyond its spread's weight.
        """
        (values, _, rows, rule), timing = shaped.response, problem.array.timing
        weight, spread_of = problem.weight[self._spreads], self._modes.spread_of
        rows = timing.traces(rows, weight, wavelet[None])
        turned = timing.traces(shaped.turned, weight[spread_of], wavelet[None])
        heard, scale = _heard(rows)[spread_of], self.share * trust[self.channels]
        free, sources, factors = _sources(values, self.shapes.seen, self._model.across_m, scale)
        channel, piece = heard.nonzero()
        plain = jacobian_of(rows, values, rule).traces
        traces = _shaped_jacobian(values, plain, turned, sources, factors, heard, len(piece))
        return whole(traces), free, self.channels[channel] * heard.shape[1] + piece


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
            phase = np.exp(-1j * k0_per_mm[0] * path_mm)
            turn = np.exp(-1j * (k0_per_mm[1] - k0_per_mm[0]) * path_mm)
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
def _sources(
    values: Doubles1, seen: Seen, across_m: Singles1, scale: Doubles1
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The free unknowns. For each, the kind and number of its derivative, and a factor [channel]."""
    layers, _, thickness, slope, gradient, _ = starts(values)
    depths = len(values) + len(seen.gap)
    permittivities = depths + (layers - 1) * len(seen.depth)
    count, n = permittivities + layers * len(seen.permittivity), 0
    free = np.empty(count, np.int64)
    sources = np.empty((count, 2), np.int64)
    factors = np.empty((count, len(scale)), np.float32)
    for u in range(count):
        kind, j, shape, shapes = PLAIN, u, -1, seen.gap
        if u >= permittivities:
            j, shape = divmod(u - permittivities, len(seen.permittivity))
            kind, j, shapes = SHAPED, j + 1, seen.permittivity
        elif u >= depths:
            j, shape = divmod(u - depths, len(seen.depth))
            kind, j, shapes = DEEPER, j + 1, seen.depth
        elif u >= len(values):
            j, shape = GAP, u - len(values)
        elif thickness <= u < gradient:
            kind, j = THICKER if u < slope else DEEPER, (u - thickness) % layers
        elif LAYERED <= u < LAYERED + layers:
            kind, j = DENSER, u - LAYERED
        free[n], sources[n, 0], sources[n, 1] = u, kind, j
        for c in range(len(scale)):
            lever = 1e3 * across_m[c] if slope <= u < gradient else 1.0
            factors[n, c] = scale[c] * (lever if shape < 0 else shapes[shape, c])
        n += is_free(values, u)
    return free[:n], sources[:n], factors[:n]


@kernel
def _shaped_jacobian(
    values: Doubles1,
    plain: Complex3,
    turned: Complex3,
    sources: Ints2,
    factors: Singles2,
    heard: Bools2,
    count: int,
) -> np.ndarray:
    """Of the `count` pieces that are heard, from the traces of the Jacobian with no shapes and of
    `Shaped.turned`."""
    jacobian, used = np.empty((len(sources), 1, 4 * count), np.complex64), np.empty(heard.shape[1], np.uint64)
    given, moved, found, first = as_floats(plain), as_floats(turned), as_floats(jacobian), 0
    own = as_floats(np.empty((PLAIN, len(turned) + 2, plain.shape[2]), np.complex64))
    for c in range(len(heard)):
        pieces = 0
        for piece in range(len(used)):
            used[pieces] = piece
            pieces += heard[c, piece]
        for i in range(pieces):
            _derivatives(values, given, moved, c, used[i], own)
        for row in range(len(sources)):
            kind, j, factor = sources[row, 0], sources[row, 1], floats(factors[row, c])
            for i in range(pieces):
                found[row, 0, first + i] = factor * (
                    given[j, c, used[i]] if kind == PLAIN else own[kind, j, used[i]]
                )
        first += pieces
    return jacobian


@inner
def _derivatives(
    values: np.ndarray, plain: np.ndarray, turned: np.ndarray, c: int, n: int, own: np.ndarray
) -> None:
    """Fill own[DEEPER to SHAPED, interface or medium, n] for one piece of channel c."""
    layers, _, thickness, _, _, _ = starts(values)
    below = plain[thickness + 1, c, n] if layers > 1 else floats(0)
    own[THICKER, layers, n], own[SLOWER, layers, n] = floats(0), plain[LAYERED + layers, c, n]
    for j in range(layers - 1, -1, -1):
        half_mm = floats(values[thickness + j] / 2)
        own[DEEPER, j, n] = turned[j - 1, c, n] if j else plain[thickness, c, n] - below
        own[THICKER, j, n] = own[THICKER, j + 1, n] + own[DEEPER, j, n]
        own[SLOWER, j, n] = plain[LAYERED + j, c, n] - half_mm * plain[thickness + j, c, n]
        own[DENSER, j, n] = own[SLOWER, j, n] + half_mm * own[THICKER, j, n]
        own[SHAPED, j + 1, n] = own[SLOWER, j + 1, n] + (floats(0) if j else own[SLOWER, 0, n])
