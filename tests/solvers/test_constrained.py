"""Constraints on the built-in solvers."""

from itertools import product

import naive
import numpy as np
import problems
import pytest
from scipy.optimize import LinearConstraint, minimize
from solving import assert_certified, contaminated, fit

NO_HEURISTIC = {"solver_options": {"heuristic": False}}


def random_constraints(n_coefs, seed):
    """Options for pylqs, and the same set as a @ coef <= b. It holds a point near the origin."""
    random = np.random.default_rng(seed)
    inside = 0.3 * random.normal(size=n_coefs)
    a = np.round(random.normal(size=(2, n_coefs)), 1) + 0.05
    b = a @ inside + random.random(2)
    if seed % 3 == 0:
        return {"constraints": (a, b)}, a, b
    if seed % 3 == 1:
        b[0] = a[0] @ inside
        constraint = LinearConstraint(a, [b[0], -np.inf], b)
        return {"constraints": constraint}, np.vstack([a, -a[0]]), np.append(b, -b[0])
    return {"constraints": (-np.eye(n_coefs), np.zeros(n_coefs))}, -np.eye(n_coefs), np.zeros(n_coefs)


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", problems.KINDS)
def test_constrained_optimum_agrees_with_enumeration(kind, method):
    enumerate_subsets = naive.constrained_lts_optimum if method == "lts" else naive.constrained_lqs_optimum
    for seed in range(9):
        x, y, quantile = problems.draw(kind, seed, most_rows=8, most_coefs=3)
        options, a, b = random_constraints(x.shape[1], seed)
        optimum = enumerate_subsets(x, y, quantile, a, b)
        for engine in ({}, {"solver": "region", **NO_HEURISTIC}, {"solver": "rows", **NO_HEURISTIC}):
            result = fit(x, y, method, quantile, **options, **engine)
            assert_certified(result, optimum, floor=1e-9)
            assert np.all(a @ result.params <= b + 1e-9)


def test_constrained_s_is_no_worse_than_local_searches():
    for seed in range(6):
        x, y = contaminated(20, 3, seed)
        options, a, b = random_constraints(3, seed)
        result = fit(x, y, "S", **options)
        assert result.certificate.status == "optimal"
        assert np.all(a @ result.params <= b + 1e-9)
        for start in np.random.default_rng(seed).normal(size=(4, 3)):
            local = minimize(
                lambda coef, x=x, y=y: naive.objective(x, y, coef, "S", None),
                start,
                method="SLSQP",
                constraints=LinearConstraint(a, ub=b),
            )
            assert result.certificate.lower_bound <= local.fun or np.any(a @ local.x > b + 1e-9)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("n_listed", [5, 0], ids=["all faces listed", "faces found as needed"])
def test_l1_bound_equals_its_inequalities_written_out(monkeypatch, method, n_listed):
    monkeypatch.setattr("pylqs.solvers.feasible_set._LISTED_L1_SLOPES", n_listed)
    n_slopes = 3
    x, y = contaminated(16, n_slopes + 1, seed=n_slopes)
    faces = np.array([(0.0, *signs) for signs in product((1.0, -1.0), repeat=n_slopes)])
    written = fit(x, y, method, constraints=(faces, np.full(len(faces), 1.2)))
    result = fit(x, y, method, l1_bound=1.2)
    assert written.certificate.status == "optimal"
    assert_certified(result, written.objective)
    assert np.abs(result.params[1:]).sum() <= 1.2 * (1 + 1e-9)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_a_bound_that_binds_holds_exactly_and_equals_dropping_the_column(method):
    x, y = contaminated(25, 3, seed=1)
    quantile = 15
    pinned = fit(x, y, method, quantile, constraints=([[0, 0, 1.0], [0, 0, -1.0]], [0.0, 0.0]))
    capped = fit(x, y, method, quantile, constraints=([[0, 0, 1.0]], [0.0]))
    assert pinned.params.iloc[2] == 0 >= capped.params.iloc[2]
    assert (pinned.certificate.status, capped.certificate.status) == ("optimal", "optimal")
    assert capped.objective <= pinned.objective * (1 + 1e-6)
    if method != "S":  # Its equation counts the coefficients.
        assert_certified(pinned, fit(x[:, :2], y, method, quantile).objective)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_inequalities_that_leave_no_interior(method):
    x, y = contaminated(20, 3, seed=2)
    squeezed = fit(
        x, y, method, constraints=([[0, -1.0, 0], [0, 0, -1.0], [0, 1.0, 1.0]], [-0.5, -0.25, 0.75])
    )
    fixed = fit(x, y, method, constraints=LinearConstraint(np.eye(3)[1:], [0.5, 0.25], [0.5, 0.25]))
    assert_certified(squeezed, fixed.objective)


def test_equalities_that_fix_every_coefficient():
    x, y = contaminated(20, 2, seed=0)
    result = fit(x, y, quantile=12, constraints=LinearConstraint([[1, 1], [1, -1]], [3, 1], [3, 1]))
    assert_certified(result, naive.objective(x, y, np.array([2.0, 1.0]), "lqs", 12))


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": ([[0, 1.0, 1.0], [0, -1.0, 0], [0, 0, -1.0]], [1.0, -1.0, -1.0])},
        {"constraints": LinearConstraint([[0, 1, 1], [0, 2, 2]], [1, 3], [1, 3])},
        {"constraints": ([[0, -1.0, -1.0]], [-2.0]), "l1_bound": 1.0},
    ],
)
def test_an_empty_feasible_set_is_an_error(options):
    with pytest.raises(ValueError, match="infeasible"):
        fit(*contaminated(20, 3, seed=0), **options)
