"""Bare pointers for kernels.

The searches call small functions tens of millions of times a second on slices of a few large buffers.
numba passes an array as seven or more values and counts references to it, which costs more than those
functions do and triples their compile time. So entry points take arrays and hand pointers inward.
Nothing checks a pointer's bounds, just as nothing checks an array's inside a kernel.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from pylqs.kernels.jit import inline, intrinsic

Pointer = Any

_WORD = ir.IntType(64)
_BYTES = ir.IntType(8).as_pointer()
_CACHE_LINE = 64


@intrinsic
def at(_: Any, source: Any, offset: Any) -> Any:
    """A pointer `offset` elements into a pointer or a C-contiguous array."""
    is_array = isinstance(source, types.Array)
    if is_array and source.layout != "C":
        return None

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = context.make_array(source)(context, builder, values[0]).data if is_array else values[0]
        return builder.gep(base, [values[1]])

    return types.CPointer(source.dtype)(source, types.int64), build


def _allocator(dtype: Any) -> Any:
    def allocate(_: Any, count: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            malloc = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(_BYTES, [_WORD]), "malloc"
            )
            size = builder.add(builder.mul(values[0], _WORD(8)), _WORD(2 * _CACHE_LINE))
            block = builder.call(malloc, [size])
            misfit = builder.and_(builder.ptrtoint(block, _WORD), _WORD(_CACHE_LINE - 1))
            aligned = builder.gep(block, [builder.sub(_WORD(_CACHE_LINE), misfit)])
            builder.store(block, _origin(builder, aligned))
            return builder.bitcast(aligned, context.get_value_type(signature.return_type))

        return types.CPointer(dtype)(types.int64), build

    return intrinsic(allocate)


def _origin(builder: Any, aligned: Any) -> Any:
    """The word before an aligned block, which holds the address that malloc gave."""
    return builder.gep(builder.bitcast(aligned, _BYTES.as_pointer()), [_WORD(-1)])


# Uninitialised room for a count of values, aligned to a cache line. The caller must `release` it.
floats = _allocator(types.float64)
ints = _allocator(types.int64)


@intrinsic
def release(_: Any, pointer: Any) -> Any:
    """Free what `floats` or `ints` gave."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        free = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(ir.VoidType(), [_BYTES]), "free"
        )
        builder.call(free, [builder.load(_origin(builder, values[0]))])
        return context.get_dummy_value()

    return types.none(pointer), build


@intrinsic
def copy(_: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` values between blocks that do not overlap."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        cgutils.raw_memcpy(builder, values[1], values[0], values[2], 8)
        return context.get_dummy_value()

    return types.none(source, source, types.int64), build


@intrinsic
def clear(_: Any, target: Any, count: Any) -> Any:
    """Set `count` values to zero."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        cgutils.memset(builder, values[0], builder.mul(values[1], _WORD(8)), 0)
        return context.get_dummy_value()

    return types.none(target, types.int64), build


@inline
def dot(left: Pointer, right: Pointer, count: int) -> float:
    """The inner product of two short vectors."""
    total = 0.0
    for index in range(count):
        total += left[index] * right[index]
    return total
