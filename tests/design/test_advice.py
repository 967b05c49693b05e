"""Data that would mislead: the error or warning names the cause, and its remedy works."""

import ast
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pylqs.api import make_design

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "y": RANDOM.normal(size=60),
        "x": RANDOM.normal(size=60),
        "a": list("pqr") * 20,
        "my b": list("uuuvvv") * 10,
        "c": list("s" * 30 + "t" * 30),
    },
    index=np.arange(60) + 100,
).assign(z=lambda frame: frame.a.map({"p": 1.0, "q": 5, "r": 2}), within=lambda frame: frame.a + frame.c)


def with_cells(values, **options):
    return make_design("y ~ dose", FRAME.assign(dose=values), **options)


@pytest.mark.parametrize("word", ["#DIV/0!", "#VALUE!", "n.d.", "ND", "<LOD", "<0.1", "broken", "1O", "2 mg"])
@pytest.mark.parametrize("values", [[5], [0, 1], [1, 2, 3], np.arange(1, 11) / 2, np.arange(60) / 7], ids=len)
def test_one_word_among_numerals_is_named_with_its_row(word, values):
    cells = [str(value) for value in np.resize(values, 60)]
    cells[3] = word
    with pytest.raises(ValueError, match=f"'dose' looks like numbers.* '{re.escape(word)}' in row 103 "):
        with_cells(cells, subset=FRAME.index[1:])


@pytest.mark.parametrize("cells", [["1", "2", "#N/A"], ["1", "n.d."], ["0.5", "1.5", "trace"]], ids=str)
def test_a_frequent_word_that_is_plainly_no_group(cells):
    with pytest.raises(ValueError, match=cells[-1]):
        with_cells(np.resize(cells, 60))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "cells",
    [["0", "1", "2", "3+"], ["1-2", "3-5", "6"], ["0", "0", "0", "low", "high"], ["01", "02", "n.d."]],
    ids=str,
)
def test_groups_with_numerals_for_names_stay_groups(cells):
    assert len(with_cells(np.resize(cells, 60)).names) == len(set(cells))


def test_a_word_as_frequent_as_the_whole_numbers_is_a_group_and_the_user_is_told():
    with pytest.warns(UserWarning, match="among them 'more'"):
        assert len(with_cells(["2", "4", "more"] * 20).names) == 3


def test_a_factor_may_hold_a_stray_word():
    frame = FRAME.assign(dose=["n.d.", *["1", "2"] * 29, "1"])
    assert len(make_design("y ~ factor(dose)", frame).names) == 3


@pytest.mark.parametrize(
    "twin", ["New york", "New York ", "NewYork", "New York\x1a", "New\u00a0York", "\ufeffNew York"]
)
@pytest.mark.parametrize(("term", "kind"), [("g", object), ("g", "category"), ("C(g)", "string")])
def test_levels_that_differ_only_in_spaces_or_case(twin, term, kind):
    frame = FRAME.assign(g=pd.array(["New York", "Paris", twin] * 20, kind))
    with pytest.warns(UserWarning, match="'g' has levels that differ only") as caught:
        make_design(f"y ~ {term}", frame)
    message = str(caught[0].message)
    assert repr(twin) in message and "'New York'" in message and "Paris" not in message


@pytest.mark.parametrize(
    ("formula", "subset", "cause", "n_remedies"),
    [
        ("y ~ a * `my b` + x", "a != 'p' | `my b` != 'u'", "No row has a = 'p' with my b = 'u'", 2),
        ("y ~ a * Q('my b') * c", "a != 'q' | `my b` != 'v'", "No row has a = 'q' with my b = 'v'", 2),
        ("y ~ a * `my b` + a * c", "a != 'q' | c != 't'", "No row has a = 'q' with c = 't'", 1),
        ("y ~ a * (x > 0)", "a != 'q' | x > 0", "No row has a = 'q' with x > 0 = False", 2),
        ("y ~ a / within", None, "No row has a = 'p' with within = 'qs'", 2),
        ("y ~ . - within", None, "'z' is constant within each level of 'a'", 2),
        ("y ~ z * a + x", None, "'z' is constant within each level of 'a'", 2),
        ("y ~ a + c + within", None, "'a', 'c' are constant within each level of 'within'", 2),
        ("y ~ poly(x, 2) + x", None, "'x' is a linear combination", 1),
    ],
)
def test_the_remedy_for_collinear_terms_can_be_typed(formula, subset, cause, n_remedies):
    with pytest.raises(ValueError, match=cause) as caught:
        make_design(formula, FRAME, subset=subset)
    remedies = re.findall(r"""'y ~ [^']*'|"y ~ [^"]*\"""", str(caught.value))
    assert len(remedies) == n_remedies
    for remedy in remedies:
        assert len(make_design(ast.literal_eval(remedy), FRAME, subset=subset).names) > 1


def test_the_remedy_for_a_frame_names_its_columns():
    with pytest.raises(ValueError, match=r"Remove 'z'; or remove 'a'\."):
        make_design(FRAME[["z", "a"]], FRAME.y)


def test_a_file_read_with_the_wrong_separator():
    with pytest.raises(ValueError, match="read the file with sep=';'"):
        make_design("y ~ x", {"x;y": ["1;2", "3;4", "5;6"]})


def test_polars_wide_integers():
    wide = pl.DataFrame(
        {"k": pl.Series([None, 2**100, *range(58)], dtype=pl.Int128), "y": FRAME.y.to_numpy()}
    )
    for design in (make_design("y ~ k", wide), make_design(wide[["k"]], wide["y"])):
        assert_array_equal(design.x[:, 1], [2.0**100, *range(58)])
    unnamed = make_design(FRAME.x.to_numpy(), FRAME.y.to_numpy())
    assert unnamed.encoder.transform(wide[1:2, ["k"]])[0].tolist() == [[1, 2.0**100]]
