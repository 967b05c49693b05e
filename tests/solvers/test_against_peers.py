"""Our objectives beside those of MASS and robustbase, and the tools that the benchmarks compare them with."""

import math
from dataclasses import replace

import numpy as np
import pytest
import reference
import stored_peers

from benchmarks.examples import EXAMPLES
from benchmarks.peers import fit_peer
from pylqs.criteria import evaluate
from pylqs.settings import Settings
from pylqs.solvers.registry import solve

BEST = stored_peers.answers("best")


@pytest.mark.parametrize("name", sorted({answer["data"] for answer in BEST}))
def test_no_peer_has_a_lower_objective(name):
    """The search alone is held to this. The default solver starts with it, and can only improve."""
    ours = {}
    for answer in (answer for answer in BEST if answer["data"] == name):
        method, quantile = answer["method"], answer["quantile"]
        if name in EXAMPLES:
            problem = replace(EXAMPLES[name].problem(seed=0), method=method, quantile=quantile)
            assert problem.y.sum() == pytest.approx(answer["sum_y"]), "NumPy's random stream has changed"
        else:
            problem = stored_peers.problem(name, method, quantile)
        if (method, quantile) not in ours:
            settings = Settings(solver="heuristic", n_jobs=1, time_limit=math.inf)
            ours[method, quantile] = solve(problem, settings).objective
        theirs = evaluate(problem, np.array(answer["coef"]))[1]
        assert ours[method, quantile] <= theirs * (1 + 1e-9), (answer["peer"], method)


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_the_generator_contaminates_as_the_stored_examples_do(number):
    def shifted(x, y):
        return x.shape, np.sum(x[:, 0] > 500), np.sum(y > 500), np.sum((x[:, 0] > 500) & (y > 500))

    stored = reference.load(f"ex{number}").to_numpy()
    assert shifted(*EXAMPLES[f"Ex-{number}"].draw(seed=5)) == shifted(stored[:, 1:], stored[:, 0])


def test_the_generator_has_the_variances_and_quantiles_of_the_paper():
    assert [example.quantile for example in EXAMPLES.values()] == [121, 101, 301, 301, 1201, 3001, 6001]
    x, y = EXAMPLES["Ex-7"].draw()
    resid = y - x.sum(axis=1)
    assert x[:, 1:].var() == pytest.approx(100, rel=0.02)
    assert resid[np.abs(resid) < 500].var() == pytest.approx(10, rel=0.06)


@pytest.mark.r
@pytest.mark.parametrize(
    ("peer", "method", "quantile", "options", "objective"),
    [
        ("MASS", "lts", 13, {"nsamp": "exact"}, 3.0395299),
        ("ltsReg", "lts", 13, {}, 2.932391246),
        ("lmrob.S", "S", 0, {}, 1.91190717),
    ],
)
def test_live_peers_give_their_known_answers_wherever_the_intercept_is(
    peer, method, quantile, options, objective
):
    problem = stored_peers.problem("stackloss", method, quantile)
    moved = replace(problem, x=problem.x[:, [1, 2, 0, 3]].copy(order="C"), intercept=2)
    (found,) = fit_peer(peer, moved, **options)
    assert found.objective == pytest.approx(objective, rel=1e-7)
