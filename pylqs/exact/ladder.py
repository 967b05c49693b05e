"""Bounds on the way: proofs of lower targets, which take less work than the full one.

A depth-first search bounds nothing until it ends. So a share of the time goes to rungs. A rung is a copy of
what the full search has left, searched at the highest target that is forecast to fit its allowance of time.
"""

from collections.abc import Mapping

import numpy as np

from pylqs.chart import Chart
from pylqs.exact.frontier import Frontier, forecast
from pylqs.exact.proof import Proof, pack, unpack

_GROWTH = 5.0


class Ladder:
    """The rung in hand, and the time that rungs have taken in this run."""

    def __init__(self, proof: Proof) -> None:
        self._proof = proof
        self.seconds = 0.0
        self.allowance = 0.02
        self._proved = 0.0
        self._target = 0.0
        self._rung: Frontier | None = None
        self._chart: Chart | None = None

    @property
    def is_climbing(self) -> bool:
        return (
            self._rung is not None and self._chart is self._proof.chart and self._target < self._proof.target
        )

    def step(self, source: Frontier, seconds_per_node: float, breadth: int) -> None:
        """Work on the rung in hand; or choose the next."""
        run = self._proof.run
        started = run.elapsed()
        if not self.is_climbing:
            self._choose(source, min(self.allowance, 0.5 * run.remaining()) / seconds_per_node, breadth)
            self.allowance *= _GROWTH
        elif self._rung is not None and self._proof.advance(self._rung, self._target):
            self._proved, self._rung = self._target, None
        self.seconds += run.elapsed() - started

    def _choose(self, source: Frontier, nodes: float, breadth: int) -> None:
        proof = self._proof
        low, high = self._proved, proof.target
        for turn in range(5):
            middle = (low + high) / 2
            job = proof.job(source.engine, middle)
            if forecast(job, source.tasks, breadth, nodes, turn, proof.run.tick) <= nodes:
                low = middle
            else:
                high = middle
        self._target, self._chart = low, proof.chart
        self._rung = Frontier(source.engine, source.tasks) if low > self._proved else None

    def saved(self) -> dict[str, np.ndarray]:
        state = {"ladder": np.array([self._proved, self._target, self.allowance])}
        if self._rung is not None and self.is_climbing:
            state |= pack(f"rung_{self._rung.engine}", self._rung)
        return state

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self._proved, self._target, self.allowance = state["ladder"].tolist()
        self._chart = self._proof.chart
        for engine in ("region", "rows"):
            if f"rung_{engine}" in state:
                self._rung = unpack(f"rung_{engine}", engine, state)
