"""Pickles, and what release 0.1.0 stored. tests/data/saved/make_first_release.py made the old files."""

import copy
import enum
import io
import json
import math
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pytest
from reference import DATA, load

import pylqs

OLD = DATA / "saved" / "first_release"
EXPECTED = json.loads((OLD / "expected.json").read_text())


def old(name):
    return pickle.loads((OLD / f"{name}.pickle").read_bytes())


def again(fit):
    stream = io.BytesIO()
    fit.save(stream)
    return pylqs.load(io.BytesIO(stream.getvalue()))


def test_a_pickle_names_one_function_of_ours():
    fit = pylqs.lqs("stack.loss ~ poly(Air.Flow, 2)", load("stackloss"), l1_bound=50)
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(fit)) if isinstance(word, str)}
    assert {word for word in words if word.startswith("pylqs.")} == {"pylqs.results.fit"}
    assert "unpickle" in words and "LQSResults" not in words


class Day(enum.Enum):
    MON, TUE, WED, THU, FRI = range(5)


@pytest.mark.parametrize("route", [lambda fit: pickle.loads(pickle.dumps(fit)), copy.deepcopy])
def test_a_pickle_keeps_what_a_file_cannot(route):
    def twice(values):
        return 2 * values

    data = pd.DataFrame({"x": [1, 2, 3, 4, 5.0], "y": [0, 1, 4, 2, 3.5]}, index=list(Day))
    fit = pylqs.lqs("y ~ twice(x)", data, n_jobs=1)
    restored = route(fit)
    assert list(restored.resid.index) == list(Day) and restored.predict(data).equals(fit.predict(data))
    assert restored._record.settings.n_jobs == 1


def test_a_pickle_from_a_newer_release_says_so():
    unpickle, (state,) = pylqs.lqs("stack.loss ~ .", load("stackloss")).__reduce__()
    state["header"]["version"] += 1
    with pytest.raises(ValueError, match=r"newer pylqs.*upgrade"):
        unpickle(state)


def test_an_old_fit_opens_whole():
    new = pd.DataFrame(EXPECTED["new"])
    for fit in (old("fit"), pickle.loads(pickle.dumps(old("fit")))):
        assert fit.params.to_dict() == EXPECTED["params"] and list(fit.dropped) == [3]
        np.testing.assert_allclose(fit.predict(new), EXPECTED["predictions"], rtol=1e-12)
        assert "cutoff 3" in str(fit.summary()) and fit.certificate == old("certificate")
    np.testing.assert_allclose(old("refit").predict(new), EXPECTED["refit_predictions"], rtol=1e-9)
    assert "twice(qsec)" in str(old("refit").summary())


def test_old_models_paths_and_constraints_open():
    assert old("model").fit().objective == pytest.approx(1.63713589)
    assert old("path").table.loc[13, "objective"] == pytest.approx(0.702380952)
    fit = old("constrained")
    proved = fit.certify()
    assert fit.certificate.status == proved.certificate.status == "optimal"
    assert proved.objective == pytest.approx(fit.objective) and "textbook" in str(proved.summary())
    assert proved.params["Air.Flow"] == pytest.approx(proved.params["Water.Temp"])


def test_an_old_regressor_predicts_and_fits_again():
    from sklearn.base import clone

    data = load("stackloss")
    x, y = data.iloc[:, :3], data["stack.loss"]
    regressor = joblib.load(OLD / "regressor.joblib")
    np.testing.assert_allclose(regressor.predict(x[:3]), EXPECTED["regressor_predictions"])
    assert regressor.certificate_.status == "optimal" and len(regressor.outliers_) == 21
    assert clone(regressor).fit(x, y).results_.objective == pytest.approx(regressor.results_.objective)


def test_an_old_unfinished_proof_keeps_its_bound_but_not_its_work():
    for fit in (old("unfinished"), pylqs.load(DATA / "saved" / "v1-frontier.lqs")):
        assert fit._record.solution.frontier is None
        with pytest.warns(pylqs.NotCertifiedWarning):
            assert fit.certify(time_limit=0).certificate.lower_bound >= fit.certificate.lower_bound


def test_a_false_zero_is_corrected():
    for fit in (pylqs.load(OLD / "false-zero.lqs"), old("false-zero"), again(old("false-zero"))):
        assert fit.objective == pytest.approx(1) and fit.certificate.lower_bound == 0
        assert fit.certificate.status == "time_limit" and "withdrawn" in str(fit.certificate)
        assert "withdrawn" in str(fit.summary())


@pytest.mark.parametrize("route", [lambda fit: fit, again])
@pytest.mark.filterwarnings("ignore::pylqs.NotCertifiedWarning")  # Floats cannot hold the optimum.
def test_an_old_bound_is_proved_again_and_falls_to_a_better_fit(route):
    fit = route(pylqs.load(OLD / "false-bound.lqs"))
    assert fit.certificate.lower_bound == pytest.approx(0.15699354)
    assert fit.certify(time_limit=math.inf).certificate.lower_bound <= 0.016128236


def test_an_old_fit_that_breaks_its_constraints_is_not_optimal():
    fit = pylqs.load(OLD / "infeasible.lqs")
    assert fit.certificate.status == "time_limit" and "break the constraints" in str(fit.certificate)
    assert fit.certify().objective == pytest.approx(0.606479, rel=1e-5)
