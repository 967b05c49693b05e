"""What the kinds of model share: their best fit, its way back to the run, and what a proof asks of them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from pylqs.criteria import band_of, criterion_of
from pylqs.criteria.trimmed import Trimmed
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.boxes import MOST_AXES
from pylqs.solvers.blocks.chart import Chart
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.rounded_products import excused
from pylqs.solvers.blocks.search import BlockJob
from pylqs.solvers.blocks.sorted_rows import Fit, Parts
from pylqs.solvers.coordinates import OutOfTime
from pylqs.solvers.exact.tasks import AnyJob
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.run import Run

# With no more parts than this, a better fit is joined and taken up at once, not when all have been searched.
FEW_PARTS = 16
NO_COLUMNS = np.empty(0, dtype=np.int64)


class AnyChart(Protocol):
    unit: float
    is_faithful: bool


ChartKind = TypeVar("ChartKind", bound=AnyChart)
FitKind = TypeVar("FitKind")


class Offers:
    """Turns fits of `blocks` into coefficients for the run. `space` is None if there are no constraints."""

    def __init__(self, run: Run, blocks: Blocks) -> None:
        self._run, self._blocks = run, blocks
        self.space = None if run.problem.constraints is None else Space(run.problem)

    def offer(self, own: Floats, slopes: Floats) -> None:
        with np.errstate(all="ignore"):
            coef = self._blocks.coef(own, slopes) + 0.0
        if self.space is not None and np.isfinite(coef).all():
            coef = self.space.shrunk(self.space.tidy(coef))
        self._run.offer(coef)


class Fits(ABC, Generic[ChartKind, FitKind]):
    """Finds good fits of `y`, and says what the search must refute to prove one.

    `width` is that of `best` before it is turned into coefficients, which `offer` does. `work` counts rough
    nanoseconds. A search has a goal for each of `n_goals` parts, and those hold while it `is_aimed`. The
    parts stand for the problem's matrix exactly, but for its `rounded` columns.
    """

    best: FitKind
    chart: ChartKind
    n_goals = 1
    searches_boxes = False  # Whether a thorough search only begins what a proof does.

    def __init__(
        self, run: Run, parts: Parts, y: Floats, offer: Callable[[FitKind], object], rounded: Ints
    ) -> None:
        self.run, self.parts, self.y, self._offer, self.rounded = run, parts, y, offer, rounded
        self.criterion = criterion_of(
            replace(run.problem, excused=excused(run)) if len(rounded) else run.problem
        )
        self.random = np.random.default_rng(run.settings.seed)
        self.width, self.work, self.is_aimed = math.inf, 0.0, True

    def first_level(self, rest: Floats) -> tuple[Floats, float]:
        """Each block's median of `rest`, and a scale for what they leave."""
        parts = self.parts
        intercepts = parts.middles(rest[:, None])[:, 0]
        sizes = np.abs(rest - intercepts[parts.block]) * parts.root[parts.places]
        scale = float(np.quantile(sizes[sizes > 0], 0.3, method="lower")) if (sizes > 0).any() else 1.0
        return intercepts, min(scale, 1e300)

    def keep(self, fit: FitKind, width: float) -> bool:
        """Take `fit` if it is the best so far."""
        if not width < self.width * (1 - 1e-12):
            return False
        self.best, self.width = fit, width
        self._offer(fit)
        return True

    def recentre(self) -> None:
        if 0 < self.width < math.inf:
            self.chart = self.chart_at(self.best, band_of(self.criterion, self.width))

    def check_time(self) -> None:
        if not self.run.tick():
            raise OutOfTime

    def settle(self) -> None:
        """Polish the best fit in a chart that is centred on it, where rounding is least."""
        for _ in range(20):
            before = self.width
            if not 0 < before < math.inf:
                return
            self.recentre()
            self.remeasure()
            if self.width > 0.5 * before:
                return

    def can_prove(self) -> bool:
        """Whether the search of boxes applies, and its arguments hold."""
        parts, problem = self.parts, self.run.problem
        if isinstance(self.criterion, Trimmed):
            is_level = (
                parts.root[parts.places] == parts.middles(parts.root[parts.places, None])[parts.block, 0]
            )
            if not is_level.all() or problem.quantile <= problem.n_coefs:
                return False
        is_tame = np.abs(parts.regressors).max(initial=0) < 1e150 and parts.root[parts.places].min() > 1e-30
        return bool(
            parts.space.n_free <= MOST_AXES
            and parts.space.is_exact
            and is_tame
            and parts.root.max() < 1e30
            and parts.spans()
        )

    def proved_share(self) -> float:
        """The share of a target that is proved when the goals are refuted at it."""
        return 1.0

    @abstractmethod
    def chart_at(self, fit: FitKind, scale: float) -> ChartKind: ...

    @abstractmethod
    def remeasure(self) -> None:
        """Descend from the centre of the chart, and forget what less accurate charts said of its width."""

    @abstractmethod
    def adopt(self, fitted: Floats) -> None:
        """Descend from the slopes of a fit that was found some other way."""

    @abstractmethod
    def search(self, is_thorough: bool) -> None:
        """Descend from many starts."""

    @abstractmethod
    def aim(self, target: float) -> Floats:
        """Set goals whose refutation proves the width `target`, and return the first tasks."""

    @abstractmethod
    def job(self, chart: ChartKind, target: float, margin: float) -> AnyJob:
        """The search for the goals, at a target no higher than they were set for."""

    @abstractmethod
    def learn(self, chart: ChartKind, points: list[Floats], target: float) -> bool:
        """Descend from where the search stopped. Says whether that eased a goal for `target`."""

    @abstractmethod
    def saved(self, chart: ChartKind) -> dict[str, np.ndarray]:
        """`chart` and the goals, as plain arrays."""

    @abstractmethod
    def restore(self, state: Mapping[str, np.ndarray], unit: float, target: float) -> ChartKind | None:
        """Take up `saved` goals and return their chart, unless they are of another kind of search."""


class PartFits(Fits[Chart, Fit]):
    """Fits of parts that are each searched as they stand. `needs` and `limits` are the goals for a layout."""

    def __init__(
        self, run: Run, parts: Parts, y: Floats, offer: Callable[[Fit], object], rounded: Ints = NO_COLUMNS
    ) -> None:
        super().__init__(run, parts, y, offer, rounded)
        with np.errstate(all="ignore"):
            rest = y - parts.regressors[parts.places] @ parts.space.slopes(parts.space.anchor)
            intercepts, scale = self.first_level(rest)
        self.n_goals = len(parts.terms)
        self.best = Fit(intercepts.reshape(parts.sizes.shape), np.tile(parts.space.anchor, (self.n_goals, 1)))
        self.chart = self.chart_at(self.best, scale)
        self.needs, self.limits = np.zeros(self.n_goals), np.empty(0)

    def chart_at(self, fit: Fit, scale: float) -> Chart:
        return Chart(self.parts, self.y, fit, scale)

    def job(self, chart: Chart, target: float, margin: float) -> BlockJob:
        layout = chart.layout._replace(needs=self.needs, limits=self.limits, margin=margin)
        return BlockJob(self.criterion, layout, target / chart.unit)

    def saved(self, chart: Chart) -> dict[str, np.ndarray]:
        goals = {"needs": self.needs.copy(), "limits": self.limits.copy()}
        return {"axes": self.parts.axes, **chart.centre._asdict(), **goals}

    def restore(self, state: Mapping[str, np.ndarray], unit: float, target: float) -> Chart | None:
        if "axes" not in state or state["axes"].shape != self.parts.axes.shape:
            return None
        self.parts.use_axes(np.array(state["axes"]))
        self.recentre()
        self.resume(np.array(state["needs"]), np.array(state["limits"]), target)
        return self.chart_at(Fit(np.array(state["intercepts"]), np.array(state["slopes"])), unit)

    def resume(self, needs: Floats, limits: Floats, target: float) -> None:
        """Take up goals that were saved."""
        self.aim(target)
