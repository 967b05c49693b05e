"""The test of a box of shared slopes for LQS: whether the blocks' lines can hold enough rows on it.

Each row's band is widened by its range on the box. After the lines, a box's notes hold each block's count of
rows that are proved lost, which its halves inherit.
"""

from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, int_parts, release
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, Box
from pylqs.solvers.blocks.layout import is_feasible, rounding, set_box
from pylqs.solvers.blocks.nested.circuits import Choice
from pylqs.solvers.blocks.nested.held_rows import Tally, recount, resolve, sum_of
from pylqs.solvers.blocks.nested.links import slides
from pylqs.solvers.blocks.nested.nest import (
    HAS_FAILED,
    Nest,
    Quest,
    size_of,
    take_off,
)

N_MEMORY = 1
_MOST_NODES = 2000
# Circuits are tried on a box whose rows move by less than this share of the band.
_FINE = 0.2


def n_notes(n_blocks: int, n_terms: int) -> int:
    return n_blocks


@inline
def carry(criterion: Quantile, nest: Nest, quest: Quest, box: Box, is_leaving: bool) -> None:
    """A task's notes hold all that is known."""


@inner
def examine(criterion: Quantile, nest: Nest, quest: Quest, box: Box) -> int:
    outer, room, lost = nest.outer, nest.room, at(box.notes, nest.outer.n_blocks * nest.width)
    widest, need = quest.band * (box.mid[0] + box.half[0]), int(outer.need)
    set_box(outer, room, box.mid, box.half)
    centres, reach = float_parts(outer.n_rows, outer.n_rows)
    held, most, is_out = int_parts(outer.n_blocks, outer.n_blocks, outer.n_rows)
    copy(room.centre, centres, outer.n_rows)
    band, coarseness = _widen(nest, box, quest.band, reach)
    tally = Tally(centres, reach, band, box.notes, held, most, is_out)
    for block in range(outer.n_blocks):
        most[block] = size_of(nest, block) - int(lost[block])
    n_most = sum_of(most, 0, outer.n_blocks)
    for block in range(outer.n_blocks):
        if n_most >= need:
            n_most -= most[block]
            recount(criterion, nest, tally, block)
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
def _widen(nest: Nest, box: Box, band: float, reach: Pointer) -> tuple[float, float]:
    """Write each row's reach, and score the axes. Returns the reaches' unit, and the box's coarseness."""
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
def _centre_fits(nest: Nest, box: Box, tally: Tally, band: float) -> bool:
    outer, resid, count = nest.outer, nest.room.low, 0
    for block in range(outer.n_blocks):
        take_off(nest, block, at(tally.lines, block * nest.width), tally.centres, resid)
    for row in range(outer.n_rows):
        count += abs(resid[row]) <= band * outer.reach[row] * (1 + 4 * outer.margin)
    return count >= outer.need and is_feasible(outer, box.mid)


@inner
def _try_circuits(
    criterion: Quantile, nest: Nest, quest: Quest, box: Box, tally: Tally, coarseness: float
) -> int:
    """Lower each block's count to what it can hold at one point of the box; then seek one point for all."""
    n_blocks, need = nest.outer.n_blocks, int(nest.outer.need)
    spare = sum_of(tally.most, 0, n_blocks) - need
    for block in range(n_blocks):
        most_nodes = _most_nodes(coarseness, size_of(nest, block) / 20)
        while spare >= 0 and most_nodes >= 8:
            choice = Choice(block, block + 1, tally.is_out, tally.lines)
            if resolve(criterion, nest, quest, box, tally, choice, tally.most[block], most_nodes) != CLOSED:
                break
            tally.most[block], spare = tally.most[block] - 1, spare - 1
    most_nodes = _most_nodes(coarseness, nest.outer.n_rows / 100)
    # Each row to spare multiplies the choices.
    if spare < 0 or (most_nodes < _MOST_NODES and not most_nodes >> min(3 + 2 * spare, 16)):
        return CLOSED if spare < 0 else OPEN
    choice = Choice(0, n_blocks, tally.is_out, tally.lines)
    return resolve(criterion, nest, quest, box, tally, choice, need, most_nodes)


@inline
def _most_nodes(coarseness: float, size: float) -> int:
    """The programs that a box is worth. On many rows it has to be finer to leave few of them undecided."""
    return int(min(8 * _FINE / (coarseness * (1 + size) + 1e-12), _MOST_NODES))
