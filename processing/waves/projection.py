"""What enters the fit linearly is solved for at every step: variable projection (Golub and Pereyra 1973).

That is the field through each wavelet, and for shielded antennas the air shot through each ringing filter.
"""

from typing import NamedTuple

import numpy as np

from processing.arrays import (
    Complex2,
    Complex3,
    DoubleComplex1,
    DoubleComplex2,
    Doubles2,
    Singles2,
    Singles3,
)
from processing.compiled import dot, kernel
from processing.simd import as_floats
from processing.waves.timing import Timing, transform
from processing.waves.traces import Sets, energies, matched, products, subtract, whole

DAMPING = 1e-7  # of the Gram matrix's trace; float32's rounding


class Target(NamedTuple):
    """What a field is fitted to, and through what."""

    data: Complex2  # weighted traces [mode, time]
    weight: Singles2
    table: Singles3  # the place's `Timing.table`
    wavelets: Complex2  # [n, frequency]
    ringing: Complex3  # [n, first modes, time]


class Projection(NamedTuple):
    design: Sets
    gram: DoubleComplex2  # the design's products with itself
    inverse: DoubleComplex2
    shares: DoubleComplex1  # how much of each of its sets best explains the data


@kernel
def project(field: Complex2, target: Target) -> tuple[Projection, np.ndarray, np.ndarray]:
    """With the wavelet, and the residual [mode, time]. `field` is [mode, frequency]."""
    data, weight, table, wavelets, ringing = target
    traces = np.empty((len(wavelets) + len(ringing), len(field), weight.shape[1]), np.complex64)
    transform(field.reshape(1, *field.shape), wavelets, weight, table, traces[: len(wavelets)])
    design = Sets(traces, _add_ringing(traces, len(wavelets), ringing))
    gram, residual = products(design, design, True), data.copy()
    inverse = _inverse(gram.copy())
    shares = combined(matched(data, design), inverse)
    subtract(design, shares, residual)
    return Projection(design, gram, inverse, shares), wavelet_of(shares, wavelets), residual


def ringing(timing: Timing, air: np.ndarray | None, weight: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Orthonormal weighted traces [n, mode, time] that span the air shot's modes through these filters."""
    if air is None:
        return np.empty((0, 0, 0), np.complex64)
    _orthonormalise(traces := timing.traces(np.ascontiguousarray(air[None]), weight, filters))
    return traces


@kernel
def _add_ringing(design: Complex3, pulses: int, ringing: Complex3) -> np.ndarray:
    """As strong as the field, to be damped alike. Gives the design's reach."""
    reach, size = np.empty(len(design), np.int64), np.sqrt(energies(design[0], 0)[0])
    filled, given = as_floats(design), as_floats(ringing)
    for n in range(len(design)):
        reach[n] = design.shape[1] if n < pulses else ringing.shape[1]
        for mode in range(0 if n < pulses else reach[n]):
            for i in range(filled.shape[2]):
                filled[n, mode, i] = size * given[n - pulses, mode, i]
    return reach


@kernel
def combined(shares: DoubleComplex1, rows: DoubleComplex2) -> np.ndarray:
    """shares @ rows."""
    total = np.zeros(rows.shape[1], np.complex128)
    for i in range(len(rows)):
        for j in range(len(total)):
            total[j] += shares[i] * rows[i, j]
    return total


@kernel
def energy_of(shares: DoubleComplex1, gram: DoubleComplex2) -> float:
    """Of this much of each of a design's sets."""
    products, energy = combined(shares, gram), 0.0
    for n in range(len(shares)):
        energy += (products[n] * shares[n].conjugate()).real
    return energy


@kernel
def wavelet_of(shares: DoubleComplex1, wavelets: Complex2) -> np.ndarray:
    wavelet = np.zeros(wavelets.shape[1], np.complex64)
    for n in range(len(wavelets)):
        for f in range(len(wavelet)):
            wavelet[f] += np.complex64(shares[n]) * wavelets[n, f]
    return wavelet


@kernel
def reduced(normal: Doubles2, shared: DoubleComplex2, inverse: DoubleComplex2) -> np.ndarray:
    """J'J with the shares free, from J'J with them held and J's products [unknown, n] with the design."""
    found, parts = normal.copy(), shared.view(np.float64)
    for i in range(len(normal)):
        if normal[i, i]:
            own = combined(shared[i], inverse).view(np.float64)
            for j in range(i + 1):
                found[i, j] = found[j, i] = normal[i, j] - dot(own, parts[j])
    return found


@kernel
def _inverse(gram: DoubleComplex2) -> np.ndarray:
    """Of a Hermitian matrix, in place, by Gauss and Jordan's elimination."""
    count, damping = len(gram), 1e-30
    for i in range(count):
        damping += DAMPING * gram[i, i].real
    for i in range(count):
        gram[i, i] += damping
    for k in range(count):
        scale, gram[k, k] = 1 / max(gram[k, k].real, damping / 2), 1
        for j in range(count):
            gram[k, j] *= scale
        for i in range(count):
            if i != k:
                factor, gram[i, k] = gram[i, k], 0
                for j in range(count):
                    gram[i, j] -= factor * gram[k, j]
    return gram


@kernel
def _orthonormalise(traces: Complex3) -> None:
    """The sets traces[n, mode, time], in place, by Gram and Schmidt."""
    for i in range(len(traces)):
        for j in range(i):
            before = whole(traces[j : j + 1])
            subtract(before, matched(traces[i], before), traces[i])
        own, size = as_floats(traces[i]), 1 / np.sqrt(energies(traces[i], 0)[0] + 1e-60)
        for mode in range(len(own)):
            for n in range(own.shape[1]):
                own[mode, n] *= size
