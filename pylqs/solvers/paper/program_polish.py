"""From a mixed-integer solver's approximate fit to an exact one: Chebyshev fits of the rows that it kept."""

import math
from dataclasses import replace

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats, Ints
from pylqs.solvers.paper.largest_sum import LargestSum
from pylqs.solvers.paper.program_scope import Scope
from pylqs.solvers.paper.projection import Polyhedron
from pylqs.solvers.paper.standard import Standard, standardize, weigh_rows
from pylqs.solvers.run import Run


def polish(run: Run, scope: Scope, axes: Floats, point: Floats) -> list[Floats]:
    """The solver's `point` as coefficients, and then each refit of the q best rows, while they gain."""
    problem, space = run.problem, scope.space
    fits = [space.coef(point if scope.box is None else np.clip(point, *scope.box))]
    # These are the solver's own rows. Where it has exploited a tolerance, the true residuals rank otherwise.
    resid, before = space.y - space.x @ point, math.inf
    for _ in range(10):
        rows = np.argsort(np.abs(resid), kind="stable")[: problem.quantile]
        coef = _chebyshev_fit(run, scope, axes, rows, fits[-1])
        if coef is None:
            break
        fits.append(coef)
        resid, objective = evaluate(problem, coef)
        if not 0 < objective < before * (1 - 1e-12):
            break
        before = objective
    return fits


def _chebyshev_fit(run: Run, scope: Scope, axes: Floats, rows: Ints, near: Floats) -> Floats | None:
    problem = run.problem
    roots = None if problem.root_weights is None else problem.root_weights[rows]
    kept = replace(problem, x=problem.x[rows], y=problem.y[rows], root_weights=roots)
    # Shorten the axes along which a kept leverage row lies, so that it is fitted exactly and not scaled down.
    with np.errstate(over="ignore", invalid="ignore"):
        triangle = np.linalg.qr(
            np.vstack([weigh_rows(kept, kept.x @ axes) / math.sqrt(len(rows)), np.eye(len(axes))]), mode="r"
        )
    if not (np.isfinite(triangle).all() and np.diag(triangle).all()):
        return None
    space = standardize(kept, near, axes @ np.linalg.inv(triangle), precise=True)
    region = _within(space, *np.array(scope.describe(near)["box"])) if scope.is_fixed else space.region
    point = LargestSum(run, space.x, space.y, 1, region).minimize()
    return None if point is None else space.coef(point)


def _within(space: Standard, lower: Floats, upper: Floats) -> Polyhedron:
    size = np.hypot.reduce(np.abs(space.axes), axis=1)
    sides = space.axes / size[:, None]
    room = np.concatenate([(upper - space.origin) / size, (space.origin - lower) / size]) / space.unit
    region = space.region
    return region._replace(
        normals=np.vstack([region.normals, sides, -sides]), limits=np.append(region.limits, room)
    )
