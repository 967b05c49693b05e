"""The S-estimator with Tukey's biweight."""

from pylqs.criteria import smooth, smooth_box, trimming
from pylqs.criteria.estimator import Estimator, Kernels

S = Estimator(
    name="S",
    title="S-estimator",
    criterion=smooth.Smooth,
    kernels=Kernels(
        smooth.width,
        smooth.weigh,
        smooth.refine,
        smooth_box.majorise,
        smooth_box.limits,
        smooth_box.is_no_wider,
        trimming.weighs_sizes,
    ),
    lookup=smooth_box.parabola_table,
    default_quantile=lambda n_rows, n_coefs: 0,
    fixed_quantile="method='S' has no quantile, so the given quantile is ignored.",
    need=lambda problem: (problem.n_rows + problem.n_coefs) / 2 - problem.excused,
    unit=lambda problem: problem.k0,
    raw_scale=lambda problem, resid, objective: objective,
    least_edge=lambda problem, objective: problem.k0 * objective,
    breakdown_rows=lambda problem: (problem.n_rows - problem.n_coefs) // 2 + 1,
    resampling_score="scale",
)
