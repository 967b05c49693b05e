"""Each level's majority decides its flags."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from stated import stated

import pylqs
from pylqs.criteria import evaluate
from pylqs.inference.analysis import infer
from pylqs.inference.levels import levels_of
from pylqs.inference.subsets import Subsets
from pylqs.problem import Problem
from pylqs.settings import InferenceOptions

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.filterwarnings("ignore:The kept rows")]


def panel(n_levels, size, seed=0):
    random = np.random.default_rng(seed)
    level = np.repeat(np.arange(n_levels), size)
    data = pd.DataFrame({"g": [f"g{one:03}" for one in level], "x": random.normal(size=level.size)})
    data["h"] = random.choice(list("abc"), level.size)
    return data.assign(y=data["x"] + random.normal(size=n_levels)[level] + random.normal(size=level.size))


def through_typos(formula, data, typos, **options):
    """A raw fit in which each level with typos passes through them, and misses its good rows."""
    moved = data.assign(y=data["y"] + 100 * data["g"].isin(data["g"][typos]))
    coef = pylqs.ltsreg(formula, moved, quantile=len(data), solver="heuristic").params.to_numpy()
    return stated(formula, data.assign(y=data["y"] + 100 * data.index.isin(typos)), coef, **options)


@pytest.mark.parametrize(
    "formula",
    ["y ~ x + g", "y ~ 0 + g + x", "y ~ x + C(g, Sum)", "y ~ C(g, Poly) + x", "y ~ h + x + g", "y ~ g"],
)
def test_a_level_fitted_to_its_typo_follows_its_other_rows(formula):
    data, typos = panel(14, 4), [0, 13, 55]
    fit = through_typos(formula, data, typos)
    assert fit.resid[typos].abs().max() < 5
    assert fit.outliers[typos].all() and fit.outliers.sum() <= 4
    for results in (fit.reweighted, fit.mm()):
        assert (results.predict(data) - data["y"]).abs().max() < 5


@pytest.mark.parametrize("method", ["lqs", "lms", "lts", "S"])
@pytest.mark.parametrize("size", [3, 4])
def test_typos_in_small_levels_are_flagged(method, size):
    for seed in range(4):
        data = panel(10, size, seed)
        typo = data.index % (2 * size) == 0
        data.loc[typo, "y"] += 100
        fit = pylqs.lqs("y ~ x + g", data, method=method, solver="heuristic", n_jobs=1)
        assert fit.outliers[typo].all() and fit.outliers[~typo].sum() <= 2


def test_a_quantile_that_keeps_the_typo_changes_nothing():
    data = panel(10, 3)
    data.loc[4, "y"] += 100
    fit = pylqs.ltsreg("y ~ x + g", data, quantile=30)
    assert fit.outliers[3:6].tolist() == [False, True, False]


@pytest.mark.parametrize("n_levels", [5, 12])
@pytest.mark.parametrize("size", [1e9, 1e18, 1e300])
def test_a_level_fitted_to_a_wild_typo_keeps_its_digits(n_levels, size):
    data = panel(n_levels, 6)
    coef = pylqs.ltsreg("y ~ x + g", data, quantile=len(data)).params
    coef["g[T.g002]"] = data.loc[12, "y"] = size
    coef["x"], data.loc[12, "x"], coef["Intercept"], data.loc[13, "y"] = 1, 0, 0, 30
    fit = stated("y ~ x + g", data, coef)
    assert fit.outliers[12:18].tolist() == [True, True, False, False, False, False]
    for results in (fit.reweighted, fit.mm()):
        assert results.params.abs().max() < 5


def test_two_agreeing_typos_lose_to_three_good_rows():
    fit = through_typos("y ~ x + g", panel(10, 5), [10, 11])
    assert fit.outliers[10:15].tolist() == [True, True, False, False, False]


def test_a_level_with_its_own_slope():
    data = panel(6, 6)
    wrong = data.assign(y=data["y"] + 100 * (data.index == 6))
    coef = smf.ols("y ~ g * x", wrong.drop(range(8, 12))).fit().params
    fit = stated("y ~ g * x", wrong, coef[pylqs.LQS.from_formula("y ~ g * x", data).exog_names].to_numpy())
    assert fit.resid[6:8].abs().max() < 1e-8
    assert fit.outliers[6:12].tolist() == [True] + [False] * 5


def test_a_lone_dummy_with_weights():
    random = np.random.default_rng(1)
    x = np.column_stack([np.ones(40), random.normal(size=40), np.arange(40) < 3])
    roots = random.lognormal(size=40)
    y = x[:, 1] + (random.normal(size=40) + 100 * (np.arange(40) == 0)) / roots
    problem = Problem(x, y, "lts", 22, intercept=0, root_weights=roots)
    through_typo = np.array([0, 1, y[0] - x[0, 1]])
    inference = infer(problem, *evaluate(problem, through_typo), through_typo, InferenceOptions())
    assert inference.outliers[:3].tolist() == [True, False, False]


def test_an_exact_fit_follows_the_majority_too():
    data = panel(8, 4).assign(y=lambda frame: 0.3 * frame["x"] + np.repeat(np.arange(8) / 7, 4))
    fit = through_typos("y ~ x + g", data, [5])
    assert fit.objective == 0 and np.flatnonzero(fit.outliers).tolist() == [5]
    np.testing.assert_allclose(fit.reweighted.predict(data), data["y"], atol=1e-12)


@pytest.mark.parametrize(("size", "typos"), [(2, [4]), (4, [8, 9])])
@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x + C(g, Helmert)"])
def test_an_even_split_is_flagged_whole_and_named(size, typos, formula):
    fit = through_typos(formula, panel(20, size), typos)
    with pytest.warns(UserWarning, match=r"No majority can decide.* = 'g002' \(rows"):
        flags = fit.outliers
    assert flags[2 * size : 3 * size].all() and flags.equals(fit.std_resid.abs() > 2.5)
    assert "'g002'" in str(fit.summary())


def test_a_scattered_level_is_named_even_if_it_is_the_reference():
    data = panel(10, 7)
    data.loc[:6, "y"] += [0, 0, 30, -40, 60, -70, 90]
    fit = pylqs.ltsreg("y ~ x + g", data, solver="heuristic")
    with pytest.warns(UserWarning, match="Most rows are flagged in: g = 'g000'"):
        assert abs(fit.reweighted.params["Intercept"]) < 4
    dummies = pd.get_dummies(data[["x", "g"]], dtype=float)
    fit = pylqs.lqs(dummies, data["y"], intercept=False, solver="heuristic")
    assert "g_g000 = 1" in " ".join(str(fit.summary()).split())


def test_clean_pairs_raise_no_alarm():
    data = panel(100, 2)
    plain = smf.ols("y ~ x + g", data).fit()
    assert plain.get_influence().resid_studentized_internal.max() > 2.6
    names = pylqs.LQS.from_formula("y ~ x + g", data).exog_names
    assert not stated("y ~ x + g", data, plain.params[names]).outliers.any()


@pytest.mark.parametrize("n_columns", [2, 30])
def test_fits_by_level_means_agree_with_a_plain_projection(n_columns):
    random = np.random.default_rng(0)
    level = np.arange(120) % 12
    x = np.column_stack([np.ones(120), random.normal(size=(120, n_columns)), np.eye(12)[level, 1:]])
    y, roots, rows = random.normal(size=120), random.lognormal(size=120), random.random(120) < 0.8
    problem = Problem(x, y, "lts", 80, intercept=0, root_weights=roots)
    fit = Subsets(problem, roots * y, rows, levels_of(problem).absorbed).fit(rows)
    plain = problem.unweighted()
    hat = plain.x @ np.linalg.pinv(plain.x[rows])
    np.testing.assert_allclose(fit.resid * fit.length, plain.y - hat @ plain.y[rows], atol=1e-9)
    np.testing.assert_allclose(fit.leverage, (hat * hat).sum(axis=1), rtol=1e-8)
    assert fit.df == rows.sum() - x.shape[1]
