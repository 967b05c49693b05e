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
FORMULAS = ("y ~ x + z + g", "y ~ x * g", "y ~ x * g + z")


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
@pytest.mark.parametrize("options", [{}, {"bounds": {"z": (-0.7, 0)}}], ids=["free", "bound"])
def test_many_lines_with_a_shared_slope_are_proved(method, options):
    data = panel(42, 12, own_slopes=True)
    result = fit("y ~ x * g + z", data, method=method, **options)
    assert (result.certificate.status, result.certificate.scope) == ("optimal", "global")
    assert not options or -0.7 <= result.params["z"] <= 0
    # At any one shared slope the blocks share nothing, which another search proves.
    for slope in (result.params["z"], -0.6, -0.7) if method != "S" else ():
        fixed = fit(
            "y ~ x * g", data.assign(y=data.y - slope * data.z), method=method, quantile=result.quantile
        )
        assert fixed.objective >= result.certificate.lower_bound
        assert slope != result.params["z"] or fixed.objective == pytest.approx(result.objective, rel=2e-6)


@pytest.mark.parametrize("method", METHODS)
def test_a_shared_dummy_that_most_rows_lack_leaves_a_free_direction(method):
    data = panel(12, 12, own_slopes=True).assign(h=["a", "a", "b"] * 48)
    assert fit("y ~ x * g + h", data, method=method).certificate.status == "optimal"


@pytest.mark.parametrize("method", METHODS)
def test_levels_with_too_many_slopes_for_a_proof_are_fitted_well(method):
    data = panel(3, 150, own_slopes=True)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(450, 5)), columns=list("abcde"))
    result = fit("y ~ (x + a + b + c + d + e) * g + z", data.join(noise), method=method, solver="heuristic")
    assert result.params["z"] == pytest.approx(-1, abs=0.3)


def test_a_level_of_two_rows_keeps_the_lines_apart():
    """Its slope's column has one entry that is not zero, and so passes for a level of its own."""
    result = fit("weight ~ Chick * Time", load("models/ChickWeight"), method="lts")
    assert (result.certificate.status, result.certificate.solver) == ("optimal", "blocks")


def test_an_ordered_factor_with_slopes_is_proved_in_a_box_and_says_so(tmp_path):
    data = panel(25, 8, own_slopes=True)
    result = fit("y ~ C(g, Poly) * x", data, method="lts")
    assert result.objective == pytest.approx(fit("y ~ g * x", data, method="lts").objective, rel=2e-6)
    result.save(tmp_path / "ordered.lqs")
    for each in (result, pylqs.load(tmp_path / "ordered.lqs")):
        assert (each.certificate.status, each.certificate.scope) == ("optimal", "box")
        assert "rounded products" in str(each.summary())
    path = pylqs.quantile_path("y ~ C(g, Poly) * x", data, quantiles=[150], method="lts", time_limit=120)
    assert path.table["scope"].tolist() == ["box"]


def test_a_hopeless_default_call_gives_up_with_a_forecast(monkeypatch):
    monkeypatch.setattr("pylqs.solvers.run.DEFAULT_SECONDS", 600.0)  # So that no clock stops it.
    monkeypatch.setattr("pylqs.solvers.blocks.outlook._FIRST_REVIEW", 5e7)
    others = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, 5)), columns=list("abcde"))
    with pytest.warns(pylqs.NotCertifiedWarning, match="forecast"):
        result = fit("y ~ .", panel(50, 20).join(others), time_limit=None)
    assert result.certificate.solver == "blocks"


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
