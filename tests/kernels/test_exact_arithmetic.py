"""The sums, the rank test and the small exact fits, against Fractions and the oracle."""

import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
import strained
import trials

from pylqs.criteria.rational import chebyshev_fit, least_squares_fit, root_below, subproblem
from pylqs.kernels.dependence import merge_copies
from pylqs.kernels.table import Table
from pylqs.problem import EPS
from pylqs.solvers.coordinates import Chart, choose_frame
from pylqs.solvers.feasible_set import Space


@pytest.mark.parametrize("family", ["decimals", "huge_level", "timestamps", "polynomial", "collinear"])
def test_every_entry_of_a_table_is_right_to_its_last_digits(family):
    for seed in range(12):
        case = strained.draw(family, seed)
        a = np.array([3.0, *case.x[0, 1:]])
        if seed % 2:
            case = case._replace(a=np.vstack([a, -a]), b=np.array([0.7, -0.7]))
        problem = trials.problem_of(case, "lqs")
        space, rows = Space(problem), np.arange(problem.n_rows)
        frame = choose_frame(
            problem, space, np.linalg.lstsq(case.x, case.y.clip(-1e20, 1e20))[0], 0.3, rows > 2
        )
        chart = Chart(problem, space, frame, 0.3, rows, lambda: True)
        weights = np.ones(len(rows)) if case.root_weights is None else case.root_weights
        for term, axis in enumerate([list(map(Fraction, line)) for line in frame.tolist()]):
            for pivot in set(range(problem.n_coefs)) - set(space.free):
                others = sum(Fraction(a[k]) * axis[k] for k in space.free)
                axis[pivot] = (Fraction(0.7) * (term == 0) - others) / Fraction(a[pivot])
            for row in rows[np.abs(case.y) < 1e30]:
                fitted = sum(Fraction(entry) * value for entry, value in zip(case.x[row], axis, strict=True))
                true = (Fraction(case.y[row]) * (term == 0) - fitted) * Fraction(weights[row]) / Fraction(0.3)
                assert abs(Fraction(chart.columns[term, row]) - true) <= 4 * EPS * abs(true)


def has_full_rank(x):
    n_rows, n_coefs = x.shape
    columns = np.zeros((n_coefs + 3, 16))
    columns[-2:, :n_rows] = np.ones(n_rows), np.arange(n_rows)
    table = Table(columns, n_rows, np.empty((0, n_coefs + 1)), x, x[:0], np.empty(0))
    return merge_copies(table, np.arange(float(n_rows)), np.empty(0), np.eye(n_coefs)) == n_rows


def test_the_rank_test_tells_a_dependence_from_its_last_bit():
    for seed in range(60):
        random = np.random.default_rng(seed)
        n_coefs = int(random.integers(3, 8))
        x = random.integers(-(2**40), 2**40, size=(n_coefs + seed % 3, n_coefs)).astype(float)
        x[:, -1] = 3 * x[:, 0] - 5 * x[:, 1]
        x *= 2.0 ** random.integers(-150, 150, size=(len(x), 1)) * 2.0 ** random.integers(-150, 150, n_coefs)
        assert not has_full_rank(x)
        x[0, -1] = np.nextafter(x[0, -1], math.inf)
        assert has_full_rank(x)


@pytest.mark.parametrize(("method", "solve"), [("lqs", chebyshev_fit), ("lts", least_squares_fit)])
@pytest.mark.parametrize("family", ["decimals", "last_digit", "huge_level", "constraints"])
def test_an_exact_fit_of_all_rows_is_the_oracles_optimum(family, method, solve):
    for seed in range(15):
        case = strained.draw(family, seed)
        n_rows, none = len(case.y), np.empty((0, case.x.shape[1] + 1))
        limits = none if case.a is None else np.column_stack([case.a, case.b])
        found = solve(
            subproblem(trials.problem_of(case, method), np.arange(n_rows), np.ones(n_rows), limits, none)
        )
        optimum = oracle.Oracle(case._replace(quantile=n_rows)).optimum(method)
        assert found.square == (optimum if method == "lts" else optimum**2)
        assert (
            found.square * (1 - Fraction(1, 10**15))
            <= Fraction(root_below(found.square)) ** 2
            <= found.square
        )
