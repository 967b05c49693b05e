"""The scikit-learn regressor."""

import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from reference import DATA, load
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, PolynomialFeatures, StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import pylqs
from pylqs.sklearn import LQSRegressor


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "regressor",
    [LQSRegressor(solver="heuristic"), LQSRegressor("S", solver="heuristic", reweighted=True)],
    ids=str,
)
def test_check_estimator(regressor):
    expected = {
        f"check_sample_weight_equivalence_on_{kind}_data": "Weights are precisions, not repeats."
        for kind in ("dense", "sparse")
    }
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


RANDOM = np.random.default_rng(1)
TABLE = pd.DataFrame({"x": RANDOM.normal(size=30), "g": ["a", "b"] * 14 + ["c"] * 2})
RESPONSE = 2 * TABLE.x + (TABLE.g == "b") + 0.1 * RANDOM.normal(size=30)
DATES = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=30, freq="MS"), "x": TABLE.x})


def test_sample_weight_is_weights_and_a_zero_keeps_its_place():
    weights = pd.Series(np.arange(30.0) % 4, index=np.arange(30)[::-1])
    response = RESPONSE + 50 * (np.arange(30) < 2)
    regressor = LQSRegressor().fit(TABLE[["x"]], response, sample_weight=weights)
    fit = pylqs.lqs(TABLE[["x"]], response, weights=weights.to_numpy())
    assert [regressor.intercept_, *regressor.coef_] == fit.params.tolist()
    assert regressor.outliers_.shape == (30,) and regressor.outliers_[:2].tolist() == [False, True]
    plain, doubled = (LQSRegressor().fit(TABLE[["x"]], response, sample_weight=w).coef_ for w in (None, 2))
    assert doubled == pytest.approx(plain)


@pytest.mark.parametrize(
    "spelt",
    [
        *(lambda t, unit=unit: t.astype({"date": f"datetime64[{unit}]"}) for unit in ("s", "us", "ns")),
        lambda t: t.assign(date=t.date.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        lambda t: t.assign(date=t.date.dt.date),
        lambda t: t.assign(date=t.date.dt.to_period("M")),
        lambda t: pl.from_pandas(t).cast({"date": pl.Date}),
    ],
)
def test_dates_are_days_at_any_resolution(spelt):
    response = RESPONSE + np.arange(30)
    expected = pylqs.lqs(DATES, response).fittedvalues
    for fitted, new in ((DATES, spelt(DATES)), (spelt(DATES), DATES)):
        np.testing.assert_allclose(LQSRegressor().fit(fitted, response).predict(new), expected)


def test_arrays_of_times_and_a_response_of_durations():
    dates = DATES[["date"]].to_numpy()
    regressor = LQSRegressor().fit(dates, (DATES.date - DATES.date[0]) * 2)
    assert regressor.predict(dates[1:2].astype("datetime64[D]")) == pytest.approx([62])
    assert LQSRegressor().fit(DATES.to_numpy(), RESPONSE).coef_ == pytest.approx(
        LQSRegressor().fit(DATES, RESPONSE).coef_
    )
    with pytest.raises(ValueError, match="held times in the fit, but now holds numbers"):
        regressor.predict(dates.astype("int64"))


def test_a_regressor_of_the_first_release_still_reads_ticks():
    ticks = DATES[["date"]].astype("int64")
    regressor = LQSRegressor().fit(ticks, RESPONSE)
    del regressor._times
    np.testing.assert_array_equal(regressor.predict(DATES[["date"]]), regressor.predict(ticks))


def test_polars_wide_integers():
    wide = pl.DataFrame({"k": pl.Series(range(30), dtype=pl.Int128)})
    assert LQSRegressor().fit(wide, wide["k"]).predict(wide[3:4]) == pytest.approx([3])


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("origin", [0, 2000])
def test_the_bias_column_of_polynomial_features(intercept, origin):
    x = TABLE[["x"]].to_numpy() + origin
    default = make_pipeline(PolynomialFeatures(), LQSRegressor(fit_intercept=intercept)).fit(x, RESPONSE)
    lean = make_pipeline(PolynomialFeatures(include_bias=False), LQSRegressor()).fit(x, RESPONSE)
    np.testing.assert_allclose(default.predict(x), lean.predict(x), atol=1e-6)
    assert (default[-1].coef_[0] == 0) == intercept


@pytest.mark.parametrize("sparse_threshold", [0, 1])
@pytest.mark.parametrize("reweighted", [True, False])
def test_one_hot_columns_give_the_fit_of_the_formula(sparse_threshold, reweighted):
    table, response = TABLE[:28], RESPONSE[:28]
    columns = make_column_transformer(
        (OneHotEncoder(), ["g"]), remainder="passthrough", sparse_threshold=sparse_threshold
    )
    pipeline = make_pipeline(columns, LQSRegressor("lts", reweighted=reweighted)).fit(table, response)
    fit = pylqs.ltsreg(table, response)
    np.testing.assert_allclose(
        pipeline.predict(table), (fit.reweighted if reweighted else fit).predict(table)
    )
    assert pipeline[-1].coef_[1] == 0 and list(pipeline[-1].results_.params.index) == [
        "Intercept",
        "x1",
        "x3",
    ]


def test_only_redundant_columns_get_zero_beside_ill_conditioned_ones():
    year = 2000 + TABLE.x.to_numpy()
    x = np.column_stack([TABLE.g == "a", TABLE.g != "a", year, year**2, year**3])
    assert list(LQSRegressor(solver="heuristic").fit(x, RESPONSE).coef_ == 0) == [0, 1, 0, 0, 0]


@pytest.mark.filterwarnings("ignore:.*do not determine")
def test_a_fold_or_weights_that_lack_a_level():
    dummies = pd.get_dummies(TABLE)
    scores = cross_val_score(LQSRegressor(), dummies, RESPONSE, cv=3, error_score="raise")
    assert scores.min() > 0.8
    regressor = LQSRegressor().fit(dummies, RESPONSE, sample_weight=TABLE.g != "c")
    assert list(regressor.results_.params.index) == ["Intercept", "x", "g_a"]


def test_constraints_beside_redundant_columns():
    dummies, response = pd.get_dummies(TABLE)[:28], RESPONSE[:28]
    regressor = LQSRegressor(constraints="x = 1.5", bounds={"g_c": (0, None)}).fit(dummies, response)
    assert regressor.coef_[[0, 2, 3]].tolist() == [pytest.approx(1.5), 0, 0]
    capped = LQSRegressor(l1_bound=1).fit(dummies.drop(columns="g_b"), response)
    assert np.abs(capped.coef_).sum() == pytest.approx(1)
    for options in ({"bounds": {"g_a": (0, None)}}, {"l1_bound": 1}, {"constraints": "x + g_c <= 1"}):
        with pytest.raises(ValueError, match="would change what the constraints allow"):
            LQSRegressor(**options).fit(dummies, response)


def test_a_pickle_names_only_the_class_and_the_restoring_function():
    old = joblib.load(DATA / "saved" / "first_release" / "regressor.joblib")
    for regressor in (LQSRegressor().fit(DATES, RESPONSE), old):
        words = {word for _, word, _ in pickletools.genops(pickle.dumps(regressor)) if isinstance(word, str)}
        assert {word for word in words if word.startswith("pylqs.")} == {"pylqs.sklearn", "pylqs.results.fit"}
        assert pickle.loads(pickle.dumps(regressor)).certificate_.status == "optimal"
    assert not hasattr(LQSRegressor(), "certificate_")
