"""Spline bases, in the two halves that `bases` describes.

`bs` takes R's arguments and patsy's, which give the same basis, and extends it past the boundary as R does.
`ns` is R's. `cr`, `cc` and `te` are patsy's, replayed from the knots that patsy chose.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from pylqs.design.limits import check_size, whole_argument
from pylqs.design.operators import numbers
from pylqs.problem import Floats


def _vector(x: Any) -> Floats:
    values = numbers(x)
    if values.size != len(values):
        raise ValueError("A spline takes one column.")
    return np.asarray(values.ravel())


def _finite(x: Any) -> Floats:
    values = _vector(x)
    if not np.isfinite(values).any():
        raise ValueError("The spline's column has no finite values.")
    return values[np.isfinite(values)]


def _where_finite(x: Floats, basis: Callable[[Floats], Any], filler: float) -> Floats:
    finite = np.isfinite(x)
    values = np.array(basis(np.where(finite, x, filler)))
    values[~finite] = np.nan
    return values


def _knots(x: Floats, n_inner: int, knots: Any, low: Any, high: Any, degree: int) -> Floats:
    """All the knots, with each boundary repeated. Inner knots default to quantiles."""
    low, high = float(x.min() if low is None else low), float(x.max() if high is None else high)
    if not low < high:
        raise ValueError("The spline's column is constant, or its boundary knots are out of order.")
    if knots is None:
        inner = np.quantile(x[(low <= x) & (x <= high)], np.linspace(0, 1, n_inner + 2)[1:-1])
    else:
        inner = np.sort(np.ravel(numbers(knots)))
    if not ((low <= inner) & (inner <= high)).all():
        raise ValueError(f"The knots must lie between the boundary knots, {low:g} and {high:g}.")
    check_size(len(x), len(inner) + degree, "The spline")
    return np.concatenate([[low] * (degree + 1), inner, [high] * (degree + 1)])


def _b_splines(knots: Floats, degree: int) -> Any:
    from scipy.interpolate import BSpline

    # A boundary knot repeated further, by tied quantiles, adds a zero function that SciPy cannot evaluate.
    extra = [int(np.count_nonzero(knots == end)) - degree - 1 for end in knots[[0, -1]]]
    weights = np.eye(len(knots) - degree - 1)
    return BSpline(
        knots[extra[0] : len(knots) - extra[1]], weights[extra[0] : len(weights) - extra[1]], degree
    )


def learn_bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    *,
    intercept: Any = False,
    Boundary_knots: Any = None,
) -> dict[str, Any]:
    degree, whole = whole_argument("degree", degree, 0), bool(intercept or include_intercept)
    n_inner = 0 if df is None else whole_argument("df", df, degree + whole) - degree - whole
    low, high = (lower_bound, upper_bound) if Boundary_knots is None else sorted(Boundary_knots)
    return {"knots": _knots(_finite(x), n_inner, knots, low, high, degree), "degree": degree, "whole": whole}


def bs(x: Any, knots: Floats, degree: int, whole: bool) -> Floats:
    return _where_finite(_vector(x), _b_splines(knots, degree), knots[0])[:, 0 if whole else 1 :]


def learn_ns(
    x: Any, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> dict[str, Any]:
    whole = bool(intercept)
    n_inner = 0 if df is None else whole_argument("df", df, 1 + whole) - 1 - whole
    low, high = (None, None) if Boundary_knots is None else sorted(Boundary_knots)
    every = _knots(_finite(x), n_inner, knots, low, high, 3)
    # The natural splines are the cubic ones with no curvature at either boundary.
    curvature = _b_splines(every, 3)(every[[0, -1]], nu=2)[:, 0 if whole else 1 :]
    return {"knots": every, "mixture": np.linalg.qr(curvature.T, mode="complete")[0][:, 2:]}


def ns(x: Any, knots: Floats, mixture: Floats) -> Floats:
    cubic = _b_splines(knots, 3)

    def basis(values: Floats) -> Any:
        inside = np.clip(values, knots[0], knots[-1])
        straightened = cubic(inside) + (values - inside)[:, None] * cubic(inside, nu=1)
        return straightened[:, -len(mixture) :] @ mixture

    return _where_finite(_vector(x), basis, knots[0])


def _learn_cubic(spline: Any, x: Any, df: Any = None, *more: Any, **options: Any) -> dict[str, Any]:
    x = _finite(x)
    if df is not None:
        df = whole_argument("df", df, 1)
        check_size(len(x), df, "The spline")
    learner = spline.__patsy_stateful_transform__()
    learner.memorize_chunk(x, df, *more, **options)
    learner.memorize_finish()
    return {"knots": learner._all_knots, "constraints": learner._constraints}


def _cubic(spline: Any, x: Any, knots: Floats, constraints: Floats | None) -> Floats:
    chosen = {
        "knots": knots[1:-1],
        "lower_bound": knots[0],
        "upper_bound": knots[-1],
        "constraints": constraints,
    }
    return _where_finite(_vector(x), lambda values: spline(values, **chosen), knots[0])


def learn_cr(x: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
    return _learn_cubic(patsy.cr, x, *arguments, **options)


def learn_cc(x: Any, *arguments: Any, **options: Any) -> dict[str, Any]:
    return _learn_cubic(patsy.cc, x, *arguments, **options)


def cr(x: Any, knots: Floats, constraints: Floats | None) -> Floats:
    return _cubic(patsy.cr, x, knots, constraints)


def cc(x: Any, knots: Floats, constraints: Floats | None) -> Floats:
    return _cubic(patsy.cc, x, knots, constraints)


def learn_te(*margins: Any, constraints: Any = None) -> dict[str, Any]:
    widths = [numbers(margin).size // len(margin) for margin in margins]
    check_size(len(margins[0]), min(math.prod(widths), 10**16), "The tensor product")
    if isinstance(constraints, str) and constraints == "center":
        constraints = np.nanmean(te(*margins, constraints=None), axis=0)
    return {"constraints": None if constraints is None else np.atleast_2d(numbers(constraints))}


def te(*margins: Any, constraints: Floats | None) -> Floats:
    return np.asarray(patsy.te(*map(numbers, margins), constraints=constraints))
