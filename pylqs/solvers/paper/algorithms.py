"""Algorithms 1 to 3 of Bertsimas and Mazumder (2014), with the starts of their section 3.4.

The q-th absolute residual is the sum of the n - q + 1 largest less the sum of the n - q largest, and both
sums are convex. Algorithm 1 replaces the second by its tangent and solves the linear program that is left,
which cannot raise the objective. Algorithm 2 takes cheap subgradient steps. Algorithm 3 is 2 and then 1.
Under constraints the linear programs carry them, and starts and subgradient steps are projected onto them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pylqs.problem import Floats
from pylqs.solvers.centring import sample_rows
from pylqs.solvers.paper.largest_sum import LargestSum
from pylqs.solvers.paper.projection import project
from pylqs.solvers.paper.standard import Standard, standardize, whitening_axes
from pylqs.solvers.paper.subgradient import descend
from pylqs.solvers.run import Run

# The paper turns to the large-scale form of Algorithm 3 from its example with 2,001 rows.
_LARGE_SCALE_ROWS = 2000

# HiGHS slows down faster than a program grows. Past this size, Algorithm 1 works on a part of the rows at
# a time, and the LAD fit, which only centres the starts, is that of a sample.
_WHOLE_PROGRAM_ROWS = 12_000
_WORKING_ROWS = 1000

# The work between two looks at the clock, in entries of x.
_BATCH_WORK = 1 << 23


@dataclass(frozen=True)
class Options:
    """The algorithms' settings, which default to the paper's. docs/solvers.md explains them."""

    init: str = "lad"
    runs: int = 100
    eta: float = 2.0
    subsamples: int = 40
    max_iter: int = 500
    step: float = 1.0
    standardize: bool = True
    tol: float = 1e-4
    large_scale: bool | None = None


def solve_sequential_lp(run: Run) -> None:
    """Algorithm 1 from each start."""
    search = Search(run, Options(**run.settings.solver_options))
    for start in search.starts():
        search.sequential_lp(start)


def solve_subgradient(run: Run) -> None:
    """Algorithm 2 from each start."""
    search = Search(run, Options(**run.settings.solver_options))
    for start in search.starts():
        search.subgradient(start)


def solve_hybrid(run: Run) -> None:
    """Algorithm 3 from each start; or in its large-scale form, Algorithm 1 from the best of Algorithm 2."""
    options = Options(**run.settings.solver_options)
    search = Search(run, options)
    large = run.problem.n_rows >= _LARGE_SCALE_ROWS if options.large_scale is None else options.large_scale
    if not large:
        for start in search.starts():
            search.sequential_lp(search.subgradient(start))
        return
    # Some time is kept back, or a budget too short for every run would never reach Algorithm 1.
    reserve = run.remaining() / 4
    for start in search.starts():
        search.subgradient(start)
        if run.remaining() < reserve < math.inf:
            break
    search.sequential_lp(search.best_point)


class Search:
    """The algorithms on one problem, in standard coordinates about its LAD fit. Good points go to `run`."""

    def __init__(self, run: Run, options: Options) -> None:
        self.run, self.options = run, options
        self.space = _about_lad(run, options.standardize)
        self.best_point = np.zeros(run.problem.n_coefs)
        self._best = self.objective(self.best_point)
        self._random = np.random.default_rng(run.settings.seed)
        count = run.problem.n_rows - run.problem.quantile + 1
        self._program = LargestSum(run, self.space.x, self.space.y, count, self.space.region)

    def objective(self, point: Floats) -> float:
        rank = self.run.problem.quantile - 1
        return float(np.partition(np.abs(self.space.y - self.space.x @ point), rank)[rank])

    def starts(self) -> Iterator[Floats]:
        """One start for each run, while there is time. The caller's own `start` is the first."""
        for number in range(self.options.runs):
            if not self.run.tick() or self.run.objective == 0:
                return
            self.run.details["runs"] = number + 1
            if number == 0 and self.run.settings.start is not None:
                point = self.space.point(self.run.settings.start)
            elif self.options.init == "chebyshev":
                point = self._best_chebyshev_fit()
            else:
                lad = self.space.origin
                shift = self.options.eta * np.abs(lad) * self._random.uniform(-1, 1, len(lad))
                point = self.space.point(lad + shift if number else lad)
            project(self.space.region, point)
            yield point

    def subgradient(self, start: Floats) -> Floats:
        """Algorithm 2: the best point on its path."""
        space, quantile = self.space, self.run.problem.quantile
        point, best_point, best = start.copy(), start.copy(), math.inf
        batch = max(1, _BATCH_WORK // (space.x.size + space.region.normals.size * len(start)))
        for done in range(0, self.options.max_iter, batch):
            n_steps = min(batch, self.options.max_iter - done)
            best = descend(
                self._columns, space.y, quantile, space.region, self._step, n_steps, point, best_point, best
            )
            self._note(best_point, best)
            if not self.run.tick():
                break
        return best_point

    def sequential_lp(self, start: Floats) -> None:
        """Algorithm 1, until a step gains no more than the share `tol`."""
        before = self.objective(start)
        for point in self.lp_steps(start):
            after = self.objective(point)
            self._note(point, after)
            if not before - after > max(self.options.tol, 1e-14) * before:
                return
            before = after

    def lp_steps(self, point: Floats) -> Iterator[Floats]:
        """The iterates of Algorithm 1 after `point`, while there is time."""
        x, y, quantile = self.space.x, self.space.y, self.run.problem.quantile
        while self.run.tick():
            resid = y - x @ point
            signs = np.sign(resid)
            signs[np.argpartition(np.abs(resid), quantile - 1)[:quantile]] = 0
            if len(y) > _WHOLE_PROGRAM_ROWS:
                following = self._step_by_working_rows(resid, signs)
            else:
                following = self._program.minimize(tilt=-(signs @ x))
            if following is None:
                return
            point = following
            yield point

    def _step_by_working_rows(self, resid: Floats, signs: Floats) -> Floats | None:
        """The same step, from a program on the rows nearest the edge of the band.

        A row that stays inside adds nothing to either sum, and one that stays outside on its own side adds
        the same to both. So the rest are left out, and taken in only if the answer moves them across.
        """
        x, y, rank = self.space.x, self.space.y, self.run.problem.quantile - 1
        size = np.abs(resid)
        nearness = np.abs(size - np.partition(size, rank)[rank])
        working = np.zeros(len(y), dtype=np.bool_)
        working[np.argpartition(nearness, _WORKING_ROWS)[:_WORKING_ROWS]] = True
        working[np.argmax(np.where(signs == 0, size, -1))] = True
        while self.run.tick():
            rows = np.flatnonzero(working)
            count = int(np.count_nonzero(signs[rows])) + 1
            program = LargestSum(self.run, x[rows], y[rows], count, self.space.region)
            point = program.minimize(tilt=-(signs[rows] @ x[rows]))
            if point is None:
                return None
            resid = y - x @ point
            edge = np.sort(np.abs(resid[rows]))[-count]
            crossing = np.where(signs == 0, np.abs(resid) - edge, edge - signs * resid)
            crossing[rows] = 0
            worst = np.argpartition(-crossing, _WORKING_ROWS)[:_WORKING_ROWS]
            if crossing[worst].max() <= 1e-9 * edge:
                return point
            working[worst[crossing[worst] > 0]] = True
        return None

    @cached_property
    def _columns(self) -> Floats:
        return np.ascontiguousarray(self.space.x.T)

    @cached_property
    def _step(self) -> float:
        return self.options.step / math.sqrt(np.einsum("ij,ij->i", self.space.x, self.space.x).max())

    def _note(self, point: Floats, objective: float) -> None:
        if objective < self._best:
            self.best_point, self._best = point.copy(), objective
            self.run.offer(self.space.coef(point))

    def _best_chebyshev_fit(self) -> Floats:
        n_rows, n_coefs = self.space.x.shape
        best_point, best = np.zeros(n_coefs), math.inf
        for _ in range(self.options.subsamples):
            rows = self._random.choice(n_rows, n_coefs + 1, replace=False)
            point = chebyshev_fit(self.space.x[rows], self.space.y[rows])
            project(self.space.region, point)
            objective = self.objective(point)
            if objective < best:
                best_point, best = point, objective
            if not self.run.tick():
                break
        self._note(best_point, best)
        return best_point


def chebyshev_fit(x: Floats, y: Floats) -> Floats:
    """The minimax fit to p + 1 rows: its residuals are of one size, with the signs of the least squares ones.

    If the rows lack full rank this is only some fit to them, which will do for a start.
    """
    resid = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    size = resid @ resid / np.abs(resid).sum() if resid.any() else 0.0
    return np.asarray(np.linalg.lstsq(x, y - size * np.sign(resid), rcond=None)[0], dtype=np.float64)


def _about_lad(run: Run, whiten: bool) -> Standard:
    """Coordinates about the least absolute deviations fit, which is offered to `run`."""
    problem = run.problem
    axes = whitening_axes(problem)
    rows = sample_rows(problem.n_rows, _WHOLE_PROGRAM_ROWS)
    lad = np.zeros(problem.n_coefs) if run.coef is None else run.coef
    if run.coef is None and problem.intercept is not None:
        lad[problem.intercept] = np.median(problem.y[rows])
    run.offer(lad)
    space = standardize(problem, lad, axes)
    # The fit is good to a share of the unit, so it is repeated while that unit proves far too large.
    while run.tick():
        y = space.y[rows]
        point = LargestSum(run, space.x[rows], y, len(y), space.region).minimize()
        if point is None:
            break
        lad, before = space.coef(point), space.unit
        run.offer(lad)
        space = standardize(problem, lad, axes)
        if space.unit > 1e-4 * before:
            break
    return space if whiten else standardize(problem, lad, np.eye(problem.n_coefs), unit=1.0)
