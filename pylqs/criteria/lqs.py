"""Least quantile of squares, and least median of squares, which fixes its quantile."""

from dataclasses import replace

from pylqs.criteria import quantile, quantile_box, quantile_rows
from pylqs.criteria.estimator import Estimator, Kernels, RowKernels, RowSearch
from pylqs.criteria.normal import kept_edge
from pylqs.criteria.rational import chebyshev_fit

LQS = Estimator(
    name="lqs",
    title="Least quantile of squares (LQS)",
    criterion=quantile.Quantile,
    kernels=Kernels(
        quantile.width,
        quantile.weigh,
        quantile.refine,
        quantile_box.majorise,
        quantile_box.limits,
        quantile_box.is_no_wider,
        quantile.only_counts,
    ),
    row_search=RowSearch(
        RowKernels(
            quantile_rows.loose_rows,
            quantile_rows.copies_to_keep,
            quantile_rows.keep,
            quantile_rows.screen,
            quantile_rows.fit_kept,
        ),
        rows_per_axis=11,
        excess=lambda depth: 1.5 + (depth / 7) ** 2,
        exact_fit=chebyshev_fit,
    ),
    default_quantile=lambda n_rows, n_coefs: (n_rows + n_coefs + 1) // 2,
    crit=lambda objective: objective * objective,
    raw_scale=lambda problem, resid, objective: objective / kept_edge(problem),
    least_edge=lambda problem, objective: objective,
    resampling_score="largest",
)

LMS = replace(
    LQS,
    name="lms",
    title="Least median of squares (LMS)",
    default_quantile=lambda n_rows, n_coefs: (n_rows + 1) // 2,
    fixed_quantile=(
        "method='lms' always uses the median, quantile={quantile}, so the given quantile is "
        "overridden. Use method='lqs' to choose it."
    ),
)
