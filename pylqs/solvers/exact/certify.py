"""The solvers "auto", "region" and "rows"."""

import math
from collections.abc import Mapping

import numpy as np

from pylqs.criteria import band_of, criterion_of, objective_of, width_of
from pylqs.solvers.exact.driver import drive
from pylqs.solvers.exact.extremes import Piece, Pieces
from pylqs.solvers.exact.proof import ROUNDING, Crew, ExtremeValues
from pylqs.solvers.exact.threads import Threads
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.run import Run

MAX_TABLEAU_ROWS = 20_000

# What a piece leaks is charged as if the coefficients were this many times those of its best fit.
_LEAK_MARGIN = 100.0


def solve_certified(run: Run) -> None:
    """Find the best fit and prove it, with the engine that the settings name or the one that suits."""
    uses_heuristic = run.settings.solver_options.get("heuristic", True)
    if run.solver == "rows" and run.problem.n_rows > MAX_TABLEAU_ROWS:
        raise ValueError(f"solver='rows' takes at most {MAX_TABLEAU_ROWS:,} rows. Use 'auto' or 'region'.")

    crew: Crew = Threads(run)
    if run.settings.executor is not None:
        from pylqs.solvers.exact.cluster import Cluster

        crew = Cluster(run, crew)
    try:
        try:
            drive(run, crew, uses_heuristic, may_split=True)
        except ExtremeValues:
            pieces = Pieces(run.problem, band_of(criterion_of(run.problem), run.width))
            if len(pieces):
                _drive_pieces(run, pieces, crew, uses_heuristic)
            else:
                drive(run, crew, uses_heuristic, may_split=False)
    finally:
        crew.close()


def _drive_pieces(run: Run, pieces: Pieces, crew: Crew, uses_heuristic: bool) -> None:
    """Prove each piece. The first, with every huge row out, usually holds the optimum and is proved last."""
    saved = dict(run.frontier or {})
    if "piece_bounds" not in saved or len(saved["piece_bounds"]) != len(pieces):
        saved = {"piece_bounds": np.zeros(len(pieces))}
    bounds = saved["piece_bounds"] = saved["piece_bounds"].copy()
    run.frontier = saved
    if uses_heuristic:
        first = run.part(pieces[0].problem)
        find_incumbent(first)
        _report(run, first)
    for index in reversed(range(len(pieces))):
        if run.is_optimal or not run.tick():
            return
        if bounds[index] >= run.objective * (1 - run.settings.gap):
            continue
        piece, prefix = pieces[index], f"piece_{index}_"
        part = run.part(piece.problem)
        if not piece.leak and run.coef is not None:
            part.offer(run.coef)
        part.frontier = _take(saved, prefix)
        # A piece that leaks needs room for it, and its own optimum is of no interest above the best fit.
        part.ceiling = run.width * (1.01 if piece.leak else 1.0)
        try:
            drive(part, crew, uses_heuristic, may_split=False)
        finally:
            _report(run, part)
            saved.update({prefix + name: array for name, array in (part.frontier or {}).items()})
            bounds[index] = max(bounds[index], _less_leak(part, piece))
            run.prove(bounds.min())
            run.solver = part.solver
    if not run.is_optimal and run.tick():
        run.obstacle = part.obstacle or ROUNDING


def _take(saved: dict[str, np.ndarray], prefix: str) -> Mapping[str, np.ndarray] | None:
    return {
        name.removeprefix(prefix): saved.pop(name) for name in list(saved) if name.startswith(prefix)
    } or None


def _report(run: Run, part: Run) -> None:
    run.nodes += part.nodes
    if part.coef is not None:
        run.offer(part.coef)


def _less_leak(part: Run, piece: Piece) -> float:
    """The bound proved for a piece, lowered by what its residuals can differ from the true ones."""
    if not piece.leak or not part.lower_bound or part.coef is None:
        return part.lower_bound
    problem = piece.problem
    width = width_of(problem, part.lower_bound)
    error = piece.leak * (_LEAK_MARGIN * piece.mass(part.coef) + width)
    return objective_of(problem, max(width - error * math.sqrt(problem.n_rows), 0.0))
