"""Writing a proof file.

This is a second search, apart from the solver's, of which it takes only the coefficients and the bound to aim
for. It uses no rule but the checker's. If it cannot reach the solver's bound, the file claims a lower one.
"""

import itertools
import json
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from pylqs.criteria import evaluate
from pylqs.files import replacing
from pylqs.messages import shown, warn
from pylqs.problem import Floats, Ints, Problem
from pylqs.proofs import checker
from pylqs.proofs.checker import (
    FORMAT,
    MOST_FILE_BYTES,
    MOST_VALUES,
    VERSION,
    Fields,
    Model,
    Refusal,
    Verdict,
)
from pylqs.proofs.lemmas import Beaten, Budget, Claim, TooLarge, prove
from pylqs.proofs.parts import claims_for
from pylqs.proofs.statement import feasible_point, problem_fields, shift_of, upper_bound
from pylqs.settings import Settings
from pylqs.solution import Solution
from pylqs.solvers.blocks.detection import find_blocks
from pylqs.solvers.registry import solve

DEFAULT_SECONDS = 300.0
# The checker's rules are strict, so a lower bound must stay this share under the objective.
_LEAST_GAP = 1e-8
# The shares by which the bound gives way, in turn, each time that a case stays undecided.
_RETREATS = (1e-6, 1e-4, 1e-2, 0.1, 0.5, 0.9, 0.99, 0.9999, 1.0)
_MOST_FREE_SIGNS, _MOST_CUTS = 10, 5000


def save_proof(
    problem: Problem,
    solution: Solution,
    path: str | os.PathLike[str],
    *,
    names: Sequence[str],
    response_name: str = "",
    formula: str | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> None:
    """Write the problem, the solution's bounds and their proof. An existing file is replaced only on success.

    The file is checked before it is kept. Of `solution`, only `coef` and `lower_bound` are used.
    Warns if the file's lower bound is less than that.
    Raises RuntimeError, with a forecast, if the proof would pass `time_limit` or the checker's limit on size.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {shown(path)}.")
    budget = Budget(_seconds(time_limit), progress)
    with replacing(path, "the proof") as stream:  # Opened first, so that a bad path fails at once.
        file, shortfall, _ = _checked(problem, solution, _labels(names, response_name, formula), budget)
        stream.write(file)
    if shortfall:
        warn(shortfall)


def verify_solution(
    problem: Problem,
    solution: Solution,
    *,
    time_limit: float | None = None,
    progress: bool | None = None,
    **labels: Any,
) -> Verdict:
    """Write a proof and check it, without keeping the file. `labels` are as for `save_proof`."""
    budget = Budget(_seconds(time_limit), progress)
    _, shortfall, verdict = _checked(problem, solution, _labels(**labels), budget)
    if shortfall:
        warn(shortfall)
    return verdict


def _labels(names: Sequence[str], response_name: str = "", formula: str | None = None) -> dict[str, Any]:
    return {"response": str(response_name), "formula": formula or "", "names": list(map(str, names))}


@np.errstate(all="ignore")
def _checked(
    problem: Problem, solution: Solution, labels: dict[str, Any], budget: Budget
) -> tuple[bytes, str, Verdict]:
    """A file that the checker has accepted, any shortfall in words, and the checker's verdict."""
    try:
        file, shortfall = _contents(problem, solution, labels, budget)
        # The check is quicker than the search, and it would be a waste to stop now.
        return file, shortfall, checker.check(checker.parse(file), checker.Clock(shows=budget.shows))
    except (TooLarge, Refusal) as error:
        reason = error if isinstance(error, TooLarge) else f"The checker refuses the proof: {error}."
        raise RuntimeError(
            f"{reason} No file was written. A lower bound has a smaller proof, so if a longer time_limit "
            "will not do, fit again with a wider gap, such as 0.3."
        ) from None


def _seconds(time_limit: Any) -> float:
    if time_limit is None:
        return DEFAULT_SECONDS
    if isinstance(time_limit, bool) or not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise ValueError(f"time_limit must be a positive number of seconds, not {shown(time_limit)}.")
    return float(time_limit)


def _contents(
    problem: Problem, solution: Solution, labels: dict[str, Any], budget: Budget
) -> tuple[bytes, str]:
    """The file, and what to tell the user if it claims less than the solver did."""
    if (n_values := problem.n_rows * (problem.n_coefs + 6)) > MOST_VALUES:
        raise TooLarge(f"The data come to {n_values:,} values, and a proof file holds {MOST_VALUES:,}.")
    best, shortfall = None, ""
    for numbers in ("binary", "decimal"):
        given = {"numbers": numbers, **labels, **problem_fields(problem)}
        writer = _Writer(problem, Model(Fields(given)), solution.coef, budget)
        try:
            proof = writer.proof(solution.lower_bound)
        except TooLarge:
            if best is None:
                raise
            break
        if proof and (best is None or not writer.shortfall):
            claim = {name: proof.pop(name) for name in ("lower_bound", "upper_bound")}
            best, shortfall = (
                {"format": FORMAT, "version": VERSION, **claim, **given, **proof},
                writer.shortfall,
            )
        # Rows or constraints that were typed as decimals may be dependent only as decimals.
        if (best and not shortfall) or writer.has_met_better or not _looks_typed(writer.model):
            break
    if best is None:
        raise ValueError(
            "No coefficients near the fit's meet the constraints exactly, so there is no proof to write. "
            "Remove any constraint that follows from the others only to within rounding."
        )
    lines = (
        f"{json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}" for name, value in best.items()
    )
    file = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
    if len(file) > MOST_FILE_BYTES or sum(map(file.count, b",[{")) > MOST_VALUES:
        raise TooLarge(f"The file would be over {MOST_FILE_BYTES >> 20} MiB or {MOST_VALUES:,} values.")
    return file, shortfall


def _looks_typed(model: Model) -> bool:
    return all(float(f"{value:.12g}") == value for value in np.unique(model.given[:, 1:]).tolist())


class _Writer:
    """The search for a proof, on one reading of the numbers."""

    def __init__(self, problem: Problem, model: Model, coef: Floats, budget: Budget) -> None:
        self.problem, self.model, self.coef, self.budget = problem, model, coef, budget
        self.resid, self.objective = evaluate(problem, coef)
        self.signs = _first_signs(coef[model.l1_columns])
        self.shortfall, self.has_met_better = "", False

    def proof(self, wanted: float) -> dict[str, Any] | None:
        """The file's claims and lemmas, or None if no point near the coefficients is feasible."""
        if (point := feasible_point(self.model, self.coef)) is None:
            return None
        upper, retreats = upper_bound(self.model, point, self.objective), iter(_RETREATS)
        bound = aim = min(wanted, upper * (1 - _LEAST_GAP))
        parts, lemmas = np.zeros(self.problem.n_rows, dtype=np.int64), list[dict[str, Any]]()
        while bound > 0:
            try:
                parts, lemmas = self._lemmas(bound)
                break
            except Beaten as beaten:
                if (lowered := self._after(beaten.resid, bound)) is None:
                    lowered = bound * (1 - next(retreats))
                bound = lowered
        if bound < aim or upper < wanted * (1 - _LEAST_GAP):
            cause = "It met cases that rounding left undecided, or that may hold a better fit."
            if self.has_met_better or upper < wanted:
                cause = f"A fit has the objective {min(self.objective, upper):.9g}, so that bound is wrong."
            self.shortfall = (
                f"The proof file claims a lower bound of only {bound:.9g}, because the search for its proof "
                f"could not confirm the fit's bound of {wanted:.9g}. {cause}"
            )
        return {
            "lower_bound": max(bound, 0.0),
            "upper_bound": upper,
            "coefficients": self.coef.tolist(),
            "shift": shift_of(point, self.coef),
            "parts": parts.tolist(),
            "lemmas": lemmas,
        }

    def _lemmas(self, bound: float) -> tuple[Ints, list[dict[str, Any]]]:
        problem, model, width = self.problem, self.model, _width(self.model, bound)
        blocks, parts = find_blocks(problem.x), np.zeros(problem.n_rows, dtype=np.int64)
        claims = [Claim(0, np.arange(problem.n_rows), float(model.need), width, self.resid, self.signs)]
        if blocks is not None:
            # With only an intercept in each block, one claim will do, if the rules for blocks suit it.
            is_simple = blocks.local.shape[1] == 1 and problem.method != "S" and problem.root_weights is None
            if (
                not (blocks.rounded.size or blocks.source.size)
                and problem.constraints is None
                and not is_simple
            ):
                parts, claims = (
                    blocks.block,
                    claims_for(problem, blocks, self.resid, bound, width, self.budget),
                )
            else:
                claims = [replace(claims[0], levels=blocks.block)]
        stated = [(claim.part, claim.count, claim.width) for claim in claims]
        if not checker.follows(model, np.bincount(parts), stated, bound, self.budget):
            raise Beaten(None)
        return parts, [prove(model, claim, self.budget) for claim in claims]

    def _after(self, resid: Floats | None, bound: float) -> float | None:
        """The bound to try next, if the fit with these residuals explains why `bound` was not proved."""
        problem, model = self.problem, self.model
        if resid is None or len(resid) < problem.n_rows or not np.isfinite(resid).all():
            return None
        inside = np.argsort(np.abs(resid))[: max(math.ceil(model.need), problem.n_coefs)]
        counted = np.full(problem.n_rows, 1e-3) * (np.abs(resid) < 1e15 * np.abs(resid[inside]).max())
        counted[inside] = 1.0
        x = problem.unweighted().x * counted[:, None]
        units = np.abs(x).max(axis=0) + sys.float_info.min
        change = np.where(counted > 0, evaluate(problem, self.coef)[0] - resid, 0.0) * counted
        coef = self.coef + np.linalg.lstsq(x / units, change, rcond=1e-14)[0] / units
        if not np.isfinite(coef).all():
            return None
        if problem.constraints is not None and not problem.constraints.hold_at(coef):
            cut = np.where(coef[model.l1_columns] < 0, -1, 1)
            if cut.size and len(self.signs) < _MOST_CUTS and not (self.signs == cut).all(axis=1).any():
                self.signs = np.vstack([self.signs, cut])
                return bound
        start = coef if problem.constraints is None or problem.constraints.hold_at(coef) else None
        settings = Settings("heuristic", time_limit=self.budget.left(), start=start, n_jobs=1, progress=False)
        found = solve(problem, settings)
        if found.status == "interrupted":
            raise KeyboardInterrupt
        if not found.objective < bound:
            return None
        (self.resid, self.objective), self.has_met_better = evaluate(problem, found.coef), True
        return self.objective * (1 - 1e-6)


def _width(model: Model, bound: float) -> float:
    """The least float that, as the width of a claim about all the rows, gives `bound`."""
    width = math.sqrt(bound) if model.method == "lts" else model.k0 * bound
    while Fraction(width) ** (1 + (model.method == "lts")) < Fraction(model.k0) * Fraction(bound):
        width = math.nextafter(width, math.inf)
    return width


def _first_signs(capped: Floats) -> Ints:
    """The sides of the cap on the slopes to list at first: every choice of signs for the smallest slopes."""
    free = np.argsort(np.abs(capped))[:_MOST_FREE_SIGNS]
    signs = np.tile(np.where(capped < 0, -1, 1), (2 ** len(free) if len(free) else 0, 1))
    if len(free):
        signs[:, free] = list(itertools.product((-1, 1), repeat=len(free)))
    if len(capped) > _MOST_FREE_SIGNS:  # Bounds on single slopes keep the search from far fits.
        signs = np.vstack([signs, np.eye(len(capped), dtype=int), -np.eye(len(capped), dtype=int)])
    return signs
