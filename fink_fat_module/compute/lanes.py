"""Eight numbers side by side, on which each operation is one vector instruction.

`Lanes` take arithmetic, `abs`, `min`, `max` and `math.sqrt`, mixed freely with plain numbers, so a
kernel with no branch on its values serves for both. The width is the same on every processor, and
each lane is rounded as a plain number would be, so a result does not depend on the machine.
All of this exists within kernels only.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .compiled import kernel

WIDTH = 8
Lanes = Any  # in annotations: numbers in lanes, or tuples of them
_VECTOR, _LANE_NUMBER = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)
_intrinsic: Callable[[Any], Any] = intrinsic
_TUPLE: Any = types.BaseTuple


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType("Lanes")


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE_NUMBER, len(order))(order))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    if value.type != _VECTOR.element:
        widen = builder.sitofp if isinstance(value.type, ir.IntType) else builder.fpext
        value = widen(value, _VECTOR.element)
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, _LANE_NUMBER(0)), [0] * WIDTH)


def _define(function: Any, n_arguments: int, emit: Callable[..., Any]) -> None:
    """Let `function` take lanes. `emit` gets an instruction builder, and every argument as lanes."""

    def result_of(*kinds: Any) -> Any:
        are_numbers = all(isinstance(kind, (_LanesType, types.Float, types.Integer)) for kind in kinds)
        return _LANES if _LANES in kinds and are_numbers else None

    typer = (lambda a, b: result_of(a, b)) if n_arguments == 2 else (lambda a: result_of(a))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_spread(builder, value) for value in values))

    type_callable(function)(lambda context: typer)
    mixed = [(_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)]
    for kinds in mixed if n_arguments == 2 else [(_LanesType,)]:
        lower_builtin(function, *kinds)(lower)


def _built_in(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, values)

    return emit


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _define(_function, 2, getattr(ir.IRBuilder, _instruction))
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(float, 1, lambda builder, a: a)
_define(abs, 1, _built_in("fabs"))
_define(math.sqrt, 1, _built_in("sqrt"))
_define(max, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_define(min, 2, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a b + c, of numbers or lanes. In a kernel it is one instruction, and is rounded once."""
    return a * b + c


@type_callable(multiply_add)
def _type_multiply_add(_: Any) -> Any:
    return lambda a, b, c: _LANES if _LANES in (a, b, c) else types.float64


@lower_builtin(multiply_add, types.Any, types.Any, types.Any)
def _lower_multiply_add(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    if signature.return_type == _LANES:
        return _built_in("fma")(builder, *(_spread(builder, value) for value in values))
    return builder.fma(*(context.cast(builder, *each, types.float64) for each in zip(values, signature.args)))


def _with_leaves(kind: Any, leaf: Any) -> Any:
    """The type of the same tuples around `leaf`."""
    if not isinstance(kind, _TUPLE):
        return leaf
    parts = [_with_leaves(part, leaf) for part in kind]
    return _TUPLE.from_types(parts, getattr(kind, "instance_class", None))


def _leafwise(context: Any, builder: Any, kind: Any, emit: Callable[..., Any], *values: Any) -> Any:
    """A value of type `kind`, whose every leaf is emitted from the same leaf of the values."""
    if not isinstance(kind, _TUPLE):
        return emit(*values)
    parts = zip(kind, *(cgutils.unpack_tuple(builder, value) for value in values))
    return context.make_tuple(builder, kind, [_leafwise(context, builder, k, emit, *vs) for k, *vs in parts])


@_intrinsic
def spread(_: Any, numbers: Any) -> Any:
    """A number in every lane; or a tuple of numbers, likewise."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _leafwise(context, builder, signature.return_type, partial(_spread, builder), values[0])

    return _with_leaves(numbers, _LANES)(numbers), lower


@_intrinsic
def on_stack(_: Any, lanes: Any) -> Any:
    """Lanes, or a tuple of them, for a loop that takes each `lane` in turn. They must not be returned.

    Without it, the compiler moves their arithmetic into that loop, and does it one number at a time.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def emit(vector: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, vector), _VECTOR.element.as_pointer())

        return _leafwise(context, builder, signature.return_type, emit, values[0])

    return _with_leaves(lanes, types.CPointer(types.float64))(lanes), lower


@_intrinsic
def lane(_: Any, lanes: Any, k: Any) -> Any:
    """The number in lane `k`; or a tuple of them."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def emit(vector: Any) -> Any:
            if vector.type == _VECTOR:
                return builder.extract_element(vector, values[1])
            return builder.load(builder.gep(vector, [values[1]]))

        return _leafwise(context, builder, signature.return_type, emit, values[0])

    return _with_leaves(lanes, types.float64)(lanes, types.int64), lower


def _lanes_where(builder: Any, comparison: str, k: Any) -> Any:
    numbers = ir.VectorType(k.type, WIDTH)(list(range(WIDTH)))
    everywhere = _shuffled(builder, builder.insert_element(numbers, k, _LANE_NUMBER(0)), [0] * WIDTH)
    return builder.icmp_signed(comparison, numbers, everywhere)


@_intrinsic
def with_lane(_: Any, lanes: Any, k: Any, numbers: Any) -> Any:
    """The same lanes, or tuple of them, with another number in lane `k`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def emit(vector: Any, number: Any) -> Any:
            is_here = _lanes_where(builder, "==", values[1])
            return builder.select(is_here, _spread(builder, number), vector)

        return _leafwise(context, builder, lanes, emit, values[0], values[2])

    return lanes(lanes, types.int64, numbers), lower


@_intrinsic
def total(_: Any, lanes: Any, count: Any) -> Any:
    """The sum of the first `count` lanes, added in pairs; or a tuple of such sums."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def emit(vector: Any) -> Any:
            vector = builder.select(_lanes_where(builder, "<", values[1]), vector, _VECTOR(None))
            while half := vector.type.count // 2:
                low, high = ([*range(start, start + half)] for start in (0, half))
                vector = builder.fadd(_shuffled(builder, vector, low), _shuffled(builder, vector, high))
            return builder.extract_element(vector, _LANE_NUMBER(0))

        return _leafwise(context, builder, signature.return_type, emit, values[0])

    return _with_leaves(lanes, types.float64)(lanes, types.int64), lower


@kernel
def greatest(lanes: Lanes) -> float:
    result = lane(lanes, 0)
    for k in range(1, WIDTH):
        result = max(result, lane(lanes, k))
    return result


@_intrinsic
def all_below(_: Any, lanes: Any, limit: Any) -> Any:
    """Whether every lane is below a number. NaN is not."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        are_below = builder.fcmp_ordered("<", values[0], _spread(builder, values[1]))
        bits = builder.bitcast(are_below, ir.IntType(WIDTH))
        return builder.icmp_signed("==", bits, bits.type(-1))

    return types.boolean(_LANES, limit), lower


@_intrinsic
def lanes_at(_: Any, array: Any, start: Any) -> Any:
    """`array[start:start + WIDTH]`, of contiguous doubles."""
    if (array.dtype, array.ndim, array.layout) != (types.float64, 1, "C"):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        return builder.load(builder.bitcast(first, _VECTOR.as_pointer()), align=8)

    return _LANES(array, types.int64), lower


@_intrinsic
def store_lanes(_: Any, array: Any, lanes: Any) -> Any:
    """Write over the first WIDTH of some contiguous doubles."""
    if (array.dtype, array.ndim, array.layout) != (types.float64, 1, "C"):
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = context.make_array(array)(context, builder, values[0]).data
        builder.store(values[1], builder.bitcast(first, _VECTOR.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, _LANES), lower
