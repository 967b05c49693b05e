"""The feasible coefficients, as the searches use them: an affine subspace and a list of inequalities.

An l1 bound on k slopes is 2**k inequalities. With many slopes only those found to be violated are listed.
The list then describes a larger set than the true one, so bounds proved with it stay valid.
"""

from fractions import Fraction
from functools import lru_cache
from itertools import product

import numpy as np

from pylqs.criteria.rational import feasible_point
from pylqs.problem import Constraints, Floats, Problem, excess_over, last_places
from pylqs.solvers.equalities import Subspace

_LISTED_L1_SLOPES = 5
# A point that misses a constraint by less than this share of its terms was meant to meet it.
_NEARLY = 1e-9

_EMPTY = (
    "The constraints are infeasible: the set of coefficients that meet them all is empty. "
    "Check `constraints`, `bounds` and `l1_bound` against each other."
)


class Infeasible(ValueError):
    """No coefficients were found that meet the constraints."""


@lru_cache(maxsize=8)
def _whole_space(n_coefs: int) -> Subspace:
    return Subspace(np.empty((0, n_coefs + 1)), np.ones(n_coefs))


class Space:
    """The coefficients ``origin + g @ basis`` with ``a @ coef <= b``, of which `anchor` is one.

    The free coordinates g are the coefficients at the positions `free`.
    """

    def __init__(self, problem: Problem) -> None:
        n_coefs = problem.n_coefs
        self.constraints = problem.constraints
        self.basis = np.eye(n_coefs)
        self.origin = self.anchor = np.zeros(n_coefs)
        self.free = list(range(n_coefs))
        self.a, self.b = self.basis[:0], self.origin[:0]
        self.is_complete = True
        self.subspace = _whole_space(n_coefs)
        if self.constraints is not None:
            self._constrain(problem, self.constraints)

    def _constrain(self, problem: Problem, constraints: Constraints) -> None:
        a, b = constraints.a_ub, constraints.b_ub
        if constraints.l1_bound is not None:
            slopes = self.basis[constraints.l1_columns]
            faces = np.vstack([slopes, -slopes])
            self.is_complete = len(slopes) <= _LISTED_L1_SLOPES or constraints.l1_bound == 0
            if self.is_complete and constraints.l1_bound != 0:
                faces = np.array(list(product((1.0, -1.0), repeat=len(slopes)))) @ slopes
            a, b = np.vstack([a, faces]), np.append(b, np.full(len(faces), constraints.l1_bound))
        is_tight = _opposed(a, b)
        self.a, self.b = np.ascontiguousarray(a[~is_tight]), b[~is_tight]
        sizes = np.abs(problem.x[:: 1 + problem.n_rows // 1024]).mean(axis=0)
        equalities = np.column_stack(
            [np.vstack([constraints.a_eq, a[is_tight]]), np.append(constraints.b_eq, b[is_tight])]
        )
        self.subspace = Subspace(equalities, np.where(sizes > 0, sizes, 1.0))
        self.free, self.origin = self.subspace.free, self.subspace.completed(self.origin)
        axes = [self.subspace.completed(self.basis[column], is_direction=True) for column in self.free]
        self.basis = np.reshape(axes, (len(axes), problem.n_coefs))

        simple = np.count_nonzero(self.a, axis=1) == 1
        self._lowest, self._highest = np.full_like(self.origin, -np.inf), np.full_like(self.origin, np.inf)
        for row, limit in zip(self.a[simple], self.b[simple], strict=True):
            (column,) = np.flatnonzero(row)
            side, tightest = (self._highest, min) if row[column] > 0 else (self._lowest, max)
            side[column] = tightest(side[column], limit / row[column])
        self.anchor = self.tidy(self.origin)
        if constraints.l1_bound is not None or not constraints.hold_at(self.anchor):
            self.anchor = self.tidy(_least_l1(constraints))
        if not constraints.hold_at(self.anchor):
            # The linear program's tolerances can miss a thin set, such as constraints on timestamps leave.
            self.anchor = self.tidy(feasible_point(np.column_stack([self.a, self.b]), self.subspace.kept))
        if not constraints.hold_at(self.anchor):
            raise Infeasible(_EMPTY)

    def tidy(self, coef: Floats, exactly: bool = True) -> Floats:
        """Remove rounding errors that put `coef` just outside the set.

        Simple bounds then hold exactly. If `exactly`, so do the other inequalities, unless floats cannot.
        """
        if self.constraints is None or not np.isfinite(coef).all():
            return coef
        coef = self._placed(coef)
        for _ in range(50):
            excess = self.a @ coef - self.b
            violated = np.flatnonzero(excess > _NEARLY * (np.abs(self.a) @ np.abs(coef) + np.abs(self.b)))
            if not len(violated):
                return (self._nudged(coef) if exactly else coef) + 0.0  # No negative zeros.
            normal = self.basis @ self.a[violated[0]]
            if not normal.any():
                break
            coef = self._placed(coef - excess[violated[0]] * normal / (normal @ normal) @ self.basis)
        return coef + 0.0

    def _placed(self, coef: Floats) -> Floats:
        clipped = np.clip(coef, self._lowest, self._highest)
        return np.clip(self.subspace.completed(clipped), self._lowest, self._highest)

    def _nudged(self, coef: Floats) -> Floats:
        """`coef`, moved by about the least share of its entries that meets the inequalities exactly."""
        assert self.constraints is not None
        a, b, cap = self.a, self.b, self.constraints.l1_bound
        if cap and np.abs(coef[self.constraints.l1_columns]).sum() <= cap * (1 + _NEARLY):
            a, b = np.vstack([a, self.constraints.l1_face(coef)]), np.append(b, cap)
        nearest, is_tight = coef, np.zeros(len(b), dtype=bool)
        for turn, margin in enumerate((0.0, 0.0, 0.125, 0.25, 0.5, 1.0, 4.0, 0.0)):
            if not np.isfinite(coef).all():
                break
            excess, places = excess_over(a, b, coef), last_places(a, b, coef)
            if not (excess > 0).any():
                return coef
            nearest = coef if turn <= 2 else nearest
            is_tight |= excess > -margin * places
            steps = np.abs(coef[self.free, None]) * self.basis
            moves = a[is_tight] @ steps.T
            lengths = np.abs(moves).max(axis=1, initial=1e-300)
            wanted = np.where(moves.any(axis=1), -(excess + margin * places)[is_tight], 0.0) / lengths
            if not (np.isfinite(wanted).all() and np.isfinite(moves).all()):
                break
            coef = self._placed(
                coef + np.linalg.lstsq(moves / lengths[:, None], wanted, rcond=None)[0] @ steps
            )
        return nearest

    def widest_slacks(self) -> Floats:
        """For each inequality, a size that ``b - a @ coef`` cannot pass, from the bounds and the l1 bound."""
        assert self.constraints is not None
        sizes, capped, on_capped = np.maximum(-self._lowest, self._highest), self.constraints.l1_columns, 0.0
        if self.constraints.l1_bound is not None:
            sizes[capped] = 0.0
            on_capped = self.constraints.l1_bound * np.abs(self.a[:, capped]).max(axis=1, initial=0.0)
        with np.errstate(all="ignore"):
            on_others = np.where(self.a != 0, np.abs(self.a) * sizes, 0.0).sum(axis=1)
            return 1.001 * (np.abs(self.b) + on_capped + on_others)

    def cut(self, coef: Floats) -> bool:
        """If `coef` breaks the l1 bound on a face that is not listed yet, list it, and say so."""
        if self.is_complete or self._l1_excess(coef) <= 0:
            return False
        assert self.constraints is not None and self.constraints.l1_bound is not None
        face = self.constraints.l1_face(coef)
        if ((self.a == face).all(axis=1) & (self.b == self.constraints.l1_bound)).any():
            return False
        self.a, self.b = np.vstack([self.a, face]), np.append(self.b, self.constraints.l1_bound)
        return True

    def shrunk(self, coef: Floats) -> Floats:
        """`coef`, drawn towards the anchor until it meets the l1 bound."""
        excess = self._l1_excess(coef)
        if excess <= 0:
            return coef
        return self.tidy(
            coef + (self.anchor - coef) * excess / (excess - min(self._l1_excess(self.anchor), 0))
        )

    def _l1_excess(self, coef: Floats) -> float:
        if self.constraints is None or self.constraints.l1_bound is None:
            return 0.0
        return float(
            np.abs(coef[self.constraints.l1_columns]).sum() - self.constraints.l1_bound * (1 + 1e-12)
        )


def _opposed(a: Floats, b: Floats) -> np.ndarray:
    """Which inequalities have their exact opposite in the list, and so are equalities."""
    rows = np.column_stack([a, b])
    rounded = rows / np.maximum(np.abs(a).max(axis=1, keepdims=True), 1e-300)
    listed = {(row + 0.0).tobytes(): index for index, row in enumerate(rounded)}
    is_opposed = np.zeros(len(b), dtype=bool)
    for index, row in enumerate(rounded):
        other = listed.get((0.0 - row).tobytes())
        if other is not None:
            lead = int(np.abs(a[index]).argmax())
            own, theirs = (list(map(Fraction, rows[which].tolist())) for which in (index, other))
            is_opposed[index] = all(
                u * theirs[lead] == v * own[lead] for u, v in zip(own, theirs, strict=True)
            )
    return is_opposed


def _least_l1(constraints: Constraints) -> Floats:
    """A point that meets the linear constraints with the smallest sum of absolute slopes, or NaN."""
    from scipy.optimize import linprog

    # Each coefficient is the difference of two nonnegative parts. The solver's tolerances are absolute, so
    # columns, rows and right-hand sides are brought to unit size.
    both = np.vstack([constraints.a_ub, constraints.a_eq])
    columns = np.where(both.any(axis=0), np.abs(both).max(axis=0, initial=0), 1.0)
    rows = np.where(both.any(axis=1), np.abs(both / columns).max(axis=1, initial=0), 1.0)
    limits = np.append(constraints.b_ub, constraints.b_eq) / rows
    unit = float(np.exp(np.log(np.abs(limits[limits != 0])).mean())) if limits.any() else 1.0
    matrix = np.hstack([both / columns, -both / columns]) / rows[:, None]
    cost = np.zeros(len(columns))
    cost[constraints.l1_columns] = 1 / columns[constraints.l1_columns]
    split = len(constraints.b_ub)
    result = linprog(
        np.tile(cost / (cost.max() or 1.0), 2),
        matrix[:split],
        limits[:split] / unit,
        matrix[split:],
        limits[split:] / unit,
        options={"primal_feasibility_tolerance": 1e-10},
    )
    if result.x is None:
        return np.full(len(columns), np.nan)
    positive, negative = np.split(result.x, 2)
    return (positive - negative) * unit / columns
