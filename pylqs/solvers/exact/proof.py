"""The state of a proof: the width to refute, the chart, and what is left to search.

A part of the search that is refuted at one target is refuted at every lower one. So the target may fall at
any time, for a better fit or because rounding defeats the search, and finished work stands.
"""

import math
from collections.abc import Mapping

import numpy as np

from pylqs.criteria import estimator_of, objective_of
from pylqs.criteria.evaluation import width_of_residuals
from pylqs.criteria.rational import nearest_floats, root_below
from pylqs.kernels.dependence import merge_copies
from pylqs.problem import EPS, Floats
from pylqs.solvers.coordinates import Chart
from pylqs.solvers.exact.close_calls import settle
from pylqs.solvers.exact.tasks import Crew, Frontier, Job
from pylqs.solvers.heuristic.incumbent import Incumbent
from pylqs.solvers.run import SMALLEST_GAP

# A table with a larger entry than this may be better split.
_EXTREME = 1e7
# Saved work of another layout is not continued: the proof starts again, keeping its fit and its bound.
_LAYOUT = 5

ROUNDING = (
    "Floating-point rounding on these data is too coarse to close the gap. Centre and rescale the columns, "
    "remove nearly collinear ones, or ask for a larger `gap`."
)
COEFFICIENTS = (
    "Floating-point numbers cannot hold the optimal coefficients: a better fit exists, and rounding its "
    "coefficients spoils it. Centre the columns, remove nearly collinear ones and huge values, or ask for a "
    "larger `gap`."
)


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
        gap = max(self.run.settings.gap - min(0.2 * self.run.settings.gap, 1e-6), SMALLEST_GAP)
        self._shrink = math.sqrt(1 - gap) if estimator_of(self.run.problem).power == 2 else 1 - gap
        self._gap = 1 - self._shrink
        self.target = math.inf
        self.frontiers: dict[str, Frontier] = {}
        self.n_setbacks = 0
        self.is_finished = self._is_wary = False
        self._ideal_width = math.inf  # The least that real coefficients are known to reach.

    @property
    def obstacle(self) -> str:
        """Why a proof that has ended leaves a gap."""
        is_beaten = self._ideal_width < self.run.width * (1 - self._gap / 8)
        return COEFFICIENTS if is_beaten and not self.n_setbacks else ROUNDING

    def prove_point(self) -> None:
        """Bound the one fit that the equalities leave, which floats may only come near."""
        run = self.run
        chart = Chart(
            run.problem,
            self.space,
            self.space.origin[None],
            run.width or 1.0,
            np.arange(run.problem.n_rows),
            run.tick,
        )
        self._ideal_width = width_of_residuals(run.problem, chart.columns[0, : chart.n_rows]) * chart.unit
        run.prove(objective_of(run.problem, self._ideal_width * (1 - SMALLEST_GAP / 2)))
        run.obstacle = "" if run.is_optimal else COEFFICIENTS

    def begin(self) -> None:
        """Start afresh, in a chart centred on the best fit."""
        if not self.run.width < math.inf:
            raise Unprovable
        self._use(self.incumbent.chart_for_proof())
        self.target = self._wanted()
        self.n_setbacks, self._is_wary = 0, False

    def _wanted(self) -> float:
        return self._shrink * min(self.run.width, self.run.ceiling)

    def _use(self, chart: Chart) -> None:
        table = chart.table()
        largest = np.abs(table.columns[: len(chart.frame)]).max()
        if self._may_split and largest > _EXTREME:
            raise ExtremeValues
        problem, columns = self.run.problem, table.columns.copy()
        axes = np.ascontiguousarray(chart.frame[1:, self.space.free])
        is_finite = largest < math.inf and np.isfinite(table.constraints).all()
        n_distinct = is_finite and merge_copies(
            table._replace(columns=columns), problem.y, problem.row_factors, axes
        )
        if not n_distinct:
            raise Unprovable
        self.frontiers, self._first_width = {}, self.run.width
        self.chart, self.n_distinct = chart, n_distinct
        self._columns = columns if n_distinct < table.n_rows else table.columns

    def job(self, engine: str, target: float) -> Job:
        table = self.chart.table()._replace(columns=self._columns, n_rows=self.n_distinct)
        band = target / self.chart.unit * (1 + 4 * EPS)
        hope = band * (1 + self._gap / 2)
        return Job(engine, self.criterion, table, band, hope, self.space.is_complete, self._is_wary)

    def frontier(self, engine: str) -> Frontier:
        if engine not in self.frontiers:
            self.frontiers[engine] = Frontier.whole(engine, self.criterion, self.job(engine, 0.0).table)
        return self.frontiers[engine]

    def advance(self, frontier: Frontier, target: float) -> bool:
        """Work on `frontier` for a while. If that refutes it, record the bound and return True."""
        reports = self.crew.advance(self.job(frontier.engine, target), frontier)
        self.run.nodes += sum(report.nodes for report in reports)
        points = [report.point for report in reports if report.point is not None]
        if points and len(frontier.tasks):
            self._digest(points, target, frontier)
        if len(frontier.tasks):
            return False
        self.run.prove(objective_of(self.run.problem, target) * (1 - 4 * EPS))
        self.is_finished = target >= self.target
        return True

    def _digest(self, points: list[Floats], target: float, frontier: Frontier) -> None:
        """Lower the target below the fits found or, failing that, get past where the search stuck."""
        is_on_rows = frontier.engine == "rows"
        if not (is_on_rows and self._is_wary) and self._polish(points, target):
            return
        if is_on_rows:
            was_wary, self._is_wary = self._is_wary, True
            if self._settle(frontier, target) or not was_wary:
                return
        self.n_setbacks += 1
        self.target = target * (1 - self._gap * 4**self.n_setbacks)
        if not self.target > 0:
            raise Unprovable

    def _polish(self, points: list[Floats], target: float) -> bool:
        """Offer the fits near `points`. Says whether that changed what is to be proved."""
        n_listed, width, farthest = len(self.space.b), self.run.width, 0.0
        for point in points[:8]:
            found = self.incumbent.polish(self.chart, point)
            distance = float(np.abs(point).max())
            if self.run.width < width:
                width, farthest = self.run.width, distance
            # Far from the centre, a width may be small by rounding alone.
            if len(self.space.b) == n_listed and 64 * EPS * distance * self.chart.unit < self._gap * found:
                self._note_ideal(found)
        return (
            self.follow(farthest > 8, farthest > 1e4)
            or len(self.space.b) > n_listed
            or self.target < target * (1 - self._gap / 4)
        )

    def _settle(self, frontier: Frontier, target: float) -> bool:
        """Decide the row search's close calls exactly. Says whether that got anywhere."""
        n_tasks, width = len(frontier.tasks), self.run.width
        fit = settle(self.run.problem, self.space, self.job("rows", target).table, frontier, target)
        if fit is None or fit.square is None:
            return len(frontier.tasks) < n_tasks
        coef = nearest_floats(fit.coef)
        if not self.space.cut(coef):
            self._note_ideal(root_below(fit.square))
            if self.run.offer(coef):
                self.incumbent.settle()
            self.follow(self.run.width < width)
        return True

    def _note_ideal(self, width: float) -> None:
        self._ideal_width = min(self._ideal_width, width)
        self.target = min(self.target, self._shrink * width)

    def follow(self, has_moved: bool, is_remote: bool = False) -> bool:
        """Take up the run's best fit, which may be far from the centre. Says if the proof restarted."""
        self.target = min(self.target, self._wanted())
        if self.run.width == 0:
            return True
        shrinkage = self.run.width / self._first_width
        # A chart that suits the best fit makes the search smaller, but a long search is not lightly given up.
        # If the gain is slight, the old fit's surroundings would be as costly to refute a second time.
        work = sum(frontier.work for frontier in self.frontiers.values())
        is_worth_it = shrinkage < (0.9 if has_moved else 0.5) or (has_moved and work < 3e6)
        if is_remote or shrinkage < 0.01 or (work < 3e8 and is_worth_it):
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
