"""The rules against exact arithmetic: none may refute a node that holds a fit which meets the lemma.

A lemma is made false by the least amount that floats allow, for a known fit. The fit is then followed down a
random path, and every rule is tried at every node, with the writer's hints and with random ones.
"""

import math
from fractions import Fraction

import numpy as np
import strained
import trials

from pylqs.criteria import evaluate
from pylqs.problem import Problem
from pylqs.proofs import checker
from pylqs.proofs.box_trees import BlockChooser, BoxChooser
from pylqs.proofs.frames import frame_for
from pylqs.proofs.row_trees import RowChooser
from pylqs.proofs.statement import problem_fields
from pylqs.proofs.trees import Stuck, as_stored
from pylqs.settings import Settings
from pylqs.solvers.registry import solve

NONE = np.zeros(0, dtype=np.int64)


def _problem(number, random):
    """A strained problem, or a small one with blocks and each row's block."""
    method, families = ("lqs", "lts", "S")[number % 3], list(strained.FAMILIES)
    if number // 3 % 3:
        return trials.problem_of(
            strained.draw(families[random.integers(len(families))], number), method
        ), NONE
    levels = np.r_[0, 1, 2, random.integers(3, size=9)]
    x = np.column_stack([levels[:, None] == np.arange(3), random.normal(size=(12, 1 + number % 2)).round(1)])
    y = (x @ random.normal(size=x.shape[1]) + random.standard_cauchy(12)).round(random.choice([0, 9]))
    weights = random.uniform(0.3, 3, 12) if random.random() < 0.5 else None
    return Problem(x, y, method, 0 if method == "S" else 9, root_weights=weights), levels


def tightest(method, need, sizes, width):
    """A count and width that residuals of these sizes meet, and would not if they were a rounding tighter."""
    if method == "S":
        exact = sum(max(1 - (size / Fraction(width)) ** 2, 0) ** 3 for size in sizes)
        return float(exact) if float(exact) <= exact else math.nextafter(float(exact), 0), width
    kept = sorted(sizes)[:need]
    square = sum(size * size for size in kept) if method == "lts" else kept[-1] ** 2
    width = math.sqrt(square) * (1 - 2e-16)
    while Fraction(width) ** 2 < square:
        width = math.nextafter(width, math.inf)
    return need, width


def follow(number):
    """The count of nodes on one path, or 0 if the trial has no witness. Raises if a rule refutes one."""
    random = np.random.default_rng([2, number])
    problem, levels = _problem(number, random)
    found = solve(problem, Settings("heuristic", time_limit=5, n_jobs=1, progress=False))
    if not 1e-100 < found.objective < 1e100:
        return 0
    resid, method = evaluate(problem, found.coef)[0], problem.method
    model = checker.Model(
        checker.Fields(problem_fields(problem), numbers="binary", names=[""] * problem.n_coefs)
    )
    rows, walls = np.arange(problem.n_rows), np.arange(len(model.walls))
    table = checker.Table(model, rows, walls, NONE.reshape(0, 0), levels, checker.Clock())
    width = math.sqrt(found.objective) if method == "lts" else model.k0 * found.objective
    frame = frame_for(table, float(model.need), width, resid)
    # The frame is moved, so that the fit lies anywhere: on a far face, or on the walls between boxes.
    offset = random.normal(size=len(frame) - 1) * random.choice([0, 0.1, 3, 100])
    frame[:, 0] -= frame[:, 1:] @ offset
    point = np.array([Fraction(value) for value in (1.0, *offset.tolist())])
    values = table.exact @ (np.vectorize(Fraction)(frame) @ point)
    if any(values[len(rows) :] < 0):
        return 0
    values = values[: len(rows)] * table.scales
    if len(levels):
        values += np.vectorize(Fraction)(resid[levels]) * table.scales / table.scales[levels]
    count, width = tightest(method, problem.quantile, abs(values), width)
    if not (count > 0 and 1e-100 < width < 1e100):
        return 0
    is_kept = abs(values) <= Fraction(width)
    if method == "lts":
        is_kept = np.isin(rows, np.argsort(abs(values), kind="stable")[:count])
    lemma = (checker.BlockLemma if len(levels) else checker.Lemma)(table, count, width, frame)
    by_rows = not len(levels) and method != "S" and random.random() < 0.4
    chooser = RowChooser(lemma, resid) if by_rows else (BlockChooser if len(levels) else BoxChooser)(lemma)
    return _descend(chooser, point / abs(point).max(), is_kept.astype(bool), random)


def _holding(lemma, nodes, point, is_kept):
    """One of the nodes that hold the fit. There must be one, or the tree would not cover it."""
    for place in range(len(nodes.place)):
        node = nodes.at([place])
        walls = zip(point, node.mid[0].tolist(), node.half[0].tolist(), strict=True)
        if (
            all(abs(value - Fraction(mid)) <= half for value, mid, half in walls)
            and np.all(node.status[0] * np.where(is_kept, 1, -1) >= 0)
            and np.all(lemma.spare(node, is_kept[None]) >= 1)
        ):
            return node
    raise AssertionError("no node holds the fit")


def _descend(chooser, point, is_kept, random):
    lemma = chooser.lemma
    node, rules = _holding(lemma, lemma.roots(chooser.has_faces), point, is_kept), [*checker.RULES]
    rules.remove(checker.FLAT)  # It may drop this fit, in favour of another that is as good.
    if lemma.table.method == "lqs":
        rules.remove(checker.SUM)
    for depth in range(1, 1000):
        if depth % 4 == 0 or not chooser.has_faces:
            hints = random.exponential(size=(4, lemma.n_hints)) * (random.random((4, lemma.n_hints)) < 0.7)
            hints = as_stored(hints * 10.0 ** random.choice([0, 0, -40, -8, 8, 38], (4, 1)))
            for rule in rules:
                assert not lemma.refutes(rule, node.at([0] * 4), hints).any(), checker.RULE_NAMES[rule]
            try:
                step = chooser.choose(node._replace(place=np.zeros(1, dtype=int))).steps[0]
                assert step >= 0 or step == checker.FLAT, checker.RULE_NAMES[step]
            except (Stuck, np.linalg.LinAlgError):
                pass
        open_rows = np.flatnonzero(node.status[0] == checker.OPEN)
        axes = np.flatnonzero(node.half[0] > 2.0**-48) if chooser.has_faces else NONE
        if len(open_rows) and (not len(axes) or random.random() < 0.02):
            steps = [lemma.n_axes + random.choice(open_rows)]
        elif len(axes):
            steps = [axes[node.half[0, axes].argmax()]] * (1 + (node.half.max() < 2.0**-8 and len(axes) > 0))
        else:
            return depth
        for step in steps:
            node = _holding(lemma, lemma.children(node, np.array([step])), point, is_kept)
    raise AssertionError("the path has no end")
