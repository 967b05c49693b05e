"""Coefficients with their uncertainty, as arrays. The refit and the MM estimate are both of this kind."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from pylqs.inference.basis import Basis
from pylqs.problem import Bools, Floats


@dataclass(frozen=True)
class Estimate:
    """A linear fit and its covariance.

    The covariance is held as a root in the coordinates of `basis`. As a matrix on the coefficients, it would
    cancel to nothing in predictions from a column far from zero.

    Attributes
    ----------
    coef : (p,) ndarray
        Where the rows leave coefficients `free`, one of the equally good solutions.
    free : (p,) ndarray of bool
    sigma : float
        The standard deviation of an error of weight 1; NaN without degrees of freedom.
    unit_error, shape : float, and (rank, rank) ndarray or None
        The coordinates have the covariance ``unit_error**2 * shape @ shape.T``. None is the identity.
    df_resid, df_tests : int
        The degrees of freedom of `sigma`, and those of tests and intervals, which clustering lowers.
    """

    coef: Floats
    free: Bools
    sigma: float
    unit_error: float
    df_resid: int
    df_tests: int
    basis: Basis
    shape: Floats | None = None

    def root(self) -> Floats:
        """(p, rank): the covariance of `coef` is ``unit_error**2 * root @ root.T``."""
        return self._shaped(self.basis.directions())

    def determined_coef(self) -> Floats:
        """(p,): `coef`, with NaN for free coefficients."""
        return np.where(self.free, np.nan, self.coef)

    def covariance(self) -> Floats:
        """(p, p), with NaN for free coefficients."""
        with np.errstate(all="ignore"):
            root = self.root() * self.unit_error
            cov = root @ root.T
        cov[self.free] = cov[:, self.free] = np.nan
        return cov

    def standard_errors(self) -> Floats:
        """(p,), with NaN for free coefficients."""
        with np.errstate(all="ignore"):
            return np.where(self.free, np.nan, _lengths(self.root()) * self.unit_error)

    def tests(self) -> tuple[Floats, Floats]:
        """The t value of each coefficient and its two-sided p-value; NaN without a positive error."""
        errors = self.standard_errors()
        with np.errstate(all="ignore"):
            ratio = np.where(errors > 0, self.coef / errors, np.nan)
        return ratio, 2 * stdtr(max(self.df_tests, 1), -np.abs(ratio))

    def multiplier(self, alpha: float) -> float:
        """The count of standard errors on each side of an interval at the level ``1 - alpha``."""
        if not 0 < alpha < 1:
            raise ValueError(
                f"alpha must lie strictly between 0 and 1 (0.05 gives 95% intervals), not {alpha!r}."
            )
        return -float(stdtrit(self.df_tests, alpha / 2)) if self.df_tests else math.nan

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """The fitted values of the rows `x` and their standard errors; NaN where they are not determined."""
        with np.errstate(all="ignore"):
            coordinates = self._coordinates(x)
            mean = np.where(np.isnan(coordinates[:, 0]), np.nan, x @ self.coef)
            return mean, _lengths(self._shaped(coordinates)) * self.unit_error

    def root_of(self, forms: Floats) -> Floats:
        """L with ``L @ L.T`` the covariance of ``forms @ coef``; NaN for a form that is not determined."""
        with np.errstate(all="ignore"):
            root = self._shaped(self._coordinates(np.atleast_2d(forms))) * self.unit_error
        return root if forms.ndim > 1 else root[0]

    def _coordinates(self, forms: Floats) -> Floats:
        basis = self.basis
        scaled = forms if basis.intercept is None else forms - forms[:, [basis.intercept]] * basis.centre
        scaled = scaled / basis.size
        coordinates = scaled @ basis.rotation
        if basis.null.any():
            coordinates[np.abs(coordinates[:, basis.null]).max(axis=1) > 1e-8 * _lengths(scaled)] = np.nan
        return coordinates

    def _shaped(self, coordinates: Floats) -> Floats:
        determined = coordinates[:, ~self.basis.null]
        return determined if self.shape is None else determined @ self.shape


def from_covariance(coef: Floats, cov: Floats, sigma: float, df_resid: int, df_tests: int) -> Estimate:
    """An estimate for which only the covariance matrix is known."""
    errors, none = np.sqrt(np.diag(cov)), np.zeros(coef.size, dtype=bool)
    errors = np.where(errors > 0, errors, 1.0)
    basis = Basis(np.zeros(coef.size), 1 / errors, np.eye(coef.size), none, None)
    shape = matrix_root(np.nan_to_num(cov / errors / errors[:, None]))
    return Estimate(coef, none, sigma, 1.0, df_resid, df_tests, basis, shape)


def matrix_root(symmetric: Floats) -> Floats:
    """R with ``R @ R.T == symmetric``, but eigenvalues that are negative or rounding count as 0."""
    values, axes = np.linalg.eigh(symmetric)
    return axes * np.sqrt(np.where(values > 1e-14 * values.max(initial=0.0), values, 0.0))


def _lengths(rows: Floats) -> Floats:
    """The norm of each row, without overflow or underflow in the squares."""
    largest = np.abs(rows).max(axis=1, initial=0.0)
    scaled = rows / np.where(largest > 0, largest, 1.0)[:, None]
    return largest * np.sqrt(np.einsum("ij,ij->i", scaled, scaled))
