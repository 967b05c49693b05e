"""The exact step of LQS: the deepest overlap of the intervals of intercepts that the rows allow."""

import math

from pylqs.criteria.quantile import Quantile
from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, float_parts, floats, int_parts, release
from pylqs.kernels.simd import WIDTH, padded
from pylqs.solvers.blocks.layout import Part, Room, rounding, set_intervals
from pylqs.solvers.blocks.sorting import sort

_FAR = 1e300
_JUST_OVER_HALF_AN_ULP = 2.0**-53 + 2.0**-105


@inline
def open_ranges(part: Part, ranges: Pointer) -> None:
    """Allow every intercept. `ranges` holds the lowest and the highest of each block in turn."""
    for block in range(part.n_blocks):
        ranges[2 * block], ranges[2 * block + 1] = -_FAR, _FAR


@inline
def holds(room: Room, row: int, low: float, high: float) -> bool:
    """Whether the row's interval meets the intercepts from `low` to `high`."""
    return (room.low[row] <= high) & (room.high[row] >= low)


@inner
def match_rivals(part: Part, room: Room, band: float) -> None:
    """Give each row its own later row with the same regressors that cannot be in `band` with it, or itself.

    However fine a box is, the intervals of two such rows may overlap, but only one of them can count. The
    rows of a block are sorted by their regressors and then by their responses.
    """
    width, share = part.n_regressors, rounding(part)
    for block in range(part.n_blocks):
        rival = end = part.edges[block]
        for row in range(part.edges[block], part.edges[block + 1]):
            rival, is_twin = max(rival, row + 1), row == end
            while is_twin:
                end += 1
                is_twin = end < part.edges[block + 1]
                for column in range(width if is_twin else 0):
                    is_twin &= part.regressors[end * width + column] == part.regressors[row * width + column]
            room.rivals[row] = row
            while rival < end and room.rivals[row] == row:
                low, high, reach = (
                    part.forms[row],
                    part.forms[rival],
                    band * (part.reach[row] + part.reach[rival]),
                )
                if high - low > reach + share * (abs(low) + abs(high) + reach + 2):
                    room.rivals[row] = rival
                rival += 1


@inline
def _clip(room: Room, row: int) -> float:
    """The top of a row's interval, or the float just below its rival's where that takes over."""
    low, high = room.low[room.rivals[row]], room.high[row]
    takes_over = (room.low[row] < low) & (low <= high) & (high <= room.high[room.rivals[row]])
    return low - (_JUST_OVER_HALF_AN_ULP * abs(low) + 5e-324) if takes_over else high


@inner
def deepest(part: Part, room: Room, ranges: Pointer) -> int:
    """The most intervals that the blocks' intercepts can lie in, less `need`, with those in `room.spots`.

    If that is not negative, `ranges` is narrowed to the intercepts that can reach `need` with a row in each
    block. An optimum that leaves no direction free has such a row.
    """
    opens, closes, places = float_parts(2 * part.n_rows + WIDTH, part.n_rows + 1, 2 * part.n_rows + 1)
    depths, starts, bases, mosts = int_parts(
        2 * part.n_rows + 1, part.n_blocks + 1, part.n_blocks, part.n_blocks
    )
    spare, starts[0] = -int(part.need), 0
    for block in range(part.n_blocks):
        low, high = ranges[2 * block], ranges[2 * block + 1]
        depth = n_opens = n_closes = 0
        for row in range(part.edges[block], part.edges[block + 1]):
            top = room.clipped[row] = _clip(room, row)
            is_possible = (room.low[row] <= high) & (top >= low)
            opens[n_opens], closes[n_closes] = room.low[row], top
            depth += is_possible & (room.low[row] <= low)
            n_opens += is_possible & (room.low[row] > low)
            n_closes += is_possible & (top < high)
        # The sort is stable, so an interval opens before another closes at the same place.
        copy(closes, at(opens, n_opens), n_closes)
        sort(opens, n_opens + n_closes, room)
        first, most, spot = starts[block], depth, low
        bases[block], starts[block + 1] = depth, first + n_opens + n_closes
        for event in range(n_opens + n_closes):
            depth += 2 * (room.order[event] < n_opens) - 1
            places[first + event], depths[first + event] = room.keys[event], depth
            spot = room.keys[event] if depth > most else spot
            most = max(most, depth)
        mosts[block], room.spots[block] = most, spot
        spare += most if most and low <= high else -part.n_rows
    for block in range(part.n_blocks if spare >= 0 else 0):
        wanted, first, last = max(mosts[block] - spare, 1), starts[block], starts[block + 1] - 1
        if bases[block] < wanted:
            while depths[first] < wanted:
                first += 1
            ranges[2 * block] = places[first]
        if last >= first and depths[last] < wanted:
            while last > first and depths[last - 1] < wanted:
                last -= 1
            ranges[2 * block + 1] = places[last]
    room.work[0] += 50 + 2.5 * part.n_rows + 1.5 * starts[part.n_blocks]
    release(opens)
    release(depths)
    return spare


@inner
def count_at(part: Part, room: Room, band: float) -> int:
    """What `deepest` gives for the point in `room`."""
    ranges = floats(2 * part.n_blocks)
    open_ranges(part, ranges)
    clear(room.radius, padded(part.n_rows))
    set_intervals(part, room, band)
    spare = deepest(part, room, ranges)
    release(ranges)
    return spare


@inner
def outermost(part: Part, room: Room, block: int, band: float) -> tuple[int, int]:
    """The rows that hold a block's spot and reach furthest above and below, when each may be `band` away."""
    spot, top, bottom, highest, lowest = room.spots[block], -1, -1, -math.inf, math.inf
    for row in range(part.edges[block], part.edges[block + 1]):
        is_in, reach = (room.low[row] <= spot) & (spot <= room.clipped[row]), band * part.reach[row]
        above = room.centre[row] - reach if is_in else -math.inf
        below = room.centre[row] + reach if is_in else math.inf
        top, bottom = row if above > highest else top, row if below < lowest else bottom
        highest, lowest = max(highest, above), min(lowest, below)
    room.work[0] += 5 + 1.5 * (part.edges[block + 1] - part.edges[block])
    return top, bottom


@inline
def pair_band(part: Part, room: Room, top: int, bottom: int) -> float:
    """The narrowest band that holds both rows."""
    return (room.centre[top] - room.centre[bottom]) / (part.reach[top] + part.reach[bottom])


@inner
def _centre_spots(part: Part, room: Room, middles: Pointer) -> float:
    """Write the minimax intercept of the rows that hold each spot, and return the band that they need."""
    widest = 0.0
    for block in range(part.n_blocks):
        band = -1.0
        for _ in range(32):
            top, bottom = outermost(part, room, block, max(band, 0.0))
            if not pair_band(part, room, top, bottom) > band:
                break
            band = pair_band(part, room, top, bottom)
            middles[block] = room.centre[top] - band * part.reach[top]
        widest = max(widest, band)
    return widest


@inner
def place(criterion: Quantile, part: Part, room: Room, width: float) -> None:
    """Put the best intercepts for the point in `room` in its `spots`, given that some reach `width`.

    Each is in the middle of its block's kept rows, though a block with room to spare has others as good.
    """
    middles = floats(part.n_blocks)
    copy(room.spots, middles, part.n_blocks)
    below, above, trial = 0.0, math.inf, width * (1 + 1e-12)
    for turn in range(100):
        spare = count_at(part, room, trial)
        if spare >= 0:
            above = min(_centre_spots(part, room, middles), trial)
        else:
            below = trial
        if not below < above * (1 - 2e-11) < math.inf:
            break
        # The count is about proportional to the band. Testing just under the last band ends the search.
        guess = trial * part.need / max(part.need + spare + 0.5, 1.0)
        trial = guess if below < guess < above and turn < 8 else 0.5 * (below + above)
        if spare == 0 or turn % 3 == 2:
            trial = above * (1 - 1e-11)
    copy(middles, room.spots, part.n_blocks)
    release(middles)
