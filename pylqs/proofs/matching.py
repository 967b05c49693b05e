"""Checking that a proof file is about a given fit."""

import os
from dataclasses import replace

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Problem
from pylqs.proofs import checker
from pylqs.proofs.checker import Fields, Verdict, require
from pylqs.proofs.statement import problem_fields

_WORDS = {
    "x": "model matrix",
    "y": "response",
    "root_weights": "weights",
    **dict.fromkeys(("a_ub", "b_ub", "a_eq", "b_eq", "l1_columns", "l1_bound"), "constraints"),
}


def verify_against(
    path: str | os.PathLike[str],
    problem: Problem,
    coef: Floats,
    *,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Check the file, and that its data, criterion, constraints and coefficients are exactly these."""

    def compare(file: Fields) -> None:
        for name, value in (problem_fields(problem) | {"coefficients": np.asarray(coef).tolist()}).items():
            require(file[name] == value, f"the file and the fit differ in their {_WORDS.get(name, name)}")
        # A shift is meant for rounding errors. A large one would make the file about other coefficients.
        objective = evaluate(problem, coef)[1]
        is_same = objective <= file.numbers("upper_bound") * (1 + 1e-6)
        require(is_same or not any(file.items_of("shift", int)[1:]), "the file's shift changes the fit")

    verdict = checker.verify(path, time_limit=time_limit, progress=progress, first=compare)
    if not verdict.holds:
        return verdict
    matches = "The data, criterion, constraints and coefficients are exactly those of the fit."
    return replace(verdict, message=f"{verdict.message}\n{matches}")
