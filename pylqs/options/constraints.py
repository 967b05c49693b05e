"""The options `constraints`, `bounds` and `l1_bound`, as one polyhedron."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.collinearity import Relations
from pylqs.messages import listed, shown
from pylqs.options.coefficients import as_floats, by_position, spellings
from pylqs.options.inequalities import Row, read_inequalities
from pylqs.problem import Constraints


def read_constraints(
    constraints: Any, bounds: Any, l1_bound: float | None, names: Sequence[str], intercept: int | None
) -> Constraints | None:
    """The set that the three options describe, or None if they allow every coefficient vector.

    A row that no vector meets is refused here. Whether the rows can be met together is the solver's question.
    """
    rows = [*_constraint_rows(constraints, names, intercept), *_bound_rows(bounds, names, intercept)]
    below, equal = [], []
    for weights, lower, upper, source in rows:
        if not np.isfinite(weights).all() or math.isnan(lower) or math.isnan(upper):
            raise ValueError(f"{source} holds NaN or an infinite weight. Only a limit may be infinite.")
        unmet = not weights.any() and not lower <= 0 <= upper
        if unmet or lower > upper or lower == math.inf or upper == -math.inf:
            raise ValueError(
                f"The constraints are infeasible: no coefficients meet {source}, so the feasible set is "
                "empty. Relax it."
            )
        if not weights.any():
            continue
        if lower == upper:
            equal.append(np.append(weights, upper))
            continue
        if upper < math.inf:
            below.append(np.append(weights, upper))
        if lower > -math.inf:
            below.append(0.0 - np.append(weights, lower))

    slopes = np.array([j for j in range(len(names)) if j != intercept], dtype=np.int64)
    if l1_bound == math.inf or not len(slopes):
        l1_bound = None
    if not below and not equal and l1_bound is None:
        return None
    ub, eq = (np.array(part).reshape(-1, len(names) + 1) for part in (below, equal))
    return Constraints(
        ub[:, :-1].copy(), ub[:, -1].copy(), eq[:, :-1].copy(), eq[:, -1].copy(), slopes, l1_bound
    )


def without_columns(constraints: Constraints, relations: Relations, names: Sequence[str]) -> list[Any]:
    """The option `constraints` for a model that holds the redundant columns of `relations` at 0.

    That loses no fit if the constraints ignore those columns and their partners. A column of zeros may also
    have limits of its own, and count in the l1 bound.
    """
    from scipy.optimize import LinearConstraint

    matrix = np.vstack([constraints.a_ub, constraints.a_eq])
    lower = np.append(np.full(len(constraints.b_ub), -math.inf), constraints.b_eq)
    upper = np.append(constraints.b_ub, constraints.b_eq)
    allows_zero = (np.count_nonzero(matrix, axis=1) == 1) & (lower <= 0) & (upper >= 0)
    for column, partners in relations.items():
        if partners:
            is_bound = matrix[:, [column, *partners]].any() or constraints.l1_bound is not None
        else:
            is_bound = matrix[~allows_zero, column].any()
        if is_bound:
            cause = (
                f"a linear combination of {listed(names[j] for j in partners)}" if partners else "all zero"
            )
            raise ValueError(
                f"The column {names[column]!r} is {cause}, and giving it the coefficient 0 would change "
                "what the constraints allow. Remove it first, as OneHotEncoder(drop='first') and "
                "PolynomialFeatures(include_bias=False) do."
            )
    return [LinearConstraint(np.delete(matrix, list(relations), axis=1), lower, upper)] if len(matrix) else []


def _constraint_rows(given: Any, names: Sequence[str], intercept: int | None) -> Iterator[Row]:
    if given is None:
        return
    if isinstance(given, str):
        yield from read_inequalities(given, spellings(names, intercept), names)
    elif all(hasattr(given, part) for part in ("A", "lb", "ub")):
        yield from _matrix_rows(given.A, given.lb, given.ub, names, intercept)
    elif isinstance(given, Mapping) and set(given) == {"A", "b"}:  # R's list(A = , b = )
        yield from _matrix_rows(given["A"], -math.inf, given["b"], names, intercept)
    elif isinstance(given, list | tuple) and len(given) == 2 and all(map(_is_numeric, given)):
        yield from _matrix_rows(given[0], -math.inf, given[1], names, intercept)
    elif isinstance(given, list | tuple | np.ndarray | pd.Series) and not (len(given) and _is_numeric(given)):
        for item in given:
            yield from _constraint_rows(item, names, intercept)
    else:
        raise TypeError(
            "constraints must be a pair (A, b) for A @ coef <= b, a scipy.optimize.LinearConstraint, a "
            f"string such as 'x1 + x2 <= 1', or a list of these, not {shown(given)}."
        )


def _is_numeric(value: Any) -> bool:
    """Whether `value` is one number, vector or matrix, rather than a constraint or a list of them."""
    if isinstance(value, pd.DataFrame) or hasattr(value, "toarray"):
        return True
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    return array.dtype.kind in "biuf" and array.ndim <= 2


def _matrix_rows(
    matrix: Any, lower: Any, upper: Any, names: Sequence[str], intercept: int | None
) -> Iterator[Row]:
    if isinstance(matrix, pd.Series):
        matrix = matrix.to_frame().T
    if isinstance(matrix, pd.DataFrame) and matrix.columns.dtype.kind != "i":
        weights = np.zeros((len(matrix), len(names)))
        for position, column in by_position("constraints", matrix, names, intercept).items():
            weights[:, position] = as_floats("The matrix in constraints", column)
    else:
        dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        weights = np.atleast_2d(as_floats("The matrix in constraints", dense))
    if weights.ndim != 2 or weights.shape[1] != len(names):
        raise ValueError(
            f"The matrix in constraints must have one column for each of the {len(names)} coefficients "
            f"({listed(names)}), but its shape is {weights.shape}."
        )
    limits = [_spread("The limits in constraints", side, len(weights), "rows") for side in (lower, upper)]
    for number, (row, low, high) in enumerate(zip(weights, *limits, strict=True)):
        yield Row(row, low, high, f"row {number} of constraints")


def _spread(what: str, values: Any, count: int, things: str) -> list[float]:
    array = as_floats(what, values).ravel()
    if len(array) not in (1, count):
        raise ValueError(f"{what} have {len(array)} values for {count} {things}. Give one, or one for each.")
    return list(np.broadcast_to(array, count).tolist())


def _bound_rows(bounds: Any, names: Sequence[str], intercept: int | None) -> Iterator[Row]:
    if bounds is None or (isinstance(bounds, list) and not bounds):
        return
    if isinstance(bounds, Mapping | pd.Series):
        pairs = by_position("bounds", bounds, names, intercept)
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        things = f"coefficients ({listed(names)})"
        sides = [_spread("The bounds", side, len(names), things) for side in (bounds.lb, bounds.ub)]
        pairs = dict(enumerate(zip(*sides, strict=True)))
    elif isinstance(bounds, list | tuple | np.ndarray) and len(bounds) == len(names):
        pairs = dict(enumerate(bounds))
    else:
        raise (ValueError if isinstance(bounds, list | tuple | np.ndarray) else TypeError)(
            "bounds must be a dict such as {'x1': (0, None)}, a scipy.optimize.Bounds, or a (lower, "
            f"upper) pair for each of the {len(names)} coefficients ({listed(names)}), not {shown(bounds)}."
        )
    for position, pair in pairs.items():
        if pair is None:
            continue
        source = f"bounds for {names[position]!r}"
        if not isinstance(pair, list | tuple | np.ndarray) or np.shape(pair) != (2,):
            raise ValueError(
                f"The {source} must be a (lower, upper) pair, with None for no limit, not {shown(pair)}."
            )
        ends = [-math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]]
        lower, upper = as_floats(f"The {source}", ends).tolist()
        weights = np.zeros(len(names))
        weights[position] = 1
        yield Row(weights, lower, upper, f"the {source}, ({lower:g}, {upper:g})")
