"""A kernel of declared types, which other kernels call by its address.

numba would copy a kernel into each of its callers and optimise it there again. That doubles the time to
compile, and each copy rounds in its own way. Here a kernel is compiled once, and can be before any call.
"""

import functools
import inspect
import itertools
import numbers
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding
import numpy as np
from numba import extending, types
from numba.core import cgutils
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import ConcreteTemplate

INNER: set[Callable[..., Any]] = set()  # the plain functions that kernels may call
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}


def declared(annotation: Any) -> Any:
    """numba's type for a number, for a kind of arrays.py, or for a NamedTuple of such. Else None."""
    if hasattr(annotation, "_fields"):
        parts = [declared(each) for each in annotation.__annotations__.values()]
        return types.BaseTuple.from_types(parts, annotation)
    return getattr(annotation, "__metadata__", [_SCALARS.get(annotation)])[0]


class Kernel(CPUDispatcher):
    """It loads the linked kernels that it calls, before it is loaded itself."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"nopython": True})

    @functools.cached_property
    def callees(self) -> list["LinkedKernel"]:
        called = [each for each in _used_by(self.py_func) if isinstance(each, Kernel)]
        found = [[each] if isinstance(each, LinkedKernel) else each.callees for each in called]
        return list(dict.fromkeys(itertools.chain(*found)))

    @functools.cached_property
    def digest(self) -> str:
        """Of its code and all that it uses. numba itself notices only a change to the kernel's own file."""
        used = [self.py_func, *self.py_func.__annotations__.values(), *_used_by(self.py_func)]
        return f"{zlib.crc32(repr(list(map(_content, used))).encode()):08x}"

    def compile(self, signature: Any) -> Any:
        for callee in self.callees:
            callee.load()
        if self.stats.cache_path is None:
            self.py_func.__qualname__ = f"{self.py_func.__name__}_{self.digest}"  # which names its cache
            self.enable_caching()
        return super().compile(signature)


class LinkedKernel(Kernel):
    def __init__(self, function: Callable[..., Any], kinds: tuple[Any, ...], options: dict[str, Any]) -> None:
        self.kinds, self.symbol = kinds, f"{function.__module__}.{function.__name__}"
        super().__init__(function, options)
        extending.lower_builtin(self.symbol, types.VarArg(types.Any))(self._generate_call)

    def load(self) -> Any:
        """From numba's cache, or else by compiling it. Gives its signature."""
        if self.kinds not in self.overloads:
            self.compile(self.kinds)
        compiled = self.overloads[self.kinds]
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        llvmlite.binding.add_symbol(self.symbol, address)
        return compiled.signature

    def add_overload(self, compiled: Any) -> None:
        """numba caches a kernel's IR too, for callers to copy, and takes longer to read that than the code.
        Here the names in it are enough."""
        names = compiled.fndesc.llvm_func_name, compiled.fndesc.llvm_cpython_wrapper_name
        stubs = "\n".join(f'define void @"{name}"() {{ ret void }}' for name in names)
        compiled.library._shared_module = llvmlite.binding.parse_assembly(stubs)
        super().add_overload(compiled)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        """What it is to a kernel that calls it."""
        return types.Function(type("Call", (ConcreteTemplate,), {"key": self.symbol, "cases": [self.load()]}))

    def _generate_call(self, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        calls, kinds = context.call_conv, (signature.return_type, signature.args)
        function = cgutils.get_or_insert_function(
            builder.module, calls.get_function_type(*kinds), self.symbol
        )
        status, result = calls.call_function(builder, function, *kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            calls.return_status_propagate(builder, status)
        return result


def _used_by(function: Callable[..., Any]) -> Iterator[Any]:
    """What its names stand for, in its module or in one that it names. The same for its inner functions."""
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    named += [vars(module).get(name) for module in filter(inspect.ismodule, named) for name in names]
    for each in named:
        yield each
        if inspect.isfunction(each) and each in INNER:
            yield from _used_by(each)


def _content(used: Any) -> Any:
    """As much of it as compiled code depends on."""
    if isinstance(used, Kernel):
        return used.digest
    if inspect.isfunction(used) and not used.__module__.startswith("numpy"):
        code = used.__code__
        return code.co_code, code.co_names, [each for each in code.co_consts if not inspect.iscode(each)]
    if isinstance(used, type) and hasattr(used, "_fields"):
        return used.__name__, [(name, _content(each)) for name, each in used.__annotations__.items()]
    if isinstance(used, np.ndarray):
        return used.tobytes()
    return used if isinstance(used, numbers.Number | tuple) else getattr(used, "__metadata__", None)
