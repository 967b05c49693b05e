"""A fit as a JSON header and arrays of numbers, which is what saved files and pickles both hold.

Every release must open every earlier format. So the fields are listed here by hand, and a change to a
record elsewhere cannot change the format unnoticed. A change to the format raises `VERSION`, keeps the reader
of the old one, and adds a stored file to the tests.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from pylqs._version import __version__
from pylqs.criteria import ESTIMATORS, evaluate, width_of
from pylqs.criteria.normal import norm
from pylqs.design import Design
from pylqs.kernels.jit import source_digest
from pylqs.problem import Constraints, Problem
from pylqs.results.record import Record
from pylqs.settings import InferenceOptions, Settings
from pylqs.solution import Scope, Solution, Status
from pylqs.solvers.continuation import reassessed

VERSION = 2
FORMAT = "pylqs fit"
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
# How closely a stored objective must follow from the data. Format 1 held less accurate S objectives.
_AGREEMENT = {1: 1e-4, 2: 1e-7}

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]
Namespace = Mapping[str, Any] | None


def flatten(record: Record) -> tuple[Header, Arrays]:
    problem, settings, solution, inference = record.problem, record.settings, record.solution, record.options
    design, design_arrays = record.design.to_plain()
    arrays = {f"design/{name}": array for name, array in design_arrays.items()}
    arrays |= {"solution/coef": solution.coef, "solution/trace": solution.trace}
    arrays |= {f"frontier/{name}": array for name, array in (solution.frontier or {}).items()}
    constraints = None
    if problem.constraints is not None:
        constraints = {"l1_bound": problem.constraints.l1_bound}
        arrays |= {f"constraints/{name}": getattr(problem.constraints, name) for name in _CONSTRAINTS}
    cov_kwds = {
        name: value for name, value in inference.cov_kwds.items() if not isinstance(value, np.ndarray)
    }
    arrays |= {
        f"covariance/{name}": value for name, value in inference.cov_kwds.items() if name not in cov_kwds
    }
    options = {name: value for name, value in settings.solver_options.items() if _is_plain(value)}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
        "search_digest": source_digest() if solution.frontier else None,
        "problem": {"method": problem.method, "quantile": problem.quantile, "k0": problem.k0},
        "constraints": constraints,
        "settings": {name: getattr(settings, name) for name in _SETTINGS} | {"solver_options": options},
        "solution": {name: getattr(solution, name) for name in _SOLUTION},
        "flags": {"cutoff": inference.cutoff, "flagging": inference.flagging},
        "covariance": {"cov_type": inference.cov_type, "cov_kwds": cov_kwds},
        "design": design,
    }
    return json.loads(json.dumps(header, default=_plain)), arrays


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


def refuse_newer(header: Header, name: str) -> None:
    version = header.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{name} was saved by a newer pylqs ({header.get('written_by')}, format version {version}). "
            f"pylqs {__version__} reads up to version {VERSION}: upgrade pylqs to open it."
        )


def rebuild(header: Header, arrays: Arrays, namespace: Namespace, is_trusted: bool = False) -> Record:
    """The inverse of `flatten`, for every version. Unless `is_trusted`, the objective is checked too."""

    def folder(name: str) -> Arrays:
        return {key.partition("/")[2]: array for key, array in arrays.items() if key.startswith(f"{name}/")}

    version = header.get("version")
    _expect(type(version) is int and 1 <= version <= VERSION, "no valid format version")
    design = Design.from_plain(header["design"], folder("design"), namespace)
    constraints = None
    if header["constraints"] is not None:
        parts = folder("constraints")
        constraints = Constraints(
            **{name: parts[name] for name in _CONSTRAINTS}, l1_bound=header["constraints"]["l1_bound"]
        )
    weights = design.weights
    _expect(weights is None or bool(((weights > 0) & (weights < np.inf)).all()), "a weight is not positive")
    problem = Problem(
        design.x,
        design.y if design.offset is None else design.y - design.offset,
        **header["problem"],
        intercept=design.intercept,
        constraints=constraints,
        root_weights=design.root_weights,
    )
    # The frontier is in the search's own terms. Other code might misread it and prove something false.
    frontier = folder("frontier")
    is_ours = bool(frontier) and header.get("search_digest") == source_digest()
    solution = Solution(
        coef=arrays["solution/coef"],
        trace=arrays["solution/trace"],
        frontier=frontier if is_ours else None,
        **header["solution"],
    )
    inference = InferenceOptions(header["flags"]["cutoff"], header["flags"]["flagging"])
    if version != 1:
        covariance = header["covariance"]
        cov_kwds = covariance["cov_kwds"] | folder("covariance")
        inference = replace(inference, cov_type=covariance["cov_type"], cov_kwds=cov_kwds)
    record = Record(design, problem, Settings(**header["settings"]), solution, inference)
    _check_shapes(record)
    if not is_trusted:
        _check_objective(record, header["version"])
    return record if version != 1 else replace(record, solution=reassessed(problem, solution))


def _check_shapes(record: Record) -> None:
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


def _check_objective(record: Record, version: int) -> None:
    """Refuse a record whose certificate does not belong to its data."""
    problem, solution = record.problem, record.solution
    if version == 1 and solution.objective == 0:  # It may be a false 0, which `reassessed` corrects.
        return
    resid, objective = evaluate(problem, solution.coef)
    stored, found = (width_of(problem, value) for value in (solution.objective, objective))
    # Releases may differ in which residuals they count as mere rounding.
    rounding = 1e-12 * norm(problem.unweighted().y[np.abs(resid) <= np.median(np.abs(resid))])
    _expect(
        math.isclose(stored, found, rel_tol=_AGREEMENT[version], abs_tol=rounding),
        "the objective does not match the data",
    )


def _expect(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)
