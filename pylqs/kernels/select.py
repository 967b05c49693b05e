"""Order statistics and random draws."""

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer


@inner
def ranked(values: Pointer, count: int, rank: int) -> float:
    """The `rank`-th smallest of `count` values, from 1. It reorders them so that those come first."""
    low, high = 0, count
    turn = 1
    while high - low > 1:
        turn = (turn * 1103515245 + 12345) & 0x7FFFFFFF
        first, middle, last = values[low], values[low + (turn >> 4) % (high - low)], values[high - 1]
        pivot = max(min(first, middle), min(max(first, middle), last))
        # Swapping every value, whichever side it falls on, leaves the processor no branch to mispredict.
        split = low
        for index in range(low, high):
            value = values[index]
            values[index] = values[split]
            values[split] = value
            split += value < pivot
        if rank <= split:
            high = split
        elif split > low:
            low = split
        else:
            for index in range(low, high):
                value = values[index]
                values[index] = values[split]
                values[split] = value
                split += not value > pivot
            if rank <= split:
                return pivot
            low = split
    return values[low]


@inner
def weighted_median(values: Pointer, weights: Pointer, count: int, balance: float) -> float:
    """A value with at most half the weight on each side of it. Both columns are overwritten.

    `balance` is extra weight below every value (above, if negative), which gives any other quantile.
    """
    pivot = 0.0
    while count > 0:
        pivot = values[count // 2]
        below, equal, above = 0.0, 0.0, 0.0
        for index in range(count):
            value, weight = values[index], weights[index]
            below += weight * (value < pivot)
            above += weight * (value > pivot)
            equal += weight * (value == pivot)
        lean = balance + below - above
        if not abs(lean) > equal:
            break
        side = 1.0 if lean > 0 else -1.0
        balance -= side * (equal + (above if lean > 0 else below))
        kept = 0
        for index in range(count):
            value = values[index]
            values[kept], weights[kept] = value, weights[index]
            kept += side * value < side * pivot
        count = kept
    return pivot


@inline
def uniform(state: Pointer) -> float:
    """A draw from [0, 1) by a 64-bit linear congruential generator, whose state is the integer `state[0]`."""
    state[0] = state[0] * 6364136223846793005 + 1442695040888963407
    return ((state[0] >> 11) & 0x1FFFFFFFFFFFFF) * 2.0**-53
