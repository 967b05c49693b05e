"""Named columns, from whichever kind of table the user has."""

from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.labels import common_labels
from pylqs.design.limits import check_size
from pylqs.design.values import Value, read_column, unwrapped
from pylqs.messages import listed, shown, suggestion


def is_table(data: Any) -> bool:
    """Whether `data` has named columns."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return isinstance(data, Mapping) or (hasattr(data, "columns") and not isinstance(data, pd.Series))


def is_vector(value: Any) -> bool:
    """Whether `value` has rows, as an array, a list or a frame does."""
    if isinstance(value, str | bytes | Mapping | set | frozenset | type):
        return False
    return isinstance(value, Sized) and getattr(value, "ndim", 1) > 0


class NamedColumns:
    """Columns by name. Each is converted when first used, so one that the model leaves out can hold anything.

    `n_rows` is None until a column of a mapping has been read, and `labels` while no index has been seen.
    """

    def __init__(self, data: Any, what: str = "data") -> None:
        self.what = what
        self.n_rows: int | None = None
        self.labels: pd.Index | None = None
        self._is_aligned = isinstance(data, pd.DataFrame)
        self._raw: dict[str, Any] = {}
        self._values: dict[str, Value] = {}
        keys, self._fetch = self._open({} if data is None else data)
        self.names = [str(key) for key in keys]
        self._keys = dict(zip(self.names, keys, strict=True))
        if self.n_rows is not None:
            check_size(self.n_rows, 1)

    def _open(self, data: Any) -> tuple[list[Any], Callable[[Any], Any]]:
        if isinstance(data, list | tuple) and data and all(isinstance(row, Mapping) for row in data):
            data = pd.DataFrame(data)
        if isinstance(data, pd.DataFrame):
            self.n_rows, self.labels = len(data), data.index
            return data.columns.tolist(), data.__getitem__
        if isinstance(data, Mapping):
            return list(data), data.__getitem__
        if isinstance(data, np.ndarray) and data.dtype.names is not None:
            self.n_rows = len(data)
            return list(data.dtype.names), data.__getitem__
        for gather in ("collect", "compute"):  # A lazy polars or Dask frame
            if hasattr(type(data), gather) and hasattr(type(data), "columns"):
                return self._open(getattr(data, gather)())
        if is_table(data):
            self.n_rows = len(data)
            return list(getattr(data, "column_names", data.columns)), data.__getitem__
        raise TypeError(
            f"{self.what} must have named columns, as a DataFrame or a dict does, but it is of type "
            f"{type(data).__name__}."
        )

    def __contains__(self, name: str) -> bool:
        return name in self._keys or name in self._raw

    def absent(self, name: str) -> ValueError:
        advice = suggestion(name, self.names, "columns")
        if len(self.names) == 1 and name in self.names[0] and (marks := set(self.names[0]) & set(",;\t|")):
            advice = f"Its one column is {shown(self.names[0])}: read the file with sep={max(marks)!r}."
        return ValueError(f"There is no column {shown(name)} in {self.what}. {advice}")

    def raw(self, name: str) -> Any:
        """The column with its own type, as a pandas or NumPy object."""
        if name not in self._raw:
            if name not in self._keys:
                raise self.absent(name)
            if len(self._keys) < len(self.names) and self.names.count(name) > 1:
                raise ValueError(f"{self.what} has more than one column named {name!r}. Rename or drop one.")
            values = self._fetch(self._keys[name])
            if self._is_aligned:
                self._raw[name] = unwrapped(values)
            else:
                self.add(name, values)
        return self._raw[name]

    def add(self, name: str, values: Any, called: str | None = None) -> None:
        """Take `values` as a column, once its rows are seen to match the others. `called` is for messages."""
        called = called or repr(name)
        # R sends a vector of length one as a scalar.
        values = values if is_vector(values) else [values]
        if self.n_rows is None:
            check_size(len(values), 1)
            self.n_rows = len(values)
        if len(values) != self.n_rows:
            raise ValueError(
                f"{called} has {len(values):,} rows, but the other columns of {self.what} have "
                f"{self.n_rows:,}. Give them the same length."
            )
        if isinstance(values, pd.Series | pd.DataFrame):
            self.labels = common_labels(self.labels, values.index, f"{called} and the rest of {self.what}")
        self._raw[name] = unwrapped(values)

    def value(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = read_column(self.raw(name), name)
        return self._values[name]

    def count_rows(self) -> int:
        """The number of rows, which a mapping with no column in use takes from its first."""
        if self.n_rows is None and self.names:
            self.raw(self.names[0])
        return self.n_rows or 0


def table_of_matrix(matrix: Any, names: Sequence[str], what: str) -> NamedColumns:
    """The columns of `matrix`, given `names`. A vector is one column if one is wanted, and else one row."""
    if isinstance(matrix, Mapping):
        matrix = pd.DataFrame(matrix)
    values = unwrapped(matrix)
    labels = values.index if isinstance(values, pd.Series | pd.DataFrame) else None
    if values.ndim < 2 and len(names) == 1:
        columns = [values if values.ndim else values[None]]
    else:
        if values.ndim < 2 and names:
            values, labels = np.reshape(np.asarray(values), (1, -1)), None
        if values.shape[1:] != (len(names),) and (names or not values.ndim):
            raise ValueError(
                f"{what} must have the {len(names)} columns of x ({listed(names)}), without an added "
                f"intercept, but its shape is {np.shape(matrix)}."
            )
        columns = [column for _, column in values.items()] if isinstance(values, pd.DataFrame) else values.T
    table = NamedColumns(dict(zip(names, columns, strict=False)), what)
    table.n_rows, table.labels = len(values) if values.ndim else 1, labels
    return table
