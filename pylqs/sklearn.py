"""pylqs as a scikit-learn regressor."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pylqs.sklearn needs scikit-learn 1.6 or later. Install it with: pip install -U scikit-learn"
    ) from error

from pylqs.api import lqs
from pylqs.options.scalars import flag
from pylqs.problem import Floats

__all__ = ["LQSRegressor"]


class LQSRegressor(RegressorMixin, BaseEstimator):
    """Linear regression by LQS, LMS, LTS or S, proved optimal if time allows.

    Parameters
    ----------
    method : {"lqs", "lms", "lts", "S"}
    quantile : int or float, optional
        The count or share of rows kept. Give a share in cross-validation, where the count of rows varies.
    fit_intercept : bool
    reweighted : bool
        Whether `coef_`, `intercept_` and `predict` use least squares on the rows not flagged, which is more
        precise, in place of the raw fit. That refit does not impose constraints.
    solver, solver_options, time_limit, gap, constraints, bounds, l1_bound, k0, cutoff, flagging, n_jobs
        As in `pylqs.lqs`.
    random_state : int or RandomState, optional
        `seed` of `pylqs.lqs`. The default is fixed.

    Attributes
    ----------
    coef_ : (n_features,) ndarray
    intercept_ : float
    outliers_ : (n_samples,) ndarray of bool
    certificate_ : Certificate
    results_ : LQSResults
    n_features_in_ : int
    feature_names_in_ : (n_features,) ndarray
        If `X` had names.
    """

    def __init__(
        self,
        method: str = "lqs",
        *,
        quantile: float | None = None,
        fit_intercept: bool = True,
        reweighted: bool = False,
        solver: str = "auto",
        solver_options: Mapping[str, Any] | None = None,
        time_limit: float | None = None,
        gap: float = 1e-6,
        constraints: Any = None,
        bounds: Any = None,
        l1_bound: float | None = None,
        k0: float = 1.548,
        cutoff: float = 2.5,
        flagging: str = "calibrated",
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.method = method
        self.quantile = quantile
        self.fit_intercept = fit_intercept
        self.reweighted = reweighted
        self.solver = solver
        self.solver_options = solver_options
        self.time_limit = time_limit
        self.gap = gap
        self.constraints = constraints
        self.bounds = bounds
        self.l1_bound = l1_bound
        self.k0 = k0
        self.cutoff = cutoff
        self.flagging = flagging
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to `X`, (n_samples, n_features), and `y`, (n_samples,).

        `sample_weight` is `weights` of `pylqs.lqs`: a row's precision, and not a count of its repeats.
        """
        options = self.get_params(deep=False)
        intercept = flag("fit_intercept", options.pop("fit_intercept"))
        reweighted = flag("reweighted", options.pop("reweighted"))
        seed = options.pop("random_state")
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        if hasattr(self, "feature_names_in_"):
            X = pd.DataFrame(X, columns=self.feature_names_in_)
        if sample_weight is not None:
            # By position, as everywhere in scikit-learn.
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        self.results_ = lqs(X, y, weights=sample_weight, intercept=intercept, seed=seed, **options)
        params = np.array((self.results_.reweighted if reweighted else self.results_).params)
        self.intercept_ = float(params[0]) if intercept else 0.0
        self.coef_ = params[1:] if intercept else params
        self.outliers_ = np.zeros(len(y), dtype=bool)
        self.outliers_[self.results_.outliers.index] = self.results_.outliers
        self.certificate_ = self.results_.certificate
        return self

    def predict(self, X: Any) -> Floats:
        """The predictions for `X`, (n_samples, n_features)."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_
