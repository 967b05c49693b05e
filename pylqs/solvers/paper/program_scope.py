"""Where a mixed-integer program looks, and so where its bound holds: everywhere, or in a box.

The caller's box has its sides along the coefficients, and stays put. The automatic box follows the best fit.
Its sides lie along the whitening axes, which keeps big-M constants small however collinear the columns are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pylqs.problem import EPS, Floats, Problem
from pylqs.solvers.paper.programs import Corners
from pylqs.solvers.paper.standard import Standard, standardize, weigh_rows

# No residual that a box allows may exceed this many band widths. Rows that would are scaled down.
_LARGEST_REACH = 1e6


@dataclass(frozen=True)
class Scope:
    """Standard coordinates about the best fit, and the box in them, if any."""

    space: Standard
    box: Corners | None
    is_fixed: bool = False

    def room(self, coef: Floats) -> float:
        """How far `coef` is inside: 1 at the centre, 0 on a wall, and negative outside."""
        if self.box is None:
            return 1.0
        lower, upper = self.box
        point = self.space.point(coef)
        return float(np.min(2 * np.minimum(point - lower, upper - point) / (upper - lower)))

    def rounding(self) -> float:
        """A bound on the error of a residual or a constraint in standard coordinates, in band widths."""
        space = self.space
        reach = np.full(len(space.axes), 10.0) if self.box is None else np.abs(self.box).max(axis=0)
        with np.errstate(over="ignore", invalid="ignore"):
            x = weigh_rows(space.problem, np.abs(space.problem.x))
            x = x * (1.0 if space.shrinkage is None else space.shrinkage[:, None])
            summed = float(np.finfo(np.longdouble).eps) * len(reach) * (x @ (np.abs(space.axes) @ reach))
        stored = 4 * EPS * (np.abs(space.x) @ reach + np.abs(space.y))
        error = np.max(summed + stored) + 4 * EPS * np.abs(space.region.l1_shift).sum()
        return float(np.nan_to_num(error, nan=np.inf))

    def describe(self, coef: Floats) -> dict[str, Any]:
        """The box for the user, as corners in the coefficients' own units.

        The automatic box is skewed in those units, so its corners are those of a box inside it, about `coef`.
        """
        assert self.box is not None
        space, (lower, upper) = self.space, self.box
        axes = space.unit * space.axes
        centre, sides = space.origin + axes @ ((lower + upper) / 2), axes * ((upper - lower) / 2)
        if self.is_fixed:
            return {"box": [(centre - np.diag(sides)).tolist(), (centre + np.diag(sides)).tolist()]}
        size = np.abs(sides).max(axis=1)
        costs = np.abs(np.linalg.inv(sides / size[:, None]))
        shares = 1 / costs.max(axis=0)
        half = size * shares / np.max(costs @ shares) * max(self.room(coef), 0.0)
        return {
            "box": [(coef - half).tolist(), (coef + half).tolist()],
            "box_centre": centre.tolist(),
            "box_sides": sides.tolist(),
        }


def fixed_box(problem: Problem, coef: Floats, objective: float, centre: Floats, half: Floats) -> Scope:
    """The box ``abs(beta - centre) <= half``, seen from `coef`."""
    largest = _LARGEST_REACH / (2 * problem.n_coefs)
    space = standardize(problem, coef, np.diag(half / objective), largest=largest, precise=True)
    middle = (centre - coef) / half
    return Scope(space, (np.minimum(middle - 1, 0), np.maximum(middle + 1, 0)), is_fixed=True)


def automatic_box(problem: Problem, coef: Floats, axes: Floats, radius: float) -> Scope:
    """The box about `coef` that reaches `radius` band widths along each of `axes`."""
    largest = _LARGEST_REACH / (max(radius, 1.0) * problem.n_coefs)
    side = np.full(problem.n_coefs, radius)
    return Scope(standardize(problem, coef, axes, largest=largest, precise=True), (-side, side))


def everywhere(problem: Problem, coef: Floats, axes: Floats) -> Scope | None:
    """All of coefficient space, or None if a solver's tolerances could hide a better fit far away in it.

    That can happen when a row is a million band widths off, or when q rows lie nearly, but not exactly, in a
    subspace of x. Either way a fit may gain by moving very far at a slope that the solver takes for zero.
    """
    space = standardize(problem, coef, axes, largest=_LARGEST_REACH, precise=True)
    if space.shrinkage is not None:
        return None
    for closeness in (np.abs(space.y), np.abs(space.x).max(axis=1), *np.abs(space.x.T)):
        for _ in range(10):
            rows = np.argpartition(closeness, problem.quantile - 1)[: problem.quantile]
            _, singular, directions = np.linalg.svd(np.linalg.qr(space.x[rows], mode="r"))
            weakest = singular / np.sqrt(problem.quantile)
            if np.any((weakest > 1e-14) & (weakest < 1e-6)):
                return None
            closeness = np.abs(space.x @ directions[-1])
    return Scope(space, None)
