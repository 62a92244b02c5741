"""A numba type for one value of each of 16 maps, which the processor handles as a vector.

numba leaves a short loop over maps as scalar code, which is several times slower. With this type a
kernel reads as if it handled one map. It has ``+ - * /``, and numbers stand for equal lanes.
The type exists only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from bvs_core.arrays import Floats

LANES = 16
"""The most maps that are scored at once."""

# Callers leave out an intrinsic's first argument, which its own annotations do not allow for.
_intrinsic: Any = intrinsic
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


LANES_TYPE = _LanesType()


def row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """A row's address as a vector, for an intrinsic that takes an array and a row first."""
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    kind = ir.VectorType(context.get_data_type(array.dtype), LANES)
    index = context.cast(builder, arguments[1], row, types.intp)
    return builder.gep(builder.bitcast(data, kind.as_pointer()), [index])


def _holds_rows(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float32, 2, "C")


@_intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous (n, LANES) float32 array. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(row_pointer(context, builder, signature, arguments), align=4)

    return (LANES_TYPE(array, row), generate) if _holds_rows(array) else None


@_intrinsic
def store(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """Write a row of such an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], row_pointer(context, builder, signature, arguments), align=4)

    return (types.void(array, row, LANES_TYPE), generate) if _holds_rows(array) else None


@_intrinsic
def zeros(typing_context: Any) -> Any:
    """0 in every lane."""
    return LANES_TYPE(), lambda *_: _VECTOR(None)


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES_TYPE:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES(None))


def lane_by_lane(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    """The function of two operands that ``instruction(builder, a, b)`` computes."""

    @_intrinsic
    def function(typing_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return instruction(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

        return LANES_TYPE(first, second), generate

    return function


def _define(operation: Any, name: str) -> None:
    function = lane_by_lane(lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"]))

    @overload(operation, strict=False, jit_options={"forceinline": True})
    def for_lanes(first: Any, second: Any) -> Any:
        if LANES_TYPE in (first, second):
            return lambda first, second: function(first, second)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

larger = lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
smaller = lane_by_lane(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
negated_where_negative = lane_by_lane(
    lambda builder, a, b: builder.select(
        builder.fcmp_ordered("<", b, _VECTOR(None)), builder.fneg(a), a
    )
)


@_intrinsic
def as_float_bits(typing_context: Any, value: Any) -> Any:
    """The floats whose bits are these values, cut to whole numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.fptosi(arguments[0], _INDICES), _VECTOR)

    return LANES_TYPE(value), generate


@_intrinsic
def bits_where_less(typing_context: Any, first: Any, second: Any) -> Any:
    """A uint32 with a bit set for each lane in which ``first < second``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        less = builder.fcmp_ordered("<", *(_as_vector(context, builder, *pair) for pair in pairs))
        return builder.zext(builder.bitcast(less, ir.IntType(LANES)), ir.IntType(32))

    return types.uint32(first, second), generate


@_intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The place of the lowest set bit of a uint32, such as one with a bit for each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.uint32(types.uint32), generate


@_intrinsic
def sum_of_lanes(typing_context: Any, value: Any) -> Any:
    """The float32 sum, in an order that is the same on every processor."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, step = arguments[0], LANES // 2
        while step:
            partners = _INDICES([lane ^ step for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, partners))
            step //= 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(value), generate


def new_rows(n_rows: int) -> Floats:
    """(n_rows, LANES) float32 zeros, placed so that each row lies within one cache line."""
    spare = np.zeros((n_rows + 1) * LANES, np.float32)
    start = -spare.ctypes.data // spare.itemsize % LANES
    return spare[start : start + n_rows * LANES].reshape(n_rows, LANES)


def as_rows(maps: Floats) -> Floats:
    """(n_sites, n_maps) as contiguous float32, with maps of zeros added to fill the lanes."""
    if maps.shape[1] == LANES:
        return np.require(maps, np.float32, ["C", "W"])
    rows = new_rows(len(maps))
    rows[:, : maps.shape[1]] = maps
    return rows
