"""The vector types against NumPy."""

import numba
import numpy as np
import pytest

from processing import simd
from processing.simd import as_complexes, as_floats, fours, multiply_add


@numba.njit
def arithmetic(one, other, z, found):
    a, b, out = as_complexes(one)[0], as_complexes(other)[0], as_complexes(found)
    out[0], out[1], out[2], out[3] = a * b, a - b, 2 - z * a, multiply_add(a, b, z)
    out[4] = simd.complexes(simd.sqrt(simd.copysign(a.real, 1)) / b.real, simd.rint(3 * a.imag))
    out[5] = a.real * b + simd.where_positive(a.imag, b.real, -1)


@numba.njit
def in_pairs(row, counts, found):
    given, out = fours(row), as_floats(found)
    a, b = given[0, 1], given[0, 3]
    out[0, 0], out[1, 0], out[2, 0] = simd.times(a, b), simd.times_i(a), simd.backwards(a)
    out[3, 0], out[4, 0] = simd.four_times(row, 0, 2), simd.eight(counts, 1, 3)
    return simd.totals(a, b, a * a, simd.floats(0.5))


@pytest.mark.parametrize("seed", range(3))
def test_complexes_count_as_numpy_does(seed):
    rng, z = np.random.default_rng(seed), 0.3 - 1.7j
    a, b = rng.normal(size=(2, 16)).view(complex)
    found = np.empty((6, 16), np.float32)
    arithmetic(simd.as_eights(a[None]), simd.as_eights(b[None]), z, found)
    wanted = [a * b, a - b, 2 - z * a, a + b * z, np.abs(a.real) ** 0.5 / b.real + 1j * np.rint(3 * a.imag)]
    wanted.append(a.real * b + np.where(a.imag > 0, b.real, -1))
    assert found[:, :8] + 1j * found[:, 8:] == pytest.approx(np.array(wanted), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_floats_hold_four_complex_numbers_from_anywhere_in_a_row(seed):
    rng, found = np.random.default_rng(seed), np.empty((5, 4), np.complex64)
    row, counts = rng.normal(size=(1, 14)).view(complex), rng.integers(-32768, 32768, (2, 11), np.int16)
    sums, a, b = in_pairs(row.astype(np.complex64), counts, found), row[0, 1:5], row[0, 3:7]
    assert found[:4] == pytest.approx(np.array([a * b, 1j * a, a[::-1], [row[0, 2]] * 4]), rel=1e-5)
    assert found[4].view(np.float32).tolist() == counts[1, 3:].tolist()
    wanted = a.view(float).sum(), b.view(float).sum(), np.vdot(a, a).real, 4
    assert sums == pytest.approx(wanted, abs=1e-5)
