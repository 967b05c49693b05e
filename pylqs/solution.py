"""What a solver answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from pylqs.problem import Floats

Status = Literal["optimal", "time_limit", "interrupted", "heuristic"]
Scope = Literal["global", "box"]


@dataclass(frozen=True)
class Solution:
    """Coefficients and what is known about their optimality. All of it is plain data.

    Attributes
    ----------
    coef : (p,) ndarray
    objective : float
        Recomputed from `coef`.
    lower_bound : float
        Proved within `scope`, or 0.
    solver : str
        The solver that ran; for "auto", the one that it chose.
    trace : (k, 3) ndarray
        Seconds, lower bound and upper bound, at each change.
    obstacle : str
        Why an unfinished proof stopped short of its time limit, as a sentence for the user; or empty.
    details : mapping
        A solver's own report, in JSON's types. `best_subset` (row positions) and `n_singular` come from
        resampling, `box` (lower and upper corners) from a bound whose scope is a box.
    frontier : mapping of str to ndarray, or None
        The unfinished work, from which `solve` can resume.
    """

    coef: Floats
    objective: float
    lower_bound: float
    status: Status
    scope: Scope
    solver: str
    nodes: int
    seconds: float
    trace: Floats
    obstacle: str = ""
    details: Mapping[str, Any] = field(default_factory=dict)
    frontier: Mapping[str, np.ndarray] | None = None

    @property
    def gap(self) -> float:
        return relative_gap(self.lower_bound, self.objective)


def relative_gap(lower: float, upper: float) -> float:
    """(upper - lower) / upper; 0 for an exact fit and 1 while there is no finite upper bound."""
    if upper == np.inf:
        return 1.0
    return (upper - lower) / upper if upper > 0 else 0.0
