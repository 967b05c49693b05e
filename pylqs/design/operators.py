"""Arithmetic and logic inside a term, with R's rules: all is float64, and missing stays missing."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.columns import is_vector
from pylqs.design.limits import MAX_RANGE
from pylqs.design.values import Factor, as_factor, as_numbers, days, logical, plain_levels, read_column
from pylqs.messages import shown

_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "**": np.power,
    "%%": np.mod,
    "%": np.mod,
    "%/%": np.floor_divide,
    "//": np.floor_divide,
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}


def numbers(value: Any) -> Any:
    """Any operand as a float64 scalar or array."""
    if is_vector(value):
        return as_numbers(read_column(value, getattr(value, "name", None) or "The argument"))
    if value is None or isinstance(value, int | float | np.number | np.bool_ | np.ndarray):
        return np.float64(np.nan if value is None else value)
    if isinstance(value, str):
        raise TypeError(f"The text {shown(value)} is used as a number. For a column, use `backticks`.")
    return numbers([value])[0]


def is_text(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(isinstance(item, str) for item in value)
    return isinstance(value, str)


def unary(mark: str, value: Any) -> Any:
    if mark in "!~":
        truth = numbers(value)
        return _truth(truth == 0, np.isnan(truth))
    value = value if type(value) is int else numbers(value)
    return -value if mark == "-" else value


def binary(mark: str, left: Any, right: Any) -> Any:
    if mark == "%in%":
        factor = as_factor(read_column(left, "The left of %in%"), "The left of %in%")
        members = factor.recoded(plain_levels(right if is_vector(right) else [right]))
        return logical(members.codes >= 0)
    if mark in _COMPARISONS:
        return _compare(mark, left, right)
    first, second = numbers(left), numbers(right)
    if mark in ("@", "%*%"):
        return first @ second
    if mark == ":":
        if first.ndim or second.ndim:
            raise ValueError(
                "Inside a function, ':' makes a range between two numbers. Use '*' for a product."
            )
        if not abs(second - first) < MAX_RANGE:
            raise ValueError(f"A range is limited to {MAX_RANGE:,} values.")
        steps = np.arange(int(abs(second - first)) + 1)
        return (left if type(left) is int else first) + (steps if second >= first else -steps)
    first, second = by_rows(first, second)
    if mark[0] in "&|":
        # An unknown operand does not matter when the other one settles the answer.
        unknown = np.isnan(first) | np.isnan(second)
        if mark[0] == "&":
            false = (first == 0) | (second == 0)
            return _truth(~false, unknown & ~false)
        true = (np.abs(first) > 0) | (np.abs(second) > 0)
        return _truth(true, unknown & ~true)
    result = _ARITHMETIC[mark](first, second)
    # Counts stay integers, for arguments such as df=k + 1.
    if type(left) is type(right) is int and mark != "/" and abs(result) < 2**53 and result % 1 == 0:
        return int(result)
    return result


def by_rows(*arrays: Any) -> list[Any]:
    """Operands shaped so that a column meets each column of a matrix, and never makes an n by n result."""
    shapes = [np.shape(array) for array in arrays if np.ndim(array) == 2]
    return [array[:, None] if shapes and np.shape(array) == shapes[0][:1] else array for array in arrays]


def _truth(truth: Any, unknown: Any) -> Any:
    if np.ndim(truth) == 1:
        return logical(truth, unknown)
    return np.where(unknown, np.nan, truth)[()]


def _compare(mark: str, left: Any, right: Any) -> Any:
    left, right = (read_column(side, "The operand") if is_vector(side) else side for side in (left, right))
    if not any(map(_has_words, (left, right))):
        first, second = by_rows(numbers(left), numbers(right))
        return _truth(_COMPARISONS[mark](first, second), np.isnan(first) | np.isnan(second))
    factor = next((side for side in (left, right) if isinstance(side, Factor)), None)
    if factor is None:
        return _compare(mark, *(_date(side) if isinstance(side, str) else side for side in (left, right)))
    if mark in ("==", "!="):
        sides = [as_factor(side if is_vector(side) else [side], "The operand") for side in (left, right)]
        same = sides[0].codes == sides[1].recoded(sides[0].levels).codes
        return logical(same == (mark == "=="), (sides[0].codes < 0) | (sides[1].codes < 0))
    if not factor.ordered:
        return _compare(mark, numbers(left), numbers(right))
    return _compare(mark, _ranks(left, factor), _ranks(right, factor))


def _has_words(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, Factor) and any(map(is_text, value.levels)))


def _date(text: str) -> float:
    try:
        return float(days(pd.to_datetime([text], format="ISO8601"))[0])
    except ValueError:
        raise TypeError(f"Numbers are compared with the text {shown(text)}, which is not a date.") from None


def _ranks(value: Any, ordered: Factor) -> Any:
    given = as_factor(value if is_vector(value) else [value], "The operand")
    codes = given.recoded(ordered.levels).codes
    if ((codes < 0) & (given.codes >= 0)).any():
        raise ValueError(f"{ordered.name!r} is compared with a value that is not one of its levels.")
    return np.where(codes < 0, np.nan, codes)
