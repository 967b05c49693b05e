"""The search on blocks against exact enumeration, and against the general searches."""

import numpy as np
import oracle
import panels
import pytest
import trials

from pylqs.criteria import width_of
from pylqs.settings import Settings
from pylqs.solvers.blocks.detection import find_blocks
from pylqs.solvers.blocks.forms import fits_for
from pylqs.solvers.run import Run

METHODS = ("lqs", "lts", "S")
PLAIN = ("none", "integers", "copies", "heavy")


@pytest.mark.parametrize("strain", panels.STRAINS)
def test_no_bound_is_false_and_most_are_tight(strain):
    outcomes = []
    for case, method, uses_heuristic in panels.trials_of(strain, (2, 3)):
        with panels.blocks_alone():
            found = panels.solved(case, method, uses_heuristic=uses_heuristic, time_limit=0.25)
        assert oracle.faults(case, method, found.coef, found.objective, found.lower_bound) == []
        outcomes.append(found.status == "optimal")
    assert np.mean(outcomes) > (0.85 if strain in PLAIN else 0.3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", panels.SHAPES)
def test_the_general_searches_agree(shape, method):
    for seed, strain in enumerate(("none", "integers", "weights", "constraints")):
        case = panels.draw(shape, strain, 2 * seed + 1, n_rows=20, n_levels=2)
        with panels.blocks_alone():
            usable = find_blocks(case.x, [] if case.a is None else np.flatnonzero(case.a.any(axis=0)))
            found = usable and panels.solved(case, method, uses_heuristic=False)
        if found:
            other = panels.solved(case, method, "region" if method == "S" else "rows", time_limit=1)
            assert found.lower_bound <= other.objective and other.lower_bound <= found.objective
            assert found.status == "optimal" or strain in ("constraints", "weights")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", ["one_slope", "two_slopes", "two_factors", *panels.NESTED[:3]])
@pytest.mark.parametrize("strain", ["none", "integers", "copies", "heavy"])
def test_a_target_just_above_the_optimum_is_never_refuted(shape, strain, method):
    """Nothing learns from what the search meets, so a box that it closes wrongly shows."""
    case = panels.draw(shape, strain, 1, n_rows=40, n_levels=3 - (shape in panels.NESTED))
    problem = trials.problem_of(case, method)
    with panels.blocks_alone():
        optimum = width_of(problem, panels.solved(case, method).objective)
    run = Run(problem, Settings(n_jobs=1, progress=False))
    fits = fits_for(run, find_blocks(case.x))
    job = fits.job(fits.chart, optimum * (1 + 1e-7), 1e-9)  # In the first chart, whose centre is no good fit.
    assert job.work_on(fits.aim(optimum), 1e10).point is not None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n_shared", [0, 1])
def test_rounded_contrasts_of_a_slope_are_proved_in_a_wide_box(method, n_shared):
    case = panels.draw("levels", "none", 0, n_rows=24, n_levels=3)
    level, slopes = find_blocks(case.x).block, np.random.default_rng(0).normal(size=(24, 2))
    rounded = np.column_stack([np.ones(3), np.array([[-1, 1], [0, -2], [1, 1]]) / np.sqrt([2, 6])])
    found = []
    for coded in (rounded[level], np.eye(3)[level]):
        x = np.hstack([coded, coded * slopes[:, :1], slopes[:, 1 : 1 + n_shared]])
        with panels.blocks_alone():
            found.append(panels.solved(case._replace(x=x, quantile=16), method))
    assert [(each.status, each.scope) for each in found] == [("optimal", "box"), ("optimal", "global")]
    assert found[0].objective == pytest.approx(found[1].objective, rel=2e-6)
    sides = np.array(found[0].details["box"][1])
    assert np.isfinite(sides).tolist() == [False] * 4 + [True] * 2 + [False] * n_shared
    assert sides.min() > 1e5
