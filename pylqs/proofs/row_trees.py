"""Trees that keep or drop rows, for LQS, LMS and LTS with few rows to a coefficient."""

import math
from typing import Any

import numpy as np

from pylqs.problem import Bools, Floats, Ints
from pylqs.proofs.checker import CONFLICT, DROPPED, KEPT, OPEN, QUOTA, Lemma, Nodes
from pylqs.proofs.conflicts import band_conflict, band_point, constrained_squares, straightened
from pylqs.proofs.trees import Choice, Stuck

_SHARE, _MOST_GROUPS = 5, 64
# Rows are shrunk to this size for the guesses, so that a huge one cannot drown the others in rounding.
_LARGEST = 1e3
# Weights for the kept rows outside a conflict. They stop multipliers' rounding from opening a free direction.
FILLERS = (0.0, 2.0**-14, 2.0**-24)


class RowChooser:
    """Branches on the worst row of the run of groups that has fewest rows to spare."""

    has_faces = False

    def __init__(self, lemma: Lemma, resid: Floats) -> None:
        self.lemma, k = lemma, lemma.n_axes
        self.cost = (6 + 0.1 * k * k + 0.06 * lemma.n_rows) * (0.6 if lemma.is_lts else 1.5)
        self.shrink = 1 / np.maximum(np.abs(lemma.forms).max(axis=1) / _LARGEST, 1.0)
        self.forms = lemma.forms * self.shrink[:, None]
        self.products = self.forms[:, :, None] * self.forms[:, None, :]
        # The best rows are the shares, so that most cases must keep a row that the fit leaves out.
        n_inside, ranking = int(lemma.count) - 1, np.argsort(np.abs(resid), kind="stable")
        n_groups = max(1, min(math.ceil(n_inside / _SHARE), _MOST_GROUPS))
        self.groups = np.empty(lemma.n_rows, dtype=np.int64)
        self.groups[ranking] = np.r_[_dealt(n_inside, n_groups), _dealt(len(ranking) - n_inside, n_groups)]
        self.shares = np.bincount(self.groups[ranking[:n_inside]], minlength=n_groups)
        lemma.set_quotas(self.groups, self.shares)

    def fields(self) -> dict[str, Any]:
        return {"groups": self.groups.tolist(), "shares": self.shares.tolist(), "directions": []}

    def choose(self, nodes: Nodes) -> Choice:
        choice = Choice(self.lemma, nodes)
        choice.attempt(QUOTA, choice.open)
        if not len(at := choice.open):
            return choice
        is_kept = nodes.status[at] == KEPT
        inverse, points = self._least_squares(is_kept)
        is_new = nodes.place[at] % 2 == 0  # Only the first child keeps more rows than its parent.
        if self.lemma.is_lts:
            self._close_sums(choice, at, is_new, is_kept, inverse, points)
        else:
            self._close_bands(choice, at[is_new], is_kept[is_new], points[is_new])
        for node in np.flatnonzero(is_kept.sum(axis=1) >= self.lemma.count):
            if choice.steps[at[node]] != CONFLICT:
                _close_exactly(choice, at[node])
        if (is_open := choice.steps[at] != CONFLICT).any():
            rows = self._worst_rows(nodes.at(at[is_open]), inverse[is_open], points[is_open])
            choice.steps[at[is_open]] = self.lemma.n_axes + rows
        return choice

    def _least_squares(self, weights: np.ndarray) -> tuple[Floats, Floats]:
        k = self.lemma.n_axes
        gram = (weights @ self.products.reshape(-1, k * k)).reshape(-1, k, k)
        ridge = 1e-11 * (1 + np.einsum("bii->b", gram[:, 1:, 1:]))
        inverse = np.linalg.inv(gram[:, 1:, 1:] + ridge[:, None, None] * np.eye(k - 1))
        return inverse, np.column_stack(
            [np.ones(len(gram)), -np.einsum("bij,bj->bi", inverse, gram[:, 1:, 0])]
        )

    def _close_sums(
        self, choice: Choice, at: Ints, is_new: Bools, is_kept: Bools, inverse: Floats, points: Floats
    ) -> None:
        walls, resid = self.lemma.walls, (points @ self.forms.T) * is_kept
        sums, hints = np.einsum("ij,ij->i", resid, resid), np.zeros((len(at), self.lemma.n_hints))
        multipliers = self.lemma.split_hints(hints)[3]
        for node in np.flatnonzero((sums <= 1) & (points @ walls.T < 0).any(axis=1)):
            move, multipliers[node], rise = constrained_squares(inverse[node], points[node], walls)
            points[node, 1:] += move
            sums[node] += rise
        is_over = is_new & (sums > 1)
        choice.attempt(CONFLICT, at[is_over], hints[is_over] if len(walls) else None)

    def _close_bands(self, choice: Choice, at: Ints, is_kept: Bools, points: Floats) -> None:
        lemma, sizes = self.lemma, np.abs(points @ self.forms.T) * is_kept
        hints = np.zeros((len(at), lemma.n_hints))
        _, _, weights, multipliers = lemma.split_hints(hints)
        # The residuals of least squares are a null vector of the rows, and often show the conflict at once.
        is_over = np.einsum("ij,ij->i", sizes, sizes - 1) > 0
        weights[is_over] = sizes[is_over] / sizes[is_over].max(axis=1, keepdims=True)
        is_doubtful = (sizes.max(axis=1) > 1) | (points @ lemma.walls.T < 0).any(axis=1)
        for node in np.flatnonzero(is_doubtful & ~is_over):
            if found := band_conflict(self.forms[is_kept[node]], lemma.walls):
                weights[node, is_kept[node]], multipliers[node] = found
                is_over[node] = True
        weights *= self.shrink**2
        _close_conflicts(choice, at[is_over], hints[is_over])

    def _worst_rows(self, nodes: Nodes, inverse: Floats, points: Floats) -> Ints:
        lemma, n_groups = self.lemma, len(self.shares)
        leverage = inverse.reshape(len(points), -1) @ self.products[:, 1:, 1:].reshape(lemma.n_rows, -1).T
        leverage, squares = np.abs(leverage), (points @ self.forms.T) ** 2
        is_determined = leverage.max(axis=1, keepdims=True) < 1e7
        scores = np.where(is_determined, squares / (1 + leverage), squares) + 1e-100
        scores = np.where(nodes.status == OPEN, np.fmax(scores, 1e-100), 0.0)
        circle = (nodes.first_group[:, None] + np.arange(n_groups)) % n_groups
        by_group = np.column_stack([scores[:, self.groups == g].max(axis=1) for g in range(n_groups)])
        highest = np.maximum.accumulate(np.take_along_axis(by_group, circle, axis=1), axis=1)
        costs = lemma.spare(nodes, nodes.status != DROPPED) - 0.5
        costs = np.where(is_determined, costs * costs / (highest + 1e-200), costs)
        costs[lemma.spare(nodes, nodes.status == KEPT) >= 1] = np.inf
        run = n_groups - 1 - costs[:, ::-1].argmin(axis=1)
        is_in_run = (self.groups - nodes.first_group[:, None]) % n_groups <= run[:, None]
        return (scores * is_in_run).argmax(axis=1)


def _dealt(count: int, n_groups: int) -> Ints:
    """Groups for `count` rows, in turn. The last, short round is spread over the whole circle."""
    rounds, seats = np.divmod(np.arange(count), n_groups)
    return np.where(rounds < count // n_groups, seats, seats * n_groups // max(count % n_groups, 1))


def _close_conflicts(choice: Choice, at: Ints, hints: Floats) -> bool:
    """Try the conflict rule with these hints, and then with a little weight on the other kept rows."""
    for filler in FILLERS:
        filled = hints.copy()
        weights = choice.lemma.split_hints(filled)[2]
        weights += filler * (choice.nodes.status[at] == KEPT) * (weights == 0)
        fails = ~choice.attempt(CONFLICT, at, filled)
        at, hints = at[fails], hints[fails]
    return not len(at)


def _close_exactly(choice: Choice, node: int) -> None:
    """The last resort for a node that has kept all the rows it needs: hints from exact coordinates."""
    lemma, rows = choice.lemma, np.flatnonzero(choice.nodes.status[node] == KEPT)
    hints, at = np.zeros((1, lemma.n_hints)), np.array([node])
    if lemma.is_lts and choice.attempt(CONFLICT, at).all():
        return
    _, _, weights, multipliers = lemma.split_hints(hints)
    (forms, walls), point = straightened(lemma, rows), np.eye(lemma.n_axes)[0]
    if lemma.is_lts:
        if len(walls):
            inverse = np.diag(1 / ((forms[rows, 1:] ** 2).sum(axis=0) + 1e-12))
            point[1:], multipliers[0], _ = constrained_squares(inverse, point, walls)
        if not choice.attempt(CONFLICT, at, hints).all():
            raise Stuck(forms @ point, is_better=bool(((forms[rows] @ point) ** 2).sum() <= 1))
        return
    # A conflict in a wider band is one in this band, and is found with less cancellation.
    widening = max(np.abs(forms[rows, 0]).max() / _LARGEST, 1.0)
    forms[:, 0] /= widening
    walls[:, 0] /= widening
    if not (found := band_conflict(forms[rows], walls)):
        raise Stuck(forms @ band_point(forms[rows], walls) * widening, is_better=widening == 1)
    weights[0, rows], multipliers[0] = found[0], found[1] * widening
    if not _close_conflicts(choice, at, hints):
        raise Stuck(forms[:, 0] * widening, is_better=False)
