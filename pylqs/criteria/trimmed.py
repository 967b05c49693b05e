"""The LTS criterion. A fit's width is the root of the sum of its `need` smallest squared residuals."""

import math
from typing import NamedTuple

from pylqs.criteria.trimming import cutoff, edge_size, keep_smallest, near_edge
from pylqs.kernels.jit import inner
from pylqs.kernels.least_squares import least_squares_step, rotate_in
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, floats, ints, release
from pylqs.kernels.select import uniform
from pylqs.kernels.simd import (
    WIDTH,
    load,
    muladd,
    padded,
    spread,
    store,
    total,
)
from pylqs.kernels.table import EXTRAS, Rows, residuals

_JITTERED_STEPS = 8


class Trimmed(NamedTuple):
    need: float


@inner
def _root_sum(smallest: Pointer, need: int, edge: float) -> float:
    """The length of the first `need` values, scaled by their largest so that it cannot overflow."""
    if edge == 0 or edge == math.inf:
        return edge
    sums = spread(0.0)
    for row in range(0, need - WIDTH + 1, WIDTH):
        ratio = load(smallest, row) / edge
        sums = muladd(ratio, ratio, sums)
    summed = total(sums)
    for row in range(need - need % WIDTH, need):
        summed += (smallest[row] / edge) * (smallest[row] / edge)
    return edge * math.sqrt(summed)


@inner
def width(criterion: Trimmed, resid: Pointer, count: int, room: Pointer) -> float:
    need = int(criterion.need)
    return _root_sum(room, need, cutoff(resid, count, need, room))


@inner
def weigh(criterion: Trimmed, rows: Rows, resid: Pointer, out: Pointer) -> tuple[float, float]:
    need = int(criterion.need)
    edge = cutoff(resid, rows.n_rows, need, out)
    value = _root_sum(out, need, edge)
    keep_smallest(rows, resid, criterion.need, edge, out)
    return value, value


@inner
def refine(criterion: Trimmed, rows: Rows, point: Pointer, effort: int, random: Pointer) -> float:
    """Try `effort` times to reach a better local minimum by swapping rows near the edge of the band.

    The rows well inside it are folded into a triangle, so a trial takes little time however many there are.
    """
    if effort == 0:
        return math.inf
    count, terms, n_edge = rows.n_rows, rows.n_terms, edge_size(rows)
    stride, small = padded(count), padded(terms) + padded(n_edge)
    resid = floats(2 * stride + (terms + EXTRAS) * small + terms * (terms + 1))
    room, forms = at(resid, stride), at(resid, 2 * stride)
    triangle = at(forms, (terms + EXTRAS) * small)
    line = at(triangle, terms * terms)
    chosen = ints(count + 1)
    residuals(rows, point, resid)
    edge = cutoff(resid, count, int(criterion.need), room)
    n_near, n_chosen = near_edge(resid, count, edge, n_edge, chosen)
    need = criterion.need - (n_chosen - n_near)
    if 0 < need < n_near:
        clear(forms, (terms + EXTRAS) * small + terms * terms)
        for index in range(n_near, n_chosen):
            for term in range(terms):
                line[term] = rows.forms[term * rows.stride + chosen[index]]
            rotate_in(triangle, terms, line)
        for term in range(terms + EXTRAS):
            if term < terms:
                copy(at(triangle, term * terms), at(forms, term * small), terms)
            for index in range(n_near):
                forms[term * small + padded(terms) + index] = rows.forms[term * rows.stride + chosen[index]]
        both = Rows(forms, padded(terms) + n_near, small, terms, rows.constraints, rows.n_constraints)
        _jitter(both, need, min(2 * math.sqrt(terms / count), 1.0), point, effort, random)
        residuals(rows, point, resid)
    best = width(criterion, resid, count, room) if 0 < need < n_near else math.inf
    release(resid)
    release(chosen)
    return best


@inner
def _jitter(rows: Rows, need: float, amount: float, point: Pointer, n_trials: int, random: Pointer) -> None:
    """Concentration steps with a dying jitter. The rows begin with a padded triangle, always kept."""
    terms, stride, skip = rows.n_terms, rows.stride, padded(rows.n_terms)
    open_rows = Rows(
        at(rows.forms, skip), rows.n_rows - skip, stride, terms, rows.constraints, rows.n_constraints
    )
    resid = floats(5 * stride + terms)
    weights, ranks, jitter = at(resid, stride), at(resid, 2 * stride), at(resid, 3 * stride)
    trial = at(resid, 5 * stride)
    for row in range(2 * stride):
        jitter[row] = 2 * uniform(random) - 1
    for row in range(skip):
        weights[row] = 1.0
    best = math.inf
    for turn in range(n_trials + 1):
        copy(point, trial, terms)
        strength, last = amount * (0.3 + 1.5 * uniform(random)), math.inf
        for step in range(0 if turn else _JITTERED_STEPS, 50):
            residuals(rows, trial, resid)
            shake = at(jitter, int(uniform(random) * stride))
            strength *= 0.8 if step < _JITTERED_STEPS else 0.0
            for row in range(0, open_rows.n_rows, WIDTH):
                store(ranks, row, load(resid, skip + row) * muladd(load(shake, row), strength, 1.0))
            value = weigh(Trimmed(need), open_rows, ranks, at(weights, skip))[0]
            if step >= _JITTERED_STEPS:
                value = value * value + dot(resid, resid, terms)
                if not value < last * (1 - 1e-14):
                    break
                last = value
                if value < best:
                    best = value
                    copy(trial, point, terms)
            least_squares_step(rows, weights, resid, trial)
    release(resid)
