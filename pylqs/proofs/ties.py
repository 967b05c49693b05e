"""What halving alone would never finish: directions that are free, and faces of tied fits."""

from fractions import Fraction

import numpy as np
from scipy.special import comb

from pylqs.problem import Bools, Floats, Ints
from pylqs.proofs.checker import KEPT, OPEN, Lemma, Nodes, independent, integers, pivoted
from pylqs.proofs.conflicts import band_conflict
from pylqs.proofs.row_trees import close_conflicts
from pylqs.proofs.trees import UNDECIDED, Choice

_BOXES_EXAMINED, _MOST_DIRECTIONS = 24, 256
_NEW_CONFLICTS, _POOL = 6, 200


class Flats:
    """Finds directions for the flat rule, among the boxes that stay open."""

    def __init__(self, lemma: Lemma) -> None:
        self.lemma, self.directions = lemma, list[list[int]]()
        slopes = np.vstack([lemma.bands, lemma.walls])[:, 1:]
        self.slopes = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + 1e-300)
        self.exact = np.vstack([lemma.exact_bands, lemma.table.exact[lemma.n_rows :]])[:, 1:]
        self.tried: set[bytes] = set()
        n_coefs = lemma.n_axes - 1 + len(set(lemma.table.blocks))
        self.is_allowed = lemma.n_axes > 1 and (lemma.count >= n_coefs or not lemma.is_lts)

    def examine(self, nodes: Nodes) -> None:
        if not self.is_allowed or len(self.directions) >= _MOST_DIRECTIONS:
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
    """Closes fine boxes of LQS by branching on the rows of a conflict, each of which costs a spare row."""

    def __init__(self, lemma: Lemma) -> None:
        self.lemma, self.pool = lemma, np.zeros((0, lemma.n_hints))
        self.scales = np.array([float(scale / lemma.scales[0]) for scale in lemma.scales[: lemma.n_rows]])

    def branch(self, choice: Choice, at: Ints, candidates: Bools, budgets: Floats) -> None:
        """Branch wherever a conflict among the `candidates` should close the box within its budget."""
        lemma, spare = self.lemma, np.maximum(candidates.sum(axis=1) - self.lemma.count, 0)
        status = choice.nodes.status[at]
        is_worth = (comb(spare + 3, 2) <= budgets) | (status == KEPT).any(axis=1)
        at, candidates, budgets, spare, status = (
            a[is_worth] for a in (at, candidates, budgets, spare, status)
        )
        if not len(at):
            return
        best, n_open = self._match(candidates, status)
        unserved = np.flatnonzero(comb(spare + n_open + 1, n_open) > budgets)
        unserved = unserved[np.argsort(spare[unserved], kind="stable")]
        if len(unserved):
            self._learn(candidates[unserved[:: 1 + len(unserved) // _NEW_CONFLICTS]])
            best, n_open = self._match(candidates, status)
        if not len(self.pool):
            return
        close_conflicts(choice, at[n_open == 0], self.pool[best[n_open == 0]])
        is_cheap = (n_open > 0) & (comb(spare + n_open + 1, n_open) <= budgets)
        rows = (lemma.split_hints(self.pool[best])[2] * (status == OPEN)).argmax(axis=1)
        is_cheap &= choice.steps[at] == UNDECIDED
        choice.steps[at[is_cheap]] = lemma.n_axes + rows[is_cheap]

    def _match(self, candidates: Bools, status: np.ndarray) -> tuple[Ints, Floats]:
        """For each box, the conflict among its candidates with fewest open rows, and that count."""
        members = (self.lemma.split_hints(self.pool)[2] > 0).T.astype(np.float32)
        prices = np.where(status == KEPT, 0, np.where(candidates, 1, 100)).astype(np.float32)
        costs = np.column_stack([prices @ members, np.full(len(prices), 100.0)])
        return np.minimum(costs.argmin(axis=1), max(len(self.pool) - 1, 0)), costs.min(axis=1)

    def _learn(self, sets: Bools) -> None:
        lemma, blocks = self.lemma, self.lemma.table.blocks
        hints = np.zeros((len(sets), lemma.n_hints))
        _, _, weights, multipliers = lemma.split_hints(hints)
        for place, rows in enumerate(sets):
            own = np.zeros((rows.sum(), 0))
            if len(blocks):
                own = (blocks[rows, None] == np.unique(blocks[rows])) * self.scales[rows, None]
            walls = np.hstack([lemma.walls, np.zeros((len(lemma.walls), own.shape[1]))])
            if found := band_conflict(np.hstack([lemma.forms[rows], own]), walls):
                weights[place, rows], multipliers[place] = found[0] * (found[0] > 1e-9), found[1]
        pool = np.vstack([hints[hints.any(axis=1)], self.pool])
        pool = pool[np.sort(np.unique(pool > 0, axis=0, return_index=True)[1])]
        self.pool = pool[np.argsort(np.count_nonzero(pool, axis=1), kind="stable")[:_POOL]]
