"""Going on with the proof of an earlier fit, and how far its bound can be trusted."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Problem
from pylqs.settings import Settings
from pylqs.solution import Solution
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.registry import SOLVERS, solve
from pylqs.solvers.run import allowed_gap

# The key, in a solution's details, that marks a bound from release 0.1.0, whose searches could miss rounding.
_INHERITED = "inherited_bound"
_WITHDRAWN = "The certificate from pylqs 0.1.0 is withdrawn, because {}. Call certify() for a new one."


def continuation(before: Settings, earlier: Solution, changes: Mapping[str, Any]) -> Settings | None:
    """The settings for going on from `earlier`, with checked `changes`; None if nothing is left to prove."""
    proving = before.solver in SOLVERS and SOLVERS[before.solver].proves and earlier.scope == "global"
    # The sampling controls are dropped: nsamp="exact" would spend the whole budget before the proof began.
    base = replace(before, time_limit=None, start=None, nsamp=None, psamp=None, adjust=None)
    settings = replace(base if proving else replace(base, solver="auto"), **changes)
    if not SOLVERS[settings.solver].proves:
        raise ValueError(
            f"solver={settings.solver!r} proves nothing, so it cannot certify. Use solver='auto'."
        )
    if settings.solver != before.solver and "solver_options" not in changes:
        settings = replace(settings, solver_options={})
    if (
        earlier.status == "optimal"
        and earlier.scope == "global"
        and earlier.gap <= allowed_gap(settings.gap)
        and _INHERITED not in earlier.details
    ):
        return None
    return settings


def resume(problem: Problem, settings: Settings, earlier: Solution) -> Solution:
    """Solve on from `earlier`. A bound that it inherited is proved again, not built on."""
    if _INHERITED not in earlier.details:
        return solve(problem, settings, earlier)
    solution = solve(problem, settings, _without_bound(earlier))
    # An unfinished proof keeps the bound that it came with, while no fit beats it and it closes no gap.
    still_holds = (
        solution.lower_bound < earlier.lower_bound < solution.objective * (1 - allowed_gap(settings.gap))
    )
    if still_holds and solution.status != "optimal" and earlier.scope == solution.scope == "global":
        trace = solution.trace.copy()
        trace[-1] = solution.seconds, earlier.lower_bound, solution.objective
        details = {**solution.details, _INHERITED: True}
        return replace(solution, lower_bound=earlier.lower_bound, trace=trace, details=details)
    return solution


def reassessed(problem: Problem, stored: Solution) -> Solution:
    """A solution of 0.1.0, with its objective recomputed, and its bound withdrawn if it is seen to fail."""
    objective = evaluate(problem, stored.coef)[1]
    if abs(objective - stored.objective) <= 1e-12 * stored.objective:
        objective = stored.objective
    solution = replace(stored, objective=objective, details={**stored.details, _INHERITED: True})
    fault = ""
    if _gains_by_infeasibility(problem, stored.coef, objective):
        fault = "its coefficients break the constraints"
    elif objective < stored.lower_bound:
        fault = "its own coefficients beat the bound"
    elif objective > stored.objective * (1 + 1e-7):
        fault = "its coefficients do not reach the objective that was stored"
    if not fault:
        return solution
    solution = _without_bound(solution)
    status = "time_limit" if stored.status == "optimal" and objective > 0 else stored.status
    trace = np.vstack([solution.trace[solution.trace[:, -1] >= objective], [stored.seconds, 0.0, objective]])
    return replace(solution, status=status, trace=trace, obstacle=_WITHDRAWN.format(fault))


def _gains_by_infeasibility(problem: Problem, coef: Floats, objective: float) -> bool:
    """Whether `coef` breaks the constraints by more than a rounding that costs nothing to remove."""
    if problem.constraints is None or problem.constraints.hold_at(coef):
        return False
    space = Space(problem)
    moved = space.shrunk(space.tidy(coef))
    return not problem.constraints.hold_at(moved) or evaluate(problem, moved)[1] > objective * (1 + 1e-7)


def _without_bound(solution: Solution) -> Solution:
    trace = np.array([(seconds, 0.0, upper) for seconds, _, upper in solution.trace.reshape(-1, 3).tolist()])
    return replace(solution, lower_bound=0.0, trace=trace.reshape(-1, 3))
