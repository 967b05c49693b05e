"""Models as patsy describes them: `design_info` out, and `ModelDesc` in."""

import json
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from patsy import INTERCEPT, EvalFactor, LookupFactor, ModelDesc, Term
from reference import DATA

import pylqs
from pylqs.api import make_design
from pylqs.design import Design

FRAME = pd.read_csv(DATA / "formulas" / "frame.csv")[list("yxzab")]
SAVED = DATA / "saved"


def saved(design, without=None):
    meta, arrays = design.to_plain()
    meta["encoder"].pop(without, None)
    return Design.from_plain(json.loads(json.dumps(meta)), arrays)


def described(info):
    codings = [
        [
            {f.name(): (c.matrix.tolist(), c.column_suffixes) for f, c in one.contrast_matrices.items()}
            for one in term
        ]
        for term in info.term_codings.values()
    ]
    kinds = {f.name(): (i.type, i.num_columns, i.categories) for f, i in info.factor_infos.items()}
    return info.column_names, dict(info.term_name_slices), kinds, codings


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ a * b + x",
        "y ~ a:b",
        "y ~ 0 + a + bs(x, df=4)",
        "y ~ C(a, Sum) * x",
        "y ~ C(a, Helmert) * C(b, Poly) + np.exp(x)",
    ],
)
@pytest.mark.parametrize("route", [lambda one: one, saved, lambda one: pickle.loads(pickle.dumps(one))])
def test_the_description_is_patsys_own_where_the_two_agree(formula, route):
    theirs = patsy.dmatrices(formula, FRAME)[1]
    info = route(make_design(formula, FRAME)).design_info
    assert type(info) is patsy.DesignInfo
    info = info.subset(theirs.design_info.term_names)
    assert described(info) == described(theirs.design_info)
    assert_allclose(patsy.build_design_matrices([info], FRAME)[0], theirs, atol=1e-13)


def test_patsy_builds_new_data_with_its_own_rules_for_missing_values():
    design = make_design("y ~ poly(x, 2) + a + offset(z)", FRAME)
    new = FRAME[3:8].assign(
        x=lambda part: part.x.mask(part.index == 4), a=lambda part: part.a.mask(part.index == 6)
    )
    (built,) = patsy.build_design_matrices([design.design_info], new, return_type="dataframe")
    assert list(built.index) == [3, 5, 7] and tuple(built.columns) == design.names
    assert_array_equal(built, design.x[[3, 5, 7]])
    with pytest.raises(patsy.PatsyError, match="missing"):
        patsy.dmatrix(design.design_info, new, NA_action="raise")


@pytest.mark.parametrize("name", ["v1-factors", "v1-splines"])
def test_files_of_the_first_release_have_a_description(name):
    fit = pylqs.load(SAVED / f"{name}.lqs")
    design = fit._record.design
    assert design.design_info.column_names == list(fit.params.index)
    assert design.design_info.terms[0] == INTERCEPT and len(design.design_info.terms) < len(design.names)


def test_a_file_without_terms_reads_each_block_as_one():
    design = make_design("y ~ a:b", FRAME)
    assert saved(design).design_info.term_names == ["Intercept", "a:b"]
    old = saved(design, without="terms").design_info
    assert old.term_names == ["Intercept", "b", "a:b"]
    assert_array_equal(patsy.dmatrix(old, FRAME), design.x)


def test_a_pickle_of_the_first_release_has_a_description():
    design = pickle.loads((SAVED / "first_release" / "model.pickle").read_bytes())._design
    assert tuple(design.design_info.column_names) == design.names


def test_names_that_patsy_would_confuse_are_kept_apart():
    frame = FRAME.assign(
        **{name: FRAME.x**k for k, name in enumerate(["Intercept", "x:a", "exp(z)", "b[T.v]"], 2)}
    )
    frame["b"] = np.where(frame.b == frame.b.min(), "u", "v")
    design = make_design("y ~ Intercept + x * a + `x:a` + exp(z) + `exp(z)` + b + `b[T.v]`", frame)
    for info in (design.design_info, saved(design).design_info):
        assert len(set(info.term_names)) == len(info.terms) == 10
        assert_array_equal(patsy.dmatrix(info, frame), design.x)


def test_a_file_that_is_not_vouched_for_runs_no_code_through_patsy():
    info = saved(make_design("y ~ I([abs(v) for v in x])", FRAME)).design_info
    for use in (
        lambda: patsy.dmatrix(info, FRAME),
        lambda: patsy.dmatrix(ModelDesc([], info.terms), FRAME),
        lambda: make_design(ModelDesc([Term([EvalFactor("y")])], info.terms), FRAME),
    ):
        with pytest.raises(ValueError, match="If you trust the saved file"):
            use()


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + a * b",
        "y ~ b:x + a + b - 1",
        "np.exp(y) ~ center(x) + C(a, Sum) + Q('z')",
        "y ~ 1",
        "y ~ x + offset(z)",
    ],
)
def test_a_model_desc_is_the_formula_that_it_came_from(formula):
    ours, text = make_design(ModelDesc.from_formula(formula), FRAME), make_design(formula, FRAME)
    assert (ours.names, ours.response_name) == (text.names, text.response_name)
    for design in (ours, make_design(ours.formula, FRAME)):
        for part in ("x", "y", "offset"):
            assert_array_equal(getattr(design, part), getattr(text, part))


def test_a_model_desc_made_by_hand():
    frame = FRAME.rename(columns={"x": "my `x`"}).assign(k=np.arange(len(FRAME)) % 3)
    factors = [
        LookupFactor("my `x`"),
        LookupFactor("k", force_categorical=True, contrast=patsy.Sum, levels=(2, 0, 1)),
        EvalFactor("z if True else 0"),
    ]
    model = ModelDesc([Term([LookupFactor("y")])], [INTERCEPT, *(Term([factor]) for factor in factors)])
    theirs = patsy.dmatrices(model, frame, return_type="dataframe")[1]
    for fit in (
        pylqs.lqs(model, frame, solver="heuristic"),
        pylqs.LQS.from_formula(model, frame).fit(solver="heuristic"),
    ):
        assert list(fit.params.index) == ["Intercept", "my `x`", "k[S.2]", "k[S.0]", "z if True else 0"]
        assert_allclose(fit.predict(frame), theirs @ fit.params)


@pytest.mark.parametrize("route", [lambda one: one, lambda one: pickle.loads(pickle.dumps(one))])
def test_the_terms_of_a_fit_make_a_smaller_model(route):
    def twice(values):
        return 2 * values

    large = route(make_design("y ~ C(a, Sum) + twice(x) + poly(z, 2) + b", FRAME)).design_info
    small = make_design("y ~ C(a, Sum) + twice(x) + poly(z, 2)", FRAME)
    assert [term.name() for term in set(large.terms) - set(small.design_info.terms)] == ["b"]
    del twice
    model = ModelDesc([Term([EvalFactor("y")])], large.terms[:-1])
    design = make_design(model, FRAME)
    assert design.names == small.names
    for x in (design.x, design.encoder.transform(FRAME)[0], patsy.dmatrices(model, FRAME)[1]):
        assert_array_equal(x, small.x)


@pytest.mark.parametrize(
    ("model", "error", "words"),
    [
        (patsy.DesignInfo(["x"]), TypeError, "has no response"),
        (ModelDesc.from_formula("x"), ValueError, "one response"),
        (ModelDesc.from_formula("y + z ~ x"), ValueError, "one response"),
        (ModelDesc.from_formula("y ~ x:offset(z)"), ValueError, "offset can only be added"),
        (ModelDesc.from_formula("y ~ xx"), ValueError, "no column 'xx'"),
        (ModelDesc([Term([EvalFactor("y")])], [Term([EvalFactor("x, z")])]), ValueError, "one expression"),
        (ModelDesc([Term([EvalFactor("y")])], [Term(["x"])]), TypeError, "not 'x'"),
    ],
)
def test_a_bad_model_desc(model, error, words):
    with pytest.raises(error, match=words):
        make_design(model, FRAME)
