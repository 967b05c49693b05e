"""The two scale estimates that MASS::lqs reports (Rousseeuw and Hubert, 1997)."""

import math
from statistics import NormalDist

import numpy as np

from pylqs.problem import Floats, Problem

_NORMAL = NormalDist()
TEXTBOOK_CUTOFF = 2.5


def raw_scale(problem: Problem, resid: Floats, objective: float) -> float:
    """The criterion, rescaled to estimate the standard deviation of normal errors in large samples."""
    n_rows, quantile = problem.n_rows, problem.quantile
    if problem.method == "S":
        return objective
    # The largest of n residuals has no normal quantile, so it stands at the middle of its 1/n share.
    edge = _NORMAL.inv_cdf((n_rows + min(quantile, n_rows - 0.5)) / (2 * n_rows))
    if problem.method != "lts":
        return objective / edge
    # From the residuals, since their sum of squares can overflow or underflow where its root does not.
    spread = norm(np.partition(np.abs(resid), quantile - 1)[:quantile]) / math.sqrt(quantile)
    return spread if quantile == n_rows else spread / math.sqrt(truncated_variance(edge))


def reweighted_scale(resid: Floats, scale: float, n_coefs: int) -> float:
    """The standard deviation of the residuals within 2.5 times `scale`; `scale` if p or fewer are."""
    near = resid[np.abs(resid) <= TEXTBOOK_CUTOFF * scale]
    return norm(near) / math.sqrt(near.size - n_coefs) if near.size > n_coefs else scale


def truncated_variance(edge: float) -> float:
    """The variance of a standard normal variable, given that it lies within `edge` of zero."""
    if edge < 1e-3:  # The exact form cancels to nothing here.
        return edge * edge / 3
    return 1.0 if edge > 10 else 1 - 2 * edge * _NORMAL.pdf(edge) / math.erf(edge / math.sqrt(2))


def norm(values: Floats) -> float:
    """The Euclidean norm, without overflow or underflow in the squares."""
    largest = float(np.abs(values).max(initial=0.0))
    if largest == 0 or largest == math.inf:
        return largest
    scaled = values / largest
    return largest * math.sqrt(scaled @ scaled)
