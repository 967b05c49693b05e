"""pylqs.r against live R, through rpy2."""

import re

import numpy as np
import pandas as pd
import pytest
import reference
from r_support import ROOT

import pylqs
import pylqs.r

pytestmark = [pytest.mark.r, pytest.mark.filterwarnings("ignore:The kept rows do not determine")]

ROBUSTBASE = {
    "aircraft": "Y ~ .",
    "airmay": "Y ~ .",
    "alcohol": "logSolubility ~ .",
    "Animals2": "log(brain) ~ log(body)",
    "cloud": "CloudPoint ~ Percentage",
    "coleman": "Y ~ .",
    "delivery": "delTime ~ .",
    "education": "Y ~ X1 + X2 + X3",
    "exAM": "y ~ x",
    "hbk": "Y ~ .",
    "heart": "clength ~ .",
    "kootenay": "Newgate ~ Libby",
    "lactic": "Y ~ X",
    "NOxEmissions": "LNOx ~ LNOxEm + sqrtWS",
    "pension": "Reserves ~ Income",
    "phosphor": "plant ~ .",
    "pilot": "Y ~ X",
    "pulpfiber": "Y1 ~ X1 + X2 + X3 + X4",
    "salinity": "Y ~ .",
    "SiegelsEx": "y ~ x",
    "starsCYG": "log.light ~ log.Te",
    "steamUse": "Steam ~ temperature + fattyAcid + op.days",
    "telef": "Calls ~ Year",
    "toxicity": "toxicity ~ .",
    "wagnerGrowth": "y ~ PA + GPA + HS + GHS",
    "wood": "y ~ .",
}
ONE_REGRESSOR = ["Animals2", "cloud", "exAM", "kootenay", "lactic", "pension", "pilot", "starsCYG", "telef"]


@pytest.fixture(scope="module")
def r():
    pylqs.r.expose()
    from rpy2 import robjects

    return robjects.r


@pytest.mark.filterwarnings("ignore::pylqs.NotCertifiedWarning")
@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("name", ROBUSTBASE)
def test_never_worse_than_the_peers(name, method):
    table = pylqs.r.compare(ROBUSTBASE[name], pylqs.r.dataset(name), method=method, time_limit=1)
    assert np.isfinite(table.loc["MASS::lqs", "objective"]) or name == "SiegelsEx"
    assert not (table["excess"] < -1e-6).any(), table


@pytest.mark.parametrize("name", ONE_REGRESSOR)
def test_equal_to_mass_where_mass_is_exact(name):
    table = pylqs.r.compare(ROBUSTBASE[name], pylqs.r.dataset(name), nsamp="exact")
    assert table.loc["pylqs", "status"] == "optimal"
    assert table.loc["MASS::lqs", "excess"] == pytest.approx(0, abs=1e-6)


def test_compare_recomputes_the_published_figures():
    data = reference.load("stackloss")
    table = pylqs.r.compare("stack.loss ~ .", data, method="lts", quantile=13, nsamp="exact")
    assert list(table.index) == ["pylqs", "MASS::lqs", "robustbase::ltsReg"]
    assert list(table.columns[:5]) == ["objective", "excess", "seconds", "status", "Intercept"]
    assert table["objective"].tolist() == pytest.approx([2.932391246, 3.0395299, 2.932391246], rel=1e-6)
    assert table.loc["MASS::lqs", "excess"] == pytest.approx(3.0395299 / 2.932391246 - 1, rel=1e-4)
    assert (table["seconds"] > 0).all()


@pytest.mark.parametrize(
    "formula", ["stack.loss ~ 1", "stack.loss ~ Air.Flow - 1", "stack.loss ~ 0 + Air.Flow + one"]
)
@pytest.mark.parametrize("quantile", [14, 18])
def test_ltsreg_gets_the_same_quantile_and_columns(formula, quantile):
    data = reference.load("stackloss").assign(one=1.0)
    table = pylqs.r.compare(formula, data, method="lts", quantile=quantile)
    assert table.loc["robustbase::ltsReg", "excess"] == pytest.approx(0, abs=1e-6)


def test_compare_keeps_names_out_of_r_and_leaves_its_generator_alone(r):
    names = ["`); ran <<- TRUE; (`", 'a"b\\', "objective", "y"]
    data = reference.load("stackloss").set_axis(names, axis="columns")
    state = list(r("set.seed(5); .Random.seed"))
    table = pylqs.r.compare("y ~ .", data)
    assert list(table.columns[5:]) == [*names[:2], "objective (coefficient)"]
    assert table["objective"].notna().all()
    assert not r('exists("ran")')[0]
    assert list(r(".Random.seed")) == state


def test_compare_reports_a_peer_that_fails_and_refuses_constraints():
    data = pd.DataFrame({"x": 1.7e9 + np.arange(10), "y": np.sin(np.arange(10))})
    table = pylqs.r.compare("y ~ x", data)
    assert re.match("failed: .*singular", table.loc["MASS::lqs", "status"])
    assert table.loc["MASS::lqs"].drop("status").isna().all()
    with pytest.raises(ValueError, match="constraints"):
        pylqs.r.compare("y ~ x", data, l1_bound=1)


@pytest.mark.parametrize(("name", "package"), [("hbk", "robustbase"), ("airquality", "datasets")])
def test_dataset_matches_the_stored_copy(name, package):
    loaded = pylqs.r.dataset(name, package).astype(float)
    pd.testing.assert_frame_equal(loaded, reference.load(name).astype(float))


def test_dataset_keeps_types_and_labels():
    assert pylqs.r.dataset("airquality", "datasets")["Ozone"].dtype == "Int64"
    assert list(pylqs.r.dataset("warpbreaks", "datasets")["tension"].cat.categories) == ["L", "M", "H"]
    assert pylqs.r.dataset("mtcars", "datasets").loc["Valiant", "mpg"] == 18.1
    assert pylqs.r.dataset("stack.x", "datasets").shape == (21, 3)
    assert list(pylqs.r.dataset("phones", "MASS")) == ["year", "calls"]
    assert pylqs.r.dataset("survey", "MASS")["Sex"].isna().sum() == 1
    assert pylqs.r.dataset("economics", "ggplot2")["date"][0] == pd.Timestamp("1967-07-01")


@pytest.mark.parametrize(
    ("name", "package", "message"),
    [
        ("starscyg", "robustbase", "Did you mean 'starsCYG'"),
        ('hbk"); ran <<- TRUE; ("', "robustbase", "has no data set"),
        ("hbk", "stats); ran <<- TRUE; (1", "is not installed"),
        ("hbk", "", "is not installed"),
        ("state.center", "stats", "has no data set"),
        ("Harman23.cor", "datasets", "not a table"),
    ],
)
def test_dataset_explains_what_it_cannot_load(r, name, package, message):
    with pytest.raises(ValueError, match=message):
        pylqs.r.dataset(name, package)
    assert not r('exists("ran")')[0]


@pytest.mark.parametrize("flagging", ["calibrated", "textbook"])
@pytest.mark.parametrize("method", ["lqs", "lms", "lts", "S"])
def test_r_and_python_give_the_same_fit_and_inference(r, method, flagging):
    data = reference.load("stackloss")
    fit = pylqs.lqs("stack.loss ~ .", data, method=method, flagging=flagging, cutoff=2.7)
    twin = r("function(...) lqs(stack.loss ~ ., stackloss, ..., cutoff = 2.7)")(
        method=method, flagging=flagging
    )

    def close(code, expected):
        values = np.array(r(f"function(fit) as.vector(t({code}))")(twin))
        np.testing.assert_allclose(values, np.ravel(expected), rtol=1e-7, atol=1e-9)

    close("coef(fit)", fit.params)
    close("c(fit$crit, fit$scale[1], fit$certificate$upper_bound)", [fit.crit, fit.scale, fit.objective])
    close("fit$outliers + 0", fit.outliers.astype(float))
    close("coef(fit$reweighted)", fit.reweighted.params)
    close("vcov(fit)", fit.reweighted.cov_params())
    close("confint(fit, level = 0.9)", fit.reweighted.conf_int(0.1))
    intervals = fit.predict(data, interval="prediction")
    close('predict(fit, stackloss, interval = "prediction")', intervals)


@pytest.mark.parametrize("cov_type", ["HC3", "cluster", "HAC"])
def test_r_and_python_agree_on_weights_covariances_and_mm(r, cov_type):
    data = pylqs.r.dataset("Orange", "datasets")
    in_python, in_r = {
        "HC3": (None, "NULL"),
        "cluster": ({"groups": data["Tree"]}, "list(groups = ~Tree)"),
        "HAC": ({"maxlags": 2}, "list(maxlags = 2)"),
    }[cov_type]
    weights = (data["age"] > 200) / data["age"]
    fit = pylqs.ltsreg("circumference ~ age", data, weights=weights, cov_type=cov_type, cov_kwds=in_python)
    options = f"weights = (age > 200) / age, cov_type = '{cov_type}', cov_kwds = {in_r}"
    twin = r(f"lqs(circumference ~ age, Orange, {options})")
    for code, expected in [
        ("residuals(fit)[weights(fit) > 0]", fit.resid),
        ("confint(fit)", fit.reweighted.conf_int()),
        ("lmtest::coeftest(fit)[, 4]", fit.reweighted.pvalues),
        ("car::Anova(fit)[1, 3]", fit.reweighted.pvalues["age"]),
        ("summary(emmeans::emmeans(fit, ~1, at = list(age = 0)))$SE", fit.reweighted.bse.iloc[0]),
        ("confint(mm(fit, 0.9))", fit.mm(0.9).conf_int()),
    ]:
        values = r(f"function(fit) as.vector(t({code}))")(twin)
        np.testing.assert_allclose(np.array(values), np.ravel(expected), rtol=1e-7, err_msg=code)


def test_proofs_pass_between_r_and_python(r, tmp_path):
    ours, theirs = tmp_path / "from python", tmp_path / 'from "R" \u00f6'
    fit = pylqs.ltsreg("dist ~ speed", pylqs.r.dataset("cars", "datasets"))
    fit.save_proof(ours)
    assert r("function(path) verify(path)$holds")(str(ours))[0]
    r("function(path) save_proof(lqs(dist ~ speed, cars), path)")(str(theirs))
    assert pylqs.verify(theirs, fit=fit).holds
    assert r("verify(lqs(dist ~ speed, cars))$upper_bound")[0] == pytest.approx(fit.objective)


def test_expose_leaves_a_users_own_mm(r):
    r("mm <- diag(2)")
    pylqs.r.expose()
    assert list(r("c(nrow(mm), length(coef(mm(lqs(dist ~ speed, cars)))), sum(search() == 'pylqs'))")) == [
        2,
        2,
        1,
    ]
    r("rm(mm)")


def test_exposed_functions_have_the_packages_methods(r):
    declared = re.findall(r'S3method\("?([^",]+)"?, ([\w.]+)', (ROOT / "r_bridge/NAMESPACE").read_text())
    assert len(declared) > 20
    for generic, kind in declared:
        home = f"envir = topenv(environment({generic if generic[0].isalpha() else 'mean'}))"
        found = r(f'environment(getS3method("{generic.split(":")[-1]}", "{kind}", {home}))$.packageName')
        assert list(found) == ["pylqs"], (generic, kind)


def test_exposed_functions_live_beside_mass(r):
    r("library(MASS, warn.conflicts = FALSE)")
    try:
        assert list(r("class(update(lmsreg(dist ~ speed, cars), subset = -1))")) == ["pylqs", "lqs"]
        assert list(r("class(MASS::lqs(dist ~ speed, cars))")) == ["lqs"]
        assert list(r("class(MASS::lqs(stack.x, stack.loss))")) == ["lqs"]
    finally:
        r('detach("package:MASS")')


def test_exposed_functions_pass_options_and_conditions(r):
    r("invisible(gc())")
    bounded = r(
        'coef(lqs(dist ~ speed, cars, constraints = "speed <= 1", start = c(0, 0), solver_options = list()))'
    )
    assert bounded[1] == pytest.approx(1)
    caught = "tryCatch(lmsreg(dist ~ speed, cars, {}), pylqs_{} = conditionMessage)"
    assert "gap must be" in r(caught.format("gap = 2", "error"))[0]
    assert "overridden" in r(caught.format("quantile = 30", "warning"))[0]
