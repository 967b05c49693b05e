"""The part of a proof file that needs no search: the problem, the coefficients and the upper bound."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from pylqs.problem import Constraints, Floats, Problem
from pylqs.proofs.checker import Exact, Model, integers


def problem_fields(problem: Problem) -> dict[str, Any]:
    """The fields that say which problem a file is about."""
    none, no_rows = np.zeros(0), np.zeros((0, problem.n_coefs))
    limits = problem.constraints or Constraints(no_rows, none, no_rows, none, none.astype(np.int64))
    weights = np.ones(problem.n_rows) if problem.root_weights is None else problem.root_weights
    return {
        "method": problem.method,
        **({"k0": float(problem.k0)} if problem.method == "S" else {"quantile": int(problem.quantile)}),
        "y": problem.y.tolist(),
        "x": problem.x.tolist(),
        "root_weights": weights.tolist(),
        **{name: getattr(limits, name).tolist() for name in ("a_ub", "b_ub", "a_eq", "b_eq")},
        "l1_columns": [] if limits.l1_bound is None else sorted(limits.l1_columns.tolist()),
        "l1_bound": float(limits.l1_bound or 0.0),
    }


def feasible_point(model: Model, coef: Floats) -> Exact | None:
    """(1, coefficients) as fractions, moved by rounding errors to meet the constraints exactly, if possible.

    Each constraint that is broken joins those that are held as equalities, in place of an older one if they
    contradict each other.
    """
    start = np.array([Fraction(value) for value in (1.0, *coef.tolist())])
    sizes = np.array([0, *(abs(value) + abs(start[1:]).max() / 2**60 or 1 for value in start[1:])])
    held = list[Exact]()
    for _ in range(4 * len(coef) + 8):
        point = _projected(start, [*model.equalities, *held], sizes)
        if model.is_feasible(point):
            return point
        cut = np.zeros(len(start), dtype=object)
        cut[0], cut[1 + model.l1_columns] = model.l1_bound, -np.sign(point[1 + model.l1_columns]) * model.unit
        wall = min([*model.walls, cut], key=lambda row: row @ point / (abs(row) @ abs(point) or 1))
        if wall @ point >= 0:
            break
        held.insert(0, wall)
    return None


def _projected(point: Exact, planes: list[Exact], sizes: Exact) -> Exact:
    """`point` moved onto each plane in turn, along directions that keep it on the earlier ones."""
    directions = list(np.diag(sizes)[1:])
    for plane in planes:
        place = max(range(len(directions)), key=lambda j: abs(plane @ directions[j]), default=None)
        if place is not None and (rate := Fraction(plane @ directions[place])):
            along = directions.pop(place) / rate
            point = point - along * (plane @ point)
            directions = [direction - along * (plane @ direction) for direction in directions]
    return point


def shift_of(point: Exact, coef: Floats) -> list[int]:
    """The file's form of the move from `coef` to `point`: a denominator, and then the numerators."""
    moves = [value - Fraction(given) for value, given in zip(point[1:], coef.tolist(), strict=True)]
    tops, below = integers(np.array(moves))
    return [below, *tops.tolist()]


def upper_bound(model: Model, point: Exact, guess: float) -> float:
    """A float that the exact objective does not pass, and that is within a few roundings of it."""
    whole = integers(point)[0]
    if model.reaches(whole, 0.0):
        return 0.0
    low, high = guess * (1 - 1e-14), guess * (1 + 1e-14)
    if model.reaches(whole, high) and not model.reaches(whole, low):
        return guess if model.reaches(whole, guess) else high
    below, above = 0, int(np.float64(math.inf).view(np.int64))  # Positive floats are ordered as their bits.
    while above - below > 1:
        middle = (below + above) // 2
        holds = model.reaches(whole, float(np.int64(middle).view(np.float64)))
        below, above = (below, middle) if holds else (middle, above)
    return float(np.int64(above).view(np.float64))
