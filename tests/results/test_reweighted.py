"""Every public method of the refit's statsmodels results is right, or refuses."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from reference import DATA
from scipy import stats

import pylqs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FORMULA = "y ~ g * x"
# What describes the rows kept, as in plain least squares; and all else, which the tests below go through.
DESCRIPTIVE = """aic bic centered_tss condition_number df_model df_resid eigenvals ess fittedvalues k_constant
    llf mse_model mse_resid mse_total nobs normalized_cov_params params resid rsquared rsquared_adj ssr
    uncentered_tss wresid"""
OTHERS = """HC0_se HC1_se HC2_se HC3_se bse compare_f_test compare_lm_test compare_lr_test conf_int
    conf_int_el cov_HC0 cov_HC1 cov_HC2 cov_HC3 cov_kwds cov_params cov_type el_test f_pvalue f_test fvalue
    get_influence get_prediction get_robustcov_results info_criteria initialize load model outlier_test
    predict pvalues remove_data resid_pearson save scale summary summary2 t_test t_test_pairwise tvalues use_t
    wald_test wald_test_terms"""


@pytest.fixture(scope="module")
def data():
    random = np.random.default_rng(3)
    frame = pd.DataFrame({"x": random.normal(size=90), "g": random.choice(list("abc"), 90)})
    frame["w"] = random.uniform(0.5, 2, 90)
    frame["y"] = frame["x"] + (frame["g"] == "b") + random.uniform(-1, 1, 90) + 30 * (frame.index < 6)
    return frame


def refit(formula, data, **options):
    return pylqs.ltsreg(formula, data, solver="heuristic", **options).reweighted


@pytest.fixture(scope="module", params=[None, "w"])
def pair(request, data):
    """The refit, statsmodels' own fit of its rows, and the ratio of their variances."""
    ours = refit(FORMULA, data, weights=request.param)
    kept = data.loc[ours.resid.index]
    theirs = smf.wls(FORMULA, kept, weights=kept["w"] if request.param else 1.0).fit()
    variance = stats.truncnorm(-2.5, 2.5).var()
    return ours, theirs, ((1 + 20 * (1 - variance) / (theirs.df_resid + 5)) / variance) ** 2


def test_every_public_name_has_been_considered(pair):
    ours, theirs, _ = pair
    plain = sm.OLS(theirs.model.endog, theirs.model.exog).fit()
    assert {name for name in dir(plain) if name[0] != "_"} <= {*DESCRIPTIVE.split(), *OTHERS.split()}
    for name in DESCRIPTIVE.split():
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-10, err_msg=name)
    assert ours.info_criteria("hqic") == pytest.approx(theirs.info_criteria("hqic"))
    np.testing.assert_allclose(ours.resid_pearson, theirs.wresid / ours.scale**0.5, atol=1e-10)
    for summary in (ours.summary(), ours.summary2()):
        assert "corrected for the trimming" in " ".join(str(summary).split())


def test_tests_are_statsmodels_with_the_wider_covariance(pair):
    ours, theirs, ratio = pair
    np.testing.assert_allclose(ours.cov_params(), ratio * theirs.cov_params(), atol=1e-12)
    np.testing.assert_allclose(ours.tvalues * ratio**0.5, theirs.tvalues)
    assert ours.fvalue * ratio == pytest.approx(theirs.fvalue)
    assert ours.f_pvalue == pytest.approx(stats.f.sf(ours.fvalue, 5, ours.df_resid))
    claim = "x = 1, g[T.b] - g[T.c] = 1"
    assert ours.f_test(claim).fvalue * ratio == pytest.approx(theirs.f_test(claim).fvalue)
    np.testing.assert_allclose(ours.t_test(claim).sd, ratio**0.5 * theirs.t_test(claim).sd)
    terms = [one.wald_test_terms(scalar=True).table for one in (ours, theirs)]
    pd.testing.assert_series_equal(terms[0]["statistic"] * ratio, terms[1]["statistic"])
    pairs = [one.t_test_pairwise("g").result_frame for one in (ours, theirs)]
    pd.testing.assert_series_equal(pairs[0]["t"] * ratio**0.5, pairs[1]["t"])


@pytest.mark.parametrize("kind", [1, 2, 3])
def test_anova(pair, kind):
    ours, theirs, ratio = pair
    if kind == 1:  # statsmodels' own sequential sums ignore weights unless it has the effects.
        theirs = theirs.model.fit(method="qr")
        theirs._results.effects = theirs.model.effects
    tables = [sm.stats.anova_lm(one, typ=kind) for one in (ours, theirs)]
    pd.testing.assert_series_equal(tables[0]["F"] * ratio, tables[1]["F"])


def test_anova_with_a_robust_covariance(data):
    robust = refit("y ~ g + x", data, cov_type="HC3")
    for table in (
        sm.stats.anova_lm(robust, typ=2),
        sm.stats.anova_lm(refit("y ~ g + x", data), typ=2, robust="hc3"),
    ):
        assert table["F"]["x"] == pytest.approx(robust.tvalues["x"] ** 2)
    with pytest.raises(ValueError, match="typ=2"):
        sm.stats.anova_lm(robust)


def test_refits_on_the_same_rows_compare_as_the_wald_test_does(data):
    small, large = refit("y ~ g + x", data), refit(FORMULA, data)
    assert small.resid.index.equals(large.resid.index)
    wald = large.f_test("g[T.b]:x, g[T.c]:x")
    assert sm.stats.anova_lm(small, large)["Pr(>F)"][1] == pytest.approx(wald.pvalue)
    assert large.compare_f_test(small) == pytest.approx((wald.fvalue, wald.pvalue, 2))
    with pytest.raises(ValueError, match="not nested"):
        large.compare_f_test(refit("y ~ g + x + w", data))


def test_refits_on_different_rows_do_not_compare(data):
    steep = data.assign(y=data["y"] + 10 * (data.index > 85), late=1.0 * (data.index > 85))
    small, large = refit("y ~ g + x", steep), refit("y ~ g + x + late", steep)
    for compare in (sm.stats.anova_lm, lambda a, b: b.compare_f_test(a)):
        for other in (small, smf.ols("y ~ g + x", steep).fit()):
            with pytest.raises(ValueError, match="different rows"):
                compare(other, large)


def test_what_cannot_allow_for_trimming_refuses(pair):
    ours = pair[0]
    calls = [
        ("compare_lr_test", ours),
        ("compare_lm_test", ours),
        ("el_test", [0], [1]),
        ("conf_int_el", 1),
        ("outlier_test",),
    ]
    for name, *arguments in calls:
        with pytest.raises(ValueError, match="would ignore the trimming"):
            getattr(ours, name)(*arguments)
    with pytest.raises(ValueError, match="Unknown cov_type"):
        ours.get_robustcov_results("hac-panel", maxlags=1)


def test_influence_is_that_of_plain_least_squares(pair):
    ours, theirs, _ = pair
    mine, plain = ours.get_influence(), sm.OLS(theirs.model.wendog, theirs.model.wexog).fit().get_influence()
    np.testing.assert_allclose(mine.summary_frame(), plain.summary_frame(), atol=1e-9)
    np.testing.assert_allclose(mine.cov_ratio, plain.cov_ratio)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3"])
def test_a_unix_time_loses_nothing(data, cov_type):
    near = data.assign(t=data["x"].rank(), x=1e9 * data["w"])
    far = near.assign(t=near["t"] + 1.7e9)
    first, second = (refit("y ~ g + t + x", one, cov_type=cov_type) for one in (near, far))
    np.testing.assert_allclose(
        first.get_prediction(near).summary_frame(), second.get_prediction(far).summary_frame(), atol=1e-6
    )
    assert second.t_test([1, 0, 0, 1.7e9, 0]).sd == pytest.approx(first.bse["Intercept"])
    assert second.fvalue == pytest.approx(refit("y ~ g + t + w", near, cov_type=cov_type).fvalue)
    np.testing.assert_allclose(*(one.get_influence().dffits[0] for one in (first, second)), atol=1e-5)


def test_there_is_no_overall_test_from_too_few_clusters(data):
    assert np.isnan(refit(FORMULA, data, cov_type="cluster", cov_kwds={"groups": data.index % 3}).fvalue)


def test_the_overall_test_without_a_column_of_ones(data):
    assert refit("y ~ 0 + g + x", data).fvalue == pytest.approx(refit("y ~ g + x", data).fvalue)


def test_what_the_rows_do_not_determine_is_not_tested(data):
    split = pd.concat([data, pd.DataFrame({"x": 0.0, "g": "d", "y": [0, 100]}, index=[90, 91])])
    with pytest.warns(UserWarning):
        ours = refit("y ~ g + x", split)
    assert np.isnan(ours.t_test("g[T.d]").sd) and ours.t_test("x").sd == pytest.approx(ours.bse["x"])
    assert ours.t_test_pairwise("g").result_frame["t"].isna().sum() == 3 and "nan" in str(ours.summary())
    with pytest.raises(ValueError, match="do not determine"):
        sm.stats.anova_lm(ours, typ=2)


def test_copies_keep_everything(data, tmp_path):
    ours = refit(FORMULA, data, weights="w", cov_type="cluster", cov_kwds={"groups": data.index // 5})
    ours.save(tmp_path / "whole")
    assert b"pylqs.inference" not in (tmp_path / "whole").read_bytes()
    for twin in (ours.load(tmp_path / "whole"), copy.deepcopy(ours)):
        assert twin.conf_int().equals(ours.conf_int()) and twin.HC1_se.equals(ours.HC1_se)
        assert sm.stats.anova_lm(twin, typ=3).equals(sm.stats.anova_lm(ours, typ=3))
    assert pickle.loads(pickle.dumps(ours.model)).data.design_info.term_names[1] == "g"
    expected = ours.get_prediction(data, weights="w").summary_frame()
    ours.save(tmp_path / "bare", remove_data=True)
    bare = ours.load(tmp_path / "bare")
    assert bare.model.endog is None and bare.get_prediction(data, weights="w").summary_frame().equals(
        expected
    )
    with pytest.raises(ValueError, match="flagged rows too"):
        bare.get_robustcov_results("HC1")


def test_a_refit_pickled_by_the_first_release_has_the_new_methods():
    old = pickle.loads((DATA / "saved" / "first_release" / "refit.pickle").read_bytes())
    x = old.model.exog
    np.testing.assert_allclose(old.get_prediction().se_mean ** 2, ((x @ old.cov_params()) * x).sum(axis=1))
    np.testing.assert_allclose(old.t_test(np.eye(x.shape[1])).sd, old.bse)
    assert sm.stats.anova_lm(old, typ=3)["F"].iloc[0] == pytest.approx(old.tvalues.iloc[0] ** 2)
    assert pickle.loads(pickle.dumps(old)).fvalue == old.fvalue
