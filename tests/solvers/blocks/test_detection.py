import numpy as np
import pandas as pd
import patsy
import pytest

from pylqs.solvers.blocks.detection import find_blocks


def matrix(formula, n_rows=240):
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.normal(size=n_rows) for name in "xz"})
    for name, n_levels in {"g": 5, "h": 3, "b": 2}.items():
        data[name] = [f"{name}{level}" for level in random.integers(n_levels, size=n_rows)]
    data["t"] = random.integers(4, size=n_rows).astype(float)
    return np.array(patsy.dmatrix(formula, data))


def assert_same_fits(x, blocks):
    random = np.random.default_rng(1)
    own = random.normal(size=blocks.has_local.shape) * blocks.has_local
    slopes = random.normal(size=blocks.shared.shape[1])
    fits = (blocks.local * own[blocks.block]).sum(axis=1) + blocks.shared @ slopes
    np.testing.assert_allclose(x @ blocks.coef(own, slopes), fits, atol=1e-11)
    assert blocks.has_local.sum() + len(slopes) == x.shape[1]


@pytest.mark.parametrize("coding", ["Treatment", "Sum", "Helmert", "Poly", "Diff"])
@pytest.mark.parametrize(
    ("formula", "n_blocks", "n_local", "n_shared"),
    [
        ("G", 5, 1, 0),
        ("0 + G + x", 5, 1, 1),
        ("G + x + t", 5, 1, 2),
        ("0 + H + G + x", 5, 1, 3),
        ("G + H + b", 5, 1, 3),
        ("0 + b + I(1.0 * (x > 0))", 2, 1, 1),
        ("G * H + b + x", 15, 1, 2),
        ("G * H * b", 30, 1, 0),
        ("G * x", 5, 2, 0),
        ("G / x", 5, 2, 0),
        ("G * t + z", 5, 2, 1),
        ("H * (x + z) + G", 3, 3, 4),
    ],
)
def test_blocks_are_found_in_any_coding(formula, n_blocks, n_local, n_shared, coding):
    x = matrix(formula.replace("G", "C(g, K)").replace("H", "C(h, K)").replace("K", coding))
    blocks = find_blocks(x)
    assert (*blocks.has_local.shape, blocks.shared.shape[1]) == (n_blocks, n_local, n_shared)
    if coding in ("Treatment", "Sum") or n_local == 1 or (coding, formula) == ("Helmert", "G * t + z"):
        assert not len(blocks.rounded)
    elif formula == "G * x":
        assert len(blocks.rounded)
    assert_same_fits(x, blocks)


def test_dummies_may_come_in_any_order():
    x = matrix("g + h + x")
    for seed in range(10):
        shuffled = np.random.default_rng(seed).permutation(x.T).T
        blocks = find_blocks(shuffled)
        assert blocks.has_local.shape == (5, 1)
        assert_same_fits(shuffled, blocks)


@pytest.mark.parametrize("formula", ["x + z", "t + x", "t + I(t**2)", "0 + x + I(1.0 * (x > 0))", "1"])
def test_a_matrix_without_factors_has_no_blocks(formula):
    assert find_blocks(matrix(formula)) is None


def test_a_dummy_that_is_off_by_one_rounding_is_not_a_level():
    x = matrix("g + x")
    row = np.flatnonzero(x[:, 2])[-1]
    x[row, 2] = np.nextafter(1.0, 2.0)
    blocks = find_blocks(x)
    assert 2 in blocks.source or blocks.has_local.shape[1] == 2
    assert_same_fits(x, blocks)


def test_columns_can_be_kept_shared():
    x = matrix("b + h + x")
    blocks = find_blocks(x, keep_shared=[1])
    assert blocks.source.tolist() == [1, 4]
    assert not blocks.local_basis[:, :, 1].any()
