"""The data as the kernels see it.

A fit is a point v = (1, u). Row i's residual is the linear form sum_j forms[j, i] * v[j], and constraint k
holds when sum_j constraints[k, j] * v[j] >= 0.
"""

from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at
from pylqs.kernels.simd import WIDTH, load, muladd, padded, spread, store
from pylqs.problem import Floats

# Below the forms, a table holds these two more values for each row.
WEIGHT, SOURCE = 0, 1
EXTRAS = 2


class Table(NamedTuple):
    """What Python hands to a kernel. Each entry of a form is within 4 EPS of its true value, relatively.

    Attributes
    ----------
    columns : (n_terms + 2, stride) ndarray
        The forms; then each row's weight, the count of rows that it stands for; then its source, its
        position in the problem. The stride is a multiple of `WIDTH`, and the padding is zero.
    n_rows : int
        The rows in use. A leading part of a table is a table if its length is a multiple of `WIDTH`.
    constraints : (n_constraints, n_terms) ndarray
    regressors : (n, p) ndarray
        The problem's own, in which a dependence can be tested exactly.
    normals : (n_constraints + n_equalities, p) ndarray
        Likewise the constraints' own coefficients, and then those of the equalities that were eliminated.
    widest : (n_constraints,) ndarray
        The most that each constraint's form can be at a feasible fit, or infinity.
    """

    columns: Floats
    n_rows: int
    constraints: Floats
    regressors: Floats
    normals: Floats
    widest: Floats


class Rows(NamedTuple):
    """A `Table`, or a selection of its rows, as pointers."""

    forms: Pointer
    n_rows: int
    stride: int
    n_terms: int
    constraints: Pointer
    n_constraints: int


@inline
def view(table: Table) -> Rows:
    columns, constraints = table.columns, table.constraints
    return Rows(
        at(columns, 0),
        table.n_rows,
        columns.shape[1],
        constraints.shape[1],
        at(constraints, 0),
        constraints.shape[0],
    )


@inline
def extra(rows: Rows, which: int) -> Pointer:
    """The column of weights or of sources."""
    return at(rows.forms, (rows.n_terms + which) * rows.stride)


@inner
def residuals(rows: Rows, point: Pointer, out: Pointer) -> None:
    """Every row's form at `point`."""
    for row in range(0, rows.n_rows, WIDTH):
        value = spread(0.0)
        for term in range(rows.n_terms):
            value = muladd(load(rows.forms, term * rows.stride + row), point[term], value)
        store(out, row, value)


@inner
def gather(rows: Rows, chosen: Pointer, count: int, room: Pointer) -> Rows:
    """The rows at the positions `chosen`, copied into `room`: (n_terms + EXTRAS) * padded(count) values."""
    stride = padded(count)
    for term in range(rows.n_terms + EXTRAS):
        source, target = at(rows.forms, term * rows.stride), at(room, term * stride)
        if count:
            store(target, stride - WIDTH, spread(0.0))
        for row in range(count):
            target[row] = source[chosen[row]]
    return Rows(room, count, stride, rows.n_terms, rows.constraints, rows.n_constraints)
