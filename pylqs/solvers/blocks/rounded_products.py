"""A bound for a model whose matrix holds rounded products of a slope with contrasts, (4.11).

The blocks span the unrounded products. Coefficients near 1e16 could fit the difference, so no argument on
blocks covers all of them. Inside a wide box it moves no residual by enough to matter.
"""

import math

import numpy as np

from pylqs.criteria import criterion_of, objective_of
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import EPS, Ints
from pylqs.solvers.exact.extremes import STEEPEST_LOSS
from pylqs.solvers.run import Run, allowed_gap

# The share of the gap that the rounded products may take, and the widest gap that it is taken of.
_SHARE, _WIDEST_GAP = 1 / 64, 1e-6


def _share(run: Run) -> float:
    return _SHARE * min(allowed_gap(run.settings.gap), _WIDEST_GAP)


def excused(run: Run) -> float:
    """How far the soft count of S must be shown to fall short."""
    return run.problem.n_rows * (STEEPEST_LOSS * _share(run) + 4 * EPS)


def prove_in_box(run: Run, columns: Ints, width: float) -> bool:
    """Record what follows if no fit of the blocks has this `width`. False if the best fit is outside the box.

    The products are in `columns`.
    """
    assert run.coef is not None
    problem = run.problem
    # No residual may move by more than the leak, which for a sum of squares is shared among the rows.
    leak = (
        _share(run)
        * width
        / (math.sqrt(problem.quantile) if isinstance(criterion_of(problem), Trimmed) else 1.0)
    )
    sizes = np.abs(problem.x[:, columns]).T * (1.0 if problem.root_weights is None else problem.root_weights)
    sides = np.full(problem.n_coefs, math.inf)
    sides[columns] = leak / (5 * EPS * len(columns) * sizes.max(axis=1))
    if not (2 * np.abs(run.coef) < sides).all():
        return False
    bound = objective_of(problem, width * (1 - _share(run))) * (1 - 8 * EPS)
    if bound > run.lower_bound:
        run.scope, run.details["box"] = "box", [(-sides).tolist(), sides.tolist()]
        run.prove(bound)
    return True
