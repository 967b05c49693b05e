"""The ladder's use of a long run, on a proof whose cost at each target is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from pylqs.solvers.exact.interim_bounds import Ladder
from pylqs.solvers.exact.tasks import Frontier


class Modelled:
    """A rung's task is the share of it that is left. Each advance takes a tenth of a second."""

    target, chart = 1.0, None

    def __init__(self, power, limit):
        self.power, self.now, self.proved = power, 0.0, 0.0
        self.run = SimpleNamespace(elapsed=lambda: self.now, remaining=lambda: limit - self.now)

    def seconds(self, target):
        return 5 * (0.8 / (1.1 - target)) ** self.power

    def advance(self, frontier, target):
        self.now, frontier.nodes = self.now + 0.1, frontier.nodes + 100
        frontier.tasks = frontier.tasks - 0.1 / self.seconds(target)
        self.proved = target if frontier.tasks[0, 0] <= 0 else self.proved
        return self.proved == target

    def nodes_left(self, frontier, target, breadth):
        return 1000 * frontier.tasks[0, 0] * self.seconds(target)


def climbed(power, limit, has_forecasts):
    proof = Modelled(power, limit)
    ladder, source = Ladder(proof), Frontier("region", np.ones((1, 1)))
    forecaster = proof.nodes_left if has_forecasts else None
    while proof.now < limit and ladder.climb(source, 0.6 * proof.run.remaining(), forecaster):
        pass
    return proof.seconds(proof.proved)


@pytest.mark.parametrize("power", [3, 5, 8])
def test_the_last_rung_of_a_long_run_takes_much_of_its_time_and_finishes(power):
    limits = np.geomspace(60, 1000, 5)
    with_forecasts, without = ([climbed(power, limit, has) for limit in limits] / limits for has in (1, 0))
    assert with_forecasts.min() > 0.3
    assert with_forecasts.mean() > without.mean()


def test_a_rung_leaves_an_engine_that_the_proof_has_left():
    proof, engines = Modelled(3, 100), []
    proof.advance = lambda frontier, _: engines.append(frontier.engine)
    ladder = Ladder(proof)
    for engine in ("rows", "rows", "region"):
        ladder.climb(Frontier(engine, np.ones((1, 1))), 10.0)
    assert engines == ["rows", "rows", "region"]
