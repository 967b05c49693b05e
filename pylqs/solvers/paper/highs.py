"""solver="highs": the big-M program in a box, on HiGHS, which needs no licence."""

import threading
from typing import Any

import highspy
import numpy as np

from pylqs.solvers.paper.mixed_integer import OPTIONS, TOLERANCE, Reports, solve_mixed_integer, split_options
from pylqs.solvers.paper.programs import Program
from pylqs.solvers.run import Run

_TOLERANCES = ("mip_feasibility_tolerance", "primal_feasibility_tolerance", "dual_feasibility_tolerance")

# These heuristics solve programs of their own, during which HiGHS does not hear a request to stop.
_NESTED_SEARCHES = ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost")

_Status = highspy.HighsModelStatus
_LIMITS = (_Status.kTimeLimit, _Status.kIterationLimit, _Status.kSolutionLimit, _Status.kObjectiveTarget)


def solve_highs(run: Run) -> None:
    """Solve with HiGHS. Any of `solver_options` that is not ours is a HiGHS option."""
    settings = run.settings
    options, given = split_options(run, OPTIONS)
    parameters = {
        **dict.fromkeys(_TOLERANCES, TOLERANCE),
        "small_matrix_value": 1e-12,
        "mip_rel_gap": settings.gap / 4,
        "mip_abs_gap": 0.0,
        "random_seed": settings.seed % 2**31,
        "threads": settings.n_jobs or 0,
        **given,
    }
    # A bad option should show before any work is done.
    _configured(parameters)

    def backend(program: Program, reports: Reports, stop: threading.Event) -> None:
        # Within a long linear program HiGHS heeds only its own clock, so that is set just behind ours.
        _optimize({"time_limit": max(run.remaining(), 0.0) + 0.2, **parameters}, program, reports, stop)

    solve_mixed_integer(run, backend, formulation="big_m", **options)


def _configured(parameters: dict[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    # An older HiGHS lacks these switches, so a refusal is ignored.
    for name in _NESTED_SEARCHES:
        highs.setOptionValue(name, False)
    for name, value in parameters.items():
        # R sends every number as a float, and HiGHS takes an integer for either kind of option.
        whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**31
        try:
            accepted = highs.setOptionValue(name, int(value) if whole else value) == highspy.HighsStatus.kOk
        except TypeError:
            accepted = False
        if not accepted:
            raise ValueError(
                f"solver='highs' does not accept solver_options[{name!r}] = {value!r}. Its options are "
                f"{', '.join(OPTIONS)}, and those of HiGHS itself."
            )
    return highs


def _optimize(parameters: dict[str, Any], program: Program, reports: Reports, stop: threading.Event) -> None:
    highs = _configured(parameters)
    matrix = program.matrix
    highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        np.where(program.is_equation, program.limits, -np.inf),
        program.limits,
        matrix.indptr[:-1].astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.is_binary.astype(np.int32),
    )
    highs.setSolution(len(program.start), np.arange(len(program.start), dtype=np.int32), program.start)
    used = highs.getOptions()
    reports.tolerance = max(getattr(used, name) for name in _TOLERANCES)
    reports.relative_gap, reports.absolute_gap = used.mip_rel_gap, used.mip_abs_gap

    def listen(event: Any) -> None:
        found = event.data_out
        reports.note(found.mip_dual_bound, found.mip_primal_bound, found.mip_node_count)
        event.interrupt(stop.is_set())

    highs.cbMipInterrupt.subscribe(listen)
    highs.cbMipImprovingSolution.subscribe(
        lambda event: reports.fits.append(np.array(event.data_out.mip_solution))
    )
    highs.run()

    status, info = highs.getModelStatus(), highs.getInfo()
    if status not in (_Status.kOptimal, _Status.kInterrupt):
        reports.verdict = highs.modelStatusToString(status)
        reports.failed = status not in _LIMITS
    if highs.getSolution().value_valid and not reports.failed:
        reports.fits.append(np.array(highs.getSolution().col_value))
        reports.note(info.mip_dual_bound, info.objective_function_value, info.mip_node_count)
