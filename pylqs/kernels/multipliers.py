"""Multipliers for linear constraints on the cube [-1, 1]**n, by a dual simplex.

A bound holds for any multipliers that are not negative, so nothing here has to be exact.
"""

import math

from pylqs.kernels.jit import inline, inner
from pylqs.kernels.memory import Pointer, at, clear
from pylqs.kernels.simd import add_multiple, largest, padded

# Unequal additions to the costs keep the simplex from circling where slopes are 0.
_NUDGE = 1e-11


@inline
def tableau_size(n_constraints: int, n_axes: int) -> int:
    return (n_axes + 1) * (padded(n_constraints + n_axes) + 1)


@inner
def find_multipliers(
    constraints: Pointer,
    count: int,
    slopes: Pointer,
    n_axes: int,
    enough: float,
    tableau: Pointer,
    names: Pointer,
    out: Pointer,
) -> None:
    """Multipliers for the largest `slopes @ s` with constraints[k, 0] + constraints[k, 1:] @ s >= 0.

    It stops once they take `enough` off that value. `names` has room for count + 2 * n_axes integers.

    The corner in hand is where n_axes inequalities are tight, at first the cube's sides that the slopes
    favour. A column of the tableau says how each other inequality gains as one of those is loosened, at the
    price in `costs`. The last column says by how much each is broken.
    """
    n_others = count + n_axes
    stride = padded(n_others)
    broken, costs = at(tableau, n_axes * stride), at(tableau, (n_axes + 1) * stride)
    tight = at(names, n_others)
    clear(tableau, (n_axes + 1) * stride)
    clear(out, count)
    for k in range(count):
        names[k], broken[k] = k, -constraints[k * (n_axes + 1)]
    for j in range(n_axes):
        sign = math.copysign(1.0, slopes[j])
        costs[j], tight[j], names[count + j] = abs(slopes[j]) + _NUDGE * enough * math.sqrt(j + 2), -1, -1
        tableau[j * stride + count + j], broken[count + j] = -1.0, -2.0
        for k in range(count):
            tableau[j * stride + k] = -sign * constraints[k * (n_axes + 1) + 1 + j]
            broken[k] += tableau[j * stride + k]
    for _ in range(4 * n_axes):
        worst = largest(broken, stride)
        excess = broken[worst]
        if not (excess > 1e-9 and enough > 0):
            break
        leaving, price = -1, enough / excess
        for j in range(n_axes):
            gain = tableau[j * stride + worst]
            if gain > 1e-10 and costs[j] < price * gain:
                leaving, price = j, costs[j] / gain
        for j in range(n_axes):
            costs[j] = max(costs[j] - price * tableau[j * stride + worst], 0.0)
        if leaving < 0:
            if names[worst] >= 0:
                out[names[worst]] = price
            break
        enough -= price * excess
        costs[leaving] = price
        names[worst], tight[leaving] = tight[leaving], names[worst]
        _pivot(tableau, stride, n_axes, worst, leaving)
    for j in range(n_axes):
        if tight[j] >= 0:
            out[tight[j]] = costs[j]


@inline
def _pivot(tableau: Pointer, stride: int, n_axes: int, row: int, leaving: int) -> None:
    pivots = at(tableau, leaving * stride)
    inverse = 1 / pivots[row]
    for j in range(n_axes + 1):
        if j != leaving:
            column = at(tableau, j * stride)
            factor = -column[row] * inverse
            add_multiple(pivots, factor, column, stride)
            column[row] = factor
    add_multiple(pivots, inverse - 1, pivots, stride)
    pivots[row] = inverse
