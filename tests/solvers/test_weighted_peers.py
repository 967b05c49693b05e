"""Weights in the paper's solvers and in resampling, against the same rows multiplied out."""

from dataclasses import replace
from itertools import combinations

import naive
import numpy as np
import pytest
import subset_lp

from pylqs.problem import Constraints, Problem
from pylqs.settings import Settings
from pylqs.solvers.heuristic import weighted_shifts
from pylqs.solvers.paper import mixed_integer
from pylqs.solvers.registry import solve


def fit(problem, solver, **settings):
    return solve(problem, Settings(solver=solver, time_limit=120, n_jobs=1, **settings))


def weighted(seed, method="lqs", n_rows=9, size=1.0):
    """Root weights are powers of two, so that multiplying them out is exact."""
    x, y = subset_lp.small_data(seed, n_rows)
    roots = size * 2.0 ** np.random.default_rng(seed).integers(-2, 3, n_rows)
    return Problem(x, y, method, 0 if method == "S" else n_rows - 3, intercept=0, root_weights=roots)


@pytest.mark.parametrize("solver", ["highs", pytest.param("gurobi", marks=pytest.mark.gurobi)])
@pytest.mark.parametrize(("seed", "size"), [(0, 1.0), (1, 2.0**-60), (2, 2.0**60)])
def test_a_program_finds_and_bounds_the_weighted_optimum(solver, seed, size, monkeypatch):
    monkeypatch.setattr(mixed_integer, "find_incumbent", lambda run: run.offer(np.zeros(run.problem.n_coefs)))
    plain = weighted(seed).unweighted()
    best = size * naive.lqs_optimum(plain.x, plain.y, plain.quantile)
    found = fit(weighted(seed, size=size), solver, solver_options={"warm_start": seed > 0})
    assert found.status == "optimal"
    assert found.lower_bound <= best
    assert found.objective == pytest.approx(best, rel=1e-7, abs=0)


def test_weights_cost_a_timestamp_no_digits():
    problem = replace(weighted(3), root_weights=np.sqrt(np.arange(1.0, 10)))
    problem.x[:, 1] = np.round(16 * problem.x[:, 1])
    plain = problem.unweighted()
    best = naive.lqs_optimum(plain.x, plain.y, plain.quantile)
    problem.x[:, 1] += 1.7e9
    found = fit(problem, "highs")
    assert 0.9999 * best <= found.lower_bound <= best
    assert found.objective == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("solver", ["sequential_lp", "subgradient", "hybrid"])
@pytest.mark.parametrize("kind", subset_lp.KINDS[:3])
def test_the_papers_algorithms_take_the_steps_of_the_multiplied_rows(solver, kind):
    problem = weighted(4, n_rows=20)
    if kind != "none":
        problem = replace(problem, constraints=Constraints(*subset_lp.constraint_arrays(kind)))
    options = {"runs": 5} if solver == "sequential_lp" else {"runs": 5, "standardize": False, "max_iter": 50}
    found, plain, ignored = (
        fit(one, solver, solver_options=options)
        for one in (problem, problem.unweighted(), replace(problem, root_weights=None))
    )
    np.testing.assert_allclose(found.coef, plain.coef, atol=1e-6)
    assert not np.allclose(found.coef, ignored.coef, atol=1e-3)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("psamp", [3, 5])
def test_resampling_tries_the_fits_of_the_multiplied_rows(method, psamp):
    problem = weighted(5, method, n_rows=12)
    found, plain = (
        fit(one, "progress", nsamp="exact", psamp=psamp, adjust=False)
        for one in (problem, problem.unweighted())
    )
    assert found.details["best_subset"] == plain.details["best_subset"]
    np.testing.assert_allclose(found.coef, plain.coef, rtol=1e-6)


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_adjusting_the_intercept_gains_and_equal_weights_change_nothing(method):
    problem = weighted(6, method, n_rows=14)
    assert fit(problem, "progress").objective < fit(problem, "progress", adjust=False).objective
    equal, none = (fit(replace(problem, root_weights=w), "progress") for w in (np.full(14, 3.0), None))
    np.testing.assert_allclose(equal.coef, none.coef, rtol=1e-9)


def test_the_narrowest_shift_is_the_best_of_all_pairs_of_rows():
    random = np.random.default_rng(0)
    for quantile in (2, 6, 11):
        resid, roots = random.standard_cauchy(11), random.lognormal(size=11)
        shifts = [np.average(resid[[i, j]], weights=roots[[i, j]]) for i, j in combinations(range(11), 2)]
        best = min(np.sort(roots * np.abs(resid - shift))[quantile - 1] for shift in shifts)
        scores, _ = weighted_shifts.narrowest(resid[None], roots, quantile, [np.zeros(1)], np.inf)
        assert scores[0] == pytest.approx(best, rel=1e-11)
