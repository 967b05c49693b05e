"""Bounds on the way: proofs of lower targets, which take less work than the full one.

A depth-first search bounds nothing until it ends. So a share of the time goes to rungs. A rung is a copy of
what the full search has left, searched at a lower target. The cost of a rung grows about exponentially with
its target, so the last two tell how high the next can be.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np

from pylqs.solvers.exact.proof import pack, unpack
from pylqs.solvers.exact.tasks import Frontier
from pylqs.solvers.run import Run

# Shares of the full target: the first rung, and the longest and shortest steps worth taking.
_FIRST, _LONGEST, _SHORTEST = 0.3, 0.25, 0.01
_GROWTH = 4.0


class Climbable(Protocol):
    """What a ladder needs of a proof. A rung belongs to the `chart` that it began in."""

    run: Run
    target: float

    @property
    def chart(self) -> object: ...

    def advance(self, frontier: Frontier, target: float) -> bool: ...


@dataclass
class _State:
    """The last rung's target and seconds, the rate at which costs grow, and the same for the rung in hand."""

    proved: float = 0.0
    cost: float = 0.0
    steepness: float = 0.0
    target: float = 0.0
    spent: float = 0.0


class Ladder:
    """The rung in hand, what the last one cost, and the time that rungs have taken in this run."""

    def __init__(self, proof: Climbable) -> None:
        self._proof = proof
        self.seconds, self.is_stalled = 0.0, False
        self._state = _State()
        self._rung: Frontier | None = None
        self._chart: object = None

    def climb(self, source: Frontier, most_seconds: float) -> bool:
        """Work on the rung in hand, or on a new one that should fit in `most_seconds`, if there is one."""
        proof, state = self._proof, self._state
        if self._rung is not None and self._rung.engine != source.engine:
            self._rung = None  # Its engine has been found to be the slower one.
        if self._rung is None or self._chart is not proof.chart or state.target >= proof.target:
            step = self._next_step(most_seconds)
            self._rung, self._chart, state.spent = None, proof.chart, 0.0
            state.target = state.proved + step * proof.target
            self.is_stalled = step < _SHORTEST
            if self.is_stalled:
                return False
            self._rung = Frontier(source.engine, source.tasks)
        started = proof.run.elapsed()
        is_proved = proof.advance(self._rung, state.target)
        state.spent += proof.run.elapsed() - started
        self.seconds += proof.run.elapsed() - started
        if is_proved:
            if state.cost:
                state.steepness = (
                    math.log(state.spent / state.cost) * proof.target / (state.target - state.proved)
                )
            state.proved, state.cost, self._rung = state.target, state.spent, None
        return True

    def _next_step(self, most_seconds: float) -> float:
        state = self._state
        if not state.cost:
            return _FIRST
        if most_seconds <= state.cost:
            return 0.0
        # Costs climb faster as the target nears the optimum, hence the allowance on the last slope.
        step = math.log(min(max(_GROWTH, 0.05 / state.cost), most_seconds / state.cost)) / (
            1.3 * max(state.steepness, 3.0)
        )
        return min(step, _LONGEST, 0.7 * (1 - state.proved / self._proof.target))

    def saved(self) -> dict[str, np.ndarray]:
        saved = {"ladder": np.array(astuple(self._state))}
        if self._rung is not None and self._chart is self._proof.chart:
            saved |= pack(f"rung_{self._rung.engine}", self._rung)
        return saved

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        self._state = _State(*saved["ladder"].tolist())
        self._chart = self._proof.chart
        for engine in ("region", "rows", "blocks"):
            if f"rung_{engine}" in saved:
                self._rung = unpack(f"rung_{engine}", engine, saved)
