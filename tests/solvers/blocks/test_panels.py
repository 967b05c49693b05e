"""Models with factors, as users call them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from reference import load
from solving import assert_certified

import pylqs
from benchmarks.factors import panel
from pylqs.solvers.blocks.proof import BlockProof
from pylqs.solvers.run import Run

METHODS = ("lqs", "lts", "S")
FORMULAS = ("y ~ x + z + g", "y ~ x * g")


def fit(formula, data, **options):
    return pylqs.lqs(formula, data, **{"time_limit": 120, "n_jobs": 1, "progress": False, **options})


@pytest.mark.parametrize(
    "model", list(load("factor_optima").itertuples()), ids=lambda row: row.data + row.method
)
def test_known_optima_are_certified(model):
    result = fit(model.formula, load(f"models/{model.data}"), method=model.method)
    assert_certified(result, model.objective, floor=1e-7 * model.objective)


@pytest.mark.parametrize("method", METHODS)
def test_the_coding_does_not_matter(method):
    data = panel(12, 8)
    first = fit("y ~ x + z + g", data, method=method)
    dummies = pd.get_dummies(data.drop(columns="y"), dtype=float).sample(frac=1, axis=1, random_state=0)
    others = [fit(f"y ~ x + z + C(g, {coding})", data, method=method) for coding in ("Sum", "Poly")]
    for result in (first, *others, fit(dummies, data["y"], intercept=False, method=method)):
        assert result.certificate.solver == "blocks"
        assert_certified(result, first.objective)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", METHODS)
def test_levels_of_one_row_and_levels_of_nothing_but_outliers(method):
    data = panel(10, 8)
    plain = fit("y ~ x + z + g", data, method=method)
    data.loc[:2, "g"] = ["a", "b", "c"]
    data.loc[data["g"] == "g5", "y"] = 1e3 * np.arange(8) ** 2
    result = fit("y ~ x + z + g", data, method=method)
    assert result.certificate.status == "optimal"
    np.testing.assert_allclose(result.resid[:3], 0, atol=1e-9)
    np.testing.assert_allclose(result.params[["x", "z"]], plain.params[["x", "z"]], atol=0.7)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_level_with_room_to_spare_gets_the_middle_of_its_rows():
    y = np.r_[np.linspace(-1, 1, 9), 5.0, 5.1, 5.4, 100.0, 200.0]
    groups = np.r_[[0] * 9, [1] * 5].astype(str)
    result = fit("y ~ 0 + g", {"y": y, "g": groups}, quantile=12)
    np.testing.assert_allclose(result.params.iloc[:2], [0.0, 5.2], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_threads_do_not_change_the_coefficients(formula, method):
    data = panel(20, 10, own_slopes="*" in formula).round()
    alone, together = (fit(formula, data, method=method, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert alone.certificate.status == "optimal"
    np.testing.assert_array_equal(alone.params, together.params)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_an_interrupted_proof_is_saved_and_continued(formula, method, monkeypatch, tmp_path):
    data = panel(60, 16, own_slopes="*" in formula)
    whole, tick, calls = fit(formula, data, method=method), Run.tick, itertools.count()

    def interrupting(run):
        if run.nodes and not next(calls):
            raise KeyboardInterrupt
        return tick(run)

    monkeypatch.setattr(Run, "tick", interrupting)
    monkeypatch.setattr("pylqs.solvers.blocks.search._STRETCH", 0.1)  # So that one round is not all.
    with pytest.raises(KeyboardInterrupt) as caught:
        fit(formula, data, method=method)
    stopped = caught.value.result
    assert stopped.certificate.lower_bound <= whole.objective <= stopped.objective * (1 + 1e-6)
    stopped.save(tmp_path / "stopped.lqs")
    restore, restored = BlockProof.restore, []
    monkeypatch.setattr(
        BlockProof, "restore", lambda *given: restored.append(restore(*given)) or restored[-1]
    )
    continued = pylqs.load(tmp_path / "stopped.lqs").certify(time_limit=120)
    assert_certified(continued, whole.objective)
    assert restored == [True]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "options",
    [{"bounds": {"x": (1.3, 2)}}, {"constraints": "x + z >= 0.5"}, {"constraints": "x + z = 0.5"}],
    ids=["bound", "inequality", "equality"],
)
def test_constraints_on_shared_slopes_keep_the_blocks(options, method):
    data = panel(45, 6)
    result = fit("y ~ x + z + g", data, method=method, **options)
    assert (result.certificate.status, result.certificate.solver) == ("optimal", "blocks")
    # The constraint binds, so fixing the slopes there by an offset must give the same optimum.
    data["y"] -= result.params["x"] * data["x"] + result.params["z"] * data["z"]
    assert (
        result.params["x"] >= 1.3 if "bounds" in options else result.params[["x", "z"]].sum() >= 0.5 - 1e-12
    )
    if method != "S":
        fixed = fit("y ~ g", data, method=method, quantile=result.quantile)
        assert fixed.objective == pytest.approx(result.objective, rel=2e-6)


def test_a_path_of_quantiles_is_proved():
    path = pylqs.quantile_path("y ~ x + z + g", panel(12, 6), quantiles=[45, 60, 72], method="lts", n_jobs=1)
    assert {(path[q].certificate.status, path[q].certificate.solver) for q in (45, 60)} == {
        ("optimal", "blocks")
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_heuristic_is_near_the_optimum(formula, method):
    data = panel(45, 8, own_slopes="*" in formula)
    optimum = fit(formula, data, method=method).objective
    assert fit(formula, data, method=method, solver="heuristic").objective < 1.03 * optimum


@pytest.mark.parametrize("method", METHODS)
def test_many_lines_with_a_shared_slope_are_fitted_well(method):
    data = panel(42, 12, own_slopes=True)
    result = fit("y ~ x * g + z", data, method=method, solver="heuristic")
    data["y"] += data["z"]  # The true shared slope.
    rival = fit("y ~ x * g", data, method=method, **({} if method == "S" else {"quantile": result.quantile}))
    assert result.objective < 1.05 * rival.objective


@pytest.mark.parametrize("formula", FORMULAS)
def test_dask_workers_prove_the_same_optimum(formula, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(
        "pylqs.solvers.blocks.search._STRETCH", 0.1
    )  # So that the client cannot finish first.
    monkeypatch.setattr("pylqs.solvers.exact.cluster._LOCAL_WORK", 1e5)
    data = panel(30, 10, own_slopes="*" in formula)
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "protocol": "tcp",
        "processes": False,
        "silence_logs": 60,
    }
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        assert_certified(
            fit(formula, data, method="lts", executor=client), fit(formula, data, method="lts").objective
        )
        assert cluster.workers[0].state.executed_count > 0


def test_rounded_responses_on_two_factors_are_proved():
    """Every level has rows in one cell that are exactly two bands apart, whatever the other effects are."""
    data = panel(60, 10).round().assign(h=["a", "b", "c"] * 200)
    result = fit("y ~ g + h", data)
    assert (result.certificate.status, result.objective) == ("optimal", pytest.approx(1))


def test_two_large_factors_get_a_fit_and_no_vain_search():
    data = panel(36, 12).assign(year=[f"y{row % 12}" for row in range(432)])
    with pytest.warns(pylqs.NotCertifiedWarning, match="out of reach"):
        result = fit("y ~ x + z + g + year", data, method="lts", time_limit=None)
    assert result.certificate.nodes == 0
    np.testing.assert_allclose(result.params[["x", "z"]], [1, -1], atol=0.4)
