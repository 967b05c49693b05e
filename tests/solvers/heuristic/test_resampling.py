import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
import stored_peers

import pylqs
from pylqs.problem import Constraints, Problem
from pylqs.settings import Settings
from pylqs.solvers.heuristic import subset_fits
from pylqs.solvers.heuristic.resampling import offer_resampled
from pylqs.solvers.registry import solve
from pylqs.solvers.run import Run

EXHAUSTIVE = stored_peers.answers("exhaustive")


def progress(problem, **settings):
    return solve(problem, Settings(solver="progress", **settings))


@pytest.mark.parametrize("name", sorted({answer["data"] for answer in EXHAUSTIVE}))
def test_exhaustive_search_reproduces_mass(name):
    x, y = stored_peers.table(name)
    for mass in (answer for answer in EXHAUSTIVE if answer["data"] == name):
        controls = {key: mass[key] for key in ("intercept", "method", "adjust", "psamp")}
        fit = pylqs.lqs(x, y, solver="progress", nsamp="exact", time_limit=math.inf, **controls)
        assert fit.n_singular == mass["n_singular"]
        assert fit.certificate.status == "heuristic" or fit.objective == 0
        if mass["method"] == "S":
            # MASS stops early, both in solving for a scale and in reweighting. On heart that shows.
            assert fit.crit == pytest.approx(mass["crit"], rel=2e-3 if name == "heart" else 5e-4)
            assert fit.scale == pytest.approx(mass["scale"][0], rel=5e-3 if name == "heart" else 2e-4)
            continue
        assert fit.crit == pytest.approx(mass["crit"], rel=1e-8, abs=1e-20)
        assert fit.scale == pytest.approx(mass["scale"][0], rel=1e-8, abs=1e-10)
        # These two have distinct fits with the same criterion, among which MASS's rounding chooses.
        if name not in ("carrots", "lactic") or np.allclose(fit.params, mass["coef"]):
            assert fit.scale_reweighted == pytest.approx(mass["scale"][1], rel=1e-8, abs=1e-10)


def test_stackloss_has_the_value_that_mass_prints_and_names_its_subset():
    problem = stored_peers.problem("stackloss", "lts", 13)
    found = progress(problem, nsamp="exact")
    assert found.objective == pytest.approx(3.0395299, rel=1e-7)
    assert (found.details["n_singular"], found.details["n_subsets"]) == (266, 5985)
    rows = found.details["best_subset"]
    assert found.coef[1:] == pytest.approx(np.linalg.solve(problem.x[rows], problem.y[rows])[1:], abs=1e-12)


@pytest.mark.parametrize(
    ("name", "nsamp", "psamp", "n_subsets"),
    [
        ("stackloss", None, None, 2000),
        ("stackloss", "best", 5, 2500),
        ("stackloss", 100, None, 100),
        ("stackloss", 10**9, None, 5985),
        ("starsCYG", "best", None, 1081),
        ("starsCYG", "sample", None, 1000),
        ("toxicity", "sample", None, 3000),
        ("starsCYG", "exact", 47, 1),
    ],
)
def test_as_many_subsets_are_tried_as_mass_tries(name, nsamp, psamp, n_subsets):
    found = progress(stored_peers.problem(name, "lqs"), nsamp=nsamp, psamp=psamp)
    assert found.details["n_subsets"] == n_subsets


def test_the_seed_decides_the_sample():
    problem = stored_peers.problem("toxicity", "lts")
    first, again, other = (progress(problem, nsamp=50, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.coef, again.coef)
    assert first.details["best_subset"] != other.details["best_subset"]


def test_subsets_are_listed_in_order_across_batches_and_drawn_evenly():
    following, subsets = np.arange(3), np.empty((35, 3), dtype=np.int64)
    for batch in (subsets[:9], subsets[9:]):
        subset_fits.list_subsets(following, 7, batch)
    assert list(map(tuple, subsets)) == list(itertools.combinations(range(7), 3))

    drawn = np.empty((35_000, 3), dtype=np.int64)
    subset_fits.draw_subsets(np.random.default_rng(0).random(drawn.shape), np.arange(7), drawn)
    seen, counts = np.unique(np.sort(drawn), axis=0, return_counts=True)
    assert np.array_equal(seen, subsets)
    assert np.abs(counts - 1000).max() < 150


@pytest.mark.parametrize("quantile", [2, 5, 11, 19])
def test_intercept_adjustment_agrees_with_trying_every_window(quantile):
    ordered = np.sort(np.random.default_rng(quantile).standard_cauchy((20, 21)))
    ordered[:, 0], ordered[:, -1] = -1e300, 1e12
    windows = np.lib.stride_tricks.sliding_window_view(ordered[:, 1:], quantile, axis=1)
    scores, shifts = np.empty(20), np.empty(20)
    subset_fits.tightest_windows(ordered, quantile, scores, shifts)
    assert scores == pytest.approx(quantile * windows.var(axis=2).min(axis=1), rel=1e-9)
    assert np.sort((ordered[:, 1:] - shifts[:, None]) ** 2)[:, :quantile].sum(axis=1) == pytest.approx(scores)
    subset_fits.narrowest_windows(ordered, quantile, scores, shifts)
    assert scores == pytest.approx(np.ptp(windows, axis=2).min(axis=1) / 2)
    assert np.sort(np.abs(ordered - shifts[:, None]))[:, quantile - 1] == pytest.approx(scores)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_offsets_units_and_wild_values_do_not_change_the_fit(method):
    plain = stored_peers.problem("telef", method)
    expected = progress(plain, nsamp="exact").objective
    wild = np.where(plain.y > 10, 1e300, plain.y)
    for x, y in [(plain.x + np.array([0, 1.7e9]), plain.y), (plain.x * [1, 1e-9], plain.y), (plain.x, wild)]:
        assert progress(replace(plain, x=x, y=y), nsamp="exact").objective == pytest.approx(expected, 1e-6)


def many_levels():
    levels = np.repeat(np.arange(30), 3)
    return Problem(np.eye(30)[levels], np.random.default_rng(0).normal(size=90), "lts", 70)


def test_all_singular_subsets_are_an_error_only_for_the_solver_itself():
    with pytest.raises(ValueError, match="3,000 were singular"):
        progress(many_levels())
    run = Run(many_levels(), Settings(nsamp=200))
    offer_resampled(run)
    assert run.coef is None
    assert run.details["n_singular"] == 200


@pytest.mark.parametrize("method", ["lqs", "S"])
def test_resampled_starts_are_the_best_feasible_ones(method):
    free = stored_peers.problem("starsCYG", method)
    falling = Constraints(np.array([[0, 1.0]]), np.zeros(1), np.empty((0, 2)), np.empty(0), np.empty(0, int))
    run = Run(replace(free, constraints=falling), Settings(nsamp="exact", adjust=False))
    offer_resampled(run)
    slow = Run(run.problem, Settings())
    for rows in map(list, itertools.combinations(range(free.n_rows), 2)):
        if free.x[rows[0], 1] != free.x[rows[1], 1]:
            slow.offer(np.linalg.solve(free.x[rows], free.y[rows]))
    assert run.objective == pytest.approx(slow.objective)
    assert run.objective > progress(free, nsamp="exact").objective


def test_a_search_cut_short_says_so():
    found = progress(stored_peers.problem("toxicity", "lts"), nsamp="exact", time_limit=0.05)
    assert f"{found.details['n_subsets']:,} subsets" in found.obstacle
    assert math.isfinite(found.objective)
