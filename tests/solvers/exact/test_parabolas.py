"""Each row's parabola lies above its soft count, and the corners bound any quadratic."""

import itertools

import numpy as np
import pytest

from pylqs.criteria import ESTIMATORS
from pylqs.criteria.box import MEMO, ROOM, Box
from pylqs.criteria.hooks import majorise
from pylqs.kernels.cube import CORNER_ROOM, Quadratic, side_peaks
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at
from pylqs.kernels.simd import WIDTH
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows

SOFT_COUNTS = {
    "lqs": lambda x: (np.abs(x) <= 1).astype(float),
    "lts": lambda x: np.maximum(1 - x * x, 0),
    "S": lambda x: np.maximum(1 - x * x, 0) ** 3,
}


@entry
def majorant_of_one_row(criterion, columns, terms, sides, ranges, room, memo, lookup):
    """With a band of 1, on the face w = 1, and with no need, so that the level is the parabola's height."""
    rows = Rows(at(columns, 0), 1, WIDTH, terms, at(columns, 0), 0)
    centre, radius, slop = at(ranges, 0), at(ranges, WIDTH), at(ranges, 2 * WIDTH)
    box = Box(at(sides, 0), at(sides, 1), centre, radius, slop, at(room, 0), at(memo, 0))
    majorant = majorise(criterion, rows, box, 0.0, 1.0, at(lookup, 0))
    return majorant.level, majorant.scale


@pytest.mark.parametrize("method", SOFT_COUNTS)
def test_a_parabola_lies_above_its_row_and_is_lower_than_the_rows_peak_on_average(method):
    random, estimator, gains = np.random.default_rng(0), ESTIMATORS[method], []
    for _ in range(3000):
        terms, radius = (
            int(random.integers(2, 12)),
            10 ** random.choice([random.uniform(-9, 9), random.normal()]),
        )
        centre = random.choice([-1, 1]) * (
            random.choice([1, random.random()]) + radius * random.uniform(-1.1, 1.1)
        )
        columns, ranges, room = (
            np.zeros((terms + EXTRAS, WIDTH)),
            np.zeros((3, WIDTH)),
            np.zeros((ROOM, WIDTH)),
        )
        slop = 3e-15 * (abs(centre) + radius)
        columns[terms + WEIGHT, 0], ranges[:, 0] = 1.0, (centre, radius + slop, slop)
        # A need of 1 holds the cap of LTS at 1, where its target adds 1 to the level.
        arguments = columns, terms, np.array([1.0, 0.0]), ranges, room, np.zeros(MEMO), estimator.lookup()
        level, scale = majorant_of_one_row(estimator.criterion(1.0), *arguments)
        level -= scale**2 * (method == "lts")
        edges = np.clip(np.array([-1, 1]) / scale - centre, -radius, radius)
        moves = np.r_[np.linspace(-radius, radius, 201), np.linspace(*edges, 201)]
        counts = SOFT_COUNTS[method]((centre + moves) * scale)
        parabola = level + room[0, 0] * scale * moves + room[1, 0] * (scale * moves) ** 2
        assert np.all(parabola >= counts), (centre, radius, terms)
        if 0.1 < radius < 1 and terms > 5:
            gains.append(counts.max() - level - room[1, 0] * radius**2 / 4)
    assert np.mean(gains) > 0.1


@entry
def peaks_of(slopes, bends, n_axes, lows, highs, room):
    quadratic = Quadratic(at(slopes, 0), at(bends, 0), n_axes, len(slopes))
    return side_peaks(quadratic, 100.0, at(lows, 0), at(highs, 0), at(room, 0))


@pytest.mark.parametrize("n_axes", [1, 2, 3, 4, 7, 11, 13])
def test_peaks_bound_a_quadratic_and_are_exact_for_a_convex_one(n_axes):
    random, side = np.random.default_rng(n_axes), max(n_axes, 3)
    corners = np.array(list(itertools.product((-1.0, 1.0), repeat=n_axes)))
    points = np.vstack([corners, np.clip(random.normal(size=(3000, n_axes)), -1, 1)])
    for bend in (4.0, 0.0, -4.0, -40.0):
        slopes, bends = np.zeros(side), np.zeros((side, side))
        slopes[:n_axes], square = random.normal(size=n_axes), random.uniform(-1, 1, (n_axes, n_axes))
        bends[:n_axes, :n_axes] = square = square + square.T + bend * np.eye(n_axes)
        values = 100 + points @ slopes[:n_axes] + np.einsum("ij,jk,ik->i", points, square, points)
        lows, highs = np.zeros(2 * side), np.zeros(side)
        top = peaks_of(slopes, np.tril(bends), n_axes, lows, highs, np.empty(CORNER_ROOM))
        assert values.max() <= top
        assert np.all(values[:, None] <= (lows[:n_axes] * (1 - points) + highs[:n_axes] * (1 + points)) / 2)
        if bend > 2 and n_axes <= 11:
            assert top == pytest.approx(values.max())
            assert lows[n_axes - 1] == pytest.approx(values[points[:, -1] == -1].max())


def test_a_quadratic_that_overflows_bounds_nothing():
    for bad in (np.nan, np.inf, -np.inf):
        slopes, room = np.array([1.0, bad, 0.0]), np.empty(CORNER_ROOM)
        assert peaks_of(slopes, np.zeros((3, 3)), 2, np.zeros(6), np.zeros(3), room) == np.inf
