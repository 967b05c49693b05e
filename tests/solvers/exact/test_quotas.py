"""The cases into which the row search is split must leave out no choice of rows."""

import itertools

import naive
import numpy as np
import problems
import pytest
from solving import assert_certified, contaminated, fit, unaided

from pylqs.solvers.exact import quotas


@pytest.mark.parametrize("share", [1, 2, 5])
def test_every_choice_of_rows_meets_exactly_one_case(monkeypatch, share):
    monkeypatch.setattr(quotas, "_SHARE", share)
    for seed in range(60):
        random = np.random.default_rng(seed)
        most_copies = 1 + 2 * (seed % 2)
        n_rows = int(random.integers(1, 8 if seed % 2 else 14))
        weights = random.integers(1, most_copies + 1, n_rows)
        need = int(random.integers(1, weights.sum() + 1))
        choices = np.array(list(itertools.product(*(range(weight + 1) for weight in weights))))
        choices = choices[choices.sum(axis=1) == need]
        cases = quotas.cases(np.round(random.normal(size=n_rows), 1), weights.astype(float), need)
        n_met = sum(
            (np.cumsum(choices[:, case[:n_rows].astype(int)], axis=1) >= case[n_rows:]).all(axis=1)
            for case in cases
        )
        assert (n_met == 1).all()


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.KINDS)
def test_many_small_groups_find_the_enumerated_optimum(monkeypatch, kind, method):
    for seed in range(30, 60):
        monkeypatch.setattr(quotas, "_SHARE", 1 + seed % 2)
        x, y, quantile = problems.draw(kind, seed)
        result = fit(x, y, method, quantile, solver="rows", **unaided(x))
        assert_certified(result, naive.optimum(x, y, method, quantile))
        assert result.certificate.solver == "rows"


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_groups_shrink_the_tree_and_keep_the_optimum(monkeypatch, method):
    x, y = contaminated(32, 8, seed=0)
    split = fit(x, y, method, solver="rows", **unaided(x))
    monkeypatch.setattr(quotas, "_MOST_GROUPS", 1)
    whole = fit(x, y, method, solver="rows")
    assert_certified(split, whole.objective)
    assert split.certificate.nodes < whole.certificate.nodes / 3
