"""A Numba type for `LANES` doubles that are worked on together.

Kernels are written like scalar code for one gene and run on a tile of `LANES` genes. LLVM splits each operation
into whatever registers the processor has, so the same source is vectorised on AVX-512, AVX2, SSE and NEON, with no
help from the loop vectoriser. Arithmetic, comparisons, `max` and `min` mix vectors with plain numbers. Everything
here exists only inside compiled code.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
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
_define([math.sqrt], [(_VecType,)], _VEC, lambda ir_, a: _llvm(ir_, "sqrt", a))
# Where either is NaN, these two give the second.
_define([max], _MIXED, _VEC, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered(">", a, b), a, b))
_define([min], _MIXED, _VEC, lambda ir_, a, b: ir_.select(ir_.fcmp_ordered("<", a, b), a, b))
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
def any_lane(typing: Any, mask: Any) -> Any:
    packed = ir.IntType(LANES)
    return types.boolean(mask), _lowering(lambda b, m: b.icmp_unsigned("!=", b.bitcast(m, packed), packed(0)))


@intrinsic
def in_lane(typing: Any, value: Any, lane: Any) -> Any:
    return types.float64(value, lane), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic
def frexp(typing: Any, value: Any) -> Any:
    """m and k such that the value is m 2^k, with m between the square roots of 1/2 and 2."""
    one, root, two_52 = np.array([1.0, 0.5**0.5, 2.0**52]).view(np.int64).tolist()

    def emit(builder: Any, x: Any) -> Any:
        bits = builder.bitcast(x, _INTEGERS)
        # The sum carries into the exponent exactly when the mantissa reaches the square root of 2.
        biased = builder.lshr(builder.add(bits, _INTEGERS(one - root)), _INTEGERS(52))
        m = builder.add(builder.sub(bits, builder.shl(biased, _INTEGERS(52))), _INTEGERS(one))
        k = builder.fsub(builder.bitcast(builder.add(biased, _INTEGERS(two_52)), _DOUBLES), _DOUBLES(2.0**52 + 1023))
        return cgutils.pack_array(builder, [builder.bitcast(m, _DOUBLES), k])

    return types.UniTuple(_VEC, 2)(value), _lowering(emit)


@intrinsic
def as_exponent(typing: Any, value: Any) -> Any:
    """The power of two whose biased exponent is in the value's lowest bits."""
    return _VEC(value), _lowering(lambda b, x: b.bitcast(b.shl(b.bitcast(x, _INTEGERS), _INTEGERS(52)), _DOUBLES))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of `array[index]`, for an array and an index that lead the arguments. Axes that it leaves out start at 0."""
    array_type, index_type = signature.args[:2]
    several = isinstance(index_type, types.BaseTuple)
    index, kinds = (cgutils.unpack_tuple(builder, values[1]), index_type) if several else (values[1:2], [index_type])
    if array_type.layout != "C" or array_type.dtype != types.float64:
        raise TypeError("vectors are kept in C-ordered arrays of float64")
    index = [context.cast(builder, value, kind, types.intp) for value, kind in zip(index, kinds, strict=True)]
    index += [cgutils.intp_t(0)] * (array_type.ndim - len(index))
    array = context.make_array(array_type)(context, builder, values[0])
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The `LANES` numbers that start at `array[index]`."""

    def lower(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, *call), _DOUBLES.as_pointer()), align=8)

    return _VEC(array, index), lower


def _writer(combine: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, values), _DOUBLES.as_pointer())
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
def gather(typing: Any, table: Any, row: Any, columns: Any) -> Any:
    """`table[row][columns]`: each lane looks up its own column."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, result = _address(context, builder, signature, values), _DOUBLES(ir.Undefined)
        # Plain loads: the hardware's gather instruction is slower than these on many processors.
        for lane in map(ir.IntType(32), range(LANES)):
            column = builder.fptosi(builder.extract_element(values[2], lane), ir.IntType(64))
            result = builder.insert_element(result, builder.load(builder.gep(start, [column])), lane)
        return result

    return _VEC(table, row, columns), lower
