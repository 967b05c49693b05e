"""What the two kinds of model share: their best fit, and its way back to the run."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from pylqs.criteria import band_of, criterion_of
from pylqs.problem import Floats, Ints
from pylqs.solvers.blocks.chart import Chart, Fit, Parts
from pylqs.solvers.blocks.search import Find
from pylqs.solvers.coordinates import OutOfTime
from pylqs.solvers.run import Run

# With no more parts than this, a better fit is joined and taken up at once, not when all have been searched.
FEW_PARTS = 16


class Fits(ABC):
    """Finds good fits of `y`, and says what the search must refute to prove one.

    `width` is that of `best` before it is turned into coefficients, which `offer` does. `needs` and `limits`
    are the goals for a layout, which hold while it `is_aimed`. `work` counts rough nanoseconds.
    """

    def __init__(self, run: Run, parts: Parts, y: Floats, offer: Callable[[Fit], object]) -> None:
        self.run, self.parts, self.y, self._offer = run, parts, y, offer
        self.criterion = criterion_of(run.problem)
        self.random = np.random.default_rng(run.settings.seed)
        slopes = np.tile(parts.space.anchor, (len(parts.terms), 1))
        with np.errstate(all="ignore"):
            rest = y - parts.regressors[parts.places] @ parts.space.slopes(parts.space.anchor)
            intercepts = parts.middles(rest[:, None])[:, 0]
            sizes = np.abs(rest - intercepts[parts.block]) * parts.root[parts.places]
        self.best, self.width = Fit(intercepts.reshape(parts.sizes.shape), slopes), math.inf
        scale = float(np.quantile(sizes[sizes > 0], 0.3, method="lower")) if (sizes > 0).any() else 1.0
        self.chart = Chart(parts, y, self.best, min(scale, 1e300))
        self.needs, self.limits, self.work = np.zeros(len(parts.terms)), np.empty(0), 0.0
        self.is_aimed = True

    def keep(self, fit: Fit, width: float) -> bool:
        """Take `fit` if it is the best so far."""
        if not width < self.width * (1 - 1e-12):
            return False
        self.best, self.width = fit, width
        self._offer(fit)
        return True

    def recentre(self) -> None:
        if 0 < self.width < math.inf:
            self.chart = Chart(self.parts, self.y, self.best, band_of(self.criterion, self.width))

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
    def aim(self, target: float) -> Ints:
        """Set goals whose refutation proves the width `target`, and return the parts to search."""

    def resume(self, needs: Floats, limits: Floats, target: float) -> None:
        """Take up goals that were saved."""
        self.aim(target)

    @abstractmethod
    def learn(self, chart: Chart, finds: list[Find], target: float) -> bool:
        """Descend from where the search stopped. Says whether that eased a goal for `target`."""

    @abstractmethod
    def proved_share(self) -> float:
        """The share of a target that is proved when the goals are refuted at it."""
