"""Bounds on the way: proofs of lower targets, which take less work than the full one.

A depth-first search bounds nothing until it ends. So a share of the time goes to rungs. A rung is a copy of
what the full search has left, searched at a lower target. The cost of a rung grows about exponentially with
its target, so the last two tell how high the next can be.

Every rung starts afresh, so in a long run most of the time should go to the last. That one aims high. A long
rung is forecast now and then, and if it would be late its target is lowered, which loses none of its work.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass
from typing import Protocol

import numpy as np

from pylqs.solvers.exact.proof import pack, unpack
from pylqs.solvers.exact.tasks import Frontier
from pylqs.solvers.run import Run

# Shares of the full target: the first rung, and the longest and shortest steps worth taking.
_FIRST, _LONGEST, _SHORTEST = 0.3, 0.25, 0.01
_GROWTH = 4.0
# A run with fewer seconds left has no time to forecast its rungs.
_LONG_RUN = 20.0
# The share of the time left that the last rung should need, and that passes between its forecasts.
_AIM, _INTERVAL = 0.7, 0.2

# Estimates the nodes left of a frontier at a target, following so many tasks at a time.
Forecaster = Callable[[Frontier, float, int], float]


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
        self._next_forecast = math.inf  # In the rung's own seconds.

    def climb(self, source: Frontier, most_seconds: float, forecaster: Forecaster | None = None) -> bool:
        """Work on the rung in hand, or on a new one that should fit in `most_seconds`, if there is one.

        A `forecaster` says that the ladder may have most of the time that is left.
        """
        proof, state = self._proof, self._state
        if self._rung is not None and self._rung.engine != source.engine:
            self._rung = None  # Its engine has been found to be the slower one.
        if self._rung is None or self._chart is not proof.chart or state.target >= proof.target:
            step, remaining = self._next_step(most_seconds), proof.run.remaining()
            is_long = remaining > _LONG_RUN
            self._next_forecast = 0.2 * _INTERVAL * remaining if is_long else math.inf
            is_last = state.steepness and step >= _SHORTEST and remaining < 2 * _GROWTH**2 * state.cost
            if forecaster and is_long and is_last:
                bold = math.log(_AIM * remaining / state.cost) / max(state.steepness, 3.0)
                step = min(bold, 0.8 * (1 - state.proved / proof.target))
            self._rung, self._chart, state.spent = None, proof.chart, 0.0
            state.target = state.proved + step * proof.target
            self.is_stalled = step < _SHORTEST
            if self.is_stalled:
                return False
            self._rung = Frontier(source.engine, source.tasks)
        started = proof.run.elapsed()
        if forecaster and state.spent > self._next_forecast:
            self._keep_in_time(self._rung, forecaster)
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

    def _keep_in_time(self, rung: Frontier, forecaster: Forecaster) -> None:
        """Lower the rung's target if it is forecast to end too late."""
        state, run, full = self._state, self._proof.run, self._proof.target
        each, interval = state.spent / max(rung.nodes, 1), _INTERVAL * run.remaining()
        # A tree is some fifty deep, so this takes about a tenth of the time until the next forecast.
        breadth = int(min(max(interval / (500 * each), 16), 512))
        excess = each * forecaster(rung, state.target, breadth) / max(_AIM * run.remaining(), 1e-9)
        self._next_forecast = state.spent + max(interval, 0.5)
        if excess > 1:
            # Costs climb like a power of the distance to a point just past the full target.
            steepness = max(state.steepness, 3.0) * (1.2 * full - state.proved) / (1.1 * full - state.target)
            step = min(math.log(excess) / steepness * full, 0.5 * (state.target - state.proved))
            state.target = min(max(state.target - step, state.proved + _SHORTEST * full), state.target)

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
