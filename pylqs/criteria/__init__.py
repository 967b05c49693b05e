"""The criteria that a fit minimises."""

import numpy as np
from scipy.optimize import brentq

from pylqs.problem import Floats, Method, Problem


def default_quantile(method: Method, n_rows: int, n_coefs: int) -> int:
    """MASS's count of kept rows; 0 for S, which has none."""
    return {
        "lqs": (n_rows + n_coefs + 1) // 2,
        "lms": (n_rows + 1) // 2,
        "lts": n_rows // 2 + (n_coefs + 1) // 2,
        "S": 0,
    }[method]


def evaluate(problem: Problem, coef: Floats) -> tuple[Floats, float]:
    """The residuals and the objective of `coef`."""
    resid = problem.y - problem.x @ coef
    size = np.sort(np.abs(resid))
    if problem.method == "lts":
        return resid, float(np.sum(size[: problem.quantile] ** 2))
    if problem.method != "S":
        return resid, float(size[problem.quantile - 1])
    target = (problem.n_rows - problem.n_coefs) / 2
    if np.count_nonzero(size) <= target:
        return resid, 0.0

    def excess(log_scale: float) -> float:
        return np.sum(1 - (1 - np.minimum(size / np.exp(log_scale) / problem.k0, 1) ** 2) ** 3) - target

    return resid, float(np.exp(brentq(excess, -100, 100, xtol=1e-14)))
