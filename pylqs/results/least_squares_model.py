"""The statsmodels model of the rows that are not flagged.

`OLS.fit` would take a pseudo-inverse of the raw columns, and lose one such as a Unix time. So the parts that
it sets are computed here from a well-conditioned basis.
"""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo
from statsmodels.base.data import PandasData
from statsmodels.regression.linear_model import OLS, WLS, OLSResults
from statsmodels.stats.outliers_influence import OLSInfluence

from pylqs.design.encoder import Encoder
from pylqs.inference.basis import coordinates_on
from pylqs.results.record import Record


class DescribedData(PandasData):
    """Data that finds patsy's description through an encoder, which unlike it can be pickled."""

    encoder: Encoder

    @property
    def design_info(self) -> DesignInfo:
        return self.encoder.design_info

    model_spec = design_info  # Its name from statsmodels 0.15 on


def describe(model: Any, encoder: Encoder) -> None:
    """Give `model` the terms that `anova_lm` and `t_test_pairwise` look for."""
    model.data.__class__ = DescribedData
    model.data.encoder = encoder


def model_of(record: Record) -> Any:
    design, problem, inference = record.design, record.problem, record.inference
    rows, basis = ~inference.outliers, inference.refit.basis
    index = design.index[rows]
    response = design.response_name if design.offset is None else f"{design.response_name} - offset"
    endog = pd.Series(problem.y[rows], index=index, name=response)
    exog = pd.DataFrame(problem.x[rows], index=index, columns=list(design.names))
    hasconst = None if problem.intercept is None else True
    with np.errstate(all="ignore"):
        if design.weights is None:
            model = OLS(endog, exog, hasconst=hasconst)
        else:
            model = WLS(endog, exog, design.weights[rows], hasconst=hasconst)
        root = basis.directions()[:, ~basis.null]
        model.rank = basis.rank
        model.normalized_cov_params = root @ root.T
        model.pinv_wexog = root @ coordinates_on(problem, rows, basis).T
        model.wexog_singular_values = np.linalg.svd(model.wexog, compute_uv=False)
    describe(model, design.encoder)
    return model


class Influence(OLSInfluence):
    """The influence of each row on plain least squares, once any weights are multiplied into the rows."""

    def __init__(self, model: Any, params: np.ndarray) -> None:
        index = model.data.row_labels
        endog = pd.Series(model.wendog, index=index, name=model.endog_names)
        whitened = OLS(endog, pd.DataFrame(model.wexog, index=index, columns=model.exog_names))
        whitened.rank, whitened.pinv_wexog = model.rank, model.pinv_wexog
        super().__init__(OLSResults(whitened, params, model.normalized_cov_params))

    @cached_property
    def _res_looo(self) -> dict[str, np.ndarray]:
        """The fits that leave out one row, in closed form, where statsmodels calls `OLS.fit` for each."""
        plain, spare = self.results, 1 - self.hat_matrix_diag
        variances = (plain.ssr - self.resid**2 / spare) / (plain.df_resid - 1)
        return {
            "params": plain.params - (plain.model.pinv_wexog * (self.resid / spare)).T,
            "mse_resid": variances,
            "det_cov_params": np.linalg.det(plain.cov_params())
            * (variances / plain.scale) ** self.k_vars
            / spare,
        }
