"""Good axes for the coefficient space.

A box search pays for the sum over axes of |form| x half-width, so it wants axes on which most rows' forms
are small or zero. Subtracting one axis from another keeps volumes, so each such shear that lowers a
column's absolute sum is a pure gain. On factors, shears end with one axis for each level.
"""

import math

from pylqs.kernels.jit import entry, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, release
from pylqs.kernels.select import ranked, weighted_median
from pylqs.kernels.simd import WIDTH, add_multiple, inner_product, load, padded, store
from pylqs.problem import Floats

# A row further than this many typical lengths from the centre is drawn in to that distance.
_FAR = 2.5


@entry
def choose_axes(
    x: Floats, axes: Floats, constant: int, keep_length: Floats, sweeps: int, unit: float
) -> None:
    """Recombine the rows of `axes`, directions in coefficient space, to suit the sample of rows `x`.

    `constant` is the axis that moves only the intercept, or -1. The result is robustly whitened, then
    sheared in `sweeps` passes, and scaled so that a typical row's form is about `unit` on each axis. A row
    with a nonzero `keep_length` counts in the shears at its full length, however far out it is.
    """
    n_rows, n_coefs = x.shape
    n_axes, stride = axes.shape[0], padded(n_rows)
    length = stride + padded(n_coefs)
    # Each column holds an axis's values on the rows and then the axis itself, so one operation updates both.
    columns, weights, ratios, scaled = float_parts(n_axes * length, stride, stride, stride)
    clear(columns, n_axes * length)
    for part in (weights, ratios, scaled):
        clear(part, stride)
    for j in range(n_axes):
        column = at(columns, j * length)
        copy(at(axes, j * n_coefs), at(column, stride), n_coefs)
        for k in range(n_coefs):
            if column[stride + k] != 0:
                for row in range(n_rows):
                    column[row] += at(x, row * n_coefs)[k] * column[stride + k]
    for j in range(n_axes):
        column = at(columns, j * length)
        if constant >= 0 and j != constant:
            copy(column, ratios, n_rows)
            middle = ranked(ratios, n_rows, (n_rows + 1) // 2)
            add_multiple(at(columns, constant * length), -middle, column, length)
        count = 0
        for row in range(n_rows):
            ratios[count] = abs(column[row])
            count += column[row] != 0
        if count:
            _scale(column, 1 / ranked(ratios, count, (count + 2) // 3), length)
        for row in range(n_rows):
            column[row] = max(min(column[row], 1e100), -1e100)

    for _ in range(2):
        _draw_in(columns, n_axes, length, n_rows, weights, ratios)
        for row in range(n_rows):
            weights[row] *= weights[row] / n_rows
        for j in range(n_axes):
            column = at(columns, j * length)
            before = 0.0
            for k in range(j + 1):
                other = at(columns, k * length)
                for row in range(0, stride, WIDTH):
                    store(scaled, row, load(column, row) * load(weights, row))
                product = inner_product(scaled, other, stride)
                before += product * product
                if k < j:
                    add_multiple(other, -product, column, length)
                elif product > 1e-26 * (before - product * product):  # Else the sample does not span it.
                    _scale(column, 1 / math.sqrt(product), length)

    if sweeps:
        _draw_in(columns, n_axes, length, n_rows, weights, ratios)
        for row in range(n_rows):
            if at(keep_length, 0)[row] != 0:
                weights[row] = 1.0
        for _ in range(sweeps):
            for j in range(n_axes):
                for k in range(n_axes):
                    if k != j:
                        column, other = at(columns, j * length), at(columns, k * length)
                        _shear(column, other, n_rows, length, weights, ratios, scaled)
    for j in range(n_axes):
        _scale(at(columns, j * length), unit, length)
        copy(at(columns, j * length + stride), at(axes, j * n_coefs), n_coefs)
    release(columns)


@inner
def _scale(column: Pointer, factor: float, length: int) -> None:
    for row in range(0, length, WIDTH):
        store(column, row, load(column, row) * factor)


@inner
def _draw_in(columns: Pointer, n_axes: int, length: int, n_rows: int, out: Pointer, room: Pointer) -> None:
    """The factor, at most 1, that brings each row within `_FAR` typical lengths."""
    count = 0
    for row in range(n_rows):
        squares = 0.0
        for j in range(n_axes):
            squares += columns[j * length + row] * columns[j * length + row]
        out[row] = room[count] = math.sqrt(squares)
        count += squares > 0
    limit = _FAR * ranked(room, count, (2 * count + 4) // 5) if count else 1.0
    for row in range(n_rows):
        out[row] = limit / max(out[row], limit)


@inner
def _shear(
    column: Pointer,
    other: Pointer,
    n_rows: int,
    length: int,
    weights: Pointer,
    ratios: Pointer,
    pulls: Pointer,
) -> None:
    """Subtract the multiple of `other` that minimises the weighted absolute sum of `column`."""
    count = 0
    for row in range(n_rows):
        ratios[count], pulls[count] = column[row] / other[row], abs(other[row]) * weights[row]
        count += abs(other[row]) > 1e-9
    factor = weighted_median(ratios, pulls, count, 0.0)
    if abs(factor) < 1e4:
        add_multiple(other, -factor, column, length)
