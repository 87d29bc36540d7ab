"""What `range` means in a kernel: the loop that C would have, which can only be iterated over.

Numba's own hides from LLVM that an index which counts up from zero is never negative. Every access to an array then
tests it, and in short loops that costs as much as the arithmetic.
"""

from typing import Any

from numba import types
from numba.core import cgutils, compiler_machinery, ir
from numba.core.imputils import RefType, iternext_impl, lower_builtin
from numba.extending import models, register_model

from chirptrack.jit.builtins import Definition, builtin


class _Range(types.SimpleIterableType):
    pass


class _Counter(types.SimpleIteratorType):
    pass


_COUNTER = _Counter("Counter", types.intp)
_RANGE = _Range("Range", _COUNTER)


@register_model(_Range)
@register_model(_Counter)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        first = types.EphemeralPointer(types.intp) if kind == _COUNTER else types.intp
        super().__init__(manager, kind, [("first", first), ("stop", types.intp), ("step", types.intp)])


@builtin
def _range(*kinds: types.Type) -> Definition:
    def write(context: Any, builder: Any, *values: Any) -> Any:
        given = [context.cast(builder, *each, types.intp) for each in zip(values, kinds, strict=True)]
        zero, one = (context.get_constant(types.intp, k) for k in range(2))
        return cgutils.pack_struct(builder, [*[zero] * (len(given) == 1), *given, one][:3])

    are_whole = all(isinstance(kind, types.Integer | types.Boolean) for kind in kinds)
    return (_RANGE, write) if are_whole and 1 <= len(kinds) <= 3 else None


@lower_builtin("getiter", _Range)
def _start(_: Any, builder: Any, signature: Any, values: Any) -> Any:
    first, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
    return cgutils.pack_struct(builder, [cgutils.alloca_once_value(builder, first), stop, step])


@lower_builtin("iternext", _Counter)
@iternext_impl(RefType.UNTRACKED)
def _advance(_: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    """With a step of zero there is nothing to iterate over."""
    place, stop, step = cgutils.unpack_tuple(builder, values[0], 3)
    index, zero = builder.load(place), step.type(0)
    rising = builder.and_(builder.icmp_signed(">", step, zero), builder.icmp_signed("<", index, stop))
    falling = builder.and_(builder.icmp_signed("<", step, zero), builder.icmp_signed(">", index, stop))
    result.set_valid(builder.or_(rising, falling))
    result.yield_(index)
    builder.store(builder.add(index, step, flags=["nsw"]), place)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class OwnRanges(compiler_machinery.FunctionPass):
    _name = "chirptrack_ranges"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                if isinstance(assignment.value, ir.Global) and assignment.value.value is range:
                    assignment.value.name, assignment.value.value = "_range", _range
        return True
