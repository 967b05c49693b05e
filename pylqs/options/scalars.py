"""Single numbers, flags and words. Each reader takes the option's name and value, and gives the value to use.

R sends every number as a float and may wrap a scalar in a list, so whole floats pass as counts and a sequence
of one passes as its item.
"""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pylqs.messages import listed, shown

Reader = Callable[[str, Any], Any]


def scalar(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.flat[0] if value.size == 1 else value
    return value[0] if isinstance(value, list | tuple) and len(value) == 1 else value


def real(name: str, value: Any) -> float:
    number = scalar(value)
    if isinstance(number, bool) or not isinstance(number, int | float | numbers.Real):
        raise TypeError(f"{name} must be a number, not {shown(value)}.")
    try:
        return float(number)
    except OverflowError:
        return -math.inf if number < 0 else math.inf


def limit(name: str, value: Any) -> float:
    """Zero or more, where infinity means no limit."""
    number = real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or more, not {shown(value)}.")
    return number


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and not negative, not {shown(value)}.")
    return number


def positive(name: str, value: Any) -> float:
    number = non_negative(name, value)
    if number == 0:
        raise ValueError(f"{name} must be above 0.")
    return number


def whole(name: str, value: Any) -> int:
    if not real(name, value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {shown(value)}.")
    return int(scalar(value))


def count(name: str, value: Any) -> int:
    number = whole(name, value)
    if not 0 < number < 2**63:
        raise ValueError(f"{name} must be a count above 0, not {shown(value)}.")
    return number


def flag(name: str, value: Any) -> bool:
    truth = scalar(value)
    if isinstance(truth, bool | np.bool_) or (isinstance(truth, numbers.Real) and truth in (0, 1)):
        return bool(truth)
    raise TypeError(f"{name} must be True or False, not {shown(value)}.")


def choice(name: str, value: Any, choices: Sequence[str]) -> str:
    word = scalar(value)
    if isinstance(word, str):
        for known in choices:
            if word == known or word.lower() == known.lower():
                return known
    allowed = " or ".join(map(repr, choices)) if len(choices) == 2 else f"one of {listed(choices, 20)}"
    raise (ValueError if isinstance(word, str) else TypeError)(
        f"{name} must be {allowed}, not {shown(value)}."
    )
