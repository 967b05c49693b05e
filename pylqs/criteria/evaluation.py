"""The one place that computes the residuals and the objective of a fit."""

import math

import numpy as np

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import width
from pylqs.criteria.methods import criterion_of, objective_of
from pylqs.kernels.accurate import exact_residuals
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at, floats, release
from pylqs.kernels.simd import WIDTH, padded
from pylqs.problem import EPS, Floats, Ints, Problem

# A residual within this share of the sizes of its terms may be their rounding.
_ROUNDING = 4 * EPS
# In an exact fit, the rounding of the data and that of the coefficients stay within these shares of the
# response's spread. Huge values or coefficients have huge roundings, which must not pass for an exact fit.
_OF_DATA, _OF_COEFFICIENTS = 2.0**-36, 2.0**-20


def evaluate(problem: Problem, coef: Floats) -> tuple[Floats, float]:
    """The residuals, times any root weights, and the objective of `coef`."""
    resid, width = measure(problem, np.array(coef, dtype=np.float64))
    return resid, objective_of(problem, width, resid)


def measure(problem: Problem, coef: Floats) -> tuple[Floats, float]:
    """The residuals and the width of `coef`. In an exact fit, the residuals at rounding level are 0."""
    criterion = criterion_of(problem)
    padded_resid = np.zeros(problem.n_rows + WIDTH)
    value, n_tiny = _measure(criterion, problem.x, problem.y, coef, problem.row_factors, padded_resid)
    resid = padded_resid[: problem.n_rows]
    if n_tiny >= criterion.need:
        plain = resid if problem.root_weights is None else resid / problem.root_weights
        with np.errstate(all="ignore"):
            exact = _fitted_exactly(problem, coef, plain, math.ceil(criterion.need))
        if len(exact) >= criterion.need:
            resid[exact] = 0.0
            return resid, 0.0
    return resid, value


def width_of_residuals(problem: Problem, resid: Floats) -> float:
    """The width of residuals that already have their weights."""
    bare, out = np.empty((len(resid), 0)), np.zeros(len(resid) + WIDTH)
    return _measure(criterion_of(problem), bare, np.array(resid), np.empty(0), np.empty(0), out)[0]


def _fitted_exactly(problem: Problem, coef: Floats, resid: Floats, need: int) -> Ints:
    """The rows that lie on one plane to their last digits, if `coef` is that plane to its own.

    The first is judged from differences between rows alone, so it does not change when a column is shifted.
    """
    spread, terms = _spread(problem.y), np.abs(problem.y) + np.abs(problem.x) @ np.abs(coef)
    level = np.minimum(_ROUNDING * np.maximum(terms, _lower_median(terms)), _OF_COEFFICIENTS * spread)
    rows = np.flatnonzero(np.abs(resid) <= level)
    if len(rows) < need or not resid[rows].any():
        return rows
    data, factors = np.column_stack([problem.x[rows], problem.y[rows]]), np.append(np.abs(coef), 1.0)
    centred = data - _lower_median(data)
    terms = np.abs(centred) @ factors
    level = _ROUNDING * np.maximum(terms, _lower_median(terms)) + 4 * _grids(centred) @ factors
    level, left = np.minimum(level, _OF_DATA * spread), resid[rows]
    is_exact = np.abs(left) <= level
    if not is_exact.all() and np.isfinite(centred).all():
        # Take off what is only the rounding of the coefficients.
        design = problem.x[rows]
        if problem.intercept is not None:
            design = centred[:, :-1]
            design[:, problem.intercept] = 1.0
        design = design / np.abs(design).max(axis=0, initial=1e-300)
        is_near = np.abs(left - design @ np.linalg.lstsq(design, left, rcond=None)[0]) <= level
        is_exact = is_near if is_near.sum() > is_exact.sum() else is_exact
    return rows[is_exact] if is_exact.sum() >= need else np.flatnonzero(resid == 0)


def _lower_median(values: Floats) -> Floats:
    rank = (len(values) - 1) // 2
    return np.partition(values, rank, axis=0)[rank]


def _spread(y: Floats) -> float:
    """The shortest range that holds over two fifths of the distinct values, which outliers do not widen."""
    distinct = np.unique(y)
    steps = max(2 * len(distinct) // 5, 1)
    return float((distinct[steps:] - distinct[:-steps]).min()) if len(distinct) > 1 else abs(float(y[0]))


def _grids(columns: Floats) -> Floats:
    """For each column, the largest power of two that divides its entries: the last digit that it holds.

    A column whose every entry has few digits was not rounded, and gets 0.
    """
    fractions, exponents = np.frexp(columns)
    digits = (fractions * 2.0**53).astype(np.int64)
    grids = np.ldexp(np.where(digits, digits & -digits, np.inf), exponents - 53).min(axis=0)
    return np.where(grids <= _OF_DATA * np.abs(columns).max(axis=0), grids, 0.0)


@entry
def _measure(
    criterion: Criterion, x: Floats, y: Floats, coef: Floats, root_weights: Floats, resid: Floats
) -> tuple[float, int]:
    """The width, and the count of residuals that are small enough to be worth a closer look."""
    n_rows, n_coefs = x.shape
    heaviest = exact_residuals(at(x, 0), at(y, 0), at(coef, 0), n_rows, n_coefs, at(resid, 0))
    n_tiny = 0
    for row in range(n_rows):
        n_tiny += abs(at(resid, 0)[row]) <= _ROUNDING * heaviest
    for row in range(root_weights.shape[0]):
        at(resid, 0)[row] *= at(root_weights, 0)[row]
    room = floats(padded(n_rows))
    value = width(criterion, at(resid, 0), n_rows, room)
    release(room)
    return value, n_tiny
