"""No rule refutes a fit that exists, however narrowly it meets the lemma."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import oracle
import problems
import pytest
import witnesses

from pylqs.problem import Constraints, Problem
from pylqs.proofs import box_trees, checker
from pylqs.proofs.frames import frame_for
from pylqs.proofs.statement import problem_fields
from pylqs.proofs.trees import Stuck, Tree


def n_nodes(numbers):
    with np.errstate(all="ignore"):
        return sum(map(witnesses.follow, numbers))


def test_no_rule_refutes_a_node_that_holds_a_fit():
    assert n_nodes(range(54)) > 1500


def test_the_trials_are_sharp_enough_to_need_the_allowance_for_rounding(monkeypatch):
    start = checker.Lemma.__init__

    def carelessly(self, *arguments):
        start(self, *arguments)
        self.rounding = 0.0

    monkeypatch.setattr(checker.Lemma, "__init__", carelessly)
    with pytest.raises(AssertionError, match=r"^(conflict|count|sum)"):
        n_nodes(range(54))


def is_finished(problem, levels, width):
    """Whether a tree of boxes can be grown to its end, and whether it used the flat rule."""
    fields = checker.Fields(problem_fields(problem), numbers="binary", names=[""] * problem.n_coefs)
    model, none = checker.Model(fields), witnesses.NONE
    blocks = np.unique(levels, return_index=True)[1][levels] if len(levels) else none
    table = checker.Table(model, np.arange(problem.n_rows), none, none.reshape(0, 0), blocks, checker.Clock())
    arguments = table, problem.quantile, width, frame_for(table, problem.quantile, width, 0 * problem.y)
    if len(levels):
        tree = Tree(box_trees.BlockChooser(checker.BlockLemma(*arguments)))
    else:
        tree = Tree(box_trees.BoxChooser(checker.Lemma(*arguments)))
    try:
        while tree.stack and tree.n_steps < 300_000:
            tree.grow()
    except Stuck:
        return False, False
    return not tree.stack, bool(tree.chooser.flats.directions)


def test_sliding_and_copies_lose_no_optimum():
    """These rules drop fits in favour of others, so only a whole tree can show that one is always left."""
    n_slid = 0
    for seed, method in product(range(12), ("lqs", "lts")):
        x, y, quantile = problems.draw(("dummy", "integer", "duplicated")[seed % 3], seed, 10, 3)
        levels = witnesses.NONE
        if seed % 2 and (x[:, 0] == 1).all():
            levels = np.arange(len(y)) % 2
            if np.linalg.matrix_rank(x := np.c_[x, levels]) < x.shape[1] or quantile <= x.shape[1]:
                continue
        if (optimum := float(oracle.Oracle(oracle.Case(x, y, quantile)).optimum(method))) > 1e-9:
            problem, width = (
                Problem(x, y, method, quantile),
                math.sqrt(optimum) if method == "lts" else optimum,
            )
            with np.errstate(all="ignore"):
                assert not is_finished(problem, levels, width * (1 + 1e-6))[0], seed
                is_proved, has_slid = is_finished(problem, levels, width * (1 - 1e-6))
            assert is_proved, seed
            n_slid += has_slid
    assert n_slid > 0


def false_lemma(seed, method):
    """A lemma that a feasible fit just meets, on a few sparse rows with walls, and every small direction."""
    random, n, none = np.random.default_rng(seed), 5, witnesses.NONE
    x, a = (random.choice([-1.0, 0, 0, 1], (length, 2)) for length in (n, 2))
    blocks = np.array([0, 0, 0, 3, 3]) if seed % 2 else none
    coef, resid = random.integers(-3, 4, 2), random.choice([-1.0, 0, 1, 1, 7], n)
    weights, n_equal = random.choice([1.0, 1, 2], n), int(seed % 5 == 0)
    b, resid[0] = a @ coef + random.integers(2, size=2) * [1 - n_equal, 1], 1
    limits = Constraints(a[n_equal:], b[n_equal:], a[:n_equal], b[:n_equal], none)
    problem = Problem(x, x @ coef + resid, method, 4, constraints=limits, root_weights=weights)
    model = checker.Model(checker.Fields(problem_fields(problem), numbers="binary", names=[""] * 2))
    walls = np.arange(len(model.walls))
    table = checker.Table(model, np.arange(n), walls, none.reshape(0, 0), blocks, checker.Clock())
    k, sizes = table.exact.shape[1], np.array([Fraction(size) for size in abs(resid * weights)])
    claim = witnesses.tightest(method, 4, sizes, 3.0)
    lemma = (checker.BlockLemma if len(blocks) else checker.Lemma)(table, *claim, np.eye(k))
    for direction in filter(any, product((-1, 0, 1), repeat=k - 1)):
        lemma.add_direction(np.array(direction, dtype=object))
    return lemma


def test_sliding_against_walls_leaves_some_fit():
    n_slid = 0
    for seed, method in product(range(40), ("lqs", "lts", "S")):
        lemma = false_lemma(seed, method)
        nodes, k = lemma.roots(False), lemma.n_axes
        for step in [*range(k, k + lemma.n_rows), *list(range(k)) * 4]:
            is_open = nodes.status[:, step - k] == checker.OPEN if step >= k else nodes.place >= 0
            new = lemma.children(nodes.at(is_open), np.full(is_open.sum(), step))
            nodes = checker.take([nodes.at(~is_open), new], 10**9)
            for rule in (checker.WALL, checker.COUNT, checker.FLAT):
                is_refuted = lemma.refutes(rule, nodes, np.zeros((len(nodes.place), lemma.n_hints)))
                assert not is_refuted.all(), (seed, method)
                nodes, n_slid = nodes.at(~is_refuted), n_slid + (rule == checker.FLAT and is_refuted.any())
    assert n_slid > 20
