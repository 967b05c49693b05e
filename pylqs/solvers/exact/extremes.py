"""Problems whose values span more than one chart can resolve, relaxed to problems that do not.

Say that some entries of a column are 2**e times the size of the rest, and that its coefficient is b. Their
part of the residuals is that of ordinary entries with the coefficient c = 2**e * b. For a moderate G,

- either |c| <= G. Then the column's ordinary entries add at most a known leak, and are set to zero;
- or c >= G, or c <= -G. Then c becomes a coefficient of its own with that bound, and forgets b.

Every fit has its like in one of these three pieces, so the least of their bounds holds for the whole: (6.3).
The response is a column whose coefficient is 1, and so has the second piece alone. A piece with more huge
values is split in its turn.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pylqs.criteria import band_of, criterion_of, objective_of, width_of
from pylqs.criteria.rational import feasible_point
from pylqs.problem import EPS, Bools, Constraints, Floats, Problem

# A value is huge if it lies beyond a gap of more than this many powers of two.
_BITS_APART = 30
# G is up to 2**20 typical responses, and the leak at most 2**-26 of one. Any other values would be valid.
_FAR_BITS, _LEAK_BITS = 20, 26
# No slope of the biweight, 6 x (1 - x**2)**2, is steeper.
STEEPEST_LOSS = 1.72
# A leak is paid for at widths down to this share of the best fit's.
NARROWEST = 1 / 16


class _Group(NamedTuple):
    """Huge values of like size in one column, which are of ordinary size when divided by 2**`exponent`."""

    rows: Bools
    exponent: int


class Piece(NamedTuple):
    """A relaxed problem, whose residuals are within `leak` of the true ones, and a fit to start from.

    Its bounds say nothing of the true problem at widths below `narrowest`.
    """

    problem: Problem
    start: Floats
    leak: float = 0.0
    narrowest: float = 0.0

    def is_empty(self) -> bool:
        """Whether its linear constraints contradict one another, in exact arithmetic."""
        given = self.problem.constraints
        if given is None:
            return False
        a, b = (
            np.vstack([given.a_ub, given.a_eq, -given.a_eq]),
            np.concatenate([given.b_ub, given.b_eq, -given.b_eq]),
        )
        inequalities = np.column_stack([a, b])
        return bool(np.isnan(feasible_point(inequalities, inequalities[:0])).any())

    def true_bound(self, bound: float) -> float:
        """What a lower bound on this piece proves of the fits that it stands for."""
        if not self.leak:
            return bound
        width = width_of(self.problem, bound) * (1 - 1e-15)
        if width < self.narrowest:
            return 0.0
        return objective_of(self.problem, max(width - self.leak * math.sqrt(self.problem.n_rows), 0.0))


class Pieces:
    """The pieces of a problem for its first column with huge values, if it has one.

    They depend on `level`, the size of an ordinary response, so a proof that is continued must keep it.
    """

    def __init__(self, problem: Problem, level: float) -> None:
        self._problem, self.level = problem, level
        self._column, self._groups = -1, _groups(problem.y, self.level)
        for column in range(problem.n_coefs):
            if not self._groups:
                self._column, self._typical = column, _typical(problem.x[:, column])
                self._groups = _groups(problem.x[:, column], self._typical)

    def __len__(self) -> int:
        return 0 if not self._groups else 1 if self._column < 0 else 3

    def in_order(self, coef: Floats) -> list[int]:
        """The indices of the pieces, beginning with the one that holds `coef`."""
        if self._column < 0:
            return [0]
        if abs(coef[self._column]) <= self._least_slope():
            return [2, 0, 1]
        return [0, 2, 1] if coef[self._column] > 0 else [1, 2, 0]

    def piece(self, index: int, width: float, coef: Floats) -> Piece:
        """The piece with c >= G, c <= -G or |c| <= G, for a proof up to `width` that starts near `coef`."""
        problem, column = self._problem, self._column
        if index < 2:
            return Piece(self._far(-1.0 if index else 1.0), np.append(coef, np.zeros(len(self._groups))))
        start = coef.copy()
        start[column] *= abs(coef[column]) <= self._least_slope()
        x, is_huge = problem.x.copy(), np.any([group.rows for group in self._groups], axis=0)
        x[~is_huge, column] = 0.0
        sizes = np.abs(problem.x[:, column] - x[:, column])
        largest = (sizes if problem.root_weights is None else sizes * problem.root_weights).max()
        leak, narrowest = float(largest) * self._least_slope() * 1.001 + 5e-324, NARROWEST * width
        excused = problem.n_rows * (STEEPEST_LOSS * leak / narrowest + 4 * EPS)
        if not excused < 0.01:
            excused, narrowest = 0.0, math.inf
        return Piece(replace(problem, x=x, excused=problem.excused + excused), start, leak, narrowest)

    def _least_coefficient(self) -> float:
        """G, as a multiple of the column's typical entry."""
        return self.level * 2.0 ** min(_FAR_BITS, self._groups[0].exponent - _LEAK_BITS) / self._typical

    def _least_slope(self) -> float:
        """A size of b from which on |c| >= G."""
        return math.nextafter(math.ldexp(self._least_coefficient(), -self._groups[0].exponent), math.inf)

    def _far(self, sign: float) -> Problem:
        """Each group gets a coefficient, which is |c|; or for the response, what c has beyond G."""
        problem, column, n_coefs = self._problem, self._column, self._problem.n_coefs
        x, y = np.hstack([problem.x, np.zeros((problem.n_rows, len(self._groups)))]), problem.y.copy()
        axes = np.eye(x.shape[1])
        limits = np.zeros(len(self._groups))
        for added, (rows, exponent) in enumerate(self._groups, n_coefs):
            if column < 0:
                x[rows, added], y[rows] = (
                    -np.ldexp(y[rows], -exponent),
                    np.ldexp(y[rows], _FAR_BITS - exponent),
                )
            else:
                x[rows, added], x[rows, column] = sign * np.ldexp(x[rows, column], -exponent), 0.0
        bounded = -axes[n_coefs:]
        if column >= 0:
            bounded = np.vstack([bounded, -sign * axes[column]])
            limits = np.append(limits - self._least_coefficient(), 0.0)
        none = np.empty((0, n_coefs))
        given = problem.constraints or Constraints(
            none, none[:, 0], none, none[:, 0], np.empty(0, dtype=np.int64)
        )
        constraints = replace(
            given,
            a_ub=np.vstack([given.a_ub @ axes[:n_coefs], bounded]),
            b_ub=np.append(given.b_ub, limits),
            a_eq=given.a_eq @ axes[:n_coefs],
        )
        return replace(
            problem, x=x, y=y, constraints=constraints, excused=problem.excused + len(self._groups) / 2
        )

    def without_huge_rows(self) -> Problem:
        """The problem with those rows out of every fit's reach, which is an easy place to find good fits."""
        x, y = self._problem.x.copy(), self._problem.y.copy()
        in_x = [group for column in x.T for group in _groups(column, _typical(column))]
        for group in (*in_x, *_groups(y, self.level)):
            x[group.rows], y[group.rows] = 0.0, self.level * 2.0**_FAR_BITS
        return replace(self._problem, x=x, y=y)


def ordinary_level(problem: Problem, width: float) -> float:
    """The size of an ordinary response, or of a residual in a fit of this width if that is larger."""
    return max(_typical(problem.y), min(band_of(criterion_of(problem), width), 1e250), 1e-250)


def has_huge_values(problem: Problem) -> bool:
    """Whether the problem has pieces."""
    return len(Pieces(problem, ordinary_level(problem, 0.0))) > 0


def _typical(values: Floats) -> float:
    """A nonzero size that stays ordinary when half the values are not."""
    sizes = np.abs(values[values != 0])
    rank = int(0.45 * (len(sizes) - 1))
    return float(np.partition(sizes, rank)[rank]) if len(sizes) else 0.0


def _groups(values: Floats, typical: float) -> list[_Group]:
    """The values above each wide gap in magnitude, up to the next."""
    lowest = math.frexp(typical)[1]
    exponents = np.where(np.abs(values) > typical, np.frexp(values)[1], lowest)
    distinct = np.unique(np.append(exponents, lowest))
    starts = distinct[1:][np.diff(distinct) > _BITS_APART]
    tiers = np.searchsorted(starts, exponents, side="right")
    return [_Group(tiers == tier, start - lowest) for tier, start in enumerate(starts.tolist(), 1)]
