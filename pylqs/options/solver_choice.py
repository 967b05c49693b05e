"""Whether the chosen solver can do what is asked, and the entries of its `solver_options`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pylqs.options.scalars import Reader, choice, count, flag, non_negative, positive
from pylqs.problem import Problem
from pylqs.settings import Settings
from pylqs.solvers.registry import SOLVERS

_MAX_RADIUS = 1000.0


def _half_widths(name: str, value: Any) -> list[float]:
    if isinstance(value, Mapping):
        raise TypeError(f"{name} must be a half-width, or one for each coefficient. For limits, use bounds=.")
    return [positive(name, entry) for entry in np.ravel(np.array(value, dtype=object))]


def _radius(name: str, value: Any) -> float:
    radius = positive(name, value)
    if radius > _MAX_RADIUS:
        raise ValueError(f"{name} must be at most {_MAX_RADIUS:g}: beyond that, tolerances swamp the bound.")
    return radius


_Readers = dict[str, Reader]
_STARTS: _Readers = {
    "init": partial(choice, choices=("lad", "chebyshev")),
    "runs": count,
    "eta": non_negative,
    "subsamples": count,
}
_SEQUENTIAL_LP: _Readers = {"tol": non_negative}
_SUBGRADIENT: _Readers = {"max_iter": count, "step": positive, "standardize": flag}
_MIXED_INTEGER: _Readers = {"warm_start": flag, "box": _half_widths, "radius": _radius}

# docs/solvers.md explains these. A solver that is not here takes none.
_OPTIONS: dict[str, _Readers] = {
    **{name: {"heuristic": flag} for name in ("auto", "region", "rows")},
    "gurobi": _MIXED_INTEGER | {"formulation": partial(choice, choices=("sos", "big_m"))},
    "highs": _MIXED_INTEGER,
    "sequential_lp": _STARTS | _SEQUENTIAL_LP,
    "subgradient": _STARTS | _SUBGRADIENT,
    "hybrid": _STARTS | _SUBGRADIENT | _SEQUENTIAL_LP | {"large_scale": flag},
}
# These pass any other option to their library, which alone can judge it.
_WITH_A_LIBRARY = ("gurobi", "highs")


def for_solver(problem: Problem, settings: Settings) -> Settings:
    """`settings` with its `solver_options` read, if its solver can do what they and `problem` ask."""
    name = settings.solver
    solver = SOLVERS[name]
    if problem.method not in solver.methods:
        methods = ", ".join(map(repr, solver.methods))
        raise ValueError(
            f"solver={name!r} fits only the methods {methods}, not {problem.method!r}. Use solver='auto'."
        )
    if problem.constraints is not None and not solver.constrains:
        raise ValueError(f"solver={name!r} cannot honour constraints, bounds or l1_bound. Use solver='auto'.")
    if settings.executor is not None and not solver.distributes:
        raise ValueError(f"solver={name!r} cannot use an executor. Use solver='auto', 'region' or 'rows'.")
    if not settings.solver_options:
        return settings
    options = {key: _read(name, key, value) for key, value in settings.solver_options.items()}
    if "box" in options and "radius" in options:
        raise ValueError("solver_options takes 'box' or 'radius', not both: each describes the whole box.")
    if "box" in options and len(options["box"]) not in (1, problem.n_coefs):
        raise ValueError(
            f"solver_options['box'] must be one half-width or {problem.n_coefs}, not {len(options['box'])}."
        )
    return replace(settings, solver_options=options)


def _read(solver: str, key: str, value: Any) -> Any:
    readers = _OPTIONS.get(solver, {})
    if key in readers:
        return readers[key](f"solver_options[{key!r}]", value)
    if solver in _WITH_A_LIBRARY:
        return value
    known = "Its only solver option is" if len(readers) == 1 else "Its options are"
    advice = f"{known} {', '.join(readers)}." if readers else "It takes no solver_options."
    raise ValueError(f"solver={solver!r} has no option {key!r}. {advice}")
