"""The test of a box for LQS: the deepest overlaps, and a search among the rows where ties defeat halving."""

import math

from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, int_parts, release
from pylqs.kernels.simd import (
    WIDTH,
    if_above,
    load,
    muladd,
    padded,
    positions,
    root,
    size,
    spread,
    store,
    total,
)
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, Box, Probe
from pylqs.solvers.blocks.clusters import is_free
from pylqs.solvers.blocks.cuts import CONFLICT, FITS
from pylqs.solvers.blocks.layout import Part, Room, is_feasible, set_box, set_intervals, set_point
from pylqs.solvers.blocks.overlaps import count_at, deepest, holds, match_rivals, open_ranges
from pylqs.solvers.blocks.pairs import least_excess

_MOST_DROPPED = 48
# A box is fine when its undecided rows move by less than this share of the band.
_FINE = 0.025


@inline
def sizes(criterion: Quantile, n_blocks: int, n_rows: int, budget: float) -> tuple[int, int]:
    """A box's notes are the range of each block's intercept. Nothing is kept from box to box."""
    return 2 * n_blocks, 0


@inline
def prepare(criterion: Quantile, probe: Probe) -> None:
    match_rivals(probe.part, probe.room, probe.band)


@inline
def begin(criterion: Quantile, part: Part, notes: Pointer) -> None:
    open_ranges(part, notes)


@inner
def examine(criterion: Quantile, probe: Probe, box: Box) -> int:
    part, room, band = probe.part, probe.room, probe.band
    ranges, reach = box.notes, band * (box.mid[0] + box.half[0])
    set_box(part, room, box.mid, box.half)
    set_intervals(part, room, reach)
    spare = deepest(part, room, ranges)
    if spare < 0:
        return CLOSED
    coarseness = _score_axes(part, room, box, band)
    if box.half[0] > 0 and (box.mid[0] == box.half[0] or box.depth % 3 == 0):
        for block in range(part.n_blocks):
            for row in range(part.edges[block], part.edges[block + 1]):
                if not holds(room, row, ranges[2 * block], ranges[2 * block + 1]):
                    room.low[row] = math.inf
        if is_free(part, room, box.mid, box.half):
            return CLOSED
    # Each row to spare about doubles the choices, and on many rows a box has to be finer to have few.
    most_nodes = int(min(4 * _FINE / (coarseness * (1 + part.n_rows / 400) + 1e-12), 2000))
    if box.mid[0] > box.half[0] and most_nodes >= 4 and (most_nodes == 2000 or most_nodes >> min(spare, 16)):
        outcome = _resolve(probe, box, most_nodes)
        if outcome != OPEN:
            return outcome
    if box.depth % 8 == 0 and is_feasible(part, box.mid):
        set_point(part, room, box.mid)
        if count_at(part, room, band * box.mid[0]) >= 0:
            copy(box.mid, probe.point, part.n_terms)
            return HOLDS_FIT
    return OPEN


@inner
def _score_axes(part: Part, room: Room, box: Box, band: float) -> float:
    """Score each axis by its share of the undecided rows' radii, and return those rows' mean vote.

    A vote is a radius as a share of the band, but at most 1, so a far row does not outvote the others. It
    counts for a little more as it grows, so that such a row's axes are halved in the end.
    """
    votes = floats(padded(part.n_rows) + WIDTH)
    reach, n_undecided, coarseness = band * (box.mid[0] + box.half[0]), spread(1e-9), spread(0.0)
    for block in range(part.n_blocks):
        low, high, end = box.notes[2 * block], box.notes[2 * block + 1], part.edges[block + 1]
        for row in range(part.edges[block], end, WIDTH):
            # A row is decided if no intercept in the range suits it, or if all do throughout the box.
            radius = load(room.radius, row) + band * box.half[0]
            is_unsure = if_above(load(room.low, row) + radius * 2.0, low, 1.0, 0.0)
            is_unsure = if_above(high, load(room.high, row) - radius * 2.0, 1.0, is_unsure)
            is_open = if_above(
                load(room.low, row), high, 0.0, if_above(low, load(room.high, row), 0.0, is_unsure)
            )
            vote = if_above(float(end - row), positions(), is_open / (radius + reach), 0.0)
            store(votes, row, vote * root(root(radius + reach)))
            n_undecided += if_above(vote, 0.0, 1.0, 0.0)
            coarseness += if_above(vote, 0.0, vote * radius, 0.0)
    store(votes, part.n_rows, spread(0.0))
    for term in range(part.n_terms):
        sums = spread(0.0)
        for row in range(0, part.n_rows, WIDTH):
            entry = size(load(part.forms, term * part.stride + row)) + (0.0 if term else band)
            sums = muladd(entry, load(votes, row), sums)
        box.scores[term] = (total(sums) + 1e-30) * box.half[term]
    room.work[0] += 30 + part.n_rows * (0.5 + 0.1 * part.n_terms) + 4 * part.n_blocks
    release(votes)
    return total(coarseness) / total(n_undecided)


@inner
def _resolve(probe: Probe, box: Box, most_nodes: int) -> int:
    """Search the choices of rows on a box, for at most `most_nodes` linear programs.

    The rows of the deepest overlaps either fit, or some of them are in conflict. Then each of those is
    dropped in turn, while those before it are kept.
    """
    part, room = probe.part, probe.room
    width, span = 2 * (part.n_terms + 1), 2 * part.n_blocks
    ranges, lows = float_parts((_MOST_DROPPED + 1) * span, part.n_rows)
    conflicts, counts, turns, is_kept = int_parts(
        _MOST_DROPPED * width, _MOST_DROPPED, _MOST_DROPPED, part.n_rows
    )
    copy(box.notes, ranges, span)
    copy(room.low, lows, part.n_rows)
    clear(is_kept, part.n_rows)
    level, outcome = 0, CLOSED
    while level >= 0:
        if deepest(part, room, at(ranges, level * span)) < 0:
            level -= 1
        elif level == _MOST_DROPPED or most_nodes == 0:
            outcome = OPEN
            break
        else:
            most_nodes -= 1
            rows = at(conflicts, level * width)
            verdict, n_rows = least_excess(part, room, box.mid, box.half, probe.band, probe.point, rows)
            if verdict != CONFLICT:
                outcome = HOLDS_FIT if verdict == FITS else OPEN
                break
            counts[level] = turns[level] = 0
            for place in range(n_rows):
                row = rows[place]
                if not is_kept[row]:
                    rows[counts[level]] = row
                    counts[level] += 1
        while level >= 0:
            rows, here, turn = at(conflicts, level * width), at(ranges, level * span), turns[level]
            if turn:
                row, block = rows[turn - 1], 0
                while part.edges[block + 1] <= row:
                    block += 1
                room.low[row], is_kept[row] = lows[row], 1
                here[2 * block] = max(here[2 * block], room.low[row])
                here[2 * block + 1] = min(here[2 * block + 1], room.high[row])
            if turn < counts[level]:
                room.low[rows[turn]], turns[level] = math.inf, turn + 1
                copy(here, at(here, span), span)
                level += 1
                break
            for place in range(turn):
                is_kept[rows[place]] = 0
            level -= 1
    release(ranges)
    release(conflicts)
    return outcome
