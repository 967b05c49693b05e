"""Which rows a fit uses: those in `subset` that have no missing value."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pylqs.design.labels import row_label
from pylqs.design.values import Factor, unwrapped
from pylqs.messages import listed, shown
from pylqs.problem import Bools, Ints


def subset_rows(subset: Any, n_rows: int, labels: pd.Index | None) -> Ints:
    """The positions that a mask, labels or a slice pick. As in statsmodels, whole numbers are labels.

    They are positions only if the rows have no whole-number labels.
    """
    index = pd.RangeIndex(n_rows) if labels is None else labels
    if isinstance(subset, Factor) and subset.origin == "logical":
        return np.flatnonzero(subset.codes == 1)
    if isinstance(subset, slice):
        positional = labels is None or (index.dtype.kind not in "iu" and _is_whole_slice(subset))
        return np.arange(n_rows)[subset] if positional else _located(index, subset)
    if isinstance(subset, set | frozenset):
        return np.sort(subset_rows(list(subset), n_rows, labels))
    if (
        isinstance(index, pd.MultiIndex)
        and isinstance(subset, list)
        and all(type(x) is tuple for x in subset)
    ):
        return _located(index, subset)
    chosen = unwrapped(subset)
    if chosen.ndim != 1:
        raise TypeError(
            f"subset must be a Boolean mask, a list of index labels or a condition such as 'x > 0', "
            f"not {shown(subset)}."
        )
    if not len(chosen):
        return np.empty(0, np.int64)
    if chosen.dtype.kind == "b" or pd.api.types.infer_dtype(chosen) == "boolean":
        return _masked(chosen, n_rows, labels)
    if chosen.dtype.kind in "iuf" and index.dtype.kind != "f":
        whole = np.asarray(chosen, dtype=np.float64)
        if not (np.isfinite(whole).all() and (whole % 1 == 0).all()):
            raise ValueError("subset holds numbers that are not whole. Give a Boolean mask or index labels.")
        if len(whole) == n_rows > 2 and np.isin(whole, (0, 1)).all():
            raise ValueError(
                "subset holds only 0 and 1, which would be read as row labels. Use .astype(bool)."
            )
        chosen = np.asarray(chosen, dtype=np.int64)
        if index.dtype.kind not in "iu":
            index = pd.RangeIndex(n_rows)
    return _located(index, chosen)


def _is_whole_slice(part: slice) -> bool:
    return all(end is None or isinstance(end, int | np.integer) for end in (part.start, part.stop))


def _masked(mask: Any, n_rows: int, labels: pd.Index | None) -> Ints:
    if isinstance(mask, pd.Series) and labels is not None and not mask.index.equals(labels):
        if not (mask.index.is_unique and labels.isin(mask.index).all()):
            raise ValueError(
                "The index of subset does not match the data's. Use .to_numpy() to go by position."
            )
        mask = mask.reindex(labels)
    if len(mask) != n_rows:
        raise ValueError(f"subset is a mask of length {len(mask):,}, but the data has {n_rows:,} rows.")
    # As in R, a row whose condition is unknown is left out.
    return np.flatnonzero(np.where(pd.isna(mask), False, np.asarray(mask)))


def _located(index: pd.Index, key: Any) -> Ints:
    try:
        return np.asarray(pd.Series(np.arange(len(index)), index).loc[key], dtype=np.int64)
    except (KeyError, TypeError):
        absent = [key] if isinstance(key, slice) else [label for label in key if label not in index]
        raise ValueError(
            f"subset names rows that the data does not have: {listed(absent, 5)}. Give index labels, or a "
            "Boolean mask."
        ) from None


def complete_rows(
    gaps: Iterable[tuple[str, Bools]], rows: Ints | None, n_rows: int, labels: pd.Index | None, missing: str
) -> tuple[Ints | None, Ints | None]:
    """The positions to use and those dropped, among `rows`. `gaps` says where each variable is missing.

    None stands for all rows in the first place, and for no rows in the second.
    """
    if n_rows == 0:
        raise ValueError("The data has no rows.")
    if rows is not None and not len(rows):
        raise ValueError("There are no rows left: subset selects none.")
    incomplete = np.zeros(n_rows if rows is None else len(rows), dtype=bool)
    counts = {}
    for name, gap in gaps:
        gap = gap if rows is None else gap[rows]
        if not gap.any():
            continue
        if missing == "raise":
            first = int(gap.argmax() if rows is None else rows[gap.argmax()])
            raise ValueError(
                f"{name!r} has a missing value (NaN) in row {row_label(labels, first)}. Fill it in, or use "
                "missing='drop' to leave such rows out."
            )
        incomplete |= gap
        counts[name] = int(gap.sum())
    if not counts:
        return rows, None
    if incomplete.all():
        worst = sorted(counts, key=counts.__getitem__, reverse=True)[:5]
        raise ValueError(
            f"There are no rows left: all {len(incomplete):,} have a missing value "
            f"({', '.join(f'{counts[name]:,} in {name!r}' for name in worst)}). Leave out or fill in those "
            "columns."
        )
    positions = np.arange(n_rows) if rows is None else rows
    return positions[~incomplete], positions[incomplete]
