"""What `lanes` means in machine code: a Numba type for LLVM's vectors, and its operations.

Complex lanes are a vector of twice as many real numbers, with each real part before its imaginary.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from lrbt.compiled import lanes


class Vector(types.Type):
    """``count`` lanes of one type of number."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        self.is_complex = isinstance(dtype, types.Complex)
        self.real = dtype.underlying_float if self.is_complex else dtype
        #: The real numbers in all lanes together.
        self.length = count * (1 + self.is_complex)
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.real).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.length))


def _row_of(block: Any) -> Vector:
    if isinstance(block.dtype, types.Record):
        row = block.dtype.typeof("lanes")
        return Vector(row.dtype, row.shape[0])
    return Vector(block.dtype, lanes.WIDTH)


def _line_of(block: Any) -> Vector:
    row = _row_of(block)
    return Vector(row.dtype, lanes.WIDTH // (1 + row.is_complex))


def _common(a: Any, b: Any) -> Vector | None:
    """The lanes in which two operands are combined: the more of them, in the higher precision."""
    vectors = [each for each in (a, b) if isinstance(each, Vector)]
    if not vectors:
        return None
    dtypes = [getattr(each, "dtype", each) for each in (a, b)]
    widest = max(dtypes, key=lambda dtype: dtype.bitwidth * (dtype not in types.integer_domain))
    return Vector(widest, max(vector.count for vector in vectors))


def _defines(function: Any, result: Callable[..., Any], *operands: Any) -> Callable[[Any], Any]:
    """Give ``function`` the type of its ``result``, and the decorated code for these operands."""
    type_callable(function)(lambda context: result)
    return lower_builtin(function, *operands)


@_defines(lanes.load, lambda block, row: _row_of(block), types.Array, types.Integer)
@_defines(lanes.load_line, lambda block, row: _line_of(block), types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.return_type)
    return builder.load(address, align=4)


@_defines(lanes.store, lambda block, row, value: types.none, types.Array, types.Integer, Vector)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    block, _, given = signature.args
    kind = Vector(_row_of(block).dtype, given.count)
    value = _converted(context, builder, values[2], given, kind)
    builder.store(value, _address(context, builder, signature, values, kind), align=4)
    return context.get_dummy_value()


@_defines(lanes.prefetch, lambda block, row: types.none, types.Array, types.Integer)
def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, _row_of(signature.args[0]))
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
    intrinsic = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
    for_reading_data = map(cgutils.int32_t, (0, 3, 1))
    builder.call(intrinsic, [builder.bitcast(address, cgutils.voidptr_t), *for_reading_data])
    return context.get_dummy_value()


@_defines(lanes.zero, lambda block: _row_of(block), types.Array)
def _zero(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return ir.Constant(context.get_value_type(signature.return_type), None)


@_defines(lanes.swapped, lambda value: value, Vector)
def _swapped(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _shuffled(builder, values[0], lambda lane: lane ^ 1)


@_defines(lanes.total, lambda value: value.dtype, Vector)
def _total(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = values[0]
    while half := value.type.count // 2:
        halves = (_shuffled(builder, value, first.__add__, half) for first in (0, half))
        value = builder.fadd(*halves)
    return builder.extract_element(value, ir.IntType(32)(0))


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Vector) -> Any:
    block, row = signature.args[:2]
    array = context.make_array(block)(context, builder, values[0])
    stride = builder.extract_value(array.strides, 0)
    if isinstance(block.dtype, types.Record):  # a constant, which spares a multiplication
        stride = context.get_constant(types.intp, block.dtype.size)
    offset = builder.mul(context.cast(builder, values[1], row, types.intp), stride)
    start = builder.bitcast(array.data, cgutils.voidptr_t)
    return builder.bitcast(builder.gep(start, [offset]), context.get_value_type(kind).as_pointer())


def _shuffled(builder: Any, value: Any, source: Callable[[int], int], length: int = 0) -> Any:
    """The vector whose number j is number ``source(j)`` of ``value``."""
    order = [source(j) for j in range(length or value.type.count)]
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(value, value, mask)


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """A number or fewer lanes, repeated; or lanes in another precision."""
    if not isinstance(given, Vector):
        number, given = context.cast(builder, value, given, wanted.dtype), Vector(wanted.dtype, 1)
        value = ir.Constant(context.get_value_type(given), None)
        for j in range(given.length):
            part = builder.extract_value(number, j) if given.is_complex else number
            value = builder.insert_element(value, part, ir.IntType(32)(j))
    if given.count != wanted.count:
        value = _shuffled(builder, value, lambda j: j % given.length, wanted.length)
    if given.real == wanted.real:
        return value
    resize = builder.fpext if wanted.real.bitwidth > given.real.bitwidth else builder.fptrunc
    return resize(value, context.get_value_type(wanted))


def _combined(builder: Any, instruction: str, x: Any, y: Any, is_complex: bool) -> Any:
    def real(instruction: str, x: Any, y: Any) -> Any:
        return getattr(builder, instruction)(x, y, flags=["contract"])

    if not is_complex or instruction in ("fadd", "fsub"):
        return real(instruction, x, y)
    signs = ir.Constant(x.type, [-1.0, 1.0] * (x.type.count // 2))
    if instruction == "fdiv":  # 1 / y is the conjugate of y over |y|²
        squares = real("fmul", y, y)
        modulus = real("fadd", squares, _shuffled(builder, squares, lambda j: j ^ 1))
        y = real("fdiv", builder.fneg(real("fmul", signs, y)), modulus)
    re, im = _shuffled(builder, x, lambda j: j & ~1), _shuffled(builder, x, lambda j: j | 1)
    times_i = real("fmul", signs, _shuffled(builder, y, lambda j: j ^ 1))
    return real("fadd", real("fmul", re, y), real("fmul", im, times_i))


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, pairs = signature.return_type, zip(values, signature.args, strict=True)
        x, y = (_converted(context, builder, value, kind, result) for value, kind in pairs)
        return _combined(builder, instruction, x, y, result.is_complex)

    for operation in operators:
        _defines(operation, _common, Vector, Vector)(code)
        lower_builtin(operation, Vector, types.Number)(code)
        lower_builtin(operation, types.Number, Vector)(code)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul)
_define_arithmetic("fdiv", operator.truediv)
