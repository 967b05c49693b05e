"""Least trimmed squares."""

import math

import numpy as np

from pylqs.criteria import trimmed, trimmed_box, trimmed_rows, trimming
from pylqs.criteria.estimator import Estimator, Kernels, RowKernels, RowSearch
from pylqs.criteria.normal import kept_edge, norm, truncated_variance
from pylqs.criteria.rational import least_squares_fit
from pylqs.problem import Floats, Problem


def _kept_sizes(problem: Problem, resid: Floats) -> Floats:
    return np.partition(np.abs(resid), problem.quantile - 1)[: problem.quantile]


def _raw_scale(problem: Problem, resid: Floats, objective: float) -> float:
    # From the residuals, since their sum of squares can overflow or underflow where its root does not.
    spread = norm(_kept_sizes(problem, resid)) / math.sqrt(problem.quantile)
    if problem.quantile == problem.n_rows:
        return spread
    return spread / math.sqrt(truncated_variance(kept_edge(problem)))


LTS = Estimator(
    name="lts",
    title="Least trimmed squares (LTS)",
    criterion=trimmed.Trimmed,
    kernels=Kernels(
        trimmed.width,
        trimmed.weigh,
        trimmed.refine,
        trimmed_box.majorise,
        trimmed_box.limits,
        trimmed_box.is_no_wider,
        trimming.weighs_sizes,
    ),
    row_search=RowSearch(
        RowKernels(
            trimmed_rows.loose_rows,
            trimmed_rows.copies_to_keep,
            trimmed_rows.keep,
            trimmed_rows.screen,
            trimmed_rows.fit_kept,
        ),
        rows_per_axis=10,
        excess=lambda depth: 1.5 + (depth / 5) ** 4,
        exact_fit=least_squares_fit,
    ),
    default_quantile=lambda n_rows, n_coefs: n_rows // 2 + (n_coefs + 1) // 2,
    band=lambda need, width: 2 * width / math.sqrt(need),
    power=2,
    from_residuals=lambda problem, resid: float(np.square(_kept_sizes(problem, resid)).sum()),
    raw_scale=_raw_scale,
    least_edge=lambda problem, objective: math.sqrt(objective / problem.quantile),
    resampling_score="squares",
)
