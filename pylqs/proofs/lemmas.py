"""Proving one lemma: choose among the kinds of tree, and keep within the limits of time and size."""

import math
import sys
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pylqs.problem import Floats, Ints
from pylqs.proofs.box_trees import BlockChooser, BoxChooser
from pylqs.proofs.checker import MOST_BYTES, BlockLemma, Clock, Lemma, Model, Refusal, Table
from pylqs.proofs.frames import frame_for
from pylqs.proofs.row_trees import RowChooser
from pylqs.proofs.trees import Stuck, Tree
from pylqs.solvers.progress import duration

_NONE = np.zeros(0, dtype=np.int64)
# In a chooser's microseconds: the first spell of growth, before any forecast.
_FIRST_SPELL = 2e5
_MOST_ROWS_FOR_ROW_TREES, _MOST_AXES_FOR_BOXES, _MOST_AXES_FOR_BLOCKS = 2000, 30, 8
# A forecast must pass a limit by this factor, since forecasts are rough.
_DOUBT = 3


class TooLarge(RuntimeError):
    """The proof would pass a limit."""


class Budget(Clock):
    """The writer's clock, which also shows its progress."""

    def left(self) -> float:
        return self.limit - (time.monotonic() - self.started)

    def tick(self, done: int = 0, total: int = 0, since: float = 0.0) -> None:
        spent = time.monotonic() - self.started
        if spent > self.limit:
            raise TooLarge(f"The proof was not finished within the time limit of {self.limit:g} s.")
        if self.shows and done and spent > self.due:
            self.due = spent + 2
            print(f"Wrote {done:,} of about {total:,} steps in {spent:.0f} s", file=sys.stderr)


@dataclass(frozen=True)
class Claim:
    """No fit holds `count` of `rows` within `width`. `resid` comes from a fit that nearly does."""

    part: int
    rows: Ints
    count: float
    width: float
    resid: Floats
    signs: Ints
    levels: Ints = field(default_factory=lambda: _NONE)  # Each row's block, if the model has any.


class Beaten(Exception):
    """A claim could not be proved. `resid`, if known, comes from a fit that seems to contradict it."""

    def __init__(self, resid: Floats | None) -> None:
        self.resid = resid


@dataclass
class _Attempt:
    tree: Tree
    fields: dict[str, Any]
    n_left: float = 0.0
    seconds: float = 0.0

    @property
    def work_left(self) -> float:
        """A forecast that has already proved too low is not believed."""
        return max(self.n_left, self.tree.n_steps / 4) * self.tree.chooser.cost


def prove(model: Model, claim: Claim, budget: Budget) -> dict[str, Any]:
    """The lemma as the file holds it. The kinds of tree race, and the best forecast leads."""
    attempts, spell, resid = _attempts(model, claim, budget), _FIRST_SPELL, None
    while attempts:
        attempt = min(attempts, key=lambda attempt: attempt.work_left)
        try:
            if attempt.n_left or spell == _FIRST_SPELL:
                if attempt.seconds > 0.5:
                    _refuse_if_hopeless(attempt, budget)
                _grow(attempt, spell, budget)
                if not attempt.tree.stack:
                    return attempt.fields | attempt.tree.fields()
                spell *= 2
            rivals = [other.work_left for other in attempts if other.n_left and other is not attempt]
            attempt.n_left = attempt.tree.forecast(30 * min(rivals, default=1e30) / attempt.tree.chooser.cost)
        except Stuck as stuck:
            attempts.remove(attempt)
            lemma, point = attempt.tree.lemma, stuck.point
            if point is not None and point[0] > 0 and not isinstance(lemma, BlockLemma):
                resid = lemma.forms @ point * (claim.width / point[0])
                if _is_plainly_better(lemma, point):
                    break
            # Another kind of tree may succeed where rounding stopped this one, if it is not far larger.
            most = 10 * max(attempt.tree.n_steps * attempt.tree.chooser.cost, 1e6)
            attempts = [other for other in attempts if other.work_left < most]
            for other in attempts:
                other.fields["patience"] = most
        except Refusal:  # A limit of the checker's, which another kind of tree may not meet.
            attempts.remove(attempt)
        attempts = [a for a in attempts if a.work_left < a.fields.get("patience", math.inf)]
    raise Beaten(resid)


def _is_plainly_better(lemma: Lemma, point: Floats) -> bool:
    squares = np.sort((lemma.forms @ point / point[0]) ** 2)
    if (lemma.walls @ point < 0).any():
        return False
    if lemma.table.method == "S":
        return (np.maximum(1 - squares, 0) ** 3).sum() >= lemma.count
    kept = squares[: int(lemma.count)]
    return (kept.sum() if lemma.is_lts else kept[-1]) < 1


def _grow(attempt: _Attempt, work: float, budget: Budget) -> None:
    tree, started = attempt.tree, time.monotonic()
    total, goal = int(tree.n_steps + attempt.n_left), tree.n_steps + work / tree.chooser.cost
    while tree.stack and tree.n_steps < goal:
        budget.tick(tree.n_steps, max(total, tree.n_steps))
        tree.grow()
        if 8 * (tree.n_steps + tree.n_hints) > MOST_BYTES:
            raise TooLarge(
                f"The proof passed the limit of {MOST_BYTES >> 20} MiB after {tree.n_steps:,} steps."
            )
    attempt.seconds += time.monotonic() - started


def _refuse_if_hopeless(attempt: _Attempt, budget: Budget) -> None:
    tree = attempt.tree
    seconds = attempt.seconds * attempt.n_left / tree.n_steps
    size = 8 * (tree.n_steps + tree.n_hints) * (1 + attempt.n_left / tree.n_steps)
    if seconds > _DOUBT * budget.left() or size > _DOUBT * MOST_BYTES:
        raise TooLarge(
            f"The proof is forecast to take {duration(seconds)}, with {attempt.n_left:.1g} steps and "
            f"{size / 2**20:,.0f} MiB unpacked. The limits are {budget.limit:g} s and {MOST_BYTES >> 20} MiB."
        )


def _attempts(model: Model, claim: Claim, budget: Budget) -> list[_Attempt]:
    """The kinds of tree that suit the claim, the most promising first."""
    walls, n_rows = np.arange(len(model.walls)), len(claim.rows)
    attempts, refusal = list[_Attempt](), None

    def start(table: Table, frame: Floats, kind: type, chooser: Any) -> None:
        lemma = kind(table, claim.count, claim.width, frame)
        fields = {"part": claim.part, "count": claim.count, "width": claim.width, "frame": frame.tolist()}
        fields |= {"walls": walls.tolist(), "signs": signs.tolist(), "blocks": table.blocks.tolist()}
        attempts.append(_Attempt(Tree(chooser(lemma)), fields))

    if len(claim.levels):
        try:
            walls, signs, table = _block_table(model, claim, budget)
            if table.exact.shape[1] <= _MOST_AXES_FOR_BLOCKS:
                start(
                    table, frame_for(table, claim.count, claim.width, claim.resid), BlockLemma, BlockChooser
                )
        except (Refusal, FloatingPointError) as error:
            refusal = error
    if not attempts or len(model.names) <= _MOST_AXES_FOR_BOXES // 2:
        try:
            walls, signs = np.arange(len(model.walls)), claim.signs
            table = Table(model, claim.rows, walls, signs, _NONE, budget)
            frame, k = frame_for(table, claim.count, claim.width, claim.resid), table.exact.shape[1]
            kinds: list[Any] = [BoxChooser] if k <= _MOST_AXES_FOR_BOXES or model.method == "S" else []
            if model.method != "S" and (n_rows <= _MOST_ROWS_FOR_ROW_TREES or not kinds):
                kinds.insert(int(n_rows > 8 * k), lambda lemma: RowChooser(lemma, claim.resid))
            for chooser in kinds:
                start(table, frame, Lemma, chooser)
        except (Refusal, FloatingPointError) as error:
            refusal = error
    if not attempts and isinstance(refusal, Refusal) and "MiB" in str(refusal):
        raise TooLarge(f"The proof is too large to check: {refusal}.")
    return attempts


def _block_table(model: Model, claim: Claim, budget: Budget) -> tuple[Ints, Ints, Table]:
    """The table with each row less its block's best row, and the walls that need no block's intercept."""
    best = np.argsort(np.abs(claim.resid), kind="stable")
    blocks = best[np.unique(claim.levels[best], return_index=True)[1]][claim.levels]
    varies = (model.rows[claim.rows] != model.rows[claim.rows[blocks]]).any(axis=0)[1:]
    walls = np.flatnonzero(~(model.walls[:, 1:][:, ~varies] != 0).any(axis=1))
    signs = np.unique(claim.signs * varies[model.l1_columns], axis=0) if claim.signs.size else claim.signs
    return walls, signs, Table(model, claim.rows, walls, signs, blocks, budget)
