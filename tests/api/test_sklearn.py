"""The scikit-learn regressor."""

import numpy as np
import pytest
from reference import load
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pylqs
from pylqs.sklearn import LQSRegressor


@pytest.mark.filterwarnings("ignore::pylqs.NotCertifiedWarning", "ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "regressor",
    [LQSRegressor(solver="heuristic"), LQSRegressor("S", solver="heuristic", reweighted=True)],
    ids=str,
)
def test_check_estimator(regressor):
    expected = {"check_sample_weight_equivalence_on_dense_data": "Weights are precisions, not repeats."}
    outcomes = check_estimator(regressor, expected_failed_checks=expected, on_fail=None)
    assert len(outcomes) > 40
    assert [(one["check_name"], one["exception"]) for one in outcomes if one["status"] == "failed"] == []


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("reweighted", [True, False])
def test_regressor_is_the_fit_of_lqs(intercept, reweighted):
    x = load("stackloss")
    y = x.pop("stack.loss")
    regressor = LQSRegressor("lts", fit_intercept=intercept, reweighted=reweighted).fit(x, y)
    fit = pylqs.ltsreg(x, y, intercept=intercept)
    np.testing.assert_allclose(regressor.predict(x), (fit.reweighted if reweighted else fit).predict(x))
    np.testing.assert_array_equal(regressor.outliers_, fit.outliers)
    assert regressor.certificate_.status == "optimal"


def test_constraints_name_features():
    x = load("stackloss")
    y = x.pop("stack.loss")
    assert LQSRegressor(constraints="Air.Flow = 0.5").fit(x, y).coef_[0] == pytest.approx(0.5)


def test_grid_search_prefers_a_quantile_that_leaves_the_outliers_out():
    random = np.random.default_rng(0)
    x = random.normal(size=(60, 2))
    y = x.sum(axis=1) + 0.1 * random.normal(size=60) + 20 * (np.arange(60) % 5 == 0)
    pipeline = make_pipeline(StandardScaler(), LQSRegressor())
    grid = {"lqsregressor__quantile": [0.95, 0.7]}
    search = GridSearchCV(pipeline, grid, scoring="neg_median_absolute_error", cv=KFold(3)).fit(x, y)
    assert search.best_params_ == {"lqsregressor__quantile": 0.7}
