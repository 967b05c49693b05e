"""Eight doubles at a time.

LLVM will not vectorise a sum without fast-math, which the bounds cannot allow, and its vectorised loops
start too slowly for fifty rows. `Lanes` is an explicit vector with IEEE arithmetic in each lane, which LLVM
maps to whatever the processor has. Operators and the functions here also accept a float, repeated in
every lane. Columns are padded to a multiple of `WIDTH`, so loops need no remainder.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from pylqs.kernels.jit import inline, intrinsic
from pylqs.kernels.memory import Pointer
from pylqs.kernels.pointers import address, pointer_to

WIDTH = 8

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _shuffle(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, WIDTH), order))


def _widen(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffle(
        builder, builder.insert_element(ir.Constant(_VECTOR, None), value, _INDEX(0)), [0] * WIDTH
    )


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v8f64"), values
        )

    return emit


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return emit(builder, *(_widen(builder, value) for value in values))

    return _LANES(*(kind if kind == _LANES else types.float64 for kind in kinds)), build


def _define(operation: Any, instruction: str) -> None:
    def typer(left: Any, right: Any) -> Any:
        both = {left, right}
        return _LANES if _LANES in both and both <= {_LANES, types.float64} else None

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(_widen(builder, value) for value in values))

    type_callable(operation)(lambda _: typer)
    for pair in ((Lanes, Lanes), (Lanes, types.Float), (types.Float, Lanes)):
        lower_builtin(operation, *pair)(build)


for _name in ("add", "sub", "mul"):
    _define(getattr(operator, _name), f"f{_name}")
    _define(getattr(operator, f"i{_name}"), f"f{_name}")
_define(operator.truediv, "fdiv")


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """`value` in every lane."""
    return _lanewise(lambda _, vector: vector, value)


@intrinsic
def size(_: Any, value: Any) -> Any:
    """The absolute value."""
    return _lanewise(_llvm("fabs"), value)


@intrinsic
def root(_: Any, value: Any) -> Any:
    """The square root."""
    return _lanewise(_llvm("sqrt"), value)


@intrinsic
def signed(_: Any, value: Any, sign: Any) -> Any:
    """The size of `value` with the sign of `sign`."""
    return _lanewise(_llvm("copysign"), value, sign)


@intrinsic
def muladd(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, in one instruction where the processor has it."""
    return _lanewise(_llvm("fmuladd"), left, right, addend)


@intrinsic
def fused(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, rounded once on every processor."""
    return _lanewise(_llvm("fma"), left, right, addend)


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    """The larger value; `right` if either is NaN."""
    return _lanewise(_larger, left, right)


@intrinsic
def smaller(_: Any, left: Any, right: Any) -> Any:
    """The smaller value; `right` if either is NaN."""
    return _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b), left, right)


@intrinsic
def if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` where left > right, and `otherwise` elsewhere, NaN included."""

    def emit(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), c, d)

    return _lanewise(emit, left, right, then, otherwise)


def _reduction(combine: Callable[..., Any]) -> Any:
    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        vector = values[0]
        for step in (4, 2, 1):
            vector = combine(
                builder, vector, _shuffle(builder, vector, [lane ^ step for lane in range(WIDTH)])
            )
        return builder.extract_element(vector, _INDEX(0))

    return types.float64(_LANES), build


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""
    return _reduction(lambda builder, left, right: builder.fadd(left, right))


@intrinsic
def peak(_: Any, value: Any) -> Any:
    """The largest lane."""
    return _reduction(_larger)


@intrinsic
def positions(_: Any) -> Any:
    """0, 1, ..., 7."""
    return _LANES(), lambda *_: ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)])


def _address(context: Any, builder: Any, pointer: Any, offset: Any) -> Any:
    return builder.bitcast(
        address(context, builder, pointer, offset, offset.type(WIDTH)), _VECTOR.as_pointer()
    )


@intrinsic
def load(_: Any, pointer: Any, offset: Any) -> Any:
    """The eight values from `pointer[offset]` on."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, *values), align=8)

    return _LANES(pointer_to(types.float64), types.int64), build


@intrinsic
def store(_: Any, pointer: Any, offset: Any, value: Any) -> Any:
    """Write eight values from `pointer[offset]` on."""

    def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.none(pointer_to(types.float64), types.int64, _LANES), build


@intrinsic
def padded(_: Any, count: Any) -> Any:
    """`count` rounded up to a multiple of `WIDTH`."""

    def build(_: Any, builder: Any, __: Any, values: Any) -> Any:
        word = values[0].type
        return builder.and_(builder.add(values[0], word(WIDTH - 1)), word(-WIDTH))

    return types.int64(types.int64), build


@inline
def inner_product(left: Pointer, right: Pointer, count: int) -> float:
    """The inner product of two padded columns."""
    sums = spread(0.0)
    for row in range(0, count, WIDTH):
        sums = muladd(load(left, row), load(right, row), sums)
    return total(sums)


@inline
def add_multiple(source: Pointer, factor: float, target: Pointer, count: int) -> None:
    """target += factor * source, on padded columns."""
    for row in range(0, count, WIDTH):
        store(target, row, muladd(load(source, row), factor, load(target, row)))


@inline
def largest(values: Pointer, count: int) -> int:
    """The position of a largest value in a padded column."""
    best, where, here = spread(-1e308), spread(0.0), positions()
    for row in range(0, count, WIDTH):
        value = load(values, row)
        where = if_above(value, best, here, where)
        best = larger(value, best)
        here += float(WIDTH)
    return int(peak(if_above(peak(best), best, 0.0, where)))
