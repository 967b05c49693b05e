"""How large a studentised residual must be to count against a row, or against a group of rows.

A high-breakdown fit is the tightest of a vast number of subsets, so even in clean data the rows outside it
look far away. `gap_threshold` allows for that choice. Fit m of n clean rows, with df = m - p, and let s be
the estimated scale over the true one. The other k = n - m rows all have studentised residuals beyond d with
a chance of about E[(2 Phi(-d s))^k], where df s^2 is chi-squared. Times the C(n, k) ways to choose the
rows, this is the expected count of splits of clean data that show such a gap. The threshold is the d at
which that count falls to a given level. It needs no table, so it serves any n, p, quantile and method.

The expectation is taken at the peak of its integrand. With u = d s, the peak is where s^2 = 1 - k u phi(u)
/ (Phi(-u) df), so u gives s, d and the count in closed form, and bisection on u finds d. The rows are
treated as independent, which their shared fit makes only nearly true; simulation sets the level.
"""

import math
from functools import lru_cache

from scipy.special import stdtrit

from pylqs.criteria.normal import truncated_variance


@lru_cache(maxsize=4096)
def row_threshold(df: int, cutoff: float) -> float:
    """The t value as rare as `cutoff` is for a normal variable, given a scale from a sample trimmed there."""
    tail = math.erfc(cutoff / math.sqrt(2)) / 2
    if tail < 1e-100:  # Beyond the range of the quantile function, and of any use for it.
        return max(cutoff, row_threshold(df, 21.0) * cutoff / 21.0)
    return max(-float(stdtrit(df, tail)), cutoff) / math.sqrt(max(truncated_variance(cutoff), 1e-300))


@lru_cache(maxsize=4096)
def gap_threshold(n_rows: int, n_fitted: int, n_coefs: int, level: float) -> float:
    """The gap beyond `n_fitted` of `n_rows` clean rows that `level` of their splits are expected to show."""
    n_left, df = n_rows - n_fitted, n_fitted - n_coefs
    log_splits = math.lgamma(n_rows + 1) - math.lgamma(n_fitted + 1) - math.lgamma(n_left + 1)
    low, high, gap = 0.0, min(1.3 * df / n_left, 30.0), 0.0
    for _ in range(60):
        edge = (low + high) / 2
        tail = math.erfc(edge / math.sqrt(2))
        variance = 1 - n_left * edge * math.exp(-edge * edge / 2) * math.sqrt(2 / math.pi) / (tail * df)
        log_chance = (
            n_left * math.log(tail) + df * (math.log(variance) + 1 - variance) / 2
            if variance > 0
            else -math.inf
        )
        if log_splits + log_chance > math.log(level):
            low, last, gap = edge, gap, edge / math.sqrt(variance)
            if gap - last < 1e-3 * gap:
                break
        else:
            high = edge
    return gap
