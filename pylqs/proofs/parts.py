"""Claims for a model that falls apart: each block has its own line or plane, and nothing is shared."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Problem
from pylqs.proofs.lemmas import Budget, Claim
from pylqs.settings import Settings
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.registry import solve

_NO_SIGNS = np.zeros((0, 0), dtype=np.int64)
# The claims together overshoot the bound by this share, which covers the rounding of their widths.
_SPARE = 1e-12
# Shares of a part's best sum: one that is easy to prove, and one that also serves for some larger counts.
_EASY, _AMPLE = 0.5, 0.8


class Part:
    """One block as a problem of its own. The solver's fits only suggest what to claim."""

    def __init__(self, whole: Problem, blocks: Blocks, number: int, budget: Budget) -> None:
        self.number, self.rows, self.budget = number, np.flatnonzero(blocks.block == number), budget
        x = np.ascontiguousarray(blocks.local[self.rows][:, blocks.has_local[number]])
        weights = None if whole.root_weights is None else whole.root_weights[self.rows]
        method = "lts" if whole.method == "lts" else "lqs"
        self.problem = Problem(x, whole.y[self.rows], method, 0, intercept=0, root_weights=weights)  # type: ignore[arg-type]

    def best(self, count: int) -> tuple[Floats, float]:
        """The residuals and the objective of the best fit to `count` rows."""
        if count <= self.problem.n_coefs:
            return self.problem.y, 0.0
        self.budget.tick()
        problem = replace(self.problem, quantile=count)
        settings = Settings(time_limit=self.budget.left(), n_jobs=1, progress=False)
        try:
            solution = solve(problem, settings)
        except ValueError:  # So many rows take in a huge value that the objective is beyond floating point.
            return problem.y, math.inf
        if solution.status == "interrupted":
            raise KeyboardInterrupt
        return evaluate(problem, solution.coef)

    def claim(self, count: float, width: float, resid: Floats) -> Claim:
        return Claim(self.number, self.rows, count, width, resid, _NO_SIGNS)


def claims_for(
    problem: Problem, blocks: Blocks, resid: Floats, bound: float, width: float, budget: Budget
) -> list[Claim]:
    """Claims that together give `bound`, if it is true. `width` is that of a claim about the whole."""
    parts = [Part(problem, blocks, number, budget) for number in range(blocks.n_blocks)]
    if problem.method == "lts":
        return list(_sums(parts, problem.quantile, bound))
    if problem.method == "S":
        return _soft_counts(parts, resid, width, (problem.n_rows + problem.n_coefs) / 2)
    return [claim for part in parts for claim in _first_too_many(part, resid[part.rows], width)]


def _first_too_many(part: Part, resid: Floats, width: float) -> Iterator[Claim]:
    for count in range(int((np.abs(resid) <= width).sum()) + 1, len(resid) + 1):
        resid, objective = part.best(count)
        if objective > width:
            yield part.claim(count, width, resid)
            return


def _soft_counts(parts: list[Part], resid: Floats, width: float, need: float) -> list[Claim]:
    """At the optimum, each part's soft count is at its own maximum. They share what is left of `need`."""
    counts = np.array([(np.maximum(1 - (resid[part.rows] / width) ** 2, 0) ** 3).sum() for part in parts])
    counts += (need * (1 - _SPARE) - counts.sum()) / len(parts)
    return [part.claim(n, width, resid[part.rows]) for part, n in zip(parts, counts.tolist(), strict=True)]


def _sums(parts: list[Part], quantile: int, bound: float) -> Iterator[Claim]:
    """Each part's best sum at each count, lowered as far as the best totals that use it allow."""
    n_rows = sum(len(part.rows) for part in parts)
    fits, tables = [], []
    for part in parts:
        counts = range(max(len(part.rows) - n_rows + quantile, 0), min(len(part.rows), quantile) + 1)
        found = {count: part.best(count) for count in counts}
        fits.append({count: (resid, min(best, 4 * bound)) for count, (resid, best) in found.items()})
        tables.append(np.array([math.inf] * counts.start + [best for _, best in fits[-1].values()]))
    # A combination's sums, each scaled by the bound over the best total through it, still reach the bound.
    shares = [bound / (table + _others(tables, place, quantile)) for place, table in enumerate(tables)]
    tables = [
        np.where(np.isinf(table), table, table * np.clip(share, _EASY, None))
        for table, share in zip(tables, shares, strict=True)
    ]
    # Small counts are the hardest to prove, and the other parts' large counts often make up for them.
    for place, part in enumerate(parts):
        few = slice(len(part.rows) * quantile // n_rows)
        needed = np.maximum(bound - _others(tables, place, quantile), 0.0)
        tables[place][few] = np.where(np.isinf(tables[place]), math.inf, np.minimum(tables[place], needed))[
            few
        ]
    for part, fit, table in zip(parts, fits, tables, strict=True):
        mean = 0.0
        for count, (resid, best) in fit.items():
            if table[count] > mean * count:  # Otherwise the claim at a smaller count gives this one.
                total = max(table[count], min(1.3 * table[count], _AMPLE * best)) + _SPARE * bound
                mean = total / count * (1 - _SPARE / 100)
                yield part.claim(count, math.sqrt(total), resid)


def _others(tables: list[Floats], place: int, quantile: int) -> Floats:
    """For each count of one part, the least total of the other parts for the rest of the rows."""
    totals = reduce(_joined, tables[:place] + tables[place + 1 :])
    return np.r_[totals, np.full(quantile, math.inf)][quantile - np.arange(len(tables[place]))]


def _joined(first: Floats, second: Floats) -> Floats:
    """The least total for each count of rows from two tables."""
    totals = np.full(len(first) + len(second) - 1, math.inf)
    for count, value in enumerate(second):
        np.minimum(totals[count : count + len(first)], first + value, out=totals[count : count + len(first)])
    return totals
