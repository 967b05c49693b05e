"""From a problem to a solution: the table of solvers, and what each can do."""

from dataclasses import dataclass
from importlib import import_module

from pylqs.problem import Problem
from pylqs.run import Run
from pylqs.settings import Settings
from pylqs.solution import Solution, Status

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


SOLVERS = {
    "auto": _Solver("heuristics.incumbent", "find_incumbent", _ALL, proves=False),
    "heuristic": _Solver("heuristics.incumbent", "find_incumbent", _ALL, proves=False),
    "gurobi": _Solver("exact.gurobi", "solve_gurobi", _QUANTILE, proves=True),
    "highs": _Solver("exact.highs", "solve_highs", _QUANTILE, proves=True),
    "sequential_lp": _Solver("heuristics.paper", "solve_sequential_lp", _QUANTILE, proves=False),
    "subgradient": _Solver("heuristics.paper", "solve_subgradient", _QUANTILE, proves=False),
    "hybrid": _Solver("heuristics.paper", "solve_hybrid", _QUANTILE, proves=False),
    "progress": _Solver("heuristics.resampling", "solve_progress", _ALL, proves=False, constrains=False),
}


def solve(problem: Problem, settings: Settings, earlier: Solution | None = None) -> Solution:
    """Solve `problem`, continuing from `earlier` if given. Ctrl-C gives the status "interrupted"."""
    solver = SOLVERS[settings.solver]
    run = Run(problem, settings, earlier)
    otherwise: Status = "time_limit" if solver.proves else "heuristic"
    try:
        getattr(import_module(f"pylqs.{solver.module}"), solver.function)(run)
    except KeyboardInterrupt:
        otherwise = "interrupted"
    return run.solution(otherwise)
