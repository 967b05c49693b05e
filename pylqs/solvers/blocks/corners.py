"""The test of a box for LTS and S, from the exact step at its corners.

A fit that reaches the target makes some quadratic in v negative, and `corner_value` is below every such
quadratic. Between two corners a quadratic sags by no more than its curvature allows (4.7). Neighbouring
boxes share corners, so their values are remembered.
"""

import math
from typing import Any

from pylqs.criteria.estimator import Criterion
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.kernels.jit import hook, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, release
from pylqs.kernels.simd import WIDTH, load, peak, size, spread, store
from pylqs.problem import EPS
from pylqs.solvers.blocks import peaks, windows
from pylqs.solvers.blocks.boxes import CLOSED, HOLDS_FIT, MOST_AXES, OPEN, Box, Probe
from pylqs.solvers.blocks.clusters import curvatures, is_free
from pylqs.solvers.blocks.layout import (
    Part,
    Room,
    is_feasible,
    set_box,
    set_intervals,
    set_point,
)
from pylqs.solvers.blocks.sagging import place_corner, stays_above

# A box's notes: the curvatures and loose shares; the price up to which they hold; and their age in halvings.
_LOOSE_SHARES = WIDTH
_PRICE, _N_LOOSE, _AGE, _N_NOTES = range(2 * WIDTH, 2 * WIDTH + 4)
_MOST_AGE = 4
# A remembered corner is its point and then these.
_VALUE, _CORNER_PRICE, _SLOT = range(WIDTH, WIDTH + 3)
_MOST_SLOTS = 2**15


@hook({Trimmed: windows.corner_value, Smooth: peaks.corner_value})
def _corner_value(criterion: Criterion, part: Part, room: Room, band: float) -> Any:
    """A value under every quadratic at the point, the most that one row adds, and whether the point fits."""


@inline
def _trimmed_shape(criterion: Trimmed, part: Part, band: float, price: float) -> tuple[float, float]:
    most = 1.0
    for last in range(part.n_rows if part.has_limits else 0):
        most = max(most if last else 0.0, part.limits[last])
    return math.sqrt(price), band * math.sqrt(most)


@inline
def _smooth_shape(criterion: Smooth, part: Part, band: float, price: float) -> tuple[float, float]:
    return band, band


@hook({Trimmed: _trimmed_shape, Smooth: _smooth_shape})
def _shape(criterion: Criterion, part: Part, band: float, price: float) -> Any:
    """The residual up to which a row bends the bound, and the largest that a kept row can have."""


@inline
def _trimmed_weight(criterion: Trimmed) -> float:
    return 1.0


@inline
def _smooth_weight(criterion: Smooth) -> float:
    return 3.0


@hook({Trimmed: _trimmed_weight, Smooth: _smooth_weight})
def weight_of(criterion: Criterion) -> Any:
    """The most weight that a row's square has in a quadratic."""


@inline
def sizes(criterion: Criterion, n_blocks: int, n_rows: int, budget: float) -> tuple[int, int]:
    """The memory holds the count of slots, each row's form as one vector, and the slots for corners."""
    n_slots = int(min(_MOST_SLOTS, 512 + budget / (5 * n_rows + 100)))
    return _N_NOTES, WIDTH + WIDTH * n_rows + n_slots * _SLOT


@inner
def prepare(criterion: Criterion, probe: Probe) -> None:
    part, lines = probe.part, at(probe.memory, WIDTH)
    clear(lines, WIDTH * part.n_rows)
    for term in range(part.n_terms):
        for row in range(part.n_rows):
            lines[row * WIDTH + term] = part.forms[term * part.stride + row]
    n_slots = (probe.n_memory - WIDTH * (part.n_rows + 1)) // _SLOT
    probe.memory[0] = n_slots = min(n_slots, 16 * 8 ** (part.n_terms - 1))
    for slot in range(n_slots):
        store(lines, WIDTH * part.n_rows + slot * _SLOT, spread(-1.0))


@inline
def begin(criterion: Criterion, part: Part, notes: Pointer) -> None:
    clear(notes, _N_NOTES)
    notes[_AGE] = _MOST_AGE


@inner
def examine(criterion: Criterion, probe: Probe, box: Box) -> int:
    part, room, band = probe.part, probe.room, probe.band
    values, sags = float_parts(2**MOST_AXES, WIDTH)
    n_corners, price = _visit_corners(criterion, probe, box, values)
    outcome, notes = OPEN if n_corners else HOLDS_FIT, box.notes
    widest = band * (box.mid[0] + box.half[0])
    is_stale = notes[_AGE] >= _MOST_AGE or price > notes[_PRICE] or notes[_N_LOOSE] > 0
    notes[_AGE] += 1
    if outcome == OPEN and is_stale:
        notes[_PRICE], notes[_AGE] = 1.15 * price, 1.0
        weight, (bending, largest) = weight_of(criterion), _shape(criterion, part, widest, notes[_PRICE])
        set_box(part, room, box.mid, box.half)
        if box.half[0] > 0:
            set_intervals(part, room, largest)
            outcome = CLOSED if is_free(part, room, box.mid, box.half) else OPEN
        set_intervals(part, room, bending)
        notes[_N_LOOSE] = curvatures(
            part, room, at(probe.memory, WIDTH), box.half, 2 * price / weight, notes, at(notes, _LOOSE_SHARES)
        )
        store(notes, 0, load(notes, 0) * weight)
    if outcome == OPEN:
        store(sags, 0, load(notes, 0) * load(box.half, 0) * load(box.half, 0))
        store(box.scores, 0, load(sags, 0) + load(notes, _LOOSE_SHARES) * price + load(box.half, 0) * 1e-200)
        if stays_above(part, box, values, sags, notes[_N_LOOSE] * price * (1 + 4 * EPS)):
            outcome = CLOSED
    release(values)
    return outcome


@inner
def _visit_corners(criterion: Criterion, probe: Probe, box: Box, values: Pointer) -> tuple[int, float]:
    """Write the corners' values, and return their count and highest price; 0 if one, in `point`, fits."""
    part, room, band, memory, _, point = probe
    n_corners, price, n_slots = 1 << (part.n_terms - 1), 0.0, int(memory[0])
    slots = at(memory, WIDTH * (part.n_rows + 1))
    for corner in range(n_corners):
        slot = at(slots, _SLOT * place_corner(part, box, corner, point, n_slots))
        if peak(size(load(slot, 0) - load(point, 0))) > 0:
            set_point(part, room, point)
            value, corner_price, is_within = _corner_value(criterion, part, room, band * point[0])
            if is_within and point[0] > 0 and is_feasible(part, point):
                return 0, 0.0
            copy(point, slot, WIDTH)
            slot[_VALUE], slot[_CORNER_PRICE] = value, corner_price
            room.work[0] += 100
        values[corner], price = slot[_VALUE], max(price, slot[_CORNER_PRICE])
    room.work[0] += 80 + n_corners * (8 + 2 * part.n_terms)
    return n_corners, price
