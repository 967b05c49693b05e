"""Tiles refute what a plain enumeration of them does, and never a box that holds a fit within the band."""

import itertools

import numpy as np
import pytest

from pylqs.criteria.box import MEMO, Box, enclose
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows
from pylqs.solvers.exact.closing import STACK_ROOM
from pylqs.solvers.exact.tally import POINT
from pylqs.solvers.exact.tiling import is_refuted_by_tiles

ROOM = np.empty(STACK_ROOM)


@entry
def run_tiles(criterion, columns, n_rows, mid, half, ranges, room, scratch, peak):
    stride = columns.shape[1]
    rows = Rows(at(columns, 0), n_rows, stride, len(mid), at(columns, 0), 0)
    centre, radius, slop = at(ranges, 0), at(ranges, stride), at(ranges, 2 * stride)
    box = Box(at(mid, 0), at(half, 0), centre, radius, slop, at(room, 0), at(scratch, 0))
    enclose(rows, box, 1.0)
    return is_refuted_by_tiles(criterion, rows, box, criterion.need, 1.0, peak, at(scratch, MEMO))


def is_refuted(forms, weights, mid, half, need):
    """With a band of 1, and a peak that allows many tiles."""
    terms, n_rows = forms.shape
    columns = np.zeros((terms + EXTRAS, -(-n_rows // 8) * 8))
    columns[:terms, :n_rows], columns[terms + WEIGHT, :n_rows] = forms, weights
    short = need - weights[np.abs(mid @ forms) <= mid[0] + half[0]].sum()
    ranges, scratch = np.empty((3, columns.shape[1])), np.zeros(MEMO + POINT)
    peak = abs(short) * (100 ** (1 / terms) - 1)
    return run_tiles(Quantile(float(need)), columns, n_rows, mid, half, ranges, ROOM, scratch, peak)


@pytest.mark.parametrize("n_axes", [1, 2, 3])
def test_tiles_agree_with_an_enumeration(n_axes):
    random, n_refuted = np.random.default_rng(n_axes), 0
    for _ in range(60):
        n_rows = random.choice([5, 31, 33, 200, 1500])
        # Axes of one length are halved equally often, which makes 16 tiles along each.
        forms = np.vstack([random.normal(size=n_rows), random.choice([-0.4, 0.4], (n_axes, n_rows))])
        weights = random.choice([1.0, 1.0, 2.0, 3.0], n_rows)
        mid, half = np.r_[1.0, random.normal(size=n_axes)], np.r_[0.0, np.ones(n_axes)]
        places = np.array(list(itertools.product([0], *[np.arange(-15, 16, 2) / 16] * n_axes)))
        distances = np.abs((mid + places) @ forms) - half @ np.abs(forms) / 16
        assert not is_refuted(forms, weights, mid, half, ((distances <= 1) @ weights).max())
        beyond = ((distances <= 1.002) @ weights).max() + 1
        n_refuted += is_refuted(forms, weights, mid, half, beyond)
    assert n_refuted >= 57  # A box with no undecided row is left to the parabolas.


def test_rows_that_only_touch_the_band_at_one_point_all_count():
    random = np.random.default_rng(0)
    for _ in range(300):
        terms, n_rows = random.integers(2, 7), random.integers(9, 70)
        half = np.r_[0.0, 2.0 ** random.integers(-20, 3) * random.integers(1, 8, terms - 1)]
        mid = np.r_[1.0, random.integers(-40, 40, terms - 1) / 8]
        # Every product is exact, and the point is a corner of tiles, where no radius has anything to spare.
        point = mid + half * random.choice([-1, -0.5, 0.25, 1], terms)
        forms = random.integers(-999, 999, (terms, n_rows)) / 256
        forms[0] = random.choice([-1, 1], n_rows) - point[1:] @ forms[1:]
        assert not is_refuted(forms, np.ones(n_rows), mid, half, n_rows)
