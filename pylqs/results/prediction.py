"""Predictions and their intervals for new data."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pylqs.design import Design
from pylqs.design.columns import NamedColumns, is_vector
from pylqs.design.labels import row_label
from pylqs.design.weights import read_weights
from pylqs.messages import warn
from pylqs.problem import Floats

if TYPE_CHECKING:
    from pylqs.inference.estimate import Estimate

UNKNOWN_WEIGHTS = (
    "The fit has weights, so the interval for a new response depends on its weight, which is taken to be 1. "
    "Give weights for the new rows, on the scale of the fit's."
)


def predict(design: Design, coef: Floats, newdata: Any) -> pd.Series:
    x, offset, index = _rows(design, newdata)
    with np.errstate(over="ignore", invalid="ignore"):
        return pd.Series(x @ coef + offset, index=index)


def intervals(
    design: Design, estimate: Estimate, newdata: Any, interval: str, alpha: float, weights: Any
) -> pd.DataFrame:
    """The columns ``fit``, ``lower`` and ``upper``, for the mean or for a new response of some weight."""
    if interval not in ("prediction", "confidence"):
        raise ValueError(f"interval must be 'prediction', 'confidence' or None, not {interval!r}.")
    multiplier = estimate.multiplier(alpha)
    x, offset, index = _rows(design, newdata)
    mean, error = estimate.predict(x)
    with np.errstate(over="ignore", invalid="ignore"):
        if interval == "prediction":
            if weights is None and design.weights is not None and newdata is not None:
                warn(UNKNOWN_WEIGHTS)
            elif weights is None:
                weights = design.weights
            error = np.hypot(error, estimate.sigma / np.sqrt(new_weights(weights, newdata, index)))
        mean, reach = mean + offset, multiplier * error
        return pd.DataFrame({"fit": mean, "lower": mean - reach, "upper": mean + reach}, index=index)


def new_weights(weights: Any, newdata: Any, index: pd.Index) -> Floats:
    """The weight of each row to be predicted, from None (1), a number, a column's name or one for each."""
    if isinstance(weights, str):
        table = NamedColumns(newdata, "newdata")
    else:
        table = NamedColumns(pd.DataFrame(index=index), "the rows to predict")
        if not is_vector(weights):
            weights = np.full(len(index), 1.0 if weights is None else weights)
    values = read_weights(weights, table)
    if (bad := (values <= 0) | (values == np.inf)).any():
        row = int(bad.argmax())
        raise ValueError(
            f"weights must be positive and finite, but row {row_label(index, row)} has {values[row]:g}."
        )
    return values


def _rows(design: Design, newdata: Any) -> tuple[Floats, Floats | float, pd.Index]:
    x, offset, index = (
        (design.x, design.offset, design.index) if newdata is None else design.encoder.transform(newdata)
    )
    return x, 0.0 if offset is None else offset, index
