"""Refracted 3D rays through a skid and layers that dip across the lane (Muller 2016, Paper II).

The path over flat layers is found first, by Snell's law. Its corners are then put on the dipping
interfaces and moved by one Newton step on Fermat's principle, which leaves an error of third order in dip.

The skid and the air gap are far thinner than a wavelength, so a wave crosses them even beyond their
critical angle, where no ray could. Each adds the delay of its vertical slowness, and none past that angle.
"""

from typing import NamedTuple

import numpy as np

from processing.compiled import Real, inline, kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
NS_PER_M = np.float32(1 / LIGHT_M_PER_NS)
THINNEST_M = np.float32(1e-3)

# Rows of a trace's result, then of its scratch space; a column per channel.
TIME, SLOWNESS, TANGENT, REACH, RATE, X, Z, SXX, SXY, SYY, GX, GY, ROWS = range(13)
# Rows of Antennas.table.
TX_X, STEP_X, STEP_Y, OFFSET, MIDPOINT = range(5)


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


@inline
def vertical(permittivity: Real, slowness: Real) -> Real:
    """Vertical slowness for a horizontal one, both over that of light; 0 where the wave is evanescent."""
    return np.sqrt(max(permittivity - slowness * slowness, ZERO))


@inline
def cover_m(cover: np.ndarray, slowness: Real) -> Real:
    """Optical path down and up through the gap and the skid."""
    return TWO * (cover[0] * vertical(ONE, slowness) + cover[1] * vertical(cover[2], slowness))


@kernel
def trace(table: np.ndarray, cover: np.ndarray, interfaces: np.ndarray, rays: np.ndarray) -> None:
    """Fill rays[TIME] in ns and rays[SLOWNESS], horizontal, for the reflection off the last interface."""
    layers, channels = len(interfaces) - 1, table.shape[1]
    fastest = interfaces[1, 2]
    for j in range(2, layers + 1):
        fastest = min(fastest, interfaces[j, 2])

    # Reach is concave in the tangent of the angle in the fastest layer, so Newton climbs from 0 safely.
    for c in range(channels):
        rays[TANGENT, c] = rays[REACH, c] = rays[RATE, c] = ZERO
    for _ in range(4):
        for j in range(1, layers + 1):
            thickness, widening = (
                interfaces[j, 0] - interfaces[j - 1, 0],
                interfaces[j, 1] - interfaces[j - 1, 1],
            )
            ratio = (interfaces[j, 2] / fastest) ** 2
            for c in range(channels):
                tangent = rays[TANGENT, c]
                inverse = ONE / (ratio + (ratio - ONE) * tangent * tangent)
                run = TWO * max(thickness + widening * table[MIDPOINT, c], THINNEST_M) * np.sqrt(inverse)
                rays[REACH, c] += run * tangent
                rays[RATE, c] += run * ratio * inverse
        for c in range(channels):
            rays[TANGENT, c] += (table[OFFSET, c] - rays[REACH, c]) / rays[RATE, c]
            rays[REACH, c] = rays[RATE, c] = ZERO

    for c in range(channels):
        tangent = rays[TANGENT, c]
        slowness = fastest * tangent / np.sqrt(ONE + tangent * tangent)
        rays[SLOWNESS, c], rays[TIME, c] = slowness, cover_m(cover, slowness) * NS_PER_M
    for c in range(channels):  # the transmitter is a corner that cannot move
        rays[X, c], rays[SXX, c], rays[SYY, c] = table[TX_X, c], np.float32(1e8), np.float32(1e8)
        rays[Z, c] = rays[SXY, c] = rays[GX, c] = rays[GY, c] = ZERO
    for leg in range(2 * layers):
        j = leg + 1 if leg < layers else 2 * layers - leg
        start, end = (j - 1, j) if leg < layers else (j, j - 1)
        _leg(table, interfaces, j, start, end, fastest, np.float32(leg == 2 * layers - 1), rays)


@kernel
def _leg(
    table: np.ndarray,
    interfaces: np.ndarray,
    j: int,
    start: int,
    end: int,
    fastest: Real,
    last: Real,
    rays: np.ndarray,
) -> None:
    """Add a straight leg through layer j, and let the corner it starts from settle.

    The time's Hessian in the corners' (x, y) is block tridiagonal. S and G carry its forward
    elimination, which is all that the time at the minimum needs.
    """
    thickness, widening = interfaces[j, 0] - interfaces[j - 1, 0], interfaces[j, 1] - interfaces[j - 1, 1]
    ratio, slowness = (interfaces[j, 2] / fastest) ** 2, interfaces[j, 2] * NS_PER_M
    a, b, depth = interfaces[start, 1], interfaces[end, 1], interfaces[end, 0]
    for c in range(table.shape[1]):
        tangent = rays[TANGENT, c]
        run = max(thickness + widening * table[MIDPOINT, c], THINNEST_M) * tangent
        share = run / (np.sqrt(ratio + (ratio - ONE) * tangent * tangent) * table[OFFSET, c])
        share += last * (ONE - share - rays[REACH, c])  # the last leg ends on the receiver exactly
        dx, dy = share * table[STEP_X, c], share * table[STEP_Y, c]
        x = rays[X, c] + dx
        dz = depth + b * x - rays[Z, c]
        inverse = ONE / np.sqrt(dx * dx + dy * dy + dz * dz + THINNEST_M * THINNEST_M * np.float32(1e-2))
        ua, ub, uy, w = (dx + a * dz) * inverse, (dx + b * dz) * inverse, dy * inverse, slowness * inverse

        yy = w * (ONE - uy * uy)
        sxx, sxy, syy = (
            rays[SXX, c] + w * (ONE + a * a - ua * ua),
            rays[SXY, c] - w * ua * uy,
            rays[SYY, c] + yy,
        )
        gx, gy = rays[GX, c] - slowness * ua, rays[GY, c] - slowness * uy
        scale = ONE / (sxx * syy - sxy * sxy)
        ixx, ixy, iyy = syy * scale, -sxy * scale, sxx * scale
        move_x, move_y = ixx * gx + ixy * gy, ixy * gx + iyy * gy
        rays[TIME, c] += slowness / inverse - HALF * (gx * move_x + gy * move_y)

        xx, xy, yx = w * (ONE + a * b - ua * ub), -w * ua * uy, -w * uy * ub  # start's axis, then end's
        px, py, qx, qy = ixx * xx + ixy * yx, ixy * xx + iyy * yx, ixx * xy + ixy * yy, ixy * xy + iyy * yy
        rays[SXX, c] = w * (ONE + b * b - ub * ub) - xx * px - yx * py
        rays[SXY, c] = yx - xx * qx - yx * qy
        rays[SYY, c] = yy - xy * qx - yy * qy
        rays[GX, c] = slowness * ub + xx * move_x + yx * move_y
        rays[GY, c] = slowness * uy + xy * move_x + yy * move_y
        rays[X, c], rays[Z, c], rays[REACH, c] = x, rays[Z, c] + dz, rays[REACH, c] + share
