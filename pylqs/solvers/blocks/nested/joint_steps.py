"""The local search on the shared slopes and the blocks' lines together."""

import math
from typing import Any, NamedTuple

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.hooks import weigh
from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import entry, hook, inner
from pylqs.kernels.least_squares import least_squares_step
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, int_parts, release
from pylqs.kernels.simd import padded
from pylqs.kernels.table import EXTRAS, WEIGHT, Rows, extra
from pylqs.problem import Floats
from pylqs.solvers.blocks.cuts import MOST_MEMBERS
from pylqs.solvers.blocks.layout import LARGEST, Layout, is_nearly_feasible, set_point
from pylqs.solvers.blocks.nested.circuits import Choice, fit_choice
from pylqs.solvers.blocks.nested.nest import (
    Nest,
    OwnTable,
    fit_line,
    load_block,
    new_nest,
    release_nest,
    size_of,
    take_off,
    work_of,
)


class _State(NamedTuple):
    """A fit and its `width`, with its residuals before they are weighted, and the criterion's weights."""

    point: Pointer
    lines: Pointer
    resid: Pointer
    weights: Pointer
    width: float


@inner
def _minimax_step(criterion: Quantile, nest: Nest, rows: Rows, state: _State) -> None:
    """Move to the minimax fit of the kept rows, if that is no more than a few widths away."""
    outer = nest.outer
    mid, half = float_parts(outer.n_terms, outer.n_terms)
    is_out, support = int_parts(outer.n_rows, (outer.n_terms + 1) * MOST_MEMBERS)
    copy(state.point, mid, outer.n_terms)
    for term in range(outer.n_terms):
        half[term] = 4 * state.width / nest.stretch if term else 0.0
    for row in range(outer.n_rows):
        is_out[row] = abs(state.resid[row] * outer.root[row]) > state.width
    fit_choice(nest, Choice(0, outer.n_blocks, is_out, state.lines), mid, half, 0.0, state.point, support)
    release(is_out)
    release(mid)


@inner
def _least_squares_step(criterion: Criterion, nest: Nest, rows: Rows, state: _State) -> None:
    """Take each block's own columns out of the shared ones and the residuals, and step on what is left."""
    outer, terms, width, stride = nest.outer, nest.outer.n_terms, nest.width, nest.local_stride
    weights, target, shares, move = float_parts(stride, stride, outer.n_blocks * terms * width, terms)
    clear(shares, outer.n_blocks * terms * width)
    for block in range(outer.n_blocks):
        first, count = outer.edges[block], size_of(nest, block)
        load_block(nest, block, outer.reach, nest.is_dropped)
        clear(weights, padded(count))
        clear(target, padded(count))
        for row in range(first, first + count):
            weights[row - first] = state.weights[row] = state.weights[row] * outer.root[row] * outer.root[row]
        for term in range(terms):
            source = at(outer.forms, term * outer.stride) if term else state.resid
            rest = at(rows.forms, term * rows.stride) if term else state.resid
            line = at(shares, (block * terms + term) * width)
            copy(at(source, first), target, count)
            fit_line(nest, weights, target, line)
            take_off(nest, block, line, source, rest)
    copy(state.point, move, terms)
    least_squares_step(rows, state.weights, state.resid, state.point)
    for term in range(terms):
        move[term] = state.point[term] - move[term] if term else 1.0
        for block in range(outer.n_blocks):
            for column in range(width):
                state.lines[block * width + column] += (
                    move[term] * shares[(block * terms + term) * width + column]
                )
    nest.room.work[0] += terms * outer.n_rows * (4 + width)
    release(weights)


@hook({Quantile: _minimax_step, Trimmed: _least_squares_step, Smooth: _least_squares_step})
def _step(criterion: Criterion, nest: Nest, rows: Rows, state: _State) -> Any:
    """Move the fit so that its weighted rows fit better. `rows` has room for the shared columns."""


@entry
def descend_jointly(
    criterion: Criterion, layout: Layout, own: OwnTable, budget: float, point: Floats, lines: Floats
) -> tuple[float, float]:
    """Improve a fit in place, until that gains nothing or takes `budget`. Returns its width and the work."""
    nest = new_nest(criterion, layout, own)
    outer, terms, stride = nest.outer, nest.outer.n_terms, padded(nest.outer.n_rows)
    n_values = outer.n_blocks * nest.width
    columns, resid, weighted, weights, trial, trial_lines = float_parts(
        (terms + EXTRAS) * stride, stride, stride, stride, terms, n_values
    )
    rows = Rows(columns, outer.n_rows, stride, terms, outer.constraints, outer.n_constraints)
    clear(columns, (terms + EXTRAS) * stride)
    clear(resid, stride)
    clear(weighted, stride)
    for row in range(outer.n_rows):
        extra(rows, WEIGHT)[row] = 1.0
    copy(at(point, 0), trial, terms)
    copy(at(lines, 0), trial_lines, n_values)
    best = math.inf
    for turn in range(1000):
        set_point(outer, nest.room, trial)
        for block in range(outer.n_blocks):
            take_off(nest, block, at(trial_lines, block * nest.width), nest.room.centre, resid)
        largest = 0.0
        for row in range(outer.n_rows):
            weighted[row] = resid[row] * outer.root[row]
            largest += abs(weighted[row])
        if not largest < LARGEST * LARGEST:
            break
        width = weigh(criterion, rows, weighted, weights)[0]
        nest.room.work[0] += 100 + 12 * outer.n_rows
        has_gained = width < best * (1 - 1e-13)
        # A step that gains nothing is kept too, as it may have centred some lines.
        if width <= best * (1 + 1e-14) and is_nearly_feasible(outer, trial):
            best = width
            copy(trial, at(point, 0), terms)
            copy(trial_lines, at(lines, 0), n_values)
        if width == 0 or not has_gained or (turn and work_of(nest) > budget):
            break
        _step(criterion, nest, rows, _State(trial, trial_lines, resid, weights, width))
    work = work_of(nest)
    release(columns)
    release_nest(nest)
    return best, work
