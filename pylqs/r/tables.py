"""R's data sets as data frames."""

from typing import Any

import numpy as np
import pandas as pd

from pylqs.messages import shown, suggestion
from pylqs.r import session


def dataset(name: str, package: str = "robustbase") -> pd.DataFrame:
    """Load a data set from an installed R package.

    Parameters
    ----------
    name : str
    package : str

    Returns
    -------
    DataFrame
        With R's column names. Factors are categorical, with R's order of levels, and integer or logical
        columns with NA have pandas's nullable types. The index is R's row names, or 0 to n - 1 if those
        are numbers.

    Raises
    ------
    ValueError
        If the package or the data set is not there, or the data set is not a table.
    ImportError
        If rpy2 is missing or cannot start R.
    """
    for argument, value in (("name", name), ("package", package)):
        if not isinstance(value, str):
            raise TypeError(f"{argument} must be a string, not {shown(value)}.")
    table = session.call("dataset", name, package)
    if table.get("error") == "package":
        raise ValueError(
            f"The R package {package!r} is not installed. Install it with R's install.packages()."
        )
    if table.get("error") == "name":
        advice = suggestion(name, table["known"], "data sets")
        raise ValueError(f"The R package {package!r} has no data set {name!r}. {advice}")
    if table.get("error") == "shape":
        raise ValueError(f"{name!r} is an R {table['class']}, not a table. Read it with rpy2 itself.")
    frame = pd.DataFrame(dict(enumerate(map(_column, table["columns"]))), index=table["labels"])
    return frame.set_axis(table["names"], axis="columns")


def _column(column: dict[str, Any]) -> Any:
    kind = column["kind"]
    if kind == "text":
        return column["values"]
    values = np.frombuffer(column["values"])
    missing = np.isnan(values)
    # R's NA is a signalling NaN, which makes NumPy warn at each later operation.
    values[missing] = np.nan
    if kind == "factor":
        codes = np.where(missing, 0, values).astype(np.int64) - 1
        return pd.Categorical.from_codes(codes, column["levels"], ordered=column["ordered"])
    if kind == "time":
        return pd.to_datetime(values, unit="s")
    if kind == "double":
        return values
    if missing.any():
        return pd.Series(values).astype(pd.Int64Dtype() if kind == "integer" else pd.BooleanDtype()).array
    return values.astype(np.int64 if kind == "integer" else np.bool_)
