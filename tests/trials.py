"""One numbered trial: a strained problem, solved by one search and judged by the oracle."""

from typing import NamedTuple

import numpy as np
import oracle
import strained

from pylqs.problem import Constraints, Problem
from pylqs.settings import Settings
from pylqs.solvers.registry import solve

SEARCHES = [
    (method, solver, uses_heuristic)
    for method in ("lqs", "lts", "S")
    for solver in (("auto",) if method == "S" else ("auto", "region", "rows"))
    for uses_heuristic in (True, False)
]


class Trial(NamedTuple):
    family: str
    method: str
    solver: str
    uses_heuristic: bool
    is_certified: bool
    faults: list


def problem_of(case, method):
    constraints = None
    if case.a is not None:
        constraints = Constraints(case.a, case.b, case.a[:0], case.b[:0], np.empty(0, dtype=int))
    intercept = 0 if (case.x[:, 0] == 1).all() else None
    quantile = 0 if method == "S" else case.quantile
    return Problem(case.x, case.y, method, quantile, oracle.K0, intercept, constraints, case.root_weights)


def plan(number):
    """The family, method, solver and use of the heuristic. Consecutive numbers go through them all."""
    turn, family = divmod(number, len(strained.FAMILIES))
    return list(strained.FAMILIES)[family], *SEARCHES[turn % len(SEARCHES)]


def run(number, time_limit):
    family, method, solver, uses_heuristic = plan(number)
    case = strained.draw(family, number)
    settings = Settings(
        solver=solver,
        time_limit=time_limit,
        n_jobs=1,
        progress=False,
        solver_options={"heuristic": uses_heuristic},
    )
    try:
        found = solve(problem_of(case, method), settings)
    except ValueError as error:
        if "beyond the range of floating point" not in str(error):
            raise
        return Trial(*plan(number), False, [])
    faults = oracle.faults(case, method, found.coef, found.objective, found.lower_bound)
    return Trial(*plan(number), found.status == "optimal", faults)
