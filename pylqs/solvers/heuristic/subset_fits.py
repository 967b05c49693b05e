"""Kernels that list small subsets of rows, fit each one, and score the fits."""

import math

import numpy as np

from pylqs.kernels.jit import kernel
from pylqs.problem import Bools, Floats, Ints

# A subset is singular when the columns before one leave less than this share of its length.
_SINGULAR = 1e-11

# Scores that differ by less than this share are tied, and the first wins, so that rounding decides nothing.
TIE = 1e-12


@kernel
def list_subsets(following: Ints, n_rows: int, subsets: Ints) -> None:
    """Fill `subsets` in lexicographic order from `following`, which is advanced past them."""
    size = len(following)
    for k in range(len(subsets)):
        for j in range(size):
            subsets[k, j] = following[j]
        last = size - 1
        while last > 0 and following[last] == n_rows - size + last:
            last -= 1
        following[last] += 1
        for j in range(last + 1, size):
            following[j] = following[j - 1] + 1


@kernel
def draw_subsets(uniform: Floats, shuffled: Ints, subsets: Ints) -> None:
    """Fill `subsets` at random, by partial shuffles of the row numbers in `shuffled`."""
    n_rows = len(shuffled)
    for k in range(len(subsets)):
        for j in range(subsets.shape[1]):
            other = min(j + int(uniform[k, j] * (n_rows - j)), n_rows - 1)
            shuffled[j], shuffled[other] = shuffled[other], shuffled[j]
            subsets[k, j] = shuffled[j]


@kernel
def fit_subsets(x: Floats, y: Floats, subsets: Ints, coefs: Floats, regular: Bools) -> None:
    """Least squares on each subset, by modified Gram-Schmidt. `regular` is False for a singular one."""
    size, n_coefs = subsets.shape[1], x.shape[1]
    columns = np.empty((n_coefs + 1, size))
    upper = np.empty((n_coefs + 1, n_coefs + 1))
    units = np.empty((n_coefs + 1, 1))
    for k in range(len(subsets)):
        regular[k] = True
        for j in range(n_coefs + 1):
            largest = 1e-300
            for i in range(size):
                columns[j, i] = x[subsets[k, i], j] if j < n_coefs else y[subsets[k, i]]
                largest = max(largest, abs(columns[j, i]))
            units[j, 0] = largest
            before = 0.0
            for i in range(size):
                columns[j, i] /= largest
                before += columns[j, i] * columns[j, i]
            for earlier in range(j):
                overlap = 0.0
                for i in range(size):
                    overlap += columns[earlier, i] * columns[j, i]
                for i in range(size):
                    columns[j, i] -= overlap * columns[earlier, i]
                upper[earlier, j] = overlap
            if j == n_coefs:
                break
            after = 0.0
            for i in range(size):
                after += columns[j, i] * columns[j, i]
            if not after > _SINGULAR * _SINGULAR * before:
                regular[k] = False
                break
            upper[j, j] = math.sqrt(after)
            for i in range(size):
                columns[j, i] /= upper[j, j]
        if regular[k]:
            for j in range(n_coefs - 1, -1, -1):
                value = upper[j, n_coefs] / upper[j, j]
                for earlier in range(j):
                    upper[earlier, n_coefs] -= upper[earlier, j] * value
                coefs[k, j] = value * (units[n_coefs, 0] / units[j, 0])


@kernel
def narrowest_windows(ordered: Floats, quantile: int, scores: Floats, shifts: Floats) -> None:
    """For each row of sorted residuals, the shift that minimises the `quantile`-th absolute one."""
    for k in range(len(ordered)):
        scores[k], shifts[k] = np.inf, 0.0
        for first in range(ordered.shape[1] - quantile + 1):
            half = 0.5 * (ordered[k, first + quantile - 1] - ordered[k, first])
            if half < scores[k] * (1 - TIE):
                scores[k], shifts[k] = half, ordered[k, first] + half


@kernel
def tightest_windows(ordered: Floats, quantile: int, scores: Floats, shifts: Floats) -> None:
    """For each row of sorted residuals, the shift that minimises the sum of the `quantile` least squares.

    A sliding sum would be ruined by a huge outlier that has left the window. So sums grow outwards from
    anchors `quantile` apart. Each window holds one anchor, and its sums hold only its own terms.
    """
    n_rows = ordered.shape[1]
    left = np.empty((quantile, 2))
    for k in range(len(ordered)):
        scores[k], shifts[k] = np.inf, 0.0
        for anchor in range(quantile - 1, n_rows, quantile):
            centre = ordered[k, anchor]
            total = squares = 0.0
            for back in range(quantile):
                term = ordered[k, anchor - back] - centre
                total += term
                squares += term * term
                left[back, 0], left[back, 1] = total, squares
            total = squares = 0.0
            for ahead in range(min(quantile, n_rows - anchor)):
                term = ordered[k, anchor + ahead] - centre
                total += term
                squares += term * term
                back = quantile - 1 - ahead
                mean = (total + left[back, 0]) / quantile
                spread = squares + left[back, 1] - quantile * mean * mean
                if spread < scores[k] * (1 - TIE) and squares + left[back, 1] < np.inf:
                    scores[k], shifts[k] = max(spread, 0.0), centre + mean


@kernel
def sum_chi(resid: Floats, cutoff: float, scores: Floats) -> None:
    """For each row of residuals, the sum of the biweight chi that reaches 1 at `cutoff`."""
    for k in range(len(resid)):
        total = 0.0
        for i in range(resid.shape[1]):
            ratio = resid[k, i] / cutoff
            inside = 1 - ratio * ratio if abs(ratio) < 1 else 0.0
            total += 1 - inside * inside * inside
        scores[k] = total
