"""From a problem to a solution: the table of solvers, and what each can do.

`options.solver_choice` holds a request against this table.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pylqs.criteria import ESTIMATORS
from pylqs.criteria.quantile import Quantile
from pylqs.problem import Problem
from pylqs.settings import Settings
from pylqs.solution import Solution, Status
from pylqs.solvers.blocks.entry import solve_auto, solve_heuristic
from pylqs.solvers.exact.certify import solve_certified
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.heuristic.resampling import solve_progress
from pylqs.solvers.run import Run

Solve = Callable[[Run], None]


# These wait for their first use, since importing HiGHS would add to every start-up.
def _paper(name: str) -> Solve:
    def solve_by_paper(run: Run) -> None:
        from pylqs.solvers.paper import algorithms, gurobi, highs

        {
            "gurobi": gurobi.solve_gurobi,
            "highs": highs.solve_highs,
            "sequential_lp": algorithms.solve_sequential_lp,
            "subgradient": algorithms.solve_subgradient,
            "hybrid": algorithms.solve_hybrid,
        }[name](run)

    return solve_by_paper


_ALL = tuple(ESTIMATORS)
_BY_ROWS = tuple(name for name, estimator in ESTIMATORS.items() if estimator.row_search)
_QUANTILE = tuple(name for name, estimator in ESTIMATORS.items() if estimator.criterion is Quantile)


@dataclass(frozen=True)
class _Solver:
    """`solve` takes a `Run` and reports to it."""

    solve: Solve
    methods: tuple[str, ...]
    proves: bool
    constrains: bool = True
    distributes: bool = False


SOLVERS = {
    "auto": _Solver(solve_auto, _ALL, proves=True, distributes=True),
    "region": _Solver(solve_certified, _ALL, proves=True, distributes=True),
    "rows": _Solver(solve_certified, _BY_ROWS, proves=True, distributes=True),
    "heuristic": _Solver(solve_heuristic, _ALL, proves=False),
    "gurobi": _Solver(_paper("gurobi"), _QUANTILE, proves=True),
    "highs": _Solver(_paper("highs"), _QUANTILE, proves=True),
    "sequential_lp": _Solver(_paper("sequential_lp"), _QUANTILE, proves=False),
    "subgradient": _Solver(_paper("subgradient"), _QUANTILE, proves=False),
    "hybrid": _Solver(_paper("hybrid"), _QUANTILE, proves=False),
    "progress": _Solver(solve_progress, _ALL, proves=False, constrains=False),
}


def solve(problem: Problem, settings: Settings, earlier: Solution | None = None) -> Solution:
    """Solve `problem`, continuing from `earlier` if given. Ctrl-C gives the status "interrupted"."""
    if earlier is not None and not SOLVERS[settings.solver].proves:
        settings = replace(settings, solver="auto", solver_options={})
    solver = SOLVERS[settings.solver]
    run = Run(problem, settings, earlier)
    otherwise: Status = "time_limit" if solver.proves else "heuristic"
    try:
        if settings.start is not None:
            run.offer(settings.start)
        if problem.constraints is not None:
            run.offer(Space(problem).anchor)
        solver.solve(run)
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
