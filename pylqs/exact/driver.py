"""The built-in certified solvers: when to search for fits, which engine to run, and when to stop.

Every choice that steers the full search depends on counted work and seeded forecasts, never on the clock.
The clock decides only when to stop, and how much goes to the ladder of lower bounds.
"""

import math

import numpy as np

from pylqs.chart import OutOfTime
from pylqs.exact.frontier import Frontier, forecast
from pylqs.exact.ladder import Ladder
from pylqs.exact.proof import ROUNDING, Crew, Proof, Unprovable
from pylqs.heuristics.incumbent import Incumbent
from pylqs.progress import duration
from pylqs.run import DEFAULT_SECONDS, Run
from pylqs.space import Space

# With no time limit given, a proof forecast to need this many times the default is not attempted.
_HOPELESS = 30
_PARTING_SECONDS = 0.3
_FIRST_REVIEW = 1e7


def drive(run: Run, crew: Crew, uses_heuristic: bool, may_split: bool) -> None:
    """Prove what time allows, and leave the rest in the run. `ExtremeValues` is raised only if `may_split`."""
    driver = _Driver(Proof(Incumbent(run, Space(run.problem)), crew, may_split), uses_heuristic)
    try:
        driver.drive()
    except OutOfTime:
        pass
    except Unprovable:
        run.obstacle = ROUNDING
    finally:
        driver.save()


class _Driver:
    def __init__(self, proof: Proof, uses_heuristic: bool) -> None:
        self.proof, self.run, self.incumbent = proof, proof.run, proof.incumbent
        self.ladder = Ladder(proof)
        self.engine = self.run.solver = "rows" if self.run.solver == "rows" else "region"
        self.owes_search = uses_heuristic
        self.work = 0.0
        self.next_review = _FIRST_REVIEW
        self.nodes_needed = math.nan
        self.n_hopeless = 0
        self.timed_seconds, self.timed_work = 0.0, 0.0

    def drive(self) -> None:
        run, proof = self.run, self.proof
        if not self._prepare():
            return
        while not run.is_optimal and run.tick():
            if self.owes_search and self.work > self.incumbent.thorough_work():
                self._search_thoroughly()
            elif self.work >= self.next_review:
                self._review()
            elif self._is_ladders_turn():
                frontier = proof.frontier(self.engine)
                self.ladder.step(frontier, self._seconds_per_node(frontier), self._breadth())
            elif self._advance():
                run.obstacle = "" if run.is_optimal else ROUNDING
                proof.frontiers = {}
                return

    def _prepare(self) -> bool:
        """Get a first fit and a chart, or take up saved work. Returns whether there is anything to prove."""
        run, incumbent = self.run, self.incumbent
        if incumbent.n_terms == 1:
            incumbent.offer_level()
            run.prove(run.objective)
            return False
        if run.frontier is not None and self.proof.restore(run.frontier):
            self.ladder.restore(run.frontier)
            self.work = self.next_review = sum(frontier.work for frontier in self.proof.frontiers.values())
            self.owes_search = self.owes_search and bool(run.frontier["owes_search"][0])
            return True
        if not self.owes_search:
            if run.coef is None:
                incumbent.offer_level()
        elif self._is_short():
            incumbent.search_quickly()
        else:
            incumbent.search_thoroughly()
            self.owes_search = False
        if run.width == 0 or not run.tick():
            return False
        if run.settings.time_limit is None and self._is_plainly_hopeless():
            run.obstacle = (
                f"A proof is out of reach with {incumbent.n_terms - 1} coefficients and so many rows."
            )
            return False
        self.proof.begin()
        return True

    def _is_short(self) -> bool:
        """Whether the proof may well take less time than a thorough search would."""
        settings = self.run.settings
        asks_for_resampling = settings.nsamp is not None or settings.psamp is not None
        return self.incumbent.n_terms <= 6 and self.run.problem.n_rows <= 1000 and not asks_for_resampling

    def _is_plainly_hopeless(self) -> bool:
        problem = self.run.problem
        is_wide = self.incumbent.n_terms > 16 and problem.n_rows > 1000
        return is_wide and self.proof.criterion.need < problem.n_rows - 8

    def _search_thoroughly(self) -> None:
        before = self.run.width
        self.owes_search = False
        self.incumbent.search_thoroughly()
        if self.run.width < before * (1 - 1e-3):
            self.proof.follow(5.0)
        else:
            self.proof.follow(0.0)

    def _advance(self) -> bool:
        frontier = self.proof.frontier(self.engine)
        started, nodes, work = self.run.elapsed(), frontier.nodes, frontier.work
        is_done = self.proof.advance(frontier, self.proof.target)
        self.work += frontier.work - work
        if frontier.work > work:
            seconds = self.run.elapsed() - started
            self.timed_seconds = 0.8 * self.timed_seconds + seconds
            self.timed_work = 0.8 * self.timed_work + frontier.work - work
        if not math.isnan(self.nodes_needed):
            self.nodes_needed = max(self.nodes_needed - (frontier.nodes - nodes), 0.02 * frontier.nodes)
            self.run.seconds_needed = self.nodes_needed * self._seconds_per_node(frontier)
        if self.proof.n_setbacks and self.engine == "rows" and self.run.settings.solver == "auto":
            # The region search's rounding errors do not grow with depth, so it may succeed where this stuck.
            self.engine = self.run.solver = "region"
            self.proof.begin()
            self.proof.frontiers["rows"] = Frontier("rows", frontier.tasks[:0])
        return is_done

    def _review(self) -> None:
        """Forecast what each engine has left, and go on with the one that has less."""
        run, proof = self.run, self.proof
        best = math.inf
        for engine in self._engines():
            frontier = proof.frontier(engine)
            if frontier.work == 0 and engine == "rows" and best < self._least_row_work():
                continue
            if frontier.work == 0 and proof.advance(frontier, proof.target):
                return
            each = frontier.work / max(frontier.nodes, 1)
            job, seed = proof.job(engine, proof.target), int(math.log2(self.work + 1) * 8)
            nodes = forecast(job, frontier.tasks, self._breadth(), min(best, 1e19) / each, seed, run.tick)
            if nodes * each < best:
                best, self.engine, self.nodes_needed = nodes * each, engine, nodes
        run.solver = self.engine
        run.seconds_needed = self.nodes_needed * self._seconds_per_node(proof.frontier(self.engine))
        self.next_review = min(3 * self.work, self.work + max(2e9, 0.15 * self.work))
        is_hopeless = run.settings.time_limit is None and run.seconds_needed > _HOPELESS * DEFAULT_SECONDS
        self.n_hopeless = self.n_hopeless + 1 if is_hopeless and not self.owes_search else 0
        if self.n_hopeless == 1:
            self.next_review = self.work + 1
        elif self.n_hopeless:
            run.obstacle = f"A proof is out of reach: it is forecast to take {duration(run.seconds_needed)}."
            run.finish_within(_PARTING_SECONDS)

    def _engines(self) -> list[str]:
        problem, solver = self.run.problem, self.run.settings.solver
        if solver != "auto":
            return [solver]
        tried = self.proof.frontiers.get("rows")
        if (
            problem.method == "S"
            or (problem.method == "lts" and problem.constraints is not None)
            or self.proof.n_distinct > 2000
            or (tried is not None and not len(tried.tasks))
        ):
            return ["region"]
        return ["region", "rows"]

    def _least_row_work(self) -> float:
        """The work of the row search's first p levels, which in general position nothing can prune."""
        n_rows, n_axes = self.proof.n_distinct, self.incumbent.n_terms - 1
        spare = int(n_rows * (1 - self.proof.criterion.need / self.run.problem.n_rows))
        return min(math.comb(spare + n_axes, n_axes), 10**30) * 10.0

    def _breadth(self) -> int:
        """How many tasks a forecast follows, so that it costs a few percent of the work so far."""
        return int(
            min(max(self.work / (3000 * (self.proof.n_distinct + 50) * self.incumbent.n_terms), 12), 512)
        )

    def _seconds_per_node(self, frontier: Frontier) -> float:
        pace = self.timed_seconds / self.timed_work if self.timed_work else 1e-9
        return pace * max(frontier.work, 1.0) / max(frontier.nodes, 1)

    def _is_ladders_turn(self) -> bool:
        run, ladder = self.run, self.ladder
        if math.isnan(run.seconds_needed) or self.n_hopeless == 1:
            return False
        if run.seconds_needed < run.remaining():
            share, owed = 0.06, 0.0 if ladder.is_climbing else ladder.allowance + 0.05
            return ladder.seconds + owed < share * run.elapsed() and run.seconds_needed > 0.3 * run.elapsed()
        is_spent = not ladder.is_climbing and ladder.allowance > 60 * max(run.remaining(), 0.01)
        return not is_spent and ladder.seconds < 0.85 * run.elapsed()

    def save(self) -> None:
        """Leave the unfinished work in the run. If none was begun, any that it came with stays."""
        if self.proof.frontiers and not self.run.is_optimal:
            self.run.frontier = (
                self.proof.saved() | self.ladder.saved() | {"owes_search": np.array([self.owes_search])}
            )
