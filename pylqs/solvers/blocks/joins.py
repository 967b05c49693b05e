"""Joining blocks that share nothing: the best choice from their pools, and the goals that would prove it.

A pool holds the sorted sizes of the residuals of some fits of its block. No bound rests on a pool: whatever
goals it suggests, `proved_share` says what their refutation proves (4.8).
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from pylqs.criteria.hooks import width
from pylqs.criteria.smooth import Smooth
from pylqs.kernels.jit import entry
from pylqs.kernels.memory import at, floats, release
from pylqs.kernels.simd import WIDTH, padded
from pylqs.problem import EPS, Floats, Ints
from pylqs.solvers.blocks.knapsack import share_exactly


class Join(ABC):
    """`needs` and `limits` are the goals. A block whose need exceeds its rows has nothing to refute."""

    least_spare = 0.0

    def __init__(self, sizes: Ints, terms: Ints, need: float, gap: float) -> None:
        self.sizes, self.terms, self.need, self.gap = sizes, terms, need, gap
        self.edges = np.append(0, sizes.cumsum())
        self.pools = [np.empty((0, size)) for size in sizes]
        self.counts: np.ndarray = np.ones(len(sizes), dtype=np.int64)
        self.needs, self.limits = np.zeros(len(sizes)), np.empty(0)
        self.width = self.target = 1.0

    def add(self, block: int, fits: Floats) -> Ints:
        """Add to a pool, and return the positions, among the old and the new, of the fits that stay."""
        pool = np.vstack([self.pools[block], fits])
        kept = np.unique(self.costs(pool).argmin(axis=0))
        self.pools[block] = pool[kept]
        return kept

    def least(self, block: int) -> Floats:
        return self.costs(self.pools[block]).min(axis=0)

    def nearby_needs(self) -> list[list[float]]:
        return [[count - 1, count, count + 1] for count in self.counts.tolist()]

    def _choices(self) -> list[int]:
        counts = np.maximum(self.counts, 1).tolist()
        return [
            int(self.costs(pool)[:, count - 1].argmin())
            for pool, count in zip(self.pools, counts, strict=True)
        ]

    @abstractmethod
    def costs(self, pool: Floats) -> Floats:
        """For each fit, the measures by any of which it may be the best."""

    @abstractmethod
    def choose(self) -> tuple[list[int], float]:
        """The best fit of each pool to take, and the width that they have together."""

    @abstractmethod
    def aim(self, target: float) -> None:
        """Set the goals for a target just under the width last chosen."""

    @abstractmethod
    def ease(self, block: int) -> bool:
        """Ease a block's goal past what its pool now reaches, and say whether that changed it."""

    @abstractmethod
    def proved_share(self) -> float:
        """The share of the target that is proved if every goal is refuted."""


class QuantileJoin(Join):
    def costs(self, pool: Floats) -> Floats:
        return pool

    def choose(self) -> tuple[list[int], float]:
        bands = np.concatenate([self.least(block) for block in range(len(self.pools))])
        self.width = float(np.partition(bands, int(self.need) - 1)[int(self.need) - 1])
        self.counts = np.add.reduceat((bands <= self.width).astype(np.int64), self.edges[:-1])
        return self._choices(), self.width

    def aim(self, target: float) -> None:
        self.target, self.needs = target, np.zeros(len(self.pools))
        for block in range(len(self.pools)):
            self.ease(block)

    def ease(self, block: int) -> bool:
        before = self.needs[block]
        self.needs[block] = max(before, np.count_nonzero(self.least(block) <= self.target * (1 + 1e-12)) + 1)
        return bool(self.needs[block] > before)

    def proved_share(self) -> float:
        return float((self.needs - 1).sum() < self.need)


class TrimmedJoin(Join):
    def costs(self, pool: Floats) -> Floats:
        return np.square(pool).cumsum(axis=1)

    def _share(self, costs: Floats, counts: Ints) -> tuple[float, float]:
        costs = np.append(costs, np.zeros(WIDTH))
        costs[self.edges[:-1]] = 0.0
        return share_exactly(costs, self.edges, int(self.need), counts)

    def choose(self) -> tuple[list[int], float]:
        self._sums = np.concatenate([self.least(block) for block in range(len(self.pools))])
        self._price = self._share(self._sums, self.counts)[1]
        self.width = math.sqrt(self._sums[self.edges[:-1] + np.maximum(self.counts, 1) - 1].sum())
        return self._choices(), self.width

    def aim(self, target: float) -> None:
        """A count whose regret exceeds that of the best choice need only be shown to have so much regret."""
        counts = np.arange(self.edges[-1]) - np.repeat(self.edges[:-1], self.sizes) + 1
        floors = np.minimum.reduceat(self._sums - self._price * counts, self.edges[:-1])
        self._total = self.width * self.width
        regret = max(self._total - floors.sum() - self._price * self.need, 0.0)
        self.limits = (self._price * counts + np.repeat(floors, self.sizes) + regret) / self._total
        # So few rows fit exactly, unless they leave a direction free, and then they are not searched.
        self.limits[counts <= np.repeat(self.terms, self.sizes)] = 0.0
        for block in range(len(self.pools)):
            self.ease(block)

    def ease(self, block: int) -> bool:
        limits = self.limits[self.edges[block] : self.edges[block + 1]]
        reached = self.least(block) / self._total - self.gap / (16 * len(self.pools))
        has_eased = bool((reached < limits)[limits > 0].any())
        limits[:] = np.maximum(np.minimum(limits, reached), 0.0)
        self.needs[block] = 0.0 if limits.any() else math.inf
        return has_eased

    def proved_share(self) -> float:
        return math.sqrt(max(self._share(self.limits, self.counts.copy())[0], 0.0)) * (1 - 2 * EPS)


def _soft_counts(sizes: Floats, band: float) -> Floats:
    return (1 - np.square(np.minimum(sizes, band) / band)) ** 3


@entry
def _width(criterion: Smooth, sizes: Floats, count: int) -> float:
    room = floats(padded(count))
    value = width(criterion, at(sizes, 0), count, room)
    release(room)
    return value


class SmoothJoin(Join):
    # A soft count of every row needs an infinite band.
    least_spare = 1e-9

    def costs(self, pool: Floats) -> Floats:
        bands = np.maximum([self.target, *(self.width * 2.0 ** np.arange(-4, 5))], 1e-100)
        return -np.column_stack([_soft_counts(pool, band).sum(axis=1) for band in bands])

    def choose(self) -> tuple[list[int], float]:
        for turn in range(20):
            before = self.width
            choices = [int(_soft_counts(pool, before or 1e-100).sum(axis=1).argmax()) for pool in self.pools]
            sizes = np.concatenate([pool[choice] for pool, choice in zip(self.pools, choices, strict=True)])
            self.width = _width(Smooth(self.need), np.append(sizes, np.zeros(WIDTH)), len(sizes))
            if turn and not 0 < self.width < before:
                break
        self.counts = np.add.reduceat(_soft_counts(sizes, self.width or 1e-100), self.edges[:-1])
        return choices, self.width

    def nearby_needs(self) -> list[list[float]]:
        return [[count] for count in self.counts.tolist()]

    def _reached(self, block: int) -> float:
        return float(_soft_counts(self.pools[block], self.target).sum(axis=1).max())

    def aim(self, target: float) -> None:
        self.target = target
        reached = np.array([self._reached(block) for block in range(len(self.pools))])
        slack = max(self.need - reached.sum(), 1e-13 * self.need)
        self._slacks = 0.8 * slack * self.sizes / self.sizes.sum()
        self.needs = reached + self._slacks

    def ease(self, block: int) -> bool:
        before = self.needs[block]
        self.needs[block] = max(before, self._reached(block) + self._slacks[block])
        return bool(self.needs[block] > before + 0.5 * self._slacks[block])

    def proved_share(self) -> float:
        return float(math.fsum(np.minimum(self.needs, self.sizes).tolist()) < self.need * (1 - EPS))
