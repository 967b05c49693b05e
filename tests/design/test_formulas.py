"""Formulas beyond R's model matrices: names, patsy's spellings, the caller's objects, errors and limits."""

import math
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference import DATA

from pylqs.api import make_design

FRAME = pd.read_csv(DATA / "formulas" / "frame.csv")


def halve(values):
    return values / 2


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ Air.Flow + `my col` + Q('a+b')", ["Air.Flow", "my col", "a+b"]),
        ("y ~ x + a", ["x", "a[T.q]", "a[T.r]"]),
        ("y ~ b:x + flag + x", ["flag[T.True]", "x", "b[T.v]:x"]),
        ("y ~ factor(k)", ["factor(k)[T.2]", "factor(k)[T.3]", "factor(k)[T.4]"]),
        ("y ~ C(k // 3)", ["C(k // 3)[T.1]"]),
        ("y ~ np.log(Q('Air.Flow')) + log(`my col`) + I(x^2)", ["np.log(Air.Flow)", "log(my col)", "I(x^2)"]),
        ("y ~ poly(x, 2) + I(x**3) + I(x ^ 3)", ["poly(x, 2)[0]", "poly(x, 2)[1]", "I(x**3)"]),
        ("y ~ C(b, Sum) + cut(w, c(0, 0.5, 1))", ["C(b, Sum)[S.u]", "cut(w, c(0, 0.5, 1))[T.(0.5,1]]"]),
        ("y ~\n  x +\n  z", ["x", "z"]),
    ],
)
def test_coefficients_are_named_as_the_user_spelled_them(formula, names):
    assert make_design(formula, FRAME).names == ("Intercept", *names)


@pytest.mark.parametrize(
    "right",
    [
        "C(k) + np.log(x) + I(x**2) + Q('my col')",
        "C(a, Treatment('q')) + C(b, Sum) + C(k, Helmert())",
        "C(a, Treatment(reference=2)) + C(k, Poly) + C(o, Diff)",
        "0 + C(a, Sum)",
        "C(a, levels=['r', 'p', 'q'])",
        "C(a, [[1, 0], [0, 2], [1, 1]])",
        "bs(x, df=5) + bs(z, knots=[0], degree=1) + patsy.bs(w, 3, lower_bound=0, upper_bound=1)",
        "0 + bs(x, df=4, degree=0, include_intercept=True)",
        "cr(x, df=4, constraints='center') + cc(w, 3, constraints='center')",
        "0 + te(cr(x, 3), cc(w, df=3), constraints='center')",
        "center(x) + standardize(z) + standardize(w, center=False, ddof=1) + patsy.center(np.log(w))",
        "(x + z + w) ** 2",
        "halve(x) + halve(values=z) + np.power(w, 2) + np.where(z > 0, x, -x)",
        "I((x > 3) & ~(z > 0)) + I(k % 2) + I(x // 2) + I(z - np.mean(z)) + I(w / w.max())",
        "x.clip(2, 8) + np.cumsum(z) + np.round(w, 1) + a.str.startswith('p').astype(float)",
        "x.map(math.sin) + I(z if len(z) > 3 else w) + a.map({'p': 1, 'q': 5, 'r': 2})",
        "np.column_stack([x, z])[:, 1] + np.vander(w, 3)[:, :-1]",
        "FRAME.x + FRAME['z'] + np.arange(len(w)) + Q(FRAME.columns[12])",
    ],
)
def test_patsys_spellings_give_patsys_columns(right):
    assert math and patsy  # The formulas find these in this scope.
    ours = make_design(f"y ~ {right}", FRAME).x
    theirs = np.asarray(patsy.dmatrix(right, FRAME.drop(columns=["C", "I"])))
    assert ours.shape == theirs.shape
    # patsy puts factors first, so match the columns in any order.
    distances = np.abs(ours[:, :, None] - theirs[:, None, :]).max(axis=0)
    assert distances.min(axis=0).max() < 1e-10 and distances.min(axis=1).max() < 1e-10


def test_the_callers_variables_are_used_and_frozen():
    degree, knots, extra = 2, [3, 6], np.arange(44.0) % 7
    design = make_design("y ~ I(z^degree) + bs(x, knots=knots, degree=degree - 1) + extra", FRAME)
    assert design.x.shape == (44, 6) and degree == 2
    knots[0] = 5
    assert_allclose(design.encoder.transform(FRAME.assign(extra=extra)[:3])[0], design.x[:3])
    with pytest.raises(ValueError, match="no column 'extra' in newdata"):
        design.encoder.transform(FRAME)


def test_a_formula_needs_no_data():
    u, v, matrix = FRAME.y, FRAME.x.tolist(), FRAME[["z", "w"]].to_numpy()
    design = make_design("u ~ v + matrix")
    assert design.names == ("Intercept", "v", "matrix[0]", "matrix[1]")
    assert_array_equal(design.x[:, 1:], np.column_stack([v, matrix]))
    assert_array_equal(design.y, u)
    assert_array_equal(make_design("FRAME$y ~ FRAME$x + FRAME.Air.Flow").x[:, 2], FRAME["Air.Flow"])


def test_a_column_masks_a_variable_and_only_the_users_own_function_masks_a_built_in():
    x, log = np.zeros(44), math.log

    def scale(values):
        return values * 10

    design = make_design("y ~ log(x) + scale(z)", FRAME)
    assert_allclose(design.x[:, 1:], np.column_stack([FRAME.x.map(log) + x, scale(FRAME.z)]))


def test_statistics_in_a_formula_are_those_of_the_fit():
    design = make_design(
        "y ~ I((x - mean(x)) / sd(x)) + I(z - np.median(z)) + cut(w, 3) + center(gap)", FRAME
    )
    assert design.dropped.tolist() == [2, 16, 41]
    assert_allclose(design.encoder.transform(FRAME[:1])[0], design.x[:1])
    assert_allclose(design.x[:, -1], FRAME.gap.dropna() - FRAME.gap.mean())


def test_labels_keep_their_levels_on_new_data():
    design = make_design("y ~ factor(a, labels=c('C', 'B', 'A'))", FRAME)
    assert_array_equal(design.encoder.transform(FRAME[2:3])[0], design.x[2:3])
    with pytest.raises(ValueError, match="'a' has the value 'zz'"):
        design.encoder.transform({"a": "zz"})


def test_patsys_matrices_keep_their_names():
    y, x = patsy.dmatrices("y ~ b + x", FRAME)
    assert make_design(x, y, intercept=False).names == ("Intercept", "b[T.v]", "x")


def test_a_callers_function_cannot_change_the_data():
    def vandal(values):
        values.iloc[0] = 99.0
        return values

    frame = FRAME.copy()
    design = make_design("y ~ vandal(x) + x", frame)
    assert design.x[0, 1:].tolist() == [99.0, FRAME.x[0]]
    pd.testing.assert_frame_equal(frame, FRAME)


def test_a_column_that_is_taken_away_costs_no_rows():
    frame = FRAME[["y", "x", "gap"]].assign(junk=[[1, 2]] * 44)
    assert len(make_design("y ~ . - gap - junk", frame).y) == 44


def test_intercept_option_goes_with_a_formula_unless_it_contradicts_it():
    assert make_design("y ~ x", FRAME, intercept=False).names == ("x",)
    with pytest.raises(ValueError, match="contradicts"):
        make_design("y ~ x - 1", FRAME, intercept=True)


def test_the_response_on_the_right_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="response 'y'") as caught:
        assert make_design("y ~ x + y", FRAME).names == ("Intercept", "x")
    assert caught[0].filename == __file__


def test_a_function_that_is_undefined_drops_its_rows_with_a_warning():
    with pytest.warns(UserWarning, match=r"'log\(z\)' is undefined"):
        design = make_design("y ~ log(z)", FRAME[FRAME.z != 0])
    assert design.dropped.equals(FRAME.index[FRAME.z < 0])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ Air.Flo", r"no column 'Air.Flo'.*Did you mean 'Air.Flow'"),
        ("y ~ x.1", "no column 'x.1'"),
        ("y ~ id", "no column 'id'"),
        ("y ~ halve", "no column 'halve'"),
        ("y ~ T", "no column 'T'"),
        ("why ~ x", "no column 'why'"),
        ("y ~ log(nothing)", "no column 'nothing'"),
        ("y ~ x + z - zz", "no column 'zz'"),
        ("y ~ lgo(x)", "no function 'lgo'"),
        ("y ~ my col", "backticks"),
        ("y ~ (x + z", r"Expected '\)'"),
        ("y ~ `x", "never closed"),
        ("y ~ x +", "Expected a name"),
        ("~ x", "Expected a response"),
        ("y = x", "Expected a response"),
        ("", "Expected a response"),
        ("y ~ x ~ z", "found '~'"),
        ("y ~ 2 * x", r"I\(\) for arithmetic"),
        ("y ~ x^0.5", r"I\(x\^2\)"),
        ("y ~ x + (1 | a)", "Grouping"),
        ("y ~ x - offset(z)", "offset can only be added"),
        ("y ~ I(0 < z < 1)", "Join two comparisons"),
        ("y ~ 0", "no coefficients"),
        ("y ~ I(3)", "single value"),
        ("cbind(y, z) ~ x", "has 2 columns"),
        ("a ~ x", "'a' is used as numbers.*'p'"),
        ("y ~ log(a)", "'a' is used as numbers"),
        ("y ~ log(k - 1)", r"'log\(k - 1\)' is infinite in row"),
        ("y ~ poly(k, 4)", "more than 4 distinct values"),
        ("y ~ C(a, levels=['p', 'q'])", "'r', which is not among the levels"),
        ("y ~ C(a, Treatment('zz'))", "contrasts for"),
        ("y ~ x + I(2 * x)", r"'I\(2 \* x\)' is a linear combination of 'x'"),
        ("y ~ x.map(lambda v: v ^ 2)", r"Write \*\*"),
        ("y ~ cbind(x, z)[, 1]", "count from 0"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, message):
    with pytest.raises(ValueError, match=message):
        make_design(formula, FRAME)


def test_contrasts_are_given_by_name_object_matrix_or_frame():
    expected = make_design("y ~ C(a, Sum)", FRAME).x
    matrix = [[1, 0], [0, 1], [-1, -1]]
    frame = pd.DataFrame(matrix[::-1], index=["r", "q", "p"], columns=["P", "Q"])
    for contrast in ("contr.sum", "Sum", patsy.Sum, patsy.Sum(), matrix, frame):
        assert_array_equal(make_design("y ~ a", FRAME, contrasts={"a": contrast}).x, expected)
        assert_array_equal(make_design("y ~ factor(a)", FRAME, contrasts={"a": contrast}).x, expected)
        assert_array_equal(make_design(FRAME[["a"]], FRAME.y, contrasts={"a": contrast}).x, expected)
    for contrasts, message in [
        ({"x": "sum"}, "not a factor"),
        ({"a": "sun"}, "not one of"),
        ({"a": [1, 2]}, "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            make_design("y ~ a + x", FRAME, contrasts=contrasts)


def test_new_data_gives_nan_for_a_missing_value_and_names_an_unseen_level():
    encoder = make_design("y ~ x + a + factor(k) + offset(z)", FRAME).encoder
    new = {"x": [1, None, 3], "a": ["q", "p", None], "k": [2.0, 1.0, 1.0], "z": [5, 6, 7]}
    x, offset, _ = encoder.transform(new)
    assert x[0].tolist() == [1, 1, 1, 0, 1, 0, 0] and np.isnan(x[1:]).all() and offset.tolist() == [5, 6, 7]
    assert_array_equal(encoder.transform({"x": 1, "a": "q", "k": "2", "z": 5})[0], x[:1])
    assert_array_equal(encoder.transform(FRAME.iloc[7])[0], encoder.transform(FRAME[7:8])[0])
    assert encoder.transform(FRAME[:0])[0].shape == (0, 7)
    with pytest.raises(ValueError, match=r"'a' has a level that the fit has not seen: 'zz'"):
        encoder.transform(FRAME.assign(a="zz"))
    with pytest.raises(ValueError, match=r"'factor\(k\)' has a level that the fit has not seen: 9"):
        encoder.transform(FRAME.assign(k=9))
    with pytest.raises(TypeError, match="named columns"):
        encoder.transform(np.ones((2, 4)))


WIDE = (
    pd.DataFrame(np.random.default_rng(0).normal(size=(50, 41))).add_prefix("x").rename(columns={"x0": "y"})
)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ .^10",
        "y ~ .^1000000000",
        "y ~ " + "*".join(WIDE.columns[1:]),
        "y ~ .:.:.:.:.:.",
        "y ~ .^3",
        "y ~ " + "x1 + " * 30_000 + "x2",
        "y ~ " + "(" * 5000 + "x1" + ")" * 5000,
        "y ~ " + "log(" * 5000 + "x1" + ")" * 5000,
        "y ~ I(" + "-" * 5000 + "x1)",
        "y ~ I(" + "x1^" * 5000 + "x1)",
        "y ~ x1" + ".abs()" * 5000,
        "y ~ I" + "(" * 70 + "x1" + "^2 * 2 + 1 > 0 & x2 | x3)" * 70,
        "y ~ poly(x1, 1e9, raw=TRUE)",
        "y ~ poly(x1, x2, x3, x4, degree=40)",
        "y ~ bs(x1, df=1e9)",
        "y ~ cr(x1, df=1e9)",
        "y ~ cut(x1, 1e9)",
        "y ~ I(x1 %in% 1:1e12)",
        "y ~ " + ":".join(f"factor(x{j})" for j in range(1, 41)),
        "y ~ " + ":".join(f"poly(x{j}, 9)" for j in range(1, 41)),
    ],
    ids=lambda formula: formula[:30],
)
def test_a_formula_past_the_limits_is_refused_without_a_large_allocation(formula):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit"):
            make_design(formula, WIDE)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_the_work_of_expanding_a_formula_is_limited():
    with pytest.raises(ValueError, match="too large"):
        make_design("y ~ " + " + ".join([".^2"] * 5000), WIDE)


def test_long_formulas_within_the_limits_work():
    frame = pd.DataFrame(np.random.default_rng(1).normal(size=(20, 1500))).add_prefix("x")
    total = make_design(f"x0 ~ I({' + '.join(frame.columns)})", frame)
    assert_allclose(total.x[:, 1], frame.sum(axis=1))
    assert make_design(f"x0 ~ . - {' - '.join(frame.columns[2:])}", frame).names == ("Intercept", "x1")
    assert make_design("x0 ~ " + "abs(1 + " * 35 + "x1" + ")" * 35, frame).x.shape == (20, 2)
