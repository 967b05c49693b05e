"""Which rows lie on an exact fit, where the scale is 0 and only rounding tells them from the others."""

import numpy as np

from pylqs.inference.basis import weighted
from pylqs.inference.levels import Dispute, levels_of
from pylqs.inference.refit import refit
from pylqs.problem import EPS, Floats, Problem


def without_rounding(problem: Problem, resid: Floats, coef: Floats) -> Floats:
    """Zero for the rows that miss an exact fit only by the rounding that its own rows put into `coef`."""
    with np.errstate(all="ignore"):
        return np.where(np.abs(resid) < _rounding(problem, resid, coef), 0.0, resid)


def exact_majorities(
    problem: Problem, coef: Floats, resid: Floats
) -> tuple[Floats, Floats, tuple[Dispute, ...]]:
    """An exact fit and its residuals, with each level moved to where most of its rows lie; and disputes."""
    levels = None if not resid.any() else levels_of(problem)
    if levels is None:
        return coef, resid, ()
    # Rounding stands in for the errors. Where the fit and its rows are all 0, only the others show its size.
    typical_miss = np.sort(np.abs(resid[resid != 0]))[(np.count_nonzero(resid) - 1) // 2]
    scale = 16 * float(np.median(_rounding(problem, resid, coef)) or EPS * typical_miss)
    vote = levels.vote(resid == 0, resid, scale, problem.n_rows, 2.5)
    if not np.array_equal(vote.kept, resid == 0):
        coef = refit(problem, vote.kept, 1.0).coef
        resid = np.where(np.abs(vote.resid) <= 10 * scale, 0.0, vote.resid)
        resid[vote.undecided & (resid == 0)] = np.inf
    return coef, resid, levels.disputes(resid == 0, vote.undecided)


def _rounding(problem: Problem, resid: Floats, coef: Floats) -> Floats:
    terms = np.abs(problem.y) + np.abs(problem.x) @ np.abs(coef)
    typical = np.median(terms[np.abs(resid) <= np.abs(resid).min()])
    return np.minimum(weighted(64 * EPS * (terms + typical), problem.root_weights), 1e300)
