"""The state of one solve: its clock, its best fit and its proved bound.

Solvers report here and return nothing. So every objective is recomputed, every status is derived in one
place, and an interrupt at any point leaves a fit with a valid bound.
"""

import math
import time
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pylqs.criteria import measure, objective_of
from pylqs.kernels.jit import compile_seconds
from pylqs.problem import Floats, Problem
from pylqs.settings import Settings
from pylqs.solution import Scope, Solution, Status, relative_gap
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.progress import Display

DEFAULT_SECONDS = 10.0
QUIET_SECONDS = 2.0
# A smaller gain is rounding, and taking it would let the order of the search show in the coefficients.
_NOTICEABLE = 1e-12
# A proof aims no closer than this, since the bounds' own rounding is nearly as large.
SMALLEST_GAP = 1e-11


def allowed_gap(gap: float) -> float:
    """The gap at which a fit is optimal. One that rounding rules out, such as 0, is met by nine digits."""
    return gap if gap > 2 * SMALLEST_GAP else 1e-9


def _clock() -> float:
    """Seconds, less those spent compiling: the first fit after installing is owed its full time limit."""
    return time.perf_counter() - compile_seconds()


class Run:
    """One solve in progress. `earlier` is the unfinished solution that it continues, if any."""

    def __init__(self, problem: Problem, settings: Settings, earlier: Solution | None = None) -> None:
        self.problem = problem
        self.settings = settings
        self.solver = settings.solver
        self.coef: Floats | None = None
        self.resid = problem.y
        self.width = self.objective = math.inf
        self.ceiling = math.inf  # No proof need reach above this width.
        self.lower_bound = 0.0
        self.scope: Scope = "global"
        self.nodes = 0
        self.obstacle = ""
        self.details: dict[str, Any] = {}
        self.frontier: Mapping[str, np.ndarray] | None = None
        self._trace: list[tuple[float, float, float]] = []
        self._started = _clock()
        self._budget = DEFAULT_SECONDS if settings.time_limit is None else settings.time_limit
        self._seconds_before = 0.0
        self.seconds_needed = math.nan  # A solver's forecast of the time that its proof still needs.
        self._display: Display | None = None
        self._whole: Run | None = None
        if earlier is not None:
            self._trace = [tuple(line) for line in earlier.trace.tolist()]
            self._seconds_before, self.nodes = earlier.seconds, earlier.nodes
            self.lower_bound, self.frontier = earlier.lower_bound, earlier.frontier
            if earlier.scope != "global":
                self.retract()
            self.offer(earlier.coef)

    def part(self, problem: Problem) -> "Run":
        """A run on the same clock for a related problem."""
        part = Run(problem, replace(self.settings, progress=False))
        part._started, part._budget, part._whole = self._started, self._budget, self
        return part

    def elapsed(self) -> float:
        return _clock() - self._started

    def finish_within(self, seconds: float) -> None:
        self._budget = min(self._budget, self.elapsed() + seconds)

    def remaining(self) -> float:
        """Seconds left, which may be infinite or negative."""
        return self._budget - self.elapsed()

    def tick(self) -> bool:
        """Refresh the progress display, and say whether there is time to go on."""
        if self._whole is not None:
            self._whole.tick()
        elapsed, wanted = self.elapsed(), self.settings.progress
        if wanted or (wanted is None and elapsed > QUIET_SECONDS):
            self._display = self._display or Display(is_forced=bool(wanted))
            self._display.show(elapsed, self.lower_bound, self.objective, self.nodes, self.seconds_needed)
        return elapsed < self._budget

    def close(self) -> None:
        """Leave the progress display showing the final bounds."""
        if self._display is not None:
            self._display.close(
                self.elapsed(), min(self.lower_bound, self.objective), self.objective, self.nodes
            )

    def offer(self, coef: Floats) -> bool:
        """Keep `coef` if it improves on the best fit, once moved into the constraints; say whether it did."""
        if not all(map(math.isfinite, coef.tolist())):
            return False
        coef = np.array(coef, dtype=np.float64)
        resid, width = measure(self.problem, coef)
        if self.problem.constraints is not None and self._is_gain(width):
            given, coef = coef, self._space.tidy(coef)
            if not self.problem.constraints.hold_at(coef):
                return False
            if (coef != given).any():
                resid, width = measure(self.problem, coef)
        if not self._is_gain(width):
            return False
        objective = objective_of(self.problem, width, resid)
        self.coef, self.resid, self.width, self.objective = coef, resid, width, objective
        self._record()
        return True

    def _is_gain(self, width: float) -> bool:
        return self.coef is None or width < self.width * (1 - _NOTICEABLE)

    @cached_property
    def _space(self) -> Space:
        return Space(self.problem)

    def prove(self, bound: float) -> None:
        """Note that no fit within `self.scope` has an objective below `bound`."""
        if bound > self.lower_bound:
            self.lower_bound = float(bound)
            self._record()

    def retract(self) -> None:
        """Withdraw every bound so far, because the scope that it was proved for no longer applies."""
        self.lower_bound = 0.0
        self._trace = [(seconds, 0.0, upper) for seconds, _, upper in self._trace]

    @property
    def is_optimal(self) -> bool:
        return relative_gap(self.lower_bound, self.objective) <= allowed_gap(self.settings.gap)

    def solution(self, otherwise: Status) -> Solution:
        """The outcome, with the status `otherwise` unless the bounds have met. An interrupt always shows."""
        assert self.coef is not None
        self._record()
        return Solution(
            coef=self.coef,
            objective=self.objective,
            lower_bound=min(self.lower_bound, self.objective),
            status="optimal" if self.is_optimal and otherwise != "interrupted" else otherwise,
            scope=self.scope,
            solver=self.solver,
            nodes=self.nodes,
            seconds=self._trace[-1][0],
            trace=np.array(self._trace),
            obstacle=self.obstacle,
            details=self.details,
            frontier=None if self.is_optimal else self.frontier,
        )

    def _record(self) -> None:
        self._trace.append(
            (self._seconds_before + self.elapsed(), min(self.lower_bound, self.objective), self.objective)
        )
