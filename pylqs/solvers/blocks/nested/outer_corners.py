"""The test of a box of shared slopes for LTS and S, from the values at its corners, (4.9).

A corner costs a search of every block. So corners are remembered, and a task takes its own with it.
"""

import math
from typing import Any

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import hook, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, release
from pylqs.kernels.simd import WIDTH, load, peak, size
from pylqs.problem import EPS
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, OPEN, Box
from pylqs.solvers.blocks.clusters import urgency
from pylqs.solvers.blocks.corners import weight_of
from pylqs.solvers.blocks.layout import Part, constraint_range, is_feasible, set_box, set_point
from pylqs.solvers.blocks.nested import smooth_value, trimmed_value
from pylqs.solvers.blocks.nested.links import slides
from pylqs.solvers.blocks.nested.nest import HAS_FAILED, Nest, Quest
from pylqs.solvers.blocks.nested.values import LEEWAY, Request
from pylqs.solvers.blocks.sagging import place_corner, stays_above

# A corner is its point and then these.
_BOUND, _PRICE, _SLACK, _SLOT = range(WIDTH, WIDTH + 4)
_N_SLOTS = 4096
N_MEMORY = _N_SLOTS * _SLOT
# After the lines, a box's notes hold the sum of its parent's sags, and in a task its known corners.
_SAG, _CORNERS = range(2)


def n_notes(n_blocks: int, n_terms: int) -> int:
    return _CORNERS + _SLOT * 2 ** (n_terms - 1)


@hook({Trimmed: trimmed_value.value_at, Smooth: smooth_value.value_at})
def _value_at(criterion: Criterion, nest: Nest, request: Request) -> Any:
    """The `Value` at the point in the outer room."""


@inner
def carry(criterion: Criterion, nest: Nest, quest: Quest, box: Box, is_leaving: bool) -> None:
    """Copy a task's corners from the memory to its notes, or back. Each says whose it is."""
    corners, point = at(box.notes, nest.outer.n_blocks * nest.width + _CORNERS), floats(WIDTH)
    for number in range(1 << (nest.outer.n_terms - 1)):
        slot = at(quest.memory, _SLOT * place_corner(nest.outer, box, number, point, _N_SLOTS))
        noted = at(corners, number * _SLOT)
        if _is_at(slot if is_leaving else noted, point):
            copy(slot if is_leaving else noted, noted if is_leaving else slot, _SLOT)
    release(point)


@inner
def examine(criterion: Criterion, nest: Nest, quest: Quest, box: Box) -> int:
    outer, notes = nest.outer, at(box.notes, nest.outer.n_blocks * nest.width)
    n_corners, price, outcome = 1 << (outer.n_terms - 1), 0.0, OPEN
    corner, values, sags = float_parts(_SLOT, n_corners, WIDTH)
    # Multiples of a constraint cancel the values' slope, so where one crosses they must be right to the sag.
    tolerance = 0.05 * notes[_SAG] if notes[_SAG] and _is_crossed(outer, box) else math.inf
    for number in range(n_corners):
        slot = at(quest.memory, _SLOT * place_corner(outer, box, number, corner, _N_SLOTS))
        if not _serves(slot, corner, tolerance):
            if _evaluate(criterion, nest, quest, box.notes, tolerance, corner) or nest.cursor[HAS_FAILED]:
                outcome = HOLDS_FIT
                break
            copy(corner, slot, _SLOT)
        values[number], price = slot[_BOUND], max(price, slot[_PRICE])
    if outcome == OPEN:
        set_box(outer, nest.room, box.mid, box.half)
        toll, notes[_SAG] = _bend(nest, box, weight_of(criterion), price, sags)
        if stays_above(outer, box, values, sags, toll) or (
            box.mid[0] == box.half[0] and slides(nest, box, 2 * quest.band * box.half[0])
        ):
            outcome = CLOSED
    release(corner)
    return outcome


@inner
def _is_crossed(outer: Part, box: Box) -> bool:
    for index in range(outer.n_constraints):
        value, radius, _ = constraint_range(outer, index, box.mid, box.half)
        if value < radius:
            return True
    return False


@inner
def _serves(known: Pointer, corner: Pointer, tolerance: float) -> bool:
    """Whether what is `known` is of this corner, and close enough."""
    most = 2 * LEEWAY * tolerance if tolerance < math.inf else 2 * known[_BOUND]
    return _is_at(known, corner) and known[_SLACK] <= most


@inline
def _is_at(known: Pointer, point: Pointer) -> bool:
    return peak(size(load(known, 0) - load(point, 0))) == 0


@inner
def _evaluate(
    criterion: Criterion, nest: Nest, quest: Quest, lines: Pointer, tolerance: float, corner: Pointer
) -> bool:
    """Fill in a corner, and say whether it is a fit within the band. It is left in the quest's point."""
    outer, point, length, scale = nest.outer, quest.point, 0.0, 1.0
    for term in range(1, outer.n_terms):
        length += abs(corner[term]) * nest.stretch
    # A block's search wants forms of about the size 1.
    while length * scale > 2:
        scale *= 0.5
    for term in range(WIDTH):
        point[term] = corner[term] * scale
    set_point(outer, nest.room, point)
    is_fit = point[0] > 0 and is_feasible(outer, point)
    request = Request(quest.band * point[0] * (1 + outer.margin), tolerance * scale * scale, lines, is_fit)
    value, factor = _value_at(criterion, nest, request), 1 / (scale * scale)
    corner[_BOUND] = min(value.bound, value.bound * (1 - outer.margin - 2 * EPS)) * factor
    corner[_PRICE], corner[_SLACK] = value.price * factor, value.slack * factor
    return is_fit and value.is_within


@inline
def _bend(nest: Nest, box: Box, weight: float, price: float, sags: Pointer) -> tuple[float, float]:
    """Write each axis's sag and score. Returns the toll for loose rows and rounding, and all the sag."""
    outer, toll, whole = nest.outer, 0.0, 0.0
    clear(sags, WIDTH)
    clear(box.scores, WIDTH)
    for row in range(outer.n_rows):
        factor, loss = weight * outer.root[row] * outer.root[row], 0.0
        for term in range(outer.n_terms):
            loss += factor * (outer.forms[term * outer.stride + row] * box.half[term]) ** 2
        blur = factor * nest.room.slop[row] * nest.room.slop[row] / outer.margin
        is_loose = not loss + blur <= 2 * price
        toll += price if is_loose else blur
        target = box.scores if is_loose else sags
        factor *= price * urgency(loss + 1e-300, 2 * price) + 1e-200 if is_loose else 1.0
        for term in range(outer.n_terms):
            target[term] += factor * (outer.forms[term * outer.stride + row] * box.half[term]) ** 2
    cover = 1 + (outer.n_rows + 32) * EPS
    for term in range(outer.n_terms):
        sags[term] *= cover
        box.scores[term] += sags[term] + 1e-200 * box.half[term]
        whole += sags[term]
    nest.room.work[0] += 100 + 3 * outer.n_rows * outer.n_terms
    return toll * cover, whole
