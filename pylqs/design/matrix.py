"""The matrix interface.

Arrays of numbers take a short path with no pandas objects, because people fit thousands of tiny problems in a
loop. Frames, text and contrasts take the path that formulas take, with one term for each column.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from patsy import INTERCEPT, Term

from pylqs.design.assembly import Evaluated, Layout, assemble
from pylqs.design.columns import NamedColumns, is_table, is_vector, table_of_matrix
from pylqs.design.description import Block, describe, distinct
from pylqs.design.design import Design, all_finite, checked, find_ones
from pylqs.design.encoder import Encoder
from pylqs.design.labels import common_labels, row_label
from pylqs.design.limits import check_enough_rows, check_size
from pylqs.design.syntax import Node
from pylqs.design.values import Factor, as_numbers, may_hold_r_na, read_column, unwrapped
from pylqs.design.variables import Variable
from pylqs.design.weights import weighted_rows, weights_in
from pylqs.problem import Floats


def from_matrix(
    x: Any,
    y: Any,
    add_intercept: bool = True,
    subset: Any = None,
    missing: str = "drop",
    contrasts: Any = None,
    weights: Any = None,
) -> Design:
    """The design of the regressors `x` and the response `y`."""
    if (
        type(x) is not np.ndarray
        and not is_table(x)
        and not (hasattr(x, "name") or hasattr(x, "design_info"))
    ):
        _check_length("x", x)
        x = unwrapped(x)
    plain = subset is None and contrasts is None and weights is None
    if plain and _is_numeric(x) and _is_numeric(y) and y.shape == x.shape[:1]:
        design = _from_arrays(x if x.ndim == 2 else x[:, None], y, add_intercept)
        if design is not None:
            return design
    return _from_table(x, y, add_intercept, subset, missing, contrasts, weights)


def from_model_matrix(
    x: Any,
    y: Any,
    names: Sequence[str],
    *,
    response_name: str = "y",
    offset: Any = None,
    weights: Any = None,
    intercept: int | None = None,
    formula: str | None = None,
    labels: Sequence[Any] | None = None,
) -> Design:
    """The design of a finished (n, p) model matrix. No column is added; only a zero weight drops a row.

    `intercept` is the position of the column of ones, which is looked for if it is not given.
    """
    if np.shape(x) != (len(y), len(names)):
        raise ValueError(f"x has the shape {np.shape(x)}, for {len(y)} responses and {len(names)} names.")
    for name, values in (("offset", offset), ("weights", weights)):
        if values is not None and np.shape(values) != (len(y),):
            raise ValueError(f"{name} has the shape {np.shape(values)}, for {len(y)} responses.")
    check_size(len(y), len(names))
    x, y = np.array(x, np.float64, order="C"), np.array(y, np.float64)
    offset = None if offset is None else np.array(offset, np.float64)
    columns = tuple(distinct(list(map(str, names))))
    index = None if labels is None else pd.Index(labels)
    rows = None
    if weights is not None:
        weights = np.asarray(weights, np.float64)
        rows = weighted_rows(weights, None)
        weights = weights_in(weights, rows, index)
    if rows is not None:
        x, y, offset = x[rows], y[rows], None if offset is None else offset[rows]
    check_enough_rows(len(y), len(names))
    finite = all_finite(x) and all_finite(y)
    if not finite or offset is not None:
        for name, values in [(response_name, y), *zip(columns, x.T, strict=True), ("offset", offset)]:
            if values is not None and np.isnan(values).any():
                first = int(np.isnan(values).argmax())
                row = row_label(index, first if rows is None else int(rows[first]))
                raise ValueError(
                    f"{name!r} has a missing value in row {row}. Drop such rows, or fill them in."
                )
    if intercept is None or not (x[:, int(intercept)] == 1).all():
        intercept = find_ones(x)
    position = None if intercept is None else int(intercept)
    encoder = _plain_encoder(columns, False, False)
    design = Design(
        x, y, offset, columns, response_name, formula, position, encoder, index, rows, None, weights
    )
    return checked(design, finite)


def _is_numeric(values: Any) -> bool:
    if type(values) is not np.ndarray or not 0 < values.ndim <= 2:
        return False
    return values.dtype.kind == "f" or (values.dtype.kind in "iub" and not may_hold_r_na(values))


def _check_length(name: str, values: Any) -> None:
    if not (is_vector(values) or hasattr(values, "__array__")):
        raise TypeError(
            f"{name} must be an array, a list or a frame, but it is of type {type(values).__name__}."
        )


@lru_cache(maxsize=64)
def default_names(n_columns: int, ones: int | None) -> tuple[str, ...]:
    """The names of a matrix's columns, where the one at `ones` is the intercept."""
    names = [f"x{number}" for number in range(1, n_columns + (ones is None))]
    return tuple(names if ones is None else [*names[:ones], "Intercept", *names[ones:]])


@lru_cache(maxsize=64)
def _plain_encoder(columns: tuple[str, ...], add_intercept: bool, by_position: bool) -> Encoder:
    variables = [Variable(name, Node("column", name)) for name in columns]
    blocks = [Block(Term([variable]), {variable: None}) for variable in variables]
    return Encoder(describe([Block(INTERCEPT, {})] * add_intercept + blocks), (), columns, by_position)


def _from_arrays(columns: Floats, response: Floats, add_intercept: bool) -> Design | None:
    """The short path; None if there are rows to drop or to report."""
    n_rows, n_columns = columns.shape
    check_size(n_rows, n_columns + add_intercept)
    if not 0 < n_columns + add_intercept < n_rows:
        return None
    x = np.empty((n_rows, n_columns + add_intercept))
    if add_intercept:
        x[:, 0] = 1
    x[:, int(add_intercept) :] = columns
    y = np.array(response, dtype=np.float64)
    if not (all_finite(x) and all_finite(y)):
        return None
    intercept = 0 if add_intercept else find_ones(x)
    names = default_names(x.shape[1], intercept)
    encoder = _plain_encoder(names[add_intercept:], add_intercept, True)
    return checked(Design(x, y, None, names, "y", None, intercept, encoder), known_finite=True)


def _regressors(x: Any, add_intercept: bool) -> tuple[NamedColumns, bool]:
    """The columns of `x`, and whether they had no names."""
    if is_table(x):
        return NamedColumns(x, "x"), False
    if hasattr(x, "design_info"):  # From patsy.dmatrices
        return table_of_matrix(x, x.design_info.column_names, "x"), True
    name = getattr(x, "name", None)
    x = unwrapped(x)
    if not 0 < x.ndim <= 2:
        raise ValueError(
            f"x must be a matrix with one row per observation, or a vector, but its shape is {x.shape}."
        )
    if name is not None and name != "" and x.ndim == 1:
        return table_of_matrix(x, [str(name)], "x"), True
    n_columns = 1 if x.ndim == 1 else x.shape[1]
    check_size(len(x), n_columns + add_intercept)
    searchable = isinstance(x, np.ndarray) and x.dtype.kind in "fiub" and x.size > 0
    ones = find_ones(x.reshape(len(x), -1)) if searchable and not add_intercept else None
    return table_of_matrix(x, default_names(n_columns, ones), "x"), True


def _response(y: Any, table: NamedColumns) -> Evaluated:
    name = getattr(y, "name", None)
    if is_table(y):
        holder = NamedColumns(y, "y")
        if len(holder.names) != 1:
            raise ValueError(f"y has {len(holder.names)} columns, but must have one. The order is lqs(x, y).")
        name, y = holder.names[0], holder.raw(holder.names[0])
    _check_length("y", y)
    label = "y" if name is None or name == "" else str(name)
    y = unwrapped(y)
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if y.ndim != 1:
        raise ValueError(f"y must be one column, but its shape is {y.shape}. The order is lqs(x, y).")
    if table.n_rows is None and not table.names:
        table.n_rows = len(y)
    if len(y) != table.count_rows():
        raise ValueError(f"x has {table.n_rows:,} rows and y has {len(y):,}. Give them the same length.")
    table.labels = common_labels(table.labels, y.index if isinstance(y, pd.Series) else None, "x and y")
    return Evaluated(label, Node("column", label), read_column(y, label))


def _from_table(
    x: Any, y: Any, add_intercept: bool, subset: Any, missing: str, contrasts: Any, weights: Any
) -> Design:
    table, by_position = _regressors(x, add_intercept)
    check_size(table.count_rows(), len(table.names) + add_intercept)
    response = _response(y, table)
    terms = [INTERCEPT] if add_intercept else []
    for name in table.names:
        value = table.value(name)
        if isinstance(value, Factor) and value.origin == "logical":
            value = as_numbers(value)
        terms.append(Term([Evaluated(name, Node("column", name), value)]))
    layout = Layout(response, terms, inputs=tuple(table.names), by_position=by_position)
    return assemble(layout, table, subset, missing, contrasts, weights)
