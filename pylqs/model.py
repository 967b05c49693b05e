"""The model class, for those used to statsmodels."""

from collections.abc import Mapping
from typing import Any, Self

from patsy import ModelDesc

from pylqs.api import fit_design, make_design
from pylqs.design import Design
from pylqs.options.reading import read_each
from pylqs.problem import Floats
from pylqs.results import LQSResults


class LQS:
    """A resistant regression whose data is checked once and can be fitted many times.

    Parameters
    ----------
    endog : (n,) array_like
        The response.
    exog : (n, p) array_like or frame
        The regressors. As in statsmodels, no intercept is added; a column of ones serves as one.
    missing, subset, weights, contrasts
        As in `lqs`.
    **options
        Other options of `lqs`, as defaults for `fit`.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        missing: str = "drop",
        *,
        subset: Any = None,
        weights: Any = None,
        contrasts: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        if isinstance(endog, str | ModelDesc) or isinstance(exog, str):
            raise TypeError("LQS takes the arrays endog and exog. For a formula, use LQS.from_formula.")
        design = make_design(
            exog, endog, intercept=False, subset=subset, weights=weights, missing=missing, contrasts=contrasts
        )
        self._hold(design, options)

    @classmethod
    def from_formula(
        cls,
        formula: str | ModelDesc,
        data: Any = None,
        subset: Any = None,
        *,
        missing: str = "drop",
        weights: Any = None,
        contrasts: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """The model that `formula` describes on `data`. The arguments are those of `lqs`."""
        model = cls.__new__(cls)
        design = make_design(
            formula=formula, data=data, subset=subset, weights=weights, missing=missing, contrasts=contrasts
        )
        model._hold(design, options)
        return model

    def _hold(self, design: Design, options: dict[str, Any]) -> None:
        if options:
            read_each(design, options)
        self._design = design
        self._options = options

    def fit(self, method: str | None = None, **options: Any) -> LQSResults:
        """Fit the model, with any options of `lqs` other than those that describe the data."""
        if method is not None:
            options["method"] = method
        return fit_design(self._design, **(self._options | options))

    @property
    def endog(self) -> Floats:
        """The response in the rows used, (n,), read-only."""
        return _read_only(self._design.y)

    @property
    def exog(self) -> Floats:
        """The model matrix in the rows used, (n, p), read-only."""
        return _read_only(self._design.x)

    @property
    def endog_names(self) -> str:
        return self._design.response_name

    @property
    def exog_names(self) -> list[str]:
        return list(self._design.names)

    @property
    def formula(self) -> str | None:
        return self._design.formula

    def __repr__(self) -> str:
        n_rows, n_coefs = self._design.x.shape
        return f"<LQS model of {self.formula or self.endog_names!r}: {n_rows} rows, {n_coefs} coefficients>"


def _read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view
