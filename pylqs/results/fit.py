"""The results of a fit."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import pandas as pd

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Method, Problem
from pylqs.results.certificate import Certificate, NotCertifiedWarning, certificate_of
from pylqs.results.scales import raw_scale, reweighted_scale
from pylqs.settings import Settings
from pylqs.solution import Solution

if TYPE_CHECKING:
    from pylqs.design import Design


class LQSResults:
    """A robust regression fit and what is proved about it."""

    def __init__(
        self,
        design: Design,
        problem: Problem,
        settings: Settings,
        solution: Solution,
        cutoff: float | None = None,
        flagging: str = "calibrated",
    ) -> None:
        self._design, self._problem, self._settings, self._solution = design, problem, settings, solution
        self._cutoff, self._flagging = cutoff, flagging

    @cached_property
    def _resid(self) -> Floats:
        return evaluate(self._problem, self._solution.coef)[0]

    @property
    def params(self) -> pd.Series:
        return pd.Series(self._solution.coef, index=list(self._design.names), copy=True)

    @property
    def resid(self) -> pd.Series:
        return pd.Series(self._resid, index=self._design.index, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        offset = 0.0 if self._design.offset is None else self._design.offset
        return pd.Series(self._problem.x @ self._solution.coef + offset, index=self._design.index)

    @property
    def objective(self) -> float:
        return float(self._solution.objective)

    @property
    def crit(self) -> float:
        return self.objective * self.objective if self.method in ("lqs", "lms") else self.objective

    @property
    def method(self) -> Method:
        return self._problem.method

    @property
    def quantile(self) -> int | None:
        return None if self.method == "S" else self._problem.quantile

    @property
    def nobs(self) -> int:
        return self._problem.n_rows

    @cached_property
    def scale(self) -> float:
        return raw_scale(self._problem, self._resid, self.objective)

    @cached_property
    def scale_reweighted(self) -> float:
        return reweighted_scale(self._resid, self.scale, self._problem.n_coefs)

    @cached_property
    def certificate(self) -> Certificate:
        return certificate_of(self._solution)

    def predict(self, newdata: object = None) -> pd.Series:
        if newdata is None:
            return self.fittedvalues
        x, offset, index = self._design.encoder.transform(newdata)
        return pd.Series(x @ self._solution.coef + (0.0 if offset is None else offset), index=index)


def conclude(
    design: Design,
    problem: Problem,
    settings: Settings,
    solution: Solution,
    *,
    cutoff: float | None = None,
    flagging: str = "calibrated",
) -> LQSResults:
    """Label `solution`, and warn or raise if its proof is unfinished."""
    results = LQSResults(design, problem, settings, solution, cutoff, flagging)
    if solution.status == "interrupted":
        interrupt = KeyboardInterrupt(str(results.certificate))
        interrupt.result = results  # type: ignore[attr-defined]
        raise interrupt
    if solution.status == "time_limit":
        warnings.warn(str(results.certificate), NotCertifiedWarning, stacklevel=3)
    return results
