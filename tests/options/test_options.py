"""Options, from what the user writes to the problem and settings that a solver sees."""

import dataclasses
import datetime
import inspect
import math

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint

import pylqs
from pylqs.api import DESIGN_OPTIONS, make_design
from pylqs.options.constraints import read_constraints
from pylqs.options.reading import read_options, read_settings
from pylqs.settings import InferenceOptions, Settings

X = np.random.default_rng(0).normal(size=(100, 2))
DESIGN = make_design(X, X[:, 0] ** 2)


def read(**options):
    return read_options(DESIGN, options)


def test_defaults():
    problem, settings, inference = read()
    assert (problem.method, problem.k0, problem.constraints) == ("lqs", 1.548, None)
    assert (settings, inference) == (Settings(), InferenceOptions(None, "calibrated"))
    assert [read(method=name).problem.quantile for name in ("lqs", "lms", "lts", "S")] == [52, 50, 52, 0]


def test_every_keyword_of_lqs_is_checked():
    parameters = inspect.signature(pylqs.lqs).parameters.values()
    names = {one.name for one in parameters if one.kind is one.KEYWORD_ONLY} - DESIGN_OPTIONS
    assert {field.name for field in dataclasses.fields(Settings)} <= names
    for name in names:
        with pytest.raises(TypeError, match=name):
            pylqs.lqs(X, X[:, 0], **{name: object()})


@pytest.mark.parametrize(
    ("given", "count"),
    [
        (31, 31),
        (31.0, 31),
        (np.int8(31), 31),
        ([31.0], 31),
        (np.array([31]), 31),
        (100, 100),
        (4, 4),
        (0.55, 55),
        (0.551, 56),
        (0.07, 7),
        (0.999, 100),
        (np.float32(0.6), 60),
    ],
)
def test_quantile_is_a_count_or_a_share_rounded_up(given, count):
    quantile = read(quantile=given).problem.quantile
    assert quantile == count and type(quantile) is int


@pytest.mark.parametrize(("method", "count"), [("lms", 50), ("S", 0)])
def test_a_quantile_that_the_method_does_not_use_gives_a_warning(method, count):
    with pytest.warns(UserWarning, match="quantile") as caught:
        assert read(method=method, quantile=70).problem.quantile == count
    assert caught[0].filename == __file__


def test_values_as_r_sends_them():
    options = {"seed": 3.0, "n_jobs": 2.0, "nsamp": 200.0, "psamp": [4.0], "adjust": np.True_, "progress": 0}
    settings = read(**options, solver=["progress"], solver_options=[], time_limit=5, gap=0).settings
    assert settings == Settings("progress", {}, 0.0, 5.0, None, 3, 200, 4, True, 2, None, False)
    assert {type(getattr(settings, name)) for name in ("seed", "n_jobs", "nsamp", "psamp")} == {int}
    assert read(method="s").problem.method == "S"


def test_other_accepted_values():
    assert read(n_jobs=-1).settings.n_jobs is None
    assert read(n_jobs=-10_000).settings.n_jobs == 1
    assert read(time_limit=math.inf).settings.time_limit == math.inf
    assert read(time_limit=datetime.timedelta(minutes=2)).settings.time_limit == 120
    assert read_settings({"gap": 0.1, "seed": None}) == {"gap": 0.1}


@pytest.mark.parametrize(
    "make",
    [
        int,
        lambda k: -k,
        lambda k: [10403, -k],
        np.random.default_rng,
        np.random.RandomState,
        np.random.SeedSequence,
    ],
)
def test_any_seed_becomes_one_repeatable_integer(make):
    first, again, other = (read(seed=make(k)).settings.seed for k in (1, 1, 2))
    assert first == again != other and 0 <= first < 2**63


def test_start_by_position_or_by_name():
    named = {"x2": 3, "(Intercept)": 1, "x1": 2}
    for start in ([1, 2, 3], np.array([[1], [2], [3]]), pd.Series([1, 2, 3]), named, pd.Series(named)):
        assert read(start=start).settings.start.tolist() == [1.0, 2.0, 3.0]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("quantile", [0, -1, 1.0, 3, 101, 31.5, 0.01, math.nan, math.inf, 10**400]),
        ("method", ["ols"]),
        ("solver", ["cplex"]),
        ("gap", [-0.1, 1, math.nan]),
        ("time_limit", [-1, math.nan]),
        ("n_jobs", [0, 1.5]),
        ("seed", [1.5, math.nan]),
        ("nsamp", [0, 2.5, "all", math.inf]),
        ("psamp", [2, 101]),
        ("k0", [0, -1, math.inf]),
        ("cutoff", [0, math.nan]),
        ("flagging", ["strict"]),
        ("l1_bound", [-1, math.nan]),
        ("start", [[1, 2], [1, 2, math.nan], {"x1": 1}, {"Intercept": 0, "x1": 1, "x2": 1, "x3": 1}]),
        (
            "bounds",
            [{"x3": (0, 1)}, {"x1": 0}, {"x1": (1, 0)}, {"x1": (math.nan, 1)}, [(0, 1)], Bounds([0, 0], 1)],
        ),
        (
            "constraints",
            [([[1, 0]], [1]), ([[1, 0, 0]], [1, 2]), ([[0, 0, 0]], [-1]), ([[math.nan, 0, 0]], [1])],
        ),
    ],
)
def test_a_value_out_of_range_names_its_option(name, values):
    for value in values:
        with pytest.raises(ValueError, match=name):
            read(**{name: value})


@pytest.mark.parametrize(
    "options",
    [{"quantile": "31"}, {"quantile": True}, {"quantile": [31, 40]}, {"progress": "yes"}, {"start": "abc"}],
)
def test_a_value_of_the_wrong_type_names_its_option(options):
    with pytest.raises(TypeError, match=next(iter(options))):
        read(**options)


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("quantil", "'quantile'"),
        ("timelimit", "'time_limit'"),
        ("random_state", "'seed'"),
        ("sample_weight", "mean 'weights'"),
        ("freq_weights", "Repeat a row"),
    ],
)
def test_an_unknown_option_gets_a_suggestion(name, advice):
    with pytest.raises(TypeError, match=f"Unknown option '{name}'.*{advice}"):
        pylqs.lqs(X, X[:, 0], **{name: 1})


NAMES = ["Intercept", "x", "x2", "Air.Flow", "my col", "g[T.a-b]", "I(x^2)", "x:x2", "2020"]


def rows(constraints=None, bounds=None):
    """The inequalities and equalities, each as its nonzero weights by name and its limit."""
    found = read_constraints(constraints, bounds, None, NAMES, 0)
    return [
        [
            ({name: w for name, w in zip(NAMES, row, strict=True) if w}, limit)
            for row, limit in zip(a, b, strict=True)
        ]
        for a, b in ((found.a_ub, found.b_ub), (found.a_eq, found.b_eq))
    ]


@pytest.mark.parametrize(
    ("text", "below", "equal"),
    [
        ("x >= 0", [({"x": -1}, 0)], []),
        ("x + x2 = 1", [], [({"x": 1, "x2": 1}, 1)]),
        ("x==x2", [], [({"x": 1, "x2": -1}, 0)]),
        ("-1 < Air.Flow < 2e0", [({"Air.Flow": -1}, 1), ({"Air.Flow": 1}, 2)], []),
        ("2*(my col - 1) ≤ g[T.a-b]/4 - -x", [({"my col": 2, "g[T.a-b]": -0.25, "x": -1}, 2)], []),
        ("I(x^2) + 3 x:x2 - 2x <= .5", [({"I(x^2)": 1, "x:x2": 3, "x": -2}, 0.5)], []),
        ("`2020` + Q('my col') <= 2020", [({"2020": 1, "my col": 1}, 2020)], []),
        ("(Intercept) = 0, x * 2 <= 1", [({"x": 2}, 1)], [({"Intercept": 1}, 0)]),
        ("0 <= x <= inf", [({"x": -1}, 0)], []),
        ("-Inf <= x <= 1", [({"x": 1}, 1)], []),
    ],
)
def test_constraints_as_text(text, below, equal):
    assert rows(text) == rows([text]) == [below, equal]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Air.Flo >= 0", "Did you mean 'Air.Flow'"),
        ("x3 >= 0", "'x3', which is not a coefficient"),
        ("x * x2 <= 1", "must be linear"),
        ("1 / x <= 1", "must be linear"),
        ("x / 0 <= 1", "division by zero"),
        ("x + x2", "expected <="),
        ("x != 1", "expected <="),
        ("x <= 1 1", "expected an operator"),
        ("x - x >= 1", "infeasible"),
        ("x <= __import__('os').getpid()", "not a coefficient"),
        ("(" * 1000 + "x", "limit"),
    ],
)
def test_a_bad_constraint_is_refused_with_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        rows(text)


def test_constraints_as_matrices():
    a = np.eye(len(NAMES))[1:3]
    expected = rows(["x <= 1", "x2 <= 2"])
    for given in (
        (a, [1, 2]),
        [a.tolist(), np.array([1, 2])],
        {"A": a, "b": [1, 2]},
        (scipy.sparse.csr_array(a), [1, 2]),
        (pd.DataFrame({"x2": [0, 1], "x": [1, 0]}), [1, 2]),
        LinearConstraint(a, ub=[1, 2]),
        [(a[0], 1), LinearConstraint(a[1], ub=2)],
        [(a[0], 1), (a[1], 2)],
        ["x <= 1", (a[1], 2)],
    ):
        assert rows(given) == expected
    assert rows(LinearConstraint(a, [0, 2], [1, 2])) == [rows(["x <= 1", "x >= 0"])[0], [({"x2": 1}, 2)]]


def test_bounds_and_the_l1_bound():
    expected = rows(["x >= 0", "x2 = 3"])
    free = [(None, None)] * 6
    assert rows(bounds={"x": (0, None), "x2": [3, 3]}) == expected
    assert rows(bounds=[(None, None), (0, math.inf), (3, 3), *free]) == expected
    assert (
        rows(bounds=Bounds([-np.inf, 0, 3] + [-np.inf] * 6, [np.inf, np.inf, 3] + [np.inf] * 6)) == expected
    )
    capped = read(l1_bound=2).problem.constraints
    assert (capped.l1_columns.tolist(), capped.l1_bound, capped.a_ub.shape) == ([1, 2], 2.0, (0, 3))
    assert read(constraints=[], bounds={"x1": (None, None)}, l1_bound=math.inf).problem.constraints is None


def test_solver_options_reach_the_solver_as_it_needs_them():
    given = {"runs": 3.0, "init": ["LAD"], "standardize": np.True_}
    options = read(solver="hybrid", solver_options=given).settings.solver_options
    assert options == {"runs": 3, "init": "lad", "standardize": True} and type(options["runs"]) is int
    options = read(solver="highs", solver_options={"box": 2, "presolve": "off"}).settings.solver_options
    assert options == {"box": [2.0], "presolve": "off"}


@pytest.mark.parametrize(
    ("solver", "options", "error", "message"),
    [
        ("auto", {"heuristic": "no"}, TypeError, "True or False"),
        ("rows", {"runs": 3}, ValueError, "no option 'runs'.*heuristic"),
        ("progress", {"runs": 3}, ValueError, "takes no solver_options"),
        ("hybrid", {"init": "ols"}, ValueError, "'lad' or 'chebyshev'"),
        ("hybrid", {"runs": 0}, ValueError, "runs.*above 0"),
        ("hybrid", {"runs": 2.5}, ValueError, "whole number"),
        ("hybrid", {"tol": math.nan}, ValueError, "tol.*finite"),
        ("subgradient", {"step": "big"}, TypeError, "must be a number"),
        ("subgradient", {"tol": 0.1}, ValueError, "no option 'tol'.*max_iter"),
        ("sequential_lp", {"step": 2}, ValueError, "no option 'step'"),
        ("highs", {"box": -1}, ValueError, "box.*not negative"),
        ("highs", {"box": math.inf}, ValueError, "box.*finite"),
        ("highs", {"box": [1, 2]}, ValueError, "one half-width or"),
        ("gurobi", {"box": {"x": (0, 1)}}, TypeError, "use bounds="),
        ("gurobi", {"box": 1, "radius": 1}, ValueError, "not both"),
        ("gurobi", {"radius": 1e9}, ValueError, "at most 1000"),
    ],
)
def test_bad_solver_options_are_named(solver, options, error, message):
    with pytest.raises(error, match=message):
        read(solver=solver, solver_options=options)


def test_a_model_may_hold_the_options_of_a_solver_that_its_fit_names():
    model = pylqs.LQS(X[:, 0], X[:, 1], solver_options={"runs": 1})
    assert model.fit(solver="subgradient").certificate.status == "heuristic"
