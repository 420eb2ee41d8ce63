"""A Numba type for one row of a block of eight columns, held in the processor's vector registers.

Numba does not vectorize a short loop over columns inside a loop over a sparse row. With this type
the loops in `kernels` are written as for one column, and work on eight *lanes* at once.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8


class Lanes(types.Type):
    """`WIDTH` numbers of one type."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


@intrinsic
def load(typing: Any, block: Any, row: Any) -> Any:
    """The eight numbers that lie side by side from ``block[row]`` on."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Lanes(block.dtype)(block, row), code


@intrinsic
def store(typing: Any, block: Any, row: Any, lanes: Any) -> Any:
    """``block[row] = lanes``."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _converted(context, builder, values[2], lanes, Lanes(block.dtype))
        builder.store(value, _address(context, builder, signature, values), align=4)

    return types.none(block, row, lanes), code


@intrinsic
def zero(typing: Any, array: Any) -> Any:
    """Zeros in the precision of ``array``."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(array.dtype)(array), code


@intrinsic
def swapped(typing: Any, lanes: Any) -> Any:
    """Each pair of lanes exchanged: the real and the imaginary part of a complex column."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, values[0], [lane ^ 1 for lane in range(WIDTH)])

    return lanes(lanes), code


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    block, row = signature.args[:2]
    array = context.make_array(block)(context, builder, values[0])
    stride = builder.extract_value(array.strides, 0)
    offset = builder.mul(context.cast(builder, values[1], row, types.intp), stride)
    kind = context.get_value_type(Lanes(block.dtype)).as_pointer()
    return cgutils.pointer_add(builder, array.data, offset, kind)


def _shuffled(builder: Any, value: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), lanes)
    return builder.shuffle_vector(value, value, order)


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """A number in every lane, or lanes in another precision."""
    kind = context.get_value_type(wanted)
    if not isinstance(given, Lanes):
        number = context.cast(builder, value, given, wanted.dtype)
        first = builder.insert_element(ir.Constant(kind, None), number, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)
    if given == wanted:
        return value
    widened = wanted.dtype.bitwidth > given.dtype.bitwidth
    return builder.fpext(value, kind) if widened else builder.fptrunc(value, kind)


def _define(operation: Any, instruction: str) -> None:
    """Let ``operation`` combine lanes with lanes or a number, in the higher precision."""

    @intrinsic
    def lanewise(typing: Any, a: Any, b: Any) -> Any:
        result = Lanes(max(getattr(a, "dtype", a), getattr(b, "dtype", b)))

        def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, strict=True)
            x, y = (_converted(context, builder, value, kind, result) for value, kind in pairs)
            return getattr(builder, instruction)(x, y, flags=["contract"])

        return result(a, b), code

    @overload(operation, inline="always")
    def _(a, b):  # type: ignore[no-untyped-def]
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: lanewise(a, b)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
