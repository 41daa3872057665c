"""Ray-path semblance (RM-S: Muller 2016, Paper VII, section 3).

For each trial permittivity, depth and dip are set to honour the tracked time at the nearest offset;
rays give the time on every other channel, and the traces are summed there. We depart from Muller in
summing analytic traces, each turned back by the phase that its ray gains at the road's surface. Beyond
the critical angle that turn passes 90 degrees, and left in, it reads as a permittivity 10 % too low.
"""

import numpy as np

from processing.arrays import Complex2, Doubles1, Doubles2, Ints1, Singles1, Singles2, Singles3
from processing.compiled import Real, kernel, squared
from processing.rays.paths import (
    BLOCK,
    DEPTH,
    HALF,
    INDEX,
    MIDPOINT,
    NS_PER_M,
    OFFSET,
    ONE,
    ROWS,
    SLOPE,
    SLOWNESS,
    THINNEST_M,
    TIME,
    TWO,
    ZERO,
    Antennas,
    cover_m,
    trace,
    vertical,
)

TURN_REAL, TURN_IMAG, CURVE_ROWS = range(ROWS, ROWS + 3)  # two more rows for each ray
SEMBLANCE, STACK_REAL, STACK_IMAG, TRIAL_ROWS = range(INDEX + 1, INDEX + 5)  # three more for each trial

MAX_SLOPE = np.float32(0.2)


def scan_trials(
    antennas: Antennas,
    above: np.ndarray,
    trials: np.ndarray,
    shielding: Real,
    traces: np.ndarray,
    dt_ns: Real,
    weight: np.ndarray,
) -> np.ndarray:
    """Complete trials[row, trial], whose interfaces are given. Returns rays[row, trial, padded channel]."""
    rays = np.empty((CURVE_ROWS, trials.shape[1], antennas.padded.shape[1]), np.float32)
    trace(antennas.padded, antennas.cover, above, trials, rays)
    turn(antennas.padded, antennas.axial, above, trials, shielding, rays)
    stack_along(rays, traces, dt_ns, weight, above[-1, DEPTH], trials)
    return rays


@kernel
def appraise(
    table: Singles2,
    cover: Singles1,
    axial: int,
    interfaces: Singles2,
    shielding: Real,
    spectra: Complex2,
    frequency_ghz: Doubles1,
    weight: Singles1,
    near: Ints1,
    appraisal: Doubles2,
) -> None:
    """Fill appraisal[2, n] for the last n interfaces: each reflection's time at the place, between the
    outermost of the `near` channels, and its semblance."""
    rays = np.empty((CURVE_ROWS, 1, table.shape[1]), np.float32)
    trials = np.empty((TRIAL_ROWS, 1), np.float32)
    left, right = near[0], near[-1]
    apart_m = table[MIDPOINT, right] - table[MIDPOINT, left]
    share = -table[MIDPOINT, left] / apart_m if abs(apart_m) > 0.01 else ZERO
    for n in range(appraisal.shape[1]):
        above = interfaces[: len(interfaces) - appraisal.shape[1] + n]
        for row in range(INDEX + 1):
            trials[row, 0] = interfaces[len(above), row]
        trace(table, cover, above, trials, rays)
        turn(table, axial, above, trials, shielding, rays)
        appraisal[0, n] = rays[TIME, 0, left] + share * (rays[TIME, 0, right] - rays[TIME, 0, left])
        below = trials[DEPTH, 0] > above[-1, DEPTH] + THINNEST_M
        appraisal[1, n] = _semblance_of_one(rays, spectra, frequency_ghz, weight) if below else 0


@kernel
def _semblance_of_one(rays: Singles3, spectra: Complex2, frequency_ghz: Doubles1, weight: Singles1) -> float:
    """One curve needs so few samples that summing the spectra for them is quicker than making the traces.
    The frequencies are evenly spaced."""
    channels, step_ghz = len(weight), frequency_ghz[1] - frequency_ghz[0]
    turns, samples = np.empty(channels, np.complex64), np.zeros(channels, np.complex64)
    for c in range(channels):
        turns[c] = np.exp(2j * np.pi * step_ghz * rays[TIME, 0, c])
    for f in range(len(frequency_ghz) - 1, -1, -1):  # Horner's rule
        for c in range(channels):
            samples[c] = samples[c] * turns[c] + spectra[c, f]
    total, energy, count = 0j, 1e-30, 0
    for c in range(channels):
        if weight[c] > 0 and 0 <= rays[TIME, 0, c] < 1 / step_ghz:
            value = samples[c] * weight[c] * np.exp(2j * np.pi * frequency_ghz[0] * rays[TIME, 0, c])
            total += value * complex(rays[TURN_REAL, 0, c], rays[TURN_IMAG, 0, c])
            energy, count = energy + squared(value), count + 1
    return squared(total) / (max(count, 1) * energy)


@kernel
def honour_near_time(
    cover: Singles1,
    above: Singles2,
    offset_m: float,
    time_ns: float,
    tilt_ns_per_m: float,
    trials: Singles2,
) -> None:
    """For each trial's refractive index, the depth and slope of an interface below `above` that reflects
    at this time and tilts so across the lane. The ray's horizontal slowness is found by bisection."""
    fastest, near_m = np.float32(1e3), np.float32(offset_m)
    path_m, tilt_m = np.float32(time_ns) / NS_PER_M, np.float32(tilt_ns_per_m) / NS_PER_M
    for j in range(1, len(above)):
        fastest = min(fastest, above[j, INDEX])
    gap_m, skid_m, skid_permittivity = cover[0], cover[1], cover[2]
    top_m, top_slope = above[-1, DEPTH], above[-1, SLOPE]
    work = np.empty((8, BLOCK), np.float32)
    index, slowness, stride, reach, path, tilt, depth, slope = 0, 1, 2, 3, 4, 5, 6, 7  # its rows
    for first in range(0, trials.shape[1], BLOCK):
        count = min(BLOCK, trials.shape[1] - first)
        lanes = min(len(above) * BLOCK, BLOCK)  # always BLOCK, and hidden as in `trace`
        for i in range(lanes):
            work[index, i] = trials[INDEX, first + min(i, count - 1)]
            work[slowness, i] = work[stride, i] = HALF * min(fastest, work[index, i])
        for _ in range(12):
            for i in range(lanes):
                own = work[slowness, i]
                work[reach, i], work[tilt, i] = near_m, tilt_m
                work[path, i] = path_m - own * near_m - cover_m(gap_m, skid_m, skid_permittivity, own)
            for j in range(1, len(above)):
                thickness = above[j, DEPTH] - above[j - 1, DEPTH]
                widening, permittivity = above[j, SLOPE] - above[j - 1, SLOPE], above[j, INDEX] ** 2
                for i in range(lanes):
                    down = vertical(permittivity, work[slowness, i])
                    work[reach, i] -= TWO * thickness * work[slowness, i] / down
                    work[path, i] -= TWO * thickness * down
                    work[tilt, i] -= TWO * widening * down
            for i in range(lanes):
                per_down = HALF / vertical(work[index, i] * work[index, i], work[slowness, i])
                thickness = max(work[path, i] * per_down, ZERO)
                work[depth, i] = top_m + thickness
                work[slope, i] = min(max(top_slope + work[tilt, i] * per_down, -MAX_SLOPE), MAX_SLOPE)
                work[stride, i] *= HALF
                short = work[reach, i] > TWO * TWO * thickness * work[slowness, i] * per_down
                work[slowness, i] += work[stride, i] if short else -work[stride, i]
        for i in range(count):
            trials[DEPTH, first + i], trials[SLOPE, first + i] = work[depth, i], work[slope, i]


@kernel
def turn(
    table: Singles2, axial: int, above: Singles2, trials: Singles2, shielding: Real, rays: Singles3
) -> None:
    """Give traced rays the turn that undoes their phase.

    That is the phase of the antennas' far field inside the ground, TE and TM mixed by azimuth and by
    a faint interface's Fresnel coefficients.
    """
    for trial in range(trials.shape[1]):
        last = trials[INDEX, trial] * trials[INDEX, trial]
        top = above[1, INDEX] * above[1, INDEX] if len(above) > 1 else last
        for c in range(table.shape[1]):
            slowness = rays[SLOWNESS, trial, c]
            root, down = np.sqrt(abs(ONE - slowness * slowness)), vertical(top, slowness)
            air = complex(root if slowness < ONE else ZERO, ZERO if slowness < ONE else -root)
            te_under, tm_under = air + down, complex(top * air.real + down, top * air.imag)
            te = complex(ONE + shielding * air.real, shielding * air.imag) * te_under.conjugate()
            tm = (air + shielding) * tm_under.conjugate()
            te, tm = te * te, tm * tm
            # Only the phase is wanted, so each share takes the other's denominator.
            along = table[axial, c] * table[axial, c]
            te_size, tm_size = squared(te_under), squared(tm_under)
            te_share = (table[OFFSET, c] * table[OFFSET, c] - along) * tm_size * tm_size
            tm_share = along * top * (ONE - TWO * slowness * slowness / last) * te_size * te_size
            real, imag = te.real * te_share + tm.real * tm_share, te.imag * te_share + tm.imag * tm_share
            scale = ONE / np.sqrt(real * real + imag * imag + np.float32(1e-24))
            rays[TURN_REAL, trial, c], rays[TURN_IMAG, trial, c] = real * scale, -imag * scale


@kernel
def stack_along(
    rays: Singles3, traces: Complex2, dt_ns: Real, weight: Singles1, top_m: Real, trials: Singles2
) -> None:
    """Semblance along each trial's curve, and the mean there of the weighted, turned traces.

    Both are 0 for a trial that is not below `top_m`.
    """
    channels, last, per_ns = len(weight), np.float32(traces.shape[1] - 1), ONE / dt_ns
    # Only fetching the samples is left to scalar code.
    sample, pairs = np.empty(channels, np.uint32), np.empty((2, channels), np.complex64)
    for trial in range(trials.shape[1]):
        real = imag = energy = count = ZERO
        if trials[DEPTH, trial] > top_m + THINNEST_M:
            for c in range(channels):
                position = rays[TIME, trial, c] * per_ns
                sample[c] = np.int32(position if ZERO <= position < last else ZERO)
            for c in range(channels):
                pairs[0, c], pairs[1, c] = traces[c, sample[c]], traces[c, sample[c] + np.uint32(1)]
            for c in range(channels):
                position = rays[TIME, trial, c] * per_ns
                used = weight[c] if (position >= ZERO) & (position < last) else ZERO
                late = (position - np.floor(position)) * used if used > ZERO else ZERO
                early, before, after = used - late, pairs[0, c], pairs[1, c]
                value = complex(
                    early * before.real + late * after.real, early * before.imag + late * after.imag
                )
                value *= complex(rays[TURN_REAL, trial, c], rays[TURN_IMAG, trial, c])
                real, imag, energy = real + value.real, imag + value.imag, energy + squared(value)
                count += ONE if used > ZERO else ZERO
        count = max(count, ONE)
        trials[SEMBLANCE, trial] = (real * real + imag * imag) / (count * energy + np.float32(1e-30))
        trials[STACK_REAL, trial], trials[STACK_IMAG, trial] = real / count, imag / count
