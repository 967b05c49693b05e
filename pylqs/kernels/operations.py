"""Single operations on typed values. numba chooses each one's types and writes its code, as in `njit`."""

import inspect
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from typing import Any, NamedTuple

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.errors import TypingError

from pylqs.kernels import linking

_CONVERSIONS = {int: types.int64, float: types.float64}
_FOLDED = (operator.add, operator.sub, operator.pow)


class Value(NamedTuple):
    """numba's type of a value, and the LLVM code that holds it."""

    kind: Any
    code: Any


@cache
def target() -> Any:
    """numba's context for code with no reference counts, in which a division by zero raises nothing."""
    whole = numba.core.registry.cpu_target.target_context
    errors = numba.core.callconv.create_error_model("numpy", whole)
    return whole.subtarget(enable_nrt=False, enable_boundscheck=linking.IS_CHECKING, error_model=errors)


@cache
def common_kind(*kinds: Any) -> Any:
    """The type that holds a value of any of `kinds`, or None."""
    kind = None if None in kinds else target().typing_context.unify_types(*kinds)
    return None if isinstance(kind, types.Optional) else kind


@cache
def _implementation(function: Any, kinds: tuple[Any, ...]) -> tuple[Any, Callable[..., Any]]:
    """The signature that `function` has for arguments of `kinds`, and what writes its code."""
    context, typer = target(), target().typing_context
    if isinstance(function, numba.core.extending._Intrinsic):
        if defined := inspect.unwrap(function)(typer, *kinds):
            signature, build = defined
            return signature, lambda builder, codes: build(context, builder, signature, codes)
    else:
        declared = typer.resolve_value_type(function)
        signature = typer.resolve_function_type(declared, kinds, {})
        if signature is not None:
            return signature, context.get_function(declared, signature)
    raise TypingError(f"{function.__name__} does not take {kinds}.")


def _is_small_count(value: Value) -> bool:
    return value.kind == types.int64 and isinstance(value.code, ir.Constant) and 0 <= value.code.constant < 64


class Operations:
    """Writes operations at the end of the block where `builder` stands."""

    def __init__(self, builder: Any) -> None:
        self._builder, self._context = builder, target()

    def constant(self, value: Any) -> Value:
        if type(value) is tuple:
            return self.pack([self.constant(item) for item in value])
        kind = numba.typeof(value)
        return Value(kind, self._context.get_constant_generic(self._builder, kind, value))

    def cast(self, value: Value, kind: Any) -> Any:
        if value.kind is kind:
            return value.code
        return self._context.cast(self._builder, value.code, value.kind, kind)

    def merged(self, kind: Any) -> Value:
        """A value that depends on the block that was left for this one."""
        return Value(kind, self._builder.phi(self._context.get_value_type(kind)))

    def truth(self, value: Value) -> Any:
        return value.code if value.kind == types.boolean else self.call(bool, value).code

    def pack(self, items: Sequence[Value], record: type | None = None) -> Value:
        kind = types.BaseTuple.from_types([item.kind for item in items], record)
        return Value(kind, self._context.make_tuple(self._builder, kind, [item.code for item in items]))

    def unpack(self, value: Value) -> list[Value]:
        if not isinstance(value.kind, types.BaseTuple):
            raise TypingError(f"Only a tuple can be unpacked, not {value.kind}.")
        return [self._member(value, index) for index in range(len(value.kind))]

    def item(self, value: Value, index: Value) -> Value:
        if isinstance(value.kind, types.BaseTuple) and isinstance(index.code, ir.Constant):
            return self._member(value, range(len(value.kind))[index.code.constant])
        return self.call(operator.getitem, value, index)

    def attribute(self, value: Value, name: str) -> Value:
        if name in getattr(value.kind, "fields", ()):
            return self._member(value, value.kind.fields.index(name))
        kind = self._context.typing_context.resolve_getattr(value.kind, name)
        if kind is None or isinstance(kind, types.Callable):
            raise TypingError(f"{value.kind} has no field {name}.")
        read = self._context.get_getattr(value.kind, name)
        return Value(kind, read(self._context, self._builder, value.kind, value.code, name))

    def _member(self, value: Value, index: int) -> Value:
        return Value(value.kind[index], self._builder.extract_value(value.code, index))

    def call(self, function: Any, *arguments: Value) -> Value:
        kinds = tuple(argument.kind for argument in arguments)
        if hasattr(function, "routine_for"):
            routine, codes = function.routine_for(kinds), [argument.code for argument in arguments]
            return Value(routine.returns, linking.call(self._context, self._builder, routine, codes))
        # For the next three, numba would compile a whole function.
        if function in _CONVERSIONS and kinds in ((types.int64,), (types.float64,)):
            return Value(_CONVERSIONS[function], self.cast(arguments[0], _CONVERSIONS[function]))
        if function in (min, max) and len(arguments) > 1:
            beats = operator.lt if function is min else operator.gt
            return reduce(lambda best, other: self._better(beats, best, other), arguments)
        if function in _FOLDED and all(map(_is_small_count, arguments)):  # For the sake of 2 ** (N - 1).
            result = function(*(argument.code.constant for argument in arguments))
            if result < 2**63:
                return self.constant(result)
        return self._apply(function, arguments)

    def _apply(self, function: Any, arguments: Sequence[Value]) -> Value:
        signature, build = _implementation(function, tuple(argument.kind for argument in arguments))
        codes = []
        for index, kind in enumerate(signature.args):
            if isinstance(kind, types.StarArgTuple | types.StarArgUniTuple):
                rest = [self.cast(*pair) for pair in zip(arguments[index:], kind, strict=True)]
                codes.append(cgutils.make_anonymous_struct(self._builder, rest))
            else:
                codes.append(self.cast(arguments[index], kind))
        return Value(types.unliteral(signature.return_type), build(self._builder, codes))

    def _better(self, beats: Any, best: Value, other: Value) -> Value:
        """Python's rule: the first stays unless the other beats it, which NaN never does."""
        kind = common_kind(best.kind, other.kind)
        best, other = (Value(kind, self.cast(value, kind)) for value in (best, other))
        return Value(kind, self._builder.select(self.call(beats, other, best).code, other.code, best.code))
