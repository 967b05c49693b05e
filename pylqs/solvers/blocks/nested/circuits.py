"""Whether chosen rows can all be in the band, if each block has a line of its own.

A line suits a block's rows exactly when it suits every *circuit*: a set with one row more than the line has
coefficients. The cofactors of a circuit's own regressors cancel the line, and leave a cut.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, int_parts, ints, release
from pylqs.problem import EPS
from pylqs.solvers.blocks.cuts import (
    CONFLICT,
    FITS,
    MOST_MEMBERS,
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
from pylqs.solvers.blocks.layout import is_feasible
from pylqs.solvers.blocks.nested.nest import Nest, are_twins, load_block, needing, take_line, visit
from pylqs.solvers.blocks.overlaps import outermost, pair_band
from pylqs.solvers.blocks.pairs import least_excess

# Circuits are sought among at most so many rows.
_MOST_CANDIDATES = MOST_MEMBERS + 1


class Choice(NamedTuple):
    """The rows of the blocks from `first` to `end` that are not `is_out`, and the lines of all blocks."""

    first: int
    end: int
    is_out: Pointer
    lines: Pointer


@inner
def fit_choice(
    nest: Nest, choice: Choice, mid: Pointer, half: Pointer, band: float, point: Pointer, rows: Pointer
) -> tuple[int, int]:
    """As `least_excess`. It leaves the lines at the `point`, and the outer room's centres unspecified.

    At most ``(n_terms + 1) * MOST_MEMBERS`` rows are listed.
    """
    outer, basis, outcome = nest.outer, new_basis(nest.outer.n_terms), UNDECIDED
    factors, doubts = float_parts(MOST_MEMBERS, MOST_MEMBERS)
    for turn in range(most_steps(basis)):
        if not bring_wall(outer, basis, mid, half, point, turn == 0):
            allowed = band * point[0] + (max(excess_of(basis), 0.0) if band else excess_of(basis))
            if turn == 0 and not (band > 0 and is_feasible(outer, point)):
                allowed = -1.0
            n_rows = _find_worst(nest, choice, point, allowed, basis, factors, doubts)
            if n_rows <= 0:
                outcome = UNDECIDED if n_rows else FITS
                break
            bring_cut(outer, basis, mid, half, band, n_rows, factors, doubts)
        if not exchange(basis, turn == 0):
            break
        if band > 0 and is_conflict(basis):
            outcome = CONFLICT
            break
    n_rows = list_rows(basis, rows)
    release(factors)
    release_basis(basis)
    return outcome, n_rows


@inner
def _find_worst(
    nest: Nest,
    choice: Choice,
    point: Pointer,
    allowed: float,
    basis: Basis,
    factors: Pointer,
    doubts: Pointer,
) -> int:
    """Make the circuit that needs the widest band the entering rows, if that is more than is `allowed`.

    Returns its size; or 0 if every block is within that band, or -1 if one is not but shows no circuit.
    """
    outer, size = nest.outer, 0
    support, candidates = int_parts(4 * nest.width + 2, 4 * nest.width + 2)
    worst = allowed + 1e-12 * (abs(allowed) + point[0])
    for row in range(outer.edges[choice.first], outer.edges[choice.end]):
        nest.room.centre[row] = 0.0
        for term in range(outer.n_terms):
            nest.room.centre[row] += outer.forms[term * outer.stride + row] * point[term]
    for block in range(choice.first, choice.end):
        load_block(nest, block, outer.reach, choice.is_out)
        needed, count = _minimax(nest, at(choice.lines, block * nest.width), worst, support)
        if needed > worst and needing(nest, 0.0).n_rows > 1:
            for place in range(count):
                candidates[place] = nest.sources[support[place]]
            count = _pad(nest, candidates, count)
            found, n_rows = _best_circuit(nest, candidates, count, worst, basis, factors, doubts)
            is_unexplained = not size and needed > max(worst, 0.0) * (1 + 4 * outer.margin) + 1e-12 * point[0]
            size, worst = n_rows if n_rows else -1 if is_unexplained else size, found
    release(support)
    return size


@inner
def _minimax(nest: Nest, line: Pointer, enough: float, support: Pointer) -> tuple[float, int]:
    """Move `line` to the minimax fit of the loaded rows, unless its slopes fit in a band that is `enough`.

    Returns the band that it needs, and the count of rows that hold it in place.
    """
    part, room, count = needing(nest, 0.0), nest.own_room, 0
    mid, half = float_parts(part.n_terms, part.n_terms)
    clear(room.low, part.n_rows)
    clear(room.clipped, part.n_rows)
    needed = 0.0
    for turn in range(2 if part.n_rows else 0):
        visit(nest, part, nest.point if turn else line)
        room.spots[0] = needed = 0.0
        top = 0
        for _ in range(32):
            top, bottom = outermost(part, room, 0, needed)
            if not pair_band(part, room, top, bottom) > needed:
                break
            needed = pair_band(part, room, top, bottom)
        if turn or needed <= enough or needed == 0:
            room.spots[0] = room.centre[top] - needed * part.reach[top]
            take_line(nest, part, line)
            break
        copy(nest.point, mid, part.n_terms)
        for term in range(part.n_terms):
            half[term] = 64 * (needed + abs(mid[term])) if term else 0.0
        count = least_excess(part, room, mid, half, 0.0, nest.point, support)[1]
    release(mid)
    return needed, count


@inline
def _pad(nest: Nest, candidates: Pointer, count: int) -> int:
    """If too few rows for a circuit hold the line, add the outermost loaded rows on each own axis."""
    part = needing(nest, 0.0)
    for side in range(2 * (part.n_terms - 1) if count <= part.n_terms else 0):
        column, best = at(part.forms, (1 + side // 2) * part.stride), 0
        for row in range(part.n_rows):
            best = row if (column[row] > column[best]) == side % 2 else best
        candidates[count], is_new = nest.sources[best], True
        for earlier in range(count):
            is_new &= candidates[earlier] != candidates[count]
        count += is_new
    return min(count, _MOST_CANDIDATES)


@inner
def _best_circuit(
    nest: Nest, candidates: Pointer, count: int, worst: float, basis: Basis, factors: Pointer, doubts: Pointer
) -> tuple[float, int]:
    """Take the circuit or pair of twins that needs most band, if over `worst`. Returns that and its size."""
    order, n_best = needing(nest, 0.0).n_terms + 1, 0
    minors, masses, trial, trial_doubts = float_parts(1 << order, 1 << order, order, order)
    rows = ints(count)
    for subset in range(1 << count):
        size = 0
        for place in range(count):
            rows[size] = candidates[place]
            size += (subset >> place) & 1
        if size != order and not (size == 2 and are_twins(nest, rows[0], rows[1])):
            continue
        _cofactors(nest, rows, size, minors, masses, trial, trial_doubts)
        value = length = doubt = 0.0
        for place in range(size):
            value += trial[place] * nest.room.centre[rows[place]]
            length += abs(trial[place]) * nest.outer.reach[rows[place]]
            doubt += trial_doubts[place] * nest.outer.reach[rows[place]]
        if length > 1e4 * doubt and abs(value) > worst * length:
            worst, n_best = abs(value) / length, size
            copy(rows, entering_rows(basis), size)
            copy(trial_doubts, doubts, size)
            for place in range(size):
                factors[place] = trial[place] * math.copysign(1.0, value)
    nest.own_room.work[0] += 100 + 10 * (1 << count)
    release(rows)
    release(minors)
    return worst, n_best


@inline
def _cofactors(
    nest: Nest, rows: Pointer, size: int, minors: Pointer, masses: Pointer, out: Pointer, doubts: Pointer
) -> None:
    """Multiples of `rows` that cancel the intercept and the first ``size - 2`` own slopes, with their errors.

    The minor of a subset of the rows takes as many columns, and is expanded along the last of them.
    """
    minors[0] = masses[0] = 1.0
    everything = (1 << size) - 1
    for subset in range(1, everything):
        column, minor, mass = -2, 0.0, 0.0
        for place in range(size):
            column += (subset >> place) & 1
        for place in range(size):
            if (subset >> place) & 1:
                entry = nest.columns[column * nest.outer.stride + rows[place]] if column >= 0 else 1.0
                minor = entry * minors[subset ^ (1 << place)] - minor
                mass += abs(entry) * masses[subset ^ (1 << place)]
        minors[subset], masses[subset] = minor, mass
    for place in range(size):
        out[place] = minors[everything ^ (1 << place)] * (1 - 2 * (place % 2))
        doubts[place] = masses[everything ^ (1 << place)] * (size - 2) * (size + 5) * EPS
