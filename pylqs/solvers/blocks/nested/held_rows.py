"""For LQS, the most rows that each block's line can hold on a box of shared slopes, or at one point of it."""

from typing import NamedTuple

from pylqs.criteria.quantile import Quantile
from pylqs.kernels.dependence import ExactRows, rank_of
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, int_parts, ints, release
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, Box
from pylqs.solvers.blocks.cuts import CONFLICT, FITS, MOST_MEMBERS
from pylqs.solvers.blocks.halving import prepare
from pylqs.solvers.blocks.layout import Part
from pylqs.solvers.blocks.nested.circuits import Choice, fit_choice
from pylqs.solvers.blocks.nested.nest import (
    Nest,
    Quest,
    load_block,
    needing,
    next_find,
    probe_of,
    size_of,
    take_line,
    visit,
)
from pylqs.solvers.blocks.overlaps import count_at

_MOST_DROPPED = 24


class Tally(NamedTuple):
    """The box's `centres`, and each row's `reach` in units of `band`.

    For each block, its line holds `held` rows, which are those that are not `is_out`; and no line holds more
    than `most`.
    """

    centres: Pointer
    reach: Pointer
    band: float
    lines: Pointer
    held: Pointer
    most: Pointer
    is_out: Pointer


@inline
def sum_of(counts: Pointer, first: int, end: int) -> int:
    total = 0
    for block in range(first, end):
        total += counts[block]
    return total


@inner
def recount(criterion: Quantile, nest: Nest, tally: Tally, block: int) -> None:
    """Lower a block's `most` to what a line can hold of the rows not dropped, and find such a line."""
    first, line = nest.outer.edges[block], at(tally.lines, block * nest.width)
    copy(at(tally.centres, first), at(nest.room.centre, first), size_of(nest, block))
    load_block(nest, block, tally.reach, nest.is_dropped)
    part = needing(nest, 0.0)
    prepare(criterion, probe_of(nest, part, tally.band))
    tally.held[block], tally.most[block] = -1, min(tally.most[block], part.n_rows)
    _try(nest, part, tally, block, line)
    need = tally.held[block] + 1
    # The sliding rule needs rows that leave no direction free.
    if part.n_rows < size_of(nest, block) and need <= tally.most[block] and not _has_full_rank(nest, part):
        return
    while need <= tally.most[block]:
        if next_find(criterion, nest, needing(nest, float(need)), tally.band):
            _try(nest, part, tally, block, nest.point)
            need = max(tally.held[block], need) + 1
        else:
            tally.most[block] = need - 1


@inner
def _try(nest: Nest, part: Part, tally: Tally, block: int, start: Pointer) -> None:
    """Take the slopes `start` for the loaded block's line, if they hold more rows."""
    room, first = nest.own_room, nest.outer.edges[block]
    visit(nest, part, start)
    count = count_at(part, room, tally.band * (1 + part.margin)) if part.n_rows else 0
    if count > tally.held[block]:
        tally.held[block] = count
        for row in range(first, first + size_of(nest, block)):
            tally.is_out[row] = 1
        spot = top = room.spots[0]
        for row in range(part.n_rows):
            if room.low[row] <= spot <= room.clipped[row]:
                tally.is_out[nest.sources[row]] = 0
                top = room.high[row] if top == spot else min(top, room.high[row])
        room.spots[0] = 0.5 * (spot + top)
        take_line(nest, part, at(tally.lines, block * nest.width))


@inner
def _has_full_rank(nest: Nest, part: Part) -> bool:
    """Whether the loaded rows determine a line, by their exact rank."""
    terms, rows, members = part.n_terms, floats(part.n_rows * part.n_terms + 1), ints(part.n_rows + 1)
    for row in range(part.n_rows):
        members[row] = row
        for term in range(terms):
            rows[row * terms + term] = part.regressors[row * part.n_regressors + term - 1] if term else 1.0
    rank = rank_of(ExactRows(rows, rows, terms, 0, 0), members, part.n_rows, part.n_rows, members)
    nest.own_room.work[0] += 200 + 10 * part.n_rows * terms
    release(members)
    release(rows)
    return rank == terms


@inner
def resolve(
    criterion: Quantile,
    nest: Nest,
    quest: Quest,
    box: Box,
    tally: Tally,
    choice: Choice,
    need: int,
    most_nodes: int,
) -> int:
    """Whether some blocks can hold `need` rows at one point of the box, by at most `most_nodes` programs.

    The rows that their lines hold either fit, or some of them are in conflict. Then each of those is dropped
    in turn, while those before it are kept. Every `most` is left as it was.
    """
    outer, first, end = nest.outer, choice.first, choice.end
    width, base = (outer.n_terms + 1) * MOST_MEMBERS, outer.edges[first]
    conflicts, counts, turns, mosts, is_kept = int_parts(
        _MOST_DROPPED * width, _MOST_DROPPED, _MOST_DROPPED, _MOST_DROPPED, outer.edges[end] - base
    )
    clear(is_kept, outer.edges[end] - base)
    level, outcome = 0, CLOSED
    while level >= 0:
        if sum_of(tally.most, first, end) < need:
            level -= 1
        elif level == _MOST_DROPPED or most_nodes == 0:
            level, outcome = level - 1, OPEN
        else:
            most_nodes, rows = most_nodes - 1, at(conflicts, level * width)
            verdict, n_rows = fit_choice(nest, choice, box.mid, box.half, quest.band, quest.point, rows)
            counts[level] = turns[level] = 0
            for place in range(n_rows if verdict == CONFLICT else 0):
                rows[counts[level]] = rows[place]
                counts[level] += not is_kept[rows[place] - base]
            if verdict != CONFLICT:
                outcome = HOLDS_FIT if verdict == FITS and sum_of(tally.held, first, end) >= need else OPEN
        while level >= 0:
            rows, turn = at(conflicts, level * width), turns[level]
            if turn:
                row, block = rows[turn - 1], _block_of(outer, rows[turn - 1], first)
                nest.is_dropped[row], is_kept[row - base], tally.most[block] = 0, 1, mosts[level]
                if outcome == CLOSED and end > first + 1:
                    recount(criterion, nest, tally, block)
            if outcome == CLOSED and turn < counts[level]:
                block = _block_of(outer, rows[turn], first)
                nest.is_dropped[rows[turn]], turns[level], mosts[level] = 1, turn + 1, tally.most[block]
                recount(criterion, nest, tally, block)
                level += 1
                break
            for place in range(turn):
                is_kept[rows[place] - base] = 0
            level -= 1
    if outcome == CLOSED and end == first + 1:
        tally.most[first] -= 1
        recount(criterion, nest, tally, first)
        tally.most[first] += 1
    release(conflicts)
    return outcome


@inline
def _block_of(outer: Part, row: int, block: int) -> int:
    while outer.edges[block + 1] <= row:
        block += 1
    return block
