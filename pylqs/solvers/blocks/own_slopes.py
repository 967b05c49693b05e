"""Good fits of a model in which no coefficient is shared, so that only the count of rows ties the blocks.

Each block has a pool of fits, which are best at one count or another. A join picks one from each pool. The
search then shows, block by block, that no fit does enough better than its pool to matter.
"""

import math
from collections.abc import Callable

import numpy as np

from pylqs.criteria.quantile import Quantile
from pylqs.criteria.smooth import Smooth
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.boxes import first_tasks
from pylqs.solvers.blocks.chart import Chart, Starts
from pylqs.solvers.blocks.fits import FEW_PARTS, PartFits
from pylqs.solvers.blocks.joins import Join, QuantileJoin, SmoothJoin, TrimmedJoin
from pylqs.solvers.blocks.search import read_find
from pylqs.solvers.blocks.sorted_rows import Fit, Parts
from pylqs.solvers.run import Run, allowed_gap

_JOINS: dict[type, type[Join]] = {Quantile: QuantileJoin, Trimmed: TrimmedJoin, Smooth: SmoothJoin}


class OwnSlopes(PartFits):
    def __init__(
        self, run: Run, parts: Parts, y: Floats, offer: Callable[[Fit], object], rounded: Ints
    ) -> None:
        super().__init__(run, parts, y, offer, rounded)
        self._forget()

    def _forget(self) -> None:
        """Start the pools again with the centre of the chart. Sizes are held in its unit."""
        self._unit, self.is_aimed = self.chart.unit, False
        self._join = _JOINS[type(self.criterion)](
            self.parts.sizes[:, 0], self.parts.terms, self.criterion.need, allowed_gap(self.run.settings.gap)
        )
        self._members = [np.empty((0, 1 + self.parts.space.n_free))] * self.n_goals
        for part in range(self.n_goals):
            self._add(self.chart, part, self.chart.starts(self.chart.origin()))
            self._add(self.chart, part, self.chart.through_nearest(part))

    def _add(self, chart: Chart, part: int, starts: Starts) -> None:
        rows, scale = self.parts.rows_of(part), chart.unit / self._unit
        forms = chart.layout.columns[: starts.points.shape[1], rows]
        sizes = np.abs(starts.points @ forms - starts.spots) * (self.parts.root[rows] * scale)
        kept = self._join.add(part, np.sort(np.fmin(sizes, 1e100), axis=1))
        self._members[part] = np.vstack([self._members[part], np.hstack(chart.fits(part, starts))])[kept]

    def _descend(self, chart: Chart, part: int, points: Floats, needs: list[float], n_best: int = 0) -> None:
        """Add what each of `needs` leads to from `points`; with `n_best`, from only so many of them."""
        results, size = [], self.parts.sizes[part, 0]
        for need in sorted({min(max(need, 1), size - self._join.least_spare) for need in needs}):
            criterion, starts = type(self.criterion)(float(need)), chart.starts(points)
            if n_best:
                self.work += chart.improve(criterion, part, starts, 1, 2)
                starts = starts.best(n_best)
            self.work += chart.improve(
                criterion, part, starts, 20, 0 if isinstance(criterion, Quantile) else 200
            )
            results.append(starts)
        points, spots = (
            np.vstack([each.points for each in results]),
            np.vstack([each.spots for each in results]),
        )
        self._add(chart, part, Starts(points, spots, np.empty(0)))
        self.work += 5e4 * len(needs)
        if self.width < math.inf:
            self.check_time()

    def _rejoin(self) -> bool:
        choices, width = self._join.choose()
        rows = np.array([members[choice] for members, choice in zip(self._members, choices, strict=True)])
        return self.keep(Fit(rows[:, :1], rows[:, 1:]), width * self._unit)

    def _refine(self) -> None:
        """Descend in each block at the counts next to those of the best fit, until the join stays."""
        for _ in range(10):
            self.recentre()
            for part, needs in enumerate(self._join.nearby_needs()):
                self._descend(self.chart, part, self.chart.origin(), needs)
            before = self.width
            if not self._rejoin() or not 0 < self.width < before * (1 - 1e-9):
                return

    def remeasure(self) -> None:
        self._rejoin()
        if self.chart.unit < 1e-3 * self._unit:
            self._forget()
            self.width = math.inf
            self._rejoin()
        self._refine()

    def adopt(self, fitted: Floats) -> None:
        chart, spread = self.chart, self.parts.spread(fitted)
        for part in range(self.n_goals):
            self._descend(chart, part, chart.point_of(part, spread), self._usual_needs(part))
        self._rejoin()

    def _usual_needs(self, part: int) -> list[float]:
        """The block's share of the need, and about half and one and a half times that."""
        size, terms = self.parts.sizes[part, 0], self.parts.terms[part]
        share = max(self.criterion.need - self.parts.terms.sum(), 0) / max(
            len(self.y) - self.parts.terms.sum(), 1
        )
        return [terms + math.ceil((size - terms) * share * factor) for factor in (0.6, 1.0, 1.4)]

    def search(self, is_thorough: bool) -> None:
        count = int(np.clip((4e6 if is_thorough else 2e5) / len(self.y), 6, 200 if is_thorough else 16))
        for turn in range(1 + is_thorough):
            chart = self.chart
            nearby = self._join.nearby_needs() if self.width < math.inf else None
            for part in range(self.n_goals):
                n_pairs = np.full(count, max(self.parts.terms[part] - 1, 1))
                points = chart.through_pairs(part, chart.origin(), n_pairs, self.random)
                needs = nearby[part] if nearby and turn == is_thorough else self._usual_needs(part)
                self._descend(chart, part, points, needs, 2 + is_thorough)
            self._rejoin()
            self.settle()
            if self.width == 0:
                return

    def aim(self, target: float) -> Floats:
        self._join.choose()
        self._join.aim(target / self._unit)
        self.is_aimed = True
        parts = self._read_goals()
        return first_tasks(parts, self.parts.terms[parts])

    def _read_goals(self) -> Ints:
        self.needs = self._join.needs
        if len(self._join.limits):
            self.limits = np.zeros(self.parts.stride)
            self.limits[np.sort(self.parts.places)] = self._join.limits
        return np.flatnonzero(self.needs <= self.parts.sizes[:, 0])

    def resume(self, needs: Floats, limits: Floats, target: float) -> None:
        self.aim(target)
        self._join.needs, self._join.limits = (
            needs,
            limits[np.sort(self.parts.places)] if len(limits) else limits,
        )
        self._read_goals()

    def learn(self, chart: Chart, points: list[Floats], target: float) -> bool:
        has_eased = False
        for find in (read_find(point, len(chart.origin())) for point in points):
            need = find.n_kept or self.needs[find.part]
            self._descend(chart, find.part, find.point, [need - 1, need, need + 1])
            has_eased |= self._join.ease(find.part)
        self._read_goals()
        if self.n_goals <= FEW_PARTS:
            self._rejoin()
        return has_eased

    def proved_share(self) -> float:
        return self._join.proved_share()
