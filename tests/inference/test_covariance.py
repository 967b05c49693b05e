"""Weights, robust covariances, and the note that calls for them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import pylqs
from benchmarks.inference_errors import DESIGNS

pytestmark = pytest.mark.filterwarnings("error")

QUICK = {"solver": "progress", "nsamp": 60}
FIRMS = np.repeat(np.arange(20), 6)
YEARS = np.tile(np.arange(6), 20)
COVARIANCES = [
    *((f"HC{number}", {}) for number in range(4)),
    ("cluster", {"groups": FIRMS}),
    ("cluster", {"groups": FIRMS, "use_correction": False, "df_correction": False}),
    ("cluster", {"groups": np.column_stack([FIRMS, YEARS])}),
    ("HAC", {"maxlags": 4}),
    ("HAC", {"maxlags": 2, "kernel": "uniform", "use_correction": True}),
]


def frame(seed=0, n_outliers=10):
    random = np.random.default_rng(seed)
    x, z, errors = random.normal(size=(3, 120))
    errors[random.choice(120, n_outliers, replace=False)] += 12
    return pd.DataFrame({"x": x, "z": z, "w": np.exp(-x), "y": 1 + x + z + errors * np.exp(x / 2)})


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_without_trimming_the_covariances_are_statsmodels(cov_type, cov_kwds, weights):
    data = frame(n_outliers=0)
    options = {"cov_type": cov_type, "cov_kwds": cov_kwds}
    ours = pylqs.lqs("y ~ x + z", data, weights=weights, cutoff=50, **options, **QUICK).reweighted
    model = sm.WLS(data["y"], sm.add_constant(data[["x", "z"]]), 1.0 if weights is None else data["w"])
    theirs = model.fit().get_robustcov_results(cov_type, **cov_kwds)
    values = np.linalg.eigvalsh(theirs.cov_params())
    if values.min() > 0:  # A two-way covariance need not be, and then ours is mended.
        np.testing.assert_allclose(ours.cov_params(), theirs.cov_params(), rtol=1e-8)
        np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-8)
        assert ours.fvalue == pytest.approx(theirs.fvalue)
        assert ours.f_pvalue == pytest.approx(theirs.f_pvalue)
    assert np.linalg.eigvalsh(ours.cov_params()).min() > -1e-15


@pytest.mark.parametrize(("cov_type", "cov_kwds"), COVARIANCES)
def test_both_routes_agree_and_keep_the_correction(cov_type, cov_kwds, tmp_path):
    data = frame()
    plain = pylqs.lqs("y ~ x + z", data, **QUICK)
    fit = pylqs.lqs("y ~ x + z", data, cov_type=cov_type, cov_kwds=cov_kwds, **QUICK)
    later = plain.reweighted.get_robustcov_results(cov_type, **cov_kwds)
    assert fit.outliers.equals(plain.outliers) and later.cov_type == cov_type
    np.testing.assert_allclose(later.conf_int(), fit.reweighted.conf_int())
    np.testing.assert_allclose(
        later.get_prediction(data[:3]).conf_int(), fit.predict(data[:3], interval="confidence").iloc[:, 1:]
    )
    textbook = pylqs.lqs(
        "y ~ x + z", data, cov_type=cov_type, cov_kwds=cov_kwds, flagging="textbook", **QUICK
    )
    assert "robust to" in str(fit.summary()) and "not corrected" in str(textbook.reweighted.summary())
    fit.save(tmp_path / "fit")
    assert pylqs.load(tmp_path / "fit").reweighted.bse.equals(fit.reweighted.bse)
    if cov_type.startswith("HC"):
        uncorrected = getattr(plain.reweighted.model.fit(), f"{cov_type}_se")
        assert (later.bse > 1.09 * uncorrected).all()
        np.testing.assert_allclose(getattr(plain.reweighted, f"{cov_type}_se"), later.bse)


def test_groups_follow_their_rows():
    data = frame().set_axis(np.arange(120)[::-1] * 2).assign(firm=[f"f{number}" for number in FIRMS])
    data.iloc[[3, 50], 0] = np.nan
    fit = pylqs.lqs("y ~ x + z", data, subset=data["z"] > -1, **QUICK)
    used = data.loc[fit.outliers.index]
    expected = pylqs.lqs("y ~ x + z", used, cov_type="cluster", cov_kwds={"groups": used["firm"]}, **QUICK)
    kept = used["firm"][~fit.outliers]
    for groups in (
        data["firm"],
        data["firm"].sort_index(),
        data["firm"].tolist(),
        used["firm"].to_numpy(),
        kept,
        kept.tolist(),
    ):
        errors = fit.reweighted.get_robustcov_results("cluster", groups=groups).bse
        np.testing.assert_allclose(errors, expected.reweighted.bse)


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        ("HC9", None, "Unknown cov_type"),
        (3, None, "must be a name"),
        ("HC1", {"groups": FIRMS}, "takes no 'groups'"),
        ("cluster", {"group": FIRMS}, "Did you mean 'groups'"),
        ("cluster", None, "needs 'groups'"),
        ("cluster", {"groups": FIRMS[1:]}, "119 labels"),
        ("cluster", {"groups": np.where(np.arange(120) == 7, np.nan, FIRMS)}, "missing value in row 7"),
        ("cluster", {"groups": np.ones(120)}, "two or more"),
        ("cluster", {"groups": pd.Series(FIRMS, np.arange(120) + 1)}, "index of groups"),
        ("HAC", {"maxlags": -1}, "whole number"),
        ("HAC", {"maxlags": 2, "kernel": "parzen"}, "bartlett"),
    ],
)
def test_bad_covariances_are_refused(cov_type, cov_kwds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pylqs.lqs("y ~ x + z", frame(), cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.parametrize("method", ["lqs", "lms", "lts", "S"])
def test_weights_act_as_scaled_rows(method):
    data = frame()
    roots = np.sqrt(data["w"])
    fit = pylqs.lqs("y ~ x + z", data, weights="w", method=method)
    scaled = pylqs.lqs(
        sm.add_constant(data[["x", "z"]]).mul(roots, axis=0),
        data["y"] * roots,
        intercept=False,
        method=method,
    )
    np.testing.assert_allclose(fit.std_resid, scaled.std_resid, atol=1e-5)
    assert fit.outliers[roots * (data["y"] - 1 - data["x"] - data["z"]) > 8].sum() == 10
    for ours, theirs in ((fit.reweighted, scaled.reweighted), (fit.mm(), scaled.mm())):
        np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-4)
    np.testing.assert_allclose(
        fit.reweighted.resid * roots[~fit.outliers], scaled.reweighted.resid, atol=1e-9
    )
    assert "weighted least squares" in str(fit.summary()) and "look unequal" not in str(fit.summary())


def test_a_prediction_interval_depends_on_the_new_weight():
    data, new = frame(), frame(1, 0)
    fit = pylqs.lqs("y ~ x + z", data, weights="w", **QUICK)
    table = fit.predict(new, interval="prediction", weights="w")
    assert new["y"].between(table["lower"], table["upper"]).mean() > 0.9
    assert table.equals(fit.predict(new, interval="prediction", weights=new["w"].to_numpy()))
    np.testing.assert_allclose(
        table.iloc[:, 1:], fit.reweighted.get_prediction(new, weights="w").conf_int(obs=True)
    )
    assert fit.predict(interval="prediction").equals(fit.predict(data, interval="prediction", weights="w"))
    fit.predict(new, interval="confidence"), fit.reweighted.get_prediction(new).conf_int()
    with pytest.warns(UserWarning, match="taken to be 1"):
        assumed = fit.predict(new, interval="prediction")
    assert assumed.equals(fit.predict(new, interval="prediction", weights=1))
    with pytest.warns(UserWarning, match="taken to be 1"):
        fit.reweighted.get_prediction(new).summary_frame()
    for weights, message in ((0, "row 0 has 0"), ([1, 2], "2 rows"), ("v", "not in newdata")):
        with pytest.raises(ValueError, match=message):
            fit.predict(new, interval="prediction", weights=weights)


def draws(name, count):
    for seed in range(count):
        sample = DESIGNS[name].draw(np.random.default_rng(seed))
        yield sample, 1 + sample.x + sample.errors


def test_right_weights_calibrate_the_flags():
    """A coarse guard, as are the next two: benchmarks/inference.py has the precision."""
    fits = [pylqs.lqs(one.x, y, weights=one.spread**-2) for one, y in draws("calibration", 100)]
    assert np.mean([fit.outliers.mean() for fit in fits]) < 0.04
    low, high = np.array([fit.reweighted.conf_int().iloc[1] for fit in fits]).T
    assert np.mean((low <= 1) & (high >= 1)) >= 0.88


@pytest.mark.parametrize("name", ["growing", "moved", "clustered"])
def test_standard_errors_match_the_spread_of_the_slope(name):
    options = {"cov_type": DESIGNS[name].cov_type, "cov_kwds": DESIGNS[name].cov_kwds, **QUICK}
    refits = [pylqs.lqs(one.x, y, **options).reweighted for one, y in draws(name, 100)]
    slopes, errors = np.array([(refit.params.iloc[1], refit.bse.iloc[1]) for refit in refits]).T
    assert errors.mean() == pytest.approx(slopes.std(), rel=0.25)


@pytest.mark.parametrize(
    ("name", "count"), [("growing", 12), ("relative", 12), ("normal", 0), ("t3", 0), ("skewed", 0)]
)
def test_the_note_on_variances(name, count):
    texts = [" ".join(str(pylqs.lqs(one.x, y, **QUICK).summary()).split()) for one, y in draws(name, 12)]
    noted = [text for text in texts if "variances look unequal" in text]
    assert len(noted) == count and all("weights" in text and "cov_type" in text for text in noted)


def test_outliers_in_one_place_are_not_unequal_variances():
    x, errors = np.random.default_rng(0).normal(size=(2, 300))
    fit = pylqs.lqs(x, x + errors + 9 * (x > 0.8), **QUICK)
    assert fit.outliers[x > 0.8].all() and "look unequal" not in str(fit.summary())


def test_a_remote_cluster_is_found_whatever_the_weights():
    random = np.random.default_rng(0)
    x, errors = random.normal(size=(2, 100))
    weights = random.uniform(0.3, 3, 100)
    y = x + errors / np.sqrt(weights)
    x[:20], y[:20] = 0.1 * x[:20] + 10, 0.1 * y[:20]
    fit = pylqs.ltsreg(x, y, weights=weights)
    assert fit.resid[:20].abs().max() < 1 and fit.outliers[:20].all()
