"""Digests that tell whether code has changed.

A kernel's digest is taken from the objects in memory, which are what numba compiles: its bytecode, and that
of every function, constant and record that it can reach by name. So it does not depend on where the package
lies, and files that are replaced under a running interpreter cannot lend their digest to the old code.
"""

import hashlib
import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from pylqs._version import __version__

_PACKAGE = Path(__file__).parents[1]
_SEARCH_SOURCE = ("criteria/", "kernels/", "solvers/", "problem.py", "solution.py")
_LIBRARIES = {"numba", "llvmlite", "numpy", "scipy", *sys.stdlib_module_names}
_SCALARS = (int, float, complex, str, bytes, np.generic)
# The globals of these modules are the compiler's working state. Their source is in `_EXTENSIONS`.
_DECORATORS = ("pylqs.kernels.jit", "pylqs.kernels.linking")
_USES_COMPILER = re.compile(rb"^\s*(?:from|import) (?:numba|llvmlite)\b", re.MULTILINE)


def _digest_files() -> tuple[str, str, str]:
    """Digests of the whole package, of the searches, and of the modules that extend the compiler."""
    whole, searches, extensions = (hashlib.sha256() for _ in range(3))
    paths = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("[!.]*.py")}
    if not paths:  # An install without source files has only its version to go by.
        return __version__, __version__, __version__
    for name in sorted(paths):
        source = paths[name].read_bytes().replace(b"\r\n", b"\n")
        record = name.encode() + hashlib.sha256(source).digest()
        whole.update(record)
        if name.startswith(_SEARCH_SOURCE):
            searches.update(record)
        if (b"numba" in source or b"llvmlite" in source) and _USES_COMPILER.search(source):
            extensions.update(record)
    return whole.hexdigest(), searches.hexdigest(), extensions.hexdigest()


# Read on import, while the files are still the ones that this interpreter runs.
_WHOLE, _SEARCHES, _EXTENSIONS = _digest_files()


def source_digest() -> str:
    """A digest of all source that gives a search's saved state its meaning. It is the same on any machine."""
    return _SEARCHES


def code_digest(*values: Any) -> str:
    """A digest of `values` and of all that compiled code can reach from them.

    Modules that import numba can register operators, which no name leads to, so they always count in full.
    """
    description = _Description()
    description.add(values)
    return hashlib.sha256("\0".join([_EXTENSIONS, *description.words]).encode()).hexdigest()


class _Description:
    """Words that differ for any two values that could compile to different code."""

    def __init__(self) -> None:
        self.words: list[str] = []
        self._numbers: dict[int, int] = {}  # Of the functions met so far, by their identity.

    def add(self, value: Any) -> None:
        say = self.words.append
        if id(value) in self._numbers:
            say(f"again {self._numbers[id(value)]}")
        elif value is None or isinstance(value, _SCALARS):
            say(f"{type(value).__name__} {value!r}")
        elif isinstance(value, tuple | list):
            say(f"{_full_name(type(value))} {getattr(value, '_fields', '')} {len(value)}")
            for item in value:
                self.add(item)
        elif isinstance(value, FunctionType) and not _is_library(value.__module__):
            self._add_function(value)
        elif isinstance(value, type):
            say(f"class {_full_name(value)}")
            self.add([getattr(value, name, None) for name in ("_fields", "_field_defaults")])
        elif isinstance(value, Mapping):
            self.add(list(value.items()))
        elif isinstance(value, ModuleType):
            say(f"module {value.__name__}")
        elif hasattr(value, "__wrapped__") and not _is_library(value.__wrapped__.__module__):
            # A kernel, an intrinsic or a memoised function.
            self._numbers[id(value)] = len(self._numbers)
            self.add((type(value), getattr(value, "targetoptions", None), value.__wrapped__))
        elif hasattr(value, "instance_class"):  # The compiler's type of a named tuple.
            self.add((value.instance_class, value.types))
        else:
            say(_describe_whole(value))

    def _add_function(self, function: FunctionType) -> None:
        self._numbers[id(function)] = len(self._numbers)
        digest, names = read_code(function.__code__)
        self.words.append(f"function {_full_name(function)} {digest}")
        self.add((function.__defaults__, [cell.cell_contents for cell in function.__closure__ or ()]))
        if function.__globals__["__name__"] not in _DECORATORS:
            for name, value in _look_up(names, function.__globals__, set()):
                self.words.append(name)
                self.add(value)


def _describe_whole(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"array {value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    if isinstance(value, frozenset | set):
        return f"set {sorted(map(repr, value))}"
    if isinstance(value, types.Type | ir.Type | ir.Constant | np.dtype | np.ufunc):
        return f"{_full_name(type(value))} {value}"
    if _is_library(getattr(value, "__module__", None)) and hasattr(value, "__name__"):
        return f"{value.__module__}.{value.__name__}"
    return f"{_full_name(type(value))} {_WHOLE}"  # Whatever this is, it was made from the package's source.


@cache
def read_code(code: CodeType) -> tuple[str, list[str]]:
    """A digest of bytecode, apart from where it stands, and the names that it may look up."""
    parts: list[Any] = [code.co_code, code.co_argcount, code.co_names, code.co_varnames, code.co_freevars]
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constant, nested = read_code(constant)
            names.update(nested)
        parts.append(_describe_whole(constant) if isinstance(constant, frozenset) else constant)
    return hashlib.sha256(repr(parts).encode()).hexdigest(), sorted(names)


def _look_up(names: list[str], scope: Mapping[str, Any], entered: set[str]) -> Iterator[tuple[str, Any]]:
    """What `names` mean in `scope`, and as attributes of our own modules and classes among them."""
    for name in names:
        if name in scope and name not in scope.get("_fields", ()):  # A field is described with its record.
            value = scope[name]
            yield name, value
            if isinstance(value, ModuleType | type):
                home = value.__name__ if isinstance(value, ModuleType) else _full_name(value)
                if not _is_library(home) and home not in entered:
                    yield from _look_up(names, vars(value), entered | {home})


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _is_library(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] in _LIBRARIES
