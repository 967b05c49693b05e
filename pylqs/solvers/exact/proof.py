"""The state of a proof: the width to refute, the chart, and what is left to search.

A part of the search that is refuted at one target is refuted at every lower one. So the target may fall at
any time, for a better fit or because rounding defeats the search, and finished work stands.
"""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from pylqs.criteria import estimator_of, objective_of
from pylqs.kernels.dependence import merge_copies
from pylqs.kernels.table import Table
from pylqs.problem import EPS, Floats
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.exact.extremes import HUGE
from pylqs.solvers.exact.tasks import Frontier, Job, Report
from pylqs.solvers.heuristic.incumbent import Incumbent

# Below this, a gap is within the rounding of the bounds.
_SMALLEST_GAP = 1e-11
# Saved work of another layout is not continued: the proof starts again, keeping its fit and its bound.
_LAYOUT = 4
_MOST_RETRIES = 12

ROUNDING = (
    "Floating-point rounding on these data is too coarse to close the gap. Centre and rescale the columns, "
    "remove nearly collinear ones, or ask for a larger `gap`."
)


class Crew(Protocol):
    """Threads, or a Dask cluster."""

    def advance(self, job: Job, frontier: Frontier) -> list[Report]: ...

    def branch(self, job: Job, tasks: Floats) -> Floats: ...

    def close(self) -> None: ...


class Unprovable(Exception):
    """Rounding leaves nothing that can be proved."""


class ExtremeValues(Exception):
    """Some rows are so far from the others that the problem may have to be split."""


class Proof:
    """Searches, each of which would alone show that no fit is narrower than `target`."""

    def __init__(self, incumbent: Incumbent, crew: Crew, may_split: bool) -> None:
        self._may_split = may_split
        self.incumbent, self.crew, self.run = incumbent, crew, incumbent.run
        self.criterion, self.space = incumbent.criterion, incumbent.space
        # A small gap keeps some room for the rounding of the coefficients.
        gap = max(self.run.settings.gap - min(0.2 * self.run.settings.gap, 1e-6), _SMALLEST_GAP)
        self._shrink = math.sqrt(1 - gap) if estimator_of(self.run.problem).power == 2 else 1 - gap
        self._gap = 1 - self._shrink
        self.target = math.inf
        self.frontiers: dict[str, Frontier] = {}
        self.n_setbacks = self._n_retries = 0
        self.is_finished = False

    def begin(self) -> None:
        """Start afresh, in a chart centred on the best fit."""
        if not self.run.width < math.inf:
            raise Unprovable
        self._use(self.incumbent.chart_for_proof())
        self.target = self._wanted()
        self.n_setbacks = 0

    def _wanted(self) -> float:
        return self._shrink * min(self.run.width, self.run.ceiling)

    def _use(self, chart: Chart) -> None:
        table = chart.table()
        if self._may_split and np.abs(table.columns).max() > HUGE / 100:
            raise ExtremeValues
        columns = table.columns.copy()
        n_distinct = merge_copies(Table(columns, table.n_rows, table.constraints))
        if not n_distinct:
            raise Unprovable
        self.frontiers, self._first_width = {}, self.run.width
        self.chart, self.n_distinct = chart, n_distinct
        self._columns = columns if n_distinct < table.n_rows else table.columns

    def job(self, engine: str, target: float) -> Job:
        table = Table(self._columns, self.n_distinct, self.chart.table().constraints)
        band = target / self.chart.unit * (1 + 4 * EPS)
        hope = band * (1 + self._gap / 2)
        return Job(engine, self.criterion, table, band, hope, self.space.is_complete, self._n_retries)

    def frontier(self, engine: str) -> Frontier:
        if engine not in self.frontiers:
            self.frontiers[engine] = Frontier.whole(engine, self.criterion, self.job(engine, 0.0).table)
        return self.frontiers[engine]

    def advance(self, frontier: Frontier, target: float) -> bool:
        """Work on `frontier` for a while. If that refutes it, record the bound and return True."""
        reports = self.crew.advance(self.job(frontier.engine, target), frontier)
        self.run.nodes += sum(report.nodes for report in reports)
        if not len(frontier.tasks):
            self.run.prove(objective_of(self.run.problem, target) * (1 - 4 * EPS))
            self.is_finished = target >= self.target
            return True
        points = [report.point for report in reports if report.point is not None]
        if points:
            self._digest(points, target, frontier.engine)
        return False

    def _digest(self, points: list[Floats], target: float, engine: str) -> None:
        """Lower the target below the fits found or, failing that, away from where the search stuck."""
        n_listed, width, farthest = len(self.space.b), self.run.width, 0.0
        for point in points[:8]:
            found = self.incumbent.polish(self.chart, point)
            if self.run.width < width:
                width, farthest = self.run.width, float(np.abs(point).max())
            if len(self.space.b) == n_listed:
                self.target = min(self.target, self._shrink * found)
        if (
            self.follow(farthest > 8, farthest > 1e4)
            or len(self.space.b) > n_listed
            or self.target < target * (1 - self._gap / 4)
        ):
            return
        # The row search's rounding depends on the order of its pivots, so another order may get past.
        if engine == "rows" and self._n_retries < _MOST_RETRIES:
            self._n_retries += 1
            return
        self.n_setbacks += 1
        self.target = target * (1 - self._gap * 4**self.n_setbacks)
        if not self.target > 0:
            raise Unprovable

    def follow(self, has_moved: bool, is_remote: bool = False) -> bool:
        """Take up the run's best fit, which may be far from the centre. Says if the proof restarted."""
        self.target = min(self.target, self._wanted())
        if self.run.width == 0:
            return True
        shrinkage = self.run.width / self._first_width
        # A chart that suits the best fit makes the search smaller, but a long search is not lightly given up.
        is_young = sum(frontier.work for frontier in self.frontiers.values()) < 3e8
        if is_remote or shrinkage < 0.01 or (is_young and (has_moved or shrinkage < 0.5)):
            self.incumbent.settle()
            if self.run.width > 0:
                self.begin()
            return True
        if not self.target > 0:
            raise Unprovable
        return False

    def saved(self) -> dict[str, np.ndarray]:
        """The state as plain arrays."""
        state = {
            "layout": np.array([_LAYOUT, self.n_distinct]),
            "frame": self.chart.frame,
            "scalars": np.array([self.chart.unit, self.target]),
            "inequalities": np.column_stack([self.space.a, self.space.b]),
        }
        for engine, frontier in self.frontiers.items():
            state |= pack(engine, frontier)
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> bool:
        """Continue from `saved` state, unless its work was done for a lower target than is wanted now."""
        if "layout" not in state or state["layout"][0] != _LAYOUT:
            return False
        unit, target = state["scalars"].tolist()
        wanted = self._wanted()
        if target < wanted * (1 - 1e-14):
            return False
        self.space.a, self.space.b = state["inequalities"][:, :-1].copy(), state["inequalities"][:, -1].copy()
        problem, order = self.run.problem, np.arange(self.run.problem.n_rows)
        self._use(Chart(problem, self.space, state["frame"].copy(), unit, order, self.run.tick))
        if state["layout"][1] != self.n_distinct:
            return False
        self.target = min(target, wanted)
        self.frontiers = {
            engine: unpack(engine, engine, state) for engine in ("region", "rows") if engine in state
        }
        return True


def pack(name: str, frontier: Frontier) -> dict[str, np.ndarray]:
    return {
        name: frontier.tasks.copy(),
        f"{name}_spent": np.array([frontier.nodes, frontier.work], dtype=float),
    }


def unpack(name: str, engine: str, state: Mapping[str, np.ndarray]) -> Frontier:
    nodes, work = state[f"{name}_spent"].tolist()
    return Frontier(engine, np.array(state[name], dtype=np.float64, order="C"), int(nodes), work)
