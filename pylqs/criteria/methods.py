"""The table of methods, and what follows from a method's record."""

import math

from pylqs.criteria.estimator import Criterion, Estimator
from pylqs.criteria.lqs import LMS, LQS
from pylqs.criteria.lts import LTS
from pylqs.criteria.s import S
from pylqs.problem import Floats, Problem

ESTIMATORS = {estimator.name: estimator for estimator in (LQS, LMS, LTS, S)}
BY_CRITERION = {estimator.criterion: estimator for estimator in ESTIMATORS.values()}


def estimator_named(method: str) -> Estimator:
    if method not in ESTIMATORS:
        raise ValueError(f"Unknown method {method!r}. Choose from {', '.join(map(repr, ESTIMATORS))}.")
    return ESTIMATORS[method]


def estimator_of(problem: Problem) -> Estimator:
    return estimator_named(problem.method)


def default_quantile(method: str, n_rows: int, n_coefs: int) -> int:
    """MASS's count of kept rows; 0 for S, which has none."""
    return estimator_named(method).default_quantile(n_rows, n_coefs)


def criterion_of(problem: Problem) -> Criterion:
    estimator = estimator_of(problem)
    return estimator.criterion(estimator.need(problem))


def band_of(criterion: Criterion, width: float) -> float:
    """About how large the residuals of the rows that count are, in a fit of this width."""
    return BY_CRITERION[type(criterion)].band(criterion.need, width)


def objective_of(problem: Problem, width: float, resid: Floats | None = None) -> float:
    """The objective of a fit of this width. Its residuals, if given, spare LTS the rounding of a root."""
    estimator = estimator_of(problem)
    if estimator.from_residuals is not None and resid is not None and width < 1e150:
        return estimator.from_residuals(problem, resid)
    scaled = width / estimator.unit(problem)
    return scaled * scaled if estimator.power == 2 else scaled


def width_of(problem: Problem, objective: float) -> float:
    """The inverse of `objective_of`."""
    estimator = estimator_of(problem)
    return estimator.unit(problem) * (math.sqrt(objective) if estimator.power == 2 else objective)
