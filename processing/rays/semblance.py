"""Ray-path semblance (RM-S: Muller 2016, Paper VII, section 3).

For each trial permittivity, depth and dip are set to honour the tracked time at the nearest offset;
rays give the time on every other channel, and the traces are summed there. We depart from Muller in
summing analytic traces, each turned back by the phase that its ray gains at the road's surface. Beyond
the critical angle that turn passes 90 degrees, and left in, it reads as a permittivity 10 % too low.
"""

import numpy as np

from processing.compiled import Complex, Real, kernel
from processing.rays.paths import (
    HALF,
    NS_PER_M,
    OFFSET,
    ONE,
    ROWS,
    SLOWNESS,
    STEP_Y,
    THINNEST_M,
    TIME,
    TWO,
    ZERO,
    cover_m,
    trace,
    vertical,
)

TURN_REAL, TURN_IMAG, CURVE_ROWS = range(ROWS, ROWS + 3)  # two more rows for each channel
# Columns of a scan over trials.
SEMBLANCE, STACK_REAL, STACK_IMAG, DEPTH, SLOPE, COLUMNS = range(6)

MAX_SLOPE = np.float32(0.2)


@kernel
def honour_near_time(
    cover: np.ndarray,
    interfaces: np.ndarray,
    offset_m: Real,
    time_ns: Real,
    tilt_ns_per_m: Real,
    index: np.ndarray,
    depth_m: np.ndarray,
    slope: np.ndarray,
) -> None:
    """For each refractive index, the depth and slope of an interface below `interfaces` that reflects
    at this time and tilts so across the lane. The ray's horizontal slowness is found by bisection."""
    fastest = np.float32(1e3)
    for j in range(1, len(interfaces)):
        fastest = min(fastest, interfaces[j, 2])
    work = np.empty((5, len(index)), np.float32)
    slowness, stride, reach, path, tilt = work[0], work[1], work[2], work[3], work[4]
    for i in range(len(index)):
        slowness[i] = stride[i] = HALF * min(fastest, index[i])
    for _ in range(12):
        for i in range(len(index)):
            reach[i], tilt[i] = offset_m, tilt_ns_per_m / NS_PER_M
            path[i] = time_ns / NS_PER_M - slowness[i] * offset_m - cover_m(cover, slowness[i])
        for j in range(1, len(interfaces)):
            thickness, widening = (
                interfaces[j, 0] - interfaces[j - 1, 0],
                interfaces[j, 1] - interfaces[j - 1, 1],
            )
            permittivity = interfaces[j, 2] * interfaces[j, 2]
            for i in range(len(index)):
                down = vertical(permittivity, slowness[i])
                reach[i] -= TWO * thickness * slowness[i] / down
                path[i] -= TWO * thickness * down
                tilt[i] -= TWO * widening * down
        above_m, above_slope = interfaces[-1, 0], interfaces[-1, 1]
        for i in range(len(index)):
            per_down = HALF / vertical(index[i] * index[i], slowness[i])
            thickness = max(path[i] * per_down, ZERO)
            depth_m[i] = above_m + thickness
            slope[i] = min(max(above_slope + tilt[i] * per_down, -MAX_SLOPE), MAX_SLOPE)
            stride[i] *= HALF
            slowness[i] += (
                stride[i] if reach[i] > TWO * TWO * thickness * slowness[i] * per_down else -stride[i]
            )


@kernel
def _unit_square(z: Complex) -> tuple[Complex, Real]:
    """1 / z^2, as a numerator and a real denominator."""
    size = z.real * z.real + z.imag * z.imag
    return (z * z).conjugate(), size * size


@kernel
def curve(
    table: np.ndarray, cover: np.ndarray, interfaces: np.ndarray, shielding: Real, rays: np.ndarray
) -> None:
    """Trace the last interface's reflection, with the turn that undoes each ray's phase.

    That is the phase of the antennas' far field inside the ground, TE and TM mixed by azimuth and by
    a faint interface's Fresnel coefficients.
    """
    trace(table, cover, interfaces, rays)
    top, last = interfaces[1, 2] * interfaces[1, 2], interfaces[-1, 2] * interfaces[-1, 2]
    for c in range(table.shape[1]):
        slowness = rays[SLOWNESS, c]
        root, down = np.sqrt(abs(ONE - slowness * slowness)), vertical(top, slowness)
        air = complex(root if slowness < ONE else ZERO, ZERO if slowness < ONE else -root)
        along = (table[STEP_Y, c] / table[OFFSET, c]) ** 2
        te_up, tm_up = complex(ONE + shielding * air.real, shielding * air.imag), air + shielding
        te_over, te_size = _unit_square(air + down)
        tm_over, tm_size = _unit_square(complex(top * air.real + down, top * air.imag))
        te, tm = te_up * te_up * te_over, tm_up * tm_up * tm_over
        # Only the phase is wanted, so each share takes the other's denominator.
        te_share = (ONE - along) * tm_size
        tm_share = along * top * (ONE - TWO * slowness * slowness / last) * te_size
        real, imag = te.real * te_share + tm.real * tm_share, te.imag * te_share + tm.imag * tm_share
        scale = ONE / (np.sqrt(real * real + imag * imag) + np.float32(1e-12))
        rays[TURN_REAL, c], rays[TURN_IMAG, c] = real * scale, -imag * scale


@kernel
def stack_along(
    rays: np.ndarray, traces: np.ndarray, dt_ns: Real, weight: np.ndarray, found: np.ndarray
) -> None:
    """Semblance along one curve, and the mean there of the weighted, turned traces."""
    samples, per_ns = traces.shape[1], ONE / dt_ns
    real = imag = energy = count = ZERO
    for c in range(len(weight)):
        position = rays[TIME, c] * per_ns
        inside = np.float32((position < samples - 1) & (weight[c] > 0))
        position = position if inside else ZERO
        i = np.uint32(position)
        late = (position - np.float32(i)) * inside * weight[c]
        early = inside * weight[c] - late
        before, after = traces[c, i], traces[c, i + np.uint32(1)]
        value = complex(early * before.real + late * after.real, early * before.imag + late * after.imag)
        value *= complex(rays[TURN_REAL, c], rays[TURN_IMAG, c])
        real += value.real
        imag += value.imag
        energy += value.real * value.real + value.imag * value.imag
        count += inside
    count = max(count, ONE)
    found[SEMBLANCE] = (real * real + imag * imag) / (count * energy + np.float32(1e-30))
    found[STACK_REAL], found[STACK_IMAG] = real / count, imag / count


@kernel
def scan_trials(
    table: np.ndarray,
    cover: np.ndarray,
    interfaces: np.ndarray,
    shielding: Real,
    index: np.ndarray,
    traces: np.ndarray,
    dt_ns: Real,
    weight: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill found[column, trial], whose DEPTH and SLOPE are given. The last of `interfaces` is scratch."""
    rays, one = np.empty((CURVE_ROWS, table.shape[1]), np.float32), np.empty(COLUMNS, np.float32)
    for i in range(len(index)):
        one[SEMBLANCE] = one[STACK_REAL] = one[STACK_IMAG] = ZERO
        if found[DEPTH, i] > interfaces[-2, 0] + THINNEST_M:
            interfaces[-1, 0], interfaces[-1, 1], interfaces[-1, 2] = (
                found[DEPTH, i],
                found[SLOPE, i],
                index[i],
            )
            curve(table, cover, interfaces, shielding, rays)
            stack_along(rays, traces, dt_ns, weight, one)
        for column in range(DEPTH):
            found[column, i] = one[column]
