"""The refit as a statsmodels results object, whose every method allows for the trimming or refuses."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo
from scipy.special import fdtrc
from statsmodels.regression._prediction import PredictionResults
from statsmodels.regression.linear_model import OLS, OLSResults, RegressionResultsWrapper

from pylqs.design.encoder import Encoder
from pylqs.inference.analysis import with_options
from pylqs.inference.estimate import Estimate, from_covariance
from pylqs.messages import warn
from pylqs.options.covariance import read_covariance
from pylqs.problem import Floats
from pylqs.results.comparisons import ADVICE, compared_by_anova, restriction
from pylqs.results.fit import LQSResults
from pylqs.results.least_squares_model import Influence, describe, model_of
from pylqs.results.prediction import UNKNOWN_WEIGHTS, new_weights
from pylqs.results.record import Record
from pylqs.results.summary import covariance_note


def _robust_covariance(cov_type: str) -> property:
    return property(lambda self: self.get_robustcov_results(cov_type).cov_params())


def _robust_errors(cov_type: str) -> property:
    return property(lambda self: self.get_robustcov_results(cov_type).bse)


class ReweightedResults(OLSResults):
    """Least squares on the rows that are not flagged. New data goes in the form that the robust fit took.

    Pickles of release 0.1.0 name this class. They have no `_record`, nor has an object without its data.
    """

    _estimate: Estimate
    _encoder: Encoder | None = None
    _record: Record | None = None

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = map(_robust_covariance, ("HC0", "HC1", "HC2", "HC3"))
    HC0_se, HC1_se, HC2_se, HC3_se = map(_robust_errors, ("HC0", "HC1", "HC2", "HC3"))

    def get_robustcov_results(self, cov_type: str = "HC1", use_t: bool | None = None, **kwargs: Any) -> Any:
        """The results that the fit would have with this `cov_type`, and these keywords as `cov_kwds`.

        `groups` may label every row of the data, or only those that are not flagged.
        """
        record = self._record
        if record is None:
            raise ValueError(
                "A robust covariance needs the flagged rows too, which this copy of the refit has not kept. "
                "Give cov_type to the fit itself."
            )
        design, kept = record.design, ~record.inference.outliers
        shape = np.shape(kwargs.get("groups", ()))
        if not kept.all() and self.nobs in shape and kept.size not in shape:
            rows = np.flatnonzero(kept) if design.rows is None else design.rows[kept]
            name, cov_kwds = read_covariance(cov_type, kwargs, replace(design, y=design.y[kept], rows=rows))
            cov_kwds["groups"] = cov_kwds["groups"][np.maximum(np.cumsum(kept) - 1, 0)]
        else:
            name, cov_kwds = read_covariance(cov_type, kwargs, design)
        results = _results(_with_covariance(record, name, cov_kwds), self.model)
        results.use_t = self.use_t if use_t is None else use_t
        return results

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        return super().predict(self._encoded(exog) if transform else exog, False, *args, **kwargs)

    def get_prediction(
        self, exog: Any = None, transform: bool = True, weights: Any = None, row_labels: Any = None
    ) -> PredictionResults:
        """Predictions with their intervals. `weights` are those of the new rows."""
        if exog is None:
            x, index = self.model.exog, self.model.data.row_labels
            weights = self.model.weights if weights is None else weights
        else:
            encoded = self._encoded(exog) if transform else exog
            x = np.asarray(encoded, dtype=np.float64)
            x = x[:, None] if x.ndim == 1 and self.params.size == 1 else np.atleast_2d(x)
            index = encoded.index if isinstance(encoded, pd.DataFrame) else pd.RangeIndex(len(x))
        mean, error = self._estimate.predict(x)
        with np.errstate(over="ignore"):
            variance = error * error
        results = _Predictions(
            mean,
            variance,
            self.scale / new_weights(weights, exog, index),
            self._estimate.df_tests,
            "t" if self.use_t else "norm",
            index if row_labels is None else row_labels,
        )
        results.lacks_weights = weights is None and self._is_weighted()
        return results

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        if r_matrix is not None and np.ndim(r_matrix) and column is None and self._is_own(cov_p):
            left, right = (
                self._estimate.root_of(np.asarray(forms, dtype=np.float64))
                for forms in (r_matrix, r_matrix if other is None else other)
            )
            return left @ right.T
        return super().cov_params(r_matrix, column, scale, cov_p, other)

    def wald_test(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        if invcov is None and self._is_own(cov_p):
            # statsmodels' pseudo-inverse drops a constraint whose variance is small in its own units.
            tested = DesignInfo(self.model.exog_names).linear_constraint(r_matrix)
            root = self._estimate.root_of(tested.coefs)
            if np.isnan(root).any():
                raise ValueError("The rows that are not flagged do not determine what is to be tested.")
            sizes = np.abs(root).max(axis=1, keepdims=True)
            if sizes.all():
                left, singular, _ = np.linalg.svd(root / sizes, full_matrices=False)
                independent = singular.size == len(root) and singular[-1] > 1e-12 * singular[0]
                mixing = ((left / singular).T if independent else np.eye(len(root))) / sizes.T
                r_matrix = (mixing @ tested.coefs, mixing @ tested.constants)
        return super().wald_test(r_matrix, cov_p, invcov, *args, **kwargs)

    @property
    def fvalue(self) -> float:
        if self.cov_type == "nonrobust":
            return super().fvalue
        if not self.df_model or not self.scale > 0 or self._estimate.free.any():
            return np.nan
        # The constant may be implied, as by a dummy for every level.
        constant = self.model.pinv_wexog @ self.model.whiten(np.ones(int(self.nobs)))
        forms = np.eye(self.params.size)
        if self.k_constant:
            pivot = self.model.data.const_idx
            if pivot is None:
                pivot = np.abs(constant * self.model.exog).sum(axis=0).argmax()
                forms[:, pivot] -= constant / constant[pivot]
            forms = np.delete(forms, pivot, axis=0)
        shape = self._estimate.shape
        if shape is not None and np.linalg.matrix_rank(shape) < len(forms):  # As with too few clusters
            return np.nan
        return float(self.f_test(forms).fvalue)

    @property
    def f_pvalue(self) -> float:
        return float(fdtrc(self.df_model, self._estimate.df_tests, self.fvalue))

    @property
    def effects(self) -> Floats:
        """What `anova_lm` squares for its sequential tests, scaled so that they allow for the trimming."""
        if self._estimate.shape is not None or self._estimate.free.any():
            raise ValueError(
                "Sequential (type 1) tests need every coefficient, and no cov_type. Use anova_lm(..., typ=2)."
            )
        rotated = np.linalg.qr(self.model.wexog)[0].T @ self.model.wendog
        return rotated * (np.sqrt(self.mse_resid) / self._estimate.unit_error if self.scale else 1.0)

    @property
    def ssr(self) -> float:
        for smaller, larger in pairwise(compared_by_anova()):
            restriction(larger.model, smaller.model)
            if larger.cov_type not in ("nonrobust", "trimmed"):
                raise ValueError(f"anova_lm would ignore the cov_type when it compares models. {ADVICE}")
        return super().ssr

    @property
    def scale(self) -> float:
        """The variance of an error. As the denominator in `anova_lm`, it allows for the trimming twice."""
        return self._estimate.unit_error**2 if compared_by_anova() else self._cache["scale"]

    @scale.setter
    def scale(self, value: float) -> None:
        self.__dict__.setdefault("_cache", {})["scale"] = value

    def compare_f_test(self, restricted: Any) -> tuple[float, float, float]:
        """The F value, p-value and degrees of freedom for a smaller model, which must be on the same rows."""
        test = self.f_test(restriction(self.model, restricted.model))
        return float(test.fvalue), float(test.pvalue), float(test.df_num)

    def compare_lr_test(self, restricted: Any, *args: Any, **kwargs: Any) -> Any:
        self._refuse_if_corrected("A likelihood ratio test", ADVICE)
        restriction(self.model, restricted.model)
        return super().compare_lr_test(restricted, *args, **kwargs)

    def compare_lm_test(self, restricted: Any, *args: Any, **kwargs: Any) -> Any:
        self._refuse_if_corrected("A Lagrange multiplier test", ADVICE)
        restriction(self.model, restricted.model)
        return super().compare_lm_test(restricted, *args, **kwargs)

    def el_test(self, *args: Any, **kwargs: Any) -> Any:
        self._refuse_if_corrected("Empirical likelihood", "Use t_test or conf_int.", also_weights=True)
        return super().el_test(*args, **kwargs)

    def outlier_test(self, *args: Any, **kwargs: Any) -> Any:
        advice = "The outliers are already left out: see the fit's outliers and std_resid."
        self._refuse_if_corrected("outlier_test", advice, also_weights=True)
        return super().outlier_test(*args, **kwargs)

    def get_influence(self) -> Influence:
        return Influence(self.model, self.params)

    def remove_data(self) -> None:
        self._record = None
        self.model.data.xnames = self.model.exog_names  # statsmodels would look for them in the data.
        super().remove_data()

    def _is_weighted(self) -> bool:
        return not isinstance(self.model, OLS)

    def _is_own(self, cov_p: Any) -> bool:
        return cov_p is None or np.array_equal(cov_p, super().cov_params(), equal_nan=True)

    def _refuse_if_corrected(self, what: str, advice: str, also_weights: bool = False) -> None:
        """Only the textbook rule's refit is plain least squares, and then it claims to be no more."""
        if self.cov_type != "nonrobust" or (also_weights and self._is_weighted()):
            raise ValueError(f"{what} would ignore the trimming, weights or cov_type of the refit. {advice}")

    def _encoded(self, exog: Any) -> Any:
        """`exog` as a model matrix, which it may be already."""
        names = self.model.exog_names
        if exog is None or self._encoder is None:
            return exog
        if isinstance(exog, pd.DataFrame) and list(exog.columns) == names:
            return exog
        if isinstance(exog, np.ndarray | list | tuple) and np.shape(exog)[-1:] == (len(names),):
            return exog
        x, _, index = self._encoder.transform(exog)
        return pd.DataFrame(x, index=index, columns=names)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self._record is None:
            return super().__reduce_ex__(protocol)
        return unpickle, (LQSResults(self._record), self.use_t)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if "_estimate" not in state:  # From release 0.1.0
            if "scale" not in self._cache:
                self.scale = np.nan if self.model.endog is None else float(self.mse_resid)
            cov = state.get("cov_params_default", self.normalized_cov_params * self.scale)
            df_tests = int(state.get("df_resid_inference") or self.df_resid)
            self._estimate = from_covariance(self.params, cov, self.scale**0.5, self.df_resid, df_tests)
            names = self.model.exog_names  # None if they went with the data
            self._encoder = self._encoder.with_names(names) if self._encoder and names else None
            if self._encoder is not None:
                describe(self.model, self._encoder)


class _Predictions(PredictionResults):
    lacks_weights = False

    @property
    def se_obs(self) -> Floats:
        if self.lacks_weights:
            warn(UNKNOWN_WEIGHTS)
        return super().se_obs


def as_statsmodels(record: Record) -> Any:
    if record.inference.outliers.all():
        raise ValueError(
            "Every row is flagged, so there is nothing to refit. "
            f"Raise cutoff above {record.inference.cutoff:g}."
        )
    return RegressionResultsWrapper(_results(record, model_of(record)))


def unpickle(fit: LQSResults, use_t: bool) -> ReweightedResults:
    """The function that the pickle of a refit names. Its name, place and arguments must never change."""
    results = _results(fit._record, model_of(fit._record))
    results.use_t = use_t
    return results


def _with_covariance(record: Record, cov_type: str, cov_kwds: dict[str, Any]) -> Record:
    changed = replace(record, options=replace(record.options, cov_type=cov_type, cov_kwds=cov_kwds))
    # The flags do not depend on the covariance, so they need not be found again.
    vars(changed)["inference"] = with_options(record.problem, record.inference, changed.options)
    return changed


def _results(record: Record, model: Any) -> ReweightedResults:
    refit, options = record.inference.refit, record.options
    results = ReweightedResults(model, refit.coef.copy(), normalized_cov_params=model.normalized_cov_params)
    results._record, results._estimate, results._encoder = record, refit, record.design.encoder
    results.scale = refit.sigma * refit.sigma
    results.cov_params_default = refit.covariance()
    results._cache["bse"] = refit.standard_errors()
    results.df_resid_inference = refit.df_tests
    is_corrected = options.flagging == "calibrated"
    results.cov_type = "trimmed" if is_corrected and options.cov_type == "nonrobust" else options.cov_type
    notes = [
        f"{np.count_nonzero(record.inference.outliers)} flagged rows are left out. R-squared, the likelihood "
        "and the diagnostics describe the others, and do not compare fits that flag different rows.",
        f"Standard errors are {'' if is_corrected else 'not '}corrected for the trimming."
        + covariance_note(record, refit),
    ]
    if record.problem.constraints is not None:
        notes.append("The constraints are not imposed on this refit.")
    results.cov_kwds = {**options.cov_kwds, "description": "\n".join(notes)}
    return results
