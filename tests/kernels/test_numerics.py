"""The selection, least-squares, projection and simplex kernels against NumPy and SciPy."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from pylqs.kernels.jit import entry
from pylqs.kernels.least_squares import least_squares_step, nearest_feasible, rotate_in
from pylqs.kernels.memory import at, floats, release
from pylqs.kernels.select import ranked, uniform, weighted_median
from pylqs.kernels.simd import WIDTH
from pylqs.kernels.simplex import chebyshev
from pylqs.kernels.table import EXTRAS, WEIGHT, Table, extra, residuals, view

SEEDS = range(40)


@entry
def call_ranked(values, rank):
    return ranked(at(values, 0), len(values), rank)


@entry
def call_median(values, weights, balance):
    return weighted_median(at(values, 0), at(weights, 0), len(values), balance)


@entry
def call_uniform(state, out):
    for index in range(len(out)):
        out[index] = uniform(at(state, 0))


@entry
def call_nearest(walls, point, multipliers):
    nearest_feasible(at(walls, 0), walls.shape[0], walls.shape[1], at(point, 0), at(multipliers, 0))


@entry
def call_rotate(triangle, lines):
    for row in range(len(lines)):
        rotate_in(at(triangle, 0), len(triangle), at(lines, row * len(triangle)))


@entry
def call_step(table, point):
    rows = view(table)
    resid = floats(rows.stride)
    residuals(rows, at(point, 0), resid)
    least_squares_step(rows, extra(rows, WEIGHT), resid, at(point, 0))
    release(resid)


@entry
def call_chebyshev(table, point, support):
    rows = view(table)
    resid = floats(rows.stride)
    residuals(rows, at(point, 0), resid)
    count = chebyshev(rows, resid, at(point, 0), at(support, 0))
    release(resid)
    return count


def draw(seed, most_rows):
    """Forms, and walls that the origin breaks but some point meets. Odd seeds have ties."""
    random = np.random.default_rng(seed)
    n_axes = int(random.integers(1, 7))
    forms = random.normal(size=(int(random.integers(n_axes + 4, most_rows)), n_axes + 1))
    normals = random.normal(size=(int(random.integers(1, 9)) * bool(seed % 3), n_axes))
    limits = random.exponential(0.3, len(normals)) - normals @ random.normal(size=n_axes)
    return np.round(2 * forms) if seed % 2 else forms, np.column_stack([limits, normals]), random


def table_of(forms, weights, walls):
    columns = np.zeros((forms.shape[1] + EXTRAS, -(-len(forms) // WIDTH) * WIDTH))
    columns[: forms.shape[1], : len(forms)] = forms.T
    columns[forms.shape[1] + WEIGHT, : len(forms)] = weights
    return Table(columns, len(forms), walls, walls, walls, np.full(len(walls), np.inf))


def shortest_move(walls):
    """Lawson and Hanson's reduction of the least-distance problem to nonnegative least squares."""
    if not len(walls):
        return np.zeros(walls.shape[1] - 1)
    matrix, target = np.vstack([walls[:, 1:].T, -walls[:, 0]]), np.eye(walls.shape[1])[-1]
    left = matrix @ nnls(matrix, target)[0] - target
    return -left[:-1] / left[-1]


def test_ranked_agrees_with_sorting():
    random = np.random.default_rng(0)
    for count in (1, 2, 3, 8, 57):
        tied = random.choice([-np.inf, -1.0, 0.0, 1e300, np.inf], count)
        for values in (random.normal(size=count), tied, np.arange(count, 0.0, -1), np.ones(count)):
            for rank in range(1, count + 1):
                moved = values.copy()
                assert call_ranked(moved, rank) == np.sort(values)[rank - 1] == moved[:rank].max()
                np.testing.assert_array_equal(np.sort(moved), np.sort(values))


def test_a_weighted_quantile_minimises_the_tilted_absolute_loss():
    for seed in SEEDS:
        forms, _, random = draw(seed, 40)
        values, weights = forms[:, 0].copy(), random.exponential(size=len(forms))
        balance = random.uniform(-0.9, 0.9) * weights.sum() * bool(seed % 3)
        loss = np.abs(values[:, None] - values) @ weights + balance * values
        assert call_median(values.copy(), weights.copy(), balance) == values[loss.argmin()]


def test_uniform_draws_fill_the_unit_interval_evenly():
    draws = np.empty(10_000)
    call_uniform(np.array([7]), draws)
    assert 0 <= draws.min() < draws.max() < 1
    assert np.abs(np.sort(draws) - np.linspace(0, 1, len(draws))).max() < 0.02


def test_rotations_keep_the_gram_matrix():
    for seed in SEEDS:
        forms = draw(seed, 30)[0]
        triangle = np.zeros((forms.shape[1],) * 2)
        call_rotate(triangle, forms.copy())
        assert not np.tril(triangle, -1).any()
        np.testing.assert_allclose(triangle @ triangle.T, forms.T @ forms, atol=1e-11)


def test_the_nearest_feasible_point_and_its_multipliers():
    for seed in SEEDS:
        walls = draw(seed, 20)[1]
        walls = np.vstack([walls, 3 * walls[:1]])
        point, multipliers = np.zeros(walls.shape[1]), np.empty(len(walls))
        call_nearest(walls, point, multipliers)
        np.testing.assert_allclose(point[1:], shortest_move(walls), atol=1e-9)
        np.testing.assert_allclose(multipliers @ walls[:, 1:], point[1:], atol=1e-9)
        assert (multipliers >= 0).all()


def test_walls_with_no_common_point_still_give_a_dual_point():
    walls, point, multipliers = np.array([[-1.0, 1, 0], [0, -1, 0], [-2, 1, 1]]), np.zeros(3), np.empty(3)
    call_nearest(walls, point, multipliers)
    assert (multipliers >= 0).all() and multipliers.any()
    np.testing.assert_allclose(multipliers @ walls[:, 1:], point[1:], atol=1e-12)


def test_a_least_squares_step_reaches_the_constrained_weighted_fit():
    for seed in SEEDS:
        forms, walls, random = draw(seed, 600)
        weights, point = (
            random.exponential(size=len(forms)),
            np.append(1, random.normal(size=forms.shape[1] - 1)),
        )
        call_step(table_of(forms, weights, walls), point)
        scaled = forms * np.sqrt(weights)[:, None]
        free = np.linalg.lstsq(scaled[:, 1:], -scaled[:, 0], rcond=None)[0]
        axes = np.linalg.inv(np.linalg.qr(scaled[:, 1:], mode="r"))
        move = shortest_move(np.column_stack([walls @ np.append(1, free), walls[:, 1:] @ axes]))
        np.testing.assert_allclose(point[1:], free + axes @ move, atol=1e-7)


def minimax(forms, walls):
    sides = np.vstack([forms, -forms, -walls])
    matrix = np.column_stack([sides[:, 1:], np.repeat([-1.0, 0.0], [2 * len(forms), len(walls)])])
    return linprog(np.eye(forms.shape[1])[-1], matrix, -sides[:, 0], bounds=(None, None)).fun


@pytest.mark.parametrize("seed", SEEDS)
def test_the_simplex_finds_the_chebyshev_fit_and_the_rows_that_hold_it(seed):
    forms, walls, _ = draw(seed, 50)
    point, support = np.eye(forms.shape[1])[0].copy(), np.empty(2 * forms.shape[1], dtype=np.int64)
    count = call_chebyshev(table_of(forms, 1.0, walls), point, support)
    best = minimax(forms, walls)
    assert (walls @ point >= -1e-9).all()
    assert np.abs(forms @ point).max() == pytest.approx(best, rel=1e-8)
    assert count <= forms.shape[1]
    assert minimax(forms[support[:count]], walls) == pytest.approx(best, rel=1e-8)
