"""Whether chosen rows can all be in the band, if each block has only an intercept.

An intercept suits a block's rows exactly when every two of them are close enough (4.3), so the cuts are
pairs. The chosen rows are those whose intervals hold their block's spot.
"""

import math

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, float_parts, release
from pylqs.solvers.blocks.cuts import (
    CONFLICT,
    FITS,
    UNDECIDED,
    Basis,
    bring_cut,
    bring_wall,
    entering_rows,
    excess_of,
    exchange,
    is_conflict,
    list_rows,
    most_steps,
    new_basis,
    release_basis,
)
from pylqs.solvers.blocks.layout import Part, Room, set_point
from pylqs.solvers.blocks.overlaps import outermost, pair_band


@inner
def least_excess(
    part: Part, room: Room, mid: Pointer, half: Pointer, band: float, point: Pointer, rows: Pointer
) -> tuple[int, int]:
    """Find the `point` of the box at which the chosen rows exceed ``band * w`` by least.

    Returns the outcome, and the count of `rows` that make a conflict or hold the point in place: at most
    2 * (n_terms + 1). A `band` of 0 asks for the minimax point, so no conflict ends the search.
    """
    basis, outcome = new_basis(part.n_terms), UNDECIDED
    signs, doubts = float_parts(2, 2)
    signs[0], signs[1], doubts[0], doubts[1] = 1.0, -1.0, 0.0, 0.0
    for turn in range(most_steps(basis)):
        if not bring_wall(part, basis, mid, half, point, turn == 0):
            if not _find_worst(part, room, band, point, basis, turn == 0):
                outcome = FITS
                break
            bring_cut(part, basis, mid, half, band, 2, signs, doubts)
        if not exchange(basis, turn == 0):
            break
        room.work[0] += 30 + 2 * part.n_terms * (part.n_terms + 2)
        if band > 0 and is_conflict(basis):
            outcome = CONFLICT
            break
    n_rows = list_rows(basis, rows)
    release(signs)
    release_basis(basis)
    return outcome, n_rows


@inline
def _find_worst(part: Part, room: Room, band: float, point: Pointer, basis: Basis, is_first: bool) -> bool:
    """Make the pair that is furthest apart the entering rows, if it is too far apart or the first."""
    set_point(part, room, point)
    allowed, rows = band * point[0] + excess_of(basis), entering_rows(basis)
    rows[0], worst = -1, -math.inf if is_first else allowed + 1e-13 * (abs(allowed) + point[0])
    for block in range(part.n_blocks):
        above, below = outermost(part, room, block, 0.0 if is_first else allowed)
        if pair_band(part, room, above, below) > worst:
            rows[0], rows[1], worst = above, below, pair_band(part, room, above, below)
    return rows[0] >= 0
