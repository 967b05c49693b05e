"""LQS in the row search, on the simplex tableau of the kept rows."""

import math

from pylqs.criteria.box import Box
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, clear, copy, floats, ints, release
from pylqs.kernels.row_task import TASK_WANTED, row_task
from pylqs.kernels.simd import (
    WIDTH,
    if_above,
    larger,
    load,
    muladd,
    padded,
    signed,
    size,
    spread,
    store,
    total,
)
from pylqs.kernels.simplex import budget_of, chebyshev, exceeds
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, gather
from pylqs.kernels.tableau import (
    COST,
    FREE,
    GUARD,
    KEPT,
    LEFT,
    LINE,
    MASS,
    OWNER,
    SCORE,
    SLOP,
    SPARE,
    WANTED,
    Shape,
    column,
    proved_scale,
    unspanned,
    values,
    vector,
)
from pylqs.problem import EPS


@inner
def copies_to_keep(criterion: Quantile, left: float, spare: float) -> float:
    """All of them: copies of a row are in the band together."""
    return left


@inner
def keep(criterion: Quantile, tableau: Pointer, shape: Shape, row: int, copies: float, band: float) -> bool:
    return exceeds(tableau, shape, row, band)


@inner
def screen(criterion: Quantile, tableau: Pointer, shape: Shape, band: float) -> bool:
    """Drop each row that is outside the band wherever the kept rows are inside it, and score the others.

    The slacks can spend at most a budget between them at the prices in `COST`, which makes a simplex. A cheap
    slack is held more tightly by the width of the band itself. This is (3.5).
    """
    state, cost, slop = values(tableau, shape), vector(tableau, shape, COST), vector(tableau, shape, SLOP)
    left, score, mass = (
        column(tableau, shape, LEFT),
        column(tableau, shape, SCORE),
        column(tableau, shape, MASS),
    )
    guard, scale = state[GUARD] + shape.n_columns * EPS, proved_scale(tableau, shape)
    budget = max(budget_of(tableau, shape, band), 0.0) + guard * band
    spans, owner = vector(tableau, shape, LINE), vector(tableau, shape, OWNER)
    for index in range(1, shape.n_columns):
        widest = 2 * (band + slop[index] * scale) if owner[index] < shape.n_rows else math.inf
        # Positive: the slack's reach within the budget. Negative: its reach within the band.
        spans[index] = budget / cost[index] if budget < 2.5 * widest * cost[index] else -min(widest, 1e100)
    remaining, inside = spread(0.0), spread(0.0)
    for first in range(0, shape.n_rows, WIDTH):
        value = load(tableau, first)
        inward = signed(1.0, 0.0 - value)
        shared, separate, error = spread(0.0), spread(0.0), load(mass, first) * guard
        for index in range(1, shape.n_columns):
            if slop[index] != FREE:
                gain = load(tableau, index * shape.stride + first) * inward
                error = muladd(size(gain), slop[index], error)
                if spans[index] > 0:
                    shared = larger(gain * spans[index], shared)
                else:
                    separate = muladd(larger(gain, 0.0), -spans[index], separate)
        reach = muladd(shared + separate, 1 + guard, muladd(error, scale, unspanned(tableau, shape, first)))
        copies = if_above(muladd(size(value), 1 - guard, -band), reach, 0.0, load(left, first))
        store(left, first, copies)
        remaining += copies
        inside += if_above(size(value), band, 0.0, copies)
        store(score, first, if_above(copies, 0.0, size(value), -1.0))
    state[SPARE] = total(remaining) - state[WANTED]
    return total(inside) >= state[WANTED]


@inner
def fit_kept(
    criterion: Quantile, rows: Rows, tableau: Pointer, shape: Shape, band: float, point: Pointer
) -> None:
    chosen = ints(rows.n_rows + rows.n_terms + 1)
    count = 0
    for row in range(rows.n_rows):
        chosen[count] = row
        count += column(tableau, shape, KEPT)[row] > 0 or (
            column(tableau, shape, LEFT)[row] > 0 and abs(tableau[row]) <= band
        )
    room = floats((rows.n_terms + EXTRAS) * padded(count))
    chebyshev(gather(rows, chosen, count, room), room, point, chosen)
    release(room)
    release(chosen)


@inner
def loose_rows(
    criterion: Quantile, rows: Rows, box: Box, need: float, band: float, task: Pointer
) -> tuple[int, float]:
    """All of `rows`, each scaled so that its rounding error is inside the band."""
    for row in range(rows.n_rows):
        for term in range(rows.n_terms):
            rows.forms[term * rows.stride + row] *= band / (band + box.slop[row]) * (1 - 2 * EPS)
    whole = row_task(task, rows.n_rows, False)
    whole.head[TASK_WANTED] = need
    clear(whole.kept, rows.n_rows)
    copy(extra(rows, WEIGHT), whole.left, rows.n_rows)
    return rows.n_rows, band
