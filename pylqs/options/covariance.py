"""Reading `cov_type` and `cov_kwds`, in statsmodels' spelling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.design import Design
from pylqs.design.labels import row_label
from pylqs.design.values import unwrapped
from pylqs.messages import shown, suggestion
from pylqs.problem import Ints

# Each type, with the keywords that it takes. The first keyword is required.
_KEYWORDS: dict[str, tuple[str, ...]] = {
    "nonrobust": (),
    "HC0": (),
    "HC1": (),
    "HC2": (),
    "HC3": (),
    "cluster": ("groups", "use_correction", "df_correction"),
    "HAC": ("maxlags", "kernel", "use_correction"),
}
_KERNELS = ("bartlett", "uniform")


def read_covariance(cov_type: Any, cov_kwds: Any, design: Design) -> tuple[str, dict[str, Any]]:
    """The type in its usual spelling, and its keywords as plain data.

    `groups` becomes whole-number codes on the rows used, with one column for each way of clustering.
    """
    if cov_type is None:
        cov_type = "nonrobust"
    if not isinstance(cov_type, str):
        raise TypeError(f"cov_type must be a name such as 'HC3', not {shown(cov_type)}.")
    name = next((known for known in _KEYWORDS if known.lower() == cov_type.lower()), None)
    if name is None:
        raise ValueError(f"Unknown cov_type {cov_type!r}. The choices are {', '.join(map(repr, _KEYWORDS))}.")
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise TypeError(
            f"cov_kwds must be a dict, such as {{'groups': data['firm']}}, not {shown(cov_kwds)}."
        )
    given, allowed = dict(cov_kwds or {}), _KEYWORDS[name]
    for key in given:
        if key not in allowed:
            raise ValueError(
                f"cov_type={name!r} takes no {shown(key)} in cov_kwds. {suggestion(key, allowed, 'keywords')}"
            )
    if allowed and given.get(allowed[0]) is None:
        raise ValueError(f"cov_type={name!r} needs {allowed[0]!r} in cov_kwds.")
    return name, {key: _read_keyword(key, value, design) for key, value in given.items()}


def _read_keyword(key: str, value: Any, design: Design) -> Any:
    if key == "groups":
        return _read_groups(value, design)
    if key == "maxlags":
        is_number = isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)
        if not (is_number and 0 <= value < len(design.y) and value == int(value)):
            raise ValueError(
                f"maxlags must be a whole number from 0 to {len(design.y) - 1}, not {shown(value)}."
            )
        return int(value)
    if key == "kernel":
        if not (isinstance(value, str) and value in _KERNELS):
            raise ValueError(f"kernel must be 'bartlett' or 'uniform', not {shown(value)}.")
        return value
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{key} must be True or False, not {shown(value)}.")
    return bool(value)


def _read_groups(groups: Any, design: Design) -> Ints:
    if isinstance(groups, str):
        raise TypeError(f"groups must hold one label for each row. Give the column itself: data[{groups!r}].")
    if isinstance(groups, list | tuple) and 0 < len(groups) <= 2 and all(np.ndim(way) == 1 for way in groups):
        ways = [unwrapped(way) for way in groups]
    else:
        table = unwrapped(groups)
        if table.ndim not in (1, 2) or (table.ndim == 2 and table.shape[1] not in (1, 2)):
            raise ValueError(f"groups must be one column of labels, or two, not of shape {table.shape}.")
        ways = [table] if table.ndim == 1 else [way for _, way in _columns(table)]
    return np.column_stack([_codes(_on_rows_used(way, design), design) for way in ways])


def _columns(table: Any) -> Any:
    return table.items() if isinstance(table, pd.DataFrame) else enumerate(table.T)


def _on_rows_used(way: Any, design: Design) -> Any:
    """The labels of the rows used, from labels for all of the user's rows or for just those."""
    labels, rows, n_used = design.labels, design.rows, len(design.y)
    if isinstance(way, pd.Series) and labels is not None and not way.index.equals(labels):
        if way.index.equals(design.index):
            return way.array
        if not (way.index.is_unique and design.index.isin(way.index).all()):
            raise ValueError(
                "The index of groups does not match the data's. Use .to_numpy() to go by position."
            )
        return way.reindex(design.index).array
    values = way.array if isinstance(way, pd.Series) else way
    if rows is not None and (len(values) > rows.max() if labels is None else len(values) == len(labels)):
        return values[rows]
    if len(values) != n_used:
        wanted = f"{len(labels):,}" if labels is not None else f"{n_used:,}" if rows is None else "more"
        raise ValueError(
            f"groups has {len(values):,} labels, but the data has {wanted} rows. Give one for every row, "
            "flagged or not."
        )
    return values


def _codes(values: Any, design: Design) -> Ints:
    codes, levels = pd.factorize(pd.Series(values))
    if codes.min() < 0:
        raise ValueError(f"groups has a missing value in row {row_label(design.index, int(codes.argmin()))}.")
    if len(levels) < 2:
        raise ValueError("groups puts every row in one group. A cluster covariance needs two or more.")
    return codes.astype(np.int64)
