"""The built-in proofs against enumeration, and against each other."""

import naive
import numpy as np
import problems
import pytest
from scipy.optimize import linprog
from solving import assert_certified, contaminated, fit, unaided


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.KINDS)
def test_every_engine_finds_the_enumerated_optimum(kind, method):
    for seed in range(30):
        x, y, quantile = problems.draw(kind, seed)
        optimum = naive.optimum(x, y, method, quantile)
        for options in ({}, {"solver": "region", **unaided(x)}, {"solver": "rows", **unaided(x)}):
            result = fit(x, y, method, quantile, **options)
            assert_certified(result, optimum)
            recomputed = naive.objective(x, y, result.params.to_numpy(), method, quantile)
            assert result.objective == pytest.approx(recomputed, rel=1e-9, abs=1e-11)


@pytest.mark.parametrize("kind", problems.KINDS)
def test_no_local_minimum_of_s_is_below_its_certificate(kind):
    for seed in range(15):
        x, y, _ = problems.draw(kind, seed)
        best_found = naive.s_best_found(x, y)
        for options in ({}, unaided(x)):
            result = fit(x, y, "S", **options)
            assert result.certificate.status == "optimal"
            assert result.certificate.lower_bound <= best_found
            recomputed = naive.objective(x, y, result.params.to_numpy(), "S", None)
            assert result.objective == pytest.approx(recomputed, rel=1e-9)


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.KINDS)
def test_region_and_row_searches_agree_beyond_enumeration(kind, method):
    for seed in range(100, 108):
        x, y, quantile = problems.draw(kind, seed, most_rows=36, most_coefs=5)
        by_rows = fit(x, y, method, quantile, solver="rows", **unaided(x))
        assert by_rows.certificate.status == "optimal"
        assert_certified(fit(x, y, method, quantile, solver="region", **unaided(x)), by_rows.objective)


@pytest.mark.parametrize("solver", ["region", "rows"])
def test_keeping_every_row_of_a_degenerate_design_gives_the_chebyshev_fit(solver):
    for seed in range(20):
        random = np.random.default_rng(seed)
        x = np.column_stack([np.ones(60), random.integers(2, size=(60, 5))]).astype(float)
        y = random.integers(4, size=60) + x[:, 1]
        rows = np.column_stack([np.vstack([x, -x]), -np.ones(120)])
        optimum = linprog(np.eye(7)[-1], rows, np.append(y, -y), bounds=(None, None)).fun
        assert_certified(fit(x, y, quantile=60, solver=solver, **unaided(x)), optimum)


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_a_lone_far_level_is_found_although_most_rows_lie_in_a_subspace(method):
    x, y = contaminated(13, 2, seed=3)
    x = np.column_stack([x, np.arange(13) >= 11])
    y[11:] += 1e7, -3e5
    optimum = naive.optimum(x, y, method, 8)
    assert_certified(fit(x, y, method, 8, solver="region", **unaided(x)), optimum, floor=1e-8)


def test_s_finds_an_exact_fit_of_just_enough_rows():
    x = np.column_stack([np.ones(10), np.arange(10.0)])
    y = 0.1 + 0.7 * x[:, 1] + np.array([0, 0.3, 0, -0.2, 0, 0, 0.25, 0, -0.4, 0])
    result = fit(x, y, "S")
    assert (result.objective, result.certificate.status) == (0, "optimal")
    np.testing.assert_allclose(result.params, [0.1, 0.7])
