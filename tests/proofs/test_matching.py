"""A true file about other coefficients does not pass as a proof about the fit."""

import json

import numpy as np
import pytest

from pylqs.problem import Constraints, Problem
from pylqs.proofs import checker
from pylqs.proofs.matching import verify_against
from pylqs.proofs.statement import problem_fields


@pytest.fixture
def against(tmp_path):
    """The verdict for a location that keeps two of -1, 1 and 9, on a file that holds by itself."""

    def verdict_on(coef, shift, upper_bound, least=None, numbers="binary"):
        limits, none = None, np.zeros(0, dtype=np.int64)
        if least is not None:
            limits = Constraints(-np.ones((1, 1)), np.array([-least]), np.zeros((0, 1)), np.zeros(0), none)
        problem = Problem(np.ones((3, 1)), np.array([-1.0, 1.0, 9.0]), "lqs", 2, constraints=limits)
        file = problem_fields(problem) | {"format": checker.FORMAT, "version": 1, "numbers": numbers}
        file.update(response="y", formula="", names=["a"], coefficients=[coef], shift=shift)
        file.update(lower_bound=0, upper_bound=upper_bound, parts=[0] * 3, lemmas=[])
        (path := tmp_path / "given.proof").write_text(json.dumps(file))
        assert checker.verify(path).holds
        return verify_against(path, problem, np.array([coef]))

    return verdict_on


@pytest.mark.parametrize("least", [None, -1.0])
def test_a_shift_cannot_lower_the_objective_of_a_feasible_fit(against, least):
    verdict = against(5 + 2.0**-21, [2**21, -1], 4.0, least)
    assert not verdict.holds and "already meet the constraints" in verdict.message


@pytest.mark.parametrize(("coef", "shift"), [(0.0, [1, 5]), (0.5, [2, 9])])
def test_a_shift_cannot_carry_a_fit_from_far_outside_the_constraints(against, coef, shift):
    verdict = against(coef, shift, 4.0, least=5.0)
    assert not verdict.holds and "shift changes the fit" in verdict.message


def test_a_small_shift_cannot_hide_a_worse_objective(against):
    assert "shift changes the fit" in against(5 - 9 * 2.0**-21, [2**21, 9], 4.0, least=5.0).message


def test_a_shift_that_is_needed_is_reported_with_the_fit_s_own_objective(against):
    verdict = against(5 - 2.0**-21, [2**21, 1], 4.0, least=5.0)
    assert verdict.holds
    assert "shift of about 4.8e-07 at most. Without it, their objective is 4.00000048." in verdict.message


def test_the_decimal_reading_is_not_passed_off_as_the_fit_s(against):
    assert "read as decimals" in against(0.0, [1, 0], 1.0, numbers="decimal").message
    assert against(0.0, [1, 0], 1.0).message.endswith("exactly those of the fit.")
