"""The bounded solver against SciPy, and on a matrix that rounding has spoilt."""

import numpy as np
import pytest
from scipy import linalg

from processing.waves.algebra import solve_bounded


@pytest.mark.parametrize("seed", range(5))
def test_within_wide_bounds_it_is_the_plain_solution_and_narrow_ones_hold(seed):
    random = np.random.default_rng(seed)
    rows, right, wide = random.normal(size=(60, 30)), random.normal(size=30), np.full(30, 1e3)
    assert solve_bounded(rows.T @ rows, right, 0 * wide, -wide, wide) == pytest.approx(
        linalg.solve(rows.T @ rows, right)
    )
    assert np.abs(solve_bounded(rows.T @ rows, right, 0 * wide, -wide / 1e5, wide / 1e5)).max() <= 0.01


def test_a_matrix_that_is_not_positive_gives_a_finite_step():
    random = np.random.default_rng(0)
    rows, wide = random.normal(size=(10, 40)), np.full(40, np.inf)
    matrix, right = rows.T @ rows - 1e-4 * np.eye(40), rows.T @ random.normal(size=10)
    assert matrix @ solve_bounded(matrix, right, np.zeros(40), -wide, wide) == pytest.approx(right, abs=0.05)
