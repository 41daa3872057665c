"""Compiler options for every numba kernel, defined once.

numba's cache notices a change only to a kernel's own file. After changing a kernel or a constant that
another file's kernels use, delete the `__pycache__` folders.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.extending import register_jitable

from processing import peaks

Function = TypeVar("Function", bound=Callable[..., Any])

# Scalars inside kernels, float32 and complex64. numba's arithmetic keeps them so; a type checker cannot tell.
Real: TypeAlias = Any
Complex: TypeAlias = Any

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {
    "cache": True,
    "nogil": True,
    # Else each caller carries its own copy of a callee, optimised anew and rounding otherwise, and the
    # order of loading decides which one runs: a first run would not replay byte for byte.
    "forceinline": True,
    "no_cfunc_wrapper": True,  # it would be one more copy to compile
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
_INNER_OPTIONS = {name: _OPTIONS[name] for name in ("forceinline", "error_model", "fastmath")}


def kernel(function: Function) -> Function:
    """Compile a kernel. Kernels trust their arguments: callers check shapes first."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """A kernel that only other kernels call, which is quicker to compile."""
    return cast(Function, register_jitable(**_INNER_OPTIONS)(function))


parabola_peak = inner(peaks.parabola_peak)


@inner
def squared(z: Complex) -> Real:
    """Of the modulus. `abs` would call a library, and stop a loop from vectorising."""
    return z.real * z.real + z.imag * z.imag
