"""Saved fits: a ZIP archive of one JSON header and NumPy arrays, with no pickle.

Every release must open every earlier format. So the fields are listed here by hand, and a change to a
record elsewhere cannot change the file unnoticed. A change to the file raises `VERSION`, keeps the reader
of the old format, and adds a stored file to the tests.
"""

import io
import json
import lzma
import math
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any, get_args

import numpy as np

from pylqs._version import __version__
from pylqs.criteria import ESTIMATORS, evaluate, width_of
from pylqs.criteria.normal import norm
from pylqs.design import Design
from pylqs.problem import Constraints, Problem
from pylqs.results.record import Record
from pylqs.settings import InferenceOptions, Settings
from pylqs.solution import Scope, Solution, Status

VERSION = 1
_FORMAT = "pylqs fit"
_HEADER = "fit.json"
_SETTINGS = ("solver", "gap", "time_limit", "seed", "nsamp", "psamp", "adjust")
_SOLUTION = (
    "objective",
    "lower_bound",
    "status",
    "scope",
    "solver",
    "nodes",
    "seconds",
    "obstacle",
    "details",
)
_CONSTRAINTS = ("a_ub", "b_ub", "a_eq", "b_eq", "l1_columns")
_BROKEN_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_BROKEN_CONTENT = (KeyError, IndexError, TypeError, AttributeError, ValueError, EOFError)

Target = str | os.PathLike[str] | IO[bytes]
Arrays = dict[str, np.ndarray]
Namespace = Mapping[str, Any] | None


def write(record: Record, target: Target) -> None:
    header, arrays = _flatten(record)
    if not isinstance(target, str | os.PathLike):
        _require_binary(target, "write")
        return _pack(header, arrays, target)
    path = Path(os.path.realpath(os.path.expanduser(target)))
    if path.exists() and not path.is_file():  # A rename would replace a device or a pipe.
        with path.open("wb") as stream:
            return _pack(header, arrays, stream)
    draft = path.with_name(f".pylqs-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            if path.exists():
                shutil.copymode(path, draft)
            _pack(header, arrays, stream)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise OSError(
            error.errno, f"Cannot save the fit: {error.strerror or error}", os.fspath(target)
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def read(source: Target, namespace: Namespace) -> Record:
    if namespace is not None and not isinstance(namespace, Mapping):
        raise TypeError(f"namespace must be a dict such as {{'f': f}}, not {type(namespace).__name__}.")
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            return _read(stream, repr(os.fspath(source)), namespace)
    _require_binary(source, "read")
    return _read(source if source.seekable() else io.BytesIO(source.read()), "The stream", namespace)


def _require_binary(stream: object, method: str) -> None:
    if isinstance(stream, io.TextIOBase) or not hasattr(stream, method):
        raise TypeError(
            f"path must be a file name or a file opened in binary mode, not {type(stream).__name__}."
        )


def _pack(header: dict[str, Any], arrays: Arrays, stream: IO[bytes]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        # The list lets a reader notice a member that damage to the archive's directory has hidden.
        archive.writestr(
            zipfile.ZipInfo(_HEADER), json.dumps(header | {"arrays": list(arrays)}, indent=1, default=_plain)
        )
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"A fit that holds a {type(value).__name__} cannot be saved.")


def _is_plain(value: object) -> bool:
    try:
        json.dumps(value, default=_plain)
    except (TypeError, ValueError):
        return False
    return True


def _flatten(record: Record) -> tuple[dict[str, Any], Arrays]:
    problem, settings, solution = record.problem, record.settings, record.solution
    design, design_arrays = record.design.to_plain()
    arrays = {f"design/{name}": array for name, array in design_arrays.items()}
    arrays |= {"solution/coef": solution.coef, "solution/trace": solution.trace}
    arrays |= {f"frontier/{name}": array for name, array in (solution.frontier or {}).items()}
    constraints = None
    if problem.constraints is not None:
        constraints = {"l1_bound": problem.constraints.l1_bound}
        arrays |= {f"constraints/{name}": getattr(problem.constraints, name) for name in _CONSTRAINTS}
    options = {name: value for name, value in settings.solver_options.items() if _is_plain(value)}
    header = {
        "format": _FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "problem": {"method": problem.method, "quantile": problem.quantile, "k0": problem.k0},
        "constraints": constraints,
        "settings": {name: getattr(settings, name) for name in _SETTINGS} | {"solver_options": options},
        "solution": {name: getattr(solution, name) for name in _SOLUTION},
        "flags": {"cutoff": record.options.cutoff, "flagging": record.options.flagging},
        "design": design,
    }
    return header, arrays


def _read(stream: IO[bytes], name: str, namespace: Namespace) -> Record:
    def damaged(fault: object) -> str:
        return f"{name} is damaged ({fault}). Restore it from a copy, or fit and save again."

    foreign = f"{name} is not a fit saved by pylqs. pylqs.load reads the files that fit.save writes."
    start = stream.tell()
    opening = stream.read(2)
    stream.seek(start)
    if opening != b"PK":
        if opening[:1] == b"\x80":
            raise ValueError(
                f"{foreign} This looks like a pickle: open it with pickle.load, if you trust it."
            )
        raise ValueError(foreign if opening else damaged("it is empty"))
    try:
        with zipfile.ZipFile(stream) as archive:
            is_fit = _HEADER in archive.namelist()
            # Reading a member whole checks its CRC before anything parses it.
            members = {member: archive.read(member) for member in archive.namelist() if is_fit}
        header = json.loads(members[_HEADER]) if is_fit else None
    except _BROKEN_ARCHIVE as error:
        raise ValueError(damaged(f"cut short or altered: {error}")) from error
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise ValueError(foreign)
    version = header.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{name} was saved by a newer pylqs ({header.get('written_by')}, format version {version}). "
            f"pylqs {__version__} reads up to version {VERSION}: upgrade pylqs to open it."
        )
    try:
        _expect(version == 1, "no valid format version")
        arrays = {
            key: np.lib.format.read_array(io.BytesIO(members.pop(f"{key}.npy")), allow_pickle=False)
            for key in header["arrays"]
        }
        return _checked(_rebuild(header, arrays, namespace))
    except _BROKEN_CONTENT as error:
        raise ValueError(
            damaged(f"{error} is missing" if isinstance(error, KeyError) else str(error))
        ) from error


def _rebuild(header: dict[str, Any], arrays: Arrays, namespace: Namespace) -> Record:
    def folder(name: str) -> Arrays:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    design = Design.from_plain(header["design"], folder("design"), namespace)
    constraints = None
    if header["constraints"] is not None:
        parts = folder("constraints")
        constraints = Constraints(
            **{name: parts[name] for name in _CONSTRAINTS}, l1_bound=header["constraints"]["l1_bound"]
        )
    y = design.y if design.offset is None else design.y - design.offset
    x, y = (np.require(array, np.float64, ["C", "W"]) for array in (design.x, y))
    problem = Problem(x, y, **header["problem"], intercept=design.intercept, constraints=constraints)
    # The frontier is in the search's own terms. Another release might misread it and prove something false.
    frontier = folder("frontier") if header["written_by"] == __version__ else None
    solution = Solution(
        coef=arrays["solution/coef"],
        trace=arrays["solution/trace"],
        frontier=frontier or None,
        **header["solution"],
    )
    flags = header["flags"]
    return Record(
        design,
        problem,
        Settings(**header["settings"]),
        solution,
        InferenceOptions(flags["cutoff"], flags["flagging"]),
    )


def _checked(record: Record) -> Record:
    """Refuse a record whose certificate does not belong to its data."""
    problem, solution = record.problem, record.solution
    _expect(problem.method in ESTIMATORS, "unknown method")
    _expect(solution.status in get_args(Status) and solution.scope in get_args(Scope), "unknown status")
    _expect(record.options.flagging in ("calibrated", "textbook"), "unknown flagging rule")
    _expect(problem.y.shape == (problem.n_rows,), "the data's shapes disagree")
    _expect(
        solution.coef.shape == (problem.n_coefs,) and solution.coef.dtype == np.float64, "wrong coefficients"
    )
    _expect(
        not record.estimator.has_quantile or 1 <= problem.quantile <= problem.n_rows,
        "the quantile is out of range",
    )
    _expect(0 <= solution.lower_bound <= solution.objective, "the bounds are out of order")
    resid, objective = evaluate(problem, solution.coef)
    stored, found = (width_of(problem, value) for value in (solution.objective, objective))
    # Releases may differ in which residuals they count as mere rounding.
    rounding = 1e-12 * norm(problem.y[np.abs(resid) <= np.median(np.abs(resid))])
    _expect(
        math.isclose(stored, found, rel_tol=1e-7, abs_tol=rounding), "the objective does not match the data"
    )
    return record


def _expect(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
