"""The search for a good fit, which every proof starts from.

Many starts are concentrated on a subsample, and the best distinct ones go on to ever larger samples. On the
full data the survivors are refined with more effort as their number falls. The amount of work depends on
the size of the problem alone, so the same call gives the same fit.
"""

import contextlib
import math

import numpy as np

from pylqs.criteria import band_of, criterion_of
from pylqs.criteria.estimator import Criterion
from pylqs.criteria.quantile import Quantile
from pylqs.kernels.simd import WIDTH
from pylqs.problem import Floats
from pylqs.solvers.coordinates import Chart, OutOfTime, choose_frame
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.heuristic.resampling import offer_resampled
from pylqs.solvers.heuristic.rounding import offer_neighbours
from pylqs.solvers.heuristic.steps import add_starts, improve
from pylqs.solvers.run import Run

# Work is in rough nanoseconds, as in the proofs. No compiled call does much more than this at a time.
_SLICE = 5e7
_GROWTH = 8
_MAX_CUTS = 400
_MANY_ROWS = 20_000


class Incumbent:
    """Finds fits and offers them to a run."""

    def __init__(self, run: Run, space: Space) -> None:
        self.run, self.space = run, space
        self.criterion = criterion_of(run.problem)
        self.n_terms = len(space.free) + 1
        self.n_sample = min(run.problem.n_rows, WIDTH * max(40, 3 * self.n_terms))
        self._seed = run.settings.seed % 2**62
        self._chart: Chart | None = None
        self._nowhere = np.empty((0, self.n_terms + 1))

    def thorough_work(self) -> float:
        """About the work of `search_thoroughly`. For LQS, refinement costs as much again as the starts."""
        return (
            (16 if isinstance(self.criterion, Quantile) else 8)
            * self._n_starts()
            * self._step_work(self.n_sample)
        )

    def search_quickly(self) -> None:
        """A few starts. Most often that finds the optimum, and a short proof mends a miss."""
        if self.run.problem.n_rows * self.n_terms <= 4e5:
            self._search(min(2 + 2**self.n_terms, 4 * self.n_terms, self._n_starts()), [(2, 0)])

    def search_thoroughly(self) -> None:
        trials = int(
            min(1.0, 0.3 + self.n_terms**2 / 140) * min(300, 3e4 / math.sqrt(self.run.problem.n_rows))
        )
        self._search(self._n_starts(), [(4 + trials // 6, 1), (2 + trials // 50, 6), (1, trials // 2)])
        if self.run.settings.nsamp is not None or self.run.settings.psamp is not None:
            offer_resampled(self.run)
        if self.run.problem.n_rows > _MANY_ROWS:
            self._chart = None  # As large as the data, and quick to make again.
        self.settle()

    def settle(self) -> None:
        """Polish the best fit in coordinates centred on it, where rounding is smallest."""
        run = self.run
        for _ in range(40):
            before = run.width
            if not 0 < before < math.inf or run.remaining() <= 0:
                return
            chart = self.chart_at_best(is_sparse=run.problem.n_rows <= _MANY_ROWS)
            self.polish(chart, chart.centre())
            if run.width > 0.5 * before:
                return

    def chart_for_proof(self) -> Chart:
        """A chart at the best fit; or the first chart, if the proof is shorter than making another."""
        chart, n_rows = self._chart, self.run.problem.n_rows
        is_tiny = n_rows <= self.n_sample and n_rows * 4**self.n_terms <= 20_000
        if (
            is_tiny
            and chart is not None
            and not chart.has_scaled_rows
            and self.run.problem.constraints is None
            and band_of(self.criterion, self.run.width) > 0.01 * chart.unit
        ):
            self._chart = None
            return chart
        return self.chart_at_best()

    def chart_at_best(self, is_sparse: bool = True) -> Chart:
        run = self.run
        assert run.coef is not None
        unit = band_of(self.criterion, run.width)
        inliers = np.abs(run.resid) <= 1.001 * unit if is_sparse else None
        frame = choose_frame(run.problem, self.space, run.coef, unit, inliers)
        return Chart(run.problem, self.space, frame, unit, np.arange(run.problem.n_rows), run.tick)

    def polish(self, chart: Chart, point: Floats) -> float:
        """Descend from `point` and offer the result. Returns its width before rounding to coefficients."""
        for _ in range(_MAX_CUTS):
            value = self._descend(chart, point)
            if not self.space.cut(chart.coef(point)) or not self.run.tick():
                break
        self._offer(chart, point, value)
        return value

    def _offer(self, chart: Chart, point: Floats, width: float) -> None:
        """Offer the fit at `point`, and win back what turning it into coefficients loses of its `width`."""
        run, coef = self.run, chart.coef(point)
        run.offer(self.space.shrunk(coef))
        good_enough = width * (1 + run.settings.gap / 16 + 1e-12)
        if good_enough < run.width and np.isfinite(coef).all() and self.space.shrunk(coef) is coef:
            chart = chart.centred_at(coef)
            point = chart.centre()
            self._descend(chart, point)
            offer_neighbours(run, chart, point, good_enough)

    def _descend(self, chart: Chart, point: Floats) -> float:
        """Refine `point` where it is. For LTS and S, also concentrate it first, and keep the better."""
        concentrated = point.copy()
        value = self._improve(self.criterion, chart, None, point, 0, 0, self._nowhere)
        if not isinstance(self.criterion, Quantile):
            other = self._improve(self.criterion, chart, None, concentrated, 200, 0, self._nowhere)
            if not value < other:
                value, point[:] = other, concentrated
        return value * chart.unit

    def offer_level(self) -> Floats:
        """Offer the flat fit through the median, or under constraints the anchor, and return it."""
        problem = self.run.problem
        coef = self.space.anchor.copy()
        if problem.intercept is not None and problem.constraints is None:
            middle = problem.n_rows // 2
            coef[problem.intercept] = np.partition(problem.y, middle)[middle]
        self.run.offer(coef)
        return coef

    def _first_chart(self) -> Chart:
        """A chart that needs no fit, with its rows shuffled so that every leading part is a random sample."""
        if self._chart is None:
            problem = self.run.problem
            centre = self.offer_level()
            unit = band_of(self.criterion, self.run.width)
            unit = unit if 0 < unit < math.inf else float(np.abs(problem.y).max()) or 1.0
            order = np.arange(problem.n_rows)
            if problem.n_rows > self.n_sample:
                np.random.default_rng(self._seed).shuffle(order)
            frame = choose_frame(problem, self.space, centre, unit)
            self._chart = Chart(problem, self.space, frame, unit, order, self.run.tick)
            self._chart.exclude_scaled_rows()
        return self._chart

    def _search(self, n_starts: int, rounds: list[tuple[int, int]]) -> None:
        """`rounds` gives the count of fits and their effort for each round of refinement on all rows."""
        chart, n_rows = self._first_chart(), self.run.problem.n_rows
        if self.run.width == 0:
            return
        size = self.n_sample
        pool = self._pool(max(rounds[0][0], 1 if size == n_rows else 10 if n_starts > 48 else 4))
        is_complete = False
        try:
            self._add_starts(chart, size, pool, n_starts)
            while size < n_rows:
                size = size * _GROWTH if size * _GROWTH < n_rows / 2 else n_rows
                n_fits = max(2, int(min(len(pool), 4e8 / (30 * self._step_work(size)))))
                pool = self._improve_all(chart, size, pool[:n_fits], 12, -1)
            # A sample asks for fewer rows than their share, which can favour a fit that all rows do not.
            n_more = n_starts * self.n_sample // (4 * n_rows)
            if n_starts > 48 and n_more >= 8 and n_rows > self.n_sample:
                more = self._pool(3)
                self._add_starts(chart, n_rows, more, n_more)
                pool = np.vstack([pool, self._improve_all(chart, n_rows, more, 12, -1)])
                pool = pool[np.argsort(pool[:, 0], kind="stable")]
            for turn, (n_fits, effort) in enumerate(rounds):
                if turn and pool[0, 0] < math.inf:
                    self.run.offer(self.space.shrunk(chart.coef(pool[0, 1:])))
                n_steps = 0 if turn and isinstance(self.criterion, Quantile) else 200
                # On many rows, a fit that starts far behind cannot catch up.
                share = self.n_terms / n_rows
                reach = 1.01 + 15 * share if turn else 1.5 + 6 * math.sqrt(share)
                pool = pool[pool[:, 0] <= pool[0, 0] * reach][:n_fits]
                pool = self._improve_all(chart, n_rows, pool, n_steps, effort)
            is_complete = True
        finally:
            if pool[0, 0] < math.inf:
                self._offer(chart, pool[0, 1:], pool[0, 0] * chart.unit if is_complete else math.inf)
        if not self.space.is_complete:
            for member in pool[pool[:, 0] < math.inf]:
                self.polish(chart, member[1:].copy())

    def _add_starts(self, chart: Chart, size: int, pool: Floats, n_starts: int) -> None:
        criterion = self._on_sample(size)
        n_central = min(size, max(size // 2, 2 * self.n_terms))
        central = type(criterion)(float(min(n_central, (n_central + self.n_terms) // 2 + 1)))
        batch = max(1, int(_SLICE / (5 * self._step_work(size))))
        for first in range(0, n_starts, batch):
            if first and not self.run.tick():
                raise OutOfTime
            last = min(first + batch, n_starts)
            seed, apart = self._next_seed(), self._apart(criterion)
            add_starts(criterion, central, chart.table(size), n_central, first, last, seed, pool, apart)

    def _improve_all(self, chart: Chart, size: int, pool: Floats, n_steps: int, effort: int) -> Floats:
        criterion, better = self._on_sample(size), self._pool(len(pool))
        for member in pool:
            if member[0] < math.inf:
                # Improved in place, so that running out of time loses nothing.
                self._improve(criterion, chart, size, member[1:], n_steps, effort, better)
                if not self.run.tick():
                    pool[0] = better[0]
                    raise OutOfTime
        return better

    def _improve(
        self,
        criterion: Criterion,
        chart: Chart,
        size: int | None,
        point: Floats,
        n_steps: int,
        effort: int,
        pool: Floats,
    ) -> float:
        """Concentrate and refine, in slices short enough to notice the time limit and Ctrl-C."""
        table, apart = chart.table(size), self._apart(criterion)
        step_work = self._step_work(table.n_rows)
        edge_work = self._step_work(min(table.n_rows, 4 * math.isqrt(table.n_rows * self.n_terms)))
        most_steps, most_effort = max(8, int(4 * _SLICE / step_work)), max(1, int(_SLICE / (10 * edge_work)))
        last = math.inf
        while n_steps > most_steps and step_work > _SLICE / 50:
            value = improve(criterion, table, point, most_steps, -1, 0, self._nowhere, apart)
            n_steps = n_steps - most_steps if value < last * (1 - 1e-6) else 0
            last = value
            if not self.run.tick():
                n_steps, effort = 0, -1
        while effort > most_effort and self.run.tick():
            improve(criterion, table, point, n_steps, most_effort, self._next_seed(), self._nowhere, apart)
            n_steps, effort = 0, effort - most_effort
        return improve(
            criterion, table, point, n_steps, min(effort, most_effort), self._next_seed(), pool, apart
        )

    def _on_sample(self, size: int) -> Criterion:
        """The criterion for a sample, asking for fewer rows than their share, as a sample may hold fewer."""
        n_rows = self.run.problem.n_rows
        if size == n_rows:
            return self.criterion
        share = self.criterion.need / n_rows
        need = share * size - 3 * math.sqrt(size * share * (1 - share) * (1 - size / n_rows))
        return type(self.criterion)(float(int(max(need, 0.5 * share * size, min(2 * self.n_terms, size)))))

    def _apart(self, criterion: Criterion) -> float:
        return 0.1 * band_of(criterion, 1.0)

    def _n_starts(self) -> int:
        """More with more coefficients, and as many more as the same time allows when rows are few."""
        step_work = self._step_work(self.n_sample)
        return int(
            min(max(30 * self.n_terms + 100, 3e4 * self.n_terms**2 / step_work), max(20, 3e8 / step_work))
        )

    def _step_work(self, size: int) -> float:
        return 300 + size * (8 + 0.12 * self.n_terms**2) + 0.4 * self.n_terms**3

    def _pool(self, size: int) -> Floats:
        pool = np.empty((size, self.n_terms + 1))
        pool.fill(math.inf)
        return pool

    def _next_seed(self) -> int:
        self._seed = (self._seed * 6364136223846793005 + 1) % 2**62
        return self._seed


def find_incumbent(run: Run) -> None:
    """Offer `run` the best fits that the search finds."""
    incumbent = Incumbent(run, Space(run.problem))
    if incumbent.n_terms == 1:
        incumbent.offer_level()
        return
    with contextlib.suppress(OutOfTime):
        if run.coef is not None:
            incumbent.settle()
        incumbent.search_quickly()
        incumbent.search_thoroughly()
