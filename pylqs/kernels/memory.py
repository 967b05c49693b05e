"""Bare pointers for kernels.

The searches call small functions tens of millions of times a second on slices of a few large buffers.
numba passes an array as seven or more values and counts references to it, which costs more than those
functions do and triples their compile time. So entry points take arrays and hand pointers inward.
Only the checking mode (see `pointers`) tests a pointer's bounds.

    resid, weights, trial = float_parts(stride, stride, terms)
    ...
    release(resid)

An allocation that fails raises MemoryError from the kernel, and frees all that the kernel had allocated.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from pylqs.kernels.jit import inline, intrinsic
from pylqs.kernels.linking import ADDRESS, IS_CHECKING, WORD, enter, free, raise_if
from pylqs.kernels.pointers import address, moved, pointer_to, spanning

Pointer = Any

_VALUE_BYTES, _LINE_BYTES = 8, 64
_LINE = _LINE_BYTES // _VALUE_BYTES
_MOST_VALUES = 2**52  # More than any machine holds, and too few for a size in bytes to overflow.


@intrinsic
def at(_: Any, source: Any, offset: Any) -> Any:
    """A pointer `offset` elements into a pointer or a C-contiguous array."""
    is_array = isinstance(source, types.Array)
    if is_array and source.layout != "C":
        return None

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = values[0]
        if is_array:
            array = context.make_array(source)(context, builder, base)
            base = spanning(builder, array.data, array.nitems)
        return moved(builder, base, values[1])

    return pointer_to(source.dtype)(source, types.int64), build


def _allocate(context: Any, builder: Any, dtype: Any, counts: list[Any]) -> list[Any]:
    """Pointers to parts of one new block, each of which starts a cache line."""
    offsets, any_bits = [WORD(0)], WORD(0)
    for count in counts:
        offsets.append(
            builder.add(offsets[-1], builder.and_(builder.add(count, WORD(_LINE - 1)), WORD(-_LINE)))
        )
        any_bits = builder.or_(any_bits, count)
    n_bytes = builder.mul(offsets.pop(), WORD(_VALUE_BYTES))
    message = "pylqs could not allocate the working memory for this problem."
    raise_if(context, builder, builder.icmp_unsigned(">", any_bits, WORD(_MOST_VALUES)), MemoryError, message)
    malloc = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ADDRESS, [WORD]), "malloc")
    origin = builder.call(malloc, [builder.add(n_bytes, WORD(2 * _LINE_BYTES))])
    raise_if(context, builder, cgutils.is_null(builder, origin), MemoryError, message)
    # malloc aligns to 16 bytes, so the two words that the ledger needs fit before the next line.
    misfit = builder.and_(builder.ptrtoint(origin, WORD), WORD(_LINE_BYTES - 1))
    block = builder.gep(origin, [builder.sub(WORD(_LINE_BYTES), misfit)])
    enter(context, builder, block, origin)
    if IS_CHECKING:  # NaN, or -1, so that a value that was never set shows.
        cgutils.memset(builder, block, n_bytes, 0xFF)
    first = builder.bitcast(block, context.get_value_type(dtype).as_pointer())
    return [
        spanning(builder, builder.gep(first, [o]), count) for o, count in zip(offsets, counts, strict=True)
    ]


def _allocators(dtype: Any) -> tuple[Any, Any]:
    def whole(_: Any, count: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _allocate(context, builder, dtype, values)[0]

        return pointer_to(dtype)(types.int64), build

    def in_parts(_: Any, *counts: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            parts = _allocate(context, builder, dtype, cgutils.unpack_tuple(builder, values[0]))
            return context.make_tuple(builder, signature.return_type, parts)

        return types.UniTuple(pointer_to(dtype), len(counts))(_counts(counts)), build

    return intrinsic(whole), intrinsic(in_parts)


def _counts(counts: tuple[Any, ...]) -> Any:
    return types.StarArgTuple.from_types([types.int64] * len(counts))


# `floats(count)` is uninitialised room that starts a cache line, and `float_parts(*counts)` is a tuple of
# such parts in one block. The caller must `release` the block, by its first part.
floats, float_parts = _allocators(types.float64)
ints, int_parts = _allocators(types.int64)


@intrinsic
def carve(_: Any, source: Any, *counts: Any) -> Any:
    """A tuple of pointers to parts of these lengths, which lie end to end from the pointer `source` on."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts, offset = [], WORD(0)
        for count in cgutils.unpack_tuple(builder, values[1]):
            parts.append(spanning(builder, address(context, builder, values[0], offset, count), count))
            offset = builder.add(offset, count)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(source, len(counts))(source, _counts(counts)), build


@intrinsic
def release(_: Any, pointer: Any) -> Any:
    """Free a block, within the call of the kernel that allocated it."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        free(
            context, builder, builder.bitcast(address(context, builder, values[0], WORD(0), WORD(0)), ADDRESS)
        )
        return context.get_dummy_value()

    return types.none(pointer), build


@intrinsic
def copy(_: Any, source: Any, target: Any, count: Any) -> Any:
    """Copy `count` values between blocks that do not overlap."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        read, written = (address(context, builder, pointer, WORD(0), values[2]) for pointer in values[:2])
        cgutils.raw_memcpy(builder, written, read, values[2], _VALUE_BYTES)
        return context.get_dummy_value()

    return types.none(source, source, types.int64), build


@intrinsic
def clear(_: Any, target: Any, count: Any) -> Any:
    """Set `count` values to zero."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first = address(context, builder, values[0], WORD(0), values[1])
        cgutils.memset(builder, first, builder.mul(values[1], WORD(_VALUE_BYTES)), 0)
        return context.get_dummy_value()

    return types.none(target, types.int64), build


@inline
def dot(left: Pointer, right: Pointer, count: int) -> float:
    """The inner product of two short vectors."""
    total = 0.0
    for index in range(count):
        total += left[index] * right[index]
    return total
