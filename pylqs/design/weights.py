"""The option `weights`: precision weights, one for each of the user's rows."""

from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.columns import NamedColumns, is_vector
from pylqs.design.labels import row_label
from pylqs.design.values import as_numbers, read_column
from pylqs.messages import shown, suggestion
from pylqs.problem import Floats, Ints


def read_weights(weights: Any, table: NamedColumns) -> Floats:
    """The weight of every row of `table`, with NaN where one is missing."""
    if isinstance(weights, str):
        if weights not in table:
            advice = suggestion(weights, table.names, "columns")
            raise ValueError(f"weights names {shown(weights)}, which is not in {table.what}. {advice}")
        values = table.value(weights)
    elif is_vector(weights):
        table.add("(weights)", weights, called="weights")
        values = read_column(table.raw("(weights)"), "weights")
    else:
        raise TypeError(f"weights must be a column's name or one value for each row, not {shown(weights)}.")
    floats = as_numbers(values)
    if floats.shape[1:] not in ((), (1,)):
        raise ValueError(f"weights must be one value for each row, but their shape is {floats.shape}.")
    return floats.reshape(-1)


def weighted_rows(weights: Floats, rows: Ints | None) -> Ints | None:
    """Those of `rows` (None for all) whose weight is not zero."""
    counted = (weights if rows is None else weights[rows]) != 0
    if counted.all():
        return rows
    if not counted.any():
        raise ValueError("There are no rows left: all their weights are zero.")
    return np.flatnonzero(counted) if rows is None else rows[counted]


def weights_in(weights: Floats, rows: Ints | None, labels: pd.Index | None) -> Floats:
    """A copy of the weights in `rows`, once they are seen to be positive and finite."""
    used = weights.copy() if rows is None else weights[rows]
    bad = np.flatnonzero(~((used > 0) & (used < np.inf)))
    if len(bad):
        row = row_label(labels, int(bad[0] if rows is None else rows[bad[0]]))
        others = f" (and {len(bad) - 1:,} more are wrong)" if len(bad) > 1 else ""
        raise ValueError(
            f"weights must be finite and not negative, but the weight of row {row} is {used[bad[0]]:g}"
            f"{others}. A weight is 1 / variance, and 0 drops its row."
        )
    return used
