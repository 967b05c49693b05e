"""Fits that are pickled, copied, sent to workers and saved."""

import copy
import io
import json
import math
import os
import pickle
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from reference import DATA, load
from stated import stated

import pylqs
from pylqs.results import saved_format

FORMULA = "mpg ~ poly(hp, 2) + bs(wt, df=3) + factor(am) + offset(log(disp))"


@pytest.fixture(scope="module")
def cars():
    data = load("mtcars")
    data.index = pd.MultiIndex.from_arrays(
        [list("ab") * 16, pd.date_range("2020", periods=32)], names=["k", "t"]
    )
    data.iloc[3, data.columns.get_loc("hp")] = np.nan
    return data


@pytest.fixture(scope="module")
def fit(cars):
    return pylqs.ltsreg(FORMULA, cars, solver="heuristic", cutoff=3, quantile=25)


@pytest.fixture(scope="module")
def small():
    return saved(stated("y ~ x", {"x": [1, 2, 3, 4.0], "y": [0, 1, 4, 2.0]}, [0, 0.5]))


def saved(fit):
    stream = io.BytesIO()
    fit.save(stream)
    return stream.getvalue()


def altered(content, change):
    """The archive, well formed, after `change` has edited its header and its members."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members.pop("fit.json"))
    change(header, members)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, member in {"fit.json": json.dumps(header), **members}.items():
            archive.writestr(name, member)
    stream.seek(0)
    return stream


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def assert_same(one, other, new):
    for name in ("params", "resid", "fittedvalues", "outliers"):
        pd.testing.assert_series_equal(getattr(one, name), getattr(other, name), check_exact=True)
    assert one.certificate == other.certificate and one.certificate.trace.equals(other.certificate.trace)
    assert str(one.summary()) == str(other.summary())
    assert one.predict(new).equals(other.predict(new))
    assert one.predict(new, interval="prediction").equals(other.predict(new, interval="prediction"))


def through_a_file(fit, folder):
    fit.save(folder / "fit.lqs")
    assert os.listdir(folder) == ["fit.lqs"]
    return pylqs.load(str(folder / "fit.lqs"))


ROUTES = {
    "pickle": lambda fit, folder: pickle.loads(pickle.dumps(fit)),
    "deepcopy": lambda fit, folder: copy.deepcopy(fit),
    "stream": lambda fit, folder: pylqs.load(io.BytesIO(saved(fit))),
    "file": through_a_file,
    "twice": lambda fit, folder: through_a_file(through_a_file(fit, folder), folder),
}


@pytest.mark.parametrize("route", ROUTES)
def test_round_trip(route, fit, cars, tmp_path):
    assert fit.reweighted.nobs <= 31  # What has been computed must not stand in the way.
    assert_same(fit, ROUTES[route](fit, tmp_path), cars[5:9])


def test_refit_pickles_and_predicts(fit, cars):
    assert (
        pickle.loads(pickle.dumps(fit.reweighted)).predict(cars[:3]).equals(fit.reweighted.predict(cars[:3]))
    )


def test_joblib_workers_return_and_receive_fits(fit, cars):
    # With no threshold, every array reaches the worker as a read-only memory map.
    made, echoed, residuals = joblib.Parallel(n_jobs=2, max_nbytes=0, pre_dispatch=1)(
        [
            joblib.delayed(pylqs.ltsreg)(FORMULA, cars, solver="heuristic", cutoff=3, quantile=25),
            joblib.delayed(copy.copy)(fit),
            joblib.delayed(getattr)(fit, "resid"),
        ]
    )
    assert made.predict(cars[5:9]).equals(fit.predict(cars[5:9])) and residuals.equals(fit.resid)
    assert_same(fit, echoed, cars[5:9])


def test_an_executor_stays_behind():
    class Client:
        submit = scatter = None

    fit = stated("y ~ 1", {"y": [0, 1, 4.0]}, [0.5], executor=Client())
    assert pickle.loads(pickle.dumps(fit)).objective == pylqs.load(io.BytesIO(saved(fit))).objective == 0.5


def test_own_functions_need_a_namespace():
    def twice(values):
        return 2 * values

    data = load("stackloss")
    fit = pylqs.lqs("stack.loss ~ twice(Air.Flow)", data)
    with pytest.raises(ValueError, match="namespace"):
        pylqs.load(io.BytesIO(saved(fit))).predict(data)
    assert (
        pylqs.load(io.BytesIO(saved(fit)), namespace={"twice": twice}).predict(data).equals(fit.predict(data))
    )


def test_constraints_bind_after_loading():
    options = {
        "constraints": ["Air.Flow + Water.Temp = 1"],
        "bounds": {"Acid.Conc.": (0.1, None)},
        "l1_bound": 3,
    }
    rough = pylqs.lqs("stack.loss ~ .", load("stackloss"), solver="heuristic", **options)
    proved = pylqs.load(io.BytesIO(saved(rough))).certify(time_limit=math.inf)
    assert proved.certificate.status == "optimal"
    assert proved.objective == pytest.approx(
        pylqs.lqs("stack.loss ~ .", load("stackloss"), **options).objective
    )
    assert proved.objective > 0.71


@pytest.fixture(scope="module")
def unfinished():
    """A proof that is stopped by an interrupt at a count of nodes, so that no clock is involved."""
    tick = pylqs.solvers.run.Run.tick

    def interrupting(run):
        if run.nodes > 300:
            raise KeyboardInterrupt
        return tick(run)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(pylqs.solvers.run.Run, "tick", interrupting)
        pylqs.lqs(
            "logSolubility ~ .", load("alcohol"), quantile=31, solver="region", time_limit=math.inf, n_jobs=1
        )
    return caught.value.result


def test_a_proof_resumes_from_a_saved_frontier(unfinished):
    loaded = pylqs.load(io.BytesIO(saved(unfinished)))
    before, after = unfinished._record.solution.frontier, loaded._record.solution.frontier
    assert before and before.keys() == after.keys()
    for name in before:
        np.testing.assert_array_equal(before[name], after[name], strict=True)
    proved = loaded.certify(time_limit=math.inf)
    assert (proved.certificate.status, proved.objective) == ("optimal", pytest.approx(0.155625459))
    assert loaded.certificate == unfinished.certificate


def test_a_frontier_from_other_code_is_not_trusted(unfinished):
    loaded = pylqs.load(altered(saved(unfinished), lambda header, members: header.update(search_digest="0")))
    assert loaded._record.solution.frontier is None and loaded.certificate == unfinished.certificate


STORED = sorted((DATA / "saved").glob("*.lqs"))


def test_every_version_of_the_format_has_a_stored_file():
    assert {path.stem.partition("-")[0] for path in STORED} == {
        f"v{k + 1}" for k in range(saved_format.VERSION)
    }


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_files_open(path):
    fit, expected = pylqs.load(path), json.loads(path.with_suffix(".json").read_text())
    assert fit.params.to_dict() == expected["params"] and fit.objective == expected["objective"]
    assert (fit.certificate.status, fit.certificate.lower_bound) == (
        expected["status"],
        expected["lower_bound"],
    )
    assert [str(label) for label in fit.resid.index[[0, -1]]] == expected["labels"]
    np.testing.assert_allclose(
        fit.predict(pd.DataFrame(expected["new"])), expected["predictions"], rtol=1e-12
    )
    if path.stem.endswith("weighted"):
        assert fit.reweighted.cov_type == "cluster"
        np.testing.assert_allclose(fit.reweighted.bse, expected["refit_errors"], rtol=0.05)
    assert next(iter(expected["params"])) in str(fit.summary())


def test_a_stored_unfinished_proof_can_be_finished():
    proved = pylqs.load(DATA / "saved" / "v1-constrained.lqs").certify(time_limit=math.inf)
    options = {"constraints": "Air.Flow = Water.Temp", "bounds": {"Acid.Conc.": (0.1, None)}, "l1_bound": 3}
    assert proved.certificate.status == "optimal"
    assert proved.objective == pytest.approx(
        pylqs.lqs("stack.loss ~ .", load("stackloss"), **options).objective
    )


def test_a_failed_save_keeps_the_old_file(fit, tmp_path, monkeypatch):
    path = tmp_path / "fit.lqs"
    path.write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space left.*fit\.lqs"):
        fit.save(path)
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["fit.lqs"]
    with pytest.raises(FileNotFoundError, match="absent"):
        fit.save(tmp_path / "absent" / "fit.lqs")


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and file modes")
def test_saving_keeps_links_and_permissions(fit, tmp_path):
    path, link = tmp_path / "fit.lqs", tmp_path / "latest"
    path.touch(0o600)
    link.symlink_to(path)
    fit.save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600
    assert pylqs.load(path).objective == fit.objective


def test_damage_is_refused_or_harmless(small):
    whole = pylqs.load(io.BytesIO(small))
    refused = 0
    for position in range(0, len(small), 3):
        with pytest.raises(ValueError, match=r"damaged|not a fit"):
            pylqs.load(io.BytesIO(small[:position]))
        flipped = bytearray(small)
        flipped[position] ^= 1 << position % 8
        try:
            loaded = pylqs.load(io.BytesIO(flipped))
        except ValueError as error:
            assert "damaged" in str(error) or "not a fit" in str(error)
            refused += 1
        else:
            assert saved(loaded) == saved(whole)
    assert refused > len(small) / 6


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda header, members: header.update(version=saved_format.VERSION + 1), "newer pylqs.*upgrade"),
        (lambda header, members: header.update(version="1"), "damaged"),
        (lambda header, members: header.pop("solution"), "damaged.*solution"),
        (lambda header, members: header["problem"].update(quantile=9), "damaged.*quantile"),
        (lambda header, members: header["solution"].update(lower_bound=9.0), "damaged.*bounds"),
        (lambda header, members: members.pop("solution/coef.npy"), "damaged.*coef"),
        (
            lambda header, members: members.update({"solution/coef.npy": npy([9.0, 9.0])}),
            "objective does not",
        ),
        (lambda header, members: members.update({"solution/coef.npy": npy([{}, {}])}), "damaged.*pickle"),
    ],
)
def test_altered_files_are_refused(small, change, phrase):
    with pytest.raises(ValueError, match=phrase):
        pylqs.load(altered(small, change))


def test_other_files_are_named_for_what_they_are(fit, tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    for path in (tmp_path / "arrays.npz", DATA / "hbk.csv"):
        with pytest.raises(ValueError, match="not a fit saved by pylqs"):
            pylqs.load(path)
    with pytest.raises(ValueError, match=r"pickle\.load"):
        pylqs.load(io.BytesIO(pickle.dumps(fit)))
    with pytest.raises(FileNotFoundError):
        pylqs.load(tmp_path / "absent")
    with pytest.raises(TypeError, match="binary"):
        fit.save(io.StringIO())
