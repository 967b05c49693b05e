"""The one place that sets numba's flags."""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_stamps: dict[str, str] = {}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with strict IEEE arithmetic, a disk cache and the GIL released."""
    return _compile(function)


def _compile(function: Function, **flags: Any) -> Function:
    flags = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **flags}
    try:
        compiled = numba.njit(cache=True, **flags)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        return cast(Function, numba.njit(**flags)(function))
    # numba drops a cached kernel when its own file changes, but not when a kernel that it calls does.
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index is not None:
        index._source_stamp = _stamp(function)
    return cast(Function, compiled)


def _stamp(function: Callable[..., Any]) -> str:
    """A digest of the function's module and of every module whose kernels that module imports."""
    module = function.__module__
    if module not in _stamps:
        used = {getattr(value, "__module__", None) for value in function.__globals__.values()}
        inherited = sorted(stamp for name, stamp in _stamps.items() if name in used)
        source = Path(function.__code__.co_filename).read_bytes()
        _stamps[module] = hashlib.sha256(source + "".join(inherited).encode()).hexdigest()
    return _stamps[module]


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


event.register("numba:compile", _CompileListener())
