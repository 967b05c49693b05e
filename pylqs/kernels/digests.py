"""Digests that tell whether code has changed.

A kernel's digest is taken from the objects in memory, which are what numba compiles: its bytecode, and that
of every function, constant and record that it can reach by name. So it does not depend on where the package
lies, and files that are replaced under a running interpreter cannot lend their digest to the old code.
"""

import hashlib
import re
import sys
from collections.abc import Callable, Iterator, Mapping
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
    return hashlib.sha256("\0".join([_EXTENSIONS, *_describe(values, {})]).encode()).hexdigest()


def _describe(value: Any, seen: dict[int, int]) -> Iterator[str]:
    """Words that differ for any two values that could compile to different code."""
    if value is None or isinstance(value, int | float | complex | str | bytes | np.generic):
        yield f"{type(value).__name__} {value!r}"
    elif isinstance(value, np.ndarray):
        yield f"array {value.dtype} {value.shape} {value.strides} {value.tobytes().hex()}"
    elif isinstance(value, tuple | list):
        yield f"{_full_name(type(value))} {getattr(value, '_fields', '')} {len(value)}"
        for item in value:
            yield from _describe(item, seen)
    elif isinstance(value, frozenset | set):
        yield from _describe(sorted(map(repr, value)), seen)
    elif isinstance(value, Mapping):
        yield from _describe(list(value.items()), seen)
    elif isinstance(value, CodeType):
        names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
        yield from _describe((value.co_code, value.co_argcount, names, value.co_consts), seen)
    elif isinstance(value, FunctionType) and not _is_library(value.__module__):
        yield from _describe_function(value, seen)
    elif isinstance(value, type):
        yield f"class {_full_name(value)}"
        yield from _describe([getattr(value, name, None) for name in ("_fields", "_field_defaults")], seen)
    elif isinstance(value, ModuleType):
        yield f"module {value.__name__}"
    elif hasattr(value, "__wrapped__") and not _is_library(value.__wrapped__.__module__):
        # A kernel, an intrinsic or a memoised function.
        yield from _describe((type(value), getattr(value, "targetoptions", None), value.__wrapped__), seen)
    elif hasattr(value, "instance_class"):  # The compiler's type of a named tuple.
        yield from _describe((value.instance_class, value.types), seen)
    elif isinstance(value, types.Type | ir.Type | ir.Constant | np.dtype):
        yield f"{_full_name(type(value))} {value}"
    elif _is_library(getattr(value, "__module__", None)) and hasattr(value, "__name__"):
        yield f"{value.__module__}.{value.__name__}"
    elif isinstance(value, np.ufunc):
        yield repr(value)
    else:  # Whatever this is, it was made from the package's source.
        yield f"{_full_name(type(value))} {_WHOLE}"


def _describe_function(function: Callable[..., Any], seen: dict[int, int]) -> Iterator[str]:
    if id(function) in seen:
        yield f"again {seen[id(function)]}"
        return
    seen[id(function)] = len(seen)
    yield f"function {_full_name(function)}"
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe((function.__code__, function.__defaults__, cells), seen)
    # The globals of the decorators are the compiler's working state. Their source is in `_EXTENSIONS`.
    if function.__globals__["__name__"] not in ("pylqs.kernels.jit", "pylqs.kernels.linking"):
        names = sorted(_names_in(function.__code__))
        yield from _describe(list(_look_up(names, function.__globals__, set())), seen)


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


def _names_in(code: CodeType) -> set[str]:
    nested = (_names_in(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)


def _full_name(value: Any) -> str:
    return f"{value.__module__}.{value.__qualname__}"


def _is_library(module: str | None) -> bool:
    return module is not None and module.partition(".")[0] in _LIBRARIES
