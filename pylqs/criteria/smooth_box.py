"""S on a box: parabolas over the soft count (1 - x**2)**3.

The best parabola over a range has no closed form, so it comes from a table. A row's cell is given by its
centre and radius, each over 1 + radius, and the cell's parabola is proved over every range in the cell.
"""

import math
from functools import cache

import numpy as np

from pylqs.criteria.box import Box, Majorant, parabolas, put_parabolas, scale_of, sum_error
from pylqs.criteria.smooth import Smooth
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at
from pylqs.kernels.simd import (
    WIDTH,
    if_above,
    larger,
    load,
    muladd,
    padded,
    size,
    smaller,
    spread,
    store,
    total,
)
from pylqs.kernels.table import WEIGHT, Rows, extra
from pylqs.problem import EPS, Floats

_CELLS = 48
# The table is tuned for this `box.typical_share`.
_SHARE = 0.27
# Below this radius Taylor's formula is tighter than a cell.
_SMALL = 0.04
# Adding this and taking it off again rounds to a whole number.
_WHOLE = 1.5 * 2.0**52


@inner
def majorise(criterion: Smooth, rows: Rows, box: Box, need: float, band: float, table: Pointer) -> Majorant:
    """(2.6), in units of the box's widest band."""
    scale, weights = scale_of(box, band), extra(rows, WEIGHT)
    slopes, bends = parabolas(rows, box)
    heights = at(box.room, 2 * padded(rows.n_rows))
    peaks, possible = spread(0.0), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)) * scale, load(box.radius, row) * scale
        cells = float(_CELLS) / (radius + 1.0)
        store(heights, row, muladd(_cell(radius * cells), 3.0 * _CELLS, _cell(centre * cells) * 3.0))
        low = larger(centre - radius, 0.0)
        inside = larger(1.0 - low * low, 0.0)
        peaks = muladd(inside * inside, inside * load(weights, row), peaks)
        possible += if_above(inside, 0.0, load(weights, row), 0.0)
    rounding = sum_error(rows) * (need + 2 * total(possible))
    if total(peaks) + rounding < need:
        return Majorant(-math.inf, scale, 0.0, 0.0)
    for row in range(padded(rows.n_rows)):
        entry = at(table, int(heights[row]))
        heights[row], slopes[row], bends[row] = entry[0], entry[1], entry[2]
    values, errors = spread(0.0), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)) * scale, load(box.radius, row) * scale
        weight = if_above(centre - radius, 1.0, 0.0, load(weights, row))
        inside = larger(1.0 - centre * centre, 0.0)
        # A sixth of the third derivative is at most 3.6 in size up to 0.89, and 8 beyond.
        third = if_above(centre + radius, 0.89, 8.0, 3.6)
        bend = if_above(
            radius, _SMALL, load(bends, row), muladd(inside, 12.0 - inside * 15.0, third * radius)
        )
        chord = muladd(bend, centre, load(slopes, row))
        value = if_above(radius, _SMALL, muladd(chord, centre, load(heights, row)), inside * inside * inside)
        slope = if_above(radius, _SMALL, muladd(bend, centre, chord), inside * inside * centre * -6.0)
        values = muladd(value, weight, values)
        errors += put_parabolas(rows, box, row, slope * weight, bend * weight, scale)
    loss = _loss_to_narrowing(rows, box, scale) if box.half[0] else 0.0
    level = total(values) - need - loss + rounding + sum_error(rows) * total(values) + total(errors) * scale
    return Majorant(level, scale, loss, 0.0)


@inline
def _cell(place: Pointer) -> Pointer:
    """A cell that holds `place`, or the last one."""
    return smaller(larger(place - 0.5, 0.0) + _WHOLE - _WHOLE, _CELLS - 1.0)


@inline
def _loss_to_narrowing(rows: Rows, box: Box, scale: float) -> float:
    """The least that the soft count loses as w falls from the top of the box to its middle, (2.7)."""
    stretch, sums = 2 * box.half[0] / (box.mid[0] + box.half[0]), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        centre, radius = size(load(box.centre, row)) * scale, load(box.radius, row) * scale
        low, high = larger(centre - radius, 0.0), centre + radius
        part = low * larger(1.0 - high * high * (1 + 2 * stretch), 0.0)
        sums = muladd(part * part, load(extra(rows, WEIGHT), row), sums)
    return 3 * stretch * total(sums)


@inline
def limits(criterion: Smooth, box: Box, band: float) -> tuple[float, float]:
    return -1.0, band * (box.mid[0] + box.half[0]) * (1 + 4 * EPS)


@inner
def is_no_wider(criterion: Smooth, rows: Rows, sizes: Pointer, need: float, band: float) -> bool:
    counts = spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        ratio = load(sizes, row) / band
        inside = larger(1.0 - ratio * ratio, 0.0)
        counts = muladd(inside * inside, inside * load(extra(rows, WEIGHT), row), counts)
    return total(counts) * (1 + sum_error(rows)) >= need


@cache
def parabola_table() -> Floats:
    """The coefficients of 1, x and x**2, by the cell of the radius and then of the centre."""
    table = np.zeros((_CELLS, _CELLS, 3))
    table[-1, :, 0] = 1.0
    edges = np.arange(_CELLS + 1)[:, None] / _CELLS
    for cell in range(_CELLS - 1):
        least, most = cell / (_CELLS - cell), (cell + 1) / (_CELLS - cell - 1)
        # A row is placed to within rounding, which the extra width covers many times over.
        low = edges[:-1] * (1 + most) - most - 1e-9
        high = edges[1:] * (1 + most) + most + 1e-9
        table[cell] = _lifted(_fitted(low, high, _SHARE * least * most), low, high)
    return table.ravel()


def _soft_count(x: Floats) -> Floats:
    inside = np.maximum(1 - x * x, 0.0)
    return inside * inside * inside


def _spaced(low: Floats, high: Floats, shares: Floats) -> Floats:
    """Points across each range, and as many across its part in the band."""
    start, end = np.clip(low, -1, 1), np.clip(high, -1, 1)
    return np.hstack([low + (high - low) * shares, start + (end - start) * shares])


def _fitted(low: Floats, high: Floats, square: float) -> Floats:
    """For each range, a parabola that seems to lie above the soft count, with a low mean at the corners."""
    touch, others = _spaced(low, high, (np.arange(12) + 0.47) / 12), _spaced(low, high, np.linspace(0, 1, 14))
    value, slope = _soft_count(touch), -6 * touch * np.maximum(1 - touch * touch, 0.0) ** 2
    steps = others.T[:, :, None] - touch
    bend = ((_soft_count(others).T[:, :, None] - value - slope * steps) / (steps * steps + 1e-12)).max(axis=0)
    offset = (low + high) / 2 - touch
    best = np.argmin(value + slope * offset + bend * (offset * offset + square), axis=1)
    options = np.stack([value - touch * (slope - bend * touch), slope - 2 * bend * touch, bend], axis=2)
    return options[np.arange(len(best)), best]


def _lifted(coefs: Floats, low: Floats, high: Floats) -> Floats:
    """The parabolas, raised until they surely lie above both 0 and (1 - x**2)**3 where those apply."""
    height, slope, bend = np.hsplit(coefs, 3)
    start, end = np.clip(low, -1, 1), np.clip(high, -1, 1)
    grid = start + (end - start) * np.linspace(0, 1, 129)
    # The soft count's second derivative is at least -6, which limits the shortfall between grid points.
    between = np.maximum(2 * bend + 6, 0.0) * ((end - start) / 128) ** 2 / 8
    shortfall = (_soft_count(grid) - height - grid * (slope + bend * grid)).max(
        axis=1, keepdims=True
    ) + between
    vertex = np.clip(-slope / np.where(bend > 0, 2 * bend, np.inf), low, high)
    for x in (low, high, vertex):
        shortfall = np.maximum(shortfall, -height - x * (slope + bend * x))
    rounding = 64 * EPS * (1 + np.abs(height) + high * (np.abs(slope) + high * np.abs(bend)))
    return np.hstack([height + shortfall + rounding, slope, bend])
