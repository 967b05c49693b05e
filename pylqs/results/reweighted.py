"""The refit as a statsmodels results object."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper

from pylqs.results.record import Record


class ReweightedResults(OLSResults):
    """OLS results whose predictions take new data in the form that the robust fit took."""

    _encoder: Any

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        return super().predict(self._encoded(exog) if transform else exog, False, *args, **kwargs)

    def get_prediction(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        return super().get_prediction(self._encoded(exog) if transform else exog, False, *args, **kwargs)

    def _encoded(self, exog: Any) -> Any:
        """`exog` as a model matrix, which it may be already."""
        names = self.model.exog_names
        if exog is None or (isinstance(exog, pd.DataFrame) and list(exog.columns) == names):
            return exog
        if isinstance(exog, np.ndarray | list | tuple) and np.shape(exog)[-1:] == (len(names),):
            return exog
        x, _, index = self._encoder.transform(exog)
        return pd.DataFrame(x, index=index, columns=names)


def as_statsmodels(record: Record) -> Any:
    design, problem, inference = record.design, record.problem, record.inference
    rows, refit = ~inference.outliers, inference.refit
    if not rows.any():
        raise ValueError(
            f"Every row is flagged, so there is nothing to refit. Raise cutoff above {inference.cutoff:g}."
        )
    index = design.index[rows]
    response = design.response_name if design.offset is None else f"{design.response_name} - offset"
    endog = pd.Series(problem.y[rows], index=index, name=response)
    exog = pd.DataFrame(problem.x[rows], index=index, columns=list(design.names))
    with np.errstate(all="ignore"):
        model = OLS(endog, exog, hasconst=None if problem.intercept is None else True)
        # OLS.fit would take a pseudo-inverse of the raw columns, and lose a column such as a Unix time.
        root = refit.root()
        model.rank = refit.basis.rank
        model.normalized_cov_params = root @ root.T
        model.pinv_wexog = root @ refit.basis.coordinates(model.exog)[:, ~refit.basis.null].T
        model.wexog_singular_values = np.linalg.svd(model.exog, compute_uv=False)
    results = ReweightedResults(model, refit.coef.copy(), normalized_cov_params=model.normalized_cov_params)
    results._encoder = design.encoder
    results.scale = refit.sigma * refit.sigma
    notes = [f"{np.count_nonzero(~rows)} flagged rows are left out."]
    if record.options.flagging == "calibrated":
        with np.errstate(all="ignore"):
            results.cov_params_default = (root * refit.unit_error) @ (root * refit.unit_error).T
        results.cov_type = "trimmed"
        notes.append("Standard errors are corrected for the trimming.")
    results._cache["bse"] = refit.standard_errors()
    if problem.constraints is not None:
        notes.append("The constraints are not imposed on this refit.")
    results.cov_kwds = {"description": " ".join(notes)}
    return RegressionResultsWrapper(results)
