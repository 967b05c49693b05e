"""Quotas, which split the row search by the pigeonhole principle.

Nothing is refuted until p rows are kept, and there are C(n - q + p, p) ways to get that far. So the rows are
dealt into groups that stand in a circle, with shares that add up to q - 1. Any q rows exceed the shares in
total, and so (by the cycle lemma) there is a group from which every run of groups exceeds its shares. Each
group starts one case. A case can drop only a few rows before it has kept p.

A case is the rows in order from its first group, and then for each place in that order the count that must
be kept up to there, or 0.
"""

import math
from functools import lru_cache

import numpy as np

from pylqs.kernels.jit import inner
from pylqs.kernels.memory import Pointer, carve
from pylqs.kernels.tableau import KEPT, LEFT, N_FREE, SCORE, Shape, column, values
from pylqs.problem import Bools, Floats, Ints

# A group's share, in distinct rows. Anything from 3 to 6 does about as well.
_SHARE = 5
# Every case lists every row, so these keep the cases small in memory.
_MOST_GROUPS, _MOST_PLACES = 64, 400_000


def cases(resid: Floats, weights: Floats, need: float) -> Floats:
    """Cases of which any `need` copies of rows meet at least one.

    That holds whatever `resid` is. The residuals of a good fit make the search small: its best rows are the
    shares, so that most cases have to keep a row that it does not fit.
    """
    ranking = np.abs(resid).argsort(kind="stable")
    shares = np.minimum(weights[ranking].cumsum(), need - 1)
    shares[1:] = shares[1:] - shares[:-1]
    n_rows, n_inside = len(resid), int(np.count_nonzero(shares))
    n_groups = max(1, min(math.ceil(n_inside / _SHARE), _MOST_GROUPS, _MOST_PLACES // n_rows))
    ranks, is_last = _orders(n_rows, n_inside, n_groups)
    return np.concatenate([ranking[ranks], is_last * (shares[ranks].cumsum(axis=1) + 1)], axis=1)


@lru_cache(maxsize=2)
def _orders(n_rows: int, n_inside: int, n_groups: int) -> tuple[Ints, Bools]:
    """Each case's rows, as ranks of which the first `n_inside` have shares, and where its groups end."""
    groups = np.concatenate([_deal(n_inside, n_groups), _deal(n_rows - n_inside, n_groups)])
    circle = groups.argsort(kind="stable")
    is_last = np.diff(groups[circle], append=n_groups) > 0
    places = (np.flatnonzero(is_last)[:, None] + 1 + np.arange(n_rows)) % n_rows
    return circle[places], is_last[places]


def _deal(count: int, n_groups: int) -> np.ndarray:
    """Groups for `count` rows, in turn, with the rows left over spread evenly round the circle."""
    n_over = count % n_groups
    return np.append(np.arange(count - n_over) % n_groups, np.arange(n_over) * n_groups // max(n_over, 1))


@inner
def next_row(tableau: Pointer, shape: Shape, case: Pointer, are_squares: bool) -> int:
    """The row to branch on, or -1 if some run of groups cannot meet its quota.

    It is the worst row of the run with fewest rows to spare. Once the kept rows determine a fit, a longer run
    is preferred if its worst row is worse in proportion. `are_squares` says how the scores grow.
    """
    left, kept = column(tableau, shape, LEFT), column(tableau, shape, KEPT)
    score, (order, quotas) = column(tableau, shape, SCORE), carve(case, shape.n_rows, shape.n_rows)
    is_determined = values(tableau, shape)[N_FREE] == 0
    n_left, n_kept, highest, cheapest = 0.0, 0.0, -1.0, math.inf
    worst = choice = int(order[0])
    for place in range(shape.n_rows):
        row = int(order[place])
        n_left += left[row]
        n_kept += kept[row]
        worst = row if score[row] > highest else worst
        highest = score[row] if score[row] > highest else highest
        if n_kept < quotas[place]:
            cost = n_left + n_kept - quotas[place] + 0.5
            if cost < 0:
                return -1
            if is_determined:
                cost *= (cost if are_squares else 1.0) / (highest + 1e-200)
            if cost <= cheapest:
                cheapest, choice = cost, worst
    return choice
