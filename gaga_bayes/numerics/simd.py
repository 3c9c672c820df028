"""A Numba type for `LANES` doubles that are worked on together.

Kernels are written like scalar code for one gene and run on a tile of `LANES` genes. LLVM splits each operation
into whatever registers the processor has, so the same source is vectorised on AVX-512, AVX2, SSE and NEON, with no
help from the loop vectoriser. Arithmetic and comparisons mix vectors with plain numbers. Everything here exists
only inside compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 16

type Vec = Any
type Mask = Any

intrinsic: Any = extending.intrinsic  # Its result is called without the first argument, which mypy cannot know.

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FLAGS = ir.VectorType(ir.IntType(1), LANES)


class _VecType(types.Type):
    pass


class _MaskType(types.Type):
    pass


_VEC = _VecType(f"gaga_vec{LANES}")
_MASK = _MaskType(f"gaga_mask{LANES}")
register_model(_VecType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _DOUBLES))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLAGS))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind in (_VEC, _MASK):
        return value
    scalar = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widen(context, builder, *pair) for pair in zip(values, signature.args, strict=True)))

    return lower


def _define(operations: list[Any], accepted: list[tuple[Any, ...]], result: Any, emit: Callable[..., Any]) -> None:
    def matches(*kinds: Any) -> Any:
        fits = any(len(row) == len(kinds) and all(map(isinstance, kinds, row)) for row in accepted)
        return result if fits else None

    typer = (lambda a: matches(a)) if len(accepted[0]) == 1 else (lambda a, b: matches(a, b))
    for operation in operations:
        type_callable(operation)(lambda context: typer)
        for row in accepted:
            lower_builtin(operation, *row)(_lowering(emit))


def _llvm(builder: Any, name: str, value: Any) -> Any:
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), [value])


_MIXED = [(_VecType, _VecType), (_VecType, types.Number), (types.Number, _VecType)]
_FUSE = ("contract",)
_define([operator.add, operator.iadd], _MIXED, _VEC, lambda ir_, a, b: ir_.fadd(a, b, flags=_FUSE))
_define([operator.sub, operator.isub], _MIXED, _VEC, lambda ir_, a, b: ir_.fsub(a, b, flags=_FUSE))
_define([operator.mul, operator.imul], _MIXED, _VEC, lambda ir_, a, b: ir_.fmul(a, b, flags=_FUSE))
_define([operator.truediv], _MIXED, _VEC, lambda ir_, a, b: ir_.fdiv(a, b))
_define([operator.lt], _MIXED, _MASK, lambda ir_, a, b: ir_.fcmp_ordered("<", a, b))
_define([operator.gt], _MIXED, _MASK, lambda ir_, a, b: ir_.fcmp_ordered(">", a, b))
_define([operator.eq], _MIXED, _MASK, lambda ir_, a, b: ir_.fcmp_ordered("==", a, b))
_define([operator.neg], [(_VecType,)], _VEC, lambda ir_, a: ir_.fneg(a))
_define([abs], [(_VecType,)], _VEC, lambda ir_, a: _llvm(ir_, "fabs", a))
_define([operator.and_], [(_MaskType, _MaskType)], _MASK, lambda ir_, a, b: ir_.and_(a, b))
_define([operator.or_], [(_MaskType, _MaskType)], _MASK, lambda ir_, a, b: ir_.or_(a, b))


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """One number in every lane."""
    return _VEC(value), _lowering(lambda builder, a: a)


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _VEC(mask, yes, no), _lowering(lambda builder, m, a, b: builder.select(m, a, b))


@intrinsic
def maximum(typing: Any, first: Any, second: Any) -> Any:
    """The larger in each lane; the second where either is NaN."""
    return _VEC(first, second), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))


@intrinsic
def minimum(typing: Any, first: Any, second: Any) -> Any:
    """The smaller in each lane; the second where either is NaN."""
    return _VEC(first, second), _lowering(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _VEC(value), _lowering(lambda builder, a: _llvm(builder, "sqrt", a))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return types.boolean(mask), _lowering(lambda b, m: b.icmp_unsigned("!=", b.bitcast(m, packed), packed(0)))


@intrinsic
def shift_bits(typing: Any, value: Any, places: Any) -> Any:
    """Shift the 64 bits of each lane left by a constant, or right (with zeros) if that is negative."""
    if not isinstance(places, types.IntegerLiteral):
        return None

    def emit(builder: Any, a: Any, _: Any) -> Any:
        shift = builder.shl if places.literal_value > 0 else builder.lshr
        amount = _INTEGERS([abs(places.literal_value)] * LANES)
        return builder.bitcast(shift(builder.bitcast(a, _INTEGERS), amount), _DOUBLES)

    return _VEC(value, places), _lowering(emit)


@intrinsic
def add_bits(typing: Any, first: Any, second: Any) -> Any:
    """Add the lanes' bit patterns as integers."""
    return _VEC(first, second), _lowering(
        lambda b, x, y: b.bitcast(b.add(b.bitcast(x, _INTEGERS), b.bitcast(y, _INTEGERS)), _DOUBLES)
    )


@intrinsic
def subtract_bits(typing: Any, first: Any, second: Any) -> Any:
    """Subtract the lanes' bit patterns as integers."""
    return _VEC(first, second), _lowering(
        lambda b, x, y: b.bitcast(b.sub(b.bitcast(x, _INTEGERS), b.bitcast(y, _INTEGERS)), _DOUBLES)
    )


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """The address of `array[*index, 0]`, for an array and an index that lead the arguments."""
    array_type, index_type = signature.args[:2]
    if array_type.layout != "C" or array_type.dtype != types.float64:
        raise TypeError("vectors are kept in C-ordered arrays of float64")
    several = isinstance(index_type, types.BaseTuple)
    parts = (
        zip(cgutils.unpack_tuple(builder, values[1]), index_type, strict=True) if several else [(values[1], index_type)]
    )
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    if len(indices) != array_type.ndim - 1:
        raise TypeError("the index must name every axis but the last")
    array = context.make_array(array_type)(context, builder, values[0])
    return cgutils.get_item_pointer(
        context, builder, array_type, array, [*indices, context.get_constant(types.intp, 0)]
    )


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]`, where the last axis has `LANES` entries."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _row_pointer(context, builder, signature, values)
        return builder.load(builder.bitcast(pointer, _DOUBLES.as_pointer()), align=8)

    return _VEC(array, index), lower


def _writer(combine: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_row_pointer(context, builder, signature, values), _DOUBLES.as_pointer())
        value = _widen(context, builder, values[2], signature.args[2])
        builder.store(combine(builder, builder.load(pointer, align=8), value), pointer, align=8)
        return context.get_dummy_value()

    return lower


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] = value`."""
    return types.none(array, index, value), _writer(lambda builder, old, new: new)


@intrinsic
def add_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index] += value`."""
    return types.none(array, index, value), _writer(lambda builder, old, new: builder.fadd(old, new, flags=_FUSE))


@intrinsic
def gather(typing: Any, table: Any, row: Any, array: Any, index: Any) -> Any:
    """`table[row][array[index]]`: each lane looks up its own column. `array` is C-ordered and holds whole numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = _row_pointer(context, builder, signature, values)
        columns = _row_pointer(context, builder, _VEC(*signature.args[2:]), values[2:])
        result = _DOUBLES(ir.Undefined)
        # Plain loads: the hardware's gather instruction is slower than these on many processors.
        for lane in map(ir.IntType(32), range(LANES)):
            column = builder.fptosi(builder.load(builder.gep(columns, [lane])), ir.IntType(64))
            result = builder.insert_element(result, builder.load(builder.gep(start, [column])), lane)
        return result

    return _VEC(table, row, array, index), lower
