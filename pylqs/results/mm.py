"""The MM estimate, as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pylqs.inference.mm import mm_estimate
from pylqs.results import prediction
from pylqs.results.display import Summary
from pylqs.results.summary import summarise_mm

if TYPE_CHECKING:
    from pylqs.results.fit import LQSResults


class MMResults:
    """The bisquare MM estimate that `LQSResults.mm` returns, with sandwich standard errors.

    Attributes are read-only. Those with one value for each row are on the index of the fit's rows.
    """

    def __init__(self, start: LQSResults, efficiency: float) -> None:
        self._start, self._efficiency = start, efficiency
        self._record = record = start._record
        self._mm = mm_estimate(record.problem, record.solution.coef, efficiency, record.options)
        self._names = list(record.design.names)

    @property
    def params(self) -> pd.Series:
        """(p,): the coefficients."""
        return pd.Series(self._mm.estimate.coef, index=self._names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """(p,): their standard errors."""
        return pd.Series(self._mm.estimate.standard_errors(), index=self._names)

    @property
    def pvalues(self) -> pd.Series:
        """(p,): two-sided, from the t distribution."""
        return pd.Series(self._mm.estimate.tests()[1], index=self._names)

    @property
    def scale(self) -> float:
        """The M-scale of the raw residuals, which estimates the standard deviation of the errors."""
        return self._mm.estimate.sigma

    @property
    def weights(self) -> pd.Series:
        """(n,): the robustness weights, from 1 for a row on the fit to 0 for one that is rejected."""
        return pd.Series(self._mm.weights, index=self._record.design.index, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """(p, 2): the lower and upper ends of intervals at the level ``1 - alpha``."""
        estimate = self._mm.estimate
        reach = estimate.multiplier(alpha) * estimate.standard_errors()
        return pd.DataFrame(
            np.column_stack([estimate.coef - reach, estimate.coef + reach]), index=self._names
        )

    def predict(
        self,
        newdata: Any = None,
        *,
        interval: Literal["prediction", "confidence"] | None = None,
        alpha: float = 0.05,
        weights: Any = None,
    ) -> Any:
        """Predict the response from the MM estimate. The arguments are those of `LQSResults.predict`."""
        design, estimate = self._record.design, self._mm.estimate
        if interval is None:
            return prediction.predict(design, estimate.coef, newdata)
        return prediction.intervals(design, estimate, newdata, interval, alpha, weights)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The start and what is proved of it, the coefficients with intervals, and the rejected rows."""
        return summarise_mm(self._record, self._mm, self._efficiency, alpha)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles name this class, so its name, place and arguments must never change.
        return MMResults, (self._start, self._efficiency)

    def __repr__(self) -> str:
        return (
            f"<MMResults nobs={self._start.nobs}, efficiency={self._efficiency:g}, scale={self.scale:.7g}, "
            f"start={self._start.method!r}>"
        )
