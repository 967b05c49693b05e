"""The functions that a formula can call, other than those that learn from the data (see `bases`).

They take R's arguments, with a dot in a keyword written as an underscore. Their names are part of the file
format. All are free of side effects, because a loaded file may call any of them.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pylqs.design.columns import is_vector
from pylqs.design.contrasts import R_CODINGS, r_matrix
from pylqs.design.operators import by_rows, is_text, numbers
from pylqs.design.values import Factor, as_factor, logical, missing_rows, plain_levels, read_column, spelling
from pylqs.messages import listed, shown

CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(("TRUE", "True", "T"), True),
    **dict.fromkeys(("FALSE", "False", "F"), False),
    **dict.fromkeys(("NULL", "None"), None),
    **dict.fromkeys(("NA", "NaN"), np.nan),
    "Inf": np.inf,
    "pi": np.pi,
    **{name: name for name in R_CODINGS},
}

# Besides the ufuncs, these NumPy functions are known to be pure.
_NUMPY = (
    *("around", "asarray", "clip", "column_stack", "digitize", "interp", "isclose", "isin", "nan_to_num"),
    *("ones_like", "round", "select", "sinc", "vander", "where", "zeros_like"),
)


def numpy_function(name: str) -> Callable[..., Any] | None:
    """NumPy's function of that name, if a loaded file may call it."""
    function = vars(np).get(name)
    return function if name in _NUMPY or isinstance(function, np.ufunc) else None


def _factor(x: Factor, levels: Any = None, labels: Any = None, ordered: Any = None) -> Factor:
    x = x if levels is None else x.recoded(_distinct(levels))
    if labels is not None:
        if len(labels) != len(x.levels):
            raise ValueError(f"There must be one label for each of the levels {listed(x.levels)}.")
        x = replace(x, levels=plain_levels(labels)).recoded(tuple(dict.fromkeys(plain_levels(labels))))
    return replace(x, origin="declared", ordered=x.ordered if ordered is None else bool(ordered))


def _distinct(levels: Any) -> tuple[Any, ...]:
    found = plain_levels(levels if is_vector(levels) else [levels])
    if len(set(found)) < len(found):
        raise ValueError(f"The levels {listed(found)} are not all different.")
    return found


def _coded(x: Factor, levels: Any = None) -> Factor:
    """`C()` but for its contrast. As in patsy, a value outside `levels` is an error."""
    coded = _factor(x, levels)
    outside = x.codes[coded.codes < 0].max(initial=-1)
    if outside >= 0:
        raise ValueError(
            f"{x.name!r} has the value {shown(x.levels[outside])}, which is not among the levels."
        )
    return coded


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    test = numbers(test)
    sides = [read_column(side if is_vector(side) else [side], "ifelse") for side in (yes, no)]
    if any(isinstance(side, Factor) and is_text(side.levels) for side in sides):
        factors = [as_factor(side, "ifelse") for side in sides]
        words = [factor.spread(np.array(factor.levels, dtype=object), None) for factor in factors]
        return as_factor(
            np.where(np.isnan(test), np.array(None), np.where(test != 0, *words)), "ifelse", "character"
        )
    test, yes, no = by_rows(test, numbers(yes), numbers(no))
    return np.where(np.isnan(test), np.nan, np.where(test != 0, yes, no))


def _interaction(*columns: Any, drop: Any = True, sep: str = ".") -> Factor:
    """A level for each combination that occurs, with the first factor varying fastest."""
    factors = [as_factor(column, "interaction").in_order() for column in columns]
    codes = np.column_stack([factor.codes for factor in reversed(factors)])
    complete = (codes >= 0).all(axis=1)
    combinations, inverse = np.unique(codes[complete], axis=0, return_inverse=True)
    levels = [
        sep.join(spelling(factor.levels[code]) for factor, code in zip(factors, row[::-1], strict=True))
        for row in combinations.tolist()
    ]
    joint = np.full(len(codes), -1)
    joint[complete] = inverse.ravel()
    return Factor(joint, _distinct(levels), "declared", "interaction")


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) if base is None else np.log(numbers(x)) / np.log(numbers(base))


def _elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(numbers(x))


def _special(name: str) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(numbers(x))

    return apply


def _parallel(function: np.ufunc) -> Callable[..., Any]:
    return lambda *values: function.reduce(np.broadcast_arrays(*by_rows(*map(numbers, values))))


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    """A statistic of the values that are not missing, so that one missing value costs one row."""

    def summarise(*values: Any, na_rm: Any = True) -> Any:
        pooled = np.concatenate([np.ravel(numbers(value)) for value in values])
        return function(pooled[~np.isnan(pooled)])

    return summarise


def _of_one(function: Callable[..., Any]) -> Callable[..., Any]:
    def summarise(x: Any, na_rm: Any = True) -> Any:
        return _summary(function)(x)

    return summarise


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: Any = True) -> Any:
    return np.nanquantile(numbers(x), numbers(probs))


def _combine(*values: Any) -> list[Any]:
    return [item for value in values for item in (plain_levels(value) if is_vector(value) else [value])]


def _as_logical(x: Any) -> Factor:
    truth = numbers(x)
    return logical(truth != 0, np.isnan(truth))


def _r_contrast(name: str, n: Any, base: Any = None) -> Any:
    return r_matrix(name, len(n) if is_vector(n) else int(n), base)


# The first argument of each of these arrives as a factor.
OF_FACTORS: dict[str, Callable[..., Factor]] = {
    "factor": _factor,
    "as.factor": _factor,
    "as.character": lambda x: replace(x, origin="character", ordered=False),
    "droplevels": _factor,
    "ordered": partial(_factor, ordered=True),
    "as.ordered": partial(_factor, ordered=True),
    "C": _coded,
}

_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_SAME_IN_NUMPY = ("abs", "sqrt", "exp", "expm1", "log2", "log10", "log1p", "floor", "trunc", "sign")
_IN_SCIPY = {"plogis": "expit", "qlogis": "logit", "pnorm": "ndtr", "qnorm": "ndtri", "lgamma": "gammaln"}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **OF_FACTORS,
    **{name: _elementwise(getattr(np, name)) for name in _SAME_IN_NUMPY + _TRIGONOMETRIC},
    **{f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in _TRIGONOMETRIC},
    **{name: _special(theirs) for name, theirs in _IN_SCIPY.items()},
    **{name: partial(_r_contrast, name) for name in R_CODINGS},
    "I": lambda x: x,
    "offset": numbers,
    "log": _log,
    "ceiling": _elementwise(np.ceil),
    "round": lambda x, digits=0: np.round(numbers(x), int(digits)),
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "ifelse": _ifelse,
    "interaction": _interaction,
    "is.na": lambda x: logical(missing_rows(read_column(x, "is.na"))),
    "as.logical": _as_logical,
    "c": _combine,
    "cbind": lambda *columns: np.column_stack([numbers(column) for column in columns]),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sum": _summary(np.sum),
    "mean": _of_one(np.mean),
    "median": _of_one(np.median),
    "sd": _of_one(lambda x: np.std(x, ddof=1)),
    "var": _of_one(lambda x: np.var(x, ddof=1)),
    "mad": _of_one(lambda x: 1.4826 * np.median(np.abs(x - np.median(x)))),
    "quantile": _quantile,
    "length": len,
}
