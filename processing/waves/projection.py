"""What enters the fit linearly is solved for at every step: variable projection (Golub and Pereyra 1973).

That is the field through each wavelet, and for shielded antennas the air shot through each ringing filter.
"""

import numpy as np

from processing.compiled import kernel, squared
from processing.waves.timing import Timing
from processing.waves.traces import Sets

DAMPING = 1e-7  # of the Gram matrix's trace; float32's rounding


class Projection:
    def __init__(
        self, timing: Timing, field: np.ndarray, weight: np.ndarray, wavelets: np.ndarray, ringing: np.ndarray
    ) -> None:
        """`field` is [mode, frequency] and `wavelets` [n, frequency]. `ringing` is that of the first modes."""
        design = np.empty((len(wavelets) + len(ringing), len(field), weight.shape[1]), np.complex64)
        timing.traces(field[None], weight, wavelets, design[: len(wavelets)])
        self.design = Sets(design, _add_ringing(design, len(wavelets), ringing))
        self._gram = self.design.products(self.design)
        self.inverse = _inverse(self._gram.copy())

    def shares(self, data: np.ndarray) -> np.ndarray:
        """How much of each best explains the traces [mode, time]."""
        return (Sets.whole(data[None]).products(self.design) @ self.inverse)[0]

    def residual(self, data: np.ndarray, shares: np.ndarray) -> np.ndarray:
        residual = data.copy()
        self.design.subtract(shares, residual)
        return residual

    def energy(self, shares: np.ndarray) -> float:
        return np.vdot(shares, shares @ self._gram).real

    def reduced(self, normal: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """J'J with the shares free, from J'J with them held and J's products [unknown, n] with the design."""
        return normal - (shared @ self.inverse).view(float) @ shared.view(float).T


def ringing(timing: Timing, air: np.ndarray | None, weight: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Orthonormal weighted traces [n, mode, time] that span the air shot's modes through these filters."""
    if air is None:
        return np.empty((0, 0, 0), np.complex64)
    _orthonormalise(traces := timing.traces(np.ascontiguousarray(air[None]), weight, filters))
    return traces


@kernel
def _add_ringing(design: np.ndarray, pulses: int, ringing: np.ndarray) -> np.ndarray:
    """As strong as the field, to be damped alike. Gives the design's reach."""
    reach, energy = np.empty(len(design), np.int64), np.float32(0)
    for mode in range(design.shape[1]):
        for t in range(design.shape[2]):
            energy += squared(design[0, mode, t])
    size, filled, given = np.sqrt(energy), design.view(np.float32), ringing.view(np.float32)
    for n in range(len(design)):
        reach[n] = design.shape[1] if n < pulses else ringing.shape[1]
        for mode in range(0 if n < pulses else design.shape[1]):
            for i in range(filled.shape[2]):
                filled[n, mode, i] = size * given[n - pulses, mode, i] if mode < reach[n] else 0
    return reach


@kernel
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
    rows = traces.reshape(len(traces), -1)
    for i in range(len(rows)):
        for j in range(i + 1):
            real = imag = np.float32(0)
            for n in range(rows.shape[1]):
                part = rows[i, n] * rows[j, n].conjugate()
                real, imag = real + part.real, imag + part.imag
            share, size = complex(real, imag), np.complex64(1 / np.sqrt(real + 1e-37))
            for n in range(rows.shape[1]):
                rows[i, n] = rows[i, n] - share * rows[j, n] if j < i else rows[i, n] * size
