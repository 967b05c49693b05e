"""Everything that a fit consists of, and the arrays that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pylqs.criteria import estimator_of, evaluate
from pylqs.criteria.estimator import Estimator
from pylqs.problem import Floats, Problem
from pylqs.settings import InferenceOptions, Settings
from pylqs.solution import Solution
from pylqs.solvers.continuation import reassessed

if TYPE_CHECKING:
    from pylqs.design import Design
    from pylqs.inference.analysis import Inference


@dataclass(frozen=True, eq=False)
class Record:
    """The inputs and the outcome of one solve. Summaries, plots and saved files are made from this."""

    design: Design
    problem: Problem
    settings: Settings
    solution: Solution
    options: InferenceOptions

    @property
    def estimator(self) -> Estimator:
        return estimator_of(self.problem)

    @cached_property
    def resid(self) -> Floats:
        """The residuals that the criterion sees: those of the raw fit, times any root weights."""
        return evaluate(self.problem, self.solution.coef)[0]

    @cached_property
    def inference(self) -> Inference:
        from pylqs.inference.analysis import infer  # Imports parts of SciPy that a bare fit does not need.

        solution = self.solution
        return infer(self.problem, self.resid, solution.objective, solution.coef, self.options)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle of 0.1.0, which held the records themselves. Later ones use `pickles`."""
        if "flagging" in state:
            # joblib may hand arrays over as read-only memory maps, for which numba would compile again.
            problem, solution = state["problem"], state["solution"]
            x, y, coef = (
                np.require(part, requirements=["W", "E"]) for part in (problem.x, problem.y, solution.coef)
            )
            state["problem"] = problem = replace(problem, x=x, y=y)
            state["solution"] = reassessed(problem, replace(solution, coef=coef, frontier=None))
            state["options"] = InferenceOptions(state.pop("cutoff"), state.pop("flagging"))
        self.__dict__.update(state)
