"""The smallest residuals: what LQS, LTS and S all start from."""

import math
from typing import Any

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, floats, release
from pylqs.kernels.select import ranked
from pylqs.kernels.simd import WIDTH, if_above, load, muladd, padded, size, spread, store, total
from pylqs.kernels.table import WEIGHT, Rows, extra


@inner
def cutoff(resid: Pointer, count: int, rank: int, room: Pointer) -> float:
    """The `rank`-th smallest absolute residual. `room` is left with the smallest ones first."""
    for row in range(0, count, WIDTH):
        store(room, row, size(load(resid, row)))
    return ranked(room, count, rank)


@inline
def weighs_sizes(criterion: Any) -> bool:
    """The `only_counts` of a criterion to which the size of every residual in the band matters."""
    return False


@inline
def faint(resid: Pointer, edge: float) -> Pointer:
    """A weight for eight rows that are out, so small that it acts only where the others say nothing.

    It draws the coefficient of a factor level with no kept row towards that level's nearest rows.
    """
    ratio = resid / (edge + 1e-300)
    return 1e-10 / muladd(ratio, ratio, 1.0)


@inner
def keep_smallest(rows: Rows, resid: Pointer, need: float, edge: float, out: Pointer) -> None:
    """Weights that keep the `need` smallest residuals, which reach `edge`; ties share the last places."""
    weight = extra(rows, WEIGHT)
    below, above = spread(0.0), spread(0.0)
    for row in range(0, rows.n_rows, WIDTH):
        below += if_above(edge, size(load(resid, row)), load(weight, row), 0.0)
        above += if_above(size(load(resid, row)), edge, load(weight, row), 0.0)
    share = (need - total(below)) / (rows.n_rows - total(below) - total(above))
    for row in range(0, rows.n_rows, WIDTH):
        value = size(load(resid, row))
        kept = if_above(edge, value, 1.0, if_above(value, edge, faint(value, edge), share))
        store(out, row, kept * load(weight, row))


@inline
def edge_size(rows: Rows) -> int:
    """How many rows are near enough to the edge of the band for a local search to move them across it."""
    return min(rows.n_rows, 16 * rows.n_terms + int(4 * math.sqrt(rows.n_rows * rows.n_terms)))


@inner
def near_edge(resid: Pointer, count: int, edge: float, wanted: int, chosen: Pointer) -> tuple[int, int]:
    """Put in `chosen` the rows nearest the edge, then those well inside it. Returns where each group ends."""
    distances = floats(2 * padded(count))
    for row in range(0, count, WIDTH):
        store(distances, row, size(load(resid, row)) - edge)
    margin = cutoff(distances, count, wanted, at(distances, padded(count)))
    n_near = 0
    for row in range(count):
        if abs(distances[row]) <= margin and n_near < wanted:
            chosen[n_near], distances[row] = row, 1.0
            n_near += 1
    n_chosen = n_near
    for row in range(count):
        chosen[n_chosen] = row
        n_chosen += distances[row] <= 0
    release(distances)
    return n_near, n_chosen
