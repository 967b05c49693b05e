"""Exact fits that come from tied responses, as with rounded readings or a score with a floor."""

import numpy as np

from pylqs.inference.exact_fits import without_rounding
from pylqs.problem import Floats, Problem


def count_tied(problem: Problem, coef: Floats, resid: Floats) -> int:
    """The count of rows on the exact fit `coef`, if ties in the response put them there; else 0.

    A quantile above this count is the remedy. A single row off the fit is an outlier, and needs none.
    """
    on_fit = without_rounding(problem, resid, coef) == 0
    count = int(np.count_nonzero(on_fit))
    if not problem.n_coefs < count < problem.n_rows - 1:
        return 0
    values = np.unique(problem.y[on_fit])
    if values.size <= problem.n_coefs:
        return count
    # A sloping fit, as of one rating on another: the rows off it begin one step of the response away.
    misses = resid if problem.root_weights is None else resid / problem.root_weights
    by_one_step = np.abs(misses[~on_fit]) <= np.diff(values).min() * (1 + 1e-6)
    return count if 2 * values.size <= count and 2 * np.count_nonzero(by_one_step) >= by_one_step.size else 0
