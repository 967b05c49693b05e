"""pylqs as a scikit-learn regressor."""

from collections.abc import Mapping
from numbers import Real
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
from pylqs.design.collinearity import Relations, find_relations
from pylqs.design.description import distinct
from pylqs.design.design import find_ones
from pylqs.design.limits import check_size
from pylqs.design.matrix import default_names
from pylqs.design.values import holds_times, read_column, unwrapped
from pylqs.options.constraints import read_constraints, without_columns
from pylqs.options.scalars import flag, limit
from pylqs.problem import Floats
from pylqs.results.certificate import Certificate

__all__ = ["LQSRegressor"]

_HOLDERS = (np.ndarray, pd.DataFrame, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)


class LQSRegressor(RegressorMixin, BaseEstimator):
    """Linear regression by LQS, LMS, LTS or S, proved optimal if time allows.

    A feature that the intercept and earlier features determine, such as the last column of a `OneHotEncoder`,
    gets the coefficient 0 and is left out of `results_`. Dates and durations are read in days.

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
        options["seed"] = options.pop("random_state")
        X, times = _in_days(X)
        X, y = validate_data(
            self,
            X,
            _in_days(y)[0],
            accept_sparse="csr",
            dtype=np.float64,
            y_numeric=True,
            ensure_min_samples=2,
        )
        if isinstance(sample_weight, Real):
            sample_weight = np.full(len(y), sample_weight)
        if sample_weight is not None:
            # By position, as everywhere in scikit-learn.
            sample_weight = check_array(sample_weight, ensure_2d=False, input_name="sample_weight")
        check_size(X.shape[0], X.shape[1] + intercept)
        X = unwrapped(X)
        names = getattr(self, "feature_names_in_", None)
        kept = list(range(X.shape[1]))
        if relations := _redundant(X, intercept, sample_weight):
            if names is None:
                names = default_names(X.shape[1], None if intercept else find_ones(X))
            options |= _constraints_without(relations, options, list(names), intercept, X)
            kept = [column for column in kept if column + intercept not in relations]
        regressors = X if names is None else pd.DataFrame(X, columns=names).iloc[:, kept]
        self.results_ = lqs(regressors, y, intercept=intercept, weights=sample_weight, **options)

        params = np.array((self.results_.reweighted if reweighted else self.results_).params)
        self.intercept_ = float(params[0]) if intercept else 0.0
        self.coef_ = np.zeros(X.shape[1])
        self.coef_[kept] = params[int(intercept) :]
        self.outliers_ = np.zeros(len(y), dtype=bool)
        self.outliers_[self.results_.outliers.index] = self.results_.outliers
        self._times = times
        return self

    def predict(self, X: Any) -> Floats:
        """The predictions for `X`, (n_samples, n_features)."""
        check_is_fitted(self)
        # A regressor that release 0.1.0 fitted has no `_times`, and its coefficients are for ticks.
        fitted_times = getattr(self, "_times", None)
        X, times = (X, None) if fitted_times is None else _in_days(X)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        if differing := set(times or ()) ^ set(fitted_times or ()):
            column = min(differing)
            name = self.feature_names_in_[column] if hasattr(self, "feature_names_in_") else column
            then, now = ("numbers", "times") if column in (times or ()) else ("times", "numbers")
            raise ValueError(f"The column {name!r} of X held {then} in the fit, but now holds {now}.")
        return X @ self.coef_ + self.intercept_

    @property
    def certificate_(self) -> Certificate:
        check_is_fitted(self)
        return self.results_.certificate

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Release 0.1.0 stored the certificate apart from the results.
        super().__setstate__({name: value for name, value in state.items() if name != "certificate_"})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _in_days(values: Any) -> tuple[Any, list[int]]:
    """`values` with dates and durations in days, as `lqs` reads them, and the positions of those columns.

    scikit-learn would take the ticks that store them, whose length changes from one table to the next.
    """
    if isinstance(values, list | tuple) or hasattr(values, "to_pandas"):  # polars or Arrow
        values = unwrapped(values)
    dtype = getattr(values, "dtype", None)
    is_plain = isinstance(dtype, np.dtype) and dtype.kind not in "mMO"
    if is_plain or not isinstance(values, _HOLDERS) or values.ndim not in (1, 2):
        return values, []
    table = pd.DataFrame(values)
    times = [place for place, (_, column) in enumerate(table.items()) if holds_times(column)]
    if not times:
        return values, []
    table = table.copy()
    for place in times:
        table.isetitem(place, read_column(table.iloc[:, place], str(table.columns[place])))
    return table.iloc[:, 0] if values.ndim == 1 else table, times


def _redundant(X: Floats, intercept: bool, weights: Floats | None) -> Relations:
    """The redundant columns in the rows that count, by their positions after the intercept is added."""
    counted = X[weights != 0] if weights is not None and weights.shape == (len(X),) else X
    if not counted.size:
        return {}
    x = np.column_stack([np.ones(len(counted)), counted]) if intercept else counted
    relations = find_relations(x)
    # Where the rows are too few even so, the error should count all the columns.
    return relations if 0 < x.shape[1] - len(relations) < len(x) else {}


def _constraints_without(
    relations: Relations, options: Mapping[str, Any], features: list[str], intercept: bool, X: Floats
) -> dict[str, Any]:
    """The options that name coefficients, for the columns that are left."""
    names = distinct(["Intercept"] * intercept + features)
    l1_bound = None if options["l1_bound"] is None else limit("l1_bound", options["l1_bound"])
    ones = 0 if intercept else find_ones(X)
    constraints = read_constraints(options["constraints"], options["bounds"], l1_bound, names, ones)
    return {"bounds": None, "constraints": constraints and without_columns(constraints, relations, names)}
