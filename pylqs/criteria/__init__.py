"""The criteria that a fit minimises: one record for each method, listed in `methods`."""

from pylqs.criteria.evaluation import evaluate, measure
from pylqs.criteria.methods import (
    ESTIMATORS,
    band_of,
    criterion_of,
    default_quantile,
    estimator_of,
    objective_of,
    width_of,
)

__all__ = [
    "ESTIMATORS",
    "band_of",
    "criterion_of",
    "default_quantile",
    "estimator_of",
    "evaluate",
    "measure",
    "objective_of",
    "width_of",
]
