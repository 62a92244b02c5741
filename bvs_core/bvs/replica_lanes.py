"""Operations on lanes that hold 8 replicas of a site: the positive half, then the negative."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bvs_core.calibration.lanes import LANES, LANES_TYPE, lane_by_lane, row_pointer

REPLICAS = LANES // 2

# Callers leave out an intrinsic's first argument, which its own annotations do not allow for.
_intrinsic: Any = intrinsic
_FLOATS, _INTEGERS = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32)))
_FIRST, _SECOND = list(range(REPLICAS)), list(range(REPLICAS, LANES))


def _holds_rows(array: Any) -> bool:
    return array.dtype in (types.uint8, types.uint16) and (array.ndim, array.layout) == (2, "C")


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Some lanes of two vectors, numbered as if the second followed the first."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


@_intrinsic
def load_integers(typing_context: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous (n, LANES) array of uint8 or uint16. Nothing checks the bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = builder.load(row_pointer(context, builder, signature, arguments), align=1)
        return builder.sitofp(builder.zext(stored, _INTEGERS), _FLOATS)

    return (LANES_TYPE(array, row), generate) if _holds_rows(array) else None


@_intrinsic
def where_set(typing_context: Any, array: Any, row: Any, value: Any) -> Any:
    """A float32 value in the lanes that :func:`store_less` has set in a row, and 0 elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = builder.load(row_pointer(context, builder, signature, arguments), align=1)
        first = builder.insert_element(_FLOATS(None), arguments[2], ir.IntType(32)(0))
        bits = builder.bitcast(_pick(builder, first, first, [0] * LANES), _INTEGERS)
        return builder.bitcast(builder.and_(bits, builder.sext(stored, _INTEGERS)), _FLOATS)

    return (LANES_TYPE(array, row, types.float32), generate) if _holds_rows(array) else None


@_intrinsic
def store_less(typing_context: Any, array: Any, row: Any, first: Any, second: Any) -> Any:
    """Set all bits in a row of such an array where ``first < second``, and none elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = row_pointer(context, builder, signature, arguments)
        less = builder.fcmp_ordered("<", *arguments[2:])
        builder.store(builder.sext(less, pointer.type.pointee), pointer, align=1)

    signature = types.void(array, row, LANES_TYPE, LANES_TYPE)
    return (signature, generate) if _holds_rows(array) else None


@_intrinsic
def swap_halves(typing_context: Any, lanes: Any) -> Any:
    """Each replica's value for the other sign."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pick(builder, arguments[0], arguments[0], _SECOND + _FIRST)

    return LANES_TYPE(LANES_TYPE), generate


@_intrinsic
def sum_halves(typing_context: Any, lanes: Any) -> Any:
    """Each sign's sum over the replicas."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = arguments[0]
        while (length := sums.type.count) > 2:
            even, odd = (_pick(builder, sums, sums, list(range(i, length, 2))) for i in (0, 1))
            sums = builder.fadd(even, odd)
        pair = [builder.extract_element(sums, ir.IntType(32)(sign)) for sign in (0, 1)]
        return context.make_tuple(builder, signature.return_type, pair)

    return types.UniTuple(types.float32, 2)(LANES_TYPE), generate


by_sign = lane_by_lane(
    lambda builder, a, b: _pick(builder, a, b, _FIRST + [LANES + lane for lane in _SECOND])
)
"""The first value for the positive sign, and the second for the negative."""
