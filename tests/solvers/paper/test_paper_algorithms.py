import itertools
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
import reference
import stored_peers
import subset_lp
from scipy.optimize import linprog, nnls

from benchmarks.examples import EXAMPLES
from pylqs.criteria import evaluate
from pylqs.problem import Constraints, Problem
from pylqs.settings import Settings
from pylqs.solvers.paper import algorithms as paper
from pylqs.solvers.paper.algorithms import Options, Search, chebyshev_fit
from pylqs.solvers.paper.background import run_in_background
from pylqs.solvers.paper.largest_sum import LargestSum
from pylqs.solvers.paper.projection import Polyhedron, project
from pylqs.solvers.paper.standard import standardize, whitening_axes
from pylqs.solvers.registry import solve
from pylqs.solvers.run import Run

ALGORITHMS = ("sequential_lp", "subgradient", "hybrid")


def fit(problem, solver, start=None, time_limit=math.inf, **options):
    return solve(problem, Settings(solver=solver, solver_options=options, start=start, time_limit=time_limit))


def new_search(problem, **options):
    return Search(Run(problem, Settings(time_limit=math.inf)), Options(**options))


def ex1():
    table = reference.load("ex1").to_numpy()
    return Problem(table[:, 1:].copy(order="C"), table[:, 0].copy(), "lqs", 121)


def small_problem(seed, kind, n_rows=8, quantile=6):
    constraints = None if kind == "none" else Constraints(*subset_lp.constraint_arrays(kind))
    x, y = subset_lp.small_data(seed, n_rows)
    return Problem(x, y, "lqs", quantile, intercept=0, constraints=constraints)


@pytest.mark.parametrize("kind", subset_lp.KINDS)
def test_algorithm_1_never_raises_the_objective(kind):
    """Theorem 3.1, on the raw iterates, which nothing filters."""
    search = new_search(small_problem(3, kind, n_rows=60, quantile=35), runs=10)
    gains = []
    for start in search.starts():
        path = [start, *itertools.islice(search.lp_steps(start), 8)]
        values = np.array([evaluate(search.run.problem, search.space.coef(point))[1] for point in path])
        assert len(values) == 9
        assert np.all(values[1:] <= values[:-1] * (1 + 1e-9))
        gains.append(values[0] - values[-1])
    assert max(gains) > 0.1


def test_a_step_of_algorithm_1_solves_the_program_as_the_paper_prints_it():
    search = new_search(small_problem(0, "none", n_rows=40, quantile=25))
    x, y, start = search.space.x, search.space.y, np.array([0.3, -0.5, 0.2])
    resid = y - x @ start
    worst = np.argsort(np.abs(resid))[25:]
    tangent = -np.sign(resid[worst]) @ x[worst]
    slack = np.column_stack([-np.ones(40), -np.eye(40)])
    printed = linprog(
        np.concatenate([-tangent, [40 - 25 + 1], np.ones(40)]),
        np.block([[x, slack], [-x, slack]]),
        np.concatenate([y, -y]),
        bounds=[(None, None)] * 4 + [(0, None)] * 40,
    )
    assert next(search.lp_steps(start)) == pytest.approx(printed.x[:3])


@pytest.mark.parametrize("kind", ["none", "all"])
def test_working_rows_give_the_step_of_the_whole_program(kind, monkeypatch):
    search = new_search(small_problem(1, kind, n_rows=400, quantile=250), runs=5)
    starts = list(search.starts())
    whole = np.array([next(search.lp_steps(start)) for start in starts])
    monkeypatch.setattr(paper, "_WHOLE_PROGRAM_ROWS", 100)
    monkeypatch.setattr(paper, "_WORKING_ROWS", 4)
    assert np.array([next(search.lp_steps(start)) for start in starts]) == pytest.approx(whole, abs=1e-7)


def test_algorithm_2_agrees_with_a_plain_loop_in_the_units_of_the_data():
    problem = ex1()
    x, y, start = problem.x, problem.y, np.full(5, 0.5)
    coef, path = start, []
    for _ in range(200):
        resid = y - x @ coef
        row = np.argsort(np.abs(resid))[120]
        path.append((abs(resid[row]), coef))
        coef = coef + np.sign(resid[row]) * x[row] / np.linalg.norm(x, axis=1).max()
    found = fit(problem, "subgradient", start=start, runs=1, max_iter=200, standardize=False)
    assert found.coef == pytest.approx(min(path, key=lambda step: step[0])[1])


def test_the_chebyshev_start_is_the_minimax_fit_of_its_rows():
    for seed in range(5):
        x, y = subset_lp.small_data(seed, n_rows=4)
        assert chebyshev_fit(x, y) == pytest.approx(subset_lp.optimum(x, y, 4)[1])


def test_the_lad_start_is_the_lad_fit():
    # The published least absolute deviations fit of stackloss.
    origin = new_search(stored_peers.problem("stackloss", "lqs")).space.origin
    assert origin == pytest.approx([-39.68986, 0.83188, 0.57391, -0.06087], abs=1e-5)


@pytest.mark.parametrize(
    "options", [{}, {"init": "chebyshev"}, {"large_scale": True}, {"standardize": False}]
)
def test_the_hybrid_is_within_one_percent_of_the_optimum_on_ex1(options):
    found = fit(ex1(), "hybrid", **options)
    assert 5.36969937 * (1 - 1e-6) <= found.objective <= 5.36969937 * 1.01
    assert (found.status, found.lower_bound, found.details["runs"]) == ("heuristic", 0, 100)


def test_the_large_scale_hybrid_improves_on_algorithm_2():
    problem = EXAMPLES["Ex-6"].problem(seed=0)
    assert fit(problem, "hybrid", runs=5).objective < 0.999 * fit(problem, "subgradient", runs=5).objective


@pytest.mark.parametrize("solver", ALGORITHMS)
def test_units_do_not_matter(solver):
    problem = stored_peers.problem("hbk", "lqs")
    rescaled = replace(problem, x=problem.x * [1, 2.0**-30, 2.0**30, 1], y=problem.y * 2.0**20)
    expected = fit(problem, solver, runs=5).objective * 2.0**20
    assert fit(rescaled, solver, runs=5).objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("init", ["lad", "chebyshev"])
@pytest.mark.parametrize("wild", [1e12, 1e300])
def test_wild_responses_and_large_offsets_leave_a_good_fit(init, wild):
    plain = stored_peers.problem("telef", "lqs")
    problem = replace(plain, x=plain.x + np.array([0, 1.7e9]), y=np.where(plain.y > 10, wild, plain.y))
    best = solve(plain, Settings(solver="progress", nsamp="exact")).objective
    assert best * (1 - 1e-5) <= fit(problem, "hybrid", init=init, runs=20).objective < 2 * best


@pytest.mark.parametrize("kind", subset_lp.KINDS)
def test_constrained_fits_are_feasible_and_near_the_enumerated_optimum(kind):
    for seed in range(2):
        problem = small_problem(seed, kind)
        best, _ = subset_lp.optimum(problem.x, problem.y, problem.quantile, kind)
        for solver, slack in zip(ALGORITHMS, (1 + 1e-7, 1.3, 1 + 1e-7), strict=True):
            found = fit(problem, solver, init="chebyshev", subsamples=3, runs=30)
            assert kind == "none" or problem.constraints.hold_at(found.coef)
            assert best * (1 - 1e-7) <= found.objective <= best * slack


def test_projection_meets_the_conditions_for_a_nearest_point():
    random = np.random.default_rng(0)
    for trial in range(200):
        size = random.integers(1, 6)
        normals = random.normal(size=(random.integers(1, 9), size))
        limits = random.random(len(normals))
        if trial % 2:
            normals, limits = np.vstack([normals, normals[:1], -normals[:1]]), np.append(limits, [0, 0])
        normals /= np.linalg.norm(normals, axis=1)[:, None]
        l1_map = random.normal(size=(random.integers(0, 4), size))
        start = 5 * random.normal(size=size)
        point = start.copy()
        assert project(Polyhedron(normals, limits, l1_map, np.zeros(len(l1_map)), 1.0), point)
        faces = np.array([np.dot(s, l1_map) for s in itertools.product((1, -1), repeat=len(l1_map))])
        rows, ends = np.vstack([normals, faces]), np.append(limits, np.ones(len(faces)))
        assert np.all(rows @ point <= ends + 1e-9)
        tight = np.vstack([rows[rows @ point >= ends - 1e-9], np.zeros(size)])
        assert nnls(tight.T, start - point)[1] < 1e-8


@pytest.mark.parametrize("kind", subset_lp.KINDS[1:])
def test_every_point_maps_to_coefficients_that_pass_the_strict_check(kind):
    problem = small_problem(0, kind)
    problem = replace(problem, x=problem.x * [1, 1e-3, 1e3] + [0, 0, 1e4])
    space = standardize(problem, np.array([0.3, 0.1, -0.7]), whitening_axes(problem))
    for point in np.random.default_rng(1).normal(size=(200, 3)):
        assert problem.constraints.hold_at(space.coef(point))


@pytest.mark.parametrize("solver", ALGORITHMS)
@pytest.mark.parametrize("kind", ["none", "all"])
def test_there_is_a_fit_even_without_time(solver, kind):
    assert math.isfinite(fit(small_problem(0, kind), solver, time_limit=1e-9).objective)


def test_a_large_program_is_not_begun_without_time():
    problem = EXAMPLES["Ex-7"].problem()
    space = standardize(problem, np.ones(20), whitening_axes(problem))
    run = Run(problem, Settings(time_limit=1e-9))
    assert LargestSum(run, space.x, space.y, 1, space.region).minimize() is None


def test_background_work_is_stopped_by_an_interrupt_and_passes_on_its_errors():
    run, stopped = Run(ex1(), Settings(time_limit=math.inf)), threading.Event()

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_in_background(run, lambda stop: stop.wait(30) and stopped.set(), interrupt)
    assert stopped.wait(30)
    with pytest.raises(ZeroDivisionError):
        run_in_background(run, lambda stop: 1 / 0)
