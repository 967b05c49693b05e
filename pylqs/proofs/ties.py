"""What halving alone would never finish: directions that are free, and faces of tied fits."""

from fractions import Fraction

import numpy as np
from scipy.linalg import null_space, qr
from scipy.special import comb

from pylqs.problem import Bools, Floats, Ints
from pylqs.proofs.checker import CONFLICT, KEPT, OPEN, Lemma, Nodes, independent, integers, pivoted
from pylqs.proofs.conflicts import band_conflict
from pylqs.proofs.row_trees import FILLERS
from pylqs.proofs.trees import Choice, as_stored

_BOXES_EXAMINED, _MOST_DIRECTIONS = 24, 256
_NEW_CONFLICTS, _POOL, _PRICE_OF_NO_TIE = 2, 200, 100.0


class Patience:
    """Spaces out a costly search for as long as it finds nothing."""

    def __init__(self) -> None:
        self.n_failures = self.n_skipped = 0

    def is_due(self) -> bool:
        if self.n_skipped < min(self.n_failures // 8, 15):
            self.n_skipped += 1
            return False
        self.n_failures, self.n_skipped = self.n_failures + 1, 0
        return True

    def reward(self) -> None:
        self.n_failures = 0


class Flats:
    """Finds directions for the flat rule, among the boxes that stay open."""

    def __init__(self, lemma: Lemma) -> None:
        self.lemma, self.directions = lemma, list[list[int]]()
        slopes = np.vstack([lemma.bands, lemma.walls])[:, 1:]
        self.slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
        self.exact = np.vstack([lemma.exact_bands, lemma.table.exact[lemma.n_rows :]])[:, 1:]
        self.tried, self.patience = set[bytes](), Patience()
        n_coefs = lemma.n_axes - 1 + len(set(lemma.table.blocks))
        self.is_allowed = lemma.n_axes > 1 and (lemma.count >= n_coefs or not lemma.is_lts)

    def examine(self, nodes: Nodes) -> None:
        if not self.is_allowed or len(self.directions) >= _MOST_DIRECTIONS or not self.patience.is_due():
            return
        farthest = np.argsort(nodes.mid[:, 0], kind="stable")
        present = self.lemma.present(nodes.at(farthest[:: 1 + len(farthest) // _BOXES_EXAMINED]))
        least = np.linalg.eigvalsh((self.slopes.T * present[:, None]) @ self.slopes)[:, 0]
        for rows in present[least < 1e-11]:
            if (key := np.packbits(rows).tobytes()) not in self.tried and np.all(rows @ self.lemma.moved):
                self.tried.add(key)
                if (direction := self._null_vector(self.exact[rows])) is not None:
                    self.lemma.add_direction(direction)
                    self.directions.append(direction.tolist())
                    self.patience.reward()

    def _null_vector(self, rows: np.ndarray) -> np.ndarray | None:
        clock, size = self.lemma.table.clock, rows.shape[1]
        if len(basis := independent(rows, clock)) == size:
            return None
        matrix, previous = np.vstack([rows.T @ rows, np.eye(size, dtype=int).astype(object)]), 1
        for column in basis:
            matrix, previous = (
                pivoted(matrix, matrix[column], column, previous, clock),
                matrix[column, column],
            )
        vector = matrix[size:, min(set(range(size)) - set(basis))]
        return integers(np.array([Fraction(value, previous) for value in vector]))[0]


class Ties:
    """Closes fine boxes of LQS by branching on the rows of a conflict, each of which costs a spare row.

    A face of tied fits comes from a conflict that leaves a direction free. Halving deals with the others.
    """

    def __init__(self, lemma: Lemma) -> None:
        self.lemma, self.pool, self.prices = lemma, np.zeros((0, lemma.n_hints)), np.zeros(0)
        heaviest = lemma.table.scales.max()
        self.scales = np.array([float(scale / heaviest) for scale in lemma.table.scales])
        self.seen, self.patience = set[bytes](), Patience()

    def branch(self, choice: Choice, at: Ints, candidates: Bools, budgets: Floats) -> None:
        """Branch wherever a conflict among the `candidates` should close the box within its budget."""
        lemma, spare = self.lemma, np.maximum(candidates.sum(axis=1) - self.lemma.count, 0)
        is_worth = comb(spare + 3, 2) <= budgets
        at, candidates, budgets, spare = (array[is_worth] for array in (at, candidates, budgets, spare))
        if not len(at):
            return
        status = choice.nodes.status[at]
        best, costs = self._match(candidates, status, spare)
        if len(unserved := np.flatnonzero(costs > budgets)) and self.patience.is_due():
            neediest = np.argsort(comb(spare + 4, 3)[unserved] / budgets[unserved], kind="stable")
            self._learn(candidates[unserved[neediest[:_NEW_CONFLICTS]]])
            best, costs = self._match(candidates, status, spare)
        at, status, hints = at[costs <= budgets], status[costs <= budgets], self.pool[best[costs <= budgets]]
        open_weights = lemma.split_hints(hints)[2] * (status == OPEN)
        has_open = open_weights.any(axis=1)
        choice.attempt(CONFLICT, at[~has_open], hints[~has_open])
        choice.steps[at[has_open]] = lemma.n_axes + open_weights[has_open].argmax(axis=1)

    def _match(self, candidates: Bools, status: np.ndarray, spare: Floats) -> tuple[Ints, Floats]:
        """For each box, the cheapest conflict among its candidates, and about how many nodes it takes."""
        members = (self.lemma.split_hints(self.pool)[2] > 0).T.astype(np.float32)
        n_open = np.where(status == KEPT, 0, np.where(candidates, 1, 1000)).astype(np.float32) @ members
        costs = np.where(n_open < 1000, (1 + n_open / 2) ** (spare[:, None] + 1) * 2 * self.prices, np.inf)
        costs = np.column_stack([costs, np.full(len(costs), np.inf)])
        return costs.argmin(axis=1), costs.min(axis=1)

    def _learn(self, sets: Bools) -> None:
        for rows in map(np.flatnonzero, sets):
            forms, walls = self._with_intercepts(rows)
            if not (found := band_conflict(forms, walls)):
                continue
            is_member = found[0] > 1e-9
            if (key := rows[is_member].tobytes() + (found[1] > 0).tobytes()) in self.seen:
                continue
            self.seen.add(key)
            n_blocks = (
                len(set(self.lemma.table.blocks[rows[is_member]])) if len(self.lemma.table.blocks) else 0
            )
            is_tie = is_member.sum() + np.count_nonzero(found[1]) < self.lemma.n_axes + n_blocks
            if (hints := self._confirmed(rows, found[0] * is_member, found[1])) is not None:
                self.pool = np.vstack([hints, self.pool])
                self.prices = np.r_[1.0 if is_tie else _PRICE_OF_NO_TIE, self.prices]
                if is_tie:
                    self.patience.reward()
        if len(self.pool) > _POOL:
            kept = np.argsort(self.prices, kind="stable")[: _POOL // 2]
            self.pool, self.prices = self.pool[kept], self.prices[kept]
            self.seen.clear()

    def _with_intercepts(self, rows: Ints) -> tuple[Floats, Floats]:
        lemma, blocks = self.lemma, self.lemma.table.blocks
        if not len(blocks):
            return lemma.forms[rows], lemma.walls
        own = (blocks[rows, None] == np.unique(blocks[rows])) * self.scales[rows, None]
        return np.hstack([lemma.forms[rows], own]), np.pad(lemma.walls, ((0, 0), (0, own.shape[1])))

    def _confirmed(self, rows: Ints, found: Floats, multipliers: Floats) -> Floats | None:
        """Hints that pass the conflict rule. Nearly dependent rows need others beside them."""
        lemma, hints = self.lemma, np.zeros((1, self.lemma.n_hints))
        node = lemma.roots(False).at([0])
        node.status[:] = KEPT
        _, _, weights, on_walls = lemma.split_hints(hints)
        on_walls[0] = multipliers
        weights[0, rows], members = found, rows[found > 0]
        if len(blocks := lemma.table.blocks):
            rows = rows[np.isin(blocks[rows], blocks[members])]
        slopes, is_member = self._with_intercepts(rows)[0][:, 1:], np.isin(rows, members)
        free = slopes @ null_space(slopes[is_member], rcond=1e-9)
        others = rows[qr(free.T, pivoting=True, mode="r")[1][: free.shape[1]]] if free.size else rows[:0]
        for filler in FILLERS:
            weights[0, others] = np.maximum(filler, weights[0, others] * np.isin(others, members))
            if lemma.refutes(CONFLICT, node, as_stored(hints))[0]:
                return hints
        return None
