"""The whole contract of a method: what the rest of pylqs may ask of it.

Searches compare fits by their width, which is in the units of a residual for every method. A criterion is the
named tuple that stands for a method inside the kernels. Its one field is the count `need`: a fit of width b
has at least `need` rows with |residual| <= b.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from pylqs.criteria.rational import ExactFit, Subproblem
from pylqs.problem import Floats, Problem

Criterion = Any


class Kernels(NamedTuple):
    """The compiled parts that every criterion has. `hooks` gives each one's arguments and meaning."""

    width: Any
    weigh: Any
    refine: Any
    majorise: Any
    limits: Any
    is_no_wider: Any
    only_counts: Any


class RowKernels(NamedTuple):
    """The compiled parts of a criterion that the row search can prove. `hooks` describes these too."""

    loose_rows: Any
    copies_to_keep: Any
    keep: Any
    screen: Any
    fit_kept: Any


class RowSearch(NamedTuple):
    """The row search for one criterion.

    "auto" starts with it when there are at most `rows_per_axis` rows to a coefficient. From that same ratio,
    `excess` guesses how many times larger the tree is than its levels that nothing prunes. `exact_fit`
    solves for some rows in exact arithmetic.
    """

    kernels: RowKernels
    rows_per_axis: int
    excess: Callable[[float], float]
    exact_fit: Callable[[Subproblem], ExactFit | None]


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """One value of `method`.

    Attributes
    ----------
    name, title : str
        The value of `method`, and the words that head a summary.
    criterion : type
        The named tuple that selects `kernels`. Methods that differ only in their quantile share one.
    lookup : callable
        A flat table for `majorise`. It is asked for often, so it should be cached.
    default_quantile : callable
        Of n and p: the count of rows kept, or 0 if the method has none.
    fixed_quantile : str
        The warning for a user who gives a quantile, with a place for the default; empty if it may be chosen.
    need : callable
        The criterion's count, for a problem.
    band : callable
        Of `need` and a width: about how large the residuals of the rows that count are.
    power, unit
        The objective is ``(width / unit(problem)) ** power``, with a power of 1 or 2.
    from_residuals : callable or None
        The objective from the residuals themselves, where going through the width would round.
    crit : callable
        The objective in MASS's units.
    raw_scale : callable
        Of the problem, residuals and objective: an estimate of the standard deviation of normal errors.
    least_edge : callable
        Of the problem and objective: a size that the largest residual that counts is sure to reach.
    breakdown_rows : callable
        The fewest rows that can carry the fit away, for data in general position.
    resampling_score : {"largest", "squares", "scale"}
        How MASS's resampling ranks a candidate.
    """

    name: str
    title: str
    criterion: type
    kernels: Kernels
    row_search: RowSearch | None = None
    lookup: Callable[[], Floats] = lambda: np.empty(0)
    default_quantile: Callable[[int, int], int]
    fixed_quantile: str = ""
    need: Callable[[Problem], float] = lambda problem: float(problem.quantile)
    band: Callable[[float, float], float] = lambda need, width: width
    power: Literal[1, 2] = 1
    unit: Callable[[Problem], float] = lambda problem: 1.0
    from_residuals: Callable[[Problem, Floats], float] | None = None
    crit: Callable[[float], float] = lambda objective: objective
    raw_scale: Callable[[Problem, Floats, float], float]
    least_edge: Callable[[Problem, float], float]
    breakdown_rows: Callable[[Problem], int] = lambda problem: max(
        1, min(problem.n_rows - problem.quantile, problem.quantile - problem.n_coefs) + 1
    )
    resampling_score: Literal["largest", "squares", "scale"]

    @property
    def has_quantile(self) -> bool:
        return self.default_quantile(2, 1) > 0
