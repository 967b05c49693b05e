"""The embedded R: starting it, and passing values to and from it.

Only rpy2's low-level interface is used, so the conversion rules that a user has switched on change nothing.
Values reach R as arguments of the fixed functions in session.R, never as code.
"""

import os
import re
import shutil
import subprocess
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np


@cache
def start() -> Any:
    """`rpy2.rinterface`, with R running."""
    if find_spec("rpy2") is None:
        raise ImportError(f"pylqs.r needs R and rpy2. {_remedy()}")
    try:
        from rpy2 import rinterface

        rinterface.initr()
    except Exception as error:  # By version and mode, rpy2 fails with at least five kinds of error.
        raise ImportError(_diagnosis(error)) from error
    return rinterface


def _diagnosis(error: Exception) -> str:
    try:
        name = f"rpy2 {metadata.version('rpy2')}"
    except metadata.PackageNotFoundError:
        name = "rpy2"
    if re.search("symbol|has no function", str(error), re.IGNORECASE):
        return (
            f"{name} does not match the installed R ({error}). Remove it with\n"
            f"    python -m pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects\n{_remedy()}"
        )
    return (
        f"{name} could not start R ({error}). Install R, and put it on the PATH or set R_HOME. "
        "`python -m rpy2.situation` shows what rpy2 finds."
    )


def _remedy() -> str:
    """The rpy2 to install. By its release notes, 3.6.7 needs R 4.5, and R 4.6 needs 3.6.7."""
    recent, old = 'python -m pip install "rpy2>=3.6.7"', 'python -m pip install "rpy2>=3.5.17,<3.6"'
    version = _r_version()
    if version is None:
        return f"Install R. Then, with R 4.5 or later, run\n    {recent}\nor with an older R\n    {old}"
    return f"For your R {version[0]}.{version[1]}, run\n    {recent if version >= (4, 5) else old}"


def _r_version() -> tuple[int, int] | None:
    """Of the R that rpy2 would start."""
    home = os.environ.get("R_HOME")
    program = shutil.which("R", path=os.path.join(home, "bin") if home else None)
    if program is None:
        return None
    try:
        done = subprocess.run([program, "--version"], capture_output=True, errors="replace", timeout=30)
    except (OSError, subprocess.SubprocessError):
        return None
    found = re.search(r"R version (\d+)\.(\d+)", done.stdout + done.stderr)
    return (int(found[1]), int(found[2])) if found else None


@cache
def _functions() -> Any:
    r = start()
    functions = r.baseenv["new.env"](parent=r.baseenv["asNamespace"]("stats"))
    r.baseenv["sys.source"](str(Path(__file__).with_name("session.R")), functions)
    return functions


def call(function: str, *arguments: Any) -> Any:
    """Call a function of session.R, and return its value as `from_r` gives it."""
    return from_r(_functions()[function](*map(to_r, arguments)))


def to_r(value: Any) -> Any:
    """An R value for None, a scalar, bytes, a float array (flattened by rows), a list of str or a dict."""
    r = start()
    if value is None:
        return r.NULL
    if isinstance(value, dict):
        items = r.ListSexpVector([to_r(item) for item in value.values()])
        return r.baseenv["names<-"](items, r.StrSexpVector(list(value)))
    if isinstance(value, np.ndarray):
        return r.FloatSexpVector.from_memoryview(np.array(value, np.float64, order="C").ravel().data)
    if isinstance(value, bytearray):
        return r.ByteSexpVector.from_memoryview(memoryview(value)) if value else r.baseenv["raw"](0)
    if isinstance(value, str | list):
        return r.StrSexpVector([value] if isinstance(value, str) else value)
    if isinstance(value, bool):
        return r.BoolSexpVector([value])
    return r.FloatSexpVector([float(value)]) if isinstance(value, int | float) else value


def from_r(value: Any) -> Any:
    """A Python value, as reticulate would give it: a vector of one is a scalar, a named list a dict."""
    r = start()
    if value.typeof == r.RTYPES.NILSXP:
        return None
    if value.typeof == r.RTYPES.RAWSXP:
        # rpy2 gives a buffer for doubles but not for bytes. Every raw vector here holds doubles.
        doubles = r.baseenv["readBin"](value, "double", len(value) // 8)
        return bytearray(doubles.memoryview()) if len(doubles) else bytearray()
    if value.typeof == r.RTYPES.VECSXP:
        items = [from_r(item) for item in value]
        names = r.baseenv["names"](value)
        return items if names.typeof == r.RTYPES.NILSXP else dict(zip(names, items, strict=True))
    items = [None if item is r.NA_Character else item for item in value]
    return items[0] if len(items) == 1 else items
