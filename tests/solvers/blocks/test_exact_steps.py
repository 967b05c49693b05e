"""The exact step for the intercepts, against slow and obvious twins."""

from itertools import product

import numpy as np
import panels
import pytest

from pylqs.solvers.blocks.detection import find_blocks
from pylqs.solvers.blocks.knapsack import share_exactly


def least_total(costs, need):
    best = np.zeros(1)
    for block in costs:
        table = np.full((len(block) + 1, len(best) + len(block)), np.inf)
        for count, cost in enumerate([0.0, *block]):
            table[count, count : count + len(best)] = best + cost
        best = table.min(axis=0)
    return best[need]


@pytest.mark.parametrize("seed", range(30))
def test_the_knapsack_is_exact(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 25, size=random.integers(1, 12))
    steps = [np.round(random.exponential(size=size - 1) ** 3, seed % 3) for size in sizes]
    costs = [np.append(0.0, step.cumsum()) for step in steps]
    need, counts = int(random.integers(len(sizes), sizes.sum() + 1)), np.empty(len(sizes), dtype=int)
    bound = share_exactly(np.concatenate([*costs, np.zeros(8)]), np.append(0, sizes.cumsum()), need, counts)[
        0
    ]
    optimum = least_total(costs, need)
    assert optimum - 1e-9 * (1 + optimum) <= bound <= optimum
    assert counts.sum() == need
    assert sum(
        block[count - 1] for block, count in zip(costs, counts, strict=True) if count
    ) == pytest.approx(optimum)


@pytest.mark.parametrize(("method", "strain"), list(product(["lqs", "lts"], ["none", "integers", "heavy"])))
def test_levels_alone_are_solved_by_windows(method, strain):
    case = panels.draw("levels", strain, 1, n_rows=500, n_levels=4)  # Long enough for the sort to merge runs.
    level = find_blocks(case.x).block
    measure = (
        (lambda rows: np.ptp(rows, axis=1) / 2)
        if method == "lqs"
        else (lambda rows: rows.var(axis=1) * rows.shape[1])
    )
    costs = [
        [measure(np.lib.stride_tricks.sliding_window_view(y, count)).min() for count in range(1, len(y) + 1)]
        for y in (np.sort(case.y[level == block]) for block in range(4))
    ]
    optimum = (
        np.sort(np.concatenate(costs))[case.quantile - 1]
        if method == "lqs"
        else least_total(costs, case.quantile)
    )
    with panels.blocks_alone():
        found = panels.solved(case, method)
    assert (found.status, found.nodes) == ("optimal", 1)
    assert found.objective == pytest.approx(optimum, rel=1e-9)
