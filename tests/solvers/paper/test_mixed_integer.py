import functools
import sys
from dataclasses import replace

import numpy as np
import pytest
import stored_peers
import subset_lp

from benchmarks.examples import EXAMPLES
from pylqs.options.solver_choice import for_solver
from pylqs.problem import Constraints, Problem
from pylqs.settings import Settings
from pylqs.solvers.paper import mixed_integer
from pylqs.solvers.registry import solve
from pylqs.solvers.run import Run

PROGRAMS = [
    pytest.param(("highs", {}), id="highs"),
    pytest.param(("gurobi", {}), id="sos", marks=pytest.mark.gurobi),
    pytest.param(("gurobi", {"formulation": "big_m"}), id="big_m", marks=pytest.mark.gurobi),
]
SOLVERS = ["highs", pytest.param("gurobi", marks=pytest.mark.gurobi)]


def fit(problem, solver, options=None, **settings):
    settings = {"time_limit": 120, "n_jobs": 1, **settings}
    return solve(problem, for_solver(problem, Settings(solver, options or {}, **settings)))


def covers(found, coef):
    """Whether the bound of `found` speaks for `coef`."""
    if found.scope == "global":
        return True
    offset = coef - found.details["box_centre"]
    return np.abs(np.linalg.solve(found.details["box_sides"], offset)).max() <= 1


@pytest.fixture
def unaided(monkeypatch):
    """No heuristic: the program has to find the optimum from zero, and nothing checks its bound."""
    monkeypatch.setattr(mixed_integer, "find_incumbent", lambda run: run.offer(np.zeros(run.problem.n_coefs)))


@functools.cache
def enumerated(seed, kind):
    x, y = subset_lp.small_data(seed)
    constraints = None if kind == "none" else Constraints(*subset_lp.constraint_arrays(kind))
    return Problem(x, y, "lqs", 6, intercept=0, constraints=constraints), subset_lp.optimum(x, y, 6, kind)[0]


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("kind", subset_lp.KINDS)
def test_the_program_alone_finds_and_proves_the_enumerated_optimum(program, kind, unaided):
    for seed in range(3):
        problem, best = enumerated(seed, kind)
        found = fit(problem, *program)
        assert found.status == "optimal"
        assert found.scope == ("global" if program == ("gurobi", {}) else "box")
        assert found.objective == pytest.approx(best, rel=1e-7)
        assert found.trace[:, 1].max() <= best
        assert kind == "none" or problem.constraints.hold_at(found.coef)


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(("name", "method"), [("stackloss", "lqs"), ("heart", "lms"), ("telef", "lqs")])
def test_the_programs_agree_with_the_built_in_searches(program, name, method):
    problem = stored_peers.problem(name, method)
    found = fit(problem, *program)
    assert found.status == "optimal"
    for search in ("region", "rows"):
        proved = fit(problem, search)
        assert proved.status == "optimal"
        assert found.objective == pytest.approx(proved.objective, rel=1e-6)
        assert found.lower_bound <= proved.objective


def awkward_data(kind, seed):
    """x, y, the optimum of a tamer form of the same problem, and the matrix that changed its columns."""
    random = np.random.default_rng(seed)
    x, y = subset_lp.small_data(seed)
    if kind == "ties":
        x, y = np.round(x), np.round(y)
    elif kind == "dummy":
        x[:, 1] = np.arange(8) == 0
    elif kind == "leverage":
        x[:2, 1] *= 10.0 ** (3 + seed)
    change = np.eye(3)
    if kind == "collinear":
        change[1, 2], change[2, 2] = 1, 2.0**-20
    elif kind == "units":
        change = np.diag([1, 1e-9, 1e9])
    wild = y.copy()
    if kind == "wild":
        y[:2], wild[:2] = [1e4, -1e4], 10.0 ** random.choice([9, 12, 300]) * np.array([1, -1])
    return x @ change, wild, subset_lp.optimum(x, y, 6), change


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize("kind", ["ties", "dummy", "leverage", "collinear", "units", "wild"])
def test_awkward_data_never_gives_a_false_bound(program, kind, unaided):
    n_covered = 0
    for seed in range(3):
        x, y, (best, coef), change = awkward_data(kind, seed)
        found = fit(Problem(x, y, "lqs", 6, intercept=0), *program)
        if covers(found, np.linalg.solve(change, coef)):
            assert found.lower_bound <= best * (1 + 1e-8) + 1e-12
            assert found.status != "optimal" or found.objective == pytest.approx(best, rel=1e-6, abs=1e-12)
            n_covered += 1
        assert found.status == "optimal" or (kind == "leverage" and "tolerances" in found.obstacle)
    assert n_covered >= 2


@pytest.mark.gurobi
def test_no_global_claim_is_made_when_tolerances_could_hide_a_far_fit(unaided):
    # Six rows lie almost on a line of slope 1e10, which a solver cannot tell from a vertical one.
    steps = np.arange(6.0)
    x = np.column_stack([np.ones(11), np.append(1 + 1e-10 * steps, [-3, -1, 0, 2, 5])])
    y = np.append(steps + 0.01 * (-1) ** steps, [4, -2, 7, 1, -5])
    found = fit(Problem(x, y, "lqs", 6, intercept=0), "gurobi")
    assert found.scope == "box" or found.lower_bound <= 0.01


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_box_confines_a_cold_start_and_is_reported(solver):
    problem, free = enumerated(0, "none")
    start, half = np.array([3.0, 1, 1]), np.array([1, 0.5, 2])
    found = fit(problem, solver, {"box": half, "warm_start": False}, start=start)
    sides = Constraints(
        np.vstack([np.eye(3), -np.eye(3)]),
        np.concatenate([start + half, half - start]),
        *subset_lp.constraint_arrays("none")[2:],
    )
    expected = fit(replace(problem, constraints=sides), "auto").objective
    assert (found.status, found.scope) == ("optimal", "box")
    assert np.array(found.details["box"]) == pytest.approx(np.array([start - half, start + half]))
    assert found.objective == pytest.approx(expected, rel=1e-6)
    assert expected > 1.5 * free


def test_the_reported_corners_lie_within_the_box_that_was_searched():
    found = fit(stored_peers.problem("heart", "lqs"), "highs")
    lower, upper = np.array(found.details["box"])
    assert np.all((lower < found.coef) & (found.coef < upper))
    for picks in np.ndindex(2, 2, 2):
        assert covers(found, found.coef + (1 - 1e-9) * (np.where(picks, upper, lower) - found.coef))


def test_a_small_automatic_box_follows_the_fit(unaided):
    problem, _ = enumerated(1, "none")
    problem = replace(problem, quantile=8)
    found = fit(problem, "highs", {"radius": 0.05})
    assert found.objective == pytest.approx(subset_lp.optimum(problem.x, problem.y, 8)[0], rel=1e-6)
    assert found.trace[:, 1].max() <= found.objective


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("warm_start", [True, False])
def test_an_early_stop_has_a_valid_bound(solver, warm_start):
    problem = stored_peers.problem("alcohol", "lqs", 31)
    found = fit(problem, solver, {"warm_start": warm_start}, time_limit=0.4)
    assert found.status == "time_limit"
    assert found.lower_bound <= 0.155625459 <= found.objective * (1 + 1e-8)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_interrupt_inside_the_solver_keeps_the_fit(solver, monkeypatch):
    def interrupt(attempt):
        raise KeyboardInterrupt

    monkeypatch.setattr(mixed_integer._Attempt, "_poll", interrupt)
    found = fit(stored_peers.problem("alcohol", "lqs", 31), solver)
    assert found.status == "interrupted"
    assert found.objective < 0.2


@pytest.mark.parametrize(
    ("solver", "loose"),
    [
        ("highs", {"mip_feasibility_tolerance": 1e-3}),
        pytest.param("gurobi", {"IntFeasTol": 1e-3}, marks=pytest.mark.gurobi),
    ],
)
def test_loose_tolerances_show_as_a_gap(solver, loose):
    problem, best = enumerated(0, "none")
    found = fit(problem, solver, loose)
    assert found.status == "time_limit"
    assert "tolerances" in found.obstacle
    assert 0 < found.lower_bound < best


@pytest.mark.parametrize(
    ("solver", "limit"),
    [("highs", {"mip_max_nodes": 1.0}), pytest.param("gurobi", {"NodeLimit": 1}, marks=pytest.mark.gurobi)],
)
def test_a_limit_of_the_solver_itself_is_named(solver, limit):
    found = fit(stored_peers.problem("starsCYG", "lqs"), solver, limit)
    assert found.status == "time_limit"
    assert "limit" in found.obstacle.lower()


def test_a_bound_that_a_known_fit_beats_is_withdrawn():
    def boastful(program, reports, stop):
        reports.note(1.0, 1.0, 1)

    problem, best = enumerated(0, "none")
    run = Run(problem, Settings())
    mixed_integer.solve_mixed_integer(run, boastful, formulation="sos", warm_start=False)
    found = run.solution("time_limit")
    assert (found.status, found.lower_bound) == ("time_limit", 0)
    assert "a fit beat its bound" in found.obstacle
    assert found.objective == pytest.approx(best)


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_exact_fit_is_optimal_everywhere_and_nothing_is_printed(solver, capfd):
    found = fit(stored_peers.problem("SiegelsEx", "lms"), solver, {"warm_start": False})
    assert (found.objective, found.status, found.scope) == (0, "optimal", "global")
    assert capfd.readouterr() == ("", "")


def test_a_missing_gurobi_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(ImportError, match="pip install gurobipy"):
        fit(enumerated(0, "none")[0], "gurobi")


@pytest.mark.gurobi
def test_an_expired_licence_says_how_to_renew_it(monkeypatch):
    import gurobipy

    def expired(**options):
        raise gurobipy.GurobiError(10009, "License expired 2020-01-01")

    monkeypatch.setattr(gurobipy, "Env", expired)
    with pytest.raises(RuntimeError, match=r"upgrade gurobipy.*License expired"):
        fit(enumerated(0, "none")[0], "gurobi")


@pytest.mark.gurobi
def test_the_size_limit_of_the_bundled_licence_names_the_other_solvers():
    with pytest.raises(ValueError, match=r"too large.*solver='auto'"):
        fit(EXAMPLES["Ex-3"].problem(), "gurobi", time_limit=20)
        pytest.skip("this Gurobi licence has no size limit")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"nonsense": 1}, ValueError, "nonsense.*warm_start"),
        ({"threads": "many"}, ValueError, "threads"),
    ],
)
def test_bad_options_are_named(solver, options, error, message):
    with pytest.raises(error, match=message):
        fit(enumerated(0, "none")[0], solver, options)
