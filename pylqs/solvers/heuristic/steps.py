"""The compiled steps of the incumbent search. A pool holds one fit in each row: its width, then its point."""

import math

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import refine, weigh
from pylqs.kernels.jit import entry, inner
from pylqs.kernels.least_squares import least_squares_step
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, int_parts, ints, release
from pylqs.kernels.select import ranked, uniform
from pylqs.kernels.simd import WIDTH, load, muladd, padded, spread, store
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, Table, extra, gather, residuals, view
from pylqs.problem import Floats


@inner
def _concentrate(criterion: Criterion, rows: Rows, point: Pointer, n_steps: int, tolerance: float) -> float:
    """Take up to `n_steps` reweighted least-squares steps, and return the width reached.

    On many rows the steps shrink slowly, so each is lengthened by a share of the last one until that fails.
    """
    terms, stride = rows.n_terms, padded(rows.n_rows)
    resid, weights, trial, plain, previous = float_parts(stride, stride, terms, terms, terms)
    copy(point, trial, terms)
    best, lowest, run, momentum = math.inf, math.inf, 0, 0.0
    for step in range(n_steps + 1):
        residuals(rows, trial, resid)
        value, loss = weigh(criterion, rows, resid, weights)
        if not loss < lowest:
            if momentum == 0:
                break
            copy(plain, trial, terms)
            run, momentum = 0, 0.0
            continue
        is_done = not loss < lowest * (1 - tolerance)
        # With constraints, only the result of a plain step is known to be feasible.
        if step or rows.n_constraints == 0:
            best, lowest = value, loss
            copy(trial, point, terms)
        if is_done or step == n_steps or value == 0 == rows.n_constraints:
            break
        copy(plain, previous, terms)
        least_squares_step(rows, weights, resid, trial)
        copy(trial, plain, terms)
        run += 1
        momentum = max(run - 2.0, 0.0) / (run + 1) if rows.n_constraints == 0 else 0.0
        for term in range(1, terms if momentum else 0):
            trial[term] += momentum * (plain[term] - previous[term])
    release(resid)
    return best


@inner
def _admit(pool: Pointer, size: int, terms: int, value: float, point: Pointer, apart: float) -> None:
    """Put a fit in the sorted pool. Of fits within `apart` times their width, only the best stays."""
    length, count, place = terms + 1, 0, 0
    for index in range(size):
        member = at(pool, index * length)
        if member[0] == math.inf:
            break
        squares = 0.0
        for term in range(1, terms):
            squares += (member[1 + term] - point[term]) * (member[1 + term] - point[term])
        is_near = math.sqrt(squares) <= apart * min(value, member[0])
        if member[0] <= value:
            if is_near:
                return
            place += 1
        if not is_near:
            for entry_ in range(length):
                pool[count * length + entry_] = member[entry_]
            count += 1
    for index in range(count, size):
        pool[index * length] = math.inf
    if place < size and value < math.inf:
        for index in range(min(count, size - 1), place, -1):
            copy(at(pool, (index - 1) * length), at(pool, index * length), length)
        pool[place * length] = value
        copy(point, at(pool, place * length + 1), terms)


@entry
def add_starts(
    criterion: Criterion,
    central: Criterion,
    table: Table,
    n_central: int,
    first: int,
    last: int,
    seed: int,
    pool: Floats,
    apart: float,
) -> None:
    """Admit to `pool` the starts numbered from `first` to `last`, each after a few concentration steps.

    Start 0 is the chart's centre and the others fit random rows. Odd starts begin on the `n_central` rows
    of least leverage, under the criterion `central`, which a cluster of leverage points cannot then capture.
    """
    rows = view(table)
    count, terms, stride = rows.n_rows, rows.n_terms, padded(rows.n_rows)
    height = terms + EXTRAS
    leverage, ranks, central_room, few_room, point = float_parts(
        stride, stride, height * stride, height * padded(2 * terms), terms
    )
    order, random = int_parts(2 * count + 1, 1)
    for row in range(0, count, WIDTH):
        squares = spread(0.0)
        for term in range(1, terms):
            squares = muladd(
                load(rows.forms, term * rows.stride + row),
                load(rows.forms, term * rows.stride + row),
                squares,
            )
        store(leverage, row, squares)
        store(ranks, row, squares)
    limit, n_low = ranked(ranks, count, n_central), 0
    for row in range(count):
        order[n_low] = row
        n_low += leverage[row] <= limit and n_low < n_central
    low = gather(rows, order, n_low, central_room)

    for start in range(first, last):
        random[0] = seed + start * 0x1E3779B97F4A7C15
        uniform(random)
        clear(point, terms)
        point[0] = 1.0
        source = low if start % 2 else rows
        if start > 1:
            n_few = min(terms - 1 + (start % 8 >= 6) * (terms // 2), source.n_rows)
            for row in range(source.n_rows):
                order[row] = row
            for row in range(n_few):
                other = row + int(uniform(random) * (source.n_rows - row))
                order[row], order[other] = order[other], order[row]
            few = gather(source, order, n_few, few_room)
            least_squares_step(few, extra(few, WEIGHT), few.forms, point)
        if start % 2:
            _concentrate(central, low, point, 2, 0.0)
        value = _concentrate(criterion, rows, point, 2 if start > 1 else 6, 0.0)
        _admit(at(pool, 0), pool.shape[0], terms, value, point, apart)
    release(leverage)
    release(order)


@entry
def improve(
    criterion: Criterion,
    table: Table,
    point: Floats,
    n_steps: int,
    effort: int,
    seed: int,
    pool: Floats,
    apart: float,
) -> float:
    """Concentrate `point`, and refine it with `effort` unless that is negative. Admit it to `pool`.

    Returns its width. With no steps the point is only refined, and is kept if that finds nothing better.
    """
    rows, moved = view(table), at(point, 0)
    start, random = floats(rows.n_terms), ints(1)
    random[0] = seed
    value = _concentrate(criterion, rows, moved, n_steps, 1e-13 if effort >= 0 else 1e-5)
    if effort >= 0:
        copy(moved, start, rows.n_terms)
        refined = refine(criterion, rows, start, effort, random)
        if refined < value:
            value = refined
            copy(start, moved, rows.n_terms)
    _admit(at(pool, 0), pool.shape[0], rows.n_terms, value, moved, apart)
    release(start)
    release(random)
    return value
