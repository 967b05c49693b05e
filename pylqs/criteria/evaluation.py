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
from pylqs.problem import EPS, Floats, Problem

# A residual within this share of the sizes of its terms is the rounding of data that fit exactly.
_ROUNDING = 4 * EPS
_NO_WEIGHTS = np.empty(0)


def evaluate(problem: Problem, coef: Floats) -> tuple[Floats, float]:
    """The residuals, times any root weights, and the objective of `coef`."""
    resid, width = measure(problem, np.array(coef, dtype=np.float64))
    return resid, objective_of(problem, width, resid)


def measure(problem: Problem, coef: Floats) -> tuple[Floats, float]:
    """The residuals and the width of `coef`. In an exact fit, the residuals at rounding level are 0."""
    criterion = criterion_of(problem)
    factors = _NO_WEIGHTS if problem.root_weights is None else problem.root_weights
    padded_resid = np.zeros(problem.n_rows + WIDTH)
    value, n_tiny = _measure(criterion, problem.x, problem.y, coef, factors, padded_resid)
    resid = padded_resid[: problem.n_rows]
    if n_tiny >= criterion.need:
        is_exact = _is_rounding(problem.unweighted(), coef, resid, math.ceil(criterion.need))
        if np.count_nonzero(is_exact) >= criterion.need:
            resid[is_exact] = 0.0
            return resid, 0.0
    return resid, value


def _is_rounding(problem: Problem, coef: Floats, resid: Floats, need: int) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        terms = sum(np.abs(column * value) for column, value in zip(problem.x.T, coef, strict=True))
        sizes = np.abs(problem.y)
        # The lower median, so that outliers in up to half the rows cannot set the level.
        rank = min(need, (problem.n_rows + 1) // 2) - 1
        spread = np.partition(np.abs(problem.y - np.partition(problem.y, rank)[rank]), need - 1)[need - 1]
        # Huge coefficients that cancel have large rounding errors, which must not pass for an exact fit.
        mass = sizes + np.minimum(terms, 64 * sizes + 2.0**33 * spread)
        level = _ROUNDING * np.maximum(mass, np.partition(mass, rank)[rank])
        return (np.abs(resid) <= level) & np.isfinite(resid)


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
