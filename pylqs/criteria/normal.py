"""What the scale estimates need of the normal distribution, and a safe norm."""

import math
from statistics import NormalDist

import numpy as np

from pylqs.problem import Floats, Problem

_NORMAL = NormalDist()


def kept_edge(problem: Problem) -> float:
    """The size within which a standard normal variable has the share of rows that `problem` keeps."""
    # The largest of n residuals has no normal quantile, so it stands at the middle of its 1/n share.
    n_rows = problem.n_rows
    return _NORMAL.inv_cdf((n_rows + min(problem.quantile, n_rows - 0.5)) / (2 * n_rows))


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
