"""Count the rows that can be in the band on ever smaller tiles of a box, in 16-bit integers, (2.16).

A row has a *slack* to each edge of the band: the most room that any point of the tile leaves it. Halving an
axis takes a *loss* off one slack in one half, and off the other slack in the other half. So the sum of the
two, the row's *span*, is the same on all tiles of one size, and only the first slack need be kept. If either
is negative, the first exceeds the span as an unsigned number.

Each level halves two axes. Its tiles are taken in batches, so that no branch depends on one tile's fate.
"""

from typing import NamedTuple

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, int_parts, release
from pylqs.kernels.shorts import count_above, halved, minus, plus
from pylqs.kernels.simd import WIDTH, largest, load, spread, store

# A level's columns are the losses of a tile's four quarters, their SPAN, and from SLACKS on a batch of tiles.
_QUARTERS = 4
SPAN, SLACKS = _QUARTERS, _QUARTERS + 1
# A batch has about this many doubles, in at most so many tiles.
_BATCH_SIZE, _MOST_IN_BATCH = 1024, 32


class Tiling(NamedTuple):
    """Columns of `length` doubles. Each axis has two of `losses`, for its halves, and a value in `pulls`.

    The axis with the largest pull is halved next. `levels` has room for `n_levels` and one more, the first,
    whose span and first slacks are the box's own.
    """

    losses: Pointer
    pulls: Pointer
    levels: Pointer
    n_axes: int
    n_levels: int
    length: int


@inline
def _batch(length: int) -> int:
    return min(max(_BATCH_SIZE // length, 1), _MOST_IN_BATCH)


@inline
def level_size(length: int) -> int:
    return (SLACKS + _batch(length)) * length


@inner
def refute_tiles(tiling: Tiling, spare: int, most_tiles: int) -> tuple[bool, int]:
    """Whether tiles that each have over `spare` rows out of the band cover the box; and how many were cut."""
    length, batch, size = tiling.length, _batch(tiling.length), level_size(tiling.length)
    # A level's queue lists the quarters, of the tiles in its batch, that are still to be cut.
    counts, queues = int_parts(tiling.n_levels + 1, (tiling.n_levels + 1) * _QUARTERS * batch)
    clear(tiling.levels, _QUARTERS * length)
    counts[0], queues[0] = 1, 0
    depth, deepest, n_tiles = 0, -1, 0
    while 0 <= depth < tiling.n_levels and n_tiles < most_tiles:
        above, queue = at(tiling.levels, depth * size), at(queues, depth * _QUARTERS * batch)
        if depth > deepest:
            deepest = depth
            _open_level(tiling, above, at(above, size))
        n_taken = min(counts[depth], batch)
        counts[depth] -= n_taken
        n_tiles += n_taken
        taken, left = at(queue, counts[depth]), at(queue, _QUARTERS * batch)
        counts[depth + 1] = _cut(above, at(above, size), length, taken, n_taken, spare, left)
        depth += 1
        while depth >= 0 and counts[depth] == 0:
            depth -= 1
    release(counts)
    return depth < 0, n_tiles


@inline
def _open_level(tiling: Tiling, above: Pointer, level: Pointer) -> None:
    """Choose a level's two axes, and write its losses and span."""
    length = tiling.length
    for turn in range(2):
        axis = largest(tiling.pulls, tiling.n_axes)
        tiling.pulls[axis] *= 0.5
        losses = at(tiling.losses, 2 * axis * length)
        for place in range(0, length, WIDTH):
            upper, lower = load(losses, place), load(losses, length + place)
            for quarter in range(_QUARTERS):
                so_far = load(level, quarter * length + place) if turn else spread(0.0)
                store(level, quarter * length + place, plus(so_far, lower if quarter >> turn & 1 else upper))
            span = load(level if turn else above, SPAN * length + place)
            store(level, SPAN * length + place, minus(span, plus(upper, lower)))
            store(losses, place, halved(upper))
            store(losses, length + place, halved(lower))


@inner
def _cut(
    above: Pointer, level: Pointer, length: int, taken: Pointer, n_taken: int, spare: int, left: Pointer
) -> int:
    """Make the `taken` quarters the level's batch. List their own quarters that stand, and count those."""
    n_left = 0
    for index in range(n_taken):
        parent = at(above, (SLACKS + (taken[index] >> 2)) * length)
        losses, slacks = at(above, (taken[index] & 3) * length), at(level, (SLACKS + index) * length)
        first = second = third = fourth = 0
        for place in range(0, length, WIDTH):
            slack, span = minus(load(parent, place), load(losses, place)), load(level, SPAN * length + place)
            store(slacks, place, slack)
            first += count_above(minus(slack, load(level, place)), span)
            second += count_above(minus(slack, load(level, length + place)), span)
            third += count_above(minus(slack, load(level, 2 * length + place)), span)
            fourth += count_above(minus(slack, load(level, 3 * length + place)), span)
        quarter = _QUARTERS * index
        for n_out in (first, second, third, fourth):
            left[n_left] = quarter
            n_left += n_out <= spare
            quarter += 1
    return n_left
