"""What enters the fit linearly is solved for at every step: variable projection (Golub and Pereyra 1973).

That is the field through each wavelet, and for shielded antennas the air shot through each ringing filter.
"""

from typing import NamedTuple

import numpy as np

from processing.compiled import inner, kernel
from processing.simd import as_floats
from processing.waves.timing import Timing
from processing.waves.traces import Sets, energies, matched, subtract

DAMPING = 1e-7  # of the Gram matrix's trace; float32's rounding


class Projection(NamedTuple):
    design: Sets
    gram: np.ndarray  # the design's products with itself
    inverse: np.ndarray
    shares: np.ndarray  # how much of each of its sets best explains the data


def project(
    timing: Timing,
    field: np.ndarray,
    weight: np.ndarray,
    wavelets: np.ndarray,
    ringing: np.ndarray,
    data: np.ndarray,
) -> tuple[Projection, np.ndarray, np.ndarray]:
    """With the wavelet, and the residual [mode, time]. `field` is [mode, frequency] and `wavelets`
    [n, frequency]. `ringing` is that of the first modes."""
    traces = np.empty((len(wavelets) + len(ringing), len(field), weight.shape[1]), np.complex64)
    timing.traces(field[None], weight, wavelets, traces[: len(wavelets)])
    design = Sets(traces, _add_ringing(traces, len(wavelets), ringing))
    gram = design.products(design)
    inverse, shares, wavelet, residual = _eliminated(*design, gram, wavelets, data)
    return Projection(design, gram, inverse, shares), wavelet, residual


def ringing(timing: Timing, air: np.ndarray | None, weight: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Orthonormal weighted traces [n, mode, time] that span the air shot's modes through these filters."""
    if air is None:
        return np.empty((0, 0, 0), np.complex64)
    _orthonormalise(traces := timing.traces(np.ascontiguousarray(air[None]), weight, filters))
    return traces


@kernel
def _add_ringing(design: np.ndarray, pulses: int, ringing: np.ndarray) -> np.ndarray:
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
def _eliminated(
    design: np.ndarray, reach: np.ndarray, gram: np.ndarray, wavelets: np.ndarray, data: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    inverse, residual = _inverse(gram.copy()), data.copy()
    shares = combined(matched(data, design, reach), inverse)
    subtract(design, reach, shares, residual)
    return inverse, shares, wavelet_of(shares, wavelets), residual


@inner
def combined(shares: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """shares @ rows."""
    total = np.zeros(rows.shape[1], np.complex128)
    for i in range(len(rows)):
        for j in range(len(total)):
            total[j] += shares[i] * rows[i, j]
    return total


@inner
def wavelet_of(shares: np.ndarray, wavelets: np.ndarray) -> np.ndarray:
    wavelet = np.zeros(wavelets.shape[1], np.complex64)
    for n in range(len(wavelets)):
        for f in range(len(wavelet)):
            wavelet[f] += np.complex64(shares[n]) * wavelets[n, f]
    return wavelet


def reduced(normal: np.ndarray, shared: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """J'J with the shares free, from J'J with them held and J's products [unknown, n] with the design."""
    return normal - np.dot(np.dot(shared, inverse).view(float), shared.view(float).T)


@inner
def _inverse(gram: np.ndarray) -> np.ndarray:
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
def _orthonormalise(traces: np.ndarray) -> None:
    """The sets traces[n, mode, time], in place, by Gram and Schmidt."""
    reach = np.full(1, traces.shape[1])
    for i in range(len(traces)):
        for j in range(i):
            subtract(traces[j : j + 1], reach, matched(traces[i], traces[j : j + 1], reach), traces[i])
        own, size = as_floats(traces[i]), 1 / np.sqrt(energies(traces[i], 0)[0] + 1e-60)
        for mode in range(len(own)):
            for n in range(own.shape[1]):
                own[mode, n] *= size
