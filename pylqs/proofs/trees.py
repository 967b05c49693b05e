"""Growing a lemma's tree in batches, forecasting its size, and packing it for the file.

A chooser proposes a step for each node. It names a rule only after the checker's own test has passed, so a
poor choice can make a tree large but cannot make it wrong.
"""

import base64
import zlib
from typing import Any, Protocol

import numpy as np

from pylqs.problem import Bools, Floats, Ints
from pylqs.proofs.checker import Lemma, Nodes, take

UNDECIDED = np.iinfo(np.int32).max
_BEAM, _DEEPEST_SAMPLE = 192, 600


class Stuck(Exception):
    """Some case cannot be refuted. `resid` is from a fit in it, over the width, and may beat the claim."""

    def __init__(self, resid: Floats, is_better: bool) -> None:
        self.resid, self.is_better = resid, is_better


def beats(lemma: Lemma, points: Floats) -> Bools:
    """Which points, as far as floats can tell, are fits that the lemma says do not exist."""
    squares = np.sort((points @ lemma.forms.T / points[:, :1]) ** 2, axis=1)
    if lemma.is_lts:
        is_within = squares[:, : int(lemma.count)].sum(axis=1) < 1
    else:
        counts = np.maximum(1 - squares, 0) ** 3 if lemma.table.method == "S" else squares < 1
        is_within = counts.sum(axis=1) >= lemma.count
    return is_within & (points @ lemma.walls.T >= 0).all(axis=1)


class Choice:
    """The steps and hints for a batch of nodes, filled in rule by rule."""

    def __init__(self, lemma: Lemma, nodes: Nodes) -> None:
        self.lemma, self.nodes = lemma, nodes
        self.steps = np.full(len(nodes.place), UNDECIDED)
        self.hints: list[tuple[Ints, Floats]] = []

    @property
    def open(self) -> Ints:
        return np.flatnonzero(self.steps == UNDECIDED)

    def attempt(self, rule: int, at: Ints, hints: Floats | None = None) -> np.ndarray:
        """Close those of the nodes `at` that the rule refutes, and say which they are."""
        if not len(at):
            return np.zeros(0, dtype=bool)
        if hints is None:
            holds = self.lemma.refutes(rule, self.nodes.at(at), np.zeros((len(at), self.lemma.n_hints)))
        else:
            hints = as_stored(hints)
            holds = self.lemma.refutes(rule, self.nodes.at(at), hints)
        self.close(rule, at[holds], None if hints is None else hints[holds])
        return holds

    def close(self, rule: int, at: Ints, hints: Floats | None) -> None:
        self.steps[at] = rule
        if hints is not None:
            self.hints.append((at, hints))


class Chooser(Protocol):
    """`cost` is a node's rough cost in microseconds. No clock sets it, so that files are reproducible."""

    lemma: Any
    has_faces: bool
    cost: float

    def choose(self, nodes: Nodes) -> Choice: ...

    def fields(self) -> dict[str, Any]: ...


def as_stored(hints: Floats) -> Floats:
    return np.fmin(np.fmax(hints, 0.0), 1e38).astype(np.float32).astype(np.float64)


class Tree:
    """A tree in the making. Nodes are numbered as they are made, and a first child's number is even."""

    def __init__(self, chooser: Chooser) -> None:
        self.chooser, self.lemma = chooser, chooser.lemma
        roots = self.lemma.roots(chooser.has_faces)
        self.stack, self.n_roots = [roots], len(roots.place)
        self.n_steps = self.n_hints = 0
        self._next = self.n_roots + self.n_roots % 2
        self._steps: list[np.ndarray] = []  # Rows of node, step and first child.
        self._hints: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def grow(self) -> None:
        """Decide one batch of nodes."""
        nodes = take(self.stack, self.lemma.batch_size())
        choice = self.chooser.choose(nodes)
        is_branch = choice.steps >= 0
        first_child = self._next + 2 * (is_branch.cumsum() - 1)
        self._steps.append(np.column_stack([nodes.place, choice.steps, first_child]).astype(np.int32))
        for at, hints in choice.hints:
            rows, places = np.nonzero(hints)
            owners, values = nodes.place[at[rows]].astype(np.int32), hints[rows, places].astype(np.float32)
            self._hints.append((owners, places.astype(np.int32), values))
            self.n_hints += len(rows)
        self.n_steps += len(choice.steps)
        if is_branch.any():
            new = self.lemma.children(nodes.at(is_branch), choice.steps[is_branch])
            self.stack.append(new._replace(place=self._next + np.arange(len(new.place))))
            self._next += len(new.place)

    def forecast(self, enough: float) -> float:
        """About how many nodes are left, from a random sample of each level. It stops at `enough`."""
        random, total = np.random.default_rng(self.n_steps), 0.0
        nodes = Nodes(*map(np.concatenate, zip(*self.stack, strict=True)))
        weights, beam = np.ones(len(nodes.place)), np.clip(2e4 / self.chooser.cost, 40, _BEAM)
        # Shallow nodes have far larger subtrees, so they are sampled more.
        sizes = np.where(nodes.half > 0, nodes.half, 1.0).prod(axis=1) ** 0.5
        merits = sizes * 0.8 ** np.minimum(np.count_nonzero(nodes.status, axis=1), 200) + 1e-300
        for _ in range(_DEEPEST_SAMPLE):
            self.lemma.table.clock.tick()
            chances = np.minimum(beam * weights * merits / (weights @ merits), 1.0)
            is_drawn = np.diff(np.floor(chances.cumsum() + random.random()), prepend=0) > 0
            nodes, weights = nodes.at(is_drawn), (weights / chances)[is_drawn]
            steps, total = self.chooser.choose(nodes).steps, total + weights.sum()
            if total > enough or not (is_branch := steps >= 0).any():
                break
            nodes = self.lemma.children(nodes.at(is_branch), steps[is_branch])
            order = random.permutation(len(nodes.place))
            nodes = nodes._replace(place=np.arange(len(order))).at(order)
            weights, merits = np.repeat(weights[is_branch], 2)[order], np.ones(len(order))
        return total

    def fields(self) -> dict[str, Any]:
        """The finished tree, level by level, as the file holds it."""
        made = np.concatenate(self._steps)
        steps, first_child = np.zeros((2, self._next), dtype=np.int32)
        steps[made[:, 0]], first_child[made[:, 0]] = made[:, 1], made[:, 2]
        levels = [np.arange(self.n_roots, dtype=np.int32)]
        while len(firsts := first_child[levels[-1][steps[levels[-1]] >= 0]]):
            levels.append(np.column_stack([firsts, firsts + 1]).ravel())
        order, position = np.concatenate(levels), np.zeros(self._next, dtype=np.int32)
        position[order] = np.arange(len(order))
        none = np.zeros(0, dtype=np.int32)
        owners, places, values = map(np.concatenate, zip((none, none, none), *self._hints, strict=True))
        by_node = np.argsort(position[owners], kind="stable")
        return self.chooser.fields() | {
            "faces": int(self.chooser.has_faces),
            "n_steps": len(order),
            "n_hints": len(values),
            "steps": pack(steps[order], "<i4"),
            "hint_counts": pack(np.bincount(position[owners], minlength=len(order)), "<i4"),
            "hint_places": pack(places[by_node], "<i4"),
            "hint_values": pack(values[by_node], "<f4"),
        }


def pack(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 4)).decode()
