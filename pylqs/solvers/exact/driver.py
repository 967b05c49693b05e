"""The course of a proof: when to search for fits, which engine to run, and when to stop.

Every choice that steers the full search depends on counted work and seeded forecasts, never on the clock.
The clock decides only when to stop, and how much goes to the ladder of lower bounds.
"""

import math
from typing import NamedTuple

import numpy as np

from pylqs.criteria import estimator_of
from pylqs.solvers.coordinates import OutOfTime
from pylqs.solvers.exact.forecast import Sampling, count_nodes, forecast
from pylqs.solvers.exact.interim_bounds import Ladder
from pylqs.solvers.exact.patience import (
    is_beyond_doubt,
    is_doubtful,
    is_hopeless,
    ladder_allowance,
    should_give_up,
    tell_forecast,
)
from pylqs.solvers.exact.proof import Proof, Unprovable
from pylqs.solvers.exact.tasks import Crew, Frontier
from pylqs.solvers.feasible_set import Space
from pylqs.solvers.heuristic.incumbent import Incumbent
from pylqs.solvers.run import Run

# The work before the first forecast: as a rule, and on a large table whose proof is sure to take seconds.
_FIRST_REVIEW, _EARLY_REVIEW = 1e8, 5e6
_MANY_ROWS_TO_BRANCH_ON, _MOST_ROWS_TO_BRANCH_ON = 250, 2000
# A proof that has taken the work of this many thorough searches can afford another at each review.
_SEARCH_AGAIN = 80
# The fewest tasks that a forecast follows: on a large table, as a rule, and for a close call on a small one.
_SCANT, _NARROW, _WIDE = 4, 16, 64
_SMALL_TABLE, _LARGE_TABLE = 20_000, 100_000
# An easy proof takes about 6 * 4**p passes over the rows. By log10(n * 4**p), that is seconds or minutes.
_LONG, _VAST = 8, 10
# A trimmed row is far at this many times the largest residual that is kept. This share of them may be nearer.
_FAR, _FEW_NEAR = 3.0, 0.1


class _Plans(NamedTuple):
    """What an unfinished proof saves of the driver, in the order of its file."""

    work: float
    next_review: float
    work_needed: float
    owes_search: bool
    is_on_rows: bool


def drive(run: Run, crew: Crew, uses_heuristic: bool, may_split: bool, most_work: float = math.inf) -> float:
    """Prove what time allows, and leave the rest in the run. Raises `ExtremeValues` only if `may_split`.

    In a race it pauses when its work so far reaches `most_work`, and leaves bounds on the way to its rival.
    Returns the work that is forecast to be left, or NaN.
    """
    driver = _Driver(Proof(Incumbent(run, Space(run.problem)), crew, may_split), uses_heuristic)
    try:
        if driver.prepare():
            driver.prove(most_work)
    except OutOfTime:
        if most_work == math.inf:
            tell_forecast(run)
    except Unprovable:
        run.obstacle = driver.proof.obstacle
    finally:
        driver.save()
    return driver.work_needed


class _Driver:
    def __init__(self, proof: Proof, uses_heuristic: bool) -> None:
        self.proof, self.run, self.incumbent = proof, proof.run, proof.incumbent
        self.ladder = Ladder(proof)
        self.row_search = estimator_of(self.run.problem).row_search
        self.engines = self._usable_engines()
        self.run.solver = self.engines[0]
        self.uses_heuristic = self.owes_search = uses_heuristic
        # A forecast makes many passes over the table, so it waits longer on a large one.
        size = self.run.problem.n_rows * self.incumbent.n_terms
        self.is_large = size > _LARGE_TABLE
        # It also waits longer if it has no engines to choose between.
        has_choice = len(self.engines) > 1 and self.run.problem.n_rows <= _MANY_ROWS_TO_BRANCH_ON
        self.work, self.next_review = 0.0, _FIRST_REVIEW * min((1 if has_choice else 3) + size / 10_000, 5)
        self.log_passes = math.log10(self.run.problem.n_rows) + (self.incumbent.n_terms - 1) * math.log10(4)
        if self.is_large and self.log_passes > _LONG:
            self.next_review = _EARLY_REVIEW
        self.work_needed = math.nan
        self.was_doubtful = self.is_unconfirmed = False
        self.timed_seconds, self.timed_work = 1e-6, 1e3

    def _usable_engines(self) -> list[str]:
        solver = self.run.settings.solver
        if solver != "auto":
            return [solver]
        return ["region", "rows"] if self.row_search else ["region"]

    def prepare(self) -> bool:
        """Get a first fit and a chart, or take up saved work. Returns whether there is anything to prove."""
        run, incumbent = self.run, self.incumbent
        n_rows, n_axes = run.problem.n_rows, incumbent.n_terms - 1
        if n_axes == 0:
            incumbent.offer_level()
            self.proof.prove_point()
            return False
        if run.frontier is not None and self.proof.restore(run.frontier):
            self.ladder.restore(run.frontier)
            plans = _Plans(*run.frontier["driver"].tolist())
            self.work, self.next_review, self.work_needed = plans.work, plans.next_review, plans.work_needed
            self.owes_search = self.owes_search and bool(plans.owes_search)
            if plans.is_on_rows and "rows" in self.engines:
                run.solver = "rows"
            return True
        if not self.uses_heuristic:
            if run.coef is None:
                incumbent.offer_level()
        else:
            incumbent.search_quickly()
            is_long = n_rows > 1000 or n_axes > (8 if n_rows > 100 else 11)
            if is_long or (run.settings.nsamp, run.settings.psamp) != (None, None):
                incumbent.search_thoroughly()
                self.owes_search = False
        if run.width == 0 or not run.tick():
            return False
        # On so large a problem even a forecast takes too long to be an answer "at once".
        is_vast = n_rows > 1000 and self.log_passes > _VAST
        if run.settings.time_limit is None and is_vast and self.proof.criterion.need < n_rows - 8:
            run.obstacle = f"A proof is out of reach with {n_axes} coefficients and {n_rows:,} rows."
            return False
        self.proof.begin()
        return True

    def prove(self, most_work: float) -> None:
        run, proof, is_racing = self.run, self.proof, most_work < math.inf
        while not (run.is_optimal or proof.is_finished) and self.work < most_work and run.tick():
            if self.owes_search and self.work > self.incumbent.thorough_work():
                self._search_thoroughly()
            elif self.work >= self.next_review:
                self._review()
            elif self._gives_up(is_racing):
                if self.owes_search:
                    self._search_thoroughly()
                tell_forecast(run)
                return
            elif is_racing or not self._climb():
                self._advance(self._next_frontier())
        if proof.is_finished:
            run.obstacle = "" if run.is_optimal else proof.obstacle
        elif not (is_racing or run.is_optimal):
            tell_forecast(run)

    def _gives_up(self, is_racing: bool) -> bool:
        if (
            self.run.settings.time_limit is not None
            or self.is_unconfirmed
            or math.isnan(self.run.seconds_needed)
        ):
            return False
        if is_racing:
            return is_hopeless(self.run)
        return should_give_up(self.run, self.ladder.seconds, self.ladder.is_stalled)

    def _next_frontier(self) -> Frontier:
        """Until the first forecast, the engines race, and the one that suits the shape has a start."""
        if len(self.engines) > 1 and math.isnan(self.work_needed):
            works = {engine: frontier.work for engine, frontier in self.proof.frontiers.items()}
            is_rows_turn = self._suits_rows()
            if works:
                start = self._row_work() * (-8 if is_rows_turn else 1)
                is_rows_turn = works.get("region", 0) - works.get("rows", 0) > start
            self.run.solver = "rows" if is_rows_turn else "region"
        return self.proof.frontier(self.run.solver)

    def _search_thoroughly(self) -> None:
        before, self.owes_search = self.run.width, False
        self.incumbent.search_thoroughly()
        self.proof.follow(has_moved=self.run.width < 0.9 * before)

    def _advance(self, frontier: Frontier) -> None:
        run, proof = self.run, self.proof
        started, before = run.elapsed(), frontier.work
        proof.advance(frontier, proof.target)
        work = frontier.work - before
        self.work += work
        self.timed_seconds = 0.8 * self.timed_seconds + run.elapsed() - started
        self.timed_work = 0.8 * self.timed_work + work
        if not math.isnan(self.work_needed):
            self._expect(max(self.work_needed - work, 0.02 * frontier.work))
        if proof.n_setbacks and frontier.engine == "rows":
            # The region search's rounding errors do not grow with depth, so it may succeed where this stuck.
            self.engines, run.solver = ["region"], "region"
            proof.begin()

    def _review(self) -> None:
        """Forecast the engines, and go on with the one that has less left."""
        run = self.run
        if self.uses_heuristic and self.work > _SEARCH_AGAIN * self.incumbent.thorough_work():
            self._search_thoroughly()
        self.next_review = min(2.5 * self.work, self.work + max(3e9, 0.15 * self.work))
        if run.width == 0:
            return
        is_vain = self._row_work() > 1e16
        # The engine in use goes first, since its forecast cuts the other's short.
        self._forecast(self.engines[:1] if is_vain else sorted(self.engines, key=run.solver.__ne__))
        # The default call is not given up on the word of one rough forecast, unless a second would be slow.
        is_clear = is_hopeless(run) if self.is_large else is_beyond_doubt(run)
        is_in_doubt = run.settings.time_limit is None and is_doubtful(run) and not is_clear
        self.is_unconfirmed, self.was_doubtful = is_in_doubt and not self.was_doubtful, is_in_doubt
        if self.is_unconfirmed:
            self.next_review = self.work + 1

    def _forecast(self, engines: list[str]) -> None:
        run, proof = self.run, self.proof
        # A few percent of the work so far goes to the forecast.
        size = (proof.n_distinct + 50) * self.incumbent.n_terms
        is_close_call = self.was_doubtful and not is_hopeless(run) and size < _SMALL_TABLE
        fewest = _WIDE if is_close_call else _NARROW if size < _LARGE_TABLE else _SCANT
        # A node costs about a pass over the table, or much more if it is finished on tiles.
        in_use = proof.frontier(run.solver)
        cost = max(size, 0.15 * in_use.work / max(in_use.nodes, 1))
        breadth = int(min(max(self.work / (12_000 * cost), fewest), 512))
        seed, best = int(self.work) % 2**32, 1e21
        for engine in engines:
            # With many rows to a coefficient, a narrow forecast of the row search falls far short.
            least = 0.0
            if engine == "rows" and len(engines) > 1:
                share = 0.02 if self._trims_only_far_rows() else 0.1 if self._suits_rows() else 0.7
                least = share * self._row_work()
            if engine not in proof.frontiers and best < least:
                continue
            frontier = proof.frontier(engine)
            # The engine not in use gets a narrow forecast first, which is usually enough to rule it out.
            if engine != engines[0] and frontier.nodes and breadth > 64:
                cap = best * frontier.nodes / frontier.work
                if forecast(proof, frontier, breadth // 4, cap, seed + 1) > cap:
                    continue
            if frontier.work == 0:
                proof.advance(frontier, proof.target)
                if proof.is_finished or run.width == 0:
                    run.solver = engine
                    return
            each = frontier.work / max(frontier.nodes, 1) or 1.0
            nodes = forecast(proof, frontier, breadth, best / each, seed)
            if not run.tick():
                return
            # A search that has run long without ending seldom has as little left as its forecast says.
            needed = max(each * nodes, 0.3 * frontier.work * (len(engines) > 1), least - frontier.work)
            if needed < best or engine == engines[0]:
                best, run.solver = needed, engine
                self._expect(each * nodes)

    def _expect(self, work: float) -> None:
        self.work_needed = work
        self.run.seconds_needed = work * self.timed_seconds / self.timed_work

    def _suits_rows(self) -> bool:
        per_axis = self.row_search.rows_per_axis if self.row_search else 0
        return self.proof.n_distinct <= per_axis * (self.incumbent.n_terms - 1) and self._row_work() < 1e12

    def _trims_only_far_rows(self) -> bool:
        """Whether a wide gap follows the rows that the best fit keeps. The row search gains most by that."""
        if self.run.coef is None:
            return False
        sizes, n_kept = np.sort(np.abs(self.run.resid)), self.run.problem.quantile
        n_near = np.count_nonzero(sizes[n_kept:] / _FAR < sizes[n_kept - 1])
        return bool(n_near < _FEW_NEAR * (len(sizes) - n_kept))

    def _row_work(self) -> float:
        """A guess at the row search's work: the levels that nothing prunes, and more with many rows."""
        n_rows, n_axes = self.proof.n_distinct, self.incumbent.n_terms - 1
        if self.row_search is None or n_rows > _MOST_ROWS_TO_BRANCH_ON:
            return math.inf
        share = self.proof.criterion.need / self.run.problem.n_rows
        n_drops = n_axes * (1 - share) / share
        n_paths = math.prod(1 + n_drops / step for step in range(1, min(n_axes, 30) + 1))
        excess = self.row_search.excess(n_rows / n_axes)
        return n_paths * excess * share * n_rows * (15 + 0.15 * (n_axes + 7) * n_rows)

    def _climb(self) -> bool:
        """Give the ladder a turn if it is owed one."""
        run = self.run
        if math.isnan(run.seconds_needed) or self.is_unconfirmed:
            return False
        share, most_seconds = ladder_allowance(run)
        is_owed = self.ladder.seconds < share * run.elapsed()
        forecaster = self._forecast_rung if share > 0.5 else None
        return is_owed and self.ladder.climb(self.proof.frontier(run.solver), most_seconds, forecaster)

    def _forecast_rung(self, rung: Frontier, target: float, breadth: int) -> float:
        sampling = Sampling(self.proof.crew, breadth, rung.nodes, self.run.tick)
        return count_nodes(sampling, self.proof.job(rung.engine, target), rung.tasks)

    def save(self) -> None:
        """Leave the unfinished work in the run. If none was begun, any that it came with stays."""
        run = self.run
        if self.proof.is_finished:
            run.frontier = None
        elif self.proof.frontiers and not run.is_optimal:
            is_on_rows = run.solver == "rows"
            plans = _Plans(self.work, self.next_review, self.work_needed, self.owes_search, is_on_rows)
            run.frontier = self.proof.saved() | self.ladder.saved() | {"driver": np.array(plans)}
