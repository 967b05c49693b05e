"""From the user's data to a design: column types, rows, collinearity and limits. No solver runs here."""

import datetime
import decimal
import fractions
import sys
import types

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from pylqs.api import make_design
from pylqs.design import from_model_matrix

RNG = np.random.default_rng(0)
N = 24
X = RNG.permutation(np.arange(N) * 5.0)
Y = RNG.integers(0, 100, N).astype(float)
Z = RNG.normal(size=N)
GROUPS = ["b", "a", "c"] * 8


@pytest.fixture(params=["formula", "matrix"])
def build(request):
    """The design of `y` on the other columns of a table, through either interface."""

    def through_formula(table, **options):
        return make_design("y ~ .", table, **options)

    def through_matrix(table, **options):
        if isinstance(table, dict):
            return make_design({name: table[name] for name in table if name != "y"}, table["y"], **options)
        others = table.drop(columns="y") if isinstance(table, pd.DataFrame) else table.drop("y")
        return make_design(others, table["y"], **options)

    return through_formula if request.param == "formula" else through_matrix


def with_gap(values):
    return [None if row == 3 else value for row, value in enumerate(values)]


GAPPED = with_gap(X.astype(int).tolist())


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.array(GAPPED, dtype=kind)
            for kind in ("Int8", "UInt64", "Int64", "Float32", "Float64", "float32")
        ),
        *(
            pd.array(GAPPED, dtype=kind)
            for kind in ("int8[pyarrow]", "double[pyarrow]", "Sparse[float]", object)
        ),
        pd.array(GAPPED, dtype=pd.ArrowDtype(pa.decimal128(6, 2))),
        pd.array(with_gap(map(str, X)), dtype="string"),
        pd.array(with_gap(f" {value:e} " for value in X), dtype=pd.ArrowDtype(pa.string())),
        pd.array([pd.NA if value is None else value for value in GAPPED], dtype=object),
        with_gap(map(decimal.Decimal, X)),
        with_gap(map(fractions.Fraction, X)),
        with_gap(value if value % 2 else str(value) for value in X),
        pd.to_datetime(GAPPED, unit="D"),
        pd.to_datetime(GAPPED, unit="D", utc=True).tz_convert("Asia/Tokyo"),
        pd.to_datetime(GAPPED, unit="D").to_period("D"),
        pd.to_timedelta(GAPPED, unit="D"),
        with_gap(datetime.date(1970, 1, 1) + datetime.timedelta(value) for value in X),
        pd.array(GAPPED, dtype="int32[pyarrow]").astype("date32[pyarrow]"),
        np.ma.masked_array(X.astype(int), np.arange(N) == 3),
        pl.Series(GAPPED),
        pa.chunked_array([GAPPED]),
    ],
    ids=lambda column: str(getattr(column, "dtype", type(column[0]).__name__)),
)
def test_every_kind_of_number_is_read_as_float64(build, column):
    for table in ({"x": column, "y": Y}, {"x": Y, "y": column}):
        design = build(table)
        found = design.x[:, 1] if table["x"] is column else design.y
        assert_array_equal(found, np.delete(X, 3), strict=True)
        assert design.dropped.tolist() == [3]


@pytest.mark.parametrize(
    "kind", [object, "string", "category", pd.ArrowDtype(pa.string()), "string[pyarrow]"], ids=str
)
def test_every_kind_of_text_is_a_factor_with_sorted_levels(build, kind):
    design = build(pd.DataFrame({"g": pd.array(with_gap(GROUPS), dtype=kind), "y": Y}))
    assert design.names == ("Intercept", "g[T.b]", "g[T.c]")
    assert_array_equal(design.x[:, 1], np.delete(np.array(GROUPS) == "b", 3))


@pytest.mark.parametrize("kind", ["boolean", "bool[pyarrow]", object])
def test_booleans_are_zeros_and_ones(build, kind):
    design = build(
        pd.DataFrame({"x": pd.array(with_gap(X > 50), kind), "y": pd.array((Y > 50).tolist(), kind)})
    )
    assert_array_equal(design.x[:, 1], np.delete(X > 50, 3))
    assert_array_equal(design.y, np.delete(Y > 50, 3))


def test_rs_integer_na_is_missing_when_r_is_in_the_process(build, monkeypatch):
    x = np.where(np.arange(N) == 3, -(2**31), X).astype(np.int32)
    for name in ("rpytools", "rpy2"):
        monkeypatch.delitem(sys.modules, name, raising=False)
    assert len(make_design(x, Y).y) == N
    monkeypatch.setitem(sys.modules, "rpytools", types.ModuleType("rpytools"))
    for design in (
        make_design(x, Y),
        build({"x": x.tolist(), "y": Y}),
        build(pd.DataFrame({"x": Y, "y": x})),
    ):
        assert design.dropped.tolist() == [3]


def test_levels_are_sorted_when_a_subset_leaves_few_of_many():
    table = {"g": GROUPS + [f"id{row}" for row in range(3000)], "y": np.arange(3000.0 + N)}
    for term in ("g", "C(g)"):
        design = make_design(f"y ~ {term}", table, subset=np.arange(N))
        assert design.names[1:] == (f"{term}[T.b]", f"{term}[T.c]")


def test_small_integers_do_not_overflow_in_a_formula():
    frame = pd.DataFrame({"x": X.astype("int8"), "z": Y.astype("uint8"), "y": Z})
    design = make_design("y ~ I(x^2) + x:z + I(x - z) + np.square(z)", frame)
    assert_array_equal(design.x[:, 1:].T, [X**2, X - Y, Y**2, X * Y])


def test_tables_of_other_libraries_give_the_same_design(build):
    columns = {"x": GAPPED, "g": GROUPS, "flag": (Z > 0).tolist(), "y": Y}
    expected = build(pd.DataFrame(columns))
    polars = pl.DataFrame(columns)
    for table in (columns, polars, polars.cast({"g": pl.Categorical}), pa.table(columns)):
        design = build(table)
        assert design.names == expected.names and design.index.equals(expected.index)
        assert_array_equal(design.x, expected.x)
    assert build(polars.cast({"g": pl.Enum(["c", "a", "b"])})).names[2:4] == ("g[T.a]", "g[T.b]")


def test_records_and_lazy_frames_serve_as_data():
    frame = pd.DataFrame({"x": X, "g": GROUPS, "y": Y})
    for data in (frame.to_records(index=False), frame.to_dict("records"), pl.from_pandas(frame).lazy()):
        assert_array_equal(make_design("y ~ .", data).x, make_design("y ~ .", frame).x)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([f"{value:.2f}".replace(".", ",") for value in Z], "numbers held as text"),
        (["1,5", "2,5", "3,5"] * 8, "numbers held as text.*'1,5'"),
        (["n/a", *map(str, Z[1:])], "'n/a'"),
        (["n/a", *Z[1:]], "'n/a'"),
        (["n/a", "1", "2"] * 8, "'n/a'"),
        ([f"${value}" for value in X], "numbers held as text"),
        ([f"id{row}" for row in range(N)], "identifier"),
        ([f"{row:05}" for row in range(N)], "identifier"),
        (pd.Categorical([f"id{row % 20}" for row in range(N)]), "identifier"),
        ([f"2020-01-{row + 1:02}" for row in range(N)], "date held as text"),
        (Z + 1j, "complex"),
        ([[1, 2], [3]] * 12, "containers"),
        (["a"] * N, "constant"),
        ([3] * N, "constant"),
        ([0] * N, "constant"),
        ([True] * N, "constant"),
        ([None] * N, "no rows left"),
        ([np.inf, *Z[1:]], "infinite in row 0"),
        ([10**400, *range(1, N)], "too large"),
    ],
)
def test_a_column_with_no_sensible_reading_is_named(build, column, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        build({"x": X, "odd": column, "y": Y})
    assert "'odd" in str(caught.value)


def test_a_few_numerals_as_text_are_groups_and_the_user_is_told(build):
    with pytest.warns(UserWarning, match="'g' holds numbers as text"):
        assert build({"g": ["4", "6", "8"] * 8, "y": Y}).names == ("Intercept", "g[T.6]", "g[T.8]")
    assert build({"g": ["1", 1, "2", "3+"] * 6, "y": Y}).names[1:] == ("g[T.2]", "g[T.3+]")


def test_an_identifier_with_200000_values_is_refused(build):
    table = {"id": np.char.add("id", np.arange(200_000).astype(str)), "y": np.zeros(200_000)}
    with pytest.raises(ValueError, match="'id' has 200,000 distinct values"):
        build(table)
    with pytest.raises(ValueError, match=r"limit is 2,000.*'C\(id\)'"):
        make_design("y ~ C(id)", table)


@pytest.mark.parametrize("shape", [(200_000_000, 1), (10_000, 5_000), (50_000_000, 100)])
def test_a_matrix_past_the_limits_is_refused_before_it_is_copied(shape):
    y = np.broadcast_to(0.0, shape[:1])
    for options in ({}, {"subset": [1, 2, 3]}):
        with pytest.raises(ValueError, match="limit"):
            make_design(np.broadcast_to(0.0, shape), y, **options)
    with pytest.raises(ValueError, match="limit"):
        make_design(scipy.sparse.coo_array(shape), y)


def test_unused_levels_are_dropped(build):
    frame = pd.DataFrame({"g": pd.Categorical(GROUPS, ["z", "a", "b", "c"]), "y": Y})
    assert build(frame).names == ("Intercept", "g[T.b]", "g[T.c]")
    assert build(frame, subset=frame.g != "a").names == ("Intercept", "g[T.c]")
    assert build(frame.assign(y=frame.y.where(frame.g != "c"))).names == ("Intercept", "g[T.b]")


def test_subset_takes_masks_labels_and_conditions(build):
    frame = pd.DataFrame({"x": X, "y": Y}, index=np.arange(N) + 100)
    mask = frame.x > 30
    labels = frame.index[mask]
    for subset in (
        mask,
        mask[::-1],
        mask.to_numpy(),
        mask.tolist(),
        labels,
        labels * 1.0,
        set(labels),
        "x > 30",
    ):
        design = build(frame, subset=subset)
        assert design.index.equals(labels) and len(design.dropped) == 0
        assert_array_equal(design.y, Y[mask])
    assert build(frame, subset=slice(102, 110)).index.tolist() == list(range(102, 111))
    assert build(frame, subset=pd.array([None] + [True] * 23)).index[0] == 101
    named = frame.set_axis([f"r{row}" for row in range(N)])
    for subset in (["r1", "r5", "r5", "r2"], [1, 5, 5, 2]):
        assert build(named, subset=subset).index.tolist() == ["r1", "r5", "r5", "r2"]
    assert make_design(X, Y, subset=slice(2, 10)).index.tolist() == list(range(2, 10))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ([True, False], "mask of length 2"),
        ([1, 2, 99], "does not have: 99"),
        ([-1, 2, 3], "does not have: -1"),
        ([0, 1] * 12, "only 0 and 1"),
        ([0.5, 1, 2], "not whole"),
        ([], "no rows left"),
        ("x < -1", "no rows left"),
        ("x + 1", "must be a condition"),
        ([1, 2], "more rows than coefficients"),
        (5, "Boolean mask"),
    ],
)
def test_a_bad_subset_is_refused(build, subset, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build(pd.DataFrame({"x": X, "y": Y}), subset=subset)


def test_bad_values_outside_the_subset_do_not_matter(build):
    table = {"x": [np.inf, *X[1:]], "z": [np.nan, *Z[1:]], "y": ["n/a", *Y[1:]]}
    assert_array_equal(build(table, subset=np.arange(N) > 0, missing="raise").y, Y[1:])


def test_missing_raise_and_infinity_name_the_column_and_row(build):
    frame = pd.DataFrame({"x": GAPPED, "y": Y}, index=[f"r{row}" for row in range(N)])
    with pytest.raises(ValueError, match=r"'x' has a missing value .* row 'r3'"):
        build(frame, missing="raise")
    frame.loc["r7", "y"] = -np.inf
    with pytest.raises(ValueError, match="'y' is infinite in row 'r7'"):
        build(frame)
    with pytest.raises(ValueError, match="no rows"):
        build(frame[:0])
    with pytest.raises(ValueError, match="'y' is infinite in row 'r7'"):
        make_design("x ~ bs(y, 4)", frame)


def test_a_repeated_column_name_is_refused_only_if_used():
    frame = pd.DataFrame(np.column_stack([Y, X, Z, Z]), columns=["y", "x", "z", "z"])
    assert make_design("y ~ x", frame).names == ("Intercept", "x")
    with pytest.raises(ValueError, match="more than one column named 'z'"):
        make_design("y ~ .", frame)


def test_arrays_of_any_layout_are_copied():
    matrix = np.column_stack([X, Z])
    frozen = matrix.copy()
    frozen.flags.writeable = False
    strided = np.repeat(matrix, 2, axis=0)[::2]
    others = [matrix.tolist(), matrix.astype(object), matrix.astype(">f8"), scipy.sparse.csr_array(matrix)]
    for x in (matrix, frozen, np.asfortranarray(matrix), strided, matrix.view(np.matrix), *others):
        for y in (Y, Y[:, None], Y.tolist(), pd.DataFrame({"y": Y})):
            design = make_design(x, y, intercept=False)
            assert_array_equal(design.x, matrix, strict=True)
            assert_array_equal(design.y, Y, strict=True)
            assert design.names == ("x1", "x2") and design.intercept is None
            for held in (design.x, design.y):
                assert held.flags.c_contiguous and held.flags.writeable
                assert not any(np.shares_memory(held, given) for given in (matrix, frozen, strided, Y))


def test_a_column_of_ones_is_the_intercept():
    x = np.column_stack([X, np.ones(N), Z])
    for options in ({}, {"subset": np.arange(20)}):
        design = make_design(x, Y, intercept=False, **options)
        assert (design.names, design.intercept) == (("x1", "Intercept", "x2"), 1)
    design = make_design(pd.DataFrame({"const": 1, "g": GROUPS}), Y, intercept=False)
    assert (design.names, design.intercept) == (("const", "g[T.b]", "g[T.c]"), 0)
    assert make_design(np.ones(N), Y, intercept=False).intercept == 0
    assert make_design(np.empty((N, 0)), Y).names == ("Intercept",)
    with pytest.raises(ValueError, match=r"'x2'.*intercept=False"):
        make_design(x, Y)


def test_new_data_for_the_matrix_interface():
    frame = pd.DataFrame({"x": X, "z": Z})
    named, unnamed = make_design(frame, Y), make_design(frame.to_numpy(), Y)
    for new in (frame, frame.to_numpy(), frame.to_numpy().tolist(), pl.from_pandas(frame), dict(frame)):
        for design in (named, unnamed):
            assert_array_equal(design.encoder.transform(new)[0], named.x)
    assert_array_equal(named.encoder.transform(frame[["z", "x"]].assign(extra="a"))[0], named.x)
    assert named.encoder.transform([1, 2])[0].tolist() == [[1, 1, 2]]
    assert make_design(X, Y).encoder.transform([1, 2])[0].tolist() == [[1, 1], [1, 2]]
    assert make_design(frame.x, Y).encoder.transform(3)[0].tolist() == [[1, 3]]
    assert_array_equal(make_design(frame.z, Y).encoder.transform(frame)[0][:, 1], Z)
    with pytest.raises(ValueError, match="no column 'z'"):
        named.encoder.transform(frame[["x"]])
    with pytest.raises(ValueError, match="the 2 columns of x"):
        unnamed.encoder.transform(np.ones((4, 3)))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((X, Y[1:]), {}, "x has 24 rows and y has 23"),
        ((Y, np.column_stack([X, Z])), {}, r"order is lqs\(x, y\)"),
        ((np.ones((N, 2, 2)), Y), {}, "shape"),
        ((pd.Series(X), pd.Series(Y)[::-1]), {}, "not aligned"),
        ((X[:2], Y[:2]), {}, "n = 2 rows and p = 2"),
        (([], []), {}, "no rows"),
        ((X,), {}, "both x and y"),
        ((3, Y), {}, "x must be an array"),
        ((X, Y), {"data": {}}, "data goes with a formula"),
        (({"x": X}, "y ~ x"), {}, "formula comes first"),
        (("y ~ x", {"x": X, "y": Y[1:]}), {}, "'x' has 24 rows"),
        (("y ~ x", np.ones((N, 2))), {}, "named columns"),
        (("y ~ x", {}), {"data": {}}, "one table"),
        ((X, Y), {"missing": "none"}, "missing must be 'drop' or 'raise'"),
        ((X, Y), {"intercept": "no"}, "intercept must be True or False"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_design(*arguments, **options)


def test_a_finished_model_matrix_is_taken_as_it_is():
    x = np.asfortranarray(np.column_stack([np.ones(N), X]))
    design = from_model_matrix(x, Y, ["(Intercept)", "x"], offset=Z)
    assert design.intercept == 0 and design.x.flags.c_contiguous
    assert_array_equal(design.encoder.transform(x)[0], x)
    with pytest.raises(ValueError, match="'offset' has a missing value in row 'b'"):
        from_model_matrix(x, Y, ["one", "x"], offset=np.where(np.arange(N), Z, np.nan), labels=GROUPS)


def conditioned(n_rows, n_columns, condition, rng):
    left, right = (np.linalg.qr(rng.normal(size=(n, n_columns)))[0] for n in (n_rows, n_columns))
    return left * np.geomspace(1, 1 / condition, n_columns) @ right


@pytest.mark.parametrize("n_rows", [10, 200, 20_000])
def test_collinearity_is_judged_the_same_at_any_scale(n_rows):
    rng = np.random.default_rng(n_rows)
    y, steps = rng.normal(size=n_rows), np.arange(n_rows) % 10 + 1.0
    plain = rng.normal(size=(n_rows, 3))
    wild = [plain.copy() for _ in range(4)]
    wild[0][0], wild[1][: n_rows // 2 - 1], wild[2][::3, :2], wild[3][1] = (
        1e300,
        1e300,
        1e12,
        [1e308, -1e308, 1],
    )
    for x in (
        *wild,
        wild[0] * [1e-9, 1, 1e-200],
        plain * [1e-9, 1, 1e9],
        plain * [1e-300, 1e-160, 1e300],
        plain + 1e9,
        np.column_stack([1.7e9 + steps, plain[:, 0]]),
        np.column_stack([1.7e12 + steps, plain[:, 0]]),
        np.column_stack([plain, np.arange(n_rows) == 4]),
        conditioned(n_rows, 5, 1e10, rng),
    ):
        assert_array_equal(make_design(x, y).x[:, 1:], x)
        last = f"'x{x.shape[1] + 1}'"
        with pytest.raises(ValueError, match=f"{last} is a linear combination of .*'x1'.* Remove {last}"):
            make_design(np.column_stack([x, 0.3 * x[:, 0]]), y)


def test_each_collinear_column_is_named_with_its_partners(build):
    u, v, w = RNG.normal(size=(3, N))
    rounded = [float(f"{value:.15g}") for value in 0.1 * u + v / 3]
    with pytest.raises(ValueError, match="collinear") as caught:
        build({"u": u, "v": v, "w": w, "sum": rounded, "x": X, "warm": 1.8 * X + 32, "y": Y})
    message = str(caught.value)
    assert "'sum' is a linear combination of 'u', 'v';" in message
    assert "'warm' is a linear combination of 'Intercept', 'x'." in message and "'w'" not in message


def test_scale_and_poly_survive_awkward_units():
    table = {"x": X, "far": 1.7e9 + X, "huge": X * 1e300, "y": Y}
    for function in ("scale({})", "poly({}, 3)"):
        expected = make_design(f"y ~ {function.format('x')}", table).x
        for name in ("far", "huge"):
            assert_allclose(make_design(f"y ~ {function.format(name)}", table).x, expected, atol=1e-8)
