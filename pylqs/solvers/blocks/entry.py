"""The solvers "auto" and "heuristic", which use a model's blocks if it has any."""

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import Problem
from pylqs.solvers.blocks.detection import Blocks, find_blocks
from pylqs.solvers.blocks.slope_space import constrained_columns
from pylqs.solvers.exact.certify import solve_certified
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.run import Run

# The exact step of LTS takes time in proportion to the sum of the squared sizes of the blocks.
_MOST_WINDOWS = 3e9


def _usable_blocks(problem: Problem) -> Blocks | None:
    blocks = find_blocks(problem.x, constrained_columns(problem))
    if blocks is None or not isinstance(criterion_of(problem), Trimmed):
        return blocks
    return blocks if np.square(np.bincount(blocks.block), dtype=np.float64).sum() <= _MOST_WINDOWS else None


def solve_auto(run: Run) -> None:
    if (blocks := _usable_blocks(run.problem)) is None:
        return solve_certified(run)
    # Imported here, so that models without blocks do not wait for it.
    from pylqs.solvers.blocks.race import prove_blocks

    return prove_blocks(run, blocks)


def solve_heuristic(run: Run) -> None:
    if (blocks := _usable_blocks(run.problem)) is None:
        return find_incumbent(run)
    from pylqs.solvers.blocks.race import fit_blocks

    return fit_blocks(run, blocks)
