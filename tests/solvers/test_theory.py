"""Equivariance, and the theorems of section 4 of Bertsimas and Mazumder (2014)."""

import naive
import numpy as np
import problems
import pytest
from scipy.optimize import linprog
from solving import assert_certified, contaminated, fit


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("seed", range(4))
def test_regression_scale_and_affine_equivariance(method, seed):
    x, y = contaminated(35, 3, seed)
    random = np.random.default_rng(seed)
    shift, mixing, scale = 100 * random.normal(size=3), random.normal(size=(3, 3)), -(10.0 ** (4 * seed - 6))
    base = fit(x, y, method)
    shifted, scaled, mixed = (
        fit(x, y + x @ shift, method),
        fit(x, scale * y, method),
        fit(x @ mixing, y, method),
    )
    for coef in (shifted.params - shift, scaled.params / scale, mixing @ mixed.params):
        np.testing.assert_allclose(coef, base.params, atol=1e-5)
    assert_certified(shifted, base.objective)
    assert_certified(mixed, base.objective)
    assert_certified(scaled, base.objective * abs(scale) ** (2 if method == "lts" else 1), floor=0)


@pytest.mark.parametrize("kind", problems.KINDS)
def test_theorem_4_1_the_optimum_is_the_best_chebyshev_fit_of_a_subset(kind):
    for seed in range(5):
        x, y, quantile = problems.draw(kind, seed, most_rows=8)
        optimum = naive.constrained_lqs_optimum(x, y, quantile, x[:0], y[:0])
        assert_certified(fit(x, y, quantile=quantile), optimum, floor=1e-9)


@pytest.mark.parametrize("kind", problems.KINDS)
def test_theorem_4_2_more_rows_touch_the_band_than_their_rank(kind):
    for seed in range(12):
        x, y, quantile = problems.draw(kind, seed, most_rows=25)
        result = fit(x, y, quantile=quantile)
        if result.objective == 0:
            continue
        touching = np.isclose(np.abs(result.resid), result.objective, rtol=1e-8, atol=0)
        signed = x[touching].T * np.sign(result.resid.to_numpy()[touching])
        balance = np.vstack([signed, np.ones(touching.sum())])
        multipliers = linprog(np.zeros(touching.sum()), A_eq=balance, b_eq=np.eye(len(balance))[-1]).x
        support = x[touching][multipliers > 1e-9]
        assert len(support) > np.linalg.matrix_rank(support)
        assert kind != "continuous" or touching.sum() >= x.shape[1] + 1


@pytest.mark.parametrize("quantile", [12, 15, 19])
def test_theorem_4_3_the_objective_breaks_down_at_n_minus_q_plus_one_rows(quantile):
    x, y = contaminated(20, 3, seed=quantile)
    n_safe = 20 - quantile
    bound = fit(x[n_safe:], y[n_safe:], quantile=quantile).objective
    for size in (1e3, 1e6, 1e9):
        wild = y + size * np.random.default_rng(0).uniform(1, 2, 20)
        assert fit(x, np.where(np.arange(20) < n_safe, wild, y), quantile=quantile).objective <= bound * (
            1 + 1e-9
        )
        assert fit(x, np.where(np.arange(20) <= n_safe, wild, y), quantile=quantile).objective > size / 1000
