"""pylqs beside MASS and robustbase, on the same model matrix and by the same criterion."""

import math
import time
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pylqs.api import DESIGN_OPTIONS, make_design
from pylqs.criteria import default_quantile, estimator_of, evaluate
from pylqs.options.reading import read_options
from pylqs.problem import Floats, Method, Problem
from pylqs.r import session
from pylqs.results import conclude
from pylqs.results.record import Record
from pylqs.settings import Settings
from pylqs.solvers.registry import solve

_FIGURES = ("objective", "excess", "seconds", "status")


class _Entry(NamedTuple):
    coef: Floats
    seconds: float
    status: str


def compare(formula: str, data: Any = None, **options: Any) -> pd.DataFrame:
    """Fit one model with pylqs, ``MASS::lqs`` and robustbase, and tabulate the results.

    pylqs reads the formula, and R receives only the model matrix. robustbase's entry is the raw fit of
    ``ltsReg`` or, for S, ``lmrob.S``. It has no LQS or LMS, so for those it is aiming at another criterion.

    Parameters
    ----------
    formula : str
    data : DataFrame
    **options
        Any options of `pylqs.lqs` but constraints, which the others cannot impose. `method`, `quantile`, `k0`
        and `seed` apply to all three, and `nsamp`, `psamp` and `adjust` to MASS too.

    Returns
    -------
    DataFrame
        A row for each program. ``objective`` is recomputed from its coefficients. ``excess`` is the share by
        which that exceeds pylqs's objective, which is the optimum when its ``status`` is "optimal".
        ``seconds`` is the time of one fit from the model matrix. A column for each coefficient follows. A
        program that fails has NaN, and its message in ``status``.

    Raises
    ------
    ImportError
        If rpy2 is missing or cannot start R.
    """
    describing = {name: options.pop(name) for name in DESIGN_OPTIONS & options.keys()}
    design = make_design(formula=formula, data=data, **describing)
    problem, settings, inference = read_options(design, options)
    if problem.constraints is not None:
        raise ValueError("MASS and robustbase cannot impose constraints. Leave them out, or call pylqs.lqs.")
    absent = session.call("absent_packages", ["MASS", "robustbase"])

    _load_kernels(problem.method)
    started = time.perf_counter()
    solution = solve(problem, settings)
    entries = {"pylqs": _Entry(solution.coef, time.perf_counter() - started, solution.status)}
    conclude(Record(design, problem, settings, solution, inference))
    for name in (
        "MASS::lqs",
        "robustbase::ltsReg" if estimator_of(problem).has_quantile else "robustbase::lmrob.S",
    ):
        if name.partition("::")[0] in absent:
            entries[name] = _failure(problem, "the R package is not installed")
        else:
            entries[name] = _run_peer(name, problem, settings)

    rows = []
    for coef, seconds, status in entries.values():
        objective = evaluate(problem, coef)[1] if np.isfinite(coef).all() else math.nan
        rows.append([objective, _excess(objective, solution.objective), seconds, status, *coef])
    names = [f"{name} (coefficient)" if name in _FIGURES else name for name in design.names]
    return pd.DataFrame(rows, index=list(entries), columns=[*_FIGURES, *names])


@cache
def _load_kernels(method: Method) -> None:
    """Solve a toy problem, so that compiling or loading the solver is not timed."""
    steps = np.arange(20.0)
    x = np.column_stack([np.ones(20), steps, np.cos(steps)])
    solve(Problem(x, np.sin(steps**2), method, default_quantile(method, 20, 3), intercept=0), Settings())


def _run_peer(name: str, problem: Problem, settings: Settings) -> _Entry:
    control = {"nsamp": settings.nsamp, "psamp": settings.psamp, "adjust": settings.adjust}
    answer = session.call(
        "peer",
        name,
        problem.x,
        problem.y,
        0 if problem.intercept is None else problem.intercept + 1,
        problem.method,
        problem.quantile,
        problem.k0,
        settings.seed % 2**31,
        {option: value for option, value in control.items() if value is not None},
    )
    if "error" in answer:
        return _failure(problem, answer["error"])
    return _Entry(np.frombuffer(answer["coefficients"]), answer["seconds"], "heuristic")


def _failure(problem: Problem, reason: str) -> _Entry:
    return _Entry(np.full(problem.n_coefs, np.nan), math.nan, f"failed: {reason}")


def _excess(objective: float, best: float) -> float:
    if best > 0:
        return objective / best - 1
    return math.inf if objective > 0 else objective
