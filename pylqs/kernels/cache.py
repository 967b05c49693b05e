"""Compiled kernels on disk.

numba's own cache keeps an index of numbered files and watches one source file, so a failed write or an edit
elsewhere can make it run the wrong code. Here a file's name is a digest of everything that shaped its code,
and the file opens with a checksum of that name and its contents. There is no index to disagree with. A file
that is missing, damaged or cannot be written costs a compilation and nothing else.
"""

import hashlib
import os
import pickle
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from pylqs.kernels.digests import code_digest
from pylqs.kernels.waiting import announce

_UNUSED_SECONDS = 30 * 86400
_CHECKSUM_BYTES = 32
_IDLE_SETTINGS = ("NUMBA_CACHE_DIR", "NUMBA_DEBUG_CACHE", "NUMBA_NUM_THREADS")


def folders() -> list[Path]:
    """Where kernels are looked for. They are written to the first that allows it."""
    chosen = [Path(os.environ["NUMBA_CACHE_DIR"], "pylqs")] if os.environ.get("NUMBA_CACHE_DIR") else []
    if chosen and is_writable(chosen[0]):
        return chosen
    usual = [Path(__file__).with_name("__pycache__")]
    with suppress(RuntimeError):  # There may be no home folder.
        home = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
        usual.append(Path(home or Path.home() / ".cache", "pylqs"))
    return chosen + usual


def is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


def read(name: str) -> bytes | None:
    """What `write` stored under `name`, if a whole copy of it can be found."""
    for folder in folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            if stored[:_CHECKSUM_BYTES] == _checksum(name, stored[_CHECKSUM_BYTES:]):
                with suppress(OSError):
                    os.utime(folder / name)  # Marks it as in use.
                return stored[_CHECKSUM_BYTES:]
    return None


def write(name: str, contents: bytes) -> None:
    """Store `contents` if some folder will take them. Readers see the whole file or none."""
    for folder in filter(is_writable, folders()):
        draft = folder / f"{uuid.uuid4().hex}.draft.kernel"
        try:
            draft.write_bytes(_checksum(name, contents) + contents)
            draft.replace(folder / name)
        except OSError:
            with suppress(OSError):
                draft.unlink()
        else:
            _remove_unused(folder)
            return


def _checksum(name: str, contents: bytes) -> bytes:
    return hashlib.sha256(name.encode() + contents).digest()


def _remove_unused(folder: Path) -> None:
    """Only age can tell, since other installs may share the folder."""
    with suppress(OSError):
        for path in folder.glob("*.kernel"):
            if path.stat().st_mtime < time.time() - _UNUSED_SECONDS:
                path.unlink()


class KernelCache:
    """Stands in for numba's cache of `function`, which is compiled with `options`."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            if (stored := read(self._file_name(signature, context.codegen()))) is not None:
                if self._options.get("_nrt", True):
                    context.refresh()
                else:  # An entry needs nothing of the many modules that a refresh imports.
                    numba.core.runtime.rtsys.initialize(context)
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        with suppress(OSError, ValueError):  # The stream may be closed.
            announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # Addresses mean nothing to another process.
                contents = numba.core.serialize.dumps(compiled._reduce())
                write(self._file_name(signature, compiled.codegen), contents)

    def flush(self) -> None:
        """Nothing goes stale."""

    def _file_name(self, signature: Any, generator: Any) -> str:
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
        settings = [item for item in os.environ.items() if item[0].startswith("NUMBA_")]
        settings = sorted(item for item in settings if item[0] not in _IDLE_SETTINGS)
        processor = generator.magic_tuple()
        digest = code_digest(self._function, signature, self._options, versions, settings, processor)
        return f"{self._function.__name__}-{digest[:40]}.kernel"
