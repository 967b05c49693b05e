"""Tied responses: rounded readings, and scores with a floor."""

import re

import numpy as np
import pytest

import pylqs

pytestmark = pytest.mark.filterwarnings("error")


def tied(kind, seed=1):
    random = np.random.default_rng(seed)
    x, errors = random.normal(size=(2, 300))
    if kind == "ratings":
        x = random.integers(1, 6, 300).astype(float)
    responses = {
        "floor": np.clip(np.round(0.7 + 0.8 * x + errors, 1), 1, 5),
        "censored": np.maximum(0.8 * x + errors - 0.5, 0),
        "rounded": np.round(20 + 0.3 * x + 0.3 * errors),
        "binary": (x + errors > 0.8) * 1.0,
        "ratings": np.clip(np.round(x + 0.5 * errors), 1, 5),
    }
    return x, responses[kind]


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", ["floor", "censored", "rounded", "binary", "ratings"])
def test_the_warning_names_a_remedy_that_works(kind, method):
    x, y = tied(kind)
    with pytest.warns(UserWarning, match="tied responses") as caught:
        fit = pylqs.lqs(x, y, method=method)
    assert "tied responses" in " ".join(str(fit.summary()).split())
    count = int(re.search(r"quantile above (\d+)", str(caught[0].message))[1])
    slope = np.polyfit(x, y, 1)[0]
    for quantile in (count + 1, count + 10, 270, 300):
        fit = pylqs.lqs(x, y, method=method, quantile=quantile, solver="heuristic")
        assert fit.objective > 0 and fit.reweighted.bse.min() > 0.005
        assert fit.reweighted.params.iloc[1] == pytest.approx(slope, rel=0.2)


@pytest.mark.parametrize("method", ["lms", "S"])
def test_methods_without_a_quantile_are_told_of_another(method):
    with pytest.warns(UserWarning, match="Use method 'lts' with a quantile above"):
        fit = pylqs.lqs(*tied("floor"), method=method, solver="heuristic")
    with pytest.warns(UserWarning, match="M-scale is 0"):
        assert (fit.mm().bse == 0).all()


def test_typos_among_ties_are_still_flagged():
    x, y = tied("rounded")
    y[:20] += 50
    for quantile in (270, 300):
        fit = pylqs.ltsreg(x, y, quantile=quantile, solver="heuristic")
        assert np.flatnonzero(fit.outliers).tolist() == list(range(20))


def test_ties_just_short_of_an_exact_fit_do_not_collapse_the_refit():
    x, errors = np.random.default_rng(0).normal(size=(2, 300))
    latent = 0.8 * x + errors
    y = np.maximum(latent - np.sort(latent)[146], 0)
    fit = pylqs.ltsreg(x, y, solver="heuristic")
    assert fit.objective > 0 and fit.reweighted.params.iloc[1] > 0.25


def test_ties_within_the_levels_of_a_factor():
    random = np.random.default_rng(0)
    level = np.arange(120) % 3
    data = {"g": np.array(list("abc"))[level], "y": np.round(5 * level + 0.45 * random.normal(size=120))}
    with pytest.warns(UserWarning, match="tied responses"):
        pylqs.ltsreg("y ~ g", data, quantile=80, solver="heuristic")
    assert pylqs.ltsreg("y ~ g", data, quantile=110, solver="heuristic").reweighted.bse.min() > 0.05


def test_a_true_exact_law_is_no_cause_for_a_warning():
    x = np.tile(np.arange(8.0), 4)
    y = 2 * x + 40 * (np.arange(32) < 5)
    assert pylqs.ltsreg(x, y).outliers.sum() == 5
