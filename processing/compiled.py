"""Compiler options for every numba kernel, defined once.

A kernel is compiled anew when it, or a kernel or constant that it uses, has changed. After a change to
`simd.py` or to these options, delete the `__pycache__` folders.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from processing import peaks
from processing.linking import INNER, Kernel, LinkedKernel, declared

Function = TypeVar("Function", bound=Callable[..., Any])

# Scalars inside kernels. numba's arithmetic keeps them single; a type checker cannot tell.
Real: TypeAlias = Annotated[Any, numba.float32]
Complex: TypeAlias = Annotated[Any, numba.complex64]

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz", "arcp"}}
_KERNEL = _ARITHMETIC | {"nogil": True, "no_cfunc_wrapper": True}  # a wrapper is one more thing to compile
# Else the order of loading decides whose copy of a callee runs, and a first run would not replay byte for
# byte.
_INLINED = {"forceinline": True}

DECLARED: list[LinkedKernel] = []  # in the modules imported so far


def kernel(function: Function) -> Function:
    """Compile a kernel. Kernels trust their arguments: callers check shapes first.

    If its annotations declare every type, it can be loaded ahead, and is not copied into its callers.
    """
    kinds = tuple(declared(each.annotation) for each in inspect.signature(function).parameters.values())
    if None in kinds:
        return cast(Function, Kernel(function, _KERNEL | _INLINED))
    DECLARED.append(LinkedKernel(function, kinds, _KERNEL))
    return cast(Function, DECLARED[-1])


def inner(function: Function) -> Function:
    """A part of kernels, which is copied into each. Python can call it too, as plain Python."""
    INNER.add(function)
    return cast(Function, register_jitable(**_ARITHMETIC, **_INLINED)(function))


parabola_peak = inner(peaks.parabola_peak)


@inner
def dot(one: np.ndarray, other: np.ndarray) -> Any:
    """Of two real vectors, in their own precision."""
    total = one.dtype.type(0)
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@inner
def squared(z: Complex) -> Real:
    """Of the modulus. `abs` would call a library, and stop a loop from vectorising."""
    return z.real * z.real + z.imag * z.imag
