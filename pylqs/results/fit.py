"""The results of a fit, as users see them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from pylqs.inference.identification import breakdown_point
from pylqs.inference.scales import raw_scale, reweighted_scale
from pylqs.messages import warn
from pylqs.options.reading import read_settings
from pylqs.options.solver_choice import for_solver
from pylqs.problem import Method
from pylqs.results import prediction
from pylqs.results.certificate import Certificate, certificate_of, percent
from pylqs.results.notices import announce, warn_of_flags, warn_of_refit
from pylqs.results.record import Record
from pylqs.results.remarks import mm_messages
from pylqs.solvers.continuation import continuation, resume

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from patsy import DesignInfo

    from pylqs.proofs.checker import Verdict
    from pylqs.results.display import Summary
    from pylqs.results.mm import MMResults


class LQSResults:
    """A robust regression fit and what is proved about it.

    `pylqs.lqs` returns these. Attributes are read-only and computed on first use. Those with one value for
    each row are on the data's index, without the rows dropped as missing.
    """

    def __init__(self, record: Record) -> None:
        self._record = record
        self._reweighted: Any = None

    @property
    def params(self) -> pd.Series:
        """(p,): the coefficients of the raw fit, which minimise `objective`."""
        return pd.Series(self._record.solution.coef, index=list(self._record.design.names), copy=True)

    @property
    def resid(self) -> pd.Series:
        """(n,): the residuals of the raw fit, in the response's units whatever the weights."""
        resid, root_weights = self._record.resid, self._record.problem.root_weights
        return self._by_row(resid if root_weights is None else resid / root_weights)

    @property
    def fittedvalues(self) -> pd.Series:
        """(n,): the fitted values of the raw fit, with any offset."""
        return self.predict()

    @property
    def objective(self) -> float:
        """The criterion at `params`: a residual (LQS, LMS), a sum of squares (LTS) or a scale (S)."""
        return float(self._record.solution.objective)

    @property
    def crit(self) -> float:
        """The criterion in MASS's units: `objective`, squared for LQS and LMS.

        For S with ``solver="progress"`` it is the scale before the final reweighting, as in MASS.
        """
        solution = self._record.solution
        if solution.solver == "progress" and "crit" in solution.details:
            return float(solution.details["crit"])
        return self._record.estimator.crit(self.objective)

    @property
    def method(self) -> Method:
        """One of "lqs", "lms", "lts" and "S"."""
        return self._record.problem.method

    @property
    def quantile(self) -> int | None:
        """The count of rows that the criterion keeps; None for S."""
        return self._record.problem.quantile if self._record.estimator.has_quantile else None

    @property
    def nobs(self) -> int:
        """The count of rows used."""
        return self._record.problem.n_rows

    @property
    def dropped(self) -> pd.Index:
        """The labels of the rows dropped for missing values."""
        return self._record.design.dropped

    @property
    def design_info(self) -> DesignInfo:
        """patsy's description of the model matrix, for `patsy.build_design_matrices`. It has no offset."""
        return self._record.design.design_info

    @property
    def breakdown_point(self) -> float:
        """The smallest share of rows that can carry the fit away, for data in general position."""
        return breakdown_point(self._record.problem)

    @property
    def scale(self) -> float:
        """MASS's first estimate of the errors' standard deviation, from the criterion."""
        return raw_scale(self._record.problem, self._record.resid, self.objective)

    @property
    def scale_reweighted(self) -> float:
        """MASS's second estimate, from the raw residuals within 2.5 times `scale`."""
        return reweighted_scale(self._record.resid, self.scale, self._record.problem.n_coefs)

    @property
    def certificate(self) -> Certificate:
        """What is proved about `objective`."""
        return certificate_of(self._record.solution)

    @property
    def best_subset(self) -> pd.Index | None:
        """The labels of the best resampled rows (MASS's ``bestone``), if the solver resampled; else None."""
        rows = self._record.solution.details.get("best_subset")
        return None if rows is None else self._record.design.index[np.asarray(rows, dtype=np.int64)]

    @property
    def n_singular(self) -> int | None:
        """The count of resampled subsets that were singular, if the solver resampled; else None."""
        return self._record.solution.details.get("n_singular")

    @property
    def outliers(self) -> pd.Series:
        """(n,) of bool: the flagged rows."""
        warn_of_flags(self._record)
        return self._by_row(self._record.inference.outliers)

    @property
    def std_resid(self) -> pd.Series:
        """(n,): the standardised residuals that `outliers` compares with the cutoff."""
        return self._by_row(self._record.inference.std_resid)

    @property
    def reweighted(self) -> Any:
        """statsmodels results for the rows not flagged, with standard errors corrected for trimming.

        The response is less any offset. Constraints are not imposed; a warning says if they are broken.
        """
        if self._reweighted is None:
            from pylqs.results.reweighted import as_statsmodels

            warn_of_refit(self._record)
            self._reweighted = as_statsmodels(self._record)
        return self._reweighted

    def predict(
        self,
        newdata: Any = None,
        *,
        interval: Literal["prediction", "confidence"] | None = None,
        alpha: float = 0.05,
        weights: Any = None,
    ) -> Any:
        """Predict the response, with any offset.

        Parameters
        ----------
        newdata : frame, dict or array, optional
            Regressors in the form that the fit was given. By default, the rows of the fit.
        interval : {"prediction", "confidence"}, optional
            Ask for an interval for a new response or for its mean. Intervals and their centres come from
            the refit, since the raw fit has no standard errors.
        alpha : float
            Intervals have the level ``1 - alpha``.
        weights : str, float or array, optional
            For a prediction interval, the precision weights of the new rows: a column of `newdata`, one
            number, or one for each row. The rows of the fit have their own, and others have 1.

        Returns
        -------
        Series or DataFrame
            The raw fit's predictions or, with `interval`, the columns ``fit``, ``lower`` and ``upper``.
            A row with a missing value gives NaN.
        """
        design = self._record.design
        if interval is None:
            return prediction.predict(design, self._record.solution.coef, newdata)
        table = prediction.intervals(design, self._record.inference.refit, newdata, interval, alpha, weights)
        warn_of_refit(self._record)
        return table

    def mm(self, efficiency: float = 0.95) -> MMResults:
        """The bisquare MM estimate that starts from this fit, with the M-scale of its residuals.

        Parameters
        ----------
        efficiency : float
            Relative to least squares, for normal errors. A lower one resists moderate outliers better.
        """
        from pylqs.results.mm import MMResults

        results = MMResults(self, efficiency)
        for message in mm_messages(self._record, results._mm):
            warn(message)
        return results

    def summary(self, alpha: float = 0.05) -> Summary:
        """The certificate, the raw fit, the refit with intervals at ``1 - alpha``, and the flagged rows.

        The result prints as text, shows as HTML in a notebook, and has `as_text`, `as_html` and `as_latex`.
        """
        from pylqs.results.summary import summarise

        return summarise(self._record, alpha)

    def plot(
        self, kind: Literal["fit", "residuals", "outlier_map", "bounds"] | None = None, ax: Axes | None = None
    ) -> Figure:
        """Draw diagnostics with matplotlib, and return the figure.

        Parameters
        ----------
        kind : {"fit", "residuals", "outlier_map", "bounds"}, optional
            The fit and its band, beside least squares if there is one regressor; standardised residuals by
            row; the same against robust distance; or the bounds over time. By default, all that apply.
        ax : matplotlib Axes, optional
            Where to draw one kind, by default the first.
        """
        from pylqs.results.plots import draw

        return draw(self._record, kind, ax)

    def certify(self, time_limit: float | None = None, **options: Any) -> LQSResults:
        """Continue an unfinished proof, or start one from a heuristic fit, and return new results.

        Parameters
        ----------
        time_limit : float, optional
            Further seconds, as in `pylqs.lqs`; ``math.inf`` runs to the proof.
        **options
            Any of `gap`, `solver`, `solver_options`, `n_jobs`, `executor` and `progress`. They default to
            those of the fit, except that "auto" replaces a solver that proved nothing global.
        """
        record = self._record
        changes = read_settings({"time_limit": time_limit, **options})
        if settings := continuation(record.settings, record.solution, changes):
            settings = for_solver(record.problem, settings)
            solution = resume(record.problem, settings, record.solution)
            record = replace(record, settings=settings, solution=solution)
        return conclude(record)

    def save(self, path: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the fit, its data and any unfinished proof to one file, for `pylqs.load`.

        An existing file is replaced only once the new one is complete.
        """
        from pylqs.results.saving import write

        write(self._record, path)

    def save_proof(self, path: str | os.PathLike[str], time_limit: float | None = None) -> None:
        """Write the data, the certificate's bounds and their proof to one file, for `pylqs.verify`.

        The proof comes from a second, slower search. If that cannot confirm the certificate's lower bound,
        the file claims a lower one and a warning says so. An existing file is replaced only on success.

        Parameters
        ----------
        path : str or path
        time_limit : float, optional
            Seconds; 300 by default.

        Raises
        ------
        RuntimeError
            Early, with a forecast, if the proof would pass `time_limit` or the limit on size.
        """
        from pylqs.proofs.writing import save_proof

        save_proof(path=path, time_limit=time_limit, **self._for_proof())

    def verify(self, time_limit: float | None = None) -> Verdict:
        """Write a proof and check it, as `save_proof` and `pylqs.verify` do, without keeping the file."""
        from pylqs.proofs.writing import verify_solution

        return verify_solution(time_limit=time_limit, **self._for_proof())

    def _for_proof(self) -> dict[str, Any]:
        record, design = self._record, self._record.design
        labels = {"names": design.names, "response_name": design.response_name, "formula": design.formula}
        return {
            "problem": record.problem,
            "solution": record.solution,
            "progress": record.settings.progress,
            **labels,
        }

    def _by_row(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values, index=self._record.design.index, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        from pylqs.results.pickles import state_of

        return unpickle, (state_of(self._record),)

    def __deepcopy__(self, memo: Any) -> LQSResults:
        return LQSResults(self._record)  # A record never changes.

    def __copy__(self) -> LQSResults:
        return LQSResults(self._record)

    def __repr__(self) -> str:
        certificate = self.certificate
        parts = [f"method={self.method!r}", f"nobs={self.nobs}"]
        if self.quantile is not None:
            parts.append(f"quantile={self.quantile}")
        parts += [f"objective={self.objective:.7g}", f"status={certificate.status!r}"]
        if certificate.status in ("time_limit", "interrupted"):
            parts.append(f"gap={percent(certificate.gap)}")
        if certificate.scope == "box":
            parts.append("scope='box'")
        return f"<LQSResults {', '.join(parts)}>"

    def _repr_html_(self) -> str:
        from pylqs.results.summary import glance

        return glance(self._record).as_html()


def conclude(record: Record) -> LQSResults:
    """The results. Warns if the proof is unfinished, and raises KeyboardInterrupt if it was cut off."""
    results = LQSResults(record)
    announce(record, results)
    return results


def unpickle(state: dict[str, Any]) -> LQSResults:
    """The one function that the pickle of a fit names. Its name and place must never change."""
    from pylqs.results.pickles import record_from

    return LQSResults(record_from(state))


def load(path: str | os.PathLike[str] | IO[bytes], namespace: Mapping[str, Any] | None = None) -> LQSResults:
    """Read a fit that `LQSResults.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str, path or binary file
    namespace : mapping, optional
        Your own functions, by name, if the formula calls any and you want to predict. Giving one means that
        you trust the file's formula as code. Without one, only pylqs's built-in functions are run.

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved fit, or comes from a newer release.
    """
    from pylqs.results.saving import read

    return LQSResults(read(path, namespace))
