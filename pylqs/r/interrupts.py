"""Ctrl-C under reticulate before 1.37.

Those versions tell both R and Python about an interrupt, and Python's handler then runs R code to ask who
saw it first. Now and then R takes the interrupt inside that code and jumps out through Python's frames, which
gives an unknown error or crashes R. So for the length of a fit the signal goes to Python alone.
"""

import ctypes
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _native_handlers() -> tuple[Any, Any]:
    """The getter and setter of the C-level handler, which `signal.signal` overwrites and cannot restore."""
    pointer, number = ctypes.c_void_p, ctypes.c_int
    return (
        ctypes.PYFUNCTYPE(pointer, number)(("PyOS_getsig", ctypes.pythonapi)),
        ctypes.PYFUNCTYPE(pointer, number, pointer)(("PyOS_setsig", ctypes.pythonapi)),
    )


@contextmanager
def python_alone() -> Iterator[list[int]]:
    """Let SIGINT raise `KeyboardInterrupt` without R hearing of it, then put both handlers back.

    The list that this yields collects the signals, since Python drops an exception raised in a finaliser.
    """
    received: list[int] = []

    def receive(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    get_native, set_native = _native_handlers()
    native, handler = get_native(signal.SIGINT), signal.getsignal(signal.SIGINT)
    try:
        signal.signal(signal.SIGINT, receive)
        yield received
    finally:
        signal.signal(signal.SIGINT, handler)
        set_native(signal.SIGINT, native)
