"""Checking that a proof file is about a given fit."""

import os
from dataclasses import replace
from fractions import Fraction

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Problem
from pylqs.proofs import checker
from pylqs.proofs.checker import Fields, Model, Verdict, integers, require
from pylqs.proofs.statement import problem_fields

_WORDS = {
    "x": "model matrix",
    "y": "response",
    "root_weights": "weights",
    **dict.fromkeys(("a_ub", "b_ub", "a_eq", "b_eq", "l1_columns", "l1_bound"), "constraints"),
}
# The share of the largest coefficient that a shift may reach, and of the objective that it may gain.
_MOST_CHANGE = 1e-6


def verify_against(
    path: str | os.PathLike[str],
    problem: Problem,
    coef: Floats,
    *,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Check the file, and that its data, criterion, constraints and coefficients are exactly these."""
    lines = ["The data, criterion, constraints and coefficients are exactly those of the fit."]

    def compare(file: Fields) -> None:
        for name, value in (problem_fields(problem) | {"coefficients": np.asarray(coef).tolist()}).items():
            require(file[name] == value, f"the file and the fit differ in their {_WORDS.get(name, name)}")
        if file["numbers"] == "decimal":
            lines.append("The bounds are for those numbers read as decimals, not for the fit's binary ones.")
        if any(file.items_of("shift", int)[1:]):
            lines.append(_checked_shift(file, problem, coef))

    verdict = checker.verify(path, time_limit=time_limit, progress=progress, first=compare)
    return replace(verdict, message="\n".join([verdict.message, *lines])) if verdict.holds else verdict


def _checked_shift(file: Fields, problem: Problem, coef: Floats) -> str:
    """What the shift does, in words. It may only mend rounding errors, or the file is about another fit."""
    is_needed = not Model(file).is_feasible(integers(np.r_[1.0, coef])[0])
    require(is_needed, "the file shifts coefficients that already meet the constraints")
    below, *tops = file["shift"]
    largest, objective = max(map(abs, tops)), evaluate(problem, coef)[1]
    is_small = largest <= below * Fraction(_MOST_CHANGE * np.abs(coef).max())
    is_as_good = objective <= file.numbers("upper_bound") * (1 + _MOST_CHANGE)
    require(is_small and is_as_good, "the file's shift changes the fit")
    return (
        f"The upper bound is for those coefficients after a shift of about {largest / below:.1e} at most. "
        f"Without it, their objective is {objective:.9g}."
    )
