"""Coordinates in which a problem is well scaled: centred on a fit, and measured in its band widths."""

from collections.abc import Callable

import numpy as np

from pylqs.kernels.accurate import LARGEST, locate, transform
from pylqs.kernels.axes import choose_axes
from pylqs.kernels.simd import WIDTH
from pylqs.kernels.table import EXTRAS, Table
from pylqs.problem import EPS, Floats, Ints, Problem
from pylqs.solvers.feasible_set import Space

_SAMPLE_ROWS = 768
_CHUNK_WORK = 2e7


class OutOfTime(Exception):
    """The time limit passed in the middle of a long step."""


class Chart:
    """The point (1, u) stands for the coefficients ``frame[0] + u @ frame[1:]``, with residuals over `unit`.

    The table has the rows of the problem in the given `order`. `has_time` is polled while it is filled.
    """

    def __init__(
        self,
        problem: Problem,
        space: Space,
        frame: Floats,
        unit: float,
        order: Ints,
        has_time: Callable[[], bool],
    ) -> None:
        self.space, self.frame, self.unit = space, frame, unit
        self._problem, self._order, self._has_time = problem, order, has_time
        self.n_rows = len(order)
        self.columns = _columns(len(frame), self.n_rows)
        chunk = WIDTH * (1 + int(_CHUNK_WORK / frame.size) // WIDTH)
        self.has_scaled_rows = False
        self._factors, multiple = space.subspace.factors(frame)
        self._divisor = unit * multiple
        for start in range(0, self.n_rows, chunk):
            if start and not has_time():
                raise OutOfTime
            rows = order[start : start + chunk]
            self.has_scaled_rows |= transform(
                problem.x,
                problem.y,
                problem.row_factors,
                rows,
                self._factors,
                self._divisor,
                self.columns,
                start,
            )
        self._constraints, self._n_listed = np.empty((0, len(frame))), 0
        self._normals, self._widest = np.ascontiguousarray(space.subspace.kept[:, :-1]), np.empty(0)

    def table(self, n_rows: int | None = None) -> Table:
        """The leading `n_rows` rows, or all, with the constraints listed so far."""
        space, n_listed = self.space, len(self.space.b)
        if n_listed != self._n_listed:
            columns = _columns(len(self.frame), n_listed)
            transform(
                space.a, space.b, np.empty(0), np.arange(n_listed), self._factors, self._divisor, columns, 0
            )
            forms = columns[: len(self.frame), :n_listed].T
            lengths = np.abs(forms[:, 1:]).max(axis=1)
            # An inequality that the equalities settle, exactly or as decimals, is left out.
            with np.errstate(over="ignore"):
                masses = (np.abs(space.a) @ np.abs(self.frame[1:]).T).max(axis=1) / self.unit
            binds = lengths > 1e-100 * np.abs(forms[:, 0])
            if len(space.subspace.kept):
                binds &= lengths > 2 * EPS * masses
            self._constraints, self._n_listed = (
                np.ascontiguousarray(forms[binds] / lengths[binds, None]),
                n_listed,
            )
            self._normals = np.vstack([space.a[binds], space.subspace.kept[:, :-1]])
            with np.errstate(over="ignore"):
                self._widest = space.widest_slacks()[binds] / self.unit / lengths[binds]
        return Table(
            self.columns,
            n_rows or self.n_rows,
            self._constraints,
            self._problem.x,
            self._normals,
            self._widest,
        )

    def coef(self, point: Floats) -> Floats:
        coef = np.empty(self.frame.shape[1])
        locate(self.frame, point, coef)
        return self.space.tidy(coef, exactly=False)

    def exclude_scaled_rows(self) -> None:
        """Put the rows that were scaled down far outside every fit, as scaling makes them look fittable."""
        if self.has_scaled_rows:
            forms = self.columns[: len(self.frame)]
            is_scaled = np.maximum(forms.max(axis=0), -forms.min(axis=0)) > LARGEST * 2.0**-40
            forms[:, is_scaled] = 0.0
            forms[0, is_scaled] = LARGEST

    def centred_at(self, coef: Floats) -> "Chart":
        frame = np.vstack([coef, self.frame[1:]])
        return Chart(self._problem, self.space, frame, self.unit, self._order, self._has_time)

    def centre(self) -> Floats:
        point = np.zeros(len(self.frame))
        point[0] = 1.0
        return point


def _columns(n_terms: int, n_rows: int) -> Floats:
    return np.empty((n_terms + EXTRAS, -(-n_rows // WIDTH) * WIDTH))


def choose_frame(
    problem: Problem, space: Space, centre: Floats, unit: float, inliers: np.ndarray | None = None
) -> Floats:
    """A frame about `centre` with whitened axes. Given that fit's `inliers`, they are also made sparse."""
    x, root_weights, n_axes = problem.x, problem.root_weights, len(space.free)
    marked = np.zeros(problem.n_rows) if inliers is None else inliers.astype(np.float64)
    n_sample = max(_SAMPLE_ROWS, 3 * n_axes)
    if problem.n_rows > n_sample:
        # The extreme rows of each column hold the leverage points and the rare levels of factors.
        stride = 1 + x.size // 2**20
        spaced = np.random.default_rng(0).integers(problem.n_rows, size=n_sample)
        rows = np.unique(
            np.r_[spaced, stride * x[::stride].argmin(axis=0), stride * x[::stride].argmax(axis=0)]
        )
        x, marked = x[rows], marked[rows]
        root_weights = None if root_weights is None else root_weights[rows]
    constant = -1
    if problem.intercept in space.free:
        constant = space.free.index(problem.intercept)
        if space.constraints is not None and np.count_nonzero(space.basis[constant]) > 1:
            constant = -1
    frame = np.empty((n_axes + 1, problem.n_coefs))
    frame[0], frame[1:] = centre, space.basis
    sweeps = 0 if inliers is None or n_axes > 30 else min(2 * n_axes - 2, 10)
    if root_weights is not None:
        # Only unweighted columns can be centred on the intercept, so that is done first.
        choose_axes(x, frame[1:], constant, marked, 0, 1.0)
        x, constant = x * root_weights[:, None], -1
    choose_axes(x, frame[1:], constant, marked, sweeps, unit)
    if n_axes < problem.n_coefs:
        frame[1:] = frame[1:, space.free] @ space.basis
    return frame
