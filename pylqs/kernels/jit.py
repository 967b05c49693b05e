"""The decorators that compile a function, and the one place that sets numba's flags."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import extending

from pylqs.kernels import linking
from pylqs.kernels.cache import KernelCache
from pylqs.kernels.digests import source_digest as source_digest
from pylqs.kernels.pipeline import pipeline_for
from pylqs.kernels.sources import lines_of, tree_of
from pylqs.kernels.translation import translate
from pylqs.kernels.waiting import compile_seconds as compile_seconds

Function = TypeVar("Function", bound=Callable[..., Any])

# Untyped, because callers do not pass the first parameter of a function that it decorates.
intrinsic: Any = extending.intrinsic

_PUBLIC_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "boundscheck": linking.IS_CHECKING}
# The source file of each inner function, as it was on import.
_LINES: dict[Callable[..., Any], list[str]] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with strict IEEE arithmetic, a disk cache and the GIL released."""
    return _cached(function, None, no_cfunc_wrapper=True)


def entry(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so runs without reference counts."""
    body = inner(function) if linking.IS_AVAILABLE else None
    return _cached(function, body, no_cfunc_wrapper=True, _nrt=False, no_rewrites=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, by position. It must not make arrays."""
    # "optsize" stops LLVM from unrolling and vectorising short loops; long ones are vectorised by hand.
    return _subroutine(function, "optsize")


def inline(function: Function) -> Function:
    """An `inner` function that is copied into its callers."""
    return _subroutine(function, "alwaysinline")


def hook(implementations: Mapping[type, Any]) -> Callable[[Function], Function]:
    """Let kernels call a declared function, choosing its body by the named tuple passed first.

    The choice is made at compile time. Passing compiled functions as arguments would defeat the disk cache.
    """

    def declare(declaration: Function) -> Function:
        if linking.IS_AVAILABLE:
            called = linking.subroutine(
                lambda kinds: implementations[kinds[0].instance_class].routine_for(kinds)
            )
        else:
            called = _overloaded(implementations)
        called.__module__, called.__doc__ = declaration.__module__, declaration.__doc__
        return cast(Function, called)

    return declare


def _overloaded(implementations: Mapping[type, Any]) -> Any:
    def called(*arguments: Any) -> Any:
        return implementations[type(arguments[0])](*arguments)

    @extending.overload(called)
    def choose(*arguments: Any) -> Any:
        body = implementations[arguments[0].instance_class]

        def forward(*arguments: Any) -> Any:
            return body(*arguments)

        forward.__annotations__ = choose.__annotations__  # numba wants the two signatures to be equal.
        forward.__qualname__ = body.__name__  # Code from two processes is told apart by name alone.
        return forward

    return called


def _subroutine(function: Function, attribute: str) -> Function:
    if not linking.IS_AVAILABLE:
        return cast(Function, numba.njit(**_PUBLIC_FLAGS, forceinline=attribute == "alwaysinline")(function))
    called = linking.subroutine(lambda kinds: _routine(function, kinds, attribute))
    _LINES[function] = lines_of(function)
    called.__module__, called.__doc__ = function.__module__, function.__doc__
    return cast(Function, called)


@cache
def _routine(function: Callable[..., Any], kinds: tuple[Any, ...], attribute: str) -> linking.Routine:
    return translate(function, tree_of(function, _LINES[function]), kinds, attribute)


def _cached(function: Function, body: Any, **private_flags: Any) -> Function:
    flags = _PUBLIC_FLAGS | (private_flags if linking.IS_AVAILABLE else {})
    pipeline: dict[str, Any] = {"pipeline_class": pipeline_for(body)} if linking.IS_AVAILABLE else {}
    compiled: Any = numba.njit(**flags, **pipeline)(function)
    compiled._cache = KernelCache(function, flags)  # A numba that keeps its cache elsewhere caches nothing.
    return cast(Function, compiled)
