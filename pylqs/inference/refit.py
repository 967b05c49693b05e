"""Least squares on the rows that are not flagged, as arrays."""

import math

import numpy as np

from pylqs.criteria.normal import norm
from pylqs.inference.basis import Basis, basis_on, coordinates_on, root_weights_on, weighted
from pylqs.inference.estimate import Estimate
from pylqs.problem import Bools, Floats, Problem

# In a small sample one false flag moves the fit and shrinks its scale more than the asymptotics allow for.
# Chosen by simulation: see `python -m benchmarks.inference --set WIDENING=0`.
WIDENING = 20.0


def refit(problem: Problem, rows: Bools, variance_kept: float, exact: Floats | None = None) -> Estimate:
    """Fit `rows` by least squares, with the problem's weights and without its constraints.

    Parameters
    ----------
    rows : (n,) ndarray of bool
    variance_kept : float
        The variance of the errors that survive trimming, as a share v of the variance of all errors. The
        residual variance is too small by v. The rows are also chosen by their nearness to the fit, which
        lets the fit wander further: the asymptotic covariance of this skipped estimator is the usual one
        divided by v twice.
    exact : (p,) ndarray, optional
        Coefficients that are known to fit `rows` exactly.
    """
    basis = basis_on(problem, rows)
    df_resid = int(np.count_nonzero(rows)) - basis.rank
    coef, length = (exact, 0.0) if exact is not None else _least_squares(problem, rows, basis)
    sigma = length / math.sqrt(df_resid * variance_kept) if df_resid else math.nan
    unit_error = sigma * widening(variance_kept, df_resid) / math.sqrt(variance_kept)
    return Estimate(coef, basis.free(), sigma, unit_error, df_resid, df_resid, basis)


def widening(variance_kept: float, df_resid: int) -> float:
    """The factor on standard errors for a small sample."""
    return 1 + WIDENING * min(1 - variance_kept, 0.1) / (df_resid + 5)


def _least_squares(problem: Problem, rows: Bools, basis: Basis) -> tuple[Floats, float]:
    """The coefficients and the norm of the weighted residuals."""
    coordinates, y = coordinates_on(problem, rows, basis), problem.y[rows]
    level = (
        float(np.partition(y, y.size // 2)[y.size // 2]) if y.size and basis.intercept is not None else 0.0
    )
    resid, position = weighted(y - level, root_weights_on(problem, rows)), np.zeros(basis.rank)
    for _ in range(2):  # The columns are orthonormal only up to the condition number times rounding.
        step = resid @ coordinates
        position += step
        resid -= coordinates @ step
    coef = basis.directions()[:, ~basis.null] @ position
    if basis.intercept is not None:
        coef[basis.intercept] += level
    return coef, norm(resid)
