"""A large factor's intercepts fitted as means, lest the cost grow with the square of their count."""

from typing import NamedTuple

import numpy as np

from pylqs.problem import Bools, Floats, Ints, Problem
from pylqs.solvers.blocks.factors import Factor

_LEAST_LEVELS = 8
_RIDGE = 1e-14  # Leaves a level that has no rows in the fit where it is.


class Absorbed(NamedTuple):
    """The model as an intercept for each `level`, (n,), and the `others` columns, centred in each level."""

    level: Ints
    others: Floats


def absorb(problem: Problem, factor: Factor) -> Absorbed | None:
    """None if the factor is too small to be worth it, or if its reference level has no intercept."""
    if factor.n_levels < _LEAST_LEVELS or not (factor.spans_constant or problem.intercept is not None):
        return None
    constant = [] if problem.intercept is None else [problem.intercept]
    others = np.delete(problem.x, [*constant, *factor.columns], axis=1)
    for rows in members(factor):
        others[rows] -= np.sort(others[rows], axis=0)[rows.size // 2]
    return Absorbed(factor.level, others)


def members(factor: Factor) -> list[Ints]:
    """The positions of each level's rows."""
    return np.split(np.argsort(factor.level, kind="stable"), np.cumsum(np.bincount(factor.level))[:-1])


class LevelMeans:
    """The projection on the levels' indicators, each row times its factor if there are `row_factors`."""

    def __init__(self, level: Ints, row_factors: Floats | None) -> None:
        self._level = level
        entries = np.ones(level.size) if row_factors is None else row_factors
        entries = entries / np.bincount(level, entries)[level]
        self._entries = entries / np.sqrt(np.bincount(level, entries * entries))[level]

    def remove(self, variables: Floats, rows: Bools, leverage: Floats) -> None:
        """Take the fit of `rows` out of each of `variables`, (k, n), and add its part to `leverage`."""
        inside = self._entries * rows
        shares = self._entries / (np.bincount(self._level, inside * inside) + _RIDGE)[self._level]
        leverage += self._entries * shares
        for variable in variables:
            variable -= np.bincount(self._level, inside * variable)[self._level] * shares

    def columns_at(self, rows: Ints) -> Floats:
        """Those of the orthonormal indicators that are not 0 at the positions `rows`, at those positions."""
        return self._entries[rows, None] * (self._level[rows, None] == np.unique(self._level[rows]))
