"""Data that strains floating point, checked in exact rational arithmetic."""

import naive
import numpy as np
import problems
import pytest
from solving import assert_certified, contaminated, fit, unaided

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The other kinds can have an optimum that no floating-point coefficients come near.
ALWAYS_CERTIFIED = ("huge_response", "offset", "units")


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.HARD_KINDS)
def test_a_certificate_is_right_or_honestly_unfinished(kind, method):
    n_certified = 0
    for seed in range(6):
        x, y, quantile = problems.draw_hard(kind, seed, n_rows=8)
        optimum = naive.rational_optimum(x, y, method, quantile)
        for options in ({}, {"solver": "region", **unaided(x)}, {"solver": "rows", **unaided(x)}):
            is_owed = kind in ALWAYS_CERTIFIED and not options
            result = fit(x, y, method, quantile, time_limit=60 if is_owed else 0.5, **options)
            reached = naive.rational_objective(x, y, result.params.tolist(), method, quantile)
            assert result.certificate.lower_bound <= optimum
            if result.objective == 0:
                assert reached < (1e-28 if method == "lts" else 1e-14)
            else:
                assert result.objective == pytest.approx(float(reached), rel=1e-12, abs=0)
            assert result.certificate.status == "optimal" or not is_owed
            if result.certificate.status == "optimal":
                assert result.objective * (1 - 1e-6) <= optimum
                n_certified += 1
    assert n_certified >= 6


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("huge", [1e12, 1e300])
@pytest.mark.parametrize("columns", [[1], [1, 2], []], ids=["one column", "two columns", "response"])
def test_as_many_huge_values_as_can_be_trimmed(method, huge, columns):
    random = np.random.default_rng(1)
    x = np.column_stack([np.ones(30), random.normal(size=(30, 2))])
    y = x @ [2, 3, 4] + 0.3 * random.normal(size=30)
    bad = np.arange(13)
    far = np.where(np.arange(30) < 13, 1e6 * random.uniform(1, 2, 30), y)
    expected = fit(x, far, method)
    if columns:
        x[bad, np.resize(columns, 13)] = huge
    else:
        y[bad] = huge
    assert_certified(fit(x, y, method), expected.objective)
    np.testing.assert_allclose(fit(x, y, method, solver="heuristic").params, expected.params, atol=1e-5)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_huge_responses_within_one_level_of_a_factor(method):
    x, y = contaminated(45, 2, seed=0)
    x = np.column_stack([x, np.arange(45) % 3 == 1, np.arange(45) % 3 == 2])
    expected = fit(x, np.where(np.arange(45) < 4, 1e4, y), method)
    assert_certified(fit(x, np.where(np.arange(45) < 4, 1e300, y), method), expected.objective)


def test_an_objective_beyond_floating_point_is_an_error():
    x, y = contaminated(12, 2, seed=0)
    for scale in (1e200, 1e-200):
        assert_certified(fit(x, scale * y), scale * fit(x, y).objective, floor=0)
        with pytest.raises(ValueError, match="Rescale the response"):
            fit(x, scale * y, "lts")
