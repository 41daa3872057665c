"""Linear algebra at the fit's sizes, where a general library spends most of its time getting ready."""

import numpy as np
from scipy.linalg import lapack

from processing.arrays import Doubles1, Doubles2
from processing.compiled import kernel


@kernel
def cholesky(matrix: Doubles2, added: Doubles1) -> np.ndarray:
    """The lower factor of the matrix with `added` on its diagonal. The factor's own diagonal is stored
    inverted. An unknown whose pivot rounding has spoilt is held still."""
    size = len(matrix)
    lower = np.empty((size, size))
    for j in range(size):
        for i in range(j, size):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if i > j:
                lower[i, j] = total * lower[j, j]
            else:
                lower[j, j] = (
                    1 / np.sqrt(total + added[j]) if total + added[j] > 1e-9 * abs(matrix[j, j]) else 0
                )
    return lower


@kernel
def substitute(lower: Doubles2, right: Doubles2) -> None:
    """Turn each row of `right` into its solution, given `cholesky`'s factor."""
    size = len(lower)
    for i in range(size):
        for n in range(len(right)):
            total = right[n, i]
            for k in range(i):
                total -= lower[i, k] * right[n, k]
            right[n, i] = total * lower[i, i]
    for i in range(size - 1, -1, -1):
        for n in range(len(right)):
            own = right[n, i] = right[n, i] * lower[i, i]
            for k in range(i):
                right[n, k] -= lower[i, k] * own


def inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a positive matrix."""
    factor, failed = lapack.dpotrf(matrix)
    if failed:
        return np.linalg.pinv(matrix, rcond=1e-10)
    root = lapack.dtrtri(factor, overwrite_c=True)[0]
    return root @ root.T


@kernel
def quadratic(matrix: Doubles2, vector: Doubles1) -> float:
    total = 0.0
    for i in range(len(vector)):
        if vector[i]:
            for j in range(len(vector)):
                total += vector[i] * matrix[i, j] * vector[j]
    return total


@kernel
def solve_bounded(
    matrix: Doubles2, right: Doubles1, values: Doubles1, low: Doubles1, high: Doubles1
) -> np.ndarray:
    """Close to the least of x'Mx / 2 - x'r, with `values` + x within bounds: an unknown that would pass one
    is held there."""
    size = len(right)
    allowed, stiffness, solution = np.zeros(size), np.zeros(size), np.empty((1, size))
    for i in range(size):
        if (values[i] <= low[i] and right[i] < 0) or (values[i] >= high[i] and right[i] > 0):
            stiffness[i] = 1e6 * matrix[i, i]
    for _ in range(4):
        for i in range(size):
            solution[0, i] = right[i] + stiffness[i] * allowed[i]
        substitute(cholesky(matrix, stiffness), solution)
        passed = False
        for i in range(size):
            allowed[i] = min(max(solution[0, i], low[i] - values[i]), high[i] - values[i])
            if allowed[i] != solution[0, i] and not stiffness[i]:
                stiffness[i], passed = 1e6 * matrix[i, i], True
        if not passed:
            break
    return allowed
