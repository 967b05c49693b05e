"""What goes on while numba compiles: a notice to the user, a stopwatch, and a pause in garbage collection."""

import gc
import sys
import time
from functools import cache

from numba.core import event

# The modules of notebooks, and of reticulate and rpy2, whose streams reach a person but are not terminals.
_CONSOLES = ("ipykernel", "marimo", "rpytools", "rpy2")


@cache
def announce() -> None:
    """Say once that there will be a wait, if someone is likely to be watching."""
    if sys.stderr is None:
        return
    is_console = hasattr(sys, "ps1") or any(name in sys.modules for name in _CONSOLES)
    if is_console or getattr(sys.stderr, "isatty", bool)():
        message = "pylqs: compiling the solver. This is done once and takes a few seconds."
        print(message, file=sys.stderr, flush=True)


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


class _CollectorPause(event.Listener):
    """The compiler makes millions of objects that it keeps. Searching them for garbage adds a tenth."""

    def __init__(self) -> None:
        self.paused_for: object = None

    def on_start(self, happening: event.Event) -> None:
        if gc.isenabled() and happening.data["dispatcher"].py_func.__module__.startswith("pylqs."):
            self.paused_for = happening.data
            gc.disable()

    def on_end(self, happening: event.Event) -> None:
        if happening.data is self.paused_for:
            self.paused_for = None
            gc.enable()


_stopwatch = _Stopwatch()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _CollectorPause())


def compile_seconds() -> float:
    """The time that this process has spent compiling kernels, waiting for them or loading them."""
    return _stopwatch.seconds + (time.perf_counter() - _stopwatch.since if _stopwatch.depth else 0.0)
