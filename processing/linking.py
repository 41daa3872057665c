"""A kernel of declared types, which other kernels call by its address.

numba would copy a kernel into each of its callers and optimise it there again. That doubles the time to
compile, and each copy rounds in its own way. Here a kernel is compiled once, and can be before any call.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding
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
        self.enable_caching()

    @functools.cached_property
    def callees(self) -> list["LinkedKernel"]:
        return list(dict.fromkeys(_called_by(self.py_func)))

    def compile(self, signature: Any) -> Any:
        for callee in self.callees:
            callee.load()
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


def _called_by(function: Callable[..., Any]) -> Iterator[LinkedKernel]:
    """By way of all that is copied into it too. A name may be one in an imported module."""
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    named += [vars(module).get(name) for module in filter(inspect.ismodule, named) for name in names]
    for each in named:
        if isinstance(each, LinkedKernel):
            yield each
        elif isinstance(each, Kernel):
            yield from each.callees
        elif inspect.isfunction(each) and each in INNER:
            yield from _called_by(each)
