"""The slopes that the constraints allow."""

from fractions import Fraction

import numpy as np

from pylqs.problem import Floats, Ints, Problem
from pylqs.solvers.feasible_set import Space


def constrained_columns(problem: Problem) -> list[int]:
    constraints = problem.constraints
    if constraints is None:
        return []
    is_touched = np.count_nonzero(np.vstack([constraints.a_ub, constraints.a_eq]), axis=0)
    if constraints.l1_bound is not None:
        is_touched[constraints.l1_columns] = True
    return np.flatnonzero(is_touched).tolist()


def _rational(values: Floats) -> np.ndarray:
    return np.array([Fraction(value) for value in values.ravel().tolist()], dtype=object).reshape(
        values.shape
    )


class SlopeSpace:
    """The slopes ``origin + free @ basis`` with ``a @ slopes <= b``, of which `anchor` gives one.

    `source` has each slope's position among the coefficients of `space`, or -1 if no constraint touches it.
    It `is_exact` if that is exactly the feasible set, and multiplying by `basis` rounds nothing.
    """

    def __init__(self, source: Ints, space: Space | None = None) -> None:
        count = len(source)
        self.basis, self.origin, self.anchor = np.eye(count), np.zeros(count), np.zeros(count)
        self.a, self.b, self.equalities = np.empty((0, count)), np.empty(0), np.empty((0, count))
        self.is_exact = True
        if space is not None and space.constraints is not None:
            pick = (source == np.arange(len(space.origin))[:, None]).astype(np.float64)
            is_free = (source < 0) | np.isin(source, space.free)
            for slope in np.flatnonzero(is_free & (source >= 0)):
                self.basis[slope] = space.basis[list(space.free).index(source[slope])] @ pick
            self.basis, self.origin = self.basis[is_free], space.origin @ pick
            self.anchor, self.a, self.b = (space.anchor @ pick)[is_free], space.a @ pick, space.b
            # Each slope that is not free, less what the free ones make it.
            self.equalities = np.eye(count)[~is_free]
            self.equalities[:, is_free] = -self.basis[:, ~is_free].T
            self.is_exact = space.is_complete and self._solves_exactly(space, pick)
        self.n_free = len(self.basis)
        self.owners, self._columns = np.nonzero(self.basis)
        self._fixed = np.flatnonzero(self.origin)

    def _solves_exactly(self, space: Space, pick: Floats) -> bool:
        """Whether the equalities that were eliminated have exactly these solutions."""
        if not len(self.equalities):
            return True
        given = space.constraints
        assert given is not None
        rows = _rational(
            np.column_stack([np.vstack([given.a_eq, given.a_ub]) @ pick, np.append(given.b_eq, given.b_ub)])
        )
        solutions = np.vstack([np.pad(self.basis, ((0, 0), (0, 1))), np.append(self.origin, -1.0)])
        is_met = ~(rows @ _rational(solutions).T != 0).any(axis=1)
        # An inequality was taken for an equality only if its exact opposite is there too.
        listed = {tuple(row) for row in rows.tolist()}
        is_equality = np.array([tuple(-row) in listed for row in rows]) | (
            np.arange(len(rows)) < len(given.a_eq)
        )
        normals = rows[is_equality, :-1].astype(np.float64)
        return bool(
            is_met[is_equality].all()
            and len(normals)
            and np.linalg.matrix_rank(normals) == len(self.equalities)
            and np.isin(np.abs(np.frexp(self.basis)[0]), (0.0, 0.5)).all()
        )

    def slopes(self, free: Floats) -> Floats:
        return self.origin + free @ self.basis

    def expand(self, regressors: Floats) -> Floats:
        """A column for each entry of `basis`, to be multiplied by the free slope in `owners`."""
        return regressors[:, self._columns] * self.basis[self.owners, self._columns]

    def with_fixed(self, regressors: Floats) -> Floats:
        """Columns that give the fits when multiplied by `factors`, with nothing rounded beforehand."""
        return np.hstack([self.expand(regressors), regressors[:, self._fixed]])

    def factors(self, free: Floats) -> Floats:
        return np.hstack([free[:, self.owners], np.tile(self.origin[self._fixed], (len(free), 1))])

    def in_chart(self, centre: Floats, axes: Floats, unit: float) -> tuple[Floats, Floats]:
        """The inequalities as forms of a chart; and their own coefficients, followed by the equalities'."""
        forms = np.empty((0, len(axes) + 1))
        if not len(self.b):
            return forms, np.ascontiguousarray(self.equalities)
        a = _rational(self.a)
        moves = a @ _rational(self.basis).T
        slack = _rational(self.b) - a @ _rational(self.origin) - moves @ _rational(centre)
        exact = np.column_stack([slack / Fraction(unit), -moves @ _rational(axes).T])
        lengths = np.array([max(map(abs, row[1:]), default=0) for row in exact], dtype=object)
        # Leaving out an inequality that is settled, or very far away, only adds fits.
        binds = np.array(
            [0 < length > abs(row[0]) / 10**60 for length, row in zip(lengths, exact, strict=True)]
        )
        forms = (exact[binds] / lengths[binds, None]).astype(np.float64)
        return np.ascontiguousarray(forms), np.vstack([self.a[binds], self.equalities])
