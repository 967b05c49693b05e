"""The MM estimate (Yohai, 1987) with Tukey's bisquare, from a raw fit.

The scale is the M-scale of the raw residuals, and stays fixed. Reweighted least squares then descends from
the raw fit. The covariance is the sandwich of Croux, Dhaene and Hoorelbeke (2003), which holds under unequal
variances and skewed errors, and allows for the uncertainty of the scale.
"""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtr

from pylqs.criteria import evaluate
from pylqs.inference.basis import basis_on, coordinates_on
from pylqs.inference.covariance import sum_of_squares
from pylqs.inference.estimate import Estimate, matrix_root
from pylqs.inference.levels import levels_of
from pylqs.inference.refit import refit
from pylqs.messages import shown
from pylqs.problem import Floats, Problem
from pylqs.settings import InferenceOptions

# Makes the M-scale of breakdown point 1/2 consistent for normal errors. MASS rounds it to 1.548.
_SCALE_TUNING = 1.54764
_MOST_STEPS = 2000


@dataclass(frozen=True)
class MM:
    """An MM estimate.

    Attributes
    ----------
    estimate : Estimate
        Its `sigma` is the M-scale.
    resid : (n,) ndarray
        Times any root weights.
    weights : (n,) ndarray
        The robustness weights, from 1 on the fit to 0 at `tuning` times the scale and beyond.
    feasible : bool
        Whether the estimate, which is not constrained, happens to meet the constraints.
    """

    estimate: Estimate
    resid: Floats
    weights: Floats
    tuning: float
    converged: bool
    feasible: bool


class _Descent(NamedTuple):
    coef: Floats
    resid: Floats
    converged: bool


def mm_estimate(problem: Problem, coef: Floats, efficiency: float, options: InferenceOptions) -> MM:
    """The MM estimate from the raw fit `coef`. Of `options`, only a cluster or HAC covariance matters."""
    tuning = tuning_for(efficiency)
    start, scale = evaluate(replace(problem, method="S", quantile=0, k0=_SCALE_TUNING), coef)
    with np.errstate(all="ignore"):
        if scale == 0:
            resid, weights, converged = start, (start == 0).astype(np.float64), True
        else:
            descent = _descend(problem, coef, start, tuning * scale)
            coef, resid, converged = _with_majorities(problem, descent.resid, scale, tuning) or descent
            weights = _inside(resid / (tuning * scale)) ** 2
        basis = basis_on(problem, weights > 0)
        df_resid = problem.n_rows - problem.n_coefs
        estimate = Estimate(coef, basis.free(), scale, scale, df_resid, df_resid, basis)
        if scale > 0:
            estimate = _with_sandwich(problem, estimate, start / scale, resid / scale, tuning, options)
        feasible = problem.constraints is None or problem.constraints.hold_at(coef)
    return MM(estimate, resid, weights, tuning, converged, feasible)


def tuning_for(efficiency: float) -> float:
    """The bisquare's constant that has this efficiency for normal errors."""
    if isinstance(efficiency, bool) or not isinstance(efficiency, Real) or not 0.3 <= efficiency < 1:
        raise ValueError(
            f"efficiency must be a number from 0.3 up to, but not including, 1; not {shown(efficiency)}."
        )

    def excess(tuning: float) -> float:
        # E[z**2k; |z| < c] is (2k - 1)!! times a chi-squared probability, here divided by c**2k.
        powers = np.arange(6)
        moments = (
            np.array([1, 1, 3, 15, 105, 945]) * chdtr(2 * powers + 1, tuning**2) / tuning ** (2 * powers)
        )
        slope = moments[:3] @ [1, -6, 5]
        return float(slope**2 / (tuning**2 * (moments[1:] @ [1, -4, 6, -4, 1])) - efficiency)

    return float(brentq(excess, 1.0, 1e5, xtol=1e-12)) if excess(1e5) > 0 else 1e5


def _inside(ratio: Floats) -> Floats:
    """1 - ratio**2, and 0 from 1 on. The bisquare's loss is 1 less its cube, and its weight is its square."""
    return 1 - np.fmin(ratio * ratio, 1.0)


def _descend(problem: Problem, coef: Floats, resid: Floats, reach: float) -> _Descent:
    """Reweighted least squares, no step of which raises the loss."""
    basis = basis_on(problem, np.abs(resid) < reach)
    coordinates = basis.coordinates(problem.x, problem.root_weights)
    ratio, position, converged = resid / reach, np.zeros(problem.n_coefs), False
    ridge = 1e-12 * np.eye(problem.n_coefs)  # Holds still what the rows in reach do not determine.
    for _ in range(_MOST_STEPS):
        roots = _inside(ratio)
        rows = roots > 0
        scaled = coordinates[rows] * roots[rows, None]
        step = np.linalg.solve(scaled.T @ scaled + ridge, (ratio[rows] * roots[rows]) @ scaled)
        position += step
        ratio = ratio - coordinates @ step
        if converged := bool(np.abs(scaled @ step).max(initial=0.0) < 1e-11):
            break
    return _Descent(coef + basis.directions() @ position * reach, ratio * reach, converged)


def _with_majorities(problem: Problem, resid: Floats, scale: float, tuning: float) -> _Descent | None:
    """The descent once more, if a level was fitted to a minority of its rows and its majority does better."""
    levels, reach = levels_of(problem), tuning * scale
    if levels is None:
        return None
    near = np.abs(resid) < reach
    tamed, kept = levels.without_wild(resid, near)
    vote = levels.vote(kept, tamed, scale, problem.n_rows - problem.n_coefs, tuning / 2)
    rows = vote.kept | (vote.undecided & near)
    if not (rows & ~near).any():
        return None
    coef = refit(problem, rows, 1.0).coef
    descent = _descend(problem, coef, evaluate(problem, coef)[0], reach)
    is_better = np.sum(_inside(descent.resid / reach) ** 3) > np.sum(_inside(resid / reach) ** 3) + 1e-6
    return descent if is_better else None


def _with_sandwich(
    problem: Problem, fit: Estimate, start: Floats, resid: Floats, tuning: float, options: InferenceOptions
) -> Estimate:
    """`start` and `resid` are the raw and the final residuals over the scale."""
    inside, start_inside = _inside(resid / tuning), _inside(start / _SCALE_TUNING)
    rows = inside > 0
    coordinates = coordinates_on(problem, rows, fit.basis)
    slopes = (inside * (5 * inside - 4))[rows]
    bread = np.linalg.pinv((coordinates.T * slopes) @ coordinates, hermitian=True)
    # A row moves the estimate by its own score, and by its effect on the scale.
    scores = np.zeros((problem.n_rows, fit.basis.rank))
    scores[rows] = coordinates * (resid * inside**2)[rows, None]
    loss = 1 - start_inside**3
    through_scale = (slopes * resid[rows]) @ coordinates / np.sum(6 * (1 - start_inside) * start_inside**2)
    if options.cov_type in ("cluster", "HAC"):
        scores -= np.outer(loss - loss.mean(), through_scale)
        meat, df_tests = sum_of_squares(scores, np.ones_like(rows), options.cov_type, options.cov_kwds)
    else:
        shared = np.outer(loss @ scores, through_scale)
        of_scale = np.sum(loss * loss - 0.25) * np.outer(through_scale, through_scale)
        meat, df_tests = scores.T @ scores - shared - shared.T + of_scale, fit.df_resid
    unit_error = fit.sigma if df_tests else math.nan
    return replace(fit, unit_error=unit_error, shape=bread @ matrix_root(meat), df_tests=df_tests)
