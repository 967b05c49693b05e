"""Everything that a fit consists of, and the arrays that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from pylqs.criteria import estimator_of, evaluate
from pylqs.criteria.estimator import Estimator
from pylqs.problem import Floats, Problem
from pylqs.settings import InferenceOptions, Settings
from pylqs.solution import Solution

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

    def __getstate__(self) -> dict[str, Any]:
        state = {field.name: getattr(self, field.name) for field in fields(self)}
        # A Dask client is a live connection, and a mapping may be a view that cannot be pickled.
        options = dict(self.settings.solver_options)
        return state | {"settings": replace(self.settings, executor=None, solver_options=options)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # joblib hands large arrays over as read-only memory maps, for which numba would compile again.
        problem, solution = state["problem"], state["solution"]
        frontier = solution.frontier and {name: _writeable(part) for name, part in solution.frontier.items()}
        self.__dict__.update(
            state,
            problem=replace(problem, x=_writeable(problem.x), y=_writeable(problem.y)),
            solution=replace(solution, coef=_writeable(solution.coef), frontier=frontier),
        )


def _writeable(array: np.ndarray) -> np.ndarray:
    return array if type(array) is np.ndarray and array.flags.writeable else np.array(array)
