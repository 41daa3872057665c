"""Refracted 3D rays through a skid and layers that dip across the lane (Muller 2016, Paper II).

The path over flat layers is found first, by Snell's law. Its corners are then put on the dipping
interfaces and moved by one Newton step on Fermat's principle, which leaves an error of third order in dip.

The skid and the air gap are far thinner than a wavelength, so a wave crosses them even beyond their
critical angle, where no ray could. Each adds the delay of its vertical slowness, and none past that angle.
"""

from typing import NamedTuple

import numpy as np

from processing.arrays import Singles1, Singles2, Singles3
from processing.compiled import Real, inner, kernel
from processing.survey.geometry import LIGHT_M_PER_NS, Geometry
from processing.survey.ground import Ground

ZERO, HALF, ONE, TWO = np.float32(0), np.float32(0.5), np.float32(1), np.float32(2)
NS_PER_M = np.float32(1 / LIGHT_M_PER_NS)
THINNEST_M = np.float32(1e-3)

# Rows of a trial interface, as `planes` has them.
DEPTH, SLOPE, INDEX = range(3)
# Rows of a trace's result.
TIME, SLOWNESS, ROWS = range(3)
# Rows of Antennas.table, then those that the scratch space adds to them.
TX_X, STEP_X, STEP_Y, OFFSET, MIDPOINT = range(5)
ELAPSED, HORIZONTAL, TANGENT, REACH, RATE, X, Z, UA, UB, UY, W, SXX, SXY, SYY, GX, GY, SHARE = range(5, 22)
# Channels traced together. With the scratch space's width known, the compiler vectorises with no checks.
BLOCK = 32
SNELL_STEPS = 3


class Antennas(NamedTuple):
    """A geometry as the kernels take it."""

    padded: np.ndarray  # `table`, its last channel repeated to fill whole blocks
    cover: np.ndarray  # gap in metres, skid in metres, the skid's permittivity
    channels: int
    axial: int  # the row of the table that lies along the dipoles

    @classmethod
    def of(cls, geometry: Geometry) -> "Antennas":
        step_m = (geometry.rx_m - geometry.tx_m).T
        table = np.array([geometry.tx_m[:, 0], *step_m, geometry.offset_m, geometry.midpoint_m], np.float32)
        cover = [geometry.gap_mm * 1e-3, geometry.skid_mm * 1e-3, geometry.skid_permittivity]
        padded = np.pad(table, ((0, 0), (0, -geometry.channels % BLOCK)), "edge")
        axial = STEP_Y if geometry.polarisation == "along" else STEP_X
        return cls(padded, np.array(cover, np.float32), geometry.channels, axial)

    @property
    def table(self) -> np.ndarray:
        """[row, channel], metres."""
        return self.padded[:, : self.channels]


def planes(ground: Ground) -> np.ndarray:
    """[interface, 3] from the surface down: depth in metres, slope, and refractive index above it."""
    return planes_of(ground.depth_mm.tolist(), ground.slope.tolist(), np.sqrt(ground.permittivity).tolist())


def planes_of(depth_mm: list[float], slope: list[float], index: list[float]) -> np.ndarray:
    rows = zip([1e-3 * each_mm for each_mm in depth_mm], slope, index, strict=False)
    return np.array([(0, 0, 0), *rows], np.float32)


def under_air(interfaces: np.ndarray, air_m: float) -> np.ndarray:
    """The air under a raised array as one more layer, for antennas that are given no height."""
    lowered = np.vstack([np.zeros((1, 3), np.float32), interfaces])
    lowered[1:, DEPTH] += air_m
    lowered[1, INDEX] = 1
    return lowered


def reflection_times_ns(antennas: Antennas, interfaces: np.ndarray) -> np.ndarray:
    """Two-way time to the last of `interfaces` on each channel."""
    rays = np.empty((ROWS, 1, antennas.padded.shape[1]), np.float32)
    trace(antennas.padded, antennas.cover, interfaces[:-1], interfaces[-1].reshape(3, 1), rays)
    return rays[TIME, 0, : antennas.channels]


@inner
def vertical(permittivity: Real, slowness: Real) -> Real:
    """Vertical slowness for a horizontal one, both over that of light; 0 where the wave is evanescent."""
    return np.sqrt(max(permittivity - slowness * slowness, ZERO))


@inner
def cover_m(gap_m: Real, skid_m: Real, skid_permittivity: Real, slowness: Real) -> Real:
    """Optical path down and up through the gap and the skid."""
    return TWO * (gap_m * vertical(ONE, slowness) + skid_m * vertical(skid_permittivity, slowness))


@kernel
def trace(table: Singles2, cover: Singles1, above: Singles2, trials: Singles2, rays: Singles3) -> None:
    """Fill rays[row, trial, channel] for the reflection off each of trials[row, trial], below `above`:
    its TIME in ns, and its horizontal SLOWNESS. The table is padded.

    This is one function because each level of inlined helpers would be compiled all over again.
    """
    layers = len(above)
    # Always BLOCK. Told so, the compiler would unroll the short loops into scalar code.
    lanes = min(table.shape[1], BLOCK)
    work = np.empty((SHARE + layers + 1, BLOCK), np.float32)
    interfaces = np.empty((layers + 1, 3), np.float32)
    for j in range(layers):
        for row in range(3):
            interfaces[j, row] = above[j, row]
    for first in range(0, table.shape[1], BLOCK):
        for row in range(ELAPSED):
            for c in range(lanes):
                work[row, c] = table[row, np.uint32(first + c)]
        for trial in range(trials.shape[1]):
            for row in range(3):
                interfaces[layers, row] = trials[row, trial]
            fastest = trials[INDEX, trial]
            for j in range(1, layers):
                fastest = min(fastest, interfaces[j, INDEX])

            # Snell's law. Reach is concave in the tangent of the angle in the fastest layer, so Newton
            # climbs safely from 0; its first step is the same sum for every channel.
            run = spread = ZERO
            for j in range(1, layers + 1):
                thickness = interfaces[j, DEPTH] - interfaces[j - 1, DEPTH]
                widening = interfaces[j, SLOPE] - interfaces[j - 1, SLOPE]
                run += TWO * max(thickness, THINNEST_M) * fastest / interfaces[j, INDEX]
                spread += TWO * widening * fastest / interfaces[j, INDEX]
            for c in range(lanes):
                work[TANGENT, c] = work[OFFSET, c] / max(run + spread * work[MIDPOINT, c], THINNEST_M)
                work[REACH, c] = work[RATE, c] = ZERO
            for step in range(SNELL_STEPS + 1):
                for j in range(1, layers + 1):
                    thickness = interfaces[j, DEPTH] - interfaces[j - 1, DEPTH]
                    widening = interfaces[j, SLOPE] - interfaces[j - 1, SLOPE]
                    ratio = (interfaces[j, INDEX] / fastest) ** 2  # of permittivities
                    for c in range(BLOCK):
                        tangent = work[TANGENT, c]
                        cosine = ONE / np.sqrt(ratio + (ratio - ONE) * tangent * tangent)
                        run = max(thickness + widening * work[MIDPOINT, c], THINNEST_M) * cosine
                        work[np.uint32(SHARE + j), c] = run * tangent  # how far each leg in it goes
                        work[REACH, c] += TWO * run * tangent
                        work[RATE, c] += TWO * run * ratio * cosine * cosine
                if step < SNELL_STEPS:
                    for c in range(lanes):
                        work[TANGENT, c] += (work[OFFSET, c] - work[REACH, c]) / work[RATE, c]
                        work[REACH, c] = work[RATE, c] = ZERO

            gap_m, skid_m, skid_permittivity = cover[0], cover[1], cover[2]
            for c in range(BLOCK):
                tangent = work[TANGENT, c]
                slowness = work[HORIZONTAL, c] = fastest * tangent / np.sqrt(ONE + tangent * tangent)
                work[ELAPSED, c] = cover_m(gap_m, skid_m, skid_permittivity, slowness) * NS_PER_M
                work[SHARE, c] = work[SHARE + 1, c] + work[OFFSET, c] - work[REACH, c]  # the last leg closes
                work[RATE, c], work[X, c], work[Z, c] = ONE / work[OFFSET, c], work[TX_X, c], ZERO
                work[SXX, c] = work[SYY, c] = work[SXY, c] = work[GX, c] = work[GY, c] = ZERO

            # Fermat's principle. Each straight leg is added, and the corner it starts from settles. The
            # time's Hessian in the corners' (x, y) is block tridiagonal; S and G carry its forward
            # elimination, which is all that the time at the minimum needs. U is the leg's direction along
            # the interface it leaves (A), along the one it meets (B) and along the road; W is slowness
            # over length.
            for leg in range(2 * layers):
                start, end = layers - abs(layers - leg), layers - abs(layers - leg - 1)
                j = max(start, end)
                own, slowness = np.uint32(SHARE + (j if end else 0)), interfaces[j, INDEX] * NS_PER_M
                a, b, depth = interfaces[start, SLOPE], interfaces[end, SLOPE], interfaces[end, DEPTH]
                for c in range(BLOCK):
                    share = work[own, c] * work[RATE, c]
                    dx, dy = share * work[STEP_X, c], share * work[STEP_Y, c]
                    x = work[X, c] + dx
                    z = depth + b * x
                    dz = z - work[Z, c]
                    squared = dx * dx + dy * dy + dz * dz + np.float32(1e-8)
                    inverse = ONE / np.sqrt(squared)
                    work[UA, c], work[UB, c] = (dx + a * dz) * inverse, (dx + b * dz) * inverse
                    work[UY, c], work[W, c], work[X, c], work[Z, c] = dy * inverse, slowness * inverse, x, z
                    work[ELAPSED, c] += slowness * inverse * squared
                for c in range(BLOCK if start else 0):  # the antennas are corners that stay put
                    ua, ub, uy, w = work[UA, c], work[UB, c], work[UY, c], work[W, c]
                    xx, yy = w * (ONE + a * b - ua * ub), w * (ONE - uy * uy)
                    xy, yx = -w * uy * ua, -w * uy * ub
                    sxx = work[SXX, c] + w * (ONE + a * a - ua * ua)
                    sxy, syy = work[SXY, c] + xy, work[SYY, c] + yy
                    gx, gy = work[GX, c] - slowness * ua, work[GY, c] - slowness * uy
                    scale = ONE / (sxx * syy - sxy * sxy)
                    ixx, ixy, iyy = syy * scale, -sxy * scale, sxx * scale
                    move_x, move_y = ixx * gx + ixy * gy, ixy * gx + iyy * gy
                    px, py = ixx * xx + ixy * yx, ixy * xx + iyy * yx
                    qx, qy = ixx * xy + ixy * yy, ixy * xy + iyy * yy
                    work[ELAPSED, c] -= HALF * (gx * move_x + gy * move_y)
                    work[SXX, c], work[SXY, c] = -xx * px - yx * py, -xx * qx - yx * qy
                    work[SYY, c] = -xy * qx - yy * qy
                    work[GX, c], work[GY, c] = xx * move_x + yx * move_y, xy * move_x + yy * move_y
                for c in range(lanes if end else 0):
                    ub, uy, w = work[UB, c], work[UY, c], work[W, c]
                    work[SXX, c] += w * (ONE + b * b - ub * ub)
                    work[SXY, c] -= w * uy * ub
                    work[SYY, c] += w * (ONE - uy * uy)
                    work[GX, c] += slowness * ub
                    work[GY, c] += slowness * uy
            for row in range(ROWS):
                for c in range(lanes):
                    rays[row, trial, np.uint32(first + c)] = work[ELAPSED + row, c]
