"""Attributes, scales, warnings and the continuation of proofs."""

import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
from reference import DATA, load
from stated import stated

import pylqs

METHODS = ["lqs", "lms", "lts", "S"]
MASS = json.loads((DATA / "scales" / "mass.json").read_text())["fits"]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("case", MASS, ids=lambda case: f"{case['data']}-{case['method']}-{case['quantile']}")
def test_scales_are_those_of_mass(case):
    data = load(case["data"])
    if case["method"] == "S":
        # MASS's S scale belongs to coefficients that it does not return; its crit belongs to these.
        fit = stated(case["formula"], data, case["coef"], method="S")
        assert fit.scale == fit.crit == fit.objective == pytest.approx(case["crit"], rel=2e-3)
        return
    fit = stated(case["formula"], data, case["coef"], method=case["method"], quantile=case["quantile"])
    assert fit.crit == pytest.approx(case["crit"], rel=1e-9)
    assert [fit.scale, fit.scale_reweighted] == pytest.approx(case["scale"], rel=1e-9)


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_scale_with_every_row_kept_estimates_sigma(method):
    y = 3 * np.random.default_rng(0).normal(size=2000)
    fit = stated("y ~ 1", {"y": y}, [0.0], method=method, quantile=2000)
    assert fit.scale == pytest.approx(3, rel=0.15)
    assert fit.scale_reweighted == pytest.approx(3, rel=0.15)
    assert fit.breakdown_point == 1 / 2000


def test_second_scale_falls_back_when_no_residual_is_near():
    fit = stated("y ~ 1", {"y": np.tile([-1.0, 1.0], 500)}, [0.0], quantile=1000)
    assert fit.scale_reweighted == fit.scale > 0


def test_attributes_are_labelled_and_cannot_be_changed():
    data = load("stackloss").set_axis([f"day {i // 2}" for i in range(21)])
    data.iloc[4, 0] = np.nan
    fit = pylqs.lqs("stack.loss ~ .", data)
    assert list(fit.params.index) == ["Intercept", "Air.Flow", "Water.Temp", "Acid.Conc."]
    for values in (fit.resid, fit.fittedvalues, fit.outliers, fit.std_resid):
        assert values.index.equals(data.dropna().index)
    assert (fit.nobs, fit.quantile, list(fit.dropped)) == (20, 12, ["day 2"])
    assert fit.objective == np.sort(np.abs(fit.resid))[11]
    np.testing.assert_allclose(fit.resid + fit.fittedvalues, data.dropna()["stack.loss"])
    for name in ("params", "resid", "outliers"):
        before = getattr(fit, name).to_numpy().copy()
        changed = getattr(fit, name)
        changed.iloc[:] = changed.iloc[0]
        np.testing.assert_array_equal(getattr(fit, name), before)
        with pytest.raises(AttributeError):
            setattr(fit, name, changed)


def test_certificate_of_a_proved_fit():
    fit = pylqs.lqs("stack.loss ~ .", load("stackloss"))
    proof = fit.certificate
    assert (proof.status, proof.scope, proof.upper_bound) == ("optimal", "global", fit.objective)
    assert proof.gap == (proof.upper_bound - proof.lower_bound) / proof.upper_bound <= 1e-6
    assert proof.trace.iloc[-1].tolist() == [proof.seconds, proof.lower_bound, proof.upper_bound]
    assert str(proof).startswith("Proved globally optimal")
    assert fit.breakdown_point == 9 / 21


@pytest.mark.parametrize("method", METHODS)
def test_offsets_reach_fitted_values_predictions_and_intervals(method):
    data = load("starsCYG").assign(z=np.arange(47.0) * 10)
    data["total"] = data["log.light"] + data["z"]
    plain = pylqs.lqs("I(total - z) ~ log.Te", data, method=method)
    fit = pylqs.lqs("total ~ log.Te + offset(z)", data, method=method)
    np.testing.assert_allclose(fit.fittedvalues + fit.resid, data["total"])
    np.testing.assert_allclose(fit.predict(data), plain.predict(data) + data["z"])
    shifted = plain.predict(data, interval="prediction").add(data["z"], axis=0)
    pd.testing.assert_frame_equal(fit.predict(data, interval="prediction"), shifted)
    np.testing.assert_allclose(fit.reweighted.params, plain.reweighted.params)


def test_unfinished_proof_warns_once_at_the_callers_line_with_its_obstacle():
    obstacle = "The proof is out of reach."
    with pytest.warns(pylqs.NotCertifiedWarning) as caught:
        fit = stated(
            "y ~ 1", {"y": [0, 1, 4.0]}, [0.0], status="time_limit", lower_bound=0.25, obstacle=obstacle
        )
    (warning,) = caught
    assert warning.filename.endswith("stated.py")
    for phrase in ("gap of 75%", obstacle, "certify"):
        assert phrase in str(warning.message)
    assert obstacle in " ".join(str(fit.summary()).split())


def test_a_printed_bound_is_rounded_down():
    fit = stated("y ~ 1", {"y": [0, 4 / 3, 4]}, [2 / 3], status="optimal", lower_bound=None)
    assert "below 0.6666666." in str(fit.certificate)


def test_interrupt_carries_the_fit():
    with pytest.raises(KeyboardInterrupt, match="interrupted") as caught:
        stated("y ~ 1", {"y": [0, 1, 4.0]}, [0.0], status="interrupted", lower_bound=0.25)
    assert caught.value.result.certificate.lower_bound == 0.25


def three_levels():
    noise = np.random.default_rng(0).normal(size=24)
    return pd.DataFrame({"g": ["a"] * 11 + ["b"] * 11 + ["c"] * 2, "t": 1.7e9 + np.arange(24.0), "y": noise})


def test_warning_names_the_coefficients_that_kept_rows_leave_free():
    data = three_levels()
    with pytest.warns(UserWarning, match=r"coefficients of g\[T\.c\]: "):
        stated("y ~ g + t", data, [0, 0, 50, 0])
    # Without the reference level, every level's coefficient can trade against the intercept.
    data["g"] = data["g"].replace({"c": "Z"})
    with pytest.warns(UserWarning, match=r"coefficients of Intercept, g\[T\.a\], g\[T\.b\]: "):
        stated("y ~ g + t", data, [50, -50, -50, 0])


def test_huge_kept_rows_do_not_hide_the_others():
    x, z, y = np.random.default_rng(0).normal(size=(3, 30))
    x[:12] = z[:12] = 1e300
    y[:12] = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stated("y ~ x + z", {"x": x, "z": z, "y": y}, [0, 0, 0])
    assert caught == []


@pytest.mark.parametrize("options", [{"constraints": "g[T.c] = 50"}, {"bounds": {"g[T.c]": (50, None)}}])
def test_a_binding_constraint_determines_a_coefficient(options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        stated("y ~ g + t", three_levels(), [0, 0, 50, 0], **options)
    assert caught == []


def test_resampling_reports_its_best_subset():
    data = load("stackloss").set_axis(range(1, 22))
    fit = pylqs.lqs("stack.loss ~ .", data, method="lts", solver="progress", nsamp="exact", adjust=False)
    np.testing.assert_allclose(fit.resid.loc[fit.best_subset], np.zeros(4), atol=1e-10)
    assert fit.n_singular == 266
    assert "266 of 5,985" in " ".join(str(fit.summary()).split())
    assert stated("stack.loss ~ .", data, fit.params).best_subset is None


@pytest.mark.parametrize("method", METHODS)
def test_certify_proves_a_heuristic_fit_and_leaves_it_alone(method):
    data = load("stackloss")
    rough = pylqs.lqs(
        "stack.loss ~ .", data, method=method, solver="progress", nsamp=5, cutoff=3, flagging="textbook"
    )
    proved = rough.certify(time_limit=math.inf)
    direct = pylqs.lqs("stack.loss ~ .", data, method=method, cutoff=3, flagging="textbook")
    assert (rough.certificate.status, proved.certificate.status) == ("heuristic", "optimal")
    assert proved.objective == pytest.approx(direct.objective, rel=1e-6)
    assert proved.outliers.equals(direct.outliers)
    assert proved.certify().certificate == proved.certificate


def test_certify_tightens_a_loose_gap():
    loose = pylqs.lqs("Y ~ .", load("coleman"), gap=0.5)
    assert loose.certify(gap=1e-6, time_limit=math.inf).certificate.gap <= 1e-6


def test_certify_never_carries_a_bound_out_of_its_box():
    data = load("stackloss")
    boxed = stated(
        "stack.loss ~ .", data, [-40, 0.7, 1.3, -0.15], status="optimal", scope="box", lower_bound=None
    )
    assert "only inside a box" in str(boxed.certificate)
    proved = boxed.certify(time_limit=math.inf)
    assert (proved.certificate.scope, proved.objective) == ("global", pytest.approx(0.702380952))
    assert proved.certificate.trace["lower_bound"].max() <= proved.objective


@pytest.mark.parametrize(
    ("options", "error", "phrase"),
    [
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"quantile": 15}, TypeError, "quantile"),
        ({"solver": "heuristic"}, ValueError, "proves nothing"),
    ],
)
def test_certify_checks_its_options(options, error, phrase):
    with pytest.raises(error, match=phrase):
        stated("y ~ 1", {"y": [0, 1, 4.0]}, [0.0]).certify(**options)
