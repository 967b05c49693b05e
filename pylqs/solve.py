"""From a problem to a solution: the table of solvers, and what each can do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module

from pylqs.problem import Problem
from pylqs.run import Run
from pylqs.settings import Settings
from pylqs.solution import Solution, Status
from pylqs.space import Space

_ALL = ("lqs", "lms", "lts", "S")
_QUANTILE = ("lqs", "lms")


@dataclass(frozen=True)
class _Solver:
    """`function`, in `module`, takes a `Run` and reports to it. It is imported on first use."""

    module: str
    function: str
    methods: tuple[str, ...]
    proves: bool
    constrains: bool = True
    distributes: bool = False


SOLVERS = {
    "auto": _Solver("exact.certify", "solve_certified", _ALL, proves=True, distributes=True),
    "region": _Solver("exact.certify", "solve_certified", _ALL, proves=True, distributes=True),
    "rows": _Solver("exact.certify", "solve_certified", (*_QUANTILE, "lts"), proves=True, distributes=True),
    "heuristic": _Solver("heuristics.incumbent", "solve_heuristic", _ALL, proves=False),
    "gurobi": _Solver("exact.gurobi", "solve_gurobi", _QUANTILE, proves=True),
    "highs": _Solver("exact.highs", "solve_highs", _QUANTILE, proves=True),
    "sequential_lp": _Solver("heuristics.paper", "solve_sequential_lp", _QUANTILE, proves=False),
    "subgradient": _Solver("heuristics.paper", "solve_subgradient", _QUANTILE, proves=False),
    "hybrid": _Solver("heuristics.paper", "solve_hybrid", _QUANTILE, proves=False),
    "progress": _Solver("heuristics.resampling", "solve_progress", _ALL, proves=False, constrains=False),
}


def solve(problem: Problem, settings: Settings, earlier: Solution | None = None) -> Solution:
    """Solve `problem`, continuing from `earlier` if given. Ctrl-C gives the status "interrupted"."""
    if earlier is not None and not _checked(problem, settings).proves:
        settings = replace(settings, solver="auto", solver_options={})
    solver = _checked(problem, settings)
    run = Run(problem, settings, earlier)
    otherwise: Status = "time_limit" if solver.proves else "heuristic"
    try:
        if settings.start is not None:
            run.offer(settings.start)
        if problem.constraints is not None:
            run.offer(Space(problem).anchor)
        _load(solver)(run)
    except KeyboardInterrupt:
        if run.coef is None:
            raise
        otherwise = "interrupted"
    finally:
        run.close()
    if run.width > 0 and not 1e-300 < run.objective < math.inf:
        raise ValueError(
            f"The objective of method={problem.method!r} is beyond the range of floating point on these "
            "data. Rescale the response, or lower `quantile` if it takes in huge values."
        )
    return run.solution(otherwise)


@cache
def _load(solver: _Solver) -> Callable[[Run], None]:
    function: Callable[[Run], None] = getattr(import_module(f"pylqs.{solver.module}"), solver.function)
    return function


def _checked(problem: Problem, settings: Settings) -> _Solver:
    """The solver that the settings name, if it can do what they ask."""
    name = settings.solver
    if name not in SOLVERS:
        raise ValueError(f"Unknown solver {name!r}. Choose from {', '.join(map(repr, SOLVERS))}.")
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
    return solver
