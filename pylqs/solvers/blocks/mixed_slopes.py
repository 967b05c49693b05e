"""Good fits of a model with both shared slopes and slopes for each block.

At given shared slopes the blocks share nothing, and are fitted and joined as such. Steps in all the
coefficients then move the shared slopes.
"""

import math
from collections.abc import Mapping

import numpy as np

from pylqs.criteria.quantile import Quantile
from pylqs.problem import Floats
from pylqs.solvers.blocks.boxes import MOST_AXES, box_task, first_tasks
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.fits import Fits, Offers
from pylqs.solvers.blocks.nested.frame import Frame, MixedFit, NestedChart
from pylqs.solvers.blocks.nested.joint_steps import descend_jointly
from pylqs.solvers.blocks.nested.outer_search import NestedJob, read_point
from pylqs.solvers.blocks.own_slopes import OwnSlopes
from pylqs.solvers.blocks.shared_slopes import SharedSlopes
from pylqs.solvers.blocks.slope_space import SlopeSpace
from pylqs.solvers.blocks.sorted_rows import Fit, OwnParts, Parts, spans
from pylqs.solvers.run import Run

# No compiled call does much more work than this, so that the time limit and Ctrl-C are noticed.
_SLICE = 3e7
_THOROUGH_WORK = 4e8
# The blocks' lines are searched exactly only if that takes less work than this for one box of shared slopes.
_MOST_BOX_WORK = 1e9
_MOST_ROUNDS = 4


class MixedSlopes(Fits[NestedChart, MixedFit]):
    searches_boxes = True

    def __init__(self, run: Run, blocks: Blocks) -> None:
        self._offers, self._blocks = Offers(run, blocks), blocks
        parts, space = OwnParts(run.problem, blocks), SlopeSpace(blocks.source, self._offers.space)
        super().__init__(run, parts, run.problem.y, self._offer_fit, blocks.rounded)
        with np.errstate(all="ignore"):
            self.frame = Frame(parts, blocks.shared, space, isinstance(self.criterion, Quantile))
            intercepts, scale = self.first_level(self.y - blocks.shared @ space.slopes(space.anchor))
        self._own_parts = parts
        self.best = MixedFit(np.pad(intercepts[:, None], ((0, 0), (0, parts.space.n_free))), space.anchor)
        self.chart = self.chart_at(self.best, scale)
        rows = parts.sizes[:, 0] * (1 + parts.sizes[:, 0] / 50)
        self._box_work = 30 * float(rows @ 12.0 ** (parts.terms - 1)) * 2.0 ** min(space.n_free, 30)

    def _offer_fit(self, fit: MixedFit) -> None:
        own = self._own_parts.own(Fit(fit.own[:, :1], fit.own[:, 1:]))
        self._offers.offer(own, self.frame.space.slopes(fit.slopes))

    def chart_at(self, fit: MixedFit, scale: float) -> NestedChart:
        with np.errstate(all="ignore"):
            return NestedChart(self.frame, self.y, fit, scale)

    def can_prove(self) -> bool:
        space, forms = (
            self.frame.space,
            self.chart.layout.columns[1 : len(self.chart.axes) + 1, : len(self.y)],
        )
        return bool(
            space.n_free <= MOST_AXES
            and self._box_work <= _MOST_BOX_WORK
            and space.is_exact
            and np.abs(self.frame.shared).max() < 1e150
            and super().can_prove()
            and spans(forms)
        )

    def _descend(self, chart: NestedChart, point: Floats, lines: Floats) -> bool:
        """Take joint steps from a fit in `chart`, and say whether they led to the best so far."""
        has_gained, last = False, math.inf
        for _ in range(100):
            width, work = descend_jointly(self.criterion, chart.layout, chart.own, _SLICE, point, lines)
            self.work += work
            with np.errstate(all="ignore"):
                has_gained |= self.keep(chart.fit_at(point, lines), width * chart.unit)
            if work < _SLICE or not width < last * (1 - 1e-10):
                break
            last = width
            self.check_time()
        return has_gained

    def remeasure(self) -> None:
        self.width *= 1 + 1e-3
        self._descend(self.chart, *self.chart.origin())

    def adopt(self, fitted: Floats) -> None:
        with np.errstate(all="ignore"):
            self._descend(self.chart, *self.chart.locate(self.y - fitted))

    def search(self, is_thorough: bool) -> None:
        if not is_thorough:
            self._share_all_slopes()
        self.settle()
        if not self.can_prove():
            self._join_pools(is_thorough)
        elif is_thorough:
            self._search_boxes(self.aim(self.width), self.work + _THOROUGH_WORK, 1e-4)
        else:
            self._step_exactly()

    def _share_all_slopes(self) -> None:
        """Start from a good fit in which the blocks' own slopes are shared too."""
        blocks, n_own = self._blocks, self._blocks.local.shape[1] - 1
        regressors = np.hstack([blocks.shared, blocks.local[:, 1:]])
        space = SlopeSpace(np.append(blocks.source, [-1] * n_own).astype(np.int64), self._offers.space)
        parts = Parts(blocks.block, regressors, self.run.problem.root_weights, space, ranking=None)

        def offer(fit: Fit) -> None:
            slopes, common = np.split(space.slopes(fit.slopes[0]), [len(blocks.source)])
            self._offers.offer(np.hstack([fit.intercepts.T, np.tile(common, (blocks.n_blocks, 1))]), slopes)

        fits = SharedSlopes(self.run, parts, self.y, offer)
        fits.search(is_thorough=False)
        with np.errstate(all="ignore"):
            self.adopt(fits.best.intercepts[0, blocks.block] + regressors @ space.slopes(fits.best.slopes[0]))

    def _step_exactly(self) -> None:
        """Give each block its best line at the best fit's shared slopes, and descend, while that gains."""
        for gain in (3e-2, 1e-2, 1e-3, 1e-4):
            before = math.inf
            while 0 < self.width < before * (1 - 0.5 * gain):
                before = self.width
                self.recentre()
                self._search_boxes(
                    self.job(self.chart, 1.0, 0.0).with_notes(box_task(self.chart.origin()[0])), 0.0, gain
                )

    def _search_boxes(self, tasks: Floats, until: float, gain: float) -> None:
        """Search for fits that are better by the share `gain`, at least once and `until` so much work."""
        chart = self.chart
        while len(tasks) and 0 < self.width < math.inf and chart.is_faithful:
            before = self.width
            report = self.job(chart, before * (1 - gain), gain / 32).work_on(tasks, _SLICE)
            tasks, self.work = report.left, self.work + report.work
            if report.point is not None:
                self.learn(chart, [report.point], before)
            self.check_time()
            if self.work >= until or (report.point is not None and not self.width < before):
                return

    def _join_pools(self, is_thorough: bool) -> None:
        """As `_step_exactly`, with local searches for the lines."""
        for _ in range(1 if is_thorough else _MOST_ROUNDS):
            before, shared = self.width, self._blocks.shared @ self.frame.space.slopes(self.best.slopes)
            fits = OwnSlopes(self.run, self._own_parts, self.y - shared, lambda fit: None, self.rounded)
            try:
                fits.adopt(self._own_parts.fitted(Fit(self.best.own[:, :1], self.best.own[:, 1:])))
                fits.search(is_thorough=False)
            finally:
                self.keep(MixedFit(np.hstack(fits.best), self.best.slopes), fits.width)
            self.settle()
            if not 0 < self.width < before * (1 - 1e-3):
                return

    def aim(self, target: float) -> Floats:
        tasks = first_tasks(np.zeros(1, dtype=np.int64), self.chart.layout.terms)
        return self.job(self.chart, target, 0.0).with_notes(tasks)

    def job(self, chart: NestedChart, target: float, margin: float) -> NestedJob:
        layout, least = chart.layout._replace(margin=margin), min(16 * self._box_work, 2 * _SLICE)
        return NestedJob(self.criterion, layout, chart.own, target / chart.unit, least)

    def learn(self, chart: NestedChart, points: list[Floats], target: float) -> bool:
        for found in points[:8]:
            self._descend(chart, *read_point(found, len(chart.axes) + 1, len(self.best.own)))
        return False

    def saved(self, chart: NestedChart) -> dict[str, np.ndarray]:
        return {"shared_axes": chart.axes, "own": chart.centre.own, "slopes": chart.centre.slopes}

    def restore(self, state: Mapping[str, np.ndarray], unit: float, target: float) -> NestedChart | None:
        if "shared_axes" not in state:
            return None
        centre = MixedFit(np.array(state["own"]), np.array(state["slopes"]))
        return NestedChart(self.frame, self.y, centre, unit, np.array(state["shared_axes"]))
