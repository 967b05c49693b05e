"""Quick least-squares fits of many subsets of the same rows."""

import math
from typing import NamedTuple

import numpy as np

from pylqs.inference.basis import basis_of
from pylqs.kernels.jit import kernel
from pylqs.problem import Bools, Floats, Problem

_RIDGE = 1e-7
_HUGE = 1e100


class SubsetFit(NamedTuple):
    """The fit of `rows`, at all n rows. `resid` is divided by the root of the fit's sum of squares."""

    rows: Bools
    size: int
    df: int
    resid: Floats
    leverage: Floats

    def predicted(self, allowance: Floats | float = math.inf) -> Floats:
        """Studentised residuals of prediction, for the rows outside the fit.

        A prediction's variance counts as no more than `allowance` times that at a typical row.
        """
        return self.resid * np.sqrt(self.df / np.minimum(1 + self.leverage, allowance * self.size / self.df))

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

    def fit(self, rows: Bools) -> SubsetFit:
        resid, leverage = np.empty(self.n_rows), np.zeros(self.n_rows)
        size = _orthogonalise(self._table.copy(), rows, resid, leverage)
        return SubsetFit(rows, size, size - self.n_coefs, resid, leverage)


@kernel
def _orthogonalise(table: Floats, rows: Bools, resid: Floats, leverage: Floats) -> int:
    """Modified Gram-Schmidt on the variables in `table`, with inner products over `rows` and the ridge.

    The same steps are applied to every row, so the last variable ends as each row's residual, and the squares
    of the others add up to its leverage. Returns the count of `rows`.
    """
    n_variables, length = table.shape
    n_rows, size = rows.size, 0
    weighted = np.empty(length)
    for j in range(n_variables):
        total = 0.0
        for i in range(length):
            weighted[i] = table[j, i] if i >= n_rows or rows[i] else 0.0
            total += weighted[i] * weighted[i]
        for k in range(j + 1, n_variables):
            product = 0.0
            for i in range(length):
                product += weighted[i] * table[k, i]
            product /= total
            for i in range(length):
                table[k, i] -= product * table[j, i]
        factor = 1 / math.sqrt(total)
        for i in range(n_rows):
            resid[i] = factor * table[j, i]
            if j < n_variables - 1:
                leverage[i] += resid[i] * resid[i]
            elif rows[i]:
                size += 1
    return size
