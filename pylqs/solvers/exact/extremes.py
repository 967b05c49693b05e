"""Problems whose values span more than one chart can resolve, split into problems that do not.

A row with one entry of 1e300 is in the band only if that column's coefficient is within 1e-300 or so of zero,
and then the column does nothing for the ordinary rows. So for each such column there are two cases: all its
huge rows are out, or its ordinary entries count as zero. Every fit falls under one choice of cases, and the
least of their bounds holds for the whole.

A response of 1e300 is in the band only if the coefficients have a huge part that the ordinary rows in the
band do not feel. Scaling that part and those responses down together keeps every residual in the band, so a
bound proved with the responses scaled down to where a chart resolves them holds for the real ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pylqs.problem import Floats, Problem

# An entry this many times its column's typical size is huge.
HUGE = 1e9
_MOST_COLUMNS = 12
# A gap of this many powers of two between responses is beyond rounding, and is narrowed to the second number.
_BITS_APART, _BITS_LEFT = 64, 26


class Piece(NamedTuple):
    """One choice of cases. A residual differs from the true one by at most `leak` times `mass`.

    `largest` holds the largest ordinary entry of the huge rows in each column, and then in the response.
    """

    problem: Problem
    leak: float
    largest: Floats

    def mass(self, coef: Floats) -> float:
        return float(self.largest[:-1] @ np.abs(coef) + self.largest[-1])


class Pieces:
    """The pieces of a problem whose best known fit has residuals of about `band`. There may be none."""

    def __init__(self, problem: Problem, band: float) -> None:
        self._problem = problem
        sizes = np.abs(problem.x)
        self._is_huge = is_huge = sizes / HUGE > np.array([_typical(column) for column in sizes.T])
        self._level = max(_typical(np.abs(problem.y)), min(band, 1e250), 1e-250)
        self._y = problem.y.copy()
        if problem.constraints is None:
            is_plain = ~is_huge.any(axis=1)
            self._y[is_plain] = _compressed(problem.y[is_plain], self._level)
        is_lone = (is_huge.sum(axis=1) == 1) & (np.abs(problem.y) / HUGE < self._level)
        self._is_lone = is_huge & is_lone[:, None]
        ordinary = np.column_stack([np.where(is_huge, 0.0, sizes), np.abs(problem.y)])
        self._largest = ordinary[is_lone].max(axis=0, initial=0.0)
        self._leaks = {}
        for column in np.flatnonzero(self._is_lone.any(axis=0))[:_MOST_COLUMNS]:
            leak = ordinary[:, column].max() / sizes[self._is_lone[:, column], column].min()
            if leak < 10 / HUGE:
                self._leaks[column] = max(float(leak), 1e-300)

    def __len__(self) -> int:
        return 2 ** len(self._leaks) if self._leaks or (self._y != self._problem.y).any() else 0

    def __getitem__(self, index: int) -> Piece:
        """Bit k of `index` says whether huge rows of the k-th such column may be in the band."""
        x, y, leak = self._problem.x.copy(), self._y.copy(), 0.0
        for bit, column in enumerate(self._leaks):
            if index >> bit & 1:
                x[~self._is_huge[:, column], column] = 0.0
                leak += self._leaks[column]
            else:
                x[self._is_lone[:, column]] = 0.0
                y[self._is_lone[:, column]] = min(self._level * 2.0**_BITS_LEFT, 1e300)
        return Piece(replace(self._problem, x=x, y=y), leak, self._largest)


def _typical(sizes: Floats) -> float:
    """A nonzero size that stays ordinary when half the values are not."""
    nonzero = sizes[sizes > 0]
    return float(np.quantile(nonzero, 0.45, method="lower")) if len(nonzero) else 0.0


def _compressed(y: Floats, level: float) -> Floats:
    """`y` with every vast gap in magnitude above `level` narrowed, by exact scalings."""
    mantissas, exponents = np.frexp(y)
    is_above = np.abs(y) > level
    distinct = np.unique(np.append(exponents[is_above], np.frexp(level)[1]))
    cuts = np.append(
        0, np.cumsum(np.where(np.diff(distinct) > _BITS_APART, np.diff(distinct) - _BITS_LEFT, 0))
    )
    exponents[is_above] -= cuts[np.searchsorted(distinct, exponents[is_above])]
    return np.ldexp(mantissas, exponents)
