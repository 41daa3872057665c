"""Inner products and sums of many sets of weighted traces at once.

A set is complex64 [mode, time], and its time is whole `simd.Floats`. Most sets are zero beyond their first
modes, since flat layers show only in the means. `reach` says how many modes of each hold anything, and the
rest are neither written nor read.
"""

from typing import NamedTuple

import numpy as np

from processing import simd
from processing.arrays import Complex2, Complex3, DoubleComplex1, Ints1
from processing.compiled import inner, kernel
from processing.simd import as_floats, floats, multiply_add, times_i, totals

_STRETCH = 160  # Floats of each set at a time, so that four sets stay in the nearest cache


class Sets(NamedTuple):
    traces: Complex3  # [set, mode, time]
    reach: Ints1  # [set]


@inner
def whole(traces: np.ndarray) -> Sets:
    return Sets(traces, np.full(len(traces), traces.shape[1]))


@kernel
def real_products(left: Sets, right: Sets, same: bool) -> np.ndarray:
    """[i, j]: the real part of the sum of left[i] times the conjugate of right[j]."""
    return _products(left.traces, left.reach, right.traces, right.reach, same, False)


@kernel
def products(left: Sets, right: Sets, same: bool) -> np.ndarray:
    """The same, complex."""
    return _products(left.traces, left.reach, right.traces, right.reach, same, True).view(np.complex128)


@inner
def _alike(reach: np.ndarray, first: int, most: int) -> int:
    """How many sets from this one on have its reach, up to `most`."""
    count = 1
    while count < most and first + count < len(reach) and reach[first + count] == reach[first]:
        count += 1
    return count


@kernel
def _products(
    left: Complex3,
    left_reach: Ints1,
    right: Complex3,
    right_reach: Ints1,
    same: bool,
    both_parts: bool,
) -> np.ndarray:
    """Three left sets by four columns at a time, which fills the processor's registers. A column is a right
    set. With `both_parts` every second one is i times the one before, which gives the imaginary part."""
    parts, per_mode = 1 + both_parts, 2 * left.shape[2] // simd.WIDTH
    one, other = as_floats(left.reshape(len(left), -1)), as_floats(right.reshape(len(right), -1))
    found = np.zeros((len(left), parts * len(right)))
    for first in range(0, min(one.shape[1], other.shape[1]), _STRETCH):
        p = 0
        while p < len(right):
            sets, a = _alike(right_reach, p, 4 // parts), p if same else 0
            q, r, s = p + min(1, sets - 1), p + min(2, sets - 1), p + sets - 1
            while a < len(left):
                rows = _alike(left_reach, a, 3)
                b, c = a + min(1, rows - 1), a + rows - 1
                end = min(first + _STRETCH, per_mode * min(left_reach[a], right_reach[p]))
                if end > first:
                    a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = c0 = c1 = c2 = c3 = floats(0)
                    for n in range(np.uint64(first), np.uint64(end)):
                        x, y, z, w = one[a, n], one[b, n], one[c, n], other[p, n]
                        a0, b0, c0 = multiply_add(a0, x, w), multiply_add(b0, y, w), multiply_add(c0, z, w)
                        w = times_i(w) if both_parts else other[q, n]
                        a1, b1, c1 = multiply_add(a1, x, w), multiply_add(b1, y, w), multiply_add(c1, z, w)
                        w = other[r, n]
                        a2, b2, c2 = multiply_add(a2, x, w), multiply_add(b2, y, w), multiply_add(c2, z, w)
                        w = times_i(w) if both_parts else other[s, n]
                        a3, b3, c3 = multiply_add(a3, x, w), multiply_add(b3, y, w), multiply_add(c3, z, w)
                    block = totals(a0, a1, a2, a3), totals(b0, b1, b2, b3), totals(c0, c1, c2, c3)
                    for i in range(rows):
                        for j in range(parts * sets):
                            found[a + i, parts * p + j] += block[i][j]
                a += rows
            p += sets
    for i in range(len(left) if same else 0):
        for j in range(i):
            for part in range(parts):
                found[j, parts * i + part] = found[i, parts * j + part] * (1 - 2 * part)
    return found


@kernel
def matched(traces: Complex2, sets: Sets) -> np.ndarray:
    """[set]: the sum of traces [mode, time] times each set's conjugate."""
    given, parts, found = as_floats(traces), as_floats(sets.traces), np.empty(len(sets.reach), np.complex128)
    for i in range(len(found)):
        real, imag = 0.0, 0.0
        for mode in range(sets.reach[i]):
            own_real = own_imag = floats(0)
            for n in range(parts.shape[2]):
                own_real = multiply_add(own_real, given[mode, n], parts[i, mode, n])
                own_imag = multiply_add(own_imag, given[mode, n], times_i(parts[i, mode, n]))
            sums = totals(own_real, own_imag, own_real, own_imag)
            real, imag = real + sums[0], imag + sums[1]
        found[i] = complex(real, imag)
    return found


@kernel
def subtract(sets: Sets, shares: DoubleComplex1, traces: Complex2) -> None:
    """Take this much of each set from traces [mode, time]."""
    parts, left = as_floats(sets.traces), as_floats(traces)
    for i in range(len(parts)):
        real, imag = floats(-shares[i].real), floats(-shares[i].imag)
        for mode in range(sets.reach[i]):
            for n in range(left.shape[1]):
                part = parts[i, mode, n]
                left[mode, n] = multiply_add(multiply_add(left[mode, n], real, part), imag, times_i(part))


@kernel
def energies(traces: Complex2, judged: int) -> tuple[float, float]:
    """Of traces [mode, time], and of their first `judged` modes."""
    parts, total, first = as_floats(traces), 0.0, 0.0
    for mode in range(len(parts)):
        own = floats(0)
        for n in range(parts.shape[1]):
            own = multiply_add(own, parts[mode, n], parts[mode, n])
        total += totals(own, own, own, own)[0]
        first = total if mode < judged else first
    return total, first
