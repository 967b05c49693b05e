"""The solvers "auto", "region" and "rows"."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pylqs.criteria import estimator_of, objective_of
from pylqs.solvers.exact.driver import drive
from pylqs.solvers.exact.extremes import NARROWEST, Piece, Pieces, ordinary_level
from pylqs.solvers.exact.proof import COEFFICIENTS, ROUNDING, ExtremeValues
from pylqs.solvers.exact.tasks import Crew
from pylqs.solvers.exact.threads import Threads
from pylqs.solvers.feasible_set import Infeasible
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.run import Run, allowed_gap

MAX_TABLEAU_ROWS = 20_000
# With no more rows than this, the row search may finish in exact arithmetic what rounding has stopped.
_FEW_ROWS = 60


def new_crew(run: Run) -> Crew:
    """The threads or the cluster that the settings ask for. The caller must close it."""
    if run.settings.executor is None:
        return Threads(run)
    from pylqs.solvers.exact.cluster import Cluster

    return Cluster(run, Threads(run))


def solve_certified(run: Run) -> None:
    """Find the best fit and prove it, with the engine that the settings name or the one that suits."""
    uses_heuristic = run.settings.solver_options.get("heuristic", True)
    if run.solver == "rows" and run.problem.n_rows > MAX_TABLEAU_ROWS:
        raise ValueError(f"solver='rows' takes at most {MAX_TABLEAU_ROWS:,} rows. Use 'auto' or 'region'.")

    crew = new_crew(run)
    try:
        _drive_whole(run, crew, uses_heuristic)
        problem, settings = run.problem, run.settings
        is_stopped = run.obstacle == ROUNDING and settings.solver == "auto" and run.tick()
        if is_stopped and estimator_of(problem).row_search and problem.n_rows <= _FEW_ROWS:
            run.settings, run.frontier = replace(settings, solver="rows"), None
            drive(run, crew, False, may_split=False)
    finally:
        crew.close()


def _drive_whole(run: Run, crew: Crew, uses_heuristic: bool) -> None:
    """Prove the problem in pieces if it has huge values; and as it stands if it has none, or if they fail."""
    try:
        drive(run, crew, uses_heuristic, may_split=True)
    except ExtremeValues:
        # Saved work on the whole problem means that the pieces have been tried.
        if "frame" not in (run.frontier or {}) and not _drive_pieces(run, crew, uses_heuristic):
            return
        drive(run, crew, uses_heuristic, may_split=False)


def _drive_pieces(run: Run, crew: Crew, uses_heuristic: bool) -> bool:
    """Prove each piece, beginning with the best fit's. Says whether the gap is left for another approach."""
    saved = dict(run.frontier or {})
    level, width = saved["piece_sizes"].tolist() if "piece_sizes" in saved else (0.0, math.inf)
    pieces = Pieces(run.problem, level or ordinary_level(run.problem, run.width))
    if not len(pieces):
        return True
    if uses_heuristic and not level:
        plain = run.part(pieces.without_huge_rows())
        find_incumbent(plain)
        if plain.coef is not None:
            run.offer(plain.coef)
    while not _is_enough(run, run.lower_bound) and run.tick():
        assert run.coef is not None
        if run.width < 2 * NARROWEST * width:
            width = run.width
            saved = {"piece_sizes": np.array([pieces.level, width]), "piece_bounds": np.zeros(len(pieces))}
        run.frontier = saved
        for index in pieces.in_order(run.coef):
            is_owed = not _is_enough(run, saved["piece_bounds"][index])
            if is_owed and run.width >= 2 * NARROWEST * width and run.tick():
                _drive_piece(run, pieces.piece(index, width, run.coef), index, saved, crew, uses_heuristic)
        if run.width >= 2 * NARROWEST * width:
            break
    if _is_enough(run, run.lower_bound) or run.obstacle or not run.tick():
        return False
    run.frontier = None
    return True


def _drive_piece(
    run: Run, piece: Piece, index: int, saved: dict[str, np.ndarray], crew: Crew, uses_heuristic: bool
) -> None:
    part, prefix = run.part(piece.problem), f"piece_{index}_"
    bounds = saved["piece_bounds"] = saved["piece_bounds"].copy()
    try:
        part.offer(piece.start)
    except Infeasible:  # The user's constraints may rule out a sign. Only an exact proof of that counts.
        if piece.is_empty():
            bounds[index] = math.inf
            run.prove(bounds.min())
        return
    # A piece's own optimum is of no interest above the best fit, once there is enough to pay for its leak.
    part.frontier, part.ceiling = (
        _take(saved, prefix),
        min(run.width, run.ceiling) * (1.01 if piece.leak else 1.0),
    )
    try:
        _drive_whole(part, crew, uses_heuristic)
    finally:
        run.nodes, run.solver = run.nodes + part.nodes, part.solver
        if part.coef is not None:
            run.offer(part.coef[: run.problem.n_coefs])
        saved.update({prefix + name: array for name, array in (part.frontier or {}).items()})
        bounds[index] = max(bounds[index], piece.true_bound(part.lower_bound))
        run.prove(bounds.min())
    if part.obstacle not in ("", ROUNDING, COEFFICIENTS):
        run.obstacle = part.obstacle


def _is_enough(run: Run, bound: float) -> bool:
    """Whether `bound` is within the gap of the best fit, or of the run's ceiling."""
    return bound >= min(run.objective, objective_of(run.problem, run.ceiling)) * (
        1 - allowed_gap(run.settings.gap)
    )


def _take(saved: dict[str, np.ndarray], prefix: str) -> Mapping[str, np.ndarray] | None:
    return {
        name.removeprefix(prefix): saved.pop(name) for name in list(saved) if name.startswith(prefix)
    } or None
