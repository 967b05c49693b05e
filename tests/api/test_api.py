"""The public entry points, and what importing the package costs."""

import doctest
import inspect
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import reference
from numpy.testing import assert_array_equal

import pylqs
from pylqs.design import limits
from pylqs.solvers.registry import SOLVERS

STARS = pylqs.datasets.load("starsCYG")
FORMULA = "log.light ~ log.Te"


@pytest.mark.parametrize("name", ["alcohol", "hbk", "stackloss", "starsCYG"])
def test_datasets_are_the_published_tables_and_fresh_copies(name):
    changed = pylqs.datasets.load(name)
    changed.iloc[0, 0] = -1
    pd.testing.assert_frame_equal(pylqs.datasets.load(name), reference.load(name))


def test_an_unknown_dataset_lists_the_known_ones():
    with pytest.raises(ValueError, match="'stackloss'"):
        pylqs.datasets.load("../stack")


def test_every_spelling_of_a_call_gives_one_fit():
    expected = pylqs.lqs(FORMULA, data=STARS, quantile=30)
    assert expected.params.index.tolist() == ["Intercept", "log.Te"]
    x, y = STARS["log.Te"], STARS["log.light"]
    with_ones = np.column_stack([np.ones(len(x)), x])
    for fit in (
        pylqs.lqs(FORMULA, STARS, quantile=30.0),
        pylqs.lqs(formula=FORMULA, data=STARS, quantile=0.63),
        STARS.pipe(pylqs.lqs, formula=FORMULA, quantile=30),
        pylqs.lqs(x, y, quantile=30),
        pylqs.lqs(x=x.tolist(), y=y.tolist(), quantile=30),
        pylqs.lqs(with_ones, y.to_numpy(), intercept=False, quantile=30),
        pylqs.LQS(y, with_ones).fit(quantile=30),
        pylqs.LQS.from_formula(FORMULA, STARS).fit(quantile=30),
        pylqs.LQS.from_formula(FORMULA, STARS, quantile=30, method="lts").fit("lqs"),
    ):
        assert_array_equal(fit.params, expected.params)


@pytest.mark.parametrize(("function", "method"), [(pylqs.lmsreg, "lms"), (pylqs.ltsreg, "lts")])
def test_wrappers_fix_the_method(function, method):
    def shifted(values):
        return values - 4

    fit = function("log.light ~ shifted(log.Te)", STARS)
    assert fit.method == method
    expected = pylqs.lqs(shifted(STARS["log.Te"]), STARS["log.light"], method=method)
    assert_array_equal(fit.params, expected.params)
    with pytest.raises(TypeError, match=f"always uses method='{method}'"):
        function(FORMULA, STARS, method="S")


def test_the_model_class_adds_no_intercept_and_guards_its_data():
    model = pylqs.LQS(STARS["log.light"], STARS[["log.Te"]])
    assert (model.endog_names, model.exog_names, model.formula) == ("log.light", ["log.Te"], None)
    assert_array_equal(model.exog, STARS[["log.Te"]])
    with pytest.raises(ValueError, match="read-only"):
        model.endog[0] = 0
    with pytest.raises(TypeError, match="describes the data"):
        model.fit(subset=[1, 2, 3])
    with pytest.raises(TypeError, match="Unknown option"):
        pylqs.LQS.from_formula(FORMULA, STARS, quantil=3)
    with pytest.raises(TypeError, match="from_formula"):
        pylqs.LQS(FORMULA, STARS)


def test_an_earlier_fit_serves_as_the_start():
    first = pylqs.lqs(FORMULA, STARS)
    assert pylqs.lqs(FORMULA, STARS, start=first).objective == pytest.approx(first.objective)


def test_docstring_examples_are_true():
    for module in (pylqs, pylqs.api):
        failed, attempted = doctest.testmod(module)
        assert attempted and not failed


def test_import_leaves_heavy_and_optional_packages_alone():
    heavy = [
        "statsmodels",
        "scipy.stats",
        "scipy.optimize",
        "matplotlib",
        "sklearn",
        "rpy2",
        "gurobipy",
        "dask",
    ]
    script = (
        f"import sys, pylqs; print([name for name in {heavy} if name in sys.modules]); "
        "print(pylqs.r.__name__, 'rpy2' in sys.modules, hasattr(pylqs, 'nothing'))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=reference.DATA.parents[1]
    )
    assert done.stdout.splitlines() == ["[]", "pylqs.r False False"], done.stderr


def test_the_reference_names_everything_public_and_its_example_runs():
    page = (reference.DATA.parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    fit = pylqs.lqs(FORMULA, STARS)
    public = [*pylqs.__all__, *inspect.signature(pylqs.lqs).parameters, *SOLVERS]
    for holder in (fit, fit.certificate, pylqs.LQS, pylqs.QuantilePath):
        public += dir(holder)
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    assert {name for name in public if name[0] != "_"} - quoted == {"unknown"}
    for name, limit in vars(limits).items():
        assert not name.startswith("MAX_") or re.search(rf"[ |] ?{limit:,}[ ,]", page), name

    scope = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], scope)
    assert scope["fit"].params[["Air.Flow", "Water.Temp"]].sum() == pytest.approx(1)
