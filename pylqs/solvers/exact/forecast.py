"""How many nodes a search has left.

This is Knuth's estimator with a population: at each depth only some tasks are branched, each weighted to
stand for those not drawn. It is unbiased but skewed. Most of a region search lies under the few boxes that
nearly fit, so those are drawn more often.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pylqs.criteria import band_of
from pylqs.kernels.table import WEIGHT
from pylqs.problem import Floats
from pylqs.solvers.exact.box_tasks import boxes_of
from pylqs.solvers.exact.proof import Proof
from pylqs.solvers.exact.tally import DEPTH
from pylqs.solvers.exact.tasks import AnyJob, Crew, Frontier, Job

_SCORED_ROWS = 512


class Sampling(NamedTuple):
    """`breadth` tasks are branched at each depth, and `may_go_on` is asked before each."""

    crew: Crew
    breadth: int
    seed: int
    may_go_on: Callable[[], bool]


def forecast(proof: Proof, frontier: Frontier, breadth: int, cap: float, seed: int) -> float:
    """Estimate the nodes that are left, following `breadth` tasks at a time and stopping past `cap`."""
    job = proof.job(frontier.engine, proof.target)
    return count_nodes(Sampling(proof.crew, breadth, seed, proof.run.tick), job, frontier.tasks, cap)


def count_nodes(sampling: Sampling, job: AnyJob, tasks: Floats, cap: float = math.inf) -> float:
    """Estimate the nodes under `tasks`; or if it passes `cap` or may not go on, those down to that depth."""
    crew, breadth, seed, may_go_on = sampling
    random = np.random.default_rng(seed)
    nodes, depth, deepest = 0.0, tasks[:, DEPTH].min(), tasks[:, DEPTH].max()
    members, weights = tasks[:0], np.empty(0)
    while (len(members) or depth <= deepest) and depth < deepest + 1000 and nodes <= cap and may_go_on():
        joining = tasks[tasks[:, DEPTH] == depth]
        members, weights = np.vstack([members, joining]), np.append(weights, np.ones(len(joining)))
        depth += 1
        nodes += weights.sum()
        if len(members) > breadth:
            chances = weights * _promise(job, members)
            chances *= breadth / chances.sum()
            marks = np.floor(np.cumsum(np.minimum(chances, 1.0)) + random.random())
            is_drawn = np.diff(marks, prepend=0.0) > 0
            members, weights = members[is_drawn], (weights / np.minimum(chances, 1.0))[is_drawn]
        if len(members):
            # A child's depth is its parent's plus one, so numbering the parents by twos says whose it is.
            members[:, DEPTH] = 2 * np.arange(len(members))
            left = crew.branch(job, members)
            parents, is_child = (left[:, DEPTH] // 2).astype(int), left[:, DEPTH] % 2 == 1
            # A search stops at a better fit or at rounding. The tasks that it did branch stand for the rest.
            skipped = weights[parents[~is_child]].sum() / weights.sum()
            members, weights = left[is_child], weights[parents[is_child]] / max(1 - skipped, 1 / breadth)
    return nodes


def _promise(job: AnyJob, tasks: Floats) -> Floats:
    """A guess at the relative sizes of subtrees, from how far each box must shrink to be refuted."""
    if not isinstance(job, Job) or job.engine == "rows":
        return np.ones(len(tasks))
    n_terms, n_rows = job.table.constraints.shape[1], job.table.n_rows
    forms = job.table.columns[:n_terms, : n_rows : 1 + n_rows // _SCORED_ROWS]
    mids, halves = boxes_of(tasks)
    distances = np.abs(mids @ forms) - 0.8 * band_of(job.criterion, job.band) * mids[:, :1]
    rank = int(job.criterion.need / job.table.columns[n_terms + WEIGHT].sum() * (forms.shape[1] - 1))
    with np.errstate(all="ignore"):
        shrinkage = np.partition(np.nan_to_num(distances / (halves @ np.abs(forms))), rank, axis=1)[:, rank]
    return (np.clip(shrinkage, 0.0, 1.0) + 0.25) ** -min(n_terms, 20)
