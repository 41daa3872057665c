"""Linear algebra at the fit's sizes, where a general library spends most of its time getting ready."""

import functools

import numpy as np
from scipy.linalg import lapack

from processing.compiled import kernel

_STRETCH = 512  # of each row at a time, so that all the rows stay in the nearest cache


def real_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """[i, j]: the real part of the inner product of the complex64 arrays left[i] and right[j]."""
    products = np.zeros((len(left), len(right)))
    one, other = left.reshape(len(left), -1), right.reshape(len(right), -1)
    _add_products(one.view(np.float32), other.view(np.float32), left is right, products)
    return products


@kernel
def _add_products(left: np.ndarray, right: np.ndarray, symmetric: bool, products: np.ndarray) -> None:
    for first in range(0, left.shape[1], _STRETCH):
        start, end = np.uint64(first), np.uint64(min(first + _STRETCH, left.shape[1]))
        for i in range(len(left)):
            for j in range(i + 1 if symmetric else len(right)):
                total = np.float32(0)
                for n in range(start, end):
                    total += left[i, n] * right[j, n]
                products[i, j] += total
                if symmetric:
                    products[j, i] = products[i, j]


def solve_positive(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Cholesky, which costs a fifth of numpy's solve at this size."""
    _, solution, failed = lapack.dposv(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=1e-10)[0] if failed else solution


def inverse_gram(conjugates: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Of complex rows, given with their conjugates."""
    gram = (conjugates @ rows.T).astype(complex)
    gram.flat[:: len(gram) + 1] += 1e-7 * gram.trace().real + 1e-30
    return lapack.zposv(gram, identity(len(gram)))[1]


@kernel
def _cholesky_solve(matrix: np.ndarray, added: np.ndarray, right: np.ndarray) -> np.ndarray:
    """With `added` on the diagonal. An unknown whose pivot rounding has spoilt is held still."""
    size = len(right)
    lower, solution = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total / lower[j, j]
            elif total + added[i] > 1e-9 * abs(matrix[i, i]):
                lower[i, i] = np.sqrt(total + added[i])
            else:
                lower[i, i] = 1e100
        total = right[i]
        for k in range(i):
            total -= lower[i, k] * solution[k]
        solution[i] = total / lower[i, i]
    for i in range(size - 1, -1, -1):
        solution[i] /= lower[i, i]
        for k in range(i):
            solution[k] -= lower[i, k] * solution[i]
    return solution


@kernel
def solve_bounded(matrix: np.ndarray, right: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Close to the least of x'Mx / 2 - x'r within bounds: an unknown that would pass one is held there."""
    size = len(right)
    allowed, stiffness, pulled = np.zeros(size), np.zeros(size), np.empty(size)
    for i in range(size):
        if (low[i] >= 0 and right[i] < 0) or (high[i] <= 0 and right[i] > 0):
            stiffness[i] = 1e6 * matrix[i, i]
    for _ in range(4):
        for i in range(size):
            pulled[i] = right[i] + stiffness[i] * allowed[i]
        solution, passed = _cholesky_solve(matrix, stiffness, pulled), False
        for i in range(size):
            allowed[i] = min(max(solution[i], low[i]), high[i])
            if allowed[i] != solution[i] and not stiffness[i]:
                stiffness[i], passed = 1e6 * matrix[i, i], True
        if not passed:
            break
    return allowed


@functools.cache
def identity(size: int) -> np.ndarray:
    return np.eye(size)
