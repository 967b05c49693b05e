"""The record that the rest of pylqs reads: checked arrays, with their labels and their encoder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo

from pylqs.design.collinearity import Relations, check_rank
from pylqs.design.encoder import Encoder
from pylqs.design.labels import index_from_plain, index_to_plain, row_label
from pylqs.design.plain import Arrays
from pylqs.problem import Floats, Ints


@dataclass(frozen=True, eq=False)
class Design:
    """A regression's data, owned by pylqs and ready for a solver.

    Attributes
    ----------
    x : (n, p) ndarray
        Finite, float64, C-contiguous, of full column rank, with n > p.
    y : (n,) ndarray
        The response, before the offset is taken off.
    offset : (n,) ndarray or None
    names : tuple of str
        One for each column of `x`, all different.
    response_name : str
    formula : str or None
    intercept : int or None
        The position of the column of ones.
    encoder : Encoder
        Builds `x` and `offset` for new data.
    labels : Index or None
        The index of all the user's rows; None if they had only positions.
    rows : (n,) ndarray or None
        The positions of the rows used, among the user's; None for all of them.
    dropped_rows : ndarray or None
        The positions of the rows dropped as missing.
    weights : (n,) ndarray or None
        Precision weights, positive and finite. Rows of weight zero are not among the rows used.
    """

    x: Floats
    y: Floats
    offset: Floats | None
    names: tuple[str, ...]
    response_name: str
    formula: str | None
    intercept: int | None
    encoder: Encoder
    labels: pd.Index | None = None
    rows: Ints | None = None
    dropped_rows: Ints | None = None
    weights: Floats | None = None

    @cached_property
    def index(self) -> pd.Index:
        """The labels of the rows used."""
        if self.rows is not None:
            return self._labels_at(self.rows)
        return pd.RangeIndex(len(self.y)) if self.labels is None else self.labels

    @cached_property
    def dropped(self) -> pd.Index:
        """The labels of the rows dropped as missing."""
        return self._labels_at(np.empty(0, np.int64) if self.dropped_rows is None else self.dropped_rows)

    @property
    def design_info(self) -> DesignInfo:
        """patsy's description of `x`. It leaves out the offset."""
        return self.encoder.design_info

    @property
    def root_weights(self) -> Floats | None:
        return None if self.weights is None else np.sqrt(self.weights)

    def _labels_at(self, rows: Ints) -> pd.Index:
        return pd.Index(rows) if self.labels is None else self.labels.take(rows)

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        """An encoder that release 0.1.0 pickled does not know the names of its columns."""
        vars(self).update(state)
        if self.design_info.column_names != list(self.names):
            vars(self)["encoder"] = self.encoder.with_names(self.names)

    def to_plain(self) -> tuple[dict[str, Any], Arrays]:
        """All of the design as strict JSON and arrays of numbers. The keys are part of the file format."""
        held = {
            "x": self.x,
            "y": self.y,
            "offset": self.offset,
            "rows": self.rows,
            "dropped": self.dropped_rows,
            "weights": self.weights,
        }
        arrays: Arrays = {key: value for key, value in held.items() if value is not None}
        meta = {
            "names": list(self.names),
            "response_name": self.response_name,
            "formula": self.formula,
            "intercept": self.intercept,
            "encoder": self.encoder.to_plain(arrays),
            "labels": None if self.labels is None else index_to_plain(self.labels, arrays),
        }
        return meta, arrays

    @classmethod
    def from_plain(
        cls, meta: Mapping[str, Any], arrays: Arrays, namespace: Mapping[str, Any] | None = None
    ) -> "Design":
        """The inverse of `to_plain`.

        `namespace` supplies the caller's own functions that the formula names. Without one, the encoder runs
        nothing but the built-in functions.
        """
        x, y = (np.require(arrays[key], np.float64, ["C", "W", "A"]) for key in "xy")
        offset, rows, weights = arrays.get("offset"), arrays.get("rows"), arrays.get("weights")
        if x.shape != (len(y), len(meta["names"])) or any(
            part is not None and part.shape != (len(x),) for part in (y, offset, rows, weights)
        ):
            raise ValueError("The shapes of the stored data do not agree.")
        return cls(
            x,
            y,
            offset,
            tuple(meta["names"]),
            meta["response_name"],
            meta["formula"],
            meta["intercept"],
            Encoder.from_plain(meta["encoder"], arrays, meta["names"], namespace),
            None if meta["labels"] is None else index_from_plain(meta["labels"], arrays),
            rows,
            arrays.get("dropped"),
            weights,
        )


def all_finite(values: Floats) -> bool:
    return np.count_nonzero(np.isfinite(values)) == values.size


def find_ones(x: Floats) -> int | None:
    """The position of the first column of ones."""
    for column, first in enumerate(x[0].tolist()):
        if first == 1 and (x[:, column] == 1).all():
            return column
    return None


def checked(
    design: Design, known_finite: bool = False, advice: Callable[[Relations], str] | None = None
) -> Design:
    """`design`, once it is seen to be finite and of full rank. `advice` is for collinear columns."""
    if not known_finite:
        _check_finite(design, design.y, [design.response_name])
        _check_finite(design, design.x, design.names)
    if design.offset is not None:
        _check_finite(design, design.offset, ["offset"])
        with np.errstate(over="ignore"):
            _check_finite(design, design.y - design.offset, [f"{design.response_name} - offset"])
    if (roots := design.root_weights) is not None:
        y = design.y if design.offset is None else design.y - design.offset
        with np.errstate(over="ignore"):
            largest = roots * np.maximum(np.abs(y), np.maximum(design.x.max(axis=1), -design.x.min(axis=1)))
        _check_finite(design, largest, ["sqrt(weights) * data"])
    check_rank(design.x, design.names, design.intercept, advice)
    return design


def _check_finite(design: Design, values: Floats, names: Sequence[str]) -> None:
    if all_finite(values):
        return
    bad = ~np.isfinite(values.reshape(len(values), -1))
    row, column = divmod(int(bad.argmax()), bad.shape[1])
    others = int(bad[:, column].sum()) - 1
    label = row_label(design.labels, row if design.rows is None else int(design.rows[row]))
    raise ValueError(
        f"{names[column]!r} is infinite in row {label}{f' and {others:,} more' if others else ''}. "
        "Every value must be finite: correct these, or set them to NaN to drop their rows."
    )
