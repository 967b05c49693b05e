"""Whole fits of awkward data, for every method and through both interfaces."""

import html
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pylqs

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
N = 24
X = RNG.permutation(N) * 5.0
Z = RNG.normal(size=N)
Y = 1 + 0.5 * X + RNG.normal(size=N)


@pytest.fixture(params=["lqs", "lms", "lts", "S"])
def method(request):
    return request.param


@pytest.fixture(params=["formula", "matrix"])
def fit(request, method):
    """Fit `y` on the other columns of a table."""

    def run(table, intercept=True, **options):
        options = {"method": method, "n_jobs": 1, **options}
        if request.param == "formula":
            return pylqs.lqs("y ~ ." if intercept else "y ~ . - 1", table, **options)
        others = {name: table[name] for name in getattr(table, "columns", table) if name != "y"}
        return pylqs.lqs(others, table["y"], intercept=intercept, **options)

    return run


def optimal(result):
    certificate = result.certificate
    assert (certificate.status, certificate.scope) == ("optimal", "global")
    assert np.isfinite(result.params).all() and 0 <= certificate.lower_bound <= result.objective < np.inf
    return result


def test_nullable_arrow_and_polars_columns_give_the_fit_of_float64(fit):
    plain = pd.DataFrame({"x": X, "flag": (Z > 0) * 1.0, "y": Y.astype("float32").astype(float)})
    expected = optimal(fit(plain.drop(index=[2, 5, 7])))
    typed = plain.astype({"x": "Int8", "flag": "boolean", "y": "Float32"})
    typed.loc[2, "x"] = typed.loc[5, "flag"] = typed.loc[7, "y"] = pd.NA
    arrow = typed.convert_dtypes(dtype_backend="pyarrow")
    for table in (typed, arrow, typed.astype(object), pl.from_pandas(typed), typed.to_dict("list")):
        result = fit(table)
        assert_array_equal(result.params, expected.params)
        assert result.nobs == 21 and result.resid.index.equals(expected.resid.index)
    assert result.dropped.tolist() == [2, 5, 7]
    assert any("3" in line and "missing" in line for line in str(result.summary()).splitlines())


def test_a_boolean_response(fit):
    with pytest.warns(UserWarning, match="exact only because of tied responses"):
        logical, numeric = (fit({"x": X, "y": y}) for y in (Z > 0, (Z > 0) * 1.0))
    assert_array_equal(logical.params, optimal(numeric).params)


def test_unused_levels(fit):
    frame = pd.DataFrame({"g": pd.Categorical(list("abc") * 8), "y": Y})
    result = optimal(fit(frame, subset=frame.g != "a"))
    assert result.params.index.tolist() == ["Intercept", "g[T.c]"]
    assert_allclose(result.predict(frame[frame.g != "a"]), result.fittedvalues)


@pytest.mark.filterwarnings("ignore::pylqs.NotCertifiedWarning")
def test_twenty_levels_of_three_rows(fit, method):
    rng = np.random.default_rng(1)
    table = {"g": np.repeat([f"g{level:02}" for level in range(20)], 3), "y": rng.normal(size=60)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = fit(table, time_limit=0.2)
    assert len(result.params) == 20 and np.isfinite(result.params).all()
    if method != "S":
        kept = table["g"][
            np.abs(result.resid) <= np.sort(np.abs(result.resid))[result.quantile - 1] * (1 + 1e-9)
        ]
        if set(table["g"]) - set(kept):
            assert any("g[T." in str(warning.message) for warning in caught)


def test_a_dummy_with_one_nonzero_row(fit):
    y = Y + 100 * (np.arange(N) == 4)
    result = optimal(fit({"x": X, "once": np.arange(N) == 4, "y": y}))
    assert abs(result.resid[4]) <= 3 and result.params["x"] == pytest.approx(0.5, abs=0.05)


def test_a_column_of_ones_is_the_intercept(fit):
    added, given = (
        optimal(fit({"x": X, "y": Y})),
        optimal(fit({"x": X, "one": np.ones(N), "y": Y}, intercept=False)),
    )
    assert given.objective == pytest.approx(added.objective, rel=2e-6)
    assert_array_equal(given.outliers, added.outliers)


def test_a_distant_origin_and_odd_units_do_not_change_the_fit(fit):
    steps = np.arange(1.0, 11.0)
    near, far = (optimal(fit({"x": origin + steps, "y": Y[:10]})) for origin in (0, 1.7e9))
    assert far.objective == pytest.approx(near.objective, rel=1e-5)
    assert far.params["x"] == pytest.approx(near.params["x"], rel=2e-3)
    plain, odd = (optimal(fit({"x": X * unit, "z": Z / unit, "y": Y})) for unit in (1, 1e-9))
    assert odd.objective == pytest.approx(plain.objective, rel=2e-6)
    assert_allclose(odd.fittedvalues, plain.fittedvalues, atol=1e-2)
    assert_array_equal(odd.outliers, plain.outliers)


@pytest.mark.parametrize("huge", [1e12, 1e300])
@pytest.mark.parametrize("column", ["x", "y"])
def test_huge_values_in_as_many_rows_as_can_be_trimmed(fit, method, column, huge):
    bad = np.arange(N) < (10 if method == "S" else 11)
    signs = np.where(np.arange(N) % 2, 1, -1)
    table, milder = ({"x": X, "y": Y} for _ in range(2))
    table[column] = np.where(bad, signs * huge, table[column])
    milder[column] = np.where(bad, signs * 1e4, milder[column])
    result, expected = optimal(fit(table)), optimal(fit(milder))
    assert result.objective == pytest.approx(expected.objective, rel=2e-6)
    assert result.params["x"] == pytest.approx(0.5, abs=0.05) and result.outliers[bad].all()
    assert "nan" not in str(result.summary()).lower()


@pytest.mark.parametrize(
    ("table", "off"),
    [
        ({"x": X, "y": np.where(np.arange(N) < 9, Y + 7, 0.1 + 0.3 * X)}, range(9)),
        ({"x": X, "y": np.zeros(N)}, []),
        ({"x": np.arange(5), "y": [1, 1, 2, 1, 1]}, [2]),
        ({"y": [1, 1, 2, 1, 1]}, [2]),
    ],
)
def test_exact_fits(fit, table, off):
    result = optimal(fit(table))
    assert result.objective == result.scale == result.scale_reweighted == 0
    assert np.flatnonzero(result.outliers).tolist() == list(off)
    assert "optimal" in str(result.summary()).lower()


def test_duplicate_rows_and_any_index(fit):
    frame = pd.DataFrame({"x": np.repeat(X[:8], 3), "y": np.repeat(Y[:8], 3)})
    frame.loc[1, "y"] = np.nan
    expected = optimal(fit(frame))
    pairs = pd.MultiIndex.from_product([list("ab"), range(12)], names=["side", "number"])
    for index in (pd.Index(list("abc") * 8), pd.Index(Z), pd.date_range("2020", periods=N), pairs):
        result = fit(frame.set_axis(index))
        assert_array_equal(result.params, expected.params)
        for labelled in (result.resid, result.fittedvalues, result.outliers):
            pd.testing.assert_index_equal(labelled.index, index.delete(1), check_names=True, exact=False)


def test_the_smallest_models(fit, method):
    location = optimal(fit({"y": Y}))
    assert location.params.index.tolist() == ["Intercept"]
    if method in ("lqs", "lms"):
        ordered, span = np.sort(Y), location.quantile - 1
        assert location.objective == pytest.approx((ordered[span:] - ordered[:-span]).min() / 2)
    assert optimal(fit({"x": X, "y": Y}, intercept=False)).params["x"] == pytest.approx(0.5, abs=0.05)
    for n_rows, table in enumerate([{"y": Y}, {"x": X, "y": Y}, {"x": X, "z": Z, "y": Y}], 2):
        result = optimal(fit({name: column[:n_rows] for name, column in table.items()}))
        assert result.nobs == len(result.params) + 1 and str(result.summary())


def test_constraints_that_cannot_be_met_together(fit):
    with pytest.raises(ValueError, match="infeasible"):
        fit({"x": X, "z": Z, "y": Y}, constraints=["x + z >= 1", "x <= 0"], bounds={"z": (None, 0)})


def test_array_layouts_give_one_fit_and_are_not_changed(method):
    x = np.column_stack([X, Z])
    expected = optimal(pylqs.lqs(x, Y, method=method, n_jobs=1))
    for layout in (np.asfortranarray(x), np.repeat(x, 2, axis=1)[:, ::2], x.copy()):
        y = np.repeat(Y, 2)[::2]
        layout.flags.writeable = y.flags.writeable = False
        assert_array_equal(pylqs.lqs(layout, y, method=method, n_jobs=1).params, expected.params)
    before = x.copy()
    x[:] = 0
    assert_allclose(expected.fittedvalues, expected.predict(before))


def test_an_offset_is_in_the_fitted_values_and_predictions(method):
    frame = pd.DataFrame({"x": X, "z": 10 * Z, "y": Y + 10 * Z})
    result = optimal(pylqs.lqs("y ~ x + offset(z)", frame, method=method, n_jobs=1))
    assert_array_equal(result.params, pylqs.lqs("y - z ~ x", frame, method=method, n_jobs=1).params)
    assert_allclose(result.fittedvalues + result.resid, frame.y)
    assert_allclose(result.predict(frame), result.fittedvalues)
    assert result.predict(frame.assign(z=frame.z.mask(frame.index == 2))).isna().tolist() == list(
        frame.index == 2
    )


def test_a_name_with_markup_stays_text(fit):
    name = "<script>'a' & \"b\"</script> \\input{c} 5%"
    result = optimal(fit({name: X, "y": Y}))
    assert result.params.index[1] == name
    page, latex = result.summary().as_html(), result.summary().as_latex()
    assert "<script>" not in page and name in html.unescape(page)
    assert "\\input{" not in latex and "5\\%" in latex
