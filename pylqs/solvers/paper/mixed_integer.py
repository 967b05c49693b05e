"""What Gurobi and HiGHS share: a program is solved, and only what survives checking is believed.

A mixed-integer solver works to tolerances, so neither its fit nor its bound is exact.

- Its fits are polished by a Chebyshev fit of their q best rows, and their objectives recomputed.
- Slack in feasibility or integrality (a big-M leak) relaxes the program. That lowers the bound, which then
  falls short of the recomputed objective and shows as a gap.
- Other errors could raise the bound. So the program is scaled to an objective of 1, and scaled again when the
  objective falls tenfold; the tolerances are tight; and many times their size is taken off the bound.
- A bound that some known fit beats is withdrawn whole. Even a cold start keeps the fit of the default search
  aside for this check.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pylqs.criteria import evaluate
from pylqs.problem import Floats
from pylqs.solvers.heuristic.incumbent import find_incumbent
from pylqs.solvers.paper.background import run_in_background
from pylqs.solvers.paper.program_polish import polish
from pylqs.solvers.paper.program_scope import Scope, automatic_box, everywhere, fixed_box
from pylqs.solvers.paper.programs import Program, big_m_program, sos_program
from pylqs.solvers.paper.standard import whitening_axes
from pylqs.solvers.run import Run

# The solvers' feasibility, optimality and integrality tolerance, and how many of it come off a bound.
TOLERANCE = 1e-9
_MARGIN = 50

_DEFAULT_RADIUS = 10.0

# On more rows the solvers prove nothing, and cannot be stopped promptly.
_MAX_ROWS = 50_000

_USE_AUTO = "solver='auto' does not rest on such tolerances."


@dataclass
class Reports:
    """What a solver's thread has found so far, in the program's units.

    The solver sets `tolerance` (its loosest) and the gaps at which it stops before it reports a bound.
    `verdict` is empty if it finished or was told to stop, and is otherwise its own word for why it stopped.
    """

    fits: deque[Floats] = field(default_factory=deque)
    bound: float = 0.0
    nodes: int = 0
    tolerance: float = TOLERANCE
    relative_gap: float = 0.0
    absolute_gap: float = 0.0
    verdict: str = ""
    failed: bool = False

    def note(self, bound: float, best: float, nodes: float) -> None:
        """Take a bound. Nodes within the solver's gap of its `best` may be gone without counting in it."""
        best = min(best, 1.0)
        bound = min(bound, best - max(self.relative_gap * best, self.absolute_gap))
        self.bound, self.nodes = max(self.bound, bound), max(int(nodes), 0)


# Solves a program on the current thread, reporting as it goes, until it is done or the event is set.
Backend = Callable[[Program, Reports, threading.Event], None]


OPTIONS = ("warm_start", "box", "radius")


def split_options(run: Run, ours: Sequence[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The entries of `solver_options` that are `ours`, and those for the solver's library."""
    theirs = dict(run.settings.solver_options)
    return {name: theirs.pop(name) for name in ours if name in theirs}, theirs


def solve_mixed_integer(
    run: Run,
    backend: Backend,
    *,
    formulation: str,
    warm_start: bool = True,
    box: Sequence[float] | None = None,
    radius: float | None = None,
) -> None:
    """Solve the "sos" or "big_m" program with `backend`. docs/solvers.md explains the options."""
    n_rows, n_coefs = run.problem.x.shape
    witness = _first_fits(run, warm_start)
    if n_rows > _MAX_ROWS:
        run.offer(witness)
        run.obstacle = (
            f"No mixed-integer program is built on more than {_MAX_ROWS:,} rows. Use solver='auto'."
        )
        return
    assert run.coef is not None
    centre, axes = run.coef, whitening_axes(run.problem)

    while 0 < run.objective < math.inf and run.tick():
        scope = None
        if box is not None:
            scope = fixed_box(run.problem, run.coef, run.objective, centre, np.broadcast_to(box, n_coefs))
        elif formulation == "sos" and radius is None:
            scope = everywhere(run.problem, run.coef, axes)
        scope = scope or automatic_box(run.problem, run.coef, axes, radius or _DEFAULT_RADIUS)
        if not _Attempt(run, scope, axes, witness).make(backend, formulation):
            break
    if run.objective == 0:
        _leave_box(run)


def _first_fits(run: Run, warm_start: bool) -> Floats:
    """Give `run` its start, and return the best fit known, which a cold start does not get to see."""
    if warm_start:
        find_incumbent(run)
        assert run.coef is not None
        return run.coef
    seconds = min(max(run.remaining(), 0.0) / 4, 2.0)
    aside = Run(run.problem, replace(run.settings, time_limit=seconds, progress=False))
    if run.settings.start is None:
        # The paper's cold start is the least squares fit.
        plain, rows = run.problem.unweighted(), slice(_MAX_ROWS)
        size = np.abs(plain.x).max(axis=0)
        run.offer(np.linalg.lstsq(plain.x[rows] / size, plain.y[rows], rcond=None)[0] / size)
    if run.coef is not None:
        aside.offer(run.coef)
    find_incumbent(aside)
    assert aside.coef is not None
    if run.objective == math.inf:
        run.offer(aside.coef)
    return aside.coef


def _leave_box(run: Run) -> None:
    """Withdraw a bound that holds only in a box."""
    if run.scope == "box":
        run.retract()
        run.scope = "global"
        for name in ("box", "box_centre", "box_sides"):
            run.details.pop(name, None)


class _Attempt:
    """One solve of one program. It is given up as soon as a new fit calls for new coordinates."""

    def __init__(self, run: Run, scope: Scope, axes: Floats, witness: Floats) -> None:
        self.run, self.scope, self.axes = run, scope, axes
        self.witness, self.witness_objective = witness, evaluate(run.problem, witness)[1]
        self.reports = Reports()
        self.rounding = scope.rounding()
        self.nodes_before = run.nodes
        self.is_stale = self.is_refuted = False

    def make(self, backend: Backend, formulation: str) -> bool:
        """Run the solver, and say whether another attempt should follow."""
        run, scope, reports = self.run, self.scope, self.reports
        _leave_box(run)
        if scope.box is not None:
            run.details.update(scope.describe(scope.space.origin))
            run.scope = "box"

        def work(stop: threading.Event) -> None:
            if formulation == "big_m" and scope.box is not None:
                backend(big_m_program(scope.space, scope.box), reports, stop)
            else:
                backend(sos_program(scope.space, scope.box), reports, stop)

        run_in_background(run, work, self._poll)
        self._poll()
        if self.is_refuted or reports.failed:
            run.retract()
            cause = "a fit beat its bound" if self.is_refuted else f"it ended with '{reports.verdict}'"
            run.obstacle = f"The mixed-integer solver had numerical trouble: {cause}. {_USE_AUTO}"
            return False
        if self.is_stale:
            return True
        if run.is_optimal or run.remaining() <= 0:
            return False
        if reports.verdict:
            run.obstacle = f"The mixed-integer solver stopped with '{reports.verdict}'."
        else:
            run.obstacle = (
                f"The mixed-integer solver finished, but its tolerances leave this gap. {_USE_AUTO}"
            )
        return False

    def _poll(self) -> bool:
        """Move the solver's reports into the run, and say whether it should go on."""
        run, scope, reports = self.run, self.scope, self.reports
        # The bound is read first, so that every fit found before it is seen below.
        bound = scope.space.unit * (reports.bound - _MARGIN * reports.tolerance - self.rounding)
        run.nodes = self.nodes_before + reports.nodes
        while reports.fits and not self.is_stale:
            point = reports.fits.popleft()
            if run.remaining() > 0 or not reports.fits:
                for coef in reversed(polish(run, scope, self.axes, point[: run.problem.n_coefs])):
                    self._offer(coef)
        if self.witness_objective < bound:
            self._offer(self.witness)
        assert run.coef is not None
        self.is_refuted |= run.objective < bound and scope.room(run.coef) >= -1e-9
        if self.is_stale or self.is_refuted:
            return False
        run.prove(bound)
        return True

    def _offer(self, coef: Floats) -> None:
        run, scope = self.run, self.scope
        room = scope.room(coef)
        if scope.is_fixed and room < -1e-9:
            return
        # A gain at rounding level is no reason to move the box, or to swap one optimum for another.
        if evaluate(run.problem, coef)[1] < run.objective * (1 - 1e-12) and run.offer(coef):
            if scope.box is not None:
                run.details.update(scope.describe(coef))
            at_wall = room < 0.1 and not scope.is_fixed
            self.is_stale |= at_wall or run.objective < scope.space.unit / 10
            if at_wall:
                _leave_box(run)
