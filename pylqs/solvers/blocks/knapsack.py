"""Share a count of kept rows among the blocks at the least total cost.

A price for each row kept makes the blocks
independent, and bounds the total from below (4.5). A dynamic program then closes what gap is left, over the
few counts that are nearly best at that price.
"""

import math
from typing import NamedTuple

from pylqs.kernels.jit import entry, inline, inner
from pylqs.kernels.memory import Pointer, at, clear, copy, floats, int_parts, release
from pylqs.kernels.simd import WIDTH, if_above, larger, load, padded, peak, positions, smaller, spread, store
from pylqs.problem import EPS, Floats, Ints

# The dynamic program is skipped if its table would be larger than this.
_MOST_STATES = 4_000_000


class Knapsack(NamedTuple):
    """``costs[edges[g] + c - 1]`` is what keeping c rows of block g costs, which is 0 for one row.

    `costs` is readable for `WIDTH` places past its end. `guess` holds a price to try first.
    """

    costs: Pointer
    edges: Pointer
    n_blocks: int
    need: int
    guess: Pointer
    work: Pointer


@entry
def share_exactly(costs: Floats, edges: Ints, need: int, counts: Ints) -> tuple[float, float]:
    """A close lower bound on the cost of `need` rows, and the best price. It writes the best `counts`."""
    notes = floats(2)
    clear(notes, 2)
    sack = Knapsack(at(costs, 0), at(edges, 0), counts.shape[0], need, notes, at(notes, 1))
    bound, price = share_rows(sack, 0.0, 1e-12, at(counts, 0))[0], notes[0]
    release(notes)
    return bound, price


@inner
def share_rows(sack: Knapsack, aim: float, tolerance: float, counts: Pointer) -> tuple[float, float, float]:
    """A lower bound on the cost of `need` rows, a price, and the cost of the `counts` that it writes.

    The bound is within about `tolerance` times its distance from `aim`. Each row fewer lowers it by at most
    the price.
    """
    need, n_blocks = sack.need, sack.n_blocks
    trial, above, best_counts = int_parts(n_blocks, n_blocks, n_blocks)
    clear(counts, n_blocks)
    clear(above, n_blocks)
    # The best price lies between one that keeps too few rows, as 0 does, and one that keeps too many.
    cost_below, n_below, cost_above, n_above = 0.0, 0, 0.0, 0
    price = sack.guess[0] if 0 < sack.guess[0] < math.inf else 1.0
    best, best_price, growth = -math.inf, price, 1.08
    for _ in range(80):
        cost, n_kept = _best_counts(sack, price, trial)
        if cost + price * (need - n_kept) > best:
            best, best_price = cost + price * (need - n_kept), price
            copy(trial, best_counts, n_blocks)
        if n_kept <= need:
            cost_below, n_below = cost, n_kept
            copy(trial, counts, n_blocks)
        else:
            cost_above, n_above = cost, n_kept
            copy(trial, above, n_blocks)
        growth = min(growth * growth, 1e8)
        if n_kept == need:
            break
        if n_above == 0:
            price *= growth
            continue
        crossing = max(cost_above - cost_below, 0.0) / (n_above - n_below)
        ceiling = cost_below + crossing * (need - n_below)
        if ceiling - best <= 0.5 * tolerance * abs(best - aim) + 64 * EPS * ceiling:
            break
        price = crossing if n_below else max(crossing, price / growth)
    sack.guess[0] = best_price

    missing, found = need - n_below, 0.0
    for block in range(n_blocks):
        step = max(min(above[block] - counts[block], missing), 0)
        counts[block], missing = counts[block] + step, missing - step
        found += _cost(sack, block, counts[block])
    rise = 0.0
    if missing:
        found = math.inf
    elif found - best > tolerance * abs(best - aim) + 64 * EPS * found:
        rise, is_better = _close_gap(sack, best_price, best_counts, found - best, counts)
        found = best + rise if is_better else found
    error = (2 * n_blocks + 16) * EPS * (abs(best) + rise + 2 * best_price * sack.edges[sack.n_blocks])
    release(trial)
    return best + rise - error, best_price + rise, found


@inline
def _cost(sack: Knapsack, block: int, count: int) -> float:
    return sack.costs[sack.edges[block] + count - 1] if count else 0.0


@inner
def _best_counts(sack: Knapsack, price: float, counts: Pointer) -> tuple[float, int]:
    """Write the count at which each block gains most, and return the total cost and count."""
    cost, n_kept = 0.0, 0
    for block in range(sack.n_blocks):
        first, length = sack.edges[block], sack.edges[block + 1] - sack.edges[block]
        gains, where, count = spread(-math.inf), spread(1.0), positions() + 1.0
        for place in range(0, length, WIDTH):
            gain = if_above(count, float(length), -math.inf, count * price - load(sack.costs, first + place))
            gains, where, count = larger(gain, gains), if_above(gain, gains, count, where), count + 8.0
        counts[block] = int(peak(if_above(peak(gains), gains, 1.0, where)))
        cost += sack.costs[first + counts[block] - 1]
        n_kept += counts[block]
    sack.work[0] += 8 * sack.n_blocks + 0.15 * sack.edges[sack.n_blocks]
    return cost, n_kept


@inline
def _regret(sack: Knapsack, price: float, block: int, count: int, best: int) -> float:
    """What a block loses at `price` by keeping `count` rows and not `best`."""
    return _cost(sack, block, count) - _cost(sack, block, best) - price * (count - best)


@inner
def _close_gap(
    sack: Knapsack, price: float, best: Pointer, gap: float, counts: Pointer
) -> tuple[float, bool]:
    """The least total regret of `need` rows, or `gap` if that is less. Says if it found better `counts`."""
    fewest, spans = int_parts(sack.n_blocks, sack.n_blocks)
    spare, widest, n_open = sack.need, 0, 0
    for block in range(sack.n_blocks):
        low, high = 0, sack.edges[block + 1] - sack.edges[block]
        while low < best[block] and _regret(sack, price, block, low, best[block]) > gap:
            low += 1
        while high > best[block] and _regret(sack, price, block, high, best[block]) > gap:
            high -= 1
        fewest[block], spans[block] = low, high - low
        spare, widest, n_open = spare - low, max(widest, high - low), n_open + (high > low)
    length = padded(widest) + padded(spare + 1)
    if spare < 0 or (n_open + 1) * length > _MOST_STATES:
        release(fewest)
        return (gap if spare < 0 else 0.0), False

    # Line l of the table holds the least regret of the first l open blocks, for each count of further rows.
    table = floats((n_open + 1) * length)
    for place in range(0, (n_open + 1) * length, WIDTH):
        store(table, place, spread(math.inf))
    line = at(table, padded(widest))
    line[0] = 0.0
    for block in range(sack.n_blocks):
        if spans[block]:
            for more in range(spans[block] + 1):
                regret = _regret(sack, price, block, fewest[block] + more, best[block])
                for place in range(0, spare + 1, WIDTH):
                    least = smaller(load(line, place - more) + regret, load(line, length + place))
                    store(line, length + place, least)
            line = at(line, length)
            sack.work[0] += (spans[block] + 1) * (4 + 0.1 * spare)
    rise = line[spare]
    for block in range(sack.n_blocks - 1, -1, -1) if rise < gap else range(0, 0, -1):
        chosen, least_regret = 0, math.inf
        if spans[block]:
            line = at(line, -length)
            for more in range(min(spans[block], spare) + 1):
                regret = _regret(sack, price, block, fewest[block] + more, best[block])
                if line[spare - more] + regret < least_regret:
                    chosen, least_regret = more, line[spare - more] + regret
        counts[block], spare = fewest[block] + chosen, spare - chosen
    sack.work[0] += 60 + sack.edges[sack.n_blocks]
    release(table)
    release(fewest)
    return max(min(rise, gap), 0.0), rise < gap
