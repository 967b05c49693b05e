"""The oracle against plain enumeration, and against answers that are false."""

import naive
import numpy as np
import oracle
import problems
import pytest
from solving import contaminated


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.KINDS)
def test_the_minors_give_the_enumerated_optimum(kind, method):
    constrained = naive.constrained_lts_optimum if method == "lts" else naive.constrained_lqs_optimum
    for seed in range(4):
        x, y, quantile = problems.draw(kind, seed, most_rows=7, most_coefs=3)
        random = np.random.default_rng(seed)
        weights = 2.0 ** random.integers(-2, 3, len(y))
        weighted = oracle.Oracle(oracle.Case(x, y, quantile, weights)).optimum(method)
        assert weighted == naive.rational_optimum(x * weights[:, None], y * weights, method, quantile)
        a, b = random.normal(size=(2, x.shape[1])), random.random(2)
        value = oracle.Oracle(oracle.Case(x, y, quantile, None, a, b)).optimum(method)
        assert float(value) == pytest.approx(constrained(x, y, quantile, a, b), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_false_answers_are_caught(method):
    for seed in range(1, 6):
        (x, y), quantile = contaminated(9, 3, seed), 6
        case, coef = oracle.Case(x, y, quantile), np.zeros(x.shape[1])
        optimum, reached = (
            naive.optimum(x, y, method, quantile),
            naive.objective(x, y, coef, method, quantile),
        )
        assert not oracle.faults(case, method, coef, reached, optimum * (1 - 1e-3))
        assert oracle.faults(case, method, coef, reached, optimum * (1 + (1e-3 if method == "S" else 1e-9)))
        assert oracle.faults(case, method, coef, reached * (1 + 1e-9), 0.0)
        assert oracle.faults(case, method, coef, 0.0, 0.0)
        wall = case._replace(a=np.ones((1, len(coef))), b=np.array([-1e-12]))
        assert oracle.faults(wall, method, coef, reached, 0.0)
