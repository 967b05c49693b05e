"""Constants as strict JSON and arrays of numbers. The tags here are part of the file format."""

import copy
import math
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]


def is_plain(value: Any) -> bool:
    """Whether `to_plain` can hold `value`."""
    if value is None or isinstance(value, str | int | float | np.integer | np.floating | np.bool_):
        return True
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biufU"
    if isinstance(value, slice):
        return is_plain((value.start, value.stop, value.step))
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    return isinstance(value, list | tuple) and all(map(is_plain, value))


def to_plain(value: Any, arrays: Arrays) -> Any:
    """`value` in JSON's types. Its arrays are added to `arrays`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if isinstance(value, np.ndarray):
        key = f"part{len(arrays)}"
        arrays[key] = value
        return {"array": key}
    if isinstance(value, list):
        return [to_plain(item, arrays) for item in value]
    if isinstance(value, tuple):
        return {"tuple": to_plain(list(value), arrays)}
    if isinstance(value, slice):
        return {"slice": to_plain([value.start, value.stop, value.step], arrays)}
    if isinstance(value, dict):
        return {"dict": to_plain([list(item) for item in value.items()], arrays)}
    return value


def from_plain(stored: Any, arrays: Arrays) -> Any:
    if isinstance(stored, list):
        return [from_plain(item, arrays) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    match tag:
        case "float":
            return float(content)
        case "array":
            return arrays[content]
        case "tuple":
            return tuple(from_plain(content, arrays))
        case "slice":
            return slice(*from_plain(content, arrays))
        case "dict":
            return dict(from_plain(content, arrays))
    raise ValueError(f"A stored value has the unknown tag {tag!r}.")


def snapshot(value: Any) -> Any:
    """A copy of the plain `value`, which the caller's later changes do not reach."""
    return copy.deepcopy(value) if isinstance(value, np.ndarray | list | tuple | dict) else value
