"""The MM estimate."""

import copy
import json
import pickle

import numpy as np
import pytest
from reference import DATA, load
from scipy import stats
from stated import stated

import pylqs
from pylqs.inference.mm import tuning_for

pytestmark = pytest.mark.filterwarnings("error")

LMROB = json.loads((DATA / "lmrob" / "fits.json").read_text())


@pytest.mark.parametrize("name", LMROB)
def test_it_is_lmrob_from_the_same_start(name):
    theirs = LMROB[name]
    ours = stated(np.array(theirs["x"]), theirs["y"], theirs["start"], method="S").mm()
    assert ours.scale == pytest.approx(theirs["scale"], rel=1e-7)
    np.testing.assert_allclose((ours.params - theirs["coef"]) / theirs["errors"], 0, atol=1e-4)
    np.testing.assert_allclose(ours.bse, theirs["errors"], rtol=1e-4)
    np.testing.assert_allclose(ours.weights, theirs["weights"], atol=1e-5)


@pytest.mark.parametrize("efficiency", [0.3, 0.85, 0.95, 0.9999])
def test_the_tuning_has_the_efficiency_asked_for(efficiency):
    tuning = tuning_for(efficiency)
    z = np.linspace(-1, 1, 40_001) * min(tuning, 12)
    score, mass = z * (1 - (z / tuning) ** 2) ** 2, stats.norm.pdf(z) * (z[1] - z[0])
    assert (mass @ (z * score)) ** 2 / (mass @ score**2) == pytest.approx(efficiency, rel=1e-7)


@pytest.mark.parametrize("efficiency", [0, 1, 95, np.nan, "high", True])
def test_a_bad_efficiency_is_refused(efficiency):
    with pytest.raises(ValueError, match="efficiency must be"):
        pylqs.lqs("Y ~ .", load("hbk"), solver="heuristic").mm(efficiency)


@pytest.mark.parametrize("method", ["lqs", "lms", "lts", "S"])
def test_it_solves_its_equations_from_any_method(method):
    data = load("stackloss")
    fit = pylqs.lqs("stack.loss ~ .", data, method=method)
    mm = fit.mm(0.85)
    loss = 1 - np.clip(1 - (fit.resid / (1.54764 * mm.scale)) ** 2, 0, None) ** 3
    assert loss.sum() == pytest.approx((21 - 4) / 2)
    resid = data["stack.loss"] - mm.predict()
    np.testing.assert_allclose(
        mm.weights, np.clip(1 - (resid / (3.44369 * mm.scale)) ** 2, 0, None) ** 2, atol=1e-5
    )
    np.testing.assert_allclose((mm.weights * resid) @ data.assign(**{"stack.loss": 1}), 0, atol=1e-6)
    assert "Proved globally optimal" in str(mm.summary())


def test_its_results_agree_with_each_other_and_pickle():
    data = load("hbk")
    mm = pylqs.lqs("Y ~ . + offset(X1)", data, method="S").mm()
    assert (mm.weights == 0).tolist() == [True] * 10 + [False] * 65
    np.testing.assert_allclose(mm.pvalues, 2 * stats.t.sf(abs(mm.params / mm.bse), 71))
    np.testing.assert_allclose(mm.conf_int(0.1)[1], mm.params + stats.t.ppf(0.95, 71) * mm.bse)
    origin = mm.predict({"X1": [0], "X2": [0], "X3": [0]}, interval="confidence")
    np.testing.assert_allclose(origin.iloc[0, 1:], mm.conf_int().iloc[0])
    for twin in (pickle.loads(pickle.dumps(mm)), copy.deepcopy(mm)):
        assert twin.bse.equals(mm.bse) and twin.predict(data).equals(mm.predict())


def test_a_column_far_from_zero_and_wild_rows_cost_nothing():
    steps = np.arange(40.0)
    y = 2 * steps + np.random.default_rng(0).normal(size=40)
    near = pylqs.lqs(steps, np.where(steps < 4, 1e3, y), method="S").mm()
    far = pylqs.lqs(steps + 1.7e9, np.where(steps < 4, 1e300, y), method="S").mm()
    np.testing.assert_allclose(far.conf_int().iloc[1], near.conf_int().iloc[1], rtol=1e-6)


def test_it_follows_a_cluster_covariance():
    random = np.random.default_rng(0)
    x, errors = np.repeat(random.normal(size=(2, 40)), 4, axis=1)
    options = {"method": "S", "cov_type": "cluster", "cov_kwds": {"groups": np.arange(160) // 4}}
    copies, single = (
        pylqs.lqs(x, x + errors, **options).mm(),
        pylqs.lqs(x[::4], (x + errors)[::4], method="S").mm(),
    )
    np.testing.assert_allclose(copies.bse, single.bse, rtol=0.06)


def test_it_says_when_it_breaks_the_constraints():
    with pytest.warns(UserWarning, match="breaks the constraints"):
        pylqs.lqs("stack.loss ~ .", load("stackloss"), bounds={"Air.Flow": (None, 0.3)}).mm()
