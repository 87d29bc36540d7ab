"""Machine vectors for kernels: several real or complex numbers, the *lanes*, that one instruction works on.

Lanes take the usual arithmetic and comparisons, with each other and with plain numbers, and have `.real` and `.imag`.
Unlike a loop that is left to the compiler they need no checks and no set-up, which cost more than the work in a small
block. LLVM maps them to whatever the processor has: AVX-512, AVX, SSE or NEON.

The functions here can only be called in a kernel. An index is one integer for each axis, and lanes lie along the last.
An array with one axis more than the index is *planar*: its first axis of 2 is the real and the imaginary part.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, registry
from numba.core.imputils import lower_cast
from numba.extending import make_attribute_wrapper, models, register_model
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from chirptrack.jit.builtins import Definition, builtin

Lanes = Any

_BYTES = 64 if "+avx512f" in registry.cpu_target.target_context.codegen().magic_tuple()[2] else 32
DOUBLES, SINGLES = _BYTES // 8, _BYTES // 4
"""How many lanes of float64, and of float32."""

_INDEX = ir.IntType(32)


def padded_zeros(*shape: int) -> NDArray[np.float32]:
    """For Python: singles whose rows are lengthened to hold whole lanes, none of which straddles two cache lines."""
    shape = *shape[:-1], -(-shape[-1] // SINGLES) * SINGLES
    room = np.zeros(math.prod(shape) + SINGLES, np.float32)
    return room[-room.ctypes.data % _BYTES // 4 :][: math.prod(shape)].reshape(shape)


class _Real(types.Type):
    def __init__(self, dtype: types.Type, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"{type(self).__name__}({dtype}x{count})")

    def unify(self, _: Any, other: types.Type) -> types.Type | None:
        """So that a sum can start as a plain zero."""
        return _common(self, other) if isinstance(other, types.Number | _Real) else None


class _Complex(_Real):
    pass


@register_model(_Real)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Real) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.dtype].get_value_type(), kind.count))


@register_model(_Complex)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: _Complex) -> None:
        super().__init__(manager, kind, [(name, _Real(kind.dtype, kind.count)) for name in ("real", "imag")])


make_attribute_wrapper(_Complex, "real", "real")
make_attribute_wrapper(_Complex, "imag", "imag")


def _is_complex(kind: types.Type) -> bool:
    return isinstance(kind, _Complex | types.Complex)


def _common(*kinds: types.Type) -> _Real:
    """The lanes among these decide the precision."""
    first = next(kind for kind in kinds if isinstance(kind, _Real))
    return (_Complex if any(map(_is_complex, kinds)) else _Real)(first.dtype, first.count)


def _constant(values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(_INDEX, len(values)), values)


def _spread(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.Constant(ir.VectorType(value.type, count), None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _constant([0] * count))


def _parts(context: Any, builder: Any, kind: types.Type, value: Any, like: _Real) -> list[Any]:
    """The one or two vectors of a value, with a plain number in every lane."""
    parts = [builder.extract_value(value, k) for k in range(2)] if _is_complex(kind) else [value]
    if isinstance(kind, _Real):
        return parts
    kind = kind.underlying_float if _is_complex(kind) else kind
    return [_spread(builder, context.cast(builder, part, kind, like.dtype), like.count) for part in parts]


def _whole(builder: Any, parts: list[Any]) -> Any:
    return cgutils.pack_struct(builder, parts) if len(parts) == 2 else parts[0]


@lower_cast(types.Number, _Real)
@lower_cast(_Real, _Complex)
def _widen(context: Any, builder: Any, kind: types.Type, wanted: _Real, value: Any) -> Any:
    parts = _parts(context, builder, kind, value, wanted)
    assert parts[0].type.element == context.get_value_type(wanted.dtype), "lanes keep their precision"
    return _whole(builder, [*parts, parts[0].type(None)][: 1 + _is_complex(wanted)])


def _llvm(builder: Any, name: str, result: Any, vector: Any, *values: Any) -> Any:
    """Call one of LLVM's own functions, in its form for this type of vector."""
    name = name.format(f"v{vector.count}{vector.element.intrinsic_name}")
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}"), values)


def _on_parts(result: Callable[[_Real], types.Type] = lambda kind: kind, *names: Any) -> Callable[..., Any]:
    """Define a function, or these operators, by what it does to the real and imaginary vectors of its arguments."""

    def register(compute: Callable[..., list[Any]]) -> Any:
        def define(*kinds: types.Type) -> Definition:
            lanes = {(kind.dtype, kind.count) for kind in kinds if isinstance(kind, _Real)}
            if len(lanes) != 1 or not all(isinstance(kind, _Real | types.Number) for kind in kinds):
                return None

            def write(context: Any, builder: Any, *values: Any) -> Any:
                parts = (_parts(context, builder, *each, _common(*kinds)) for each in zip(kinds, values, strict=True))
                return _whole(builder, compute(builder, *parts))

            return result(_common(*kinds)), write

        for name in names:
            builtin(define, name, (_Real,), (_Real, _Real), (_Real, types.Number), (types.Number, _Real))
        return compute if names else builtin(define, compute)

    return register


def _real(kind: _Real) -> _Real:
    return _Real(kind.dtype, kind.count)


def _flags(kind: _Real) -> _Real:
    return _Real(types.boolean, kind.count)


@_on_parts(_common, operator.add, operator.iadd)
def _add(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [*map(builder.fadd, a, b), *a[len(b) :], *b[len(a) :]]


@_on_parts(_common, operator.neg)
def _negate(builder: Any, a: list[Any]) -> list[Any]:
    return list(map(builder.fneg, a))


@_on_parts(_common, operator.sub, operator.isub)
def _subtract(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [*map(builder.fsub, a, b), *a[len(b) :], *map(builder.fneg, b[len(a) :])]


@_on_parts(_common, operator.mul, operator.imul)
def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    products = [builder.fmul(x, y) for x in a for y in b]
    if len(products) < 4:
        return products
    return [builder.fsub(products[0], products[3]), builder.fadd(products[1], products[2])]


@_on_parts(_common, operator.truediv)
def _divide(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    (divisor,) = b
    return [builder.fdiv(part, divisor) for part in a]


def _compare(sign: str, builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.fcmp_ordered(sign, *a, *b)]


for _sign, _name in {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}.items():
    _on_parts(_flags, _name)(functools.partial(_compare, _sign))


@_on_parts(_common, operator.and_)
def _both(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.and_(*a, *b)]


@_on_parts()
def conj(builder: Any, a: list[Any]) -> list[Any]:
    return [a[0], builder.fneg(a[1])]


@_on_parts(_real)
def power(builder: Any, a: list[Any]) -> list[Any]:
    """The squared magnitude."""
    return [functools.reduce(builder.fadd, map(builder.fmul, a, a))]


@_on_parts()
def larger(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    return [builder.select(builder.fcmp_ordered(">", *a, *b), *a, *b)]


@_on_parts()
def pair_sums(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    """The sum of each two neighbouring lanes of a, and then of b."""
    evens, odds = (_constant(range(first, 2 * a[0].type.count, 2)) for first in range(2))
    return [
        builder.fadd(builder.shuffle_vector(x, y, evens), builder.shuffle_vector(x, y, odds))
        for x, y in zip(a, b, strict=True)
    ]


@builtin
def joined(real: types.Type, imag: types.Type) -> Definition:
    """real + j imag. Like `rounded` it takes plain doubles too, so that one formula can serve both."""
    if real != imag:
        return None
    kind = _Complex(real.dtype, real.count) if isinstance(real, _Real) else types.complex128
    return kind, lambda _, builder, *parts: _whole(builder, list(parts))


@builtin
def separated(pairs: _Real) -> Definition:
    """Complex doubles from singles that are real and imaginary in turn, as NumPy's complex64 are."""

    def write(_: Any, builder: Any, value: Any) -> Any:
        parts = (builder.shuffle_vector(value, value, _constant(range(k, SINGLES, 2))) for k in range(2))
        return _whole(builder, [builder.fpext(part, ir.VectorType(ir.DoubleType(), DOUBLES)) for part in parts])

    return (_Complex(types.float64, DOUBLES), write) if pairs == _Real(types.float32, SINGLES) else None


@builtin
def interleaved(kind: _Complex) -> Definition:
    """The inverse of `separated`."""

    def write(context: Any, builder: Any, value: Any) -> Any:
        half = ir.VectorType(ir.FloatType(), DOUBLES)
        real, imag = (builder.fptrunc(part, half) for part in _parts(context, builder, kind, value, kind))
        return builder.shuffle_vector(real, imag, _constant(k // 2 + k % 2 * DOUBLES for k in range(SINGLES)))

    return (_Real(types.float32, SINGLES), write) if kind == _Complex(types.float64, DOUBLES) else None


@_on_parts()
def times_j(builder: Any, pairs: list[Any]) -> list[Any]:
    """Of lanes that are real and imaginary in turn."""
    count = pairs[0].type.count
    return [
        builder.shuffle_vector(
            *pairs, builder.fneg(*pairs), _constant((k ^ 1) + count * (1 - k % 2) for k in range(count))
        )
    ]


@builtin
def rounded(kind: types.Type) -> Definition:
    """To the nearest whole number."""

    def write(_: Any, builder: Any, value: Any) -> Any:
        if isinstance(kind, _Real):
            return _llvm(builder, "rint.{}", value.type, value.type, value)
        return builder.call(builder.module.declare_intrinsic("llvm.rint", [value.type]), [value])

    return kind, write


def _reduction(combine: Callable[..., Any]) -> Callable[[Lanes], Any]:
    def define(kind: _Real) -> Definition:
        def reduce(context: Any, builder: Any, vector: Any) -> Any:
            while (half := vector.type.count // 2) > 0:
                halves = (builder.shuffle_vector(vector, vector, _constant(range(k, k + half))) for k in (0, half))
                vector = combine(builder, *halves)
            return context.cast(builder, builder.extract_element(vector, _INDEX(0)), kind.dtype, types.float64)

        def write(context: Any, builder: Any, value: Any) -> Any:
            parts = _parts(context, builder, kind, value, kind)
            return _whole(builder, [reduce(context, builder, part) for part in parts])

        return (types.complex128 if _is_complex(kind) else types.float64, write) if isinstance(kind, _Real) else None

    return builtin(define)


total = _reduction(lambda builder, a, b: builder.fadd(a, b))
"""The sum of the lanes."""
largest = _reduction(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@builtin
def where(flags: types.Type, *choices: types.Type) -> Definition:
    """In each lane, the first choice if its flag is set; otherwise the second, which is zero if it is left out."""
    if not isinstance(flags, _Real):
        return None
    kind = _common(*choices, _Real(types.float64 if flags.count == DOUBLES else types.float32, flags.count))

    def write(context: Any, builder: Any, chosen: Any, *values: Any) -> Any:
        first, *second = (_parts(context, builder, *each, kind) for each in zip(choices, values, strict=True))
        others = second[0] if second else [part.type(None) for part in first]
        return _whole(builder, [builder.select(chosen, *pair) for pair in zip(first, others, strict=True)])

    return kind, write


@builtin
def bits(flags: _Real) -> Definition:
    """An integer with bit k set if flag k is."""
    return types.int64, lambda _, builder, x: builder.zext(builder.bitcast(x, ir.IntType(flags.count)), ir.IntType(64))


@builtin
def counting_from(kind: types.Type) -> Definition:
    """Doubles: this number, one more, and so on."""

    def write(context: Any, builder: Any, first: Any) -> Any:
        (start,) = _parts(context, builder, kind, first, _Real(types.float64, DOUBLES))
        return builder.fadd(start, ir.Constant(start.type, [float(k) for k in range(DOUBLES)]))

    return _Real(types.float64, DOUBLES), write


def _starts(context: Any, builder: Any, kind: types.Array, array: Any, index: Any, count: int) -> list[Any]:
    """The address of each part's first lane."""
    array = context.make_array(kind)(context, builder, array)
    planes = [[]] if kind.ndim == len(index) else [[context.get_constant(types.intp, k)] for k in range(2)]
    starts = [cgutils.get_item_pointer(context, builder, kind, array, [*plane, *index]) for plane in planes]
    return [builder.bitcast(start, ir.VectorType(start.type.pointee, count).as_pointer()) for start in starts]


def _access(
    context: Any, builder: Any, kind: types.Array, array: Any, index: Any, count: int, to_end: bool
) -> Iterator[tuple[list[Any], Any]]:
    """For whole lanes, and then for those at the end of a row: `_starts`, and which lanes to use if not all.

    What the caller writes goes into the branch for that case. A masked access is slow on some processors.
    """
    if not to_end:
        yield _starts(context, builder, kind, array, index, count), None
        return
    length = builder.extract_value(context.make_array(kind)(context, builder, array).shape, kind.ndim - 1)
    last_whole = builder.sub(length, length.type(count))
    with builder.if_else(builder.icmp_signed("<=", index[-1], last_whole), likely=True) as (plainly, masked):
        with plainly:
            yield _starts(context, builder, kind, array, index, count), None
        with masked:
            # Hidden from the optimiser, which would share these addresses and so work them out in every turn.
            first = builder.asm(ir.FunctionType(length.type, [length.type]), "", "=r,0", [index[-1]], False)
            left = _spread(builder, builder.trunc(builder.sub(length, first), _INDEX), count)
            inside = builder.icmp_signed("<", _constant(range(count)), left)
            yield _starts(context, builder, kind, array, [*index[:-1], first], count), inside


def loader(count: int = 0, to_end: bool = False) -> Callable[..., Lanes]:
    """A `load` of so many lanes; by default, as many as suit the processor."""

    def define(array: types.Array, *index: types.Type) -> Definition:
        size = array.dtype.bitwidth // 8
        kind = (_Real if array.ndim == len(index) else _Complex)(array.dtype, count or _BYTES // size)

        def write(context: Any, builder: Any, values: Any, *at: Any) -> Any:
            result = cgutils.alloca_once(builder, context.get_value_type(kind))
            for starts, inside in _access(context, builder, array, values, at, kind.count, to_end):
                vector = starts[0].type.pointee
                if inside is None:
                    parts = [builder.load(start, align=size) for start in starts]
                else:
                    rest = _INDEX(size), inside, vector(None)
                    parts = [_llvm(builder, "masked.load.{}.p0", vector, vector, each, *rest) for each in starts]
                builder.store(_whole(builder, parts), result)
            return builder.load(result)

        return (kind, write) if array.layout == "C" else None

    return builtin(define)


def _storer(to_end: bool) -> Callable[..., None]:
    def define(kind: types.Type, array: types.Array, *index: types.Type) -> Definition:
        size = array.dtype.bitwidth // 8
        count = kind.count if isinstance(kind, _Real) else _BYTES // size
        wanted = (_Real if array.ndim == len(index) else _Complex)(array.dtype, count)

        def write(context: Any, builder: Any, value: Any, values: Any, *at: Any) -> Any:
            parts = _parts(context, builder, wanted, context.cast(builder, value, kind, wanted), wanted)
            for starts, inside in _access(context, builder, array, values, at, count, to_end):
                for part, start in zip(parts, starts, strict=True):
                    if inside is None:
                        builder.store(part, start, align=size)
                    else:
                        rest = part, start, _INDEX(size), inside
                        _llvm(builder, "masked.store.{}.p0", ir.VoidType(), part.type, *rest)
            return context.get_dummy_value()

        return (types.none, write) if array.layout == "C" else None

    return builtin(define)


load, store = loader(to_end=True), _storer(to_end=True)
"""``load(array, *index)`` and ``store(lanes, array, *index)``. Lanes past the row's end load as 0 and store nothing."""
load_padded, store_padded = loader(), _storer(to_end=False)
"""The same without that care, for rows that hold whole lanes."""


@builtin
def scratch(*shape: types.Type) -> Definition:
    """A small array of doubles, not yet filled. It is free, but is on the stack, and lasts only until a return.

    Unless its shape is constant it takes more room at every call, so make it outside any loop.
    """
    if not all(isinstance(length, types.Integer) for length in shape):
        return None
    kind = types.Array(types.float64, len(shape), "C")

    def write(context: Any, builder: Any, *values: Any) -> Any:
        lengths = [context.cast(builder, *each, types.intp) for each in zip(values, shape, strict=True)]
        if all(isinstance(length, types.IntegerLiteral) for length in shape):
            with builder.goto_entry_block():
                data = builder.alloca(ir.DoubleType(), math.prod(length.literal_value for length in shape))
        else:
            data = builder.alloca(ir.DoubleType(), functools.reduce(builder.mul, lengths))
        data.align, size = _BYTES, context.get_constant(types.intp, 8)
        strides = [functools.reduce(builder.mul, lengths[axis + 1 :], size) for axis in range(len(lengths))]
        array = context.make_array(kind)(context, builder)
        populate_array(array, data, lengths, strides, size, meminfo=None)
        return array._getvalue()

    return kind, write
