"""The linear program behind Algorithm 1, the LAD fit and the Chebyshev fit, on HiGHS.

All three minimise the sum of the m largest absolute residuals, less a linear term ``tilt @ point``. That is
(3.6) of Bertsimas and Mazumder (2014), with 2n constraints. We solve its dual, which has about p:

    maximise y @ (a - b)  over 0 <= a, b <= 1,  with sum(a + b) <= m  and  x.T @ (a - b) = -tilt.

The fit is read from the multipliers of the last equations, and each constraint on the fit adds a column.
A new tilt changes only the right-hand side, so the dual simplex method goes on from the basis that it has.
"""

import threading

import highspy
import numpy as np

from pylqs.problem import Floats
from pylqs.solvers.paper.background import run_in_background
from pylqs.solvers.paper.projection import Polyhedron
from pylqs.solvers.run import Run

# A program with fewer entries ends within moments, so it needs no thread.
_QUICK_ENTRIES = 50_000

# HiGHS cannot be stopped while it copies and scales a program. This is a cautious rate for that, per entry.
_SETUP_SECONDS = 2e-7


def lift(region: Polyhedron) -> tuple[Floats, Floats]:
    """`region` as ``rows @ (point, sizes) <= limits``, with one size for each term of the l1 bound."""
    n_sizes = len(region.l1_map)
    rows = [np.hstack([region.normals, np.zeros((len(region.normals), n_sizes))])]
    limits = [region.limits]
    if n_sizes:
        # Each size has the unit of its own coefficient, since those may differ by many orders.
        units = np.abs(region.l1_map).max(axis=1)
        for sign in (1, -1):
            rows.append(np.hstack([sign * region.l1_map / units[:, None], -np.eye(n_sizes)]))
            limits.append(-sign * region.l1_shift / units)
        rows.append(np.concatenate([np.zeros(region.l1_map.shape[1]), units])[None])
        limits.append(np.array([region.l1_bound]))
    return np.vstack(rows), np.concatenate(limits)


class LargestSum:
    """Minimises the sum of the `count` largest of ``abs(y - x @ point)`` over `region`."""

    def __init__(self, run: Run, x: Floats, y: Floats, count: int, region: Polyhedron) -> None:
        self._run = run
        self._program = x, y, count, region
        self._n_coefs = x.shape[1]
        self._n_entries = 2 * x.size
        self._highs: highspy.Highs | None = None
        self._abandoned = False

    def minimize(self, tilt: Floats | None = None) -> Floats | None:
        """The minimiser, or None if time ran out or HiGHS failed. A small program is solved even late."""
        if self._n_entries <= _QUICK_ENTRIES:
            highs = self._prepare(tilt)
            highs.setOptionValue("time_limit", highs.getRunTime() + 1.0)
            highs.run()
        else:
            if self._abandoned or self._run.remaining() < _SETUP_SECONDS * self._n_entries:
                return None
            self._abandoned = not run_in_background(self._run, lambda stop: self._work(tilt, stop))
        if self._abandoned or self._highs is None:
            return None
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            return None
        return -np.array(self._highs.getSolution().row_dual[: self._n_coefs])

    def _work(self, tilt: Floats | None, stop: threading.Event) -> None:
        highs = self._prepare(tilt)
        highs.cbSimplexInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        try:
            highs.run()
        finally:
            highs.cbSimplexInterrupt.clear()

    def _prepare(self, tilt: Floats | None) -> highspy.Highs:
        if self._highs is None:
            self._highs = _build(*self._program)
        for row in range(self._n_coefs):
            value = 0.0 if tilt is None else -tilt[row]
            self._highs.changeRowBounds(row, value, value)
        return self._highs


def _build(x: Floats, y: Floats, count: int, region: Polyhedron) -> highspy.Highs:
    n_rows, n_coefs = x.shape
    rows, limits = lift(region)
    n_equations = rows.shape[1]
    values = np.ones(2 * n_rows * (n_coefs + 1) + rows.size)
    weights = values[: len(values) - rows.size].reshape(2, n_rows, n_coefs + 1)
    weights[0, :, :-1], weights[1, :, :-1] = x, -x
    values[weights.size :] = -rows.ravel()
    index = np.concatenate(
        [
            np.tile(np.append(np.arange(n_coefs), n_equations).astype(np.int32), 2 * n_rows),
            np.tile(np.arange(n_equations, dtype=np.int32), len(rows)),
        ]
    )
    lengths = np.repeat([0, n_coefs + 1, n_equations], [1, 2 * n_rows, len(rows)])
    n_columns = 2 * n_rows + len(rows)

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("solver", "simplex")
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.passModel(
        n_columns,
        n_equations + 1,
        len(values),
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        np.concatenate([-y, y, limits]),
        np.zeros(n_columns),
        np.repeat([1.0, np.inf], [2 * n_rows, len(rows)]),
        np.append(np.zeros(n_equations), -np.inf),
        np.append(np.zeros(n_equations), float(count)),
        np.cumsum(lengths)[:-1].astype(np.int32),
        index,
        values,
        np.zeros(n_columns, dtype=np.int32),
    )
    return highs
