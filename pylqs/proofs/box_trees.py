"""Trees that halve boxes of coefficients, for every method, with or without blocks."""

import math
from typing import Any

import numpy as np
from scipy.optimize import nnls

from pylqs.problem import Floats, Ints
from pylqs.proofs.checker import COUNT, DROPPED, FLAT, KEPT, OPEN, SUM, WALL, BlockLemma, Lemma, Nodes
from pylqs.proofs.frames import edge_of
from pylqs.proofs.tangents import add_tangents
from pylqs.proofs.ties import Flats, Ties
from pylqs.proofs.trees import UNDECIDED, Choice, Stuck, as_stored, beats

# With blocks, the count rule can refute boxes of LTS and S that lie further than this from the fit.
_NEAR = 0.02
_THINNEST, _NEAREST_ZERO = 2.0**-46, 2.0**-120


class BoxChooser:
    """Tries the rules, cheapest first, and halves the axis along which the undecided rows move most."""

    has_faces = True

    def __init__(self, lemma: Lemma) -> None:
        self.lemma, self.flats = lemma, Flats(lemma)
        self.only_counts = lemma.table.method in ("lqs", "lms")
        self.ties, self.edge = Ties(lemma), edge_of(lemma.table.method, lemma.count)
        self.cost = 2 + len(lemma.bands) * (0.03 if self.only_counts else 0.18 if lemma.is_lts else 0.08)
        self.sizes = np.abs(lemma.bands)
        self.sizes[:, 0] += self.edge
        self.usual = np.minimum(self.sizes, 10 * np.median(self.sizes.sum(axis=1))).mean(axis=0)

    def fields(self) -> dict[str, Any]:
        return {"groups": [0] * self.lemma.n_rows, "shares": [0], "directions": self.flats.directions}

    def choose(self, nodes: Nodes) -> Choice:
        choice = Choice(self.lemma, nodes)
        if len(self.lemma.walls):
            choice.attempt(WALL, choice.open)
        if self.flats.directions:
            choice.attempt(FLAT, choice.open)
        if self.only_counts:
            choice.attempt(COUNT, choice.open)
        if not len(at := choice.open):
            return choice
        pulls = self._count(choice, at) if self.only_counts else self._sum(choice, at)
        is_open = choice.steps[at] == UNDECIDED
        if len(at := at[is_open]):
            boxes = nodes.at(at)
            self.flats.examine(boxes)
            if (is_better := beats(self.lemma, boxes.mid[:8])).any():
                raise self._stuck(boxes.mid[is_better.argmax()], is_better=True)
            merits = (pulls[is_open] + self._wall_pulls(boxes) + 1e-200) * boxes.half
            axes = np.nan_to_num(merits, nan=0.0).argmax(axis=1)
            half, mid = boxes.half[range(len(at)), axes], boxes.mid[range(len(at)), axes]
            if (is_thin := half < _THINNEST * np.maximum(np.abs(mid), _NEAREST_ZERO)).any():
                raise self._stuck(boxes.mid[is_thin.argmax()], is_better=False)
            choice.steps[at] = axes
        return choice

    def _stuck(self, point: Floats, is_better: bool) -> Stuck:
        return Stuck(self.lemma.forms @ point / point[0], is_better)

    def _wall_pulls(self, boxes: Nodes) -> Floats | float:
        """A little for the axes that move a wall which crosses the box, since they may move no row."""
        if not len(self.lemma.walls):
            return 0.0
        centre, radius = self.lemma.enclose(self.lemma.walls, boxes)
        is_crossed = np.abs(centre) < radius
        return 0.1 * (is_crossed @ np.abs(self.lemma.walls)) / (1 + is_crossed.sum(axis=1, keepdims=True))

    def _count(self, choice: Choice, at: Ints) -> Floats:
        """Branch on rows where ties call for it. Returns how much each axis matters to each box."""
        lemma, boxes = self.lemma, choice.nodes.at(at)
        centre, radius = lemma.enclose(lemma.bands, boxes)
        possible, w = lemma.possible(boxes, centre, radius), boxes.mid[:, :1]
        is_undecided = possible & (np.abs(centre) + radius > w - boxes.half[:, :1])
        # A row's say is capped, so that one with a huge entry does not choose every axis.
        says = is_undecided / (radius + (w + 2 * boxes.half @ self.usual[:, None]))
        pulls = (says @ self.sizes) / (np.count_nonzero(is_undecided, axis=1)[:, None] + 1)
        coarseness = np.einsum("ij,ij->i", pulls, boxes.half) + 1e-12
        budgets = np.minimum(1.0 / coarseness, 1e5)
        if (is_fine := budgets >= 3).any():
            candidates = self._candidates(possible[is_fine])
            self.ties.branch(choice, at[is_fine], candidates, budgets[is_fine])
        return pulls

    def _candidates(self, possible: np.ndarray) -> np.ndarray:
        return possible

    def _sum(self, choice: Choice, at: Ints) -> Floats:
        """Try the sum rule. Returns how much each axis matters to each box."""
        lemma, boxes = self.lemma, choice.nodes.at(at)
        low, high, w, w_half = lemma.squares(boxes)
        hints = np.zeros((len(at), lemma.n_hints))
        if lemma.is_lts:
            hints[:, 0] = as_stored(self._caps(boxes, low, high, w))
        cap = hints[:, :1].copy()
        slopes, constant = lemma.chords(boxes.status, low, high, cap)
        add_tangents(lemma, boxes, hints, slopes, constant, w[:, 0], w_half[:, 0])
        hints = as_stored(hints)
        holds = lemma.is_plane_positive(boxes, hints, slopes, constant, w[:, 0], w_half[:, 0])
        choice.close(SUM, at[holds], hints[holds])
        if lemma.is_lts:
            is_astride = (low < cap) & (cap < high) & (boxes.status == OPEN)
            self._branch_on_copies(choice, at, is_astride, high < 1.1 * cap)
            errors = slopes * (is_astride + 0.05)
        else:
            errors = slopes
        ranges = np.sqrt(high) - np.sqrt(low)
        errors = errors * ranges / (1 + ranges * w / (8 * boxes.half @ self.usual[:, None]))
        pulls = errors @ self.sizes
        return pulls / (np.einsum("ij,ij->i", pulls, boxes.half)[:, None] + 1e-300) * self.edge + 1e-6

    def _caps(self, boxes: Nodes, low: Floats, high: Floats, w: Floats) -> Floats:
        """The cap that makes the chords' bound greatest at the centre: a weighted quantile of the ends."""
        centres = (boxes.mid @ self.lemma.forms.T / w) ** 2
        shares = np.clip((centres - low) / (high - low + 1e-300), 0, 1)
        ends, weights = np.hstack([low, high]), np.hstack([1 - shares, shares])
        if boxes.status.any():
            status = np.tile(boxes.status, 2)
            ends, weights = ends * (status != KEPT), weights * (status != DROPPED)
        order = np.argsort(ends, axis=1) + ends.shape[1] * np.arange(len(ends))[:, None]
        reached = (weights.ravel()[order].cumsum(axis=1) < self.lemma.count - 1e-6).sum(axis=1)
        chosen = order[range(len(ends)), np.minimum(reached, ends.shape[1] - 1)]
        return ends.ravel()[chosen] * (1 + 1e-6)

    def _branch_on_copies(
        self, choice: Choice, at: Ints, is_astride: np.ndarray, is_near: np.ndarray
    ) -> None:
        """In a fine box, decide a row at the cap. With its copies there, the chords stay first order."""
        n_astride = is_astride.sum(axis=1)
        is_fine = (n_astride > 0) & (choice.steps[at] == UNDECIDED) & ~(is_astride & ~is_near).any(axis=1)
        for node in np.flatnonzero(is_fine):
            rows = np.flatnonzero(is_astride[node])
            kinds = self.lemma.kind[rows]
            if len(set(kinds.tolist())) <= 3:
                copies = rows[kinds == kinds[0]]
                choice.steps[at[node]] = self.lemma.n_axes + copies[len(copies) // 2]


class BlockChooser(BoxChooser):
    """The same on the shared slopes alone, with each block's intercept left to the rules."""

    lemma: BlockLemma

    def __init__(self, lemma: BlockLemma) -> None:
        super().__init__(lemma)
        self.is_sorted = lemma.is_lts and (lemma.ratios == 1).all()
        self.cost = 5 + 0.015 * len(lemma.bands)
        if not self.only_counts:
            per_row = 0.01 + lemma.n_rows / 1e4 if self.is_sorted else 1.5 if lemma.is_lts else 0.15
            self.cost += 2**lemma.n_axes * lemma.n_rows * per_row
        self.curvatures = np.linalg.norm(lemma.forms - lemma.means, axis=0) + np.eye(lemma.n_axes)[0]

    def _candidates(self, possible: np.ndarray) -> np.ndarray:
        """The rows that go with each block's best anchor."""
        lemma, depths = self.lemma, self.lemma.depths(possible)
        candidates = np.zeros((len(possible), lemma.n_rows), dtype=bool)
        for rows, start in zip(lemma.members, lemma.block_starts, strict=True):
            first = lemma.anchor_starts[start + depths[:, start : start + len(rows)].argmax(axis=1)]
            candidates[:, rows] = np.take_along_axis(possible, first[:, None] + np.arange(len(rows)), axis=1)
        return candidates

    def _sum(self, choice: Choice, at: Ints) -> Floats:
        lemma = self.lemma
        is_far = np.abs(choice.nodes.mid[at, 1:]).max(axis=1, initial=0) > _NEAR
        choice.attempt(COUNT, at[is_far])
        if len(left := choice.open):
            boxes = choice.nodes.at(left)
            corners, margins, leeway = lemma.margins(boxes)
            # A search over intercepts ends at a point that depends on the batch, so the checker's differs.
            margins -= 0 if self.is_sorted else leeway
            hints = np.zeros((len(left), lemma.n_hints))
            if len(lemma.walls):
                for node in np.flatnonzero(~(margins > 0).all(axis=1)):
                    lemma.split_hints(hints)[3][node] = _lifting(margins[node], corners[node] @ lemma.walls.T)
            hints = as_stored(hints)
            holds = lemma.are_corners_positive(corners, margins, hints)
            choice.close(SUM, left[holds], hints[holds])
        return np.tile(self.curvatures, (len(at), 1))


def _lifting(margins: Floats, slacks: Floats) -> Floats:
    """Multipliers that level the corners' margins, given the walls' values at the corners."""
    multipliers = np.zeros(slacks.shape[1])
    if len(crossed := np.flatnonzero(slacks.min(axis=0) < 0)) and math.isfinite(margins.sum()):
        level = slacks[:, crossed] - slacks[:, crossed].mean(axis=0)
        multipliers[crossed] = nnls(level, margins - margins.mean(), maxiter=100 * len(crossed))[0]
    return multipliers
