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


def solve_bounded(matrix: np.ndarray, right: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Close to the least of x'Mx / 2 - x'r within bounds: an unknown that would pass one is held there."""
    held = ((low >= 0) & (right < 0)) | ((high <= 0) & (right > 0))
    allowed = np.zeros(len(right))
    for _ in range(4):
        stiffness = 1e6 * matrix.diagonal() * held
        solution = solve_positive(matrix + np.diag(stiffness), right + stiffness * allowed)
        allowed = np.minimum(np.maximum(solution, low), high)
        if not ((allowed != solution) & ~held).any():
            break
        held |= allowed != solution
    return allowed


@functools.cache
def identity(size: int) -> np.ndarray:
    return np.eye(size)
