"""The solvers "auto" and "heuristic", which use a model's blocks if it has any."""

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import Problem
from pylqs.solvers.blocks.detection import Blocks, find_blocks
from pylqs.solvers.blocks.slope_space import constrained_columns
from pylqs.solvers.exact.certify import solve_certified
from pylqs.solvers.exact.extremes import has_huge_values
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.run import Run

# The exact step of LTS takes time in proportion to the sum of the squared sizes of the blocks.
_MOST_WINDOWS = 3e9
# With so few coefficients, the general searches can prove the pieces of a problem with huge values.
_MOST_COEFS_TO_SPLIT = 8


def _usable_blocks(problem: Problem) -> Blocks | None:
    blocks = find_blocks(problem.x, constrained_columns(problem))
    if blocks is None or not isinstance(criterion_of(problem), Trimmed):
        return blocks
    return blocks if np.square(np.bincount(blocks.block), dtype=np.float64).sum() <= _MOST_WINDOWS else None


def _centre_intercepts(run: Run, blocks: Blocks) -> None:
    """Move each level of an LQS fit to the middle of its kept rows, if a search left it elsewhere."""
    problem = run.problem
    is_plain = isinstance(criterion_of(problem), Quantile) and problem.root_weights is None
    if run.coef is None or not (is_plain and 0 < run.width < 1e300):
        return
    is_kept = np.abs(run.resid) <= run.width * (1 + 1e-9)
    lows, highs = np.full(blocks.n_blocks, run.width), np.full(blocks.n_blocks, -run.width)
    np.minimum.at(lows, blocks.block[is_kept], run.resid[is_kept])
    np.maximum.at(highs, blocks.block[is_kept], run.resid[is_kept])
    shifts = (lows + highs) / 2
    shifts[np.abs(shifts) <= 1e-9 * run.width] = 0.0
    if shifts.any():
        centred = run.part(problem)
        centred.offer(run.coef + shifts @ blocks.local_basis[:, 0])
        if centred.width <= run.width * (1 + 1e-13):
            run.coef, run.resid, run.width, run.objective = (
                centred.coef,
                centred.resid,
                centred.width,
                centred.objective,
            )


def solve_auto(run: Run) -> None:
    blocks = _usable_blocks(run.problem)
    if blocks is None or (run.problem.n_coefs <= _MOST_COEFS_TO_SPLIT and has_huge_values(run.problem)):
        return solve_certified(run)
    # Imported here, so that models without blocks do not wait for it.
    from pylqs.solvers.blocks.race import prove_blocks

    prove_blocks(run, blocks)
    return _centre_intercepts(run, blocks)


def solve_heuristic(run: Run) -> None:
    if (blocks := _usable_blocks(run.problem)) is None:
        return find_incumbent(run)
    from pylqs.solvers.blocks.race import fit_blocks

    fit_blocks(run, blocks)
    return _centre_intercepts(run, blocks)
