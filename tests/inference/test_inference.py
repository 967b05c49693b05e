"""Flags, the refit and its intervals."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from reference import load
from scipy import integrate, optimize, special, stats
from stated import stated

import pylqs
from pylqs.inference.subsets import Subsets
from pylqs.inference.thresholds import gap_threshold
from pylqs.problem import Problem

METHODS = ["lqs", "lms", "lts", "S"]

pytestmark = pytest.mark.filterwarnings("error")


def flagged(fit):
    """Row numbers, counted from 1 as in the literature."""
    return (np.flatnonzero(fit.outliers) + 1).tolist()


def sample(n_rows, n_slopes, seed=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n_rows, n_slopes))
    return x, 1 + x.sum(axis=1) + random.normal(size=n_rows)


@pytest.mark.parametrize("method", METHODS)
def test_known_outliers(method):
    assert flagged(pylqs.lqs("Y ~ .", load("hbk"), method=method)) == list(range(1, 11))
    assert flagged(pylqs.lqs("Y ~ . - 1", load("hbk"), method=method)) == list(range(1, 11))
    assert flagged(pylqs.lqs("y ~ .", load("wood"), method=method)) == [4, 6, 8, 19]
    stars = set(flagged(pylqs.lqs("log.light ~ log.Te", load("starsCYG"), method=method)))
    assert flagged(pylqs.lqs("stack.loss ~ .", load("stackloss"), method=method)) == [1, 3, 4, 21]
    assert stars == {7, 9, 11, 20, 30, 34}


def test_subset_fits_agree_with_statsmodels():
    x, y = sample(25, 3)
    x = sm.add_constant(x * [1, 1e3, 1e-3] + 5)
    rows = np.arange(25) % 4 != 0
    fit = Subsets(Problem(x, y, "lqs", 14, intercept=0), y, np.arange(25) < 14).fit(rows)
    slow = sm.OLS(y[rows], x[rows]).fit()
    np.testing.assert_allclose(
        fit.deleted()[rows], slow.get_influence().resid_studentized_external, rtol=1e-6
    )
    outside = slow.get_prediction(x[~rows])
    np.testing.assert_allclose(
        fit.predicted()[~rows], (y[~rows] - outside.predicted_mean) / outside.se_obs, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("n_rows", "n_fitted", "n_coefs"), [(30, 18, 5), (30, 27, 2), (12, 8, 4), (200, 150, 10)]
)
def test_gap_threshold_agrees_with_quadrature(n_rows, n_fitted, n_coefs):
    n_left, df = n_rows - n_fitted, n_fitted - n_coefs
    scales = np.geomspace(1e-4, 3, 4000)
    density = stats.chi(df, scale=df**-0.5).pdf(scales)

    def excess(gap):
        chance = integrate.trapezoid((2 * stats.norm.sf(gap * scales)) ** n_left * density, scales)
        return chance * special.comb(n_rows, n_left) - 1e-3

    assert gap_threshold(n_rows, n_fitted, n_coefs, 1e-3) == pytest.approx(
        optimize.brentq(excess, 1, 100), rel=0.05
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scenario", ["clean", "shift", "leverage"])
def test_flags_and_coverage_in_small_samples(method, scenario):
    """A coarse guard; benchmarks/inference.py has the precision. The textbook rule scores 20% and 60%."""
    bad = np.arange(30) < (0 if scenario == "clean" else 6)
    flags, covered = [], []
    for seed in range(60):
        x, y = sample(30, 2, seed)
        if scenario == "shift":
            y[bad] += 8
        else:
            x[bad, 0] += 10
        fit = pylqs.lqs(x, y, method=method, solver="heuristic", n_jobs=1)
        low, high = fit.reweighted.conf_int().to_numpy().T
        flags.append(fit.outliers.to_numpy())
        covered.append((low <= 1) & (high >= 1))
    flags = np.array(flags)
    assert flags[:, ~bad].mean() <= 0.03
    assert flags[:, bad].sum() >= 0.9 * 60 * bad.sum()
    assert np.mean(covered) >= 0.87


def test_a_tight_remote_cluster_is_flagged_even_when_the_raw_fit_runs_through_it():
    x, y = sample(100, 2)
    x[:20], y[:20] = 0.1 * x[:20] + [10, 0], 0.1 * y[:20]
    fit = pylqs.ltsreg(x, y)
    assert np.abs(fit.resid[:20]).max() < 1
    assert fit.outliers[:20].all() and "keeps 20 of the flagged rows" in str(fit.summary())
    np.testing.assert_array_equal(fit.outliers[20:], pylqs.ltsreg(x[20:], y[20:]).outliers)
    np.testing.assert_allclose(fit.reweighted.params, 1, atol=0.3)


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("quantile", [4, 15, 32, 45, 55, 60])
def test_flags_hold_at_any_quantile(method, quantile):
    x, y = sample(60, 2)
    assert pylqs.lqs(x, y, method=method, quantile=quantile, solver="heuristic").outliers.sum() <= 2
    y[:9] += 12
    if quantile > 4:  # Four rows can as well be found among the outliers.
        fit = pylqs.lqs(x, y, method=method, quantile=quantile, solver="heuristic")
        assert fit.outliers[:9].all() and fit.outliers[9:].sum() <= 2


def test_flags_are_equivariant():
    x, y = sample(40, 2)
    y[:6] += 7
    fit = pylqs.ltsreg(x, y)
    moved = pylqs.ltsreg(x @ [[1e9, 2e-9], [0, 1e-9]] + [1.7e12, 0], -1e-150 * (y + x @ [5, -3]))
    assert flagged(moved) == flagged(fit) and fit.outliers[:6].all()
    np.testing.assert_allclose(moved.std_resid, -fit.std_resid, atol=1e-6)


@pytest.mark.parametrize("flagging", ["calibrated", "textbook"])
def test_flags_are_the_residuals_beyond_the_cutoff(flagging):
    x, y = sample(400, 1)
    counts = []
    for cutoff in (1, 2, 2.5, 4, 100):
        fit = pylqs.lqs(x, y, cutoff=cutoff, flagging=flagging)
        assert fit.outliers.equals(fit.std_resid.abs() > cutoff)
        counts.append(fit.outliers.sum())
    assert counts == sorted(counts, reverse=True)
    assert counts[0] == pytest.approx(400 * 0.317, rel=0.25) and counts[-1] == 0


def test_textbook_rule_is_plain_least_squares_within_the_raw_scale():
    data = load("stackloss")
    fit = pylqs.lqs("stack.loss ~ .", data, flagging="textbook")
    assert fit.outliers.equals(fit.resid.abs() > 2.5 * fit.scale)
    good = data[~fit.outliers]
    plain = sm.OLS(good["stack.loss"], sm.add_constant(good.drop(columns="stack.loss"))).fit()
    for name in ("params", "bse", "pvalues", "fvalue", "rsquared", "scale", "HC3_se", "condition_number"):
        np.testing.assert_allclose(getattr(fit.reweighted, name), getattr(plain, name), rtol=1e-8)


def test_refit_is_least_squares_with_errors_widened_for_the_trimming():
    data = load("hbk")
    fit = pylqs.lqs("Y ~ .", data)
    refit, good = fit.reweighted, data[10:]
    plain = sm.OLS(good["Y"], sm.add_constant(good.drop(columns="Y"))).fit()
    variance = stats.truncnorm(-2.5, 2.5).var()
    assert isinstance(refit, sm.regression.linear_model.RegressionResultsWrapper)
    assert refit.resid.index.equals(good.index) and refit.params.index.equals(fit.params.index)
    np.testing.assert_allclose(refit.params, plain.params)
    factor = (1 + 20 * (1 - variance) / (61 + 5)) / variance
    np.testing.assert_allclose(refit.bse, plain.bse * factor)
    np.testing.assert_allclose(refit.cov_params(), plain.cov_params() * factor**2)
    assert refit.scale == pytest.approx(plain.scale / variance)
    assert refit.fvalue == pytest.approx(plain.fvalue / factor**2)
    assert "corrected for the trimming" in str(refit.summary())
    assert refit.get_influence().hat_matrix_diag.sum() == pytest.approx(4)


def test_intervals_agree_with_the_refit_and_cover_new_rows():
    x, y = sample(5300, 2)
    y[:50] += 9
    frame = pd.DataFrame({"a": x[:, 0], "g": np.where(x[:, 1] > 0, "u", "v"), "y": y})
    fit, new = pylqs.lqs("y ~ a + g", frame[:300], solver="heuristic"), frame[300:].copy()
    new.iloc[0, 0] = np.nan
    theirs = fit.reweighted.get_prediction(new).summary_frame(alpha=0.1)
    for interval, prefix in (("prediction", "obs"), ("confidence", "mean")):
        ours = fit.predict(new, interval=interval, alpha=0.1)
        assert ours.index.equals(new.index) and ours.iloc[0].isna().all()
        np.testing.assert_allclose(ours, theirs[["mean", f"{prefix}_ci_lower", f"{prefix}_ci_upper"]])
    wide = fit.predict(new, interval="prediction")
    assert new["y"].between(wide["lower"], wide["upper"]).mean() == pytest.approx(0.95, abs=0.025)
    np.testing.assert_allclose(fit.reweighted.predict(new), wide["fit"])
    with pytest.raises(ValueError, match="alpha"):
        fit.predict(new, interval="prediction", alpha=95)
    with pytest.raises(ValueError, match="interval"):
        fit.predict(new, interval=True)


def test_refit_keeps_a_column_far_from_zero():
    steps = np.arange(30.0)
    y = 2 * steps + np.random.default_rng(0).normal(size=30)
    near, far = (pylqs.ltsreg(steps + origin, y) for origin in (0, 1.7e9))
    assert far.reweighted.params.iloc[1] == pytest.approx(near.reweighted.params.iloc[1], rel=1e-9)
    assert far.reweighted.bse.iloc[1] == pytest.approx(near.reweighted.bse.iloc[1], rel=1e-9)
    np.testing.assert_allclose(
        far.predict(interval="confidence"), near.predict(interval="confidence"), atol=1e-5
    )


def test_refit_says_when_it_breaks_the_constraints():
    x, y = sample(30, 1)
    fit = pylqs.lqs("y ~ x", {"x": x[:, 0], "y": y}, bounds={"x": (None, 0.2)})
    with pytest.warns(UserWarning, match="breaks the constraints") as caught:
        assert fit.reweighted.params["x"] > 0.2
    assert caught[0].filename == __file__
    assert "not imposed on the refit, and it breaks them" in " ".join(str(fit.summary()).split())


def test_refit_marks_what_its_rows_do_not_determine():
    data = pd.DataFrame({"g": list("aaaaaaabbbbbbcc"), "y": np.random.default_rng(0).normal(size=15)})
    with pytest.warns(UserWarning, match="kept rows"):
        fit = stated("y ~ g", data, [0, 0, 50], flagging="textbook")
    with pytest.warns(UserWarning, match=r"refit's coefficients of g\[T\.c\]"):
        assert fit.reweighted.bse.isna().tolist() == [False, False, True]
        assert fit.predict(interval="confidence")["fit"].isna().equals(data["g"] == "c")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e12, 1e300])
@pytest.mark.parametrize("where", ["y", "x", "both"])
def test_wild_values_are_flagged_without_overflow(method, size, where):
    x, y = sample(40, 2)
    y = y + 4 * x[:, 0]
    good = sm.OLS(y[8:], sm.add_constant(x[8:])).fit()
    wild = size * np.array([1, -1, 1, 1, 0.5, -0.3, 1, 0.9])
    if where != "x":
        y[:8] = wild
    if where != "y":
        x[:8, 0] = wild[::-1]
    fit = pylqs.lqs(x, y, method=method, solver="heuristic")
    assert flagged(fit) == list(range(1, 9))
    np.testing.assert_allclose(fit.reweighted.params, good.params)
    assert 0.2 < fit.scale < 3 and 0.2 < fit.scale_reweighted < 3
    assert "nan" not in str(fit.summary())


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("formula", "y", "off"),
    [
        ("y ~ 1", [1, 1, 2, 1, 1], [3]),
        ("y ~ x", [1, 1, 2, 1, 1], [3]),
        ("y ~ x", [0] * 8, []),
        ("y ~ x", [0.3 + 0.1 * i for i in range(9)] + [7, 1.3001, -2], [10, 11, 12]),
    ],
)
def test_exact_fits(method, formula, y, off):
    fit = pylqs.lqs(formula, {"x": np.arange(len(y)), "y": y}, method=method)
    assert (fit.objective, fit.scale, fit.scale_reweighted, flagged(fit)) == (0, 0, 0, off)
    assert (fit.reweighted.bse == 0).all()
    np.testing.assert_allclose(fit.reweighted.params, fit.params)
    assert "exact" in str(fit.summary()) and "nan" not in str(fit.summary())
    intervals = fit.predict(interval="prediction")
    assert intervals["lower"].equals(intervals["upper"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extra", [1, 2])
def test_a_few_more_rows_than_coefficients(method, extra):
    """LMS fits these exactly, as it would any data, so that is no ground for a flag."""
    x, y = sample(4 + extra, 3)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The kept rows")
        fit = pylqs.lqs(x, y, method=method)
    assert flagged(fit) == []
    assert fit.reweighted.df_resid == extra and math.isfinite(fit.reweighted.bse.sum())
