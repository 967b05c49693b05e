"""Weighted sums of the products of a table's columns."""

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear
from pylqs.kernels.simd import WIDTH, load, muladd, spread, store, total
from pylqs.kernels.table import Rows

# Rows whose columns stay in the first-level cache while their products are summed.
_CHUNK = 256
GRAM_ROOM = 2 * _CHUNK


@inline
def even(count: int) -> int:
    return count + count % 2


@inner
def sum_products(
    rows: Rows, terms: Pointer, side: int, linear: Pointer, square: Pointer, room: Pointer, out: Pointer
) -> None:
    """Sum products of the columns at `terms`, whose count `side` is even, two columns by two.

    With a_j the column at terms[j], out[j * side + k] becomes sum square * a_j * a_k for k <= j, and
    out[side * side + j] becomes sum linear * a_j. `room` holds `GRAM_ROOM` values.
    """
    clear(out, side * (side + 1))
    for first in range(0, rows.n_rows, _CHUNK):
        count, forms = min(_CHUNK, rows.n_rows - first), at(rows.forms, first)
        for j in range(0, side, 2):
            left, right = at(forms, terms[j] * rows.stride), at(forms, terms[j + 1] * rows.stride)
            upper, lower = at(out, j * side), at(out, (j + 1) * side)
            one = two = one_one = two_one = two_two = spread(0.0)
            for row in range(0, count, WIDTH):
                a, b = load(left, row), load(right, row)
                factor, weight = load(linear, first + row), load(square, first + row)
                one, two = muladd(a, factor, one), muladd(b, factor, two)
                c, d = a * weight, b * weight
                store(room, row, c)
                store(room, _CHUNK + row, d)
                one_one, two_one, two_two = (
                    muladd(c, a, one_one),
                    muladd(d, a, two_one),
                    muladd(d, b, two_two),
                )
            out[side * side + j] += total(one)
            out[side * side + j + 1] += total(two)
            upper[j] += total(one_one)
            lower[j] += total(two_one)
            lower[j + 1] += total(two_two)
            for k in range(0, j, 2):
                left, right = at(forms, terms[k] * rows.stride), at(forms, terms[k + 1] * rows.stride)
                one_one = one_two = two_one = two_two = spread(0.0)
                for row in range(0, count, WIDTH):
                    a, b, c, d = load(left, row), load(right, row), load(room, row), load(room, _CHUNK + row)
                    one_one, one_two = muladd(c, a, one_one), muladd(c, b, one_two)
                    two_one, two_two = muladd(d, a, two_one), muladd(d, b, two_two)
                upper[k] += total(one_one)
                upper[k + 1] += total(one_two)
                lower[k] += total(two_one)
                lower[k + 1] += total(two_two)
