"""The kinds of array that kernels take. Each is contiguous, and its name ends with its number of axes."""

from typing import Annotated, TypeAlias

import numpy as np
from numba import boolean, complex64, complex128, float32, float64, int16, int32, int64

Bools1: TypeAlias = Annotated[np.ndarray, boolean[::1]]
Bools2: TypeAlias = Annotated[np.ndarray, boolean[:, ::1]]
Ints1: TypeAlias = Annotated[np.ndarray, int64[::1]]
Ints2: TypeAlias = Annotated[np.ndarray, int64[:, ::1]]
Singles1: TypeAlias = Annotated[np.ndarray, float32[::1]]
Singles2: TypeAlias = Annotated[np.ndarray, float32[:, ::1]]
Singles3: TypeAlias = Annotated[np.ndarray, float32[:, :, ::1]]
Singles4: TypeAlias = Annotated[np.ndarray, float32[:, :, :, ::1]]
Doubles1: TypeAlias = Annotated[np.ndarray, float64[::1]]
Doubles2: TypeAlias = Annotated[np.ndarray, float64[:, ::1]]
Doubles3: TypeAlias = Annotated[np.ndarray, float64[:, :, ::1]]
Complex1: TypeAlias = Annotated[np.ndarray, complex64[::1]]
Complex2: TypeAlias = Annotated[np.ndarray, complex64[:, ::1]]
Complex3: TypeAlias = Annotated[np.ndarray, complex64[:, :, ::1]]
Complex4: TypeAlias = Annotated[np.ndarray, complex64[:, :, :, ::1]]
DoubleComplex1: TypeAlias = Annotated[np.ndarray, complex128[::1]]
DoubleComplex2: TypeAlias = Annotated[np.ndarray, complex128[:, ::1]]

Counts2: TypeAlias = Annotated[np.ndarray, int16[:, ::1].copy(readonly=True)]  # a receiver's
Words2: TypeAlias = Annotated[np.ndarray, int32[:, ::1]]  # the bits of float32
