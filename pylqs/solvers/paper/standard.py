"""Standard coordinates, in which absolute tolerances and fixed steps mean the same for all data.

A fit is written ``coef = origin + unit * axes @ point``. The axes whiten the bulk of the rows, and `unit` is
a typical residual. Row i has the weighted residual ``unit * (y[i] - x[i] @ point)``, with x and y near 1.

Rows that stay enormous are scaled down whole, x and y together. That keeps the sign of a row's residual and
the fits that pass through it, and only makes the row easier to fit, so a lower bound stays a lower bound.
"""

from dataclasses import dataclass

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Constraints, Floats, Problem
from pylqs.solvers.centring import centre_columns, sample_rows
from pylqs.solvers.paper.projection import Polyhedron, project


@dataclass(frozen=True)
class Standard:
    """A problem in standard coordinates.

    Attributes
    ----------
    x : (n, p) ndarray
    y : (n,) ndarray
    region : Polyhedron
        The problem's constraints.
    shrinkage : (n,) ndarray or None
        What each row was multiplied by, if any was scaled down.
    """

    problem: Problem
    origin: Floats
    axes: Floats
    unit: float
    x: Floats
    y: Floats
    region: Polyhedron
    shrinkage: Floats | None

    def point(self, coef: Floats) -> Floats:
        """The coordinates of `coef`."""
        size = np.abs(self.axes).max(axis=1)
        return np.linalg.solve(self.axes / size[:, None], (coef - self.origin) / size) / self.unit

    def coef(self, point: Floats) -> Floats:
        """The coefficients at `point`, moved onto the constraints if it lies off them."""
        constraints = self.problem.constraints
        if constraints is None:
            return self.origin + self.unit * (self.axes @ point)
        point = np.array(point, dtype=np.float64)
        project(self.region, point)
        terms = np.abs(self.origin) + self.unit * np.abs(self.axes).sum(axis=1) * (1 + np.abs(point).max())
        coef = _settle(constraints, self.origin + self.unit * (self.axes @ point), terms)
        if constraints.hold_at(coef) or not np.isfinite(coef).all():
            return coef
        # Whitening can squeeze the constraints into a sliver. In the coefficients' own units they are plain.
        size, move = np.abs(coef).max() or 1.0, np.zeros(len(coef))
        project(_region(self.problem, coef, size * np.eye(len(coef))), move)
        return _settle(constraints, coef + size * move, np.full(len(coef), size))


def standardize(
    problem: Problem,
    origin: Floats,
    axes: Floats,
    *,
    unit: float | None = None,
    largest: float = 1e6,
    precise: bool = False,
) -> Standard:
    """`problem` about `origin`, with no entry above `largest`. The default `unit` is the objective there.

    `precise` forms the rows in the platform's widest float, which is slow, and matters for a proof on
    nearly collinear columns.
    """
    resid, objective = evaluate(problem, origin)
    if unit is None:
        unit = objective if 0 < objective < np.inf else 1.0
    with np.errstate(over="ignore", invalid="ignore"):
        x = weigh_rows(problem, (problem.x.astype(np.longdouble) if precise else problem.x) @ axes)
        x = x.astype(np.float64, copy=False)
        y = resid / unit
    factor = None
    if not (-largest <= min(x.min(), y.min()) and max(x.max(), y.max()) <= largest):
        x, y = np.nan_to_num(x, copy=False), np.nan_to_num(y, copy=False)
        factor = largest / np.maximum(np.maximum(np.abs(x).max(axis=1), np.abs(y)), largest)
        x *= factor[:, None]
        y *= factor
    return Standard(problem, origin, axes, unit, x, y, _region(problem, origin, unit * axes), factor)


def weigh_rows(problem: Problem, matrix: np.ndarray) -> np.ndarray:
    """`matrix`, which has a row for each of the problem's, times any root weights."""
    return matrix if problem.root_weights is None else matrix * problem.root_weights[:, None]


def whitening_axes(problem: Problem) -> Floats:
    """A (p, p) matrix that makes the weighted x orthonormal in the mean, with leverage rows pulled in."""
    rows = sample_rows(problem.n_rows)
    x, centre = centre_columns(problem.x[rows], problem.intercept)
    spread = np.array([_typical_size(column) for column in x.T])
    axes = np.diag(1 / spread)
    if problem.intercept is not None:
        axes[problem.intercept] -= centre / spread
    with np.errstate(over="ignore"):
        x = x / spread
        if problem.root_weights is not None:
            typical = _typical_size(problem.root_weights[rows])
            x, axes = x * (problem.root_weights[rows, None] / typical), axes / typical
    x = np.nan_to_num(x)
    # The second pass pulls in the rows whose leverage only shows once collinear columns are separated.
    for _ in range(2):
        size = np.abs(x).max(axis=1)
        cap = 2 * _typical_size(size)
        x = x * (cap / np.maximum(size, cap))[:, None]
        _, singular, directions = np.linalg.svd(np.linalg.qr(x, mode="r") / np.sqrt(len(x)))
        # A sample may miss every row of a rare level. Such a direction keeps its length.
        singular[singular <= 1e-15 * singular[0]] = 1
        turn = directions.T / singular
        x, axes = x @ turn, axes @ turn
    return axes


def _typical_size(values: Floats) -> float:
    size = np.abs(values[values != 0])
    return float(np.partition(size, (len(size) - 1) // 2)[(len(size) - 1) // 2]) if len(size) else 1.0


def _region(problem: Problem, origin: Floats, axes: Floats) -> Polyhedron:
    no_rows, nothing = np.empty((0, problem.n_coefs)), np.empty(0)
    constraints = problem.constraints
    if constraints is None:
        return Polyhedron(no_rows, nothing, no_rows, nothing, 0.0)
    rows = np.vstack([constraints.a_ub, constraints.a_eq, -constraints.a_eq]).astype(np.longdouble)
    limits = np.concatenate([constraints.b_ub, constraints.b_eq, -constraints.b_eq]) - rows @ origin
    normals = rows @ axes
    length = np.hypot.reduce(np.abs(normals), axis=1)
    used = length > 0
    normals = np.ascontiguousarray(normals[used] / length[used, None], dtype=np.float64)
    limits = (limits[used] / length[used]).astype(np.float64)
    if constraints.l1_bound is None or not len(constraints.l1_columns):
        return Polyhedron(normals, limits, no_rows, nothing, 0.0)
    columns = constraints.l1_columns
    size = np.abs(axes[columns]).max()
    l1_map = np.ascontiguousarray(axes[columns] / size)
    return Polyhedron(normals, limits, l1_map, origin[columns] / size, float(constraints.l1_bound / size))


def _settle(constraints: Constraints, coef: Floats, terms: Floats) -> Floats:
    """Undo the rounding of a change of coordinates, in which `coef` was summed from sizes `terms`.

    A constraint is judged relative to its own terms, so ``coef >= 0`` does not forgive -1e-17.
    """
    rows = np.vstack([constraints.a_ub, constraints.a_eq])
    limits = np.concatenate([constraints.b_ub, constraints.b_eq])
    is_equality = np.arange(len(rows)) >= len(constraints.a_ub)
    zeros = np.abs(coef) <= 1e-11 * terms
    settled = np.where(zeros, 0.0, coef)
    if constraints.l1_bound is not None:
        face = np.zeros(len(coef))
        face[constraints.l1_columns] = np.sign(settled[constraints.l1_columns])
        rows, limits = np.vstack([rows, face]), np.append(limits, constraints.l1_bound)
        is_equality = np.append(is_equality, False)
    tight = is_equality | (rows @ settled - limits >= -1e-11 * (np.abs(rows) @ terms))
    # Only a coefficient that some tight constraint involves has a reason to be exactly zero.
    zeros &= rows[tight].any(axis=0) | np.isin(np.arange(len(coef)), constraints.l1_columns)
    settled = np.where(zeros, 0.0, coef)
    for _ in range(2):
        if constraints.hold_at(settled):
            return settled
        moves = rows[tight] * np.where(zeros, 0.0, terms)
        size = np.maximum(np.abs(moves).max(axis=1), np.finfo(np.float64).tiny)
        miss = (limits[tight] - rows[tight] @ settled) / size
        if not np.isfinite(miss).all():
            break
        step = np.linalg.lstsq(moves / size[:, None], miss, rcond=None)[0]
        settled = settled + np.where(zeros, 0.0, terms * step)
    return settled if constraints.hold_at(settled) else coef
