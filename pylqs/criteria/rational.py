"""The best fit of a few rows in exact arithmetic, for the nodes at which floating point is undecided.

A row is the integers (y, -x), and a constraint (b, -a), so each is its residual or slack at (1, coef).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pylqs.problem import Floats, Ints, Problem

Line = list[int]
# Least squares gives up after this many changes to its set of binding constraints.
_MOST_CHANGES = 60


class ExactFit(NamedTuple):
    """The square of the least width of some rows, and coefficients that reach it. None means infeasible."""

    square: Fraction | None
    coef: list[Fraction]


class Subproblem(NamedTuple):
    """Rows with their counts of `copies`, in units of 1 / `unit`, and constraints in units of their own."""

    rows: list[Line]
    copies: list[int]
    unit: int
    inequalities: list[Line]
    equalities: list[Line]


def subproblem(
    problem: Problem, rows: Ints, copies: Floats, inequalities: Floats, equalities: Floats
) -> Subproblem:
    """The rows at the positions `rows`. A constraint is given as its coefficients and then its limit."""
    lines, unit = _integers(np.column_stack([problem.y[rows], -problem.x[rows]]))
    if problem.root_weights is not None:
        (factors,), weight_unit = _integers(problem.root_weights[None, rows])
        lines = [[factor * value for value in line] for factor, line in zip(factors, lines, strict=True)]
        unit *= weight_unit
    return Subproblem(lines, copies.astype(int).tolist(), unit, _slacks(inequalities), _slacks(equalities))


def feasible_point(inequalities: Floats, equalities: Floats) -> Floats:
    """A point that meets the constraints but for its rounding, or NaN if there is none."""
    size = inequalities.shape[1]
    fit = chebyshev_fit(Subproblem([[0] * size], [1], 1, _slacks(inequalities), _slacks(equalities)))
    return np.full(size - 1, np.nan) if fit.square is None else nearest_floats(fit.coef)


def _slacks(constraints: Floats) -> list[Line]:
    return _integers(np.column_stack([constraints[:, -1], -constraints[:, :-1]]))[0]


def _integers(matrix: Floats) -> tuple[list[Line], int]:
    ratios = [[value.as_integer_ratio() for value in line] for line in matrix.tolist()]
    unit = max((below for line in ratios for _, below in line), default=1)
    return [[above * (unit // below) for above, below in line] for line in ratios], unit


class _Dictionary:
    """Affine functions of some coordinates, as integers over one positive `divisor`. Constants come first."""

    def __init__(self, lines: Sequence[Line], n_tracked: int) -> None:
        """The first `n_tracked` coordinates follow `lines` as functions too."""
        size = len(lines[0])
        self.lines = [*lines, *([int(k == j + 1) for k in range(size)] for j in range(n_tracked))]
        self.divisor, self._n_tracked = 1, n_tracked

    def exchange(self, row: int, index: int) -> None:
        """Make the function `row` the coordinate at `index`. Every division is exact (Bareiss)."""
        top, sign = self.lines[row], 1 if self.lines[row][index] > 0 else -1
        pivot, divisor = top[index], sign * self.divisor
        for place, line in enumerate(self.lines):
            factor = line[index]
            changed = [
                (value * pivot - factor * other) // divisor for value, other in zip(line, top, strict=True)
            ]
            changed[index] = sign * factor
            self.lines[place] = changed
        self.divisor = abs(pivot)

    def eliminate(self, rows: range, free: list[int]) -> dict[int, int]:
        """Exchange each of `rows` for one of the `free` coordinates, if it can be. Returns their owners."""
        owners = {}
        for row in rows:
            index = next((index for index in free if self.lines[row][index]), 0)
            if index:
                self.exchange(row, index)
                free.remove(index)
                owners[index] = row
        return owners

    def point(self) -> list[Fraction]:
        """The tracked coordinates where all the present ones are 0."""
        return [Fraction(line[0], self.divisor) for line in self.lines[-self._n_tracked :]]


def chebyshev_fit(part: Subproblem) -> ExactFit:
    """By the dual simplex method. The last coordinate starts as the half-width."""
    n_coefs, n_equalities = len(part.rows[0]) - 1, len(part.equalities)
    slacks = [[*line, 0] for line in (*part.equalities, *part.inequalities)]
    slacks += [[*(side * value for value in line), 1] for line in part.rows for side in (1, -1)]
    slacks.append([0] * (n_coefs + 1) + [1])
    table, width, free = _Dictionary(slacks, n_coefs), len(slacks) - 1, list(range(1, n_coefs + 1))
    table.eliminate(range(n_equalities), free)
    owners = table.eliminate(range(n_equalities, width), free) | {n_coefs + 1: width}
    n_pivots = 0
    while True:
        violated = [row for row in range(n_equalities, width + 1) if table.lines[row][0] < 0]
        if not violated:
            return ExactFit(Fraction(table.lines[width][0], table.divisor * part.unit) ** 2, table.point())
        # The worst row is the quicker choice, but only Bland's rule, the first, cannot cycle.
        n_pivots += 1
        row = violated[0] if n_pivots > 10 * n_coefs else min(violated, key=lambda row: table.lines[row][0])
        line, cost = table.lines[row], table.lines[width]
        ratios = [(Fraction(cost[k], line[k]), owner, k) for k, owner in owners.items() if line[k] > 0]
        if not ratios:
            return ExactFit(None, [])
        index = min(ratios)[2]
        table.exchange(row, index)
        owners[index] = row


def least_squares_fit(part: Subproblem) -> ExactFit | None:
    """A point that meets the conditions for an optimum, by Murty's least-index rule; None if that fails."""
    size, n_equalities = len(part.rows[0]), len(part.equalities)
    pairs = list(zip(part.copies, part.rows, strict=True))
    gram = [
        [sum(count * line[j] * line[k] for count, line in pairs) for k in range(size)] for j in range(size)
    ]
    binding: list[int] = []
    for _ in range(_MOST_CHANGES):
        held = [*part.equalities, *(part.inequalities[index] for index in binding)]
        system = [[*gram[j], *(-line[j] for line in held)] for j in range(1, size)]
        system += [[*line, *[0] * len(held)] for line in held]
        table = _Dictionary(system, len(system))
        table.eliminate(range(len(system)), list(range(1, len(system) + 1)))
        if any(line[0] for line in table.lines[: len(system)]):
            binding.pop(0)  # The binding constraints contradict one another.
            continue
        point = [table.divisor, *(line[0] for line in table.lines[len(system) :])]
        multipliers = dict(zip(binding, point[size + n_equalities :], strict=True))
        signs = (multipliers.get(k, _dot(line, point)) for k, line in enumerate(part.inequalities))
        wrong = next((index for index, value in enumerate(signs) if value < 0), None)
        if wrong is None:
            square = sum(count * _dot(line, point) ** 2 for count, line in pairs)
            return ExactFit(Fraction(square, (table.divisor * part.unit) ** 2), table.point()[: size - 1])
        binding = [index for index in binding if index != wrong] if wrong in binding else [*binding, wrong]
    return None


def _dot(line: Line, point: Line) -> int:
    return sum(map(int.__mul__, line, point))


def root_below(square: Fraction) -> float:
    """A float that is no more than the root of `square`, and within a few roundings of it."""
    shift = max(130 + square.denominator.bit_length() - square.numerator.bit_length(), 0) // 2
    root = math.isqrt((square.numerator << 2 * shift) // square.denominator)
    return math.nextafter(root / 2**shift, 0.0)


def nearest_floats(values: Sequence[Fraction]) -> Floats:
    """`values` rounded, and infinite where they are too large."""
    return np.array([float(value) if abs(value) < 1.7e308 else math.inf for value in values])
