"""The option `weights`, as far as the design."""

import numpy as np
import pandas as pd
import pytest

import pylqs
from pylqs.api import make_design
from pylqs.design import from_model_matrix

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"y": RANDOM.normal(size=10), "x": RANDOM.normal(size=10), "g": list("aaaabbbbcc")},
    index=list("ABCDEFGHIJ"),
).assign(w=np.arange(1.0, 11))


def changed(**weights):
    return pd.Series(DATA.w.to_dict() | weights)


@pytest.mark.parametrize("weights", ["w", DATA.w, DATA.w.to_numpy(), range(1, 11), DATA[["w"]]], ids=type)
def test_every_spelling_gives_the_same_weights(weights):
    for design in (
        make_design("y ~ x", DATA, weights=weights),
        make_design(DATA[["w"]], DATA.y, weights=weights),
    ):
        assert design.weights.tolist() == list(range(1, 11))


def test_weights_reach_the_problem_from_every_entry():
    fits = [
        pylqs.lmsreg("y ~ x", DATA, weights="w"),
        pylqs.ltsreg(DATA.x.to_numpy(), DATA.y.to_numpy(), weights=DATA.w),
        pylqs.LQS(DATA.y, DATA.x, weights=DATA.w).fit(),
        pylqs.LQS.from_formula("y ~ x", DATA, weights="w").fit(),
        pylqs.quantile_path("y ~ x", DATA, weights="w", quantiles=[7])[7],
    ]
    for fit in fits:
        np.testing.assert_array_equal(fit._record.problem.root_weights, np.sqrt(DATA.w))


def test_a_zero_drops_its_row_and_then_its_level():
    data = DATA.assign(x=DATA.x.mask(DATA.index == "I"), y=DATA.y.mask(DATA.index == "J", np.inf))
    design = make_design("y ~ x + g", data, weights=changed(I=0, J=0), missing="raise")
    assert (design.names, list(design.index)) == (("Intercept", "x", "g[T.b]"), list("ABCDEFGH"))
    assert design.weights.tolist() == list(range(1, 9))
    assert design.dropped.empty


def test_a_missing_weight_is_a_missing_value():
    assert list(make_design("y ~ x", DATA, weights=changed(C=np.nan)).dropped) == ["C"]
    with pytest.raises(ValueError, match=r"'weights' has a missing value .* row 'C'"):
        make_design("y ~ x", DATA, weights=changed(C=np.nan), missing="raise")


def test_weights_follow_the_subset():
    design = make_design("y ~ x", DATA, weights=changed(A=-1, D=0), subset=list("FEDCB"))
    assert design.weights.tolist() == [6, 5, 3, 2]


def test_the_dot_takes_in_a_column_of_weights_as_in_r():
    assert make_design("y ~ . - g", DATA, weights="w").names == ("Intercept", "x", "w")


@pytest.mark.parametrize(
    ("weights", "error", "words"),
    [
        (changed(D=-1), ValueError, "row 'D' is -1"),
        (changed(E=np.inf), ValueError, "row 'E' is inf"),
        (DATA.w[::-1], ValueError, "row 'A' would be paired with 'J'"),
        (np.ones(9), ValueError, "weights has 9 rows"),
        (np.ones((10, 2)), ValueError, r"shape is \(10, 2\)"),
        (np.zeros(10), ValueError, "all their weights are zero"),
        ("W", ValueError, "Did you mean 'w'"),
        ("g", ValueError, "holds the text 'a'"),
        (2.0, TypeError, "one value for each row"),
    ],
)
def test_bad_weights(weights, error, words):
    with pytest.raises(error, match=words):
        make_design("y ~ x", DATA, weights=weights)


def test_weights_that_overflow_the_data():
    with pytest.raises(ValueError, match=r"weights.* is infinite in row 'B'"):
        make_design("y ~ I(x * 1e200)", DATA, weights=changed(B=1e300))


def test_a_model_matrix_with_weights():
    def design(weights):
        return from_model_matrix(
            DATA[["x"]], DATA.y, ["x"], offset=DATA.w, weights=weights, labels=DATA.index
        )

    kept = design(changed(A=0))
    assert list(kept.index) == list("BCDEFGHIJ")
    assert kept.weights.tolist() == kept.offset.tolist() == list(range(2, 11))
    with pytest.raises(ValueError, match="row 'C' is nan"):
        design(changed(A=0, C=np.nan))
