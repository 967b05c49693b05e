"""Saved work on blocks is used only where it still means what it did."""

import numpy as np
import oracle
import panels
import pytest
import trials

from pylqs.settings import Settings
from pylqs.solvers.blocks import race
from pylqs.solvers.blocks.detection import find_blocks
from pylqs.solvers.blocks.forms import fits_for
from pylqs.solvers.blocks.outlook import Outlook
from pylqs.solvers.blocks.proof import BlockProof
from pylqs.solvers.coordinates import OutOfTime
from pylqs.solvers.exact.interim_bounds import Ladder
from pylqs.solvers.exact.threads import Threads
from pylqs.solvers.registry import solve
from pylqs.solvers.run import Run


def begun(problem, **settings):
    """A proof that starts from a poor fit."""
    run = Run(problem, Settings(time_limit=60, n_jobs=1, progress=False, **settings))
    fits = fits_for(run, find_blocks(problem.x))
    fits.adopt(np.zeros(problem.n_rows))
    proof = BlockProof(fits, Threads(run))
    proof.begin()
    return proof


def test_a_saved_rung_is_dropped_when_a_better_fit_moves_the_chart(monkeypatch):
    """Three lines. The rung is stopped by the best one, and the proof is continued from the second best."""

    def stop(outlook):
        raise OutOfTime

    n_continued = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        z, line = random.normal(size=40), random.choice(3, 40, p=[0.45, 0.3, 0.25])
        slopes = np.array([40 * random.normal(), 0, 40 * random.normal()])
        y = z * slopes[line] + random.normal(size=40) * np.array([0.02, 1, 0.4])[line]
        case = oracle.Case(np.c_[np.ones(40), np.arange(40) % 2, z], y, 10)
        problem = trials.problem_of(case, "lts")
        proof = begun(problem)
        ladder = Ladder(proof)
        ladder.climb(proof.frontier, 1.0)
        if not proof.is_rung_blocked:
            continue
        saved = proof.saved() | ladder.saved() | {"race": np.array([0.0, np.inf, 0.0])}
        proof.run.frontier = {f"blocks_{name}": array for name, array in saved.items()}
        settings = Settings(time_limit=60, n_jobs=1, progress=False, start=np.array([0, 0, slopes[2]]))
        with panels.blocks_alone(), monkeypatch.context() as patch:
            patch.setattr(race, "_LADDER_AFTER", -1.0)
            patch.setattr(Outlook, "advance", stop)
            continued = solve(problem, settings, proof.run.solution("time_limit"))
        assert continued.lower_bound <= panels.solved(case, "lts").objective
        n_continued += 1
    assert n_continued > 5


@pytest.mark.parametrize(("gap", "is_used"), [(1e-6, True), (1e-3, False), (1e-8, False)])
def test_work_is_continued_only_at_its_own_gap(gap, is_used):
    problem = trials.problem_of(panels.draw("lines_and_slope", "none", 1, n_rows=30, n_levels=3), "S")
    assert begun(problem, gap=gap).restore(begun(problem).saved()) == is_used
