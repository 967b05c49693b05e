"""The local search for a good fit: the exact step for the intercepts, in turn with steps for the slopes."""

import math
from typing import Any

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import weigh
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import entry, hook, inline, inner
from pylqs.kernels.least_squares import least_squares_step
from pylqs.kernels.memory import Pointer, at, clear, copy, dot, float_parts, ints, release
from pylqs.kernels.simd import WIDTH, load, padded, store
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra
from pylqs.problem import Floats
from pylqs.solvers.blocks import overlaps, peaks, windows
from pylqs.solvers.blocks.layout import (
    LARGEST,
    Layout,
    Part,
    Room,
    is_nearly_feasible,
    new_room,
    part_of,
    release_room,
    set_point,
)
from pylqs.solvers.blocks.pairs import least_excess


@hook({Quantile: overlaps.place, Trimmed: windows.place, Smooth: peaks.place})
def _place(criterion: Criterion, part: Part, room: Room, width: float) -> Any:
    """Put the best intercepts for the point in `room` in its `spots`. Those there now reach `width`."""


@inner
def _minimax_step(criterion: Quantile, part: Part, room: Room, point: Pointer, width: float) -> bool:
    """Move `point` to the minimax fit of the rows within `width`, if that is no more than a width away."""
    mid, half = float_parts(part.n_terms, part.n_terms)
    rows = ints(2 * (part.n_terms + 1))
    copy(point, mid, part.n_terms)
    for term in range(part.n_terms):
        half[term] = width if term else 0.0
    moves = overlaps.count_at(part, room, width * (1 + 1e-11)) >= 0
    if moves:
        least_excess(part, room, mid, half, 0.0, point, rows)
    release(mid)
    release(rows)
    return moves


@inline
def _no_step(criterion: Criterion, part: Part, room: Room, point: Pointer, width: float) -> bool:
    return False


@hook({Quantile: _minimax_step, Trimmed: _no_step, Smooth: _no_step})
def _last_step(criterion: Criterion, part: Part, room: Room, point: Pointer, width: float) -> Any:
    """A step for the slopes where least squares does not lead to a minimum. Says whether it has one."""


@entry
def descend(
    criterion: Criterion,
    layout: Layout,
    number: int,
    n_rounds: int,
    n_steps: int,
    points: Floats,
    intercepts: Floats,
    widths: Floats,
) -> float:
    """Improve each of `points` of one part, with its `intercepts`, and write its width. Returns the work.

    A round is an exact step and up to `n_steps` of least squares. For LQS as many minimax steps follow.
    """
    part = part_of(layout, number, criterion.need)
    terms, stride, n_blocks = part.n_terms, padded(part.n_rows), part.n_blocks
    room = new_room(part.n_rows, n_blocks)
    centred, resid, weights, point = float_parts((terms + EXTRAS) * stride, stride, stride, terms)
    rows = Rows(centred, part.n_rows, stride, terms, part.constraints, part.n_constraints)
    clear(centred, (terms + EXTRAS) * stride)
    clear(resid, stride)
    for row in range(part.n_rows):
        extra(rows, WEIGHT)[row] = 1.0

    for start in range(points.shape[0]):
        best_point, best_spots = at(points, start * points.shape[1]), at(intercepts, start * n_blocks)
        copy(best_point, point, terms)
        copy(best_spots, room.spots, n_blocks)
        best, last_score, last_width = math.inf, math.inf, math.inf
        n_left, steps_left, is_finishing, is_placing = n_rounds, 0, n_steps == 0, True
        while dot(point, point, terms) < LARGEST:
            set_point(part, room, point)
            width, score = _weigh_rows(criterion, part, room, rows, resid, weights)
            if is_placing and width > 0:
                _place(criterion, part, room, width)
                width, score = _weigh_rows(criterion, part, room, rows, resid, weights)
                n_left, steps_left = n_left - 1, n_steps
            if width < best and is_nearly_feasible(part, point):
                best = width
                copy(point, best_point, terms)
                copy(room.spots, best_spots, n_blocks)
            if width == 0:
                break
            if not is_finishing:
                has_gained, last_score = score < last_score * (1 - 1e-13), score
                if has_gained and steps_left:
                    _step(part, room, rows, resid, weights, point)
                    steps_left, is_placing = steps_left - 1, False
                    last_score = last_score if best < math.inf else math.inf  # The start was infeasible.
                    continue
                if n_left > 0 and not is_placing:
                    is_placing = True
                    continue
                is_finishing, n_left = True, n_rounds
            if n_left < 0 or not width < last_width * (1 - 1e-12):
                break
            last_width, is_placing = width, True
            if not _last_step(criterion, part, room, point, width):
                break
        at(widths, 0)[start] = best
    work = room.work[0]
    release_room(room)
    release(centred)
    return work


@inner
def _weigh_rows(
    criterion: Criterion, part: Part, room: Room, rows: Rows, resid: Pointer, weights: Pointer
) -> tuple[float, float]:
    """The width at the point and spots in `room`, and what a least-squares step with `weights` lowers."""
    for block in range(part.n_blocks):
        for row in range(part.edges[block], part.edges[block + 1]):
            resid[row] = (room.centre[row] - room.spots[block]) * part.root[row]
    room.work[0] += 100 + 8 * part.n_rows
    return weigh(criterion, rows, resid, weights)


@inner
def _step(part: Part, room: Room, rows: Rows, resid: Pointer, weights: Pointer, point: Pointer) -> None:
    """A weighted least-squares step for the slopes and the spots, on columns centred within each block."""
    terms = part.n_terms
    means, step = float_parts(part.n_blocks * terms, terms)
    for row in range(0, part.n_rows, WIDTH):
        store(weights, row, load(weights, row) * load(part.root, row) * load(part.root, row))
    for block in range(part.n_blocks):
        first, count = part.edges[block], part.edges[block + 1] - part.edges[block]
        mass = 1e-300
        for row in range(first, first + count):
            mass += weights[row]
        for term in range(terms):
            # The forms at the point take the place of the first column, which no step moves along.
            source = at(part.forms, term * part.stride) if term else room.centre
            target = at(rows.forms, term * rows.stride) if term else resid
            mean = means[block * terms + term] = dot(at(weights, first), at(source, first), count) / mass
            for row in range(first, first + count):
                target[row] = source[row] - mean
    copy(point, step, terms)
    least_squares_step(rows, weights, resid, point)
    for term in range(terms):
        step[term] = point[term] - step[term] if term else 1.0
    for block in range(part.n_blocks):
        room.spots[block] = dot(at(means, block * terms), step, terms)
    room.work[0] += 100 + part.n_rows * terms * (2 + 0.06 * terms) + 0.3 * terms**3
    release(means)
