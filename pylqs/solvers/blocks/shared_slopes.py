"""Good fits of a model with an intercept for each block, and slopes that all share."""

import math

import numpy as np

from pylqs.criteria import band_of
from pylqs.criteria.quantile import Quantile
from pylqs.problem import Floats
from pylqs.solvers.blocks.boxes import first_tasks
from pylqs.solvers.blocks.chart import Chart, Starts
from pylqs.solvers.blocks.fits import PartFits
from pylqs.solvers.blocks.search import read_find
from pylqs.solvers.blocks.sorted_rows import Fit

# No compiled call does much more work than this, so that the time limit and Ctrl-C are noticed.
_SLICE = 3e7
_QUICK_WORK, _THOROUGH_WORK = 1e7, 4e8
_ROUNDS, _STEPS = 30, 300


class SharedSlopes(PartFits):
    def remeasure(self) -> None:
        self.width *= 1 + 1e-3
        self._polish(self.chart, self.chart.starts(self.chart.origin()))

    def adopt(self, fitted: Floats) -> None:
        self._polish(self.chart, self.chart.starts(self.chart.point_of(0, self.parts.spread(fitted))))

    def search(self, is_thorough: bool) -> None:
        n_axes = self.parts.space.n_free
        if self.width == math.inf:
            self._polish(self.chart, self.chart.starts(self.chart.origin()))
        self.settle()
        if not n_axes:
            return
        until = self.work + (_THOROUGH_WORK if is_thorough else _QUICK_WORK)
        most_idle = min(2 + n_axes * n_axes, 60) if is_thorough else 1 + n_axes // 3
        n_idle = turn = 0
        while n_idle < most_idle and self.width > 0 and (self.work < until or turn < 1 + is_thorough):
            before, chart = self.width, self.chart
            starts = chart.starts(self._trials(turn % 3 == 0))
            self._improve(chart, starts, 1, 3)
            self._polish(chart, starts.best(3))
            turn, n_idle = turn + 1, n_idle + 1
            if self.width < before:
                n_idle = 0
                self.settle()

    def _trials(self, is_afresh: bool) -> Floats:
        """Elemental fits; or the best fit moved to suit a few rows, and shaken."""
        chart, random, n_axes = self.chart, self.random, self.parts.space.n_free
        count = int(np.clip(4e6 / (len(self.y) * (10 + n_axes)), 6, 24))
        if is_afresh:
            return chart.through_pairs(
                0, chart.origin(), random.integers(n_axes, 2 * n_axes + 1, count), random
            )
        points = chart.through_pairs(
            0, chart.origin(), random.integers(0, 3, count) + np.eye(1, count, dtype=int)[0], random
        )
        scales = band_of(self.criterion, self.width) / chart.unit * 10 ** random.uniform(-1.5, 0, (count, 1))
        points[:, 1:] += scales * random.normal(size=(count, n_axes)) / math.sqrt(n_axes)
        return points

    def _improve(self, chart: Chart, starts: Starts, n_rounds: int, n_steps: int) -> None:
        first, count = 0, 1
        while first < len(starts.widths):
            some = slice(first, first + count)
            batch = Starts(starts.points[some], starts.spots[some], starts.widths[some])
            work = chart.improve(self.criterion, 0, batch, n_rounds, n_steps)
            self.work += work
            first, count = first + count, max(1, int(count * _SLICE / (work + 1)))
            if self.width < math.inf:
                self.check_time()

    def _polish(self, chart: Chart, starts: Starts) -> None:
        """Descend in spells that are short even on many rows. LQS first takes minimax steps alone."""
        n_terms = self.parts.space.n_free + 1
        step_work = len(self.y) * (10 + n_terms * (2 + 0.06 * n_terms))
        n_steps = int(np.clip(_SLICE / step_work, 3, _STEPS))
        n_rounds = int(np.clip(n_steps // 10, 2, _ROUNDS))
        for steps in (0, n_steps) if isinstance(self.criterion, Quantile) else (n_steps,):
            for _ in range(_STEPS // n_steps):
                before = starts.widths.min()
                self._improve(chart, starts, n_rounds, steps)
                starts = starts.best(len(starts.widths))
                intercepts, slopes = chart.fits(0, starts)
                self.keep(Fit(intercepts[:1], slopes[:1]), starts.widths[0] * chart.unit)
                if not starts.widths[0] < before * (1 - 1e-10):
                    break

    def aim(self, target: float) -> Floats:
        self.needs[0] = self.criterion.need
        return first_tasks(np.zeros(1, dtype=np.int64), self.parts.terms)

    def learn(self, chart: Chart, points: list[Floats], target: float) -> bool:
        finds = [read_find(point, len(chart.origin())) for point in points[:8]]
        self._polish(chart, chart.starts(np.array([find.point for find in finds])))
        return False
