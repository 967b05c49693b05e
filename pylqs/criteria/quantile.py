"""The LQS criterion. A fit's width is its `need`-th smallest absolute residual."""

import math
from typing import NamedTuple

from pylqs.criteria.trimming import cutoff, edge_size, keep_smallest, near_edge
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.least_squares import normal_equations, take_step, whiten
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, floats, ints, release
from pylqs.kernels.select import uniform
from pylqs.kernels.simd import (
    WIDTH,
    inner_product,
    larger,
    load,
    muladd,
    padded,
    signed,
    size,
    smaller,
    spread,
    store,
    total,
)
from pylqs.kernels.simplex import chebyshev
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra, gather, residuals

# A Chebyshev fit of more rows than this moves little, so it takes the outermost and a sample of the rest.
_MANY_ROWS = 50_000
# Annealing cannot be stopped, so it takes no more rows than this. They come shuffled.
_ANNEALED_ROWS = 16_384 * WIDTH


class Quantile(NamedTuple):
    need: float


@inner
def width(criterion: Quantile, resid: Pointer, count: int, room: Pointer) -> float:
    return cutoff(resid, count, int(criterion.need), room)


@inner
def weigh(criterion: Quantile, rows: Rows, resid: Pointer, out: Pointer) -> tuple[float, float]:
    need = int(criterion.need)
    edge = cutoff(resid, rows.n_rows, need, out)
    squares = 0.0
    for row in range(need):
        squares += out[row] * out[row]
    keep_smallest(rows, resid, criterion.need, edge, out)
    return edge, math.sqrt(squares)


@inline
def only_counts(criterion: Quantile) -> bool:
    return True


@inner
def refine(criterion: Quantile, rows: Rows, point: Pointer, effort: int, random: Pointer) -> float:
    """Descend to a local minimum, then try `effort` times to anneal from a perturbation into a better one.

    A small move changes sides only for rows near the band's edge, so the trials run on those alone.
    """
    count, terms, need = rows.n_rows, rows.n_terms, int(criterion.need)
    stride, n_edge = padded(count), edge_size(rows)
    resid = floats(2 * stride + (terms + EXTRAS) * padded(n_edge) + terms * (terms + 2))
    room, edge_room = at(resid, stride), at(resid, 2 * stride)
    trial = at(edge_room, (terms + EXTRAS) * padded(n_edge))
    pull, lower = at(trial, terms), at(trial, 2 * terms)
    chosen = ints(count + 1)

    best = _descend(rows, need, point, 0 if count > n_edge else terms)
    edge, edge_need, is_stale = rows, need, True
    for turn in range(effort):
        if not 0 < best < math.inf:
            break
        if is_stale:
            residuals(rows, point, resid)
            if count > n_edge:
                n_near, n_chosen = near_edge(resid, count, best, n_edge, chosen)
                edge, edge_need = gather(rows, chosen, n_near, edge_room), need - (n_chosen - n_near)
                if not 0 < edge_need < n_near:  # No row from outside is near enough to come in.
                    break
            if turn == 0:
                keep_smallest(rows, resid, criterion.need, best, room)
                normal_equations(rows, room, resid, lower, pull)
            is_stale = False
        # The first trial is a wide one, on all the rows.
        part, part_need, blur = rows, need, 0.3 + 0.5 * uniform(random) * uniform(random)
        if turn:
            part, part_need = edge, edge_need
            blur = min((terms / need) ** 0.7 * (0.3 + 3 * uniform(random) * uniform(random)), 0.8)
        copy(point, trial, terms)
        n_annealed = min(part.n_rows, _ANNEALED_ROWS)
        leading = Rows(part.forms, n_annealed, part.stride, terms, part.constraints, part.n_constraints)
        _anneal(leading, part_need * n_annealed // part.n_rows, need, trial, lower, blur * best, best, random)
        if _descend(part, part_need, trial, 0) < best * (1 + 0.1 * terms / need):
            if part.n_rows <= n_edge:
                _descend(part, part_need, trial, terms)
            residuals(rows, trial, resid)
            value = cutoff(resid, count, need, room)
            if value < best * (1 - 1e-12):
                best, is_stale = value, True
                copy(trial, point, terms)
    release(resid)
    release(chosen)
    return best


@inner
def _anneal(
    rows: Rows,
    need: int,
    n_white: int,
    point: Pointer,
    lower: Pointer,
    blur: float,
    band: float,
    random: Pointer,
) -> None:
    """Jump at random, then climb a blurred count of the rows in the band while the blur shrinks.

    `lower` whitens `n_white` rows, so a whitened step of that number's root moves a residual by about 1.
    """
    count, terms = rows.n_rows, rows.n_terms
    resid = floats(padded(count) + 2 * terms)
    step, drift = at(resid, padded(count)), at(resid, padded(count) + terms)
    weight, unit = extra(rows, WEIGHT), math.sqrt(n_white)
    clear(drift, terms)
    for term in range(1, terms):
        step[term] = (2 * uniform(random) - 1) * blur * unit * 2 / math.sqrt(terms)
    floor = band * min(0.15 * terms / n_white, 0.05)
    decay = math.exp(math.log(floor / blur) / 40)
    for _ in range(40):
        take_step(rows, lower, step, point)
        residuals(rows, point, resid)
        inside, density = spread(0.0), spread(0.0)
        for row in range(0, count, WIDTH):
            value = load(resid, row)
            depth = smaller(larger((band - size(value)) * (1 / blur), -1.0), 1.0)
            bump = (1.0 - depth * depth) * load(weight, row)
            inside = muladd(muladd(depth, 0.75 - 0.25 * depth * depth, 0.5), load(weight, row), inside)
            density += bump
            store(resid, row, signed(bump, value))
        band += blur * max(min((need - 0.5 - total(inside)) / (0.75 * total(density) + 1e-9), 1.0), -1.0)
        for term in range(1, terms):
            step[term] = -inner_product(resid, at(rows.forms, term * rows.stride), count)
        whiten(lower, terms, step)
        scale = 0.25 * blur * unit / math.sqrt(dot(at(step, 1), at(step, 1), terms - 1) + 1e-300)
        for term in range(1, terms):
            drift[term] = step[term] = 0.6 * drift[term] + scale * step[term]
        blur *= decay
    release(resid)


@inner
def _descend(rows: Rows, need: int, point: Pointer, n_exchanges: int) -> float:
    """Take Chebyshev fits of the best rows until they stop changing, then try without each support row."""
    count, terms = rows.n_rows, rows.n_terms
    stride = padded(count)
    resid = floats(3 * stride + (terms + EXTRAS) * padded(need) + terms)
    room, kept_resid, kept_room = at(resid, stride), at(resid, 2 * stride), at(resid, 3 * stride)
    trial = at(kept_room, (terms + EXTRAS) * padded(need))
    support = ints(2 * terms + count + 1)
    untried, chosen = at(support, terms), at(support, 2 * terms)
    best, n_untried, barred = math.inf, 0, -1
    copy(point, trial, terms)
    residuals(rows, trial, resid)
    for _ in range(200):
        # An exchange first lets go of one support row, and then fills its place from outside.
        n_support = 0
        for size_now in range(need - (barred >= 0), need + 1):
            if barred >= 0:
                resid[barred] = math.inf
            edge = cutoff(resid, count, size_now, room)
            n_kept = 0
            for row in range(count):
                chosen[n_kept], kept_resid[n_kept] = row, resid[row]
                n_kept += abs(resid[row]) < edge
            for row in range(count):
                if n_kept < size_now and abs(resid[row]) == edge:
                    chosen[n_kept], kept_resid[n_kept] = row, resid[row]
                    n_kept += 1
            if n_kept > _MANY_ROWS:
                n_all, n_kept = n_kept, 0
                for index in range(n_all):
                    chosen[n_kept], kept_resid[n_kept] = chosen[index], kept_resid[index]
                    n_kept += abs(kept_resid[index]) >= 0.9 * edge or index % 32 == 0
            n_support = chebyshev(gather(rows, chosen, n_kept, kept_room), kept_resid, trial, support)
            residuals(rows, trial, resid)
        value = cutoff(resid, count, need, room)
        barred = -1
        if value < best * (1 - 1e-12):
            best, n_untried = value, min(n_support, n_exchanges)
            copy(trial, point, terms)
            for index in range(n_untried):
                untried[index] = chosen[support[index]]
            if not n_support or value < abs(resid[chosen[support[0]]]) * (1 - 1e-12):
                continue
        if n_untried == 0 or need == count or need == 1:
            break
        n_untried -= 1
        barred = untried[n_untried]
        copy(point, trial, terms)
        residuals(rows, trial, resid)
    release(resid)
    release(support)
    return best
