"""No rule refutes a fit that exists, however narrowly it meets the lemma."""

import numpy as np
import pytest
import witnesses

from pylqs.proofs import checker


def n_nodes(numbers):
    with np.errstate(all="ignore"):
        return sum(map(witnesses.follow, numbers))


def test_no_rule_refutes_a_node_that_holds_a_fit():
    assert n_nodes(range(27)) > 800


def test_the_trials_are_sharp_enough_to_need_the_allowance_for_rounding(monkeypatch):
    start = checker.Lemma.__init__

    def carelessly(self, *arguments):
        start(self, *arguments)
        self.rounding = 0.0

    monkeypatch.setattr(checker.Lemma, "__init__", carelessly)
    with pytest.raises(AssertionError, match=r"^(conflict|count|sum)"):
        n_nodes(range(54))
