"""Quick least-squares fits of many subsets of the same rows."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from pylqs.problem import Bools, Floats, Problem
from pylqs.results.basis import basis_of

_RIDGE = 1e-7
_HUGE = 1e100


class SubsetFit(NamedTuple):
    """The fit of `rows`, at all n rows. `resid` is divided by the root of the fit's sum of squares."""

    rows: Bools
    size: int
    df: int
    resid: Floats
    leverage: Floats

    def predicted(self, most_variance: float = math.inf) -> Floats:
        """Studentised residuals of prediction, for the rows outside the fit.

        A prediction's variance counts as no more than `most_variance` times that at a typical row.
        """
        return self.resid * np.sqrt(
            self.df / np.minimum(1 + self.leverage, most_variance * self.size / self.df)
        )

    def deleted(self) -> Floats:
        """The same for each row inside the fit, as if it had been left out. Needs `df` of 2 or more."""
        share = self.resid / np.sqrt(np.maximum(1 - self.leverage, 1e-9))
        return share * np.sqrt((self.df - 1) / np.maximum(1 - share * share, 1e-14))


class Subsets:
    """Regresses the raw fit's residuals on x, in coordinates that are orthonormal on the rows `core`.

    A minute ridge keeps every fit defined: a coefficient that a subset does not determine stays at its raw
    value, and a subset that fits exactly has a scale just above zero.
    """

    def __init__(self, problem: Problem, resid: Floats, core: Bools) -> None:
        self.n_rows, self.n_coefs = n_rows, n_coefs = problem.x.shape
        basis = basis_of(problem.x.compress(core, axis=0), problem.intercept)
        table = np.empty((n_coefs + 1, n_rows + n_coefs + 1))
        table[:n_coefs, :n_rows] = basis.coordinates(problem.x).T
        table[n_coefs, :n_rows] = resid / np.abs(resid[core]).max()
        table[:, n_rows:] = _RIDGE * np.eye(n_coefs + 1)
        if not -_HUGE < table.min() <= table.max() < _HUGE:
            # Squares of such rows would overflow. Each becomes a plain outlier on the same side of the fit.
            wild = ~(np.abs(table).max(axis=0) < _HUGE)
            table[:, wild] = 0.0
            table[n_coefs, wild] = np.copysign(_HUGE, resid[wild[:n_rows]])
        self._table = table
        self._chosen = np.ones(table.shape[1], dtype=bool)
        self._triangle = np.tri(n_coefs + 1).T

    def fit(self, rows: Bools) -> SubsetFit:
        n_rows, n_coefs = self.n_rows, self.n_coefs
        self._chosen[:n_rows] = rows
        # LAPACK directly: on a small problem, NumPy's wrappers cost several times the work.
        factor = dgeqrf(self._table.compress(self._chosen, axis=1).T, overwrite_a=True)[0][: n_coefs + 1]
        whitened = dtrtri(factor * self._triangle)[0].T @ self._table[:, :n_rows]
        resid = whitened[n_coefs] * math.copysign(1.0, factor[n_coefs, n_coefs])
        leverage = np.einsum("ij,ij->j", whitened[:n_coefs], whitened[:n_coefs])
        size = int(np.count_nonzero(rows))
        return SubsetFit(rows, size, size - n_coefs, resid, leverage)
