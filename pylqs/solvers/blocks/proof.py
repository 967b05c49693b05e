"""The state of a proof on blocks: the width to refute, the chart, and the boxes that are left."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pylqs.criteria import estimator_of, objective_of
from pylqs.kernels.jit import source_digest
from pylqs.problem import EPS, Floats
from pylqs.solvers.blocks.fits import FEW_PARTS, Fits
from pylqs.solvers.blocks.rounded_products import prove_in_box
from pylqs.solvers.blocks.search import ENGINE
from pylqs.solvers.exact.proof import Unprovable, pack, unpack
from pylqs.solvers.exact.tasks import AnyJob, Crew, Frontier
from pylqs.solvers.run import allowed_gap

# A search that has done less work than this starts again when its chart no longer suits the best fit.
_YOUNG = 1e8


def _digest() -> np.ndarray:
    return np.frombuffer(source_digest().encode(), dtype=np.uint8)


class BlockProof:
    """A search that would show that no fit is narrower than `target`, which may only fall while it runs."""

    def __init__(self, fits: Fits[Any, Any], crew: Crew) -> None:
        self.fits, self.crew, self.run = fits, crew, fits.run
        # A small gap keeps some room for the rounding of the coefficients.
        gap = allowed_gap(self.run.settings.gap)
        self._gap = gap - min(0.2 * gap, 1e-6)
        self._shrink = (1 - self._gap) ** (1 / estimator_of(self.run.problem).power)
        self.target, self.work, self.is_finished, self._proved = math.inf, 0.0, False, 0.0
        # The frontier, the chart and the goals belong together only while `is_whole`.
        self._has_eased, self.is_whole, self.is_rung_blocked = True, False, False
        self.chart, self.frontier = fits.chart, Frontier(ENGINE, np.empty((0, 0)))

    def _wanted(self) -> float:
        return self._shrink * min(self.fits.width, self.run.width)

    def begin(self) -> None:
        """Start afresh, in a chart centred on the best fit."""
        fits, self.is_whole = self.fits, False
        fits.settle()
        fits.recentre()
        self.chart, self.target = fits.chart, self._wanted()
        if not (self.chart.is_faithful and 0 < self.target < math.inf):
            raise Unprovable
        self.frontier, self._has_eased = Frontier(ENGINE, fits.aim(self.target)), False
        self.is_whole, self.is_rung_blocked = True, False

    def job(self, target: float) -> AnyJob:
        return self.fits.job(self.chart, target, min(self._gap, 1e-3) / 32)

    def advance(self, frontier: Frontier, target: float) -> bool:
        """Work on `frontier` for a while. If that refutes it, record the bound and return True."""
        reports = self.crew.advance(self.job(target), frontier) if len(frontier.tasks) else []
        self.run.nodes += sum(report.nodes for report in reports)
        is_main = frontier is self.frontier
        self.work += is_main * sum(report.work for report in reports)
        if len(frontier.tasks):
            points = [report.point for report in reports if report.point is not None]
            if points:
                # The clock decides when rungs are climbed, so what they meet must not steer the search.
                self.is_rung_blocked = not is_main
                if is_main:
                    self._learn(points, target)
            return False
        self._claim(target * self.fits.proved_share())
        if is_main:
            # Blocks that share nothing are each searched to the end before their gains are joined.
            self.is_finished = self.run.is_optimal or not (
                self._has_eased or self._wanted() < target * (1 - 1e-12)
            )
            if not self.is_finished:
                self.begin()
        return True

    def _claim(self, width: float) -> None:
        """Record that no fit of the blocks is so narrow."""
        self._proved = max(self._proved, width)
        if not len(self.fits.rounded):
            self.run.prove(objective_of(self.run.problem, width) * (1 - 8 * EPS))
        elif not prove_in_box(self.run, self.fits.rounded, width) and width > 0.9 * self.target:
            raise Unprovable

    def _learn(self, points: list[Floats], target: float) -> None:
        """Get past the places where the search stopped. If no fit there does that, rounding is the cause."""
        if self.fits.learn(self.chart, points, self.target):
            self._has_eased = True
        elif not self._wanted() < target * (1 - 1e-13):
            raise Unprovable
        self.follow()

    def follow(self) -> None:
        """Take up the best fit."""
        wanted = self._wanted()
        if self.run.width == 0 or (self.fits.is_aimed and not wanted < self.target):
            return
        if self.fits.n_goals > 1:
            if self.fits.n_goals <= FEW_PARTS or not self.fits.is_aimed:
                self.begin()
        elif wanted < self.target * (0.9 if self.frontier.work < _YOUNG else 0.3):
            self.begin()
        else:
            self.target = wanted

    def saved(self) -> dict[str, np.ndarray]:
        """The state as plain arrays."""
        scalars = np.array([self.chart.unit, self.target, self.work, self._proved, self._gap])
        return (
            pack(ENGINE, self.frontier)
            | self.fits.saved(self.chart)
            | {"digest": _digest(), "scalars": scalars}
        )

    def restore(self, state: Mapping[str, np.ndarray]) -> bool:
        """Take up `saved` state as it was, unless it is of other code, another gap or too low a target.

        The allowances for rounding in its work depend on the gap. The caller must then `follow`.
        """
        if not np.array_equal(state.get("digest", ()), _digest()):
            return False
        unit, target, work, proved, gap = state["scalars"].tolist()
        if gap != self._gap or target < self._wanted() * (1 - 1e-11):
            return False
        if (chart := self.fits.restore(state, unit, target)) is None:
            return False
        self.chart, self.target, self.work, self.frontier = chart, target, work, unpack(ENGINE, ENGINE, state)
        self.is_whole = True
        self._claim(proved)
        return True
