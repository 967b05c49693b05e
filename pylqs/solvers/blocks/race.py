"""The course of a solve on blocks, in a race with the general searches.

Turns are measured in counted work and never by the clock, so the same search wins on every run.
"""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pylqs.criteria import criterion_of
from pylqs.solvers.blocks.detection import Blocks
from pylqs.solvers.blocks.fits import Fits
from pylqs.solvers.blocks.forms import fits_for
from pylqs.solvers.blocks.handicap import LEAST_SHARE, MANY_COEFS, Handicap, handicap_of
from pylqs.solvers.blocks.outlook import Outlook
from pylqs.solvers.blocks.proof import BlockProof
from pylqs.solvers.blocks.search import ENGINE
from pylqs.solvers.coordinates import OutOfTime
from pylqs.solvers.exact.certify import new_crew, solve_certified
from pylqs.solvers.exact.driver import drive
from pylqs.solvers.exact.extremes import has_huge_values
from pylqs.solvers.exact.interim_bounds import Ladder
from pylqs.solvers.exact.patience import ladder_allowance, should_give_up, tell_forecast
from pylqs.solvers.exact.proof import ROUNDING, ExtremeValues, Unprovable
from pylqs.solvers.exact.tasks import Crew
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.heuristic.resampling import offer_resampled
from pylqs.solvers.run import Run

# With many coefficients, the default call leaves a proof to the general searches only if so few are trimmed.
_FEW_TRIMMED = 15
# The work of the search on blocks before their first turn at their least share, and before a thorough search.
_FIRST_TURN, _THOROUGH_AFTER = 3e8, 1e8
# The ladder's share of the time, which starts after this many seconds.
_LADDER_SHARE, _LADDER_AFTER = 0.08, 0.5
# Huge values may keep boxes open for ever, so after this much work they are left to the general searches.
_MOST_WITH_HUGE = 2e9
# The most work that they get to make a proof in a box global.
_MOST_TO_WIDEN = 2e9
_PREFIX = "blocks_"


def _adopt(fits: Fits[Any, Any]) -> None:
    """Start from the run's best fit, if it is better than any that `fits` has."""
    run = fits.run
    if run.coef is not None and run.width < fits.width * (1 - 1e-9):
        with np.errstate(all="ignore"):
            fits.adopt(run.problem.x @ run.coef)


def _leave_box(run: Run) -> None:
    if run.scope == "box":
        run.retract()
        run.scope = "global"
        del run.details["box"]


def _offer_something(run: Run) -> None:
    if run.coef is None:
        run.offer(np.zeros(run.problem.n_coefs))


def _search_thoroughly(fits: Fits[Any, Any]) -> None:
    fits.search(is_thorough=True)
    if (fits.run.settings.nsamp, fits.run.settings.psamp) != (None, None):
        offer_resampled(fits.run)
        _adopt(fits)


def fit_blocks(run: Run, blocks: Blocks) -> None:
    """The solver "heuristic"."""
    with contextlib.suppress(OutOfTime):
        fits = fits_for(run, blocks)
        _adopt(fits)
        fits.search(is_thorough=False)
        _search_thoroughly(fits)
        if handicap_of(run.problem, blocks).adds_fits or run.coef is None:
            find_incumbent(run)
            _adopt(fits)
    _offer_something(run)


def prove_blocks(run: Run, blocks: Blocks) -> None:
    """The solver "auto"."""
    crew = new_crew(run)
    race = _Race(run, crew, handicap_of(run.problem, blocks))
    try:
        race.start(blocks)
    except OutOfTime:
        pass
    finally:
        race.save()
        crew.close()
    if run.coef is None or (not (run.is_optimal or race.has_given_up) and run.tick()):
        race.leave_to_rival()


class _Race:
    def __init__(self, run: Run, crew: Crew, handicap: Handicap) -> None:
        self.run, self.crew, saved = run, crew, run.frontier or {}
        self.uses_heuristic = bool(run.settings.solver_options.get("heuristic", True))
        self.rival_uses_heuristic = self.uses_heuristic
        self.saved = {name.removeprefix(_PREFIX): saved[name] for name in saved if name.startswith(_PREFIX)}
        self.rival = run.part(run.problem)
        self.rival.frontier = {name: saved[name] for name in saved if not name.startswith(_PREFIX)} or None
        self.handicap, self.is_racing = handicap, handicap.share > 0
        self.rival_work, self.rival_needs, self.next_turn = 0.0, math.nan, _FIRST_TURN
        self.owes_search, self.has_tried, self.has_given_up = self.uses_heuristic, False, False
        if handicap.share > LEAST_SHARE:
            self.next_turn = max(handicap.head_start, 0.1 * _FIRST_TURN) / handicap.share
        self.proof: BlockProof | None = None

    def start(self, blocks: Blocks) -> None:
        run, problem = self.run, self.run.problem
        if not self.saved and self.handicap.head_start:
            self._give_turn(self.handicap.head_start)
            if run.is_optimal or not run.tick():
                return
        run.solver = ENGINE
        self.rival_uses_heuristic &= self.handicap.adds_fits
        fits = fits_for(run, blocks)
        _adopt(fits)
        if self.uses_heuristic and not self.saved:
            fits.search(is_thorough=False)
        elif fits.width == math.inf:
            fits.adopt(np.zeros(problem.n_rows))
        with contextlib.suppress(Unprovable):
            if fits.can_prove() and not run.is_optimal:
                self.has_tried = True
                self._prove(BlockProof(fits, self.crew))
        if run.is_optimal and run.scope == "box" and self.is_racing:
            self._widen_scope()
        elif not (run.is_optimal or self.has_given_up) and run.tick():
            self.proof, self.saved = None, {}
            if self.owes_search:
                _search_thoroughly(fits)

    def _prove(self, proof: BlockProof) -> None:
        run, fits = self.run, proof.fits
        self.ladder, outlook = Ladder(proof), Outlook(proof)
        if proof.restore(self.saved):
            self.ladder.restore(self.saved)
            self.rival_work, self.next_turn, owes_search = self.saved["race"].tolist()
            self.owes_search = self.owes_search and bool(owes_search)
            proof.follow()  # Only now, so that the ladder drops its rung if this makes a new chart.
        else:
            proof.begin()
        self.proof = proof
        wants_search = (run.settings.nsamp, run.settings.psamp) != (None, None)
        most_work = _MOST_WITH_HUGE if has_huge_values(run.problem) else math.inf
        while not (run.is_optimal or proof.is_finished) and proof.work < most_work and run.tick():
            run.seconds_needed = outlook.seconds(self.rival_needs if self.is_racing else math.nan)
            if self.owes_search and (
                wants_search or (proof.work > _THOROUGH_AFTER and not fits.searches_boxes)
            ):
                self.owes_search = False
                _search_thoroughly(fits)
                proof.follow()
            elif self.is_racing and proof.work > self.next_turn:
                self._race(proof, outlook)
            elif outlook.is_due():
                outlook.review()
            elif self._gives_up(proof):
                self.has_given_up = True
                break
            elif not self._climb(proof):
                outlook.advance()
        if not run.is_optimal and (self.has_given_up or not run.tick()):
            tell_forecast(run)

    def _race(self, proof: BlockProof, outlook: Outlook) -> None:
        """Give the general searches their share of the work, which is large if they seem nearer the end."""
        own_needs = max(proof.work, outlook.work_needed)  # The work so far, until there is a forecast.
        # Free directions make their forecasts short, and a long search seldom has so little left.
        needs = max(self.rival_needs, 0.5 * self.rival_work)
        is_near, is_far = needs < own_needs, needs > 10 * own_needs
        share = max(self.handicap.share, 1.0) if is_near else LEAST_SHARE if is_far else self.handicap.share
        last_turn, self.next_turn = self.next_turn, 1.6 * proof.work
        self._give_turn(self.rival_work + share * (self.next_turn - last_turn))
        if not self.run.is_optimal:
            _adopt(proof.fits)
            proof.follow()

    def _gives_up(self, proof: BlockProof) -> bool:
        is_stalled = self.ladder.is_stalled or proof.is_rung_blocked
        return self.run.settings.time_limit is None and should_give_up(
            self.run, self.ladder.seconds, is_stalled
        )

    def _climb(self, proof: BlockProof) -> bool:
        """Give the ladder a turn if it is owed one."""
        run = self.run
        if proof.is_rung_blocked:
            return False
        elapsed, remaining = run.elapsed(), run.remaining()
        # These forecasts are often short, so the ladder gets its least share whatever they say.
        least = _LADDER_SHARE * (elapsed > min(_LADDER_AFTER, remaining))
        share, most_seconds = max(
            (least, least * min(elapsed + remaining, 4 * elapsed)), ladder_allowance(run)
        )
        return self.ladder.seconds < share * elapsed and self.ladder.climb(proof.frontier, most_seconds)

    def _widen_scope(self) -> None:
        """Let the general searches make a proof in a box global, if they can do so soon."""
        self._give_turn(self.rival_work + _FIRST_TURN)
        if 2 * self.rival_needs < _MOST_TO_WIDEN and not self.rival.is_optimal:
            self._give_turn(self.rival_work + _MOST_TO_WIDEN)

    def _give_turn(self, most_work: float) -> None:
        """Let the general searches work until they have done `most_work` in all."""
        run, rival = self.run, self.rival
        if run.coef is not None:
            rival.offer(run.coef)
        try:
            self.rival_work = most_work
            self.rival_needs = drive(rival, self.crew, self.rival_uses_heuristic, True, most_work)
        except ExtremeValues:
            self.is_racing = False
        finally:
            if rival.coef is not None:
                run.offer(rival.coef)
            if rival.is_optimal:
                _leave_box(run)
            run.prove(rival.lower_bound)
            run.nodes, rival.nodes = run.nodes + rival.nodes, 0
        self.is_racing &= not rival.obstacle
        if rival.is_optimal or run.solver != ENGINE:
            run.solver = rival.solver

    def save(self) -> None:
        """Leave the unfinished work of both in the run."""
        mine: Mapping[str, np.ndarray] = self.saved
        if self.proof is not None and self.proof.is_whole and not self.proof.is_finished:
            plans = np.array([self.rival_work, self.next_turn, self.owes_search])
            mine = self.proof.saved() | self.ladder.saved() | {"race": plans}
        self.run.frontier = {
            **(self.rival.frontier or {}),
            **{_PREFIX + name: mine[name] for name in mine},
        } or None

    def leave_to_rival(self) -> None:
        run = self.run
        problem = run.problem
        if problem.n_coefs > MANY_COEFS and run.coef is not None:
            if run.settings.time_limit is None and problem.n_rows - criterion_of(problem).need > _FEW_TRIMMED:
                size = f"{problem.n_coefs} coefficients and {problem.n_rows:,} rows"
                run.obstacle = ROUNDING if self.has_tried else f"A proof is out of reach with {size}."
                return
            run.settings = replace(run.settings, solver_options={"heuristic": False})
        _leave_box(run)
        solve_certified(run)
