"""Each mode's response to a dipping ground, and its derivative by each unknown.

To first order in dip, a channel sees flat layers as thick as they are under its midpoint. The field is
computed under a few points across the place and interpolated between them.
"""

import bisect
import functools
from typing import NamedTuple

import numpy as np

from processing.arrays import Complex2, Complex3, Complex4, Doubles1, Ints1, Singles1, Singles3
from processing.compiled import kernel
from processing.simd import as_floats, floats, fours, multiply_add, times, times_i
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.waves.field import (
    BY_GAP,
    BY_PERMITTIVITY,
    BY_SHIELDING,
    BY_SIZE,
    BY_THICKNESS,
    Cover,
    LayeredField,
    fields_under,
    slowest,
)
from processing.waves.hankel import Quadrature, lagrange
from processing.waves.modes import Modes
from processing.waves.traces import Sets
from processing.waves.unknowns import (
    FILM,
    GAP,
    LAYERED,
    LEAD,
    SIZE_ACROSS,
    SIZE_ALONG,
    is_absent,
    starts,
    widening,
)

# How many points serve up to what turn of phase, in radians, between the centre and the last midpoint.
# The Jacobian sets these limits; the field itself, which has its slopes to help, is interpolated better.
POINTS = (1, 2, 3, 4, 5, 6, 8, 10)
TURN_LIMITS = (0.12, 0.6, 1.2, 1.9, 2.6, 3.3, 5.0)
ROUGH_TURN = 1.0  # a turn of t more misses t^4 / 20 of the energy, which is then a twentieth of the clutter

# Shares: Lagrange's for the Jacobian, the same for a slope and for a sag, then Hermite's for the field.
EVEN, LEVERED, BOWED, HERMITE_VALUE, HERMITE_SLOPE = range(5)


class Rule(NamedTuple):
    """How the modes that hold any response are mixed from some points."""

    point_m: Doubles1
    shares: Singles3  # [kind of share, mode, point]
    reach: Ints1  # of the first three kinds: in how many modes they are not zero
    spread_of: Ints1  # [mode]


class Response(NamedTuple):
    values: Doubles1  # the ground as unknowns
    field: Complex2  # [mode, frequency]
    rows: Complex3  # [unknown x point, spread, frequency], which are far fewer than the Jacobian's
    rule: Rule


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
        self._interpolation = functools.cache(self._new_interpolation)

    def modes(self, trust: np.ndarray) -> Modes:
        return self._modes(tuple(trust.tolist()))

    def __call__(self, values: np.ndarray, modes: Modes, roughness: float = 0.0) -> Response:
        """`roughness` is the share of the energy that is clutter. The more there is, the fewer points do."""
        tilt, permittivity, work = _demands(values)
        turn = tilt * self._turn_per_slope - ROUGH_TURN * roughness**0.25
        rule = self._rule(modes, POINTS[bisect.bisect(TURN_LIMITS, turn)])
        self.work += len(rule.point_m) * work
        field, rows = _respond(
            self.field.quadrature(permittivity), self.field.cover, values, self._along, rule
        )
        return Response(values, field, rows, rule)

    def bow(self, across_m: np.ndarray) -> np.ndarray:
        """The shape of a sag: 1 in the middle of the place, and 0 on average."""
        return 1 - 3 * np.minimum(((across_m - self._middle_m) / self.half_m) ** 2, 1)

    def _new_modes(self, trust: tuple[float, ...]) -> Modes:
        return Modes(self.field.spread_of, (self.across_m - self._middle_m) / self.half_m, np.array(trust))

    def _new_rule(self, modes: Modes, count: int) -> Rule:
        point_m, by_channel = self._interpolation(count)
        shares = modes.mix[: modes.up_to(max(2 * count - 1, 2))] @ by_channel
        reach = [min(modes.up_to(count - 1 + more), shares.shape[1]) for more in range(3)]
        return Rule(point_m, shares.astype(np.float32), np.array(reach), modes.spread_of)

    def _new_interpolation(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """A rule's points, and its shares for each channel."""
        node = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        share = lagrange(node, (self.across_m - self._middle_m) / self.half_m)
        point_m = self._middle_m + self.half_m * node
        apart_m = self.across_m[:, None] - point_m
        steepness = (1 / (node[:, None] - node + np.eye(count))).sum(axis=1) - 1
        value = (1 - 2 * steepness * apart_m / self.half_m) * share**2
        lever_m, bow = self.across_m[:, None], self.bow(self.across_m[:, None])
        return point_m, np.array([share, share * lever_m, 1e-3 * share * bow, value, apart_m * share**2])


@kernel
def _demands(values: Doubles1) -> tuple[float, float, float]:
    """The steepest that any reflection's path in air grows across the lane, one way; the `slowest`
    permittivity; and the work of one point."""
    layers, _, _, slope, gradient, _ = starts(values)
    tilt, most, work = 0.0, 0.0, (layers + 1) / 4
    for j in range(layers):
        tilt += widening(values, slope, j) * np.exp(values[LAYERED + j] / 2)
        most, work = max(most, abs(tilt)), work + (values[gradient + j] != 0)
    return most, slowest(values), work


@kernel
def _respond(
    table: Quadrature, cover: Cover, values: Doubles1, along: Singles1, rule: Rule
) -> tuple[np.ndarray, np.ndarray]:
    layers, _, thickness, slope, _, _ = starts(values)
    thickness_mm = np.empty((len(rule.point_m), layers))
    for point in range(len(thickness_mm)):
        for j in range(layers):
            wider_mm = 1e3 * rule.point_m[point] * widening(values, slope, j)
            thickness_mm[point, j] = max(values[thickness + j] + wider_mm, 0)
    fields, permittivity = fields_under(table, cover, values, thickness_mm, True)
    field = _field(fields, values, along, rule.shares, rule.spread_of)
    return field, _by_unknown(fields, values, along, permittivity)


@kernel
def _field(
    fields: Complex4, values: Doubles1, along: Singles1, shares: Singles3, spread_of: Ints1
) -> np.ndarray:
    """[mode, frequency]. An antenna that is longer than it is wide, and a sag, are taken to first order."""
    layers, _, _, slope, _, sag = starts(values)
    longer_m2 = 1e-6 * (values[SIZE_ALONG] - values[SIZE_ACROSS])
    field = np.zeros((shares.shape[1], fields.shape[3]), np.complex64)
    end = field.shape[1] - 4
    given, summed, factors = fours(fields), fours(field), np.empty(layers, np.float32)
    for mode in range(len(field)):
        spread = spread_of[mode]
        for point in range(len(fields)):
            for j in range(layers):
                factors[j] = shares[HERMITE_SLOPE, mode, point] * widening(values, slope, j)
                factors[j] += shares[BOWED, mode, point] * widening(values, sag, j)
            value = shares[HERMITE_VALUE, mode, point]
            size = shares[EVEN, mode, point] * along[spread] * longer_m2
            last = summed[mode, end]  # the last four overlap those before them
            for first in range(0, field.shape[1], 4):
                f = min(first, end)
                total = summed[mode, f] if f < end else last
                total += value * given[point, 0, spread, f] + size * given[point, BY_SIZE, spread, f]
                for j in range(layers):
                    total = multiply_add(total, factors[j], given[point, BY_THICKNESS + 2 * j, spread, f])
                summed[mode, f] = total
    return field


@kernel
def _by_unknown(fields: Complex4, values: Doubles1, along: Singles1, permittivity: Complex3) -> np.ndarray:
    """[unknown x point, spread, frequency] from the rows of `LayeredField.under`. The frequencies are padded.

    A slope gets the derivative by its interface's depth, which its share then shapes. A sag shares that row,
    and an unknown that is absent has none.
    """
    layers, _, thickness, slope, gradient, sag = starts(values)
    (points, count, spreads, frequencies), present = fields.shape, 0
    for u in range(sag):
        present += not is_absent(values, u)
    rows = np.zeros((present * points, spreads, frequencies + -frequencies % 4), np.complex64)
    given, rates, found, n = fours(fields), fours(permittivity), fours(rows), 0
    for u in range(sag):
        if is_absent(values, u):
            continue
        kind, medium = divmod(u - LAYERED, layers + 1)
        under, factor = 0, 1e-3 if u in (GAP, FILM) or thickness <= u < slope else 1.0  # to millimetres
        if u < LAYERED:
            row = BY_SHIELDING if u <= LEAD else BY_GAP if u == GAP else count - 1 if u == FILM else BY_SIZE
        elif u < thickness:
            row = BY_PERMITTIVITY + 2 * medium
        elif u < gradient:
            row = BY_THICKNESS + 2 * ((u - thickness) % layers)
            under = row + 2 if slope <= u < gradient - 1 else 0  # a deeper interface thins the layer below
        else:
            row = BY_THICKNESS + 2 * layers + u - gradient
        for point in range(points):
            for spread in range(spreads):
                if row == BY_SIZE:
                    factor = 1e-6 * (along[spread] if u == SIZE_ALONG else 1 - along[spread])
                for first in range(0, frequencies, 4):
                    f = np.uint64(min(first, frequencies - 4))
                    value = given[point, row, spread, f]
                    if LAYERED <= u < thickness:
                        value = times(value, rates[1 + kind, medium, f])
                    elif under:
                        value -= given[point, under, spread, f]
                    found[n, spread, f] = times_i(value) if u == LEAD else value * factor
            n += 1
    return rows


@kernel
def jacobian_of(rows: Complex3, values: Doubles1, rule: Rule) -> Sets:
    """[unknown, mode, frequency or time], from a response's rows or their traces."""
    _, shares, reaches, spread_of = rule
    _, _, _, slope, gradient, sag = starts(values)
    points, reach = shares.shape[2], np.empty(len(values), np.int64)
    jacobian = np.empty((len(values), shares.shape[1], rows.shape[2]), np.complex64)
    given, mixed, first = as_floats(rows), as_floats(jacobian), np.zeros(len(values) + 1, np.int64)
    for u in range(len(values)):
        shape = BOWED if u >= sag else LEVERED if slope <= u < gradient else EVEN
        reach[u] = 0 if is_absent(values, u) else reaches[shape]
        first[u + 1], row = first[u] + points * (reach[u] > 0), first[u - sag + slope if u >= sag else u]
        for mode in range(reach[u]):
            for point in range(points):
                share, spread = floats(shares[shape, mode, point]), spread_of[mode]
                for n in range(mixed.shape[2]):
                    part = share * given[row + point, spread, n]
                    mixed[u, mode, n] = mixed[u, mode, n] + part if point else part
    return Sets(jacobian, reach)
