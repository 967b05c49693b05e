"""The compiler's type of a pointer, for intrinsics that make pointers or reach through them.

A pointer is one address. In the checking mode (`PYLQS_CHECK_MEMORY=1`) it also carries the two ends of the
array, block or part that it came from, and an access beyond them raises IndexError.
"""

import operator
from typing import Any

from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model

from pylqs.kernels.linking import IS_CHECKING, WORD, raise_if


class _Bounded(types.CPointer):
    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"bounded {dtype}*"


@register_model(_Bounded)
class _BoundedModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(
            manager, kind, [(end, types.CPointer(kind.dtype)) for end in ("here", "start", "stop")]
        )


def pointer_to(dtype: Any) -> Any:
    return _Bounded(dtype) if IS_CHECKING else types.CPointer(dtype)


def spanning(builder: Any, start: Any, count: Any) -> Any:
    """A pointer to the `count` values from the address `start` on."""
    if not IS_CHECKING:
        return start
    return cgutils.make_anonymous_struct(builder, [start, start, builder.gep(start, [count])])


def moved(builder: Any, pointer: Any, offset: Any) -> Any:
    """`pointer`, `offset` values further on. Only an access is checked, so it may pass its ends."""
    if not IS_CHECKING:
        return builder.gep(pointer, [offset])
    return builder.insert_value(pointer, builder.gep(builder.extract_value(pointer, 0), [offset]), 0)


def address(context: Any, builder: Any, pointer: Any, offset: Any, count: Any) -> Any:
    """The address for an access to `count` values from `pointer[offset]` on."""
    if not IS_CHECKING:
        return builder.gep(pointer, [offset])
    first, start, stop = cgutils.unpack_tuple(builder, moved(builder, pointer, offset), 3)
    is_outside = builder.or_(
        builder.icmp_unsigned("<", first, start),
        builder.icmp_unsigned(">", builder.gep(first, [count]), stop),
    )
    is_wrong = builder.select(
        builder.icmp_signed(">", count, WORD(0)), is_outside, builder.icmp_signed("<", count, WORD(0))
    )
    message = f"{context.active_code_library.name} reached outside an allocation."
    raise_if(context, builder, is_wrong, IndexError, message)
    return first


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    offset = context.cast(builder, values[1], signature.args[1], types.int64)
    return address(context, builder, values[0], offset, WORD(1))


@lower_builtin(operator.getitem, _Bounded, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_element(context, builder, signature, values))


@lower_builtin(operator.setitem, _Bounded, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[2], _element(context, builder, signature, values))
