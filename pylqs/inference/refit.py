"""Least squares on the rows that are not flagged, as arrays."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pylqs.criteria.normal import norm
from pylqs.inference.basis import Basis, basis_of
from pylqs.problem import Bools, Floats, Problem

# In a small sample one false flag moves the fit and shrinks its scale more than the asymptotics allow for.
# Chosen by simulation: see `python -m benchmarks.inference --set WIDENING=0`.
WIDENING = 20.0


@dataclass(frozen=True)
class Refit:
    """A least-squares fit, with its uncertainty corrected for trimming.

    Attributes
    ----------
    coef : (p,) ndarray
        Where the rows leave coefficients `free`, one of the equally good solutions.
    free : (p,) ndarray of bool
    sigma : float
        The standard deviation of the errors; NaN without degrees of freedom.
    unit_error : float
        The standard error of each coordinate in `basis`.
    """

    coef: Floats
    free: Bools
    sigma: float
    unit_error: float
    df_resid: int
    basis: Basis

    def root(self) -> Floats:
        """(p, rank): ``root @ root.T`` is a generalised inverse of the rows' ``x.T @ x``."""
        return self.basis.directions()[:, ~self.basis.null]

    def standard_errors(self) -> Floats:
        """(p,), with NaN for free coefficients."""
        lengths = np.array([norm(row) for row in self.root()])
        with np.errstate(all="ignore"):
            return np.where(self.free, np.nan, lengths * self.unit_error)

    def multiplier(self, alpha: float) -> float:
        """The count of standard errors on each side of an interval at the level ``1 - alpha``."""
        if not 0 < alpha < 1:
            raise ValueError(
                f"alpha must lie strictly between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
            )
        return -float(stdtrit(self.df_resid, alpha / 2)) if self.df_resid else math.nan

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The fitted values of the rows `x` and their standard errors; NaN where they are not determined."""
        with np.errstate(all="ignore"):
            # Through the basis, since x @ cov @ x cancels to nothing for columns far from zero.
            coordinates = self.basis.coordinates(x)
            length = np.hypot.reduce(coordinates[:, ~self.basis.null], axis=1, initial=0.0)
            unknown = (np.abs(coordinates[:, self.basis.null]) > 1e-8 * (1 + length[:, None])).any(axis=1)
            return np.where(unknown, np.nan, x @ self.coef), np.where(
                unknown, np.nan, length * self.unit_error
            )


def refit(problem: Problem, rows: Bools, variance_kept: float, exact: Floats | None = None) -> Refit:
    """Fit `rows` by least squares, without the problem's constraints.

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
    x, y = problem.x.compress(rows, axis=0), problem.y[rows]
    if not y.size:
        x, y = np.zeros((1, problem.n_coefs)), np.zeros(1)
    basis = basis_of(x, problem.intercept)
    df_resid = int(np.count_nonzero(rows)) - basis.rank
    coef, length = (exact, 0.0) if exact is not None else _least_squares(basis, x, y)
    sigma = length / math.sqrt(df_resid * variance_kept) if df_resid else math.nan
    widening = 1 + WIDENING * min(1 - variance_kept, 0.1) / (df_resid + 5)
    return Refit(coef, basis.free(), sigma, sigma * widening / math.sqrt(variance_kept), df_resid, basis)


def _least_squares(basis: Basis, x: Floats, y: Floats) -> tuple[Floats, float]:
    """The coefficients and the norm of the residuals."""
    coordinates = basis.coordinates(x)
    coordinates[:, basis.null] = 0.0
    level = 0.0 if basis.intercept is None else float(np.partition(y, y.size // 2)[y.size // 2])
    resid, position = y - level, np.zeros(x.shape[1])
    for _ in range(2):  # The columns are orthonormal only up to the condition number times rounding.
        step = resid @ coordinates
        position += step
        resid -= coordinates @ step
    coef = basis.directions() @ position
    if basis.intercept is not None:
        coef[basis.intercept] += level
    return coef, norm(resid)
