"""Wording that the errors and warnings about input share."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any

import numpy as np


def shown(value: Any) -> str:
    """A short `repr`, without NumPy's type names."""
    if isinstance(value, tuple) and len(value) < 10:
        return f"({', '.join(map(shown, value))})"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(values: Iterable[Any], most: int = 10) -> str:
    items = list(values)
    text = ", ".join(map(shown, items[:most]))
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def suggestion(word: Any, known: Iterable[str], plural: str) -> str:
    """A sentence with the closest of `known` to `word`, or else with all of them."""
    names = list(known)
    by_lower = {name.lower(): name for name in names[:2000]}
    close = difflib.get_close_matches(str(word)[:100].lower(), by_lower, n=1)
    if close:
        return f"Did you mean {by_lower[close[0]]!r}?"
    return f"The {plural} are {listed(names, 25)}." if names else f"There are no {plural}."


def user_frame() -> tuple[FrameType | None, int]:
    """The nearest calling frame outside pylqs, and its distance from the function that asks."""
    frame: FrameType | None = sys._getframe(1)
    distance = 0
    while frame is not None and str(frame.f_globals.get("__name__")).partition(".")[0] == "pylqs":
        frame, distance = frame.f_back, distance + 1
    return frame, distance


def warn(message: str) -> None:
    """Give a `UserWarning` that points at the user's own line."""
    warnings.warn(message, stacklevel=user_frame()[1] + 1)
