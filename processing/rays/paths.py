"""Refracted 3D rays through a skid and layers that dip across the lane (Muller 2016, Paper II).

The path over flat layers is found first, by Snell's law. Its corners are then put on the dipping
interfaces and moved by one Newton step on Fermat's principle, which leaves an error of third order in dip.

The skid and the air gap are far thinner than a wavelength, so a wave crosses them even beyond their
critical angle, where no ray could. Each adds the delay of its vertical slowness, and none past that angle.
"""

from typing import NamedTuple

import numpy as np

from processing.compiled import Real, kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
NS_PER_M = np.float32(1 / LIGHT_M_PER_NS)
THINNEST_M = np.float32(1e-3)

# Rows of a trace's result; a column per channel.
TIME, SLOWNESS, ROWS = range(3)
# Rows of Antennas.table, then those that the scratch space adds to them.
TX_X, STEP_X, STEP_Y, OFFSET, MIDPOINT = range(5)
ELAPSED, HORIZONTAL, TANGENT, REACH, RATE, X, Z, SXX, SXY, SYY, GX, GY, WORK_ROWS = range(5, 18)
# Channels traced together. With the scratch space's shape known, the compiler vectorises with no checks.
BLOCK = 32
SNELL_STEPS = 3
FIRST, BETWEEN, LAST = range(3)  # legs


class Antennas(NamedTuple):
    """A geometry as the kernels take it."""

    table: np.ndarray  # [row, channel], metres
    cover: np.ndarray  # gap in metres, skid in metres, the skid's permittivity

    @classmethod
    def of(cls, geometry: Geometry) -> "Antennas":
        step_m = (geometry.rx_m - geometry.tx_m).T
        table = [geometry.tx_m[:, 0], *step_m, geometry.offset_m, geometry.midpoint_m]
        cover = [geometry.gap_mm * 1e-3, geometry.skid_mm * 1e-3, geometry.skid_permittivity]
        return cls(np.array(table, np.float32), np.array(cover, np.float32))


def planes(ground: Ground) -> np.ndarray:
    """[interface, 3] from the surface down: depth in metres, slope, and refractive index above it."""
    table = np.zeros((ground.layers + 1, 3), np.float32)
    table[1:, 0] = ground.depth_mm * 1e-3
    table[1:, 1] = ground.slope
    table[1:, 2] = np.sqrt(ground.permittivity[:-1])
    return table


def reflection_times_ns(antennas: Antennas, interfaces: np.ndarray) -> np.ndarray:
    """Two-way time to the last of `interfaces` on each channel."""
    rays = np.empty((ROWS, antennas.table.shape[1]), np.float32)
    trace(*antennas, interfaces, rays)
    return rays[TIME]


@kernel
def vertical(permittivity: Real, slowness: Real) -> Real:
    """Vertical slowness for a horizontal one, both over that of light; 0 where the wave is evanescent."""
    return np.sqrt(max(permittivity - slowness * slowness, ZERO))


@kernel
def cover_m(cover: np.ndarray, slowness: Real) -> Real:
    """Optical path down and up through the gap and the skid."""
    return TWO * (cover[0] * vertical(ONE, slowness) + cover[1] * vertical(cover[2], slowness))


@kernel
def trace(table: np.ndarray, cover: np.ndarray, interfaces: np.ndarray, rays: np.ndarray) -> None:
    """Fill rays[TIME] in ns and rays[SLOWNESS], horizontal, for the reflection off the last interface."""
    work, channels = np.empty((WORK_ROWS, BLOCK), np.float32), table.shape[1]
    for first in range(0, channels, BLOCK):
        count = min(BLOCK, channels - first)
        for row in range(ELAPSED):
            source = table[row, first:]
            for c in range(count):
                work[row, c] = source[c]
            for c in range(count, BLOCK):
                work[row, c] = source[0]
        _trace_block(cover, interfaces, work)
        times, slownesses = rays[TIME, first:], rays[SLOWNESS, first:]
        for c in range(count):
            times[c], slownesses[c] = work[ELAPSED, c], work[HORIZONTAL, c]


@kernel
def _trace_block(cover: np.ndarray, interfaces: np.ndarray, work: np.ndarray) -> None:
    layers, fastest = len(interfaces) - 1, interfaces[1, 2]
    for j in range(2, layers + 1):
        fastest = min(fastest, interfaces[j, 2])

    # Reach is concave in the tangent of the angle in the fastest layer, so Newton climbs from 0 safely.
    run = widening = ZERO
    for j in range(1, layers + 1):
        run += TWO * max(interfaces[j, 0] - interfaces[j - 1, 0], THINNEST_M) * fastest / interfaces[j, 2]
        widening += TWO * (interfaces[j, 1] - interfaces[j - 1, 1]) * fastest / interfaces[j, 2]
    for c in range(BLOCK):
        work[TANGENT, c] = work[OFFSET, c] / max(run + widening * work[MIDPOINT, c], THINNEST_M)
        work[REACH, c] = work[RATE, c] = ZERO
    for _ in range(SNELL_STEPS):
        for j in range(1, layers + 1):
            thickness, widening, ratio = _layer(interfaces, j, fastest)
            for c in range(BLOCK):
                tangent = work[TANGENT, c]
                inverse = ONE / (ratio + (ratio - ONE) * tangent * tangent)
                run = TWO * max(thickness + widening * work[MIDPOINT, c], THINNEST_M) * np.sqrt(inverse)
                work[REACH, c] += run * tangent
                work[RATE, c] += run * ratio * inverse
        for c in range(BLOCK):
            work[TANGENT, c] += (work[OFFSET, c] - work[REACH, c]) / work[RATE, c]
            work[REACH, c] = work[RATE, c] = ZERO

    for c in range(BLOCK):
        tangent = work[TANGENT, c]
        slowness = fastest * tangent / np.sqrt(ONE + tangent * tangent)
        work[HORIZONTAL, c], work[ELAPSED, c] = slowness, cover_m(cover, slowness) * NS_PER_M
        work[RATE, c], work[X, c], work[Z, c] = tangent / work[OFFSET, c], work[TX_X, c], ZERO
    _leg(interfaces, 0, 1, fastest, FIRST, work)
    for start in range(1, layers):
        _leg(interfaces, start, start + 1, fastest, BETWEEN, work)
    for start in range(layers, 1, -1):
        _leg(interfaces, start, start - 1, fastest, BETWEEN, work)
    _leg(interfaces, 1, 0, fastest, LAST, work)


@kernel
def _layer(interfaces: np.ndarray, j: int, fastest: Real) -> tuple[Real, Real, Real]:
    """Thickness, its change across the lane, and permittivity over the fastest layer's."""
    thickness, widening = interfaces[j, 0] - interfaces[j - 1, 0], interfaces[j, 1] - interfaces[j - 1, 1]
    return thickness, widening, (interfaces[j, 2] / fastest) ** 2


@kernel
def _leg(interfaces: np.ndarray, start: int, end: int, fastest: Real, which: int, work: np.ndarray) -> None:
    """Add a straight leg from one interface to the next, and let the corner it starts from settle.

    The time's Hessian in the corners' (x, y) is block tridiagonal. S and G carry its forward
    elimination, which is all that the time at the minimum needs. The antennas are corners that stay put.
    """
    thickness, widening, ratio = _layer(interfaces, max(start, end), fastest)
    slowness = interfaces[max(start, end), 2] * NS_PER_M
    a, b, depth = interfaces[start, 1], interfaces[end, 1], interfaces[end, 0]
    for c in range(BLOCK):
        if which == LAST:
            share = ONE - work[REACH, c]
        else:  # of the whole offset; RATE now holds the tangent over that
            run = max(thickness + widening * work[MIDPOINT, c], THINNEST_M) * work[RATE, c]
            share = run / np.sqrt(ratio + (ratio - ONE) * work[TANGENT, c] * work[TANGENT, c])
        dx, dy = share * work[STEP_X, c], share * work[STEP_Y, c]
        x = work[X, c] + dx
        dz = depth + b * x - work[Z, c]
        squared = dx * dx + dy * dy + dz * dz + np.float32(1e-8)
        inverse = ONE / np.sqrt(squared)
        ua, ub, uy, w = (dx + a * dz) * inverse, (dx + b * dz) * inverse, dy * inverse, slowness * inverse
        xx, xy, yx, yy = w * (ONE + a * b - ua * ub), -w * ua * uy, -w * uy * ub, w * (ONE - uy * uy)
        time, end_xx, end_xy, end_yy = w * squared, w * (ONE + b * b - ub * ub), yx, yy
        end_x, end_y = slowness * ub, slowness * uy

        if which != FIRST:
            sxx, sxy, syy = work[SXX, c] + w * (ONE + a * a - ua * ua), work[SXY, c] + xy, work[SYY, c] + yy
            gx, gy = work[GX, c] - slowness * ua, work[GY, c] - slowness * uy
            scale = ONE / (sxx * syy - sxy * sxy)
            ixx, ixy, iyy = syy * scale, -sxy * scale, sxx * scale
            move_x, move_y = ixx * gx + ixy * gy, ixy * gx + iyy * gy
            time -= HALF * (gx * move_x + gy * move_y)
            px, py, qx, qy = (
                ixx * xx + ixy * yx,
                ixy * xx + iyy * yx,
                ixx * xy + ixy * yy,
                ixy * xy + iyy * yy,
            )
            end_xx -= xx * px + yx * py
            end_xy -= xx * qx + yx * qy
            end_yy -= xy * qx + yy * qy
            end_x += xx * move_x + yx * move_y
            end_y += xy * move_x + yy * move_y
        work[ELAPSED, c] += time
        if which != LAST:
            work[SXX, c], work[SXY, c], work[SYY, c] = end_xx, end_xy, end_yy
            work[GX, c], work[GY, c] = end_x, end_y
            work[X, c], work[Z, c], work[REACH, c] = x, work[Z, c] + dz, work[REACH, c] + share
