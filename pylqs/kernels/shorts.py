"""Thirty-two unsigned 16-bit integers at a time, held in the bits of eight doubles.

So `simd.load` and `simd.store` move them, and offsets count doubles. Their arithmetic is modulo 2**16.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types

from pylqs.kernels.jit import intrinsic
from pylqs.kernels.pointers import address, pointer_to
from pylqs.kernels.simd import WIDTH, Lanes

PER_DOUBLE = 4

_LANES, _SHORT, _INT, _LONG = Lanes(), ir.IntType(16), ir.IntType(32), ir.IntType(64)
_SHORTS = ir.VectorType(_SHORT, PER_DOUBLE * WIDTH)


def _shortwise(emit: Callable[..., Any], n_arguments: int) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        result = emit(builder, *(builder.bitcast(value, _SHORTS) for value in values))
        return builder.bitcast(result, values[0].type)

    return _LANES(*[_LANES] * n_arguments), build


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    """left + right."""
    return _shortwise(ir.IRBuilder.add, 2)


@intrinsic
def minus(_: Any, left: Any, right: Any) -> Any:
    """left - right."""
    return _shortwise(ir.IRBuilder.sub, 2)


@intrinsic
def halved(_: Any, value: Any) -> Any:
    """Half of `value`, rounded down."""
    return _shortwise(lambda builder, shorts: builder.lshr(shorts, _SHORTS([1] * _SHORTS.count)), 1)


@intrinsic
def count_above(_: Any, left: Any, right: Any) -> Any:
    """In how many places left > right."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        is_above = builder.icmp_unsigned(">", *(builder.bitcast(value, _SHORTS) for value in values))
        return builder.zext(builder.ctpop(builder.bitcast(is_above, _INT)), _LONG)

    return types.int64(_LANES, _LANES), build


@intrinsic
def store_shorts(_: Any, column: Any, first: Any, value: Any) -> Any:
    """Write eight doubles, rounded towards 0, as a column's integers from `first` on.

    `first` is a multiple of 8, and the values are under 2**31 in size.
    """

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        whole = builder.fptosi(values[2], ir.VectorType(_INT, WIDTH))
        shorts = builder.trunc(whole, ir.VectorType(_SHORT, WIDTH))
        offset = builder.udiv(values[1], _LONG(PER_DOUBLE))
        place = address(context, builder, values[0], offset, _LONG(WIDTH // PER_DOUBLE))
        builder.store(shorts, builder.bitcast(place, shorts.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(pointer_to(types.float64), types.int64, _LANES), build
