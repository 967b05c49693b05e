"""The one place that sets numba's flags."""

import sys
import time
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import extending
from numba.core import cgutils, compiler, event, types
from numba.core.registry import cpu_target

from pylqs.kernels.cache import KernelCache
from pylqs.kernels.digests import source_digest as source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Untyped, because callers do not pass the first parameter of a function that it decorates.
intrinsic: Any = extending.intrinsic

_FLAGS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with strict IEEE arithmetic, a disk cache and the GIL released."""
    return _cached(function)


def entry(function: Function) -> Function:
    """A `kernel` that makes no arrays, and so runs without reference counts."""
    return _cached(function, _nrt=False, no_rewrites=True)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, by position. It must not raise or make arrays."""
    return _subroutine(function, lambda kinds: _lowered(function, kinds, "optsize"))


def inline(function: Function) -> Function:
    """An `inner` function that is copied into its callers."""
    return _subroutine(function, lambda kinds: _lowered(function, kinds, "alwaysinline"))


def hook(implementations: Mapping[type, Any]) -> Callable[[Function], Function]:
    """Let kernels call a declared function, choosing its body by the named tuple passed first.

    The choice is made at compile time. Passing compiled functions as arguments would defeat the disk cache.
    """

    def lower(kinds: tuple[Any, ...]) -> Any:
        return implementations[kinds[0].instance_class].lower(kinds)

    return lambda declaration: _subroutine(declaration, lower)


def _subroutine(function: Function, lower: Callable[[tuple[Any, ...]], Any]) -> Function:
    @intrinsic
    def call(_: Any, *arguments: Any) -> Any:
        kinds = tuple(map(types.unliteral, arguments))
        lowered = lower(kinds)

        def build(context: Any, builder: Any, _: Any, values: Any) -> Any:
            context.add_linking_libs([lowered.library])
            passed = cgutils.unpack_tuple(builder, values[0])
            return context.call_internal_no_propagate(builder, lowered.fndesc, lowered.signature, passed)[1]

        return lowered.signature.return_type(types.StarArgTuple.from_types(kinds)), build

    call.__module__, call.__doc__, call.lower = function.__module__, function.__doc__, lower
    return cast(Function, call)


@cache
def _lowered(function: Callable[..., Any], kinds: tuple[Any, ...], attribute: str) -> Any:
    """`function` as LLVM code, to be optimised and turned into machine code only as part of a kernel.

    A plain `njit` function is optimised and assembled together with everything it calls, and again inside
    each caller, which for these kernels takes more than twice as long.
    """
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.nrt, flags.error_model = False, "numpy"
    library = cpu_target.target_context.codegen().create_library(function.__qualname__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    add_module = library.add_ir_module

    def add_marked(module: Any) -> None:
        # "optsize" stops LLVM from unrolling and vectorising short loops; long ones are vectorised by hand.
        for defined in module.functions:
            if not defined.is_declaration and "pylqs" in defined.name:
                defined.attributes.add(attribute)
        add_module(module)

    library.add_ir_module = add_marked
    contexts = cpu_target.typing_context, cpu_target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library=library)


def _cached(function: Function, **flags: Any) -> Function:
    compiled: Any = numba.njit(**_FLAGS, **flags)(function)
    compiled._cache = KernelCache(function, flags)
    return cast(Function, compiled)


@cache
def _announce() -> None:
    if sys.stderr is not None and sys.stderr.isatty():
        print("pylqs: compiling the solver. This is done once and takes up to 30 s.", file=sys.stderr)


class _CompileListener(event.Listener):
    def on_start(self, happening: event.Event) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("pylqs."):
            _announce()

    def on_end(self, happening: event.Event) -> None:
        pass


class _Stopwatch(event.Listener):
    """Adds up the time during which some thread holds or waits for numba's compiler."""

    def __init__(self) -> None:
        self.seconds, self.since, self.depth = 0.0, 0.0, 0

    def on_start(self, happening: event.Event) -> None:
        if self.depth == 0:
            self.since = time.perf_counter()
        self.depth += 1

    def on_end(self, happening: event.Event) -> None:
        if self.depth == 1:
            self.seconds += time.perf_counter() - self.since
        self.depth = max(self.depth - 1, 0)


_stopwatch = _Stopwatch()
event.register("numba:compile", _CompileListener())
event.register("numba:compiler_lock", _stopwatch)


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels or loading them from the cache."""
    return _stopwatch.seconds + (time.perf_counter() - _stopwatch.since if _stopwatch.depth else 0.0)
