"""solver="gurobi": the paper's SOS-1 program, or the big-M program, through gurobipy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from pylqs.solvers.paper.mixed_integer import OPTIONS, TOLERANCE, Reports, solve_mixed_integer, split_options
from pylqs.solvers.paper.programs import Program
from pylqs.solvers.run import Run

_NO_LICENCE, _SIZE_LIMIT = 10009, 10010
_TOLERANCES = ("FeasibilityTol", "OptimalityTol", "IntFeasTol")
_OTHER_SOLVERS = "solver='auto' and solver='highs' need no licence."


def solve_gurobi(run: Run) -> None:
    """Solve with Gurobi. Any of `solver_options` that is not ours is a Gurobi parameter."""
    settings = run.settings
    options, given = split_options(run, (*OPTIONS, "formulation"))
    parameters = {
        "OutputFlag": 0,
        **dict.fromkeys(_TOLERANCES, TOLERANCE),
        "MIPGap": settings.gap / 4,
        "MIPGapAbs": 0.0,
        "Seed": settings.seed % 2_000_000_000,
        "Threads": min(settings.n_jobs or 0, 1024),
        **given,
    }
    # A bad licence or parameter should show before any work is done.
    with _environment(parameters):
        pass
    solve_mixed_integer(run, partial(_optimize, parameters), **{"formulation": "sos", **options})


def _gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise ImportError(
            f"solver='gurobi' needs the package gurobipy: run `pip install gurobipy`. {_OTHER_SOLVERS}"
        ) from error
    return gurobipy


@contextmanager
def _environment(parameters: dict[str, Any]) -> Iterator[Any]:
    """A silent Gurobi environment, within which licence errors say what to do."""
    gurobipy = _gurobipy()
    try:
        # Parameters that are set before the start silence the banner, and can name a licence.
        with gurobipy.Env(empty=True) as environment:
            for name, value in parameters.items():
                _set(environment, name, value)
            environment.start()
            yield environment
    except gurobipy.GurobiError as error:
        if error.errno == _SIZE_LIMIT:
            raise ValueError(
                "This problem is too large for the size-limited licence that comes with gurobipy, which "
                f"stops near 400 rows. Install a full Gurobi licence, or change solver: {_OTHER_SOLVERS} "
                f"Gurobi said: {error}"
            ) from error
        if error.errno == _NO_LICENCE:
            raise RuntimeError(
                "Gurobi's licence is missing or has expired. `pip install --upgrade gurobipy` renews the one "
                f"that comes with it; for your own, check GRB_LICENSE_FILE. {_OTHER_SOLVERS} "
                f"Gurobi said: {error}"
            ) from error
        raise


def _set(environment: Any, name: str, value: Any) -> None:
    gurobipy = _gurobipy()
    known = {known.lower() for known in dir(gurobipy.GRB.Param) if not known.startswith("_")}
    if str(name).lower() not in known:
        raise ValueError(
            f"solver='gurobi' has no option {name!r}. Its options are formulation, {', '.join(OPTIONS)}, "
            "and Gurobi's own parameters."
        )
    try:
        environment.setParam(name, value)
    except (gurobipy.GurobiError, TypeError, ValueError) as error:
        raise ValueError(f"Gurobi does not accept solver_options[{name!r}] = {value!r}: {error}") from error


def _optimize(parameters: dict[str, Any], program: Program, reports: Reports, stop: threading.Event) -> None:
    gurobipy = _gurobipy()
    grb, events = gurobipy.GRB, gurobipy.GRB.Callback
    with _environment(parameters) as environment, gurobipy.Model(env=environment) as model:
        variables = model.addMVar(
            len(program.cost),
            lb=program.lower,
            ub=program.upper,
            obj=program.cost,
            vtype=np.where(program.is_binary, grb.BINARY, grb.CONTINUOUS),
        )
        model.addMConstr(program.matrix, variables, np.where(program.is_equation, "=", "<"), program.limits)
        variables.Start = program.start
        listed = variables.tolist()
        for first, second in program.exclusive.tolist():
            if stop.is_set():
                return
            model.addSOS(grb.SOS_TYPE1, [listed[first], listed[second]], [1, 2])
        reports.tolerance = max(getattr(model.Params, name) for name in _TOLERANCES)
        reports.relative_gap, reports.absolute_gap = model.Params.MIPGap, model.Params.MIPGapAbs

        def listen(model: Any, where: int) -> None:
            if stop.is_set():
                model.terminate()
            if where == events.MIPSOL:
                reports.fits.append(np.array(model.cbGetSolution(listed)))
            elif where == events.MIP:
                reports.note(*map(model.cbGet, (events.MIP_OBJBND, events.MIP_OBJBST, events.MIP_NODCNT)))

        model.optimize(listen)
        if model.SolCount:
            reports.fits.append(np.array(variables.X))
        # The program has a solution and a bound, so any of these is an error of arithmetic.
        reports.failed = model.Status in (grb.INFEASIBLE, grb.INF_OR_UNBD, grb.UNBOUNDED, grb.NUMERIC)
        if model.Status == grb.INTERRUPTED and not stop.is_set():
            raise KeyboardInterrupt
        if model.Status not in (grb.OPTIMAL, grb.INTERRUPTED):
            names = {getattr(grb.Status, name): name for name in dir(grb.Status) if name.isupper()}
            reports.verdict = names.get(model.Status, str(model.Status))
        if model.SolCount and not reports.failed:
            reports.note(model.ObjBound, model.ObjVal, model.NodeCount)
