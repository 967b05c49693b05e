"""Data that strains floating point, checked in exact rational arithmetic."""

import warnings
from fractions import Fraction

import numpy as np
import oracle
import problems
import pytest
import strained
import trials
from solving import assert_certified, contaminated, fit, unaided

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

# The other families can have an optimum that no floating-point coefficients come near.
MOSTLY_CERTIFIED = ("decimals", "fill_response", "fill_column", "polynomial")
STEPS, NOISE = np.arange(30.0), np.random.default_rng(0).normal(size=30)


def with_ones(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def judged(case, method, **options):
    """The certificate of a fit in which the oracle finds nothing false."""
    result = fit(case.x, case.y, method, case.quantile, **options)
    certificate = result.certificate
    assert not oracle.faults(
        case, method, result.params.to_numpy(), result.objective, certificate.lower_bound
    )
    return certificate


@pytest.mark.parametrize("family", strained.FAMILIES)
def test_no_search_gives_a_false_answer_on_strained_data(family):
    numbers = [
        n for n in range(2 * len(strained.FAMILIES) * len(trials.SEARCHES)) if trials.plan(n)[0] == family
    ]
    done = [trials.run(number, 3.0 if family in MOSTLY_CERTIFIED else 0.2) for number in numbers]
    assert not [(number, trial.faults) for number, trial in zip(numbers, done, strict=True) if trial.faults]
    assert np.mean([trial.is_certified for trial in done]) > (0.85 if family in MOSTLY_CERTIFIED else 0.1)


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("kind", ["huge_response", "bad_leverage", "offset", "units"])
def test_the_default_call_certifies_what_floats_can_hold(kind, method):
    for seed in range(6):
        assert judged(oracle.Case(*problems.draw_hard(kind, seed, n_rows=8)), method).status == "optimal"


@pytest.mark.parametrize("method", ["lqs", "lts"])
@pytest.mark.parametrize("huge", [1e12, 1e15, 1e17])
def test_a_level_whose_only_row_is_huge_gets_a_true_and_tight_bound(huge, method):
    level, z = np.array([1, 2, 0, 0, 2, 0, 0, 2, 0]), [-0.2, 0.5, -0.6, 0.9, 0.4, -0.5, -1.3, -2.1, 0.9]
    y = np.array([huge, 2.4, 0.2, -0.8, 2.4, -1.7, -3.7, 1.4, -0.4])
    case = oracle.Case(with_ones(level == 1, level == 2, z), y, 7)
    assert judged(case, method).lower_bound > 0.99999 * oracle.Oracle(case).optimum(method)


@pytest.mark.parametrize("apart", [1e-9, 1e-11, 1e-13, 1e-15])
def test_columns_that_agree_on_the_kept_rows_alone(apart):
    u = np.array([-1.4, -0.9, 0.4, -0.5, 0.5, 0.8, -1.4, 1.0, -0.6])
    v = np.r_[u[:6] + apart * np.array([2.1, 0.7, -0.5, 0.2, 0.2, 0.3]), [0.6, -0.2, -1.5]]
    case = oracle.Case(with_ones(u, v), np.array([6.14, 2.12, -1.43, 0.74, 0.54, 0.91, -2.4, -1.3, -6.8]), 6)
    for options in ({}, {"solver": "rows", **unaided(case.x)}):
        certificate = judged(case, "lqs", **options)
        assert certificate.lower_bound > 0.99999 * oracle.Oracle(case).optimum("lqs")
        assert certificate.status == "optimal" or "cannot hold the optimal coefficients" in str(certificate)


@pytest.mark.parametrize("method", ["lqs", "lts"])
def test_a_huge_entry_with_a_huge_competing_slope(method):
    random = np.random.default_rng(1)
    x = np.round(random.normal(size=(13, 2)), 1)
    x[0] = 8e10, 1
    y = np.round(random.normal(size=13) * 0.02, 3)
    y[0], y[1:7] = 0, x[1:7] @ [-0.125, 1e10] + np.round(random.normal(size=6) * 1e-3, 4)
    assert judged(oracle.Case(with_ones(*x.T), y, 7), method).lower_bound > 0


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize(
    ("y", "is_exact"),
    [
        (0.1 + 0.3 * STEPS, True),
        (1000.1 + 0.3 * STEPS, True),
        (1000 * STEPS + 1e-3 * NOISE, False),
        (STEPS + 1e-11 * NOISE, False),
    ],
    ids=["line", "high line", "milliseconds", "faint noise"],
)
def test_shifting_a_column_does_not_change_whether_a_fit_is_exact(y, is_exact, method):
    for origin, step in ((0, 1), (2000, 1), (1.7e9, 1), (1.7e12, 1000)):
        result = fit(with_ones(origin + step * STEPS), y, method, time_limit=15 if is_exact else 0.3)
        assert (result.objective == 0) == is_exact


@pytest.mark.parametrize("origin", [0, 1.7e15])
def test_shifting_the_response_does_not_make_noise_exact(origin):
    y = origin + 1000 * STEPS + np.round(3 * NOISE)
    assert fit(with_ones(STEPS), y, time_limit=0.3).objective > 0.5


def test_huge_rows_do_not_make_a_fit_exact():
    x, y = contaminated(12, 2, seed=0)
    case = oracle.Case(np.column_stack([x, np.arange(12) < 6]), np.where(np.arange(12) < 6, 1e100, y), 8)
    assert judged(case, "lts", time_limit=1).upper_bound > 0


@pytest.mark.parametrize(("origin", "step"), [(1.7e9, 1), (1.7e12, 1000)])
def test_a_start_that_breaks_a_constraint_is_not_the_answer(origin, step):
    x, y = with_ones(origin + step * STEPS), 5 + STEPS + 0.1 * NOISE
    result = fit(x, y, constraints=([[1, origin]], [3.0]), start=fit(x, y).params.to_numpy())
    assert result.objective == pytest.approx(0.606479, rel=2e-6)
    assert Fraction(result.params.iloc[0]) + Fraction(origin) * Fraction(result.params.iloc[1]) <= 3


def test_equalities_that_fix_a_fit_which_floats_cannot_hold():
    a, b = np.array([[1, 1.7e9], [0, 3.0]]), np.array([5.0, 1.0])
    x, y = with_ones(1.7e9 + STEPS[:8]), 5 + STEPS[:8] / 3 + 1e-3 * NOISE[:8]
    case = oracle.Case(x, y, 5, None, np.vstack([a, -a]), np.append(b, -b))
    certificate = judged(case, "lqs", constraints=(case.a, case.b))
    assert certificate.lower_bound > 0.99999 * oracle.Oracle(case).optimum("lqs")


@pytest.mark.parametrize("faint", [1e-5, 1e-7, 1e-9])
def test_the_scale_of_s_when_just_enough_rows_almost_fit(faint):
    y = STEPS[:10] + np.where(STEPS[:10] < 6, faint, 1.0) * NOISE[:10]
    assert judged(oracle.Case(with_ones(STEPS[:10]), y, 0), "S", time_limit=0.3).upper_bound > 0


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("n_rows", [12, 150])
def test_a_gap_of_zero_is_met_to_nine_digits(n_rows, method):
    certificate = fit(*contaminated(n_rows, 3, seed=0), method, gap=0).certificate
    assert certificate.status == "optimal" and certificate.gap <= 1e-9


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
@pytest.mark.parametrize("fill", [1e20, 9.97e36, 1e300])
@pytest.mark.parametrize("column", [2, 3], ids=["regressor", "response"])
def test_fill_values_among_many_rows_with_a_dummy(column, fill, method):
    x, y = contaminated(120, 3, seed=0)
    x[:, 1] = x[:, 1] > 0.5
    is_filled = np.arange(120) % 17 == 3
    expected = fit(x, np.where(is_filled, 1e4 * np.arange(120), y), method)
    table = np.column_stack([x, y])
    table[is_filled, column] = fill
    assert_certified(fit(table[:, :3], table[:, 3], method), expected.objective)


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


def test_a_proof_in_pieces_can_be_continued():
    x, y = contaminated(150, 5, seed=0)
    expected = fit(x, np.where(np.arange(150) < 5, 1e4 * np.arange(1, 151), y))
    x[:3, 1], y[3:5] = 1e300, 1e20
    result = fit(x, y, time_limit=0.01)
    assert result.certificate.status == "time_limit"
    for turn in range(14):
        assert result.certificate.lower_bound <= expected.objective
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            result = result.certify(time_limit=0.01 * 2**turn)
    assert_certified(result, expected.objective)


@pytest.mark.parametrize("method", ["lqs", "lts", "S"])
def test_a_bound_that_fixes_the_sign_of_a_column_with_fill_values(method):
    x, y = contaminated(30, 2, seed=0)
    at_least = {"constraints": ([[0, -1.0]], [-0.2])}
    expected = fit(x, np.where(np.arange(30) < 2, 1e4, y), method, **at_least)
    x[:2, 1] = 1e20
    assert_certified(fit(x, y, method, **at_least), expected.objective)
