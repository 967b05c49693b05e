"""The two scale estimates that MASS::lqs reports (Rousseeuw and Hubert, 1997)."""

import math

import numpy as np

from pylqs.criteria import estimator_of
from pylqs.criteria.normal import norm
from pylqs.problem import Floats, Problem

TEXTBOOK_CUTOFF = 2.5


def raw_scale(problem: Problem, resid: Floats, objective: float) -> float:
    """The criterion, rescaled to estimate the standard deviation of normal errors in large samples."""
    return estimator_of(problem).raw_scale(problem, resid, objective)


def reweighted_scale(resid: Floats, scale: float, n_coefs: int) -> float:
    """The standard deviation of the residuals within 2.5 times `scale`; `scale` if p or fewer are."""
    near = resid[np.abs(resid) <= TEXTBOOK_CUTOFF * scale]
    return norm(near) / math.sqrt(near.size - n_coefs) if near.size > n_coefs else scale
