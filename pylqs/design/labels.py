"""Row labels: in messages, and as plain data. The tags here are part of the file format."""

import datetime
import decimal
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.plain import Arrays, from_plain, is_plain, to_plain
from pylqs.messages import shown

# Labels that are stored as their text: the type, and how to read it back. Subclasses come first.
_AS_TEXT: dict[str, tuple[type, Callable[[str], Any]]] = {
    "nat": (type(pd.NaT), lambda text: pd.NaT),
    "na": (type(pd.NA), lambda text: pd.NA),
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
    "text": (object, str),
}


def row_label(labels: pd.Index | None, position: int) -> str:
    return shown(position if labels is None else labels[position])


def common_labels(first: pd.Index | None, second: pd.Index | None, what: str) -> pd.Index | None:
    """The index that two inputs share. Pairing rows whose labels differ would be a silent mistake."""
    if first is None or second is None:
        return second if first is None else first
    if not first.equals(second):
        raise ValueError(
            f"The indexes of {what} differ, so their rows are not aligned{_first_difference(first, second)}. "
            "Reindex one to match the other, or use .to_numpy() to pair the rows by position."
        )
    return first


def _first_difference(first: pd.Index, second: pd.Index) -> str:
    for one, other in zip(first, second, strict=False):
        if shown(one) != shown(other):
            return f": row {shown(one)} would be paired with {shown(other)}"
    return ""


def index_to_plain(index: pd.Index, arrays: Arrays) -> dict[str, Any]:
    names = [_label_to_plain(name, arrays) for name in index.names]
    return {"names": names, **_values_to_plain(index, arrays)}


def _values_to_plain(index: pd.Index, arrays: Arrays) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        levels = [index_to_plain(level, arrays) for level in index.levels]
        return {"kind": "multi", "levels": levels, "codes": to_plain(np.array(index.codes), arrays)}
    if isinstance(index, pd.CategoricalIndex):
        levels = [index_to_plain(index.categories, arrays)]
        codes = to_plain(np.asarray(index.codes), arrays)
        return {"kind": "categorical", "levels": levels, "codes": codes, "ordered": bool(index.ordered)}  # type: ignore[attr-defined]
    if isinstance(index, pd.IntervalIndex):
        ends = [index_to_plain(end, arrays) for end in (index.left, index.right)]
        return {"kind": "interval", "ends": ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "period", "values": to_plain(index.asi8, arrays), "freq": index.freqstr}  # type: ignore[attr-defined]
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        values = (index if zone is None else pd.DatetimeIndex(index).tz_convert(None)).to_numpy()
        return {
            "kind": "time",
            "values": to_plain(values.view(np.int64), arrays),
            "dtype": values.dtype.name,
            "zone": None if zone is None else str(zone),
            "freq": index.freqstr,
        }
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return {"kind": "numbers", "values": to_plain(index.to_numpy(), arrays)}
    labels = [label if type(label) is str else _label_to_plain(label, arrays) for label in index.tolist()]
    return {"kind": "objects", "values": labels, "dtype": str(index.dtype)}


def index_from_plain(stored: dict[str, Any], arrays: Arrays) -> pd.Index:
    names = [_label_from_plain(name, arrays) for name in stored["names"]]
    index = _values_from_plain(stored, arrays)
    return index.set_names(names)


def _values_from_plain(stored: dict[str, Any], arrays: Arrays) -> pd.Index:
    kind = stored["kind"]
    if kind == "range":
        return pd.RangeIndex(*stored["range"])
    if kind in ("multi", "categorical"):
        levels: Any = [index_from_plain(level, arrays) for level in stored["levels"]]
        codes = from_plain(stored["codes"], arrays)
        if kind == "multi":
            return pd.MultiIndex(levels, list(codes))
        return pd.CategoricalIndex(pd.Categorical.from_codes(codes, levels[0], stored["ordered"]))
    if kind == "interval":
        left, right = (index_from_plain(end, arrays) for end in stored["ends"])
        return pd.IntervalIndex.from_arrays(left, right, stored["closed"])
    if kind == "objects":
        labels = [
            label if type(label) is str else _label_from_plain(label, arrays) for label in stored["values"]
        ]
        index = pd.Index(labels, dtype=object, tupleize_cols=False)
        # "str" is the text type of pandas 3. Older versions would turn missing labels into "nan".
        if stored["dtype"] == "str":
            return index.infer_objects()
        return _if_possible(lambda: index.astype(stored["dtype"]), index)
    values = from_plain(stored["values"], arrays)
    if kind == "period":
        return pd.PeriodIndex(pd.arrays.PeriodArray(values, dtype=pd.PeriodDtype(stored["freq"])))
    if kind == "time":
        times: Any = pd.Index(values.view(stored["dtype"]))
        if stored["zone"] is not None:
            utc = times.tz_localize("UTC")
            times = _if_possible(lambda: utc.tz_convert(stored["zone"]), utc)
        return _if_possible(lambda: type(times)(times, freq=stored["freq"]), times)
    return pd.Index(values)


def _if_possible(refine: Callable[[], pd.Index], otherwise: pd.Index) -> pd.Index:
    """A zone, frequency or type that this installation does not know must not keep a file from opening."""
    try:
        return refine()
    except (ValueError, TypeError, KeyError, ImportError, NotImplementedError):
        return otherwise


def _label_to_plain(label: Any, arrays: Arrays) -> Any:
    if isinstance(label, tuple):
        return {"parts": [_label_to_plain(part, arrays) for part in label]}
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if is_plain(label):
        return to_plain(label, arrays)
    return next({tag: str(label)} for tag, (kind, _) in _AS_TEXT.items() if isinstance(label, kind))


def _label_from_plain(stored: Any, arrays: Arrays) -> Any:
    if isinstance(stored, dict):
        ((tag, content),) = stored.items()
        if tag == "parts":
            return tuple(_label_from_plain(part, arrays) for part in content)
        if tag == "bytes":
            return bytes.fromhex(content)
        if tag in _AS_TEXT:
            return _AS_TEXT[tag][1](content)
    return from_plain(stored, arrays)
