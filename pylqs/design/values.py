"""What a column holds: float64 numbers with NaN where one is missing, or a factor.

Text is a factor until it is used as a number, and a logical is a factor with the levels False and True.
Every kind of column that users bring is reduced to these two here, and nowhere else.
"""

import datetime
import decimal
import math
import numbers
import re
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.limits import MAX_COLUMNS, check_size
from pylqs.messages import listed, shown
from pylqs.problem import Bools, Floats, Ints

_NUMERAL = re.compile(
    r"\s*[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:e[+-]?[0-9]+)?|inf|infinity)\s*", re.I | re.A
)
_R_INTEGER_NA = -(2**31)
_REAL = (numbers.Real, decimal.Decimal, np.bool_)


@dataclass(frozen=True, eq=False)
class Factor:
    """Levels, and for each row the position of its level or -1 if it is missing.

    `origin` is "text" for strings, "category" for a categorical column, "logical", "declared" for the
    result of `factor()` or `C()`, or "character" for text that the formula made. `name` is for messages.
    Text with very many values is most likely an identifier or numbers, whose order is never needed, so it
    is left `unsorted` until it is.
    """

    codes: Ints
    levels: tuple[Any, ...]
    origin: str
    name: str = ""
    ordered: bool = False
    contrast: Any = None
    unsorted: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def in_order(self) -> "Factor":
        return _sorted(self) if self.unsorted else self

    def spread(self, per_level: Any, missing: Any) -> Any:
        """One value for each row, from one for each level."""
        return np.append(per_level, missing)[self.codes]

    def recoded(self, levels: tuple[Any, ...]) -> "Factor":
        """The same values among other levels. A value that is not one of them becomes missing."""
        # 4, 4.0 and "4" are one level, since files and frames disagree about types.
        known = {spelling(level): position for position, level in enumerate(levels)}
        exact = {level: position for position, level in enumerate(levels)}
        found = [exact.get(level, known.get(spelling(level), -1)) for level in self.levels]
        return replace(self, codes=self.spread(np.array(found, np.int64), -1), levels=levels)

    def used_in(self, rows: Ints | None) -> "Factor":
        """The factor without the levels that no row of `rows` has. Other rows with them become missing."""
        codes = self.codes if rows is None else self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        if used.all() or self.origin == "logical":
            return self
        levels = tuple([self.levels[position] for position in np.flatnonzero(used).tolist()])
        return replace(self, codes=self.spread(np.where(used, np.cumsum(used) - 1, -1), -1), levels=levels)


Value = Floats | Factor


def spelling(level: Any) -> str:
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def among(factor: Factor, levels: tuple[Any, ...]) -> Factor:
    """`factor` among the levels of the fit, which must cover its values."""
    recoded = factor.recoded(levels)
    unseen = np.unique(factor.codes[(recoded.codes < 0) & (factor.codes >= 0)])
    if len(unseen):
        raise ValueError(
            f"{factor.name!r} has a level that the fit has not seen: "
            f"{listed(factor.levels[j] for j in unseen)}. The levels of the fit are {listed(levels)}. Remove "
            "those rows, or set them to missing."
        )
    return recoded


def logical(truth: Any, unknown: Any = False, name: str = "") -> Factor:
    return Factor(np.where(unknown, -1, truth).astype(np.int64), (False, True), "logical", name)


def missing_rows(value: Value) -> Bools:
    if isinstance(value, Factor):
        return value.codes < 0
    return np.isnan(value) if value.ndim == 1 else np.asarray(np.isnan(value).any(axis=1))


def is_numeral(level: Any) -> bool:
    return _NUMERAL.fullmatch(level) is not None if isinstance(level, str) else isinstance(level, _REAL)


def as_numbers(value: Value) -> Floats:
    """`value` as float64. A factor passes if every level in use is a number or spells one."""
    if not isinstance(value, Factor):
        return value
    value = value.used_in(None)
    for code, level in enumerate(value.levels):
        if not is_numeral(level):
            raise ValueError(
                f"{value.name!r} is used as numbers, but it holds the text {shown(level)} (at position "
                f"{int(np.argmax(value.codes == code))}). Convert the column, for example with "
                "pandas.to_numeric."
            )
    return value.spread(np.array([float(level) for level in value.levels]), np.nan)


def as_factor(values: Any, name: str, origin: str = "declared") -> Factor:
    """The distinct values of a vector as sorted levels, or a categorical's own levels."""
    if isinstance(values, Factor):
        return values
    values = unwrapped(values)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(
            f"A factor needs one value for each row, but {name!r} has the shape {np.shape(values)}."
        )
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        held = pd.Categorical(values)
        levels = plain_levels(held.categories)
        return Factor(held.codes.astype(np.int64), levels, "category", name, bool(held.ordered))
    try:
        codes, distinct = pd.factorize(values)
    except (TypeError, NotImplementedError):
        raise TypeError(f"{name!r} holds lists or other containers. Give one value for each row.") from None
    found = distinct.tolist() if distinct.dtype.kind not in "mM" else list(pd.Index(distinct))
    if origin == "text" and len(found) > MAX_COLUMNS:
        return Factor(codes, plain_levels(found), origin, name, unsorted=True)
    return _sorted(Factor(codes, tuple(found), origin, name))


def _sorted(factor: Factor) -> Factor:
    levels = factor.levels
    try:
        order = sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        order = sorted(range(len(levels)), key=lambda position: str(levels[position]))
    ranks = np.empty(len(levels), np.int64)
    ranks[order] = np.arange(len(levels))
    in_order = plain_levels([levels[position] for position in order])
    return replace(factor, codes=factor.spread(ranks, -1), levels=in_order, unsorted=False)


def plain_levels(levels: Any) -> tuple[Any, ...]:
    """Levels as strings, numbers and Booleans, which any file can hold. Others stand as their text."""
    items = levels.tolist() if hasattr(levels, "tolist") else levels
    return tuple([level if type(level) is str else _plain_level(level) for level in items])


def _plain_level(level: Any) -> Any:
    if isinstance(level, np.number | np.bool_):
        level = level.item()
    if isinstance(level, bytes):
        return level.decode(errors="backslashreplace")
    if isinstance(level, datetime.datetime) and level.tzinfo is None and level.time() == datetime.time():
        level = level.date()
    return level if type(level) in (bool, int, float) else str(level)


def unwrapped(values: Any) -> Any:
    """A vector or matrix from any library, as a pandas or NumPy object."""
    values = _converted(values)
    if may_hold_r_na(values):
        unknown = np.asarray(values) == _R_INTEGER_NA
        if unknown.any():
            return (
                values.mask(unknown) if isinstance(values, pd.Series) else np.where(unknown, np.nan, values)
            )
    return values


def may_hold_r_na(values: Any) -> bool:
    """reticulate and rpy2 pass R's integer NA as -2**31, which a resistant fit would hide as an outlier."""
    dtype = getattr(values, "dtype", None)
    return (
        isinstance(dtype, np.dtype)
        and dtype.kind == "i"
        and ("rpytools" in sys.modules or "rpy2" in sys.modules)
    )


def _converted(values: Any) -> Any:
    if isinstance(values, np.ma.MaskedArray):
        kind = np.float64 if values.dtype.kind in "iuf" else object
        return np.where(np.ma.getmaskarray(values), np.nan, values.data.astype(kind))
    if isinstance(values, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray):
        return values
    if isinstance(values, list | tuple | range):
        # NumPy alone would turn [1, "a"] and ["a", nan] into strings.
        try:
            array = np.asarray(values)
        except ValueError:
            return pd.Series(values, dtype=object).to_numpy()
        return np.array(values, dtype=object) if array.dtype.kind in "US" else array
    if hasattr(values, "toarray"):
        check_size(values.shape[0], math.prod(values.shape[1:]))
        return values.toarray()
    if hasattr(values, "get_columns"):  # A polars frame
        return pd.DataFrame({column.name: _converted(column) for column in values.get_columns()})
    if "Int128" in str(getattr(values, "dtype", "")):  # polars, where Arrow has no such type
        return np.array(values.to_list(), dtype=object)
    if hasattr(values, "to_pandas"):
        try:
            converted = values.to_pandas()
        except ImportError:  # polars without pyarrow
            return values.to_numpy()
        if not isinstance(converted, pd.Series):
            return converted
        # Only an Enum's levels have an order that the user chose, and it is not a ranking.
        if str(getattr(values, "dtype", "")).startswith("Categorical"):
            return converted.astype(object).to_numpy()
        return converted.cat.as_unordered().array if converted.dtype == "category" else converted.array
    return np.asarray(values)


def read_column(values: Any, name: str) -> Value:
    """Any vector or matrix as numbers or a factor. The result may share memory with `values`."""
    if isinstance(values, Factor):
        return values
    values = unwrapped(values)
    if isinstance(values, pd.DataFrame):
        columns = [as_numbers(read_column(column, name)) for _, column in values.items()]
        return np.column_stack(columns) if columns else np.empty((len(values), 0))
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return as_factor(values, name)
    if isinstance(dtype, pd.SparseDtype):
        return read_column(np.asarray(values), name)
    if dtype.kind in "iuf" or (dtype.kind == "b" and values.ndim != 1):
        if isinstance(dtype, np.dtype):
            # NumPy takes several times as long to find a Series' values as it takes to be handed them.
            return np.asarray(values.values if isinstance(values, pd.Series) else values, dtype=np.float64)
        return np.asarray(values.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtype.kind == "c":
        raise TypeError(
            f"{name!r} holds complex numbers. Give their real and imaginary parts as two columns."
        )
    if values.ndim != 1:
        columns = [as_numbers(read_column(column, name)) for column in values.reshape(len(values), -1).T]
        return np.column_stack(columns).reshape(values.shape)
    if dtype.kind == "b":
        unknown = np.asarray(pd.isna(values))
        return logical(np.where(unknown, False, np.asarray(values)), unknown, name)
    if dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return days(values)
    if isinstance(dtype, pd.StringDtype) or dtype.kind in "US":
        return as_factor(values, name, "text")
    return _read_objects(np.asarray(values, dtype=object), name)


def _read_objects(objects: np.ndarray, name: str) -> Value:
    unknown = pd.isna(objects)
    present = objects[~unknown]
    types = set(map(type, present))
    if types and types <= {bool, np.bool_}:
        return logical(np.where(unknown, False, objects), unknown, name)
    if all(issubclass(kind, _REAL) for kind in types):
        floats = np.full(len(objects), np.nan)
        try:
            floats[~unknown] = present.astype(np.float64)
        except OverflowError:
            raise ValueError(f"{name!r} holds a number too large for float64. Rescale the column.") from None
        return floats
    if all(issubclass(kind, datetime.date | np.datetime64) for kind in types):
        return days(pd.to_datetime(objects, utc=True))
    if all(issubclass(kind, datetime.timedelta) for kind in types):
        return days(pd.to_timedelta(objects))
    if any(issubclass(kind, complex | np.complexfloating) for kind in types):
        raise TypeError(
            f"{name!r} holds complex numbers. Give their real and imaginary parts as two columns."
        )
    if str in types and len(types) > 1:  # A spreadsheet's 1 and "1" are one value.
        objects = objects.copy()
        objects[~unknown] = [spelling(item) if isinstance(item, _REAL) else item for item in present]
    return as_factor(objects, name, "text")


def holds_times(column: pd.Series) -> bool:
    """Whether `read_column` reads `column` in days."""
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in ("date", "datetime", "datetime64", "timedelta")
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def days(times: Any) -> Floats:
    """Durations in days, and dates as days since 1970-01-01 UTC, which is R's reading of a Date."""
    if isinstance(times.dtype, pd.PeriodDtype):
        times = pd.PeriodIndex(times).to_timestamp()
    if times.dtype.kind == "m":
        elapsed = pd.TimedeltaIndex(times).to_numpy()
    else:
        elapsed = pd.DatetimeIndex(pd.to_datetime(times, utc=True)).tz_localize(
            None
        ).to_numpy() - np.datetime64(0, "s")
    return np.asarray(elapsed / np.timedelta64(1, "D"), dtype=np.float64)
