"""The test of a box of shared slopes for LQS: the most rows that each block's line can hold on it.

Each row's band is widened by its range on the box. After the lines, a box's notes hold each block's count of
rows that are proved lost, which its halves inherit.
"""

from typing import NamedTuple

from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, int_parts, release
from pylqs.kernels.simd import padded
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, Box
from pylqs.solvers.blocks.clusters import looks_flat
from pylqs.solvers.blocks.cuts import CONFLICT, FITS, MOST_MEMBERS
from pylqs.solvers.blocks.halving import prepare
from pylqs.solvers.blocks.layout import Part, is_feasible, rounding, set_box
from pylqs.solvers.blocks.nested.circuits import Choice, fit_choice
from pylqs.solvers.blocks.nested.links import slides
from pylqs.solvers.blocks.nested.nest import (
    HAS_FAILED,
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

N_MEMORY = 1
_MOST_DROPPED, _MOST_NODES = 24, 2000
# Circuits are tried on a box whose rows move by less than this share of the band.
_FINE = 0.2


def n_notes(n_blocks: int, n_terms: int) -> int:
    return n_blocks


@inline
def carry(criterion: Quantile, nest: Nest, quest: Quest, box: Box, is_leaving: bool) -> None:
    """A task's notes hold all that is known."""


class _Tally(NamedTuple):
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


@inner
def examine(criterion: Quantile, nest: Nest, quest: Quest, box: Box) -> int:
    outer, room, lost = nest.outer, nest.room, at(box.notes, nest.outer.n_blocks * nest.width)
    widest, need = quest.band * (box.mid[0] + box.half[0]), int(outer.need)
    set_box(outer, room, box.mid, box.half)
    centres, reach = float_parts(outer.n_rows, outer.n_rows)
    held, most, is_out = int_parts(outer.n_blocks, outer.n_blocks, outer.n_rows)
    copy(room.centre, centres, outer.n_rows)
    band, coarseness = _widen(nest, box, quest.band, reach)
    tally = _Tally(centres, reach, band, box.notes, held, most, is_out)
    for block in range(outer.n_blocks):
        most[block] = size_of(nest, block) - int(lost[block])
    n_most = _sum(most, 0, outer.n_blocks)
    for block in range(outer.n_blocks):
        if n_most >= need:
            n_most -= most[block]
            _recount(criterion, nest, tally, block)
            n_most += most[block]
    outcome = OPEN if n_most >= need else CLOSED
    if outcome == OPEN and box.mid[0] == box.half[0]:
        outcome = CLOSED if slides(nest, box, widest) else OPEN
    elif outcome == OPEN and _centre_fits(nest, box, tally, quest.band * box.mid[0]):
        copy(box.mid, quest.point, outer.n_terms)
        outcome = HOLDS_FIT
    elif outcome == OPEN and coarseness < _FINE:
        outcome = _try_circuits(criterion, nest, quest, box, tally, coarseness)
    if nest.cursor[HAS_FAILED]:
        copy(box.mid, quest.point, outer.n_terms)
        outcome = HOLDS_FIT
    for block in range(outer.n_blocks if outcome == OPEN else 0):
        lost[block] = size_of(nest, block) - most[block]
    release(held)
    release(centres)
    return outcome


@inline
def _sum(counts: Pointer, first: int, end: int) -> int:
    total = 0
    for block in range(first, end):
        total += counts[block]
    return total


@inline
def _widen(nest: Nest, box: Box, band: float, reach: Pointer) -> tuple[float, float]:
    """Write each row's reach, and score the axes as `counts` does. Returns the reaches' unit and the mean vote."""
    outer, room, widest = nest.outer, nest.room, band * (box.mid[0] + box.half[0])
    inverses = coarseness = 0.0
    clear(box.scores, outer.n_terms)
    for row in range(outer.n_rows):
        reach[row] = (room.radius[row] + room.slop[row] + widest * outer.reach[row]) * (1 + rounding(outer))
        inverses += 1 / reach[row]
        coarseness += (room.radius[row] + band * box.half[0] * outer.reach[row]) / reach[row]
        vote = (reach[row] * outer.root[row]) ** 0.25 / reach[row]
        for term in range(outer.n_terms):
            entry = abs(outer.forms[term * outer.stride + row]) + (0.0 if term else band * outer.reach[row])
            box.scores[term] += (entry * vote + 1e-30) * box.half[term]
    unit = outer.n_rows / inverses
    for row in range(outer.n_rows):
        reach[row] /= unit
    room.work[0] += 100 + outer.n_rows * (20 + 2 * outer.n_terms)
    return unit, coarseness / outer.n_rows


@inline
def _centre_fits(nest: Nest, box: Box, tally: _Tally, band: float) -> bool:
    outer, count = nest.outer, 0
    for block in range(outer.n_blocks):
        line = at(tally.lines, block * nest.width)
        for row in range(outer.edges[block], outer.edges[block + 1]):
            resid = tally.centres[row] - line[0]
            for term in range(1, nest.terms[block]):
                resid += line[term] * nest.columns[(term - 1) * outer.stride + row]
            count += abs(resid) <= band * outer.reach[row] * (1 + 4 * outer.margin)
    return count >= outer.need and is_feasible(outer, box.mid)


@inner
def _recount(criterion: Quantile, nest: Nest, tally: _Tally, block: int) -> None:
    """Lower a block's `most` to what a line can hold of the rows that are not dropped, and find such a line."""
    first, line = nest.outer.edges[block], at(tally.lines, block * nest.width)
    copy(at(tally.centres, first), at(nest.room.centre, first), size_of(nest, block))
    load_block(nest, block, tally.reach, nest.is_dropped)
    part = needing(nest, 0.0)
    prepare(criterion, probe_of(nest, part, tally.band))
    tally.held[block], tally.most[block] = -1, min(tally.most[block], part.n_rows)
    _try(nest, part, tally, block, line)
    need = tally.held[block] + 1
    # The sliding rule needs rows that leave no direction free.
    if part.n_rows < size_of(nest, block) and _looks_deficient(nest, part):
        return
    while need <= tally.most[block]:
        if next_find(criterion, nest, needing(nest, float(need)), tally.band):
            _try(nest, part, tally, block, nest.point)
            need = max(tally.held[block], need) + 1
        else:
            tally.most[block] = need - 1


@inner
def _try(nest: Nest, part: Part, tally: _Tally, block: int, start: Pointer) -> None:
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
def _looks_deficient(nest: Nest, part: Part) -> bool:
    count, width = part.n_terms - 1, nest.width - 1
    steps = floats(padded(part.n_rows * count + 1))
    for row in range(part.n_rows):
        for slope in range(count):
            steps[row * count + slope] = part.regressors[row * width + slope] - part.regressors[slope]
    answer = looks_flat(steps, part.n_rows, count)
    release(steps)
    return answer


@inner
def _try_circuits(
    criterion: Quantile, nest: Nest, quest: Quest, box: Box, tally: _Tally, coarseness: float
) -> int:
    """Lower each block's count to what it can hold at one point of the box; then seek one point for all."""
    n_blocks, need = nest.outer.n_blocks, int(nest.outer.need)
    spare = _sum(tally.most, 0, n_blocks) - need
    for block in range(n_blocks):
        most_nodes = _most_nodes(coarseness, size_of(nest, block) / 20)
        while spare >= 0 and most_nodes >= 8:
            choice = Choice(block, block + 1, tally.is_out, tally.lines)
            if _resolve(criterion, nest, quest, box, tally, choice, tally.most[block], most_nodes) != CLOSED:
                break
            tally.most[block], spare = tally.most[block] - 1, spare - 1
    most_nodes = _most_nodes(coarseness, nest.outer.n_rows / 100)
    # Each row to spare multiplies the choices.
    if spare < 0 or (most_nodes < _MOST_NODES and not most_nodes >> min(3 + 2 * spare, 16)):
        return CLOSED if spare < 0 else OPEN
    choice = Choice(0, n_blocks, tally.is_out, tally.lines)
    return _resolve(criterion, nest, quest, box, tally, choice, need, most_nodes)


@inline
def _most_nodes(coarseness: float, size: float) -> int:
    """The programs that a box is worth. On many rows it has to be finer to leave few of them undecided."""
    return int(min(8 * _FINE / (coarseness * (1 + size) + 1e-12), _MOST_NODES))


@inner
def _resolve(
    criterion: Quantile,
    nest: Nest,
    quest: Quest,
    box: Box,
    tally: _Tally,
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
        if _sum(tally.most, first, end) < need:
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
                outcome = HOLDS_FIT if verdict == FITS and _sum(tally.held, first, end) >= need else OPEN
        while level >= 0:
            rows, turn = at(conflicts, level * width), turns[level]
            if turn:
                row, block = rows[turn - 1], _block_of(outer, rows[turn - 1], first)
                nest.is_dropped[row], is_kept[row - base], tally.most[block] = 0, 1, mosts[level]
                if outcome == CLOSED and end > first + 1:
                    _recount(criterion, nest, tally, block)
            if outcome == CLOSED and turn < counts[level]:
                block = _block_of(outer, rows[turn], first)
                nest.is_dropped[rows[turn]], turns[level], mosts[level] = 1, turn + 1, tally.most[block]
                _recount(criterion, nest, tally, block)
                level += 1
                break
            for place in range(turn):
                is_kept[rows[place] - base] = 0
            level -= 1
    if outcome == CLOSED and end == first + 1:
        tally.most[first] -= 1
        _recount(criterion, nest, tally, first)
        tally.most[first] += 1
    release(conflicts)
    return outcome


@inline
def _block_of(outer: Part, row: int, block: int) -> int:
    while outer.edges[block + 1] <= row:
        block += 1
    return block
