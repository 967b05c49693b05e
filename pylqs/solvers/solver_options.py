"""Checks for the entries of `solver_options`."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pylqs.settings import Settings

# A check takes the option's label and value, and returns the value to use.
Check = Callable[[str, Any], Any]


def read_options(settings: Settings, checks: Mapping[str, Check]) -> dict[str, Any]:
    """The options that the caller gave, checked. One that the solver does not have is refused."""
    for name in settings.solver_options:
        if name not in checks:
            known = f"Its options are {', '.join(checks)}." if checks else "It takes no solver_options."
            raise ValueError(f"solver={settings.solver!r} has no option {name!r}. {known}")
    return split_options(settings, checks)[0]


def split_options(settings: Settings, checks: Mapping[str, Check]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The options named in `checks`, checked, and the others as they came."""
    ours, others = {}, dict(settings.solver_options)
    for name, check in checks.items():
        if name in others:
            ours[name] = check(f"solver_options[{name!r}]", others.pop(name))
    return ours, others


def non_negative(label: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{label} must be a number, not {value!r}.")
    if not 0 <= float(value) < math.inf:
        raise ValueError(f"{label} must be finite and not negative, not {value!r}.")
    return float(value)


def positive(label: str, value: Any) -> float:
    if non_negative(label, value) == 0:
        raise ValueError(f"{label} must be above 0.")
    return float(value)


def count(label: str, value: Any) -> int:
    """A whole float counts too, since R sends those."""
    if not positive(label, value).is_integer():
        raise ValueError(f"{label} must be a whole number, not {value!r}.")
    return int(value)


def flag(label: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{label} must be True or False, not {value!r}.")
    return bool(value)


def one_of(*choices: str) -> Check:
    def check(label: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise ValueError(f"{label} must be {' or '.join(map(repr, choices))}, not {value!r}.")
        return value

    return check
