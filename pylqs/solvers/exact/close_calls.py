"""Nodes of the row search that floating point can neither refute nor confirm, settled in exact arithmetic."""

from fractions import Fraction

import numpy as np

from pylqs.criteria import estimator_of
from pylqs.criteria.rational import ExactFit, subproblem
from pylqs.kernels.row_task import HEAD, TASK_WANTED
from pylqs.kernels.table import SOURCE, Table
from pylqs.problem import Floats, Problem
from pylqs.solvers.exact.tasks import Frontier
from pylqs.solvers.feasible_set import Space

# No more tasks than this are settled at a time, so that the clock is looked at.
_BATCH = 8


def settle(
    problem: Problem, space: Space, table: Table, frontier: Frontier, target: float
) -> ExactFit | None:
    """Take from the frontier the complete choices of rows that are wider than `target`, and what led to them.

    Returns the fit of a complete choice that is not, if one is met.
    """
    row_search, n_terms = estimator_of(problem).row_search, table.constraints.shape[1]
    assert row_search is not None
    sources = table.columns[n_terms + SOURCE, : table.n_rows].astype(np.int64)
    inequalities, limit = np.column_stack([space.a, space.b]), Fraction(target) ** 2
    kept, is_open = frontier.tasks[:, HEAD : HEAD + table.n_rows], np.ones(len(frontier.tasks), dtype=bool)

    def fit_of(copies: Floats) -> ExactFit | None:
        rows = np.flatnonzero(copies)
        frontier.work += 1e5 + 300 * len(rows) * n_terms**3
        return row_search.exact_fit(
            subproblem(problem, sources[rows], copies[rows], inequalities, space.subspace.kept)
        )

    better = None
    for leaf in np.flatnonzero(frontier.tasks[:, TASK_WANTED] <= 0)[:_BATCH]:
        # The leaf, and then the tasks that keep ever fewer of its rows.
        above = np.flatnonzero(is_open & (kept <= kept[leaf]).all(axis=1) & kept.any(axis=1))
        for task in above[np.argsort(-kept[above].sum(axis=1), kind="stable")]:
            if is_open[task]:
                fit = fit_of(kept[task])
                if fit is None or (fit.square is not None and fit.square <= limit):
                    better = fit if frontier.tasks[task, TASK_WANTED] <= 0 else None
                    break
                is_open &= ~(kept >= kept[task]).all(axis=1)
        if better is not None:
            break
    frontier.tasks = frontier.tasks[is_open]
    return better
