"""Quick least-squares fits of many subsets of the same rows."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from pylqs.inference.absorption import Absorbed, LevelMeans
from pylqs.inference.basis import basis_on
from pylqs.kernels.jit import kernel
from pylqs.problem import Bools, Floats, Problem

_RIDGE = 1e-7
_HUGE = 1e100
_WIDE = 24  # variables


class SubsetFit(NamedTuple):
    """The fit of `rows`, at all n rows. `resid` is divided by `length`, the root of its sum of squares."""

    rows: Bools
    size: int
    df: int
    resid: Floats
    leverage: Floats
    length: float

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
    value, and a subset that fits exactly has a scale just above zero. The intercepts of any `absorbed`
    factor are fitted as means.

    Attributes
    ----------
    least_scale : float
        No fit's residuals are studentised by less than this.
    """

    def __init__(
        self, problem: Problem, resid: Floats, core: Bools, absorbed: Absorbed | None = None
    ) -> None:
        self.n_rows, self.n_coefs = n_rows, _ = problem.x.shape
        self.least_scale = 0.0
        self._unit = float(np.abs(resid[core]).max())
        self._means = None
        if absorbed is not None:
            self._means = LevelMeans(absorbed.level, problem.root_weights)
            problem = replace(problem, x=absorbed.others, intercept=None)
        width = problem.n_coefs
        table = np.empty((width + 1, n_rows + width + 1))
        if width:
            table[:width, :n_rows] = basis_on(problem, core).coordinates(problem.x, problem.root_weights).T
        table[width, :n_rows] = resid / self._unit
        table[:, n_rows:] = _RIDGE * np.eye(width + 1)
        if not -_HUGE < table.min() <= table.max() < _HUGE:
            # Squares of such rows would overflow. Each becomes a plain outlier on the same side of the fit.
            wild = ~(np.abs(table).max(axis=0) < _HUGE)
            table[:, wild] = 0.0
            table[width, wild] = np.copysign(_HUGE, resid[wild[:n_rows]])
        self._table = table

    def fit(self, rows: Bools) -> SubsetFit:
        table, resid, leverage = self._table.copy(), np.empty(self.n_rows), np.zeros(self.n_rows)
        if self._means is not None:
            self._means.remove(table[:, : self.n_rows], rows, leverage)
        method = _orthogonalise if len(table) <= _WIDE else _orthogonalise_wide
        length = method(table, rows, resid, leverage) * self._unit
        size = int(np.count_nonzero(rows))
        df = max(size - round(float(leverage @ rows)), 1)
        least = self.least_scale * math.sqrt(df)
        if length < least:
            resid, length = resid * (length / least), least
        return SubsetFit(rows, size, df, resid, leverage, length)


def _orthogonalise_wide(table: Floats, rows: Bools, resid: Floats, leverage: Floats) -> float:
    """`_orthogonalise` by LAPACK, which is many times faster on many variables."""
    inside = np.concatenate([rows, np.ones(len(table), dtype=bool)])
    triangle = np.asarray(np.linalg.qr(table[:, inside].T, mode="r"))
    solved = solve_triangular(triangle, table[:, : rows.size], trans="T", check_finite=False)
    resid[:] = solved[-1] * np.sign(triangle[-1, -1])
    leverage += np.einsum("ij,ij->j", solved[:-1], solved[:-1])
    return abs(float(triangle[-1, -1]))


@kernel
def _orthogonalise(table: Floats, rows: Bools, resid: Floats, leverage: Floats) -> float:
    """Modified Gram-Schmidt on the variables in `table`, with inner products over `rows` and the ridge.

    The same steps are applied to every row, so the last variable ends as each row's residual, and the squares
    of the others add up to its leverage. Returns the norm by which the residuals were divided.
    """
    n_variables, length = table.shape
    n_rows, total = rows.size, 0.0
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
    return math.sqrt(total)
