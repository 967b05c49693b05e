"""Results for coefficients that a test states, with no solver in between."""

import numpy as np

from pylqs.api import make_design
from pylqs.criteria import evaluate
from pylqs.options.reading import read_options
from pylqs.results import conclude
from pylqs.results.record import Record
from pylqs.solution import Solution


def stated(
    formula, data, coef, *, status="heuristic", scope="global", lower_bound=0.0, obstacle="", **options
):
    """`lower_bound=None` means the objective."""
    design = make_design(formula, data)
    problem, settings, inference = read_options(design, options)
    coef = np.array(coef, dtype=np.float64)
    objective = evaluate(problem, coef)[1]
    lower = objective if lower_bound is None else lower_bound
    trace = np.array([[0.5, 0.0, objective], [1.0, lower, objective]])
    solution = Solution(coef, objective, lower, status, scope, "region", 7, 1.0, trace, obstacle)
    return conclude(Record(design, problem, settings, solution, inference))
