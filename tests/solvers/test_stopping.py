"""Early stops, continued proofs, the progress display, and sameness from run to run."""

import io
import itertools
import math
import multiprocessing
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
from solving import assert_certified, contaminated, fit, unaided

import pylqs
from pylqs.problem import Problem
from pylqs.settings import Settings
from pylqs.solvers import run as run_module
from pylqs.solvers.exact import patience
from pylqs.solvers.exact.forecast import forecast

pytestmark = pytest.mark.filterwarnings("ignore::pylqs.NotCertifiedWarning")


@pytest.fixture
def stepping_clock(monkeypatch):
    """A clock that moves a millisecond at each reading, so that a time limit is a repeatable stop."""
    readings = itertools.count()
    monkeypatch.setattr(run_module, "_clock", lambda: next(readings) / 1000)


@pytest.mark.parametrize(
    ("method", "solver", "shape"),
    [
        ("lqs", "region", (90, 7)),
        ("lqs", "rows", (50, 11)),
        ("lts", "region", (60, 5)),
        ("lts", "rows", (44, 10)),
        ("S", "auto", (60, 7)),
    ],
)
def test_every_early_stop_brackets_the_optimum(stepping_clock, monkeypatch, method, solver, shape):
    monkeypatch.setattr("pylqs.solvers.exact.driver._FIRST_REVIEW", 4e5)
    monkeypatch.setattr("pylqs.solvers.exact.patience._INSURANCE", 0.5)
    x, y = contaminated(*shape, seed=1)
    whole = fit(x, y, method, solver=solver, time_limit=math.inf)
    optimum, gaps = whole.objective, []
    for limit in np.linspace(0.001, whole.certificate.seconds, 10):
        aid = unaided(x) if len(gaps) % 3 == 0 else {}
        certificate = fit(x, y, method, solver=solver, time_limit=limit, **aid).certificate
        assert certificate.lower_bound <= optimum <= certificate.upper_bound * (1 + 1e-9)
        assert certificate.status == ("optimal" if certificate.gap <= 1e-6 else "time_limit")
        gaps.append(certificate.gap)
    assert gaps[0] == 1
    assert any(1e-6 < gap < 1 for gap in gaps), gaps


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_a_wide_gap_is_met_with_less_work(method):
    x, y = contaminated(60, 4, seed=0)
    full, rough = fit(x, y, method), fit(x, y, method, gap=0.3)
    assert rough.certificate.status == "optimal"
    assert 0.29 < rough.certificate.gap <= 0.3
    assert rough.certificate.lower_bound <= full.objective
    assert rough.certificate.nodes < full.certificate.nodes


def test_a_start_is_never_made_worse(stepping_clock):
    x, y = contaminated(60, 6, seed=0)
    best = fit(x, y, time_limit=math.inf)
    assert fit(x, y, start=best.params.to_numpy(), time_limit=0.001).objective == best.objective


@pytest.mark.parametrize(("method", "solver"), [("lqs", "region"), ("lqs", "rows"), ("S", "auto")])
def test_a_saved_proof_goes_on_where_it_stopped(stepping_clock, monkeypatch, tmp_path, method, solver):
    monkeypatch.setattr("pylqs.solvers.exact.patience._FALLBACK", 0.0)
    monkeypatch.setattr("pylqs.solvers.exact.patience._INSURANCE", 0.0)
    monkeypatch.setattr("pylqs.solvers.exact.patience._HEDGE", 0.0)
    x, y = contaminated(40, {"region": 7, "rows": 11, "auto": 6}[solver], seed=1)
    whole = fit(x, y, method, solver=solver, time_limit=math.inf)
    result, n_parts = fit(x, y, method, solver=solver, time_limit=whole.certificate.seconds / 2), 1
    while result.certificate.status != "optimal":
        result.save(tmp_path / "fit.lqs")
        result, n_parts = pylqs.load(tmp_path / "fit.lqs").certify(time_limit=0.2), n_parts + 1
        assert n_parts < 60
    assert n_parts > 1
    assert_certified(result, whole.objective)
    assert result.certificate.nodes < 1.1 * whole.certificate.nodes


def test_work_for_a_wide_gap_is_not_taken_for_a_narrow_one(stepping_clock):
    x, y = contaminated(90, 8, seed=2)
    optimum = fit(x, y, time_limit=math.inf).objective
    rough = fit(x, y, gap=0.3, time_limit=0.15, solver="region")
    assert rough.certificate.status == "time_limit"
    assert_certified(rough.certify(time_limit=math.inf, gap=1e-6), optimum)


@pytest.mark.parametrize("n_ticks", [1, 3, 8, 14])
def test_an_interrupt_carries_the_best_fit_and_can_be_continued(monkeypatch, n_ticks):
    x, y = contaminated(90, 7, seed=0)
    optimum = fit(x, y).objective
    ticks, tick = itertools.count(1), run_module.Run.tick

    def interrupting(run):
        if next(ticks) == n_ticks:
            raise KeyboardInterrupt
        return tick(run)

    monkeypatch.setattr(run_module.Run, "tick", interrupting)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(x, y, n_jobs=2)
    result = caught.value.result
    assert result.certificate.status == "interrupted"
    assert result.certificate.lower_bound <= optimum <= result.objective * (1 + 1e-9)
    assert_certified(result.certify(time_limit=120), optimum)


def test_an_interrupt_as_the_proof_ends_is_not_swallowed(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr("pylqs.solvers.exact.threads.Threads.close", interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(*contaminated(20, 2, seed=0))
    assert caught.value.result.certificate.gap <= 1e-6


def test_the_default_gives_up_a_hopeless_proof_and_says_why(stepping_clock):
    with pytest.warns(pylqs.NotCertifiedWarning, match="forecast to take") as caught:
        result = pylqs.lqs(*contaminated(200, 16, seed=0), intercept=False)
    assert len(caught) == 1
    assert (result.certificate.status, result.certificate.lower_bound) == ("time_limit", 0)
    assert result.certificate.seconds < 5  # Of the stepping clock.


def stopped_run(elapsed, seconds_needed, lower_bound=0.0):
    run = run_module.Run(Problem(np.ones((3, 1)), np.zeros(3), "lqs", 2), Settings())
    run.objective, run.lower_bound, run.seconds_needed = 1.0, lower_bound, seconds_needed
    run.elapsed = lambda: elapsed
    return run


@pytest.mark.parametrize(
    ("elapsed", "seconds_needed", "lower_bound", "ladder_seconds", "gives_up"),
    [
        (1.6, 8, 0.0, 0.3, False),  # The proof may end.
        (1.0, 60, 0.0, 0.6, False),  # There is still time to find a bound.
        (1.6, 60, 0.0, 1.2, True),
        (1.6, 60, 0.1, 1.2, True),
        (1.6, 60, 0.5, 1.2, False),  # The rest of the time will improve a useful bound.
        (0.6, 1e5, 0.0, 0.1, False),
        (0.6, 1e5, 0.0, 0.3, True),
        (1.6, 60, 0.0, 0.1, False),  # The ladder has not had its try.
        (3.0, 1e5, 0.0, 0.0, True),
    ],
)
def test_the_default_call_is_prompt_or_useful(elapsed, seconds_needed, lower_bound, ladder_seconds, gives_up):
    run = stopped_run(elapsed, seconds_needed, lower_bound)
    assert patience.should_give_up(run, ladder_seconds, is_stalled=False) == gives_up


def test_a_forecast_of_minutes_is_not_called_out_of_reach():
    run = stopped_run(1.0, 480.0)
    patience.tell_forecast(run)
    assert run.obstacle == "The rest of the proof is forecast to take about 8 minutes."
    assert run.details == {"seconds_left": 480.0, "advised_limit": 2000}


def test_the_warning_gives_a_call_that_finishes_the_proof(stepping_clock, monkeypatch):
    monkeypatch.setattr("pylqs.solvers.exact.driver._FIRST_REVIEW", 4e5)
    x, y = contaminated(80, 7, seed=0)
    with pytest.warns(pylqs.NotCertifiedWarning, match="forecast to take") as caught:
        result = pylqs.lqs(x, y, method="S", intercept=False, time_limit=0.6, n_jobs=1)
    limit = float(re.findall(r"certify\(time_limit=(\d+)\)", str(caught[0].message))[0])
    assert result.certify(time_limit=limit).certificate.status == "optimal"


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_the_forecast_is_near_the_nodes_that_are_left(monkeypatch, method):
    guesses = []

    def recording(proof, *arguments):
        guesses.append((proof.run.nodes, forecast(proof, *arguments)))
        return guesses[-1][1]

    x, y = contaminated(80, 6, seed=0)
    start = fit(x, y, method, solver="heuristic").params.to_numpy()  # As a real first forecast has.
    monkeypatch.setattr("pylqs.solvers.exact.driver._FIRST_REVIEW", 1e6)
    monkeypatch.setattr("pylqs.solvers.exact.driver.forecast", recording)
    nodes = fit(x, y, method, solver="region", start=start, time_limit=math.inf).certificate.nodes
    done, left = guesses[0]
    assert 0.2 < left / (nodes - done) < 5


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "progress", "is_shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False), (io.StringIO, True, True)],
)
def test_progress_display(stepping_clock, monkeypatch, stream, progress, is_shown):
    x, y = contaminated(100, 10, seed=0)
    fit(x[:30, :3], y[:30], solver="region")  # Compiles, which a terminal would be told of.
    monkeypatch.setattr(run_module, "QUIET_SECONDS", 0.05)
    monkeypatch.setattr("pylqs.solvers.exact.driver._FIRST_REVIEW", 4e5)
    monkeypatch.setattr("pylqs.solvers.exact.threads._MOST_WORK", 2e5)
    monkeypatch.setattr(sys, "stderr", stream())
    fit(x, y, time_limit=0.7, progress=progress, solver="region")
    shown = sys.stderr.getvalue()
    assert ("bounds" in shown and "gap" in shown and shown.endswith("\n")) if is_shown else shown == ""
    assert (" left" in shown) == (is_shown and stream is Terminal)


@pytest.mark.parametrize("gap", [1e-6, 0.1])
def test_tied_optima_resolve_alike_at_any_number_of_threads(gap):
    iris = reference.load("iris")
    options = {"gap": gap, "time_limit": 300, "solver_options": {"heuristic": False}}
    fits = [pylqs.lqs("Sepal.Length ~ . - Sepal.Width", iris, n_jobs=count, **options) for count in (1, 2, 5)]
    assert {result.certificate.status for result in fits} == {"optimal"}
    assert len({tuple(result.params) for result in fits}) == 1


def test_the_seed_is_private():
    x, y = contaminated(300, 12, seed=0)
    before = np.random.get_state()[1].copy()
    first, again = (fit(x, y, solver="heuristic", seed=7).params.tolist() for _ in range(2))
    assert first == again
    np.testing.assert_array_equal(np.random.get_state()[1], before)


def test_fits_from_several_threads_and_processes():
    jobs = [contaminated(50, 5, seed) for seed in range(4)]
    expected = [fit(x, y, n_jobs=2).params.tolist() for x, y in jobs]
    with ThreadPoolExecutor(4) as pool:
        assert [
            result.params.tolist() for result in pool.map(lambda job: fit(*job, n_jobs=2), jobs)
        ] == expected
    for start_method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        with multiprocessing.get_context(start_method).Pool(1) as pool:
            assert [result.params.tolist() for result in pool.starmap(fit, jobs)] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "rows", "method": "S"}, "fits only the methods"),
        ({"solver": "region", "solver_options": {"runs": 3}}, "only solver option"),
        ({"solver": "heuristic", "solver_options": {"runs": 3}}, "takes no solver_options"),
        ({"solver": "progress", "l1_bound": 1.0}, "cannot honour"),
    ],
)
def test_what_a_solver_cannot_do_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit(*contaminated(20, 2, seed=0), **options)
