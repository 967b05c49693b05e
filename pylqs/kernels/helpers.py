"""Other processes that compile kernels into the cache while this one compiles the rest.

numba compiles on one thread, and a fit meets its kernels one after another. A helper is a fresh interpreter,
since forking is unsafe in notebooks and in R. It hands over nothing but cache files, which are named by their
code, so a helper that fails, is killed or has other source can only cost time.
"""

import importlib
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pylqs.kernels import cache

_MOST_SECONDS = 120.0  # For one kernel. A helper that takes longer is thought to hang.

# An empty package in place of pylqs/__init__.py spares the helper the import of pandas and the rest.
_PROGRAM = """
import pickle, sys, types
package = sys.modules["pylqs"] = types.ModuleType("pylqs")
sys.path[:], package.__path__ = pickle.load(sys.stdin.buffer)
from pylqs.kernels.helpers import serve
serve()
"""


class Order(NamedTuple):
    """A kernel, by name, and the types of its arguments."""

    module: str
    name: str
    signature: tuple[Any, ...]

    def kernel(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)

    def fill(self) -> None:
        self.kernel().compile(self.signature)

    def file_name(self) -> str:
        kernel = self.kernel()
        return str(kernel._cache.file_name(self.signature, kernel.targetctx.codegen()))


def can_help() -> bool:
    """Whether there is a Python to start and a cache to share. A pool's worker has no core to spare."""
    return (
        Path(sys.executable or "").name.lower().startswith("python")
        and not getattr(sys, "frozen", False)
        and multiprocessing.parent_process() is None
        and any(map(cache.is_writable, cache.folders()))
    )


class Helper:
    """A process that fills `orders` in turn. It ends with them, at `stop`, or with this process."""

    def __init__(self, orders: list[Order]) -> None:
        self._file_names = [order.file_name() for order in orders]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin is not None
        paths = [str(path) for path in sys.path], [str(Path(__file__).parents[1])]
        with suppress(OSError):
            self._process.stdin.write(pickle.dumps(paths) + pickle.dumps(orders))
        self._current, self._since = "", 0.0

    def is_working_on(self, file_name: str) -> bool:
        current = next((name for name in self._file_names if not cache.holds(name)), "")
        if current != self._current:
            self._current, self._since = current, time.monotonic()
        is_prompt = time.monotonic() < self._since + _MOST_SECONDS
        return current == file_name and is_prompt and self._process.poll() is None

    def stop(self) -> None:
        with self._process:
            self._process.kill()


def serve() -> None:
    """A helper's work."""
    orders = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    for order in orders:
        order.fill()
        if not cache.holds(order.file_name()):  # A full disk, say. The parent must not wait for it.
            break
    os._exit(0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)
