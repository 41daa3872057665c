"""Eight float32 at a time, as number types for kernels.

The fit's loops are a few dozen numbers long, and the compiler's own vectoriser spends most of such a loop on
its checks and its remainder. With these types a kernel reads like scalar code, and each operation is one
instruction on eight numbers. They are plain LLVM vectors, which any processor runs.

    Floats      eight real numbers, or four complex ones as they lie in a complex64 array
    Complexes   eight complex numbers: eight real parts, then eight imaginary ones

Both take + - * with each other and with ordinary numbers, and Floats also /. All this works only in kernels.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.np import arrayobj

WIDTH = 8
Floats: TypeAlias = Any
Complexes: TypeAlias = Any

_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), WIDTH), ir.IntType(32)
_Parts: TypeAlias = tuple[Any, Any]  # real and imaginary; None is an imaginary part that is known to be zero


class _Vector(types.Type):
    pass


class _Floats(_Vector):
    pass


class _Complexes(_Vector):
    pass


_FLOATS, _COMPLEXES = _Floats("Floats"), _Complexes("Complexes")
extending.register_model(_Floats)(lambda all_, own: extending.models.PrimitiveModel(all_, own, _VECTOR))
extending.register_model(_Complexes)(
    lambda all_, own: extending.models.StructModel(all_, own, [("real", _FLOATS), ("imag", _FLOATS)])
)
extending.make_attribute_wrapper(_Complexes, "real", "real")
extending.make_attribute_wrapper(_Complexes, "imag", "imag")


def _shuffled(builder: Any, one: Any, other: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _repeated(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(ir.Constant(_VECTOR, None), number, _INDEX(0))
    return _shuffled(builder, vector, vector, [0] * WIDTH)


def _llvm(builder: Any, name: str, *vectors: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f32"), vectors)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> _Parts:
    if kind == _FLOATS:
        return value, None
    if kind == _COMPLEXES:
        return builder.extract_value(value, 0), builder.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex64)
        real, imag = (_repeated(builder, builder.extract_value(value, part)) for part in (0, 1))
        return real, imag
    return _repeated(builder, context.cast(builder, value, kind, types.float32)), None


def _result(*kinds: Any) -> Any:
    return _COMPLEXES if any(isinstance(kind, _Complexes | types.Complex) for kind in kinds) else _FLOATS


def _lowered(operation: Callable[..., _Parts]) -> Callable[..., Any]:
    """An operation on parts, as numba's generator of code."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = (_parts(context, builder, *each) for each in zip(signature.args, values, strict=True))
        real, imag = operation(builder, *operands)
        return real if imag is None else cgutils.make_anonymous_struct(builder, [real, imag])

    return generate


def _negative(builder: Any, z: _Parts) -> _Parts:
    return builder.fneg(z[0]), z[1] and builder.fneg(z[1])


def _sum(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return builder.fadd(a[0], b[0]), builder.fadd(a[1], b[1]) if a[1] and b[1] else a[1] or b[1]


def _difference(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return _sum(builder, a, _negative(builder, b))


def _product_added(builder: Any, total: _Parts, a: _Parts, b: _Parts) -> _Parts:
    def add(to: Any, one: Any, other: Any) -> Any:
        if not (one and other):
            return to
        return _llvm(builder, "fmuladd", one, other, to) if to else builder.fmul(one, other)

    real = add(add(total[0], a[0], b[0]), a[1] and builder.fneg(a[1]), b[1])
    return real, add(add(total[1], a[0], b[1]), a[1], b[0])


def _product(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    return _product_added(builder, (None, None), a, b)


def _quotient(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    assert not (a[1] or b[1]), "only Floats divide"
    return builder.fdiv(a[0], b[0]), None


def _define(function: Any, operation: Callable[..., _Parts]) -> None:
    def result(a: Any, b: Any) -> Any:
        return _result(a, b) if isinstance(a, _Vector) or isinstance(b, _Vector) else None

    extending.type_callable(function)(lambda _: result)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        extending.lower_builtin(function, *kinds)(_lowered(operation))


for _functions, _operation in (
    ((operator.add, operator.iadd), _sum),
    ((operator.sub, operator.isub), _difference),
    ((operator.mul, operator.imul), _product),
    ((operator.truediv,), _quotient),
):
    for _function in _functions:
        _define(_function, _operation)


def _function_of(operation: Callable[..., _Parts], result: Any = None) -> Any:
    """A function for kernels, whose arguments may be vectors or ordinary numbers."""

    def signature(_: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, own: Any, values: Any) -> Any:
            each = (result or _result(*kinds))(*kinds)
            return _lowered(operation)(context, builder, each, cgutils.unpack_tuple(builder, values[0]))

        return (result or _result(*kinds))(types.StarArgTuple.from_types(kinds)), generate

    return extending.intrinsic(signature)


def _where_positive(builder: Any, x: _Parts, then: _Parts, otherwise: _Parts) -> _Parts:
    return builder.select(
        builder.fcmp_ordered(">", x[0], ir.Constant(_VECTOR, None)), then[0], otherwise[0]
    ), None


def _times_i(builder: Any, pairs: _Parts) -> _Parts:
    signs = ir.Constant(ir.VectorType(_INDEX, WIDTH), [-(2**31), 0] * (WIDTH // 2))
    swapped = _shuffled(builder, pairs[0], pairs[0], [i ^ 1 for i in range(WIDTH)])
    return builder.bitcast(builder.xor(builder.bitcast(swapped, signs.type), signs), _VECTOR), None


def _times(builder: Any, a: _Parts, b: _Parts) -> _Parts:
    real, imag = (_shuffled(builder, b[0], b[0], [i & ~1 | part for i in range(WIDTH)]) for part in (0, 1))
    return _product_added(builder, _product(builder, a, (real, None)), _times_i(builder, a), (imag, None))


def _backwards(builder: Any, pairs: _Parts) -> _Parts:
    return _shuffled(builder, pairs[0], pairs[0], [i ^ (WIDTH - 2) for i in range(WIDTH)]), None


floats = _function_of(lambda _, x: x, _FLOATS)  # (x): a real number, eight times
complexes = _function_of(lambda _, real, imag: (real[0], imag[0]), _COMPLEXES)  # (real, imag)
multiply_add = _function_of(_product_added)  # (total, a, b): total + a b, in the fewest instructions
where_positive = _function_of(_where_positive)  # (x, then, otherwise)
sqrt = _function_of(lambda builder, x: (_llvm(builder, "sqrt", x[0]), None))
rint = _function_of(lambda builder, x: (_llvm(builder, "rint", x[0]), None))
copysign = _function_of(lambda builder, x, sign: (_llvm(builder, "copysign", x[0], sign[0]), None))
# For Floats that hold four complex numbers.
times = _function_of(_times)  # (a, b)
times_i = _function_of(_times_i)  # (a)
backwards = _function_of(_backwards)  # (a)


@extending.intrinsic
def four_times(_: Any, kind: Any, row: Any, column: Any) -> Any:
    """Floats that hold array[row, column], a complex64, four times."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder, values[0])
        item = cgutils.get_item_pointer(context, builder, kind, array, values[1:])
        pair = ir.VectorType(ir.DoubleType(), WIDTH // 2)  # as one number, the processor loads it in one step
        loaded = builder.load(builder.bitcast(item, pair.element.as_pointer()), align=4)
        vector = builder.insert_element(ir.Constant(pair, None), loaded, _INDEX(0))
        return builder.bitcast(_shuffled(builder, vector, vector, [0] * pair.count), _VECTOR)

    return (_FLOATS(kind, types.intp, types.intp), generate) if kind.dtype == types.complex64 else None


@extending.intrinsic
def eight(_: Any, kind: Any, row: Any, column: Any) -> Any:
    """Floats of the eight int16 from array[row, column] on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder, values[0])
        item = cgutils.get_item_pointer(context, builder, kind, array, values[1:])
        counts = ir.VectorType(ir.IntType(16), WIDTH)
        return builder.sitofp(builder.load(builder.bitcast(item, counts.as_pointer()), align=1), _VECTOR)

    suits = kind.dtype == types.int16 and kind.layout == "C"
    return (_FLOATS(kind, types.intp, types.intp), generate) if suits else None


@extending.intrinsic
def totals(_: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sum of each of four Floats."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def summed(one: Any, other: Any, firsts: list[int], apart: int) -> Any:
            return builder.fadd(
                *(_shuffled(builder, one, other, [i + n for i in firsts]) for n in (0, apart))
            )

        pairs = [0, 2, 8, 10, 4, 6, 12, 14]
        halves = summed(
            summed(values[0], values[1], pairs, 1), summed(values[2], values[3], pairs, 1), pairs, 1
        )
        sums = summed(halves, halves, [0, 1, 2, 3], 4)
        return cgutils.pack_array(builder, [builder.extract_element(sums, _INDEX(i)) for i in range(4)])

    return types.UniTuple(types.float32, 4)(*[_FLOATS] * 4), generate


def _view_of(item: Any, size: int, keeps_axis: bool) -> Any:
    def signature(_: Any, kind: Any) -> Any:
        if kind.layout != "C" or kind.dtype not in (types.float32, types.complex64):
            return None
        viewed = types.Array(item, kind.ndim - (not keeps_axis), "C", aligned=False)

        def generate(context: Any, builder: Any, own: Any, values: Any) -> Any:
            old, new = context.make_array(kind)(context, builder, values[0]), context.make_array(viewed)
            *shape, last = cgutils.unpack_tuple(builder, old.shape)
            shape.append(builder.udiv(builder.mul(last, old.itemsize), last.type(size)))
            strides = [*cgutils.unpack_tuple(builder, old.strides)[:-1], last.type(size)]
            view = new(context, builder)
            data = builder.bitcast(old.data, view.data.type)
            arrayobj.populate_array(
                view, data, shape[: viewed.ndim], strides[: viewed.ndim], size, old.meminfo
            )
            context.nrt.incref(builder, viewed, view._getvalue())
            return view._getvalue()

        return viewed(kind), generate

    return extending.intrinsic(signature)


@extending.intrinsic
def fours(_: Any, kind: Any) -> Any:
    """A view of contiguous complex64 whose item i is the Floats of i to i + 3, for rows of 4 or more."""
    viewed = types.Array(_FLOATS, kind.ndim, "A", aligned=False)

    def generate(context: Any, builder: Any, own: Any, values: Any) -> Any:
        old, view = (
            context.make_array(kind)(context, builder, values[0]),
            context.make_array(viewed)(context, builder),
        )
        strides = [*cgutils.unpack_tuple(builder, old.strides)[:-1], old.itemsize.type(8)]
        arrayobj.populate_array(
            view, builder.bitcast(old.data, view.data.type), old.shape, strides, 4 * WIDTH, old.meminfo
        )
        context.nrt.incref(builder, viewed, view._getvalue())
        return view._getvalue()

    return (viewed(kind), generate) if kind.layout == "C" and kind.dtype == types.complex64 else None


# Views of a contiguous array. Its last axis must be whole Floats, or else the 16 numbers of one Complexes.
as_floats = _view_of(_FLOATS, 4 * WIDTH, keeps_axis=True)
as_complexes = _view_of(_COMPLEXES, 8 * WIDTH, keeps_axis=False)


def aligned(values: np.ndarray) -> np.ndarray:
    """A float32 copy in which no Floats lie across two cache lines."""
    room = np.empty(values.size + 2 * WIDTH, np.float32)
    copy = room[-room.ctypes.data % (8 * WIDTH) // 4 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


def as_eights(values: np.ndarray) -> np.ndarray:
    """Complex [..., 8] as float32 [..., 16], for `as_complexes`."""
    return aligned(np.concatenate([values.real, values.imag], axis=-1))


def padded(count: int) -> int:
    """The least number of complex64, no fewer than `count`, that are whole Floats."""
    return count + -count % (WIDTH // 2)
