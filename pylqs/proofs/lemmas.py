"""Proving one lemma: choose among the kinds of tree, and keep within the limits of time and size."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pylqs.problem import Floats, Ints
from pylqs.proofs.box_trees import BlockChooser, BoxChooser
from pylqs.proofs.checker import MOST_BYTES, BlockLemma, Clock, Lemma, Model, Refusal, Table
from pylqs.proofs.frames import frame_for
from pylqs.proofs.row_trees import RowChooser
from pylqs.proofs.trees import Chooser, Stuck, Tree
from pylqs.solvers.progress import duration

_NONE = np.zeros(0, dtype=np.int64)
# In a chooser's microseconds: the first spell of growth, and the work left at which a rival is forecast.
_FIRST_SPELL, _WORTH_A_FORECAST = 2e5, 1e6
_MOST_ROWS_FOR_ROW_TREES, _MOST_AXES_FOR_BOXES, _MOST_AXES_FOR_BLOCKS = 2000, 30, 8
_MANY_PAIRS = 50_000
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
            self.due = spent + 5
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
    n_left: float | None = None
    seconds: float = 0.0

    @property
    def work_left(self) -> float:
        """A forecast that has already proved too low is not believed."""
        if self.n_left is None:
            return _WORTH_A_FORECAST
        return max(self.n_left, self.tree.n_steps / 4) * self.tree.chooser.cost


def prove(model: Model, claim: Claim, budget: Budget) -> dict[str, Any]:
    """The lemma as the file holds it. The kinds of tree race, and the one with the best forecast leads."""
    attempts, refusal = _attempts(model, claim, budget)
    spell, most_work, resid = _FIRST_SPELL, math.inf, None
    while attempts := [attempt for attempt in attempts if attempt.work_left < most_work]:
        attempt = min(attempts, key=lambda attempt: attempt.work_left)
        tree = attempt.tree
        try:
            if attempt.n_left is not None or spell == _FIRST_SPELL:
                _grow(attempt, spell, budget)
                if not tree.stack:
                    return attempt.fields | tree.fields()
                spell *= 2
            rivals = [other.work_left for other in attempts if other.n_left and other is not attempt]
            attempt.n_left = tree.forecast(30 * min(rivals, default=1e30) / tree.chooser.cost)
            continue
        except Stuck as stuck:
            if not len(tree.lemma.table.blocks):
                resid = stuck.resid * claim.width
            if stuck.is_better:
                raise Beaten(resid) from None
            # Another kind of tree may succeed where rounding stopped this one, if it is not far larger.
            most_work = 10 * max(tree.n_steps * tree.chooser.cost, _WORTH_A_FORECAST)
        except Refusal as error:
            refusal = error
        except np.linalg.LinAlgError:
            pass
        attempts = [other for other in attempts if other is not attempt]
    if refusal is not None and most_work == math.inf:
        raise refusal
    raise Beaten(resid)


def _grow(attempt: _Attempt, work: float, budget: Budget) -> None:
    tree, started = attempt.tree, time.monotonic()
    if attempt.seconds > 0.5 and attempt.n_left:
        _refuse_if_hopeless(tree, attempt.n_left, attempt.seconds, budget)
    total, goal = int(tree.n_steps + (attempt.n_left or 0)), tree.n_steps + work / tree.chooser.cost
    while tree.stack and tree.n_steps < goal:
        budget.tick(tree.n_steps, max(total, tree.n_steps))
        tree.grow()
        if 8 * (tree.n_steps + tree.n_hints) > MOST_BYTES:
            raise TooLarge(f"The proof passed {MOST_BYTES >> 20} MiB unpacked, at {tree.n_steps:,} steps.")
    attempt.seconds += time.monotonic() - started


def _refuse_if_hopeless(tree: Tree, n_left: float, seconds_so_far: float, budget: Budget) -> None:
    seconds = seconds_so_far * n_left / tree.n_steps
    size = 8 * (tree.n_steps + tree.n_hints) * (1 + n_left / tree.n_steps)
    if seconds > _DOUBT * budget.left() or size > _DOUBT * MOST_BYTES:
        raise TooLarge(
            f"The proof is forecast to take {duration(seconds)}, with {n_left:.1g} steps and "
            f"{size / 2**20:.3g} MiB unpacked. The limits are {budget.limit:g} s and {MOST_BYTES >> 20} MiB."
        )


def _attempts(model: Model, claim: Claim, budget: Budget) -> tuple[list[_Attempt], Refusal | None]:
    """The kinds of tree that suit the claim, the most promising first, and why any other could not start."""
    attempts, refusal = list[_Attempt](), None
    # The rules for blocks take every pair of rows in a block, so a few large blocks do better as axes.
    is_few = (
        len(model.names) <= _MOST_AXES_FOR_BLOCKS and (np.bincount(claim.levels) ** 2).sum() > _MANY_PAIRS
    )
    for uses_blocks in (True, False) if len(claim.levels) and not is_few else (False,):
        if attempts and len(model.names) > _MOST_AXES_FOR_BOXES // 2:
            break
        if uses_blocks:
            walls, signs, blocks = _for_blocks(model, claim)
        else:
            walls, signs, blocks = np.arange(len(model.walls)), claim.signs, _NONE
        fields: dict[str, Any] = {"part": claim.part, "count": claim.count, "width": claim.width}
        fields |= {"walls": walls.tolist(), "signs": signs.tolist(), "blocks": blocks.tolist()}
        try:
            table = Table(model, claim.rows, walls, signs, blocks, budget)
            if kinds := _kinds(table, claim):
                frame = frame_for(table, claim.count, claim.width, claim.resid)
            for kind in kinds:
                lemma = (BlockLemma if uses_blocks else Lemma)(table, claim.count, claim.width, frame)
                attempts.append(_Attempt(Tree(kind(lemma)), fields | {"frame": frame.tolist()}))
        except Refusal as error:
            refusal = error
        except np.linalg.LinAlgError:
            pass
    return attempts, refusal


def _kinds(table: Table, claim: Claim) -> list[Callable[[Any], Chooser]]:
    n_rows, n_axes = len(claim.rows), table.exact.shape[1]
    if len(table.blocks):
        return [BlockChooser] if n_axes <= _MOST_AXES_FOR_BLOCKS else []
    by_rows = partial(RowChooser, resid=claim.resid)
    if table.method != "S" and n_axes > _MOST_AXES_FOR_BOXES:
        return [by_rows]
    if table.method == "S" or n_rows > _MOST_ROWS_FOR_ROW_TREES:
        return [BoxChooser]
    return [BoxChooser, by_rows] if n_rows > n_axes**2 + 4 else [by_rows, BoxChooser]


def _for_blocks(model: Model, claim: Claim) -> tuple[Ints, Ints, Ints]:
    """The walls and signs that need no block's intercept, and for each row the best one of its block."""
    best = np.argsort(np.abs(claim.resid), kind="stable")
    blocks = best[np.unique(claim.levels[best], return_index=True)[1]][claim.levels]
    varies = (model.rows[claim.rows] != model.rows[claim.rows[blocks]]).any(axis=0)[1:]
    walls = np.flatnonzero(~(model.walls[:, 1:][:, ~varies] != 0).any(axis=1))
    signs = np.unique(claim.signs * varies[model.l1_columns], axis=0) if claim.signs.size else claim.signs
    return walls, signs, blocks
