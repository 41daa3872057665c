"""Inner products and sums of many sets of weighted traces at once.

A set is complex64 [mode, time], and its time is whole `simd.Floats`. Most sets are zero beyond their first
modes, since flat layers show only in the means. `reach` says how many modes of each hold anything.
"""

from typing import NamedTuple

import numpy as np

from processing import simd
from processing.compiled import kernel
from processing.simd import as_floats, floats, multiply_add, times_i

_STRETCH = 160  # Floats of each set at a time, so that four sets stay in the nearest cache


class Sets(NamedTuple):
    traces: np.ndarray  # [set, mode, time]
    reach: np.ndarray  # [set]

    @classmethod
    def whole(cls, traces: np.ndarray) -> "Sets":
        return cls(traces, np.array([traces.shape[1]] * len(traces)))

    def taken(self, modes: np.ndarray) -> "Sets":
        return self.whole(self.traces.take(modes, axis=1))

    def real_products(self, other: "Sets") -> np.ndarray:
        """[i, j]: the real part of the sum of self[i] times the conjugate of other[j]."""
        return _products(*self, *other, other is self, False)

    def products(self, other: "Sets") -> np.ndarray:
        """The same, complex."""
        return _products(*self, *other, False, True).view(complex)

    def subtract(self, shares: np.ndarray, traces: np.ndarray) -> None:
        """Take this much of each set from traces [mode, time]."""
        _subtract(*self, shares.astype(complex, copy=False), traces)


@kernel
def _products(
    left: np.ndarray,
    left_reach: np.ndarray,
    right: np.ndarray,
    right_reach: np.ndarray,
    symmetric: bool,
    both_parts: bool,
) -> np.ndarray:
    """Three left sets by four columns at a time, which fills the processor's registers. A column is a right
    set. With `both_parts` every second one is i times the one before, which gives the imaginary part."""
    rows, columns, per_mode = len(left), len(right) << both_parts, 2 * left.shape[2] // simd.WIDTH
    one, other = as_floats(left.reshape(rows, -1)), as_floats(right.reshape(len(right), -1))
    found, last = np.zeros((rows, columns)), len(right) - 1
    for first in range(0, min(one.shape[1], other.shape[1]), _STRETCH):
        for column in range(0, columns, 4):
            p = column >> both_parts
            q, r, s = min(p + 1, last), min(p + 2 - both_parts, last), min(p + 3 - 2 * both_parts, last)
            modes = max(right_reach[p], right_reach[q], right_reach[r], right_reach[s])
            for a in range(column if symmetric else 0, rows, 3):
                b, c = min(a + 1, rows - 1), min(a + 2, rows - 1)
                end = min(
                    first + _STRETCH, per_mode * min(modes, max(left_reach[a], left_reach[b], left_reach[c]))
                )
                if end <= first:
                    continue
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
                block = simd.totals(a0, a1, a2, a3), simd.totals(b0, b1, b2, b3), simd.totals(c0, c1, c2, c3)
                for i in range(min(3, rows - a)):
                    for j in range(min(4, columns - column)):
                        found[a + i, column + j] += block[i][j]
    for i in range(rows if symmetric else 0):
        for j in range(i):
            found[j, i] = found[i, j]
    return found


@kernel
def _subtract(sets: np.ndarray, reach: np.ndarray, shares: np.ndarray, traces: np.ndarray) -> None:
    parts, left = as_floats(sets), as_floats(traces)
    for i in range(len(sets)):
        real, imag = floats(-shares[i].real), floats(-shares[i].imag)
        for mode in range(reach[i]):
            for n in range(left.shape[1]):
                part = parts[i, mode, n]
                left[mode, n] = multiply_add(multiply_add(left[mode, n], real, part), imag, times_i(part))


@kernel
def energies(traces: np.ndarray, judged: int) -> tuple[float, float]:
    """Of traces [mode, time], and of their first `judged` modes."""
    parts, whole, first = as_floats(traces), 0.0, 0.0
    for mode in range(len(parts)):
        own = floats(0)
        for n in range(parts.shape[1]):
            own = multiply_add(own, parts[mode, n], parts[mode, n])
        whole += simd.totals(own, own, own, own)[0]
        first = whole if mode < judged else first
    return whole, first
